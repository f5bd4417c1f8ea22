"""Accessor methods for pictures and summaries."""

from mpxr.accessor.base import Base


class Pictures(Base):
    pass
