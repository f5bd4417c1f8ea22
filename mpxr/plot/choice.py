"""The picture that suits a result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mpxr._errors import InputError
from mpxr.plot import curves, maps
from mpxr.plot.estimates import Estimate, is_continuous


def draw_result(estimate: Estimate, ax: Any, **options: Any) -> list[Axes]:
    data, places = estimate.data, maps.place_dims(estimate)
    others = [dim for dim in estimate.dims if dim not in places]
    count = np.prod([data.sizes[dim] for dim in places])
    is_few = len(places) == 1 and count <= curves.MOST_CURVES
    if places and not others:
        both = estimate.has_interval and not isinstance(ax, Axes)
        return maps.draw_maps(estimate, ax, uncertainty=both, **options)
    if places and not (is_few and ("geometry" not in data.coords or curves.curve_dim(estimate))):
        return maps.draw_panels(estimate, ax, **options)
    if options.pop("coastlines", False):
        raise InputError(f"{estimate.name!r} is drawn as a chart here, so there is no map to put coastlines on.")
    long = [dim for dim in others if is_continuous(data, dim) and data.sizes[dim] > curves.MOST_CURVES]
    if len(long) == len(estimate.dims) == 2:
        return curves.draw_image(estimate, ax, **options)
    if curves.curve_dim(estimate) is not None:
        return curves.draw_bands(estimate, ax, **options)
    return curves.draw_intervals(estimate, ax, **options)
