"""Arguments that several queries take, and the labels that they become."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.evaluate.mark_functionals import observed_values
from mpxr.posterior.layout import Posterior

_DEFAULT_VALUES = 128


def read_values(values: ArrayLike | None, name: str) -> np.ndarray:
    """One finite number, with no dimension, or a list of them."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > 1 or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite number or a list of them, not {values!r:.80}.")
    return array


def mark_values(posterior: Posterior, mark: str, values: ArrayLike | None) -> np.ndarray:
    """By default, an even grid across those that were observed."""
    if values is not None:
        return read_values(values, f"The values of {mark!r}")
    observed = observed_values(posterior, mark)
    grid = np.linspace(observed.min(), observed.max(), _DEFAULT_VALUES)
    return np.unique(np.round(grid) if posterior.model.is_discrete(mark) else grid)


def labels_along(dim: str, values: np.ndarray, long_name: str, units: str | None) -> dict[str, xr.Variable]:
    """A coordinate, which is a scalar for a single value."""
    attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return {dim: xr.Variable((dim,) * values.ndim, values, attrs)}


def mark_labels(posterior: Posterior, mark: str, values: np.ndarray) -> dict[str, xr.Variable]:
    return labels_along(mark, values, mark, posterior.events[mark].attrs.get("units"))
