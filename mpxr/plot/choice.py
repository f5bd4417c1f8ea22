"""The picture that suits a result."""

from typing import Any

from matplotlib.axes import Axes

from mpxr._errors import InputError
from mpxr.plot import curves, maps
from mpxr.plot.estimates import Estimate, is_continuous
from mpxr.plot.options import GivenAxes


def draw_result(estimate: Estimate, ax: GivenAxes, **options: Any) -> list[Axes]:
    """`options` go to whichever picture is chosen."""
    places = maps.place_dims(estimate)
    if places and set(places) == set(estimate.dims):
        has_room = not isinstance(ax, Axes)
        return maps.draw_maps(estimate, ax, uncertainty=estimate.has_interval and has_room, **options)
    if places and not _reads_better_as_chart(estimate):
        return maps.draw_panels(estimate, ax, **options)
    if options.pop("coastlines", None):
        raise InputError(f"{estimate.name!r} is drawn as a chart here, so there is no map to put coastlines on.")
    if _has_two_long_axes(estimate):
        return curves.draw_image(estimate, ax, **options)
    if curves.curve_dim(estimate) is not None:
        return curves.draw_bands(estimate, ax, **options)
    return curves.draw_intervals(estimate, ax, **options)


def _reads_better_as_chart(estimate: Estimate) -> bool:
    """A few points do, and a few regions if each has a curve."""
    places = maps.place_dims(estimate)
    if len(places) > 1 or estimate.count_along(places) > curves.MOST_CURVES:
        return False
    return "geometry" not in estimate.data.coords or curves.curve_dim(estimate) is not None


def _has_two_long_axes(estimate: Estimate) -> bool:
    data = estimate.data
    are_long = [is_continuous(data, dim) and data.sizes[dim] > curves.MOST_CURVES for dim in estimate.dims]
    return are_long == [True, True]
