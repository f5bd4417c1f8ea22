"""What a finished fit warns of: chains that disagree, and events in heaps."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.spatial import distance

from mpxr._errors import ConvergenceWarning, warn
from mpxr.inference.run import Schedule
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.model import Model

# The worst R-hat among a fit's quantities, and that quantity's name. It comes from the queries, which sit above.
Diagnose = Callable[[xr.Dataset], tuple[float, str]]

GOOD_RHAT = 1.05  # a default run is lengthened above this
POOR_RHAT = 1.1  # and any run warns above this

# A heap is a component with enough events, and so little variance, that chance alone seldom makes one.
_LEAST_HEAP = 3
_MOST_HEAP_VARIANCE = 2  # times the finest level's
_HEAPED_SHARE = 0.25
_FEWEST_HEAPS = 10  # rounding makes many; a few are colonies or roosts
_LARGEST_HEAPS = 500  # by which their spacing is measured
_SAME_HEAP = 4  # finest scales, within which two components are parts of one heap
_SEPARATE_SPOTS = 6  # finest scales: heaps that are nearer, within four of their sds, run together


def warn_of_heaps(fit: xr.Dataset, model: Model) -> None:
    kernel = model.kernels[0]
    if not (isinstance(kernel, Windowed) and kernel.smallest and "space" in kernel.smallest):
        return
    finest_scale = kernel.smallest["space"]
    variances = np.trace(fit["windowed_space_covariance"].values, axis1=-2, axis2=-1) / 2
    sizes = fit["component_size"].values
    is_heap = (sizes >= _LEAST_HEAP) & (variances < _MOST_HEAP_VARIANCE * finest_scale**2)
    share = sizes[is_heap].sum() / sizes.sum()
    heaps_in_a_draw = is_heap.sum(axis=-1).mean()
    if share <= _HEAPED_SHARE or heaps_in_a_draw < _FEWEST_HEAPS:
        return
    one_draw = np.s_[0, -1]  # the first chain's last
    heap_sizes = np.where(is_heap[one_draw], sizes[one_draw], 0)
    spacing = _spacing_of(fit["windowed_space_mean"].values[one_draw], heap_sizes, finest_scale)
    if _SEPARATE_SPOTS * finest_scale < spacing < np.inf:
        warn(
            f"{share:.0%} of the events lie in heaps as small as the model resolves, which will show as spots. If "
            "their positions were rounded or snapped, pass the spacing of the heaps as precision= when reading them. "
            f"Neighbouring heaps are about {spacing:g} apart."
        )


def _spacing_of(centres: np.ndarray, sizes: np.ndarray, finest_scale: float) -> float:
    """The median distance from a heap to the next, to two digits. It is infinite if they all lie at one place."""
    largest = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _LARGEST_HEAPS)]
    gaps = distance.cdist(centres[largest], centres[largest])
    gaps[gaps < _SAME_HEAP * finest_scale] = np.inf
    return float(f"{np.median(gaps.min(axis=1, initial=np.inf)):.2g}")


def warn_unless_converged(rhat: float, quantity: str, schedule: Schedule) -> None:
    if np.isnan(rhat):
        warn(
            f"Whether the chains have converged is unknown: there is no R-hat for {quantity}, whose draws are "
            "missing, infinite or all the same. Look at fit.mpp.check() before relying on maps and intervals.",
            ConvergenceWarning,
        )
    elif rhat > POOR_RHAT:
        warn(
            f"The chains have not converged: R-hat is {rhat:.2f} for {quantity}, and should be under {POOR_RHAT}. "
            f"Maps and intervals may be off. Fit again for longer, with warmup={max(2 * schedule.end, 1000)} and "
            f"thin={max(4 * schedule.thin, 20)}. If coordinates are rounded or heaped, state their precision.",
            ConvergenceWarning,
        )
