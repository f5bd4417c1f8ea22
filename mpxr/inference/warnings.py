"""What a finished fit warns of: chains that disagree, and events in heaps."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from mpxr._errors import ConvergenceWarning, warn
from mpxr.inference.run import Schedule
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.model import Model

# The worst R-hat among a fit's quantities, and that quantity's name. It comes from the queries, which sit above.
Diagnose = Callable[[xr.Dataset], tuple[float, str]]

GOOD_RHAT, POOR_RHAT = 1.05, 1.1
_HEAPED_SHARE = 0.25


def warn_of_heaps(fit: xr.Dataset, model: Model) -> None:
    kernel = model.kernels[0]
    if isinstance(kernel, Windowed) and "space" in kernel.smallest:
        variances = np.einsum("...aa->...", fit["windowed_space_covariance"].values) / 2
        sizes = fit["component_size"].values
        # Twice the finest level's variance, which chance alone seldom fills with three events.
        share = (sizes * (sizes > 2) * (variances < 2 * kernel.smallest["space"] ** 2)).sum() / sizes.sum()
        if share > _HEAPED_SHARE:
            warn(
                f"{share:.0%} of the events lie in heaps as small as the model resolves, which will show as spots. If "
                "their positions were rounded or snapped, pass the spacing of the heaps as precision= when reading "
                "them."
            )


def warn_unless_converged(rhat: float, quantity: str, schedule: Schedule) -> None:
    if rhat > POOR_RHAT:
        warn(
            f"The chains have not converged: R-hat is {rhat:.2f} for {quantity}, and should be under {POOR_RHAT}. "
            f"Maps and intervals may be off. Fit again for longer, with warmup={max(2 * schedule.end, 1000)} and "
            f"thin={max(4 * schedule.thin, 20)}. If coordinates are rounded or heaped, state their precision.",
            ConvergenceWarning,
        )
