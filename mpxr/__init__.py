"""Intensity maps and mark distributions, with uncertainty, for marked point patterns."""

from mpxr import accessor as _accessor  # noqa: F401 (registers .mpp)
from mpxr import datasets, detection, kernels, priors, regressions, transforms
from mpxr._errors import ConvergenceWarning, InputError, InputWarning
from mpxr._version import __version__
from mpxr.events import as_events
from mpxr.io import open_dataset, read_events
from mpxr.model.model import Model
from mpxr.simulation.from_intensity import simulate

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "InputWarning",
    "Model",
    "__version__",
    "as_events",
    "datasets",
    "detection",
    "kernels",
    "open_dataset",
    "priors",
    "read_events",
    "regressions",
    "simulate",
    "transforms",
]
