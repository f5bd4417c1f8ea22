"""One number for each place that says how wide its credible interval is.

All use the interval's ends alone. A standard deviation would be ruled by a few draws where events are rare.
"""

from dataclasses import dataclass

import xarray as xr

from mpxr.plot.estimates import Estimate
from mpxr.plot.scales import Kind


@dataclass(frozen=True)
class Uncertainty:
    values: xr.DataArray
    kind: Kind
    title: str
    label: str


def uncertainty_of(estimate: Estimate) -> Uncertainty:
    lower, upper = estimate.bounds
    half_width, midpoint = (upper - lower) / 2, (upper + lower) / 2
    if estimate.is_rate:
        # Against itself, a rate of nearly 0 is always ±100%, though the data leave no doubt that it is nearly 0.
        reference = abs(midpoint).clip(min=float(abs(estimate.mean).mean()))
        label = f"{estimate.interval_name}, ± % of the local rate\n(or of the map's mean, if higher)"
    elif estimate.is_ratio:
        reference, label = midpoint, f"{estimate.interval_name}, ± % of its midpoint"
    else:
        label = f"width of the {estimate.interval_name}" + (f" ({estimate.units})" if estimate.units else "")
        return Uncertainty(upper - lower, Kind.RATE, "Uncertainty", label)
    percent = 100 * half_width / reference.where(reference > 0)
    return Uncertainty(percent, Kind.SHARE, "Relative uncertainty", label)
