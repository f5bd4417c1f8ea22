"""The cumulative intensity: expected events up to each time, or each x or y."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.crs import axis_attrs
from mpxr.domain.grids import by_frequency
from mpxr.domain.shapes import canonical
from mpxr.evaluate.regressed import share_of
from mpxr.evaluate.results import Quantity
from mpxr.evaluate.zones import Zones
from mpxr.model.terms import Request, Within
from mpxr.posterior.layout import Posterior
from mpxr.query.counts import present_zones, refuse_exact_values, zonal_draws, zonal_query
from mpxr.query.marks import read_values

_DEFAULT_VALUES = 65


def cumulative_intensity(
    posterior: Posterior, along: str | None, values: Any, region: Any, period: Any, options: Mapping[str, Any]
) -> xr.Dataset:
    query, domain, name = zonal_query(posterior, options), posterior.domain, "cumulative_intensity"
    refuse_exact_values(query)
    along = "time" if along is None and domain.clock else along
    if along not in domain.axes:
        raise InputError(f"along={along!r} is not an axis of these events. Name one of {sorted(domain.axes)}.")
    zones = Zones(domain, region, period, Request(given=query.given), (name, along))
    labels, ends = _times(domain, values) if along == "time" else _positions(domain, along, values)
    # Each slab between neighbouring values is integrated once, and the slabs are added up.
    distinct, order = np.unique(ends, return_inverse=True)
    slabs = list(itertools.pairwise([-np.inf, *distinct]))
    requests = [_within_slab(domain, whole, along, *slab) for whole in zones.requests for slab in slabs]
    draws = zonal_draws(posterior, requests, share_of).rechunk((-1, len(slabs)))
    totals = da.map_blocks(_added_up, draws, order.ravel(), chunks=(posterior.count, ends.size), meta=np.empty((0, 0)))
    quantity = Quantity(name, f"expected number of events up to this {along}", "1")
    return present_zones(query, zones.with_dimension(along, labels), totals, quantity)


def _added_up(slabs: np.ndarray, order: np.ndarray) -> np.ndarray:
    return slabs.cumsum(axis=1)[:, order]


def _times(domain: Domain, values: Any) -> tuple[xr.Variable, np.ndarray]:
    clock = domain.need_clock()
    if values is None:
        values = clock.inverse(np.linspace(clock.period[0][0], clock.period[-1][1], _DEFAULT_VALUES))
    elif isinstance(values, str) and (dates := by_frequency(clock, values)) is not None:
        values = dates
    ends = read_values(clock.forward(values, "values"), "The times in values")
    return xr.Variable(("time",) * ends.ndim, clock.inverse(ends), clock.attrs()), ends


def _positions(domain: Domain, axis: str, values: Any) -> tuple[xr.Variable, np.ndarray]:
    if values is None:
        first, last = domain.user_window.bounds["xy".index(axis) :: 2]
        values = np.linspace(first, last, _DEFAULT_VALUES)
    ends = read_values(values, "values")
    return xr.Variable((axis,) * ends.ndim, ends, axis_attrs(axis, domain.need_space().plane.crs, domain.units)), ends


def _within_slab(domain: Domain, request: Request, axis: str, low: float, high: float) -> Request:
    if axis == "time":
        during = request.given.get("time")
        watched = during.spans if isinstance(during, Within) else domain.need_clock().period
        spans = np.clip(np.reshape(watched, (-1, 2)), low, high)
        kept = tuple((start, end) for start, end in spans.tolist() if start < end)
        return replace(request, given={**request.given, "time": Within(kept)})
    box, side = list(domain.need_space().bounds(domain.need_space().plane.crs, margin=0.01)), "xy".index(axis)
    box[side], box[side + 2] = max(box[side], low), min(box[side + 2], high)
    slab = domain.region(tuple(box)) if box[side] < box[side + 2] else shapely.Polygon()
    return replace(request, region=slab if request.region is None else canonical(slab & request.region))
