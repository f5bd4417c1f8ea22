"""Accessor methods for counts, totals and other functionals of a fit."""

from mpxr.accessor.base import Base


class Functionals(Base):
    pass
