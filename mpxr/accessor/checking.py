"""Accessor methods for checking, scoring and comparing fits."""

from mpxr.accessor.base import Base


class Checking(Base):
    pass
