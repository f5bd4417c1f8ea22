"""Intensity maps and mark distributions, with uncertainty, for marked point patterns."""

from mpxr import datasets
from mpxr._errors import ConvergenceWarning, InputError, InputWarning
from mpxr._version import __version__
from mpxr.events import as_events
from mpxr.io import open_dataset

__all__ = ["ConvergenceWarning", "InputError", "InputWarning", "__version__", "as_events", "datasets", "open_dataset"]
