"""The cumulative intensity: expected events up to each time, or each x or y.

In each draw, its value at t is the expected count (see `counts`) in the part of the zone that comes before t.
"""

import itertools
from dataclasses import replace

import dask.array as da
import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.crs import axis_attrs
from mpxr.domain.grids import by_frequency
from mpxr.domain.shapes import canonical
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.options import SummaryOptions
from mpxr.evaluate.regressed import share_of
from mpxr.evaluate.zonal import present_zones, refuse_exact_values, zonal_draws, zonal_query
from mpxr.evaluate.zones import Periods, Regions, Zones
from mpxr.model.terms import Request, Within
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import read_values

_NAME = "cumulative_intensity"
_DEFAULT_VALUES = 65


def cumulative_intensity(
    posterior: Posterior,
    along: str | None,
    values: ArrayLike | None,
    region: Regions,
    period: Periods,
    options: SummaryOptions,
) -> xr.Dataset:
    query, domain = zonal_query(posterior, options), posterior.domain
    refuse_exact_values(query)
    along = "time" if along is None and domain.clock else along
    if along not in domain.axes:
        raise InputError(f"along={along!r} is not an axis of these events. Name one of {sorted(domain.axes)}.")
    zones = Zones(domain, region, period, Request(given=query.given), (_NAME, along))
    labels, ends = _times(domain, values) if along == "time" else _positions(domain, along, values)

    # Each slab between neighbouring values is integrated once, and the slabs are added up.
    distinct, order = np.unique(ends, return_inverse=True)
    slabs = list(itertools.pairwise([-np.inf, *distinct]))
    requests = [_within_slab(domain, whole, along, *slab) for whole in zones.requests for slab in slabs]
    draws = zonal_draws(posterior, requests, share_of).rechunk((-1, len(slabs)))
    totals = da.map_blocks(_added_up, draws, order.ravel(), chunks=(posterior.count, ends.size), meta=np.empty((0, 0)))

    quantity = Quantity(_NAME, f"expected number of events up to this {along}", "1")
    return present_zones(query, zones.with_dimension(along, labels), totals, quantity)


def _added_up(slabs: np.ndarray, order: np.ndarray) -> np.ndarray:
    return slabs.cumsum(axis=1)[:, order]


def _times(domain: Domain, values: ArrayLike | None) -> tuple[xr.Variable, np.ndarray]:
    clock = domain.need_clock()
    if values is None:
        values = clock.inverse(np.linspace(clock.period[0][0], clock.period[-1][1], _DEFAULT_VALUES))
    elif isinstance(values, str):
        dates = by_frequency(clock, values)
        values = values if dates is None else dates
    ends = read_values(clock.forward(values, "values"), "The times in values")
    return xr.Variable(("time",) * ends.ndim, clock.inverse(ends), clock.attrs()), ends


def _positions(domain: Domain, axis: str, values: ArrayLike | None) -> tuple[xr.Variable, np.ndarray]:
    if values is None:
        first, last = domain.user_window.bounds["xy".index(axis) :: 2]
        values = np.linspace(first, last, _DEFAULT_VALUES)
    ends = read_values(values, "values")
    return xr.Variable((axis,) * ends.ndim, ends, axis_attrs(axis, domain.need_space().plane.crs, domain.units)), ends


def _within_slab(domain: Domain, request: Request, axis: str, low: float, high: float) -> Request:
    if axis == "time":
        return replace(request, given={**request.given, "time": _spans_between(domain, request, low, high)})
    slab = _window_between(domain, axis, low, high)
    return replace(request, region=slab if request.region is None else canonical(slab & request.region))


def _spans_between(domain: Domain, request: Request, low: float, high: float) -> Within:
    during = request.given.get("time")
    watched = during.spans if isinstance(during, Within) else domain.need_clock().period
    spans = np.clip(np.reshape(watched, (-1, 2)), low, high)
    return Within(tuple((start, end) for start, end in spans.tolist() if start < end))


def _window_between(domain: Domain, axis: str, low: float, high: float) -> shapely.Geometry:
    """In the working plane, for limits in the user's coordinates."""
    space = domain.need_space()
    left, bottom, right, top = space.bounds(space.plane.crs, margin=0.01)
    if axis == "x":
        left, right = max(left, low), min(right, high)
    else:
        bottom, top = max(bottom, low), min(top, high)
    return domain.region((left, bottom, right, top)) if left < right and bottom < top else shapely.Polygon()
