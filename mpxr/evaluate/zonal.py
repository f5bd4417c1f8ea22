"""Integrals over zones, as lazy results. They come from each atom's exact mass in the zone, and need no grid."""

import functools
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from mpxr._errors import InputError
from mpxr.evaluate.graph import STORED
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.options import SummaryOptions
from mpxr.evaluate.results import Query
from mpxr.evaluate.summaries import Summary, summarise_draws
from mpxr.evaluate.zones import Zones, is_empty
from mpxr.model.terms import Exactly, Request
from mpxr.posterior.layout import Posterior

_ZONES_IN_A_TASK = 16

Share = Callable[[Posterior, Request], np.ndarray]  # each draw's integral over a zone, for each event in the window


def zonal_query(posterior: Posterior, options: Mapping[str, Any]) -> Query:
    unknown = set(options) - set(SummaryOptions.__annotations__)
    if unknown:
        raise TypeError(f"Unknown argument {min(unknown)!r}. Say where with region= and period=.")
    if posterior.is_relative:
        raise InputError(
            "With a background the intensity is relative, so it has no total. For the records themselves, pass "
            "recorded=True."
        )
    return Query(posterior, options, pooled=True)


def refuse_exact_values(query: Query) -> None:
    """One value of a continuous mark has a density, but no events to count."""
    model = query.posterior.model
    for name, condition in query.given.items():
        if not isinstance(condition, Exactly) or model.is_discrete(name):
            continue
        if not (condition.value == 0 and model.has_exact_zeros(name)):
            raise InputError(
                f"The model takes {name!r} as continuous, so no event has exactly {name}={condition.value:g}. "
                f"Give a range: given={{{name!r}: slice(low, high)}}."
            )


def zonal_draws(posterior: Posterior, requests: list[Request], share: Share) -> da.Array:
    """Each draw's total intensity times its share of each zone, lazily, on (draw, zone)."""
    shared = delayed(posterior, name=f"{STORED}posterior-{uuid.uuid4().hex}", traverse=False)
    blocks = []
    for start in range(0, len(requests), _ZONES_IN_A_TASK):
        some = requests[start : start + _ZONES_IN_A_TASK]
        block = delayed(functools.partial(_integrate, share, some), name="zones", pure=False)(shared)
        blocks.append(da.from_delayed(block, (posterior.count, len(some)), float))
    return da.concatenate(blocks, axis=1)


def _integrate(share: Share, requests: list[Request], posterior: Posterior) -> np.ndarray:
    shares = [np.zeros(posterior.count) if is_empty(each) else share(posterior, each) for each in requests]
    return posterior.total[:, None] * np.stack(shares, axis=1)


def present_zones(
    query: Query,
    zones: Zones,
    draws: da.Array,
    quantity: Quantity,
    summarise: Callable[[np.ndarray, float | None], np.ndarray] = summarise_draws,
) -> xr.Dataset:
    """Summarise and label values on (draw, zone)."""
    stack = draws
    if not query.per_draw:
        layers = Summary(query.interval).layers(len(draws))
        stack = draws.map_blocks(summarise, query.interval, chunks=((layers,), draws.chunks[1]), meta=np.empty((0, 0)))
    return query.label(stack.reshape(len(stack), *zones.shape), zones.dims, zones.coords, quantity)
