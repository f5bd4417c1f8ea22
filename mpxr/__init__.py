"""Intensity maps and mark distributions, with uncertainty, for marked point patterns."""

from mpxr._errors import ConvergenceWarning, InputError, InputWarning
from mpxr._version import __version__

__all__ = ["ConvergenceWarning", "InputError", "InputWarning", "__version__"]
