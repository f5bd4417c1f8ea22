"""Counts of events, and totals of a mark, over regions and periods."""

import functools
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed
from scipy import special

from mpxr._errors import InputError
from mpxr.evaluate.regressed import share_of
from mpxr.evaluate.results import Quantity, Query, SummaryOptions, summarise_draws
from mpxr.evaluate.zones import Zones, is_empty
from mpxr.model.terms import Exactly, Request
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior, settings_of

_ZONES_IN_A_TASK = 16


def zonal_query(posterior: Posterior, options: Mapping[str, Any]) -> Query:
    if unknown := set(options) - set(SummaryOptions.__annotations__):
        raise TypeError(f"Unknown argument {min(unknown)!r}. Say where with region= and period=.")
    return Query(posterior, options, pooled=True)


def zonal_draws(
    posterior: Posterior, requests: list[Request], share: Callable[[Posterior, Request], np.ndarray]
) -> da.Array:
    """Each draw's total intensity times its `share` of each zone, lazily, on (draw, zone)."""
    shared = delayed(posterior, name=f"mpxr-posterior-{uuid.uuid4().hex}", traverse=False)
    blocks = []
    for start in range(0, len(requests), _ZONES_IN_A_TASK):
        some = requests[start : start + _ZONES_IN_A_TASK]
        block = delayed(functools.partial(_integrate, share, some), name="zones", pure=False)(shared)
        blocks.append(da.from_delayed(block, (posterior.count, len(some)), float))
    return da.concatenate(blocks, axis=1)


def _integrate(share: Callable[..., np.ndarray], requests: list[Request], posterior: Posterior) -> np.ndarray:
    shares = [np.zeros(posterior.count) if is_empty(each) else share(posterior, each) for each in requests]
    return posterior.total[:, None] * np.stack(shares, axis=1)


def present_zones(
    query: Query, zones: Zones, draws: da.Array, quantity: Quantity, summarise: Callable = summarise_draws
) -> xr.Dataset:
    if not query.per_draw:
        chunks = ((1 if query.interval is None else 4,), draws.chunks[1])
        draws = draws.map_blocks(summarise, query.interval, chunks=chunks, meta=np.empty((0, 0)))
    return query.label(draws.reshape(len(draws), *zones.shape), zones.dims, zones.coords, quantity)


def count(posterior: Posterior, region: Any, period: Any, seed: int | None, options: Mapping[str, Any]) -> xr.Dataset:
    query = zonal_query(posterior, options)
    refuse_exact_values(query)
    zones = Zones(posterior.domain, region, period, Request(given=query.given), ("expected_count", "predicted_count"))
    seed = settings_of(posterior.fit)["seed"] if seed is None else whole(seed, "seed", 0)
    means = counts = zonal_draws(posterior, zones.requests, share_of)
    if query.per_draw:
        counts = means.map_blocks(_draw_counts, seed, meta=np.empty((0, 0), np.int64))
    expected = present_zones(query, zones, means, Quantity("expected_count", "expected number of events", "1"))
    quantity = Quantity("predicted_count", "number of events in a new pattern", "1")
    predicted = present_zones(query, zones, counts, quantity, summarise_poisson)
    for values in predicted.data_vars.variables.values():
        text = values.attrs["long_name"]
        values.attrs["long_name"] = text.replace("credible", "predictive").replace("posterior", "predictive")
    return expected.assign(predicted.data_vars.variables)


def refuse_exact_values(query: Query) -> None:
    model = query.posterior.model
    for name, condition in query.given.items():
        if isinstance(condition, Exactly) and not model.is_discrete(name):
            if condition.value == 0 and model.has_exact_zeros(name):
                continue
            raise InputError(
                f"The model takes {name!r} as continuous, so no event has exactly {name}={condition.value:g}. "
                f"Give a range: given={{{name!r}: slice(low, high)}}."
            )


def _draw_counts(means: np.ndarray, seed: int, block_id: tuple[int, int] = (0, 0)) -> np.ndarray:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3, block_id[1]))).poisson(means)


def summarise_poisson(means: np.ndarray, interval: float | None) -> np.ndarray:
    """The layers of `summarise_draws` for an even mixture of Poissons with these means, exactly."""
    mean = means.mean(axis=0)
    if interval is None:
        return mean[None]
    bounds = [_poisson_quantile(means, 0.5 + side * interval / 2) for side in (-1, 1)]
    return np.stack([mean, np.sqrt(mean + means.var(axis=0)), *bounds])


def _poisson_quantile(means: np.ndarray, level: float) -> np.ndarray:
    """The least count at which the mixture's distribution function reaches the level, by bisection."""
    most = means.max(axis=0)
    short, enough = np.full(means.shape[1], -1.0), np.ceil(most + 10 * np.sqrt(most) + 30)
    while (enough - short > 1).any():
        middle = np.ceil((short + enough) / 2)
        reached = special.pdtr(middle, means).mean(axis=0) >= level
        short, enough = np.where(reached, short, middle), np.where(reached, middle, enough)
    return enough
