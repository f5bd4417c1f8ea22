"""Counts of events over regions and periods: the integral of the intensity, and the count in a new pattern.

For a zone B, in each draw, with the expected number of events Λ and the atoms' weights w and kernels k:

    expected count = Λ * sum over atoms of w * (the mass of k in B)
    predicted count ~ Poisson(expected count)

Both are on (draw, zone) until they are summarised.
"""

import numpy as np
import xarray as xr
from scipy import special

from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.options import SummaryOptions
from mpxr.evaluate.regressed import share_of
from mpxr.evaluate.roots import least_count
from mpxr.evaluate.zonal import present_zones, refuse_exact_values, zonal_draws, zonal_query
from mpxr.evaluate.zones import Periods, Regions, Zones
from mpxr.inference.seeds import Stream, seed_sequence
from mpxr.model.terms import Request
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior, settings_of

_EXPECTED = Quantity("expected_count", "expected number of events", "1")
_PREDICTED = Quantity("predicted_count", "number of events in a new pattern", "1")


def count(
    posterior: Posterior, region: Regions, period: Periods, seed: int | None, options: SummaryOptions
) -> xr.Dataset:
    query = zonal_query(posterior, options)
    refuse_exact_values(query)
    zones = Zones(posterior.domain, region, period, Request(given=query.given), (_EXPECTED.name, _PREDICTED.name))
    seed = settings_of(posterior.fit)["seed"] if seed is None else whole(seed, "seed", 0)

    means = zonal_draws(posterior, zones.requests, share_of)
    counts = means.map_blocks(_draw_counts, seed, meta=np.empty((0, 0), np.int64)) if query.per_draw else means
    expected = present_zones(query, zones, means, _EXPECTED)
    predicted = present_zones(query, zones, counts, _PREDICTED, summarise_poisson)
    for values in predicted.data_vars.variables.values():
        long_name = values.attrs["long_name"]
        values.attrs["long_name"] = long_name.replace("credible", "predictive").replace("posterior", "predictive")
    return expected.assign(predicted.data_vars.variables)


def _draw_counts(means: np.ndarray, seed: int, block_id: tuple[int, int] = (0, 0)) -> np.ndarray:
    return np.random.default_rng(seed_sequence(seed, Stream.PREDICTED_COUNTS, block_id[1])).poisson(means)


def summarise_poisson(means: np.ndarray, interval: float | None) -> np.ndarray:
    """The layers of `summarise_draws` for an even mixture of Poissons with these means, exactly."""
    mean = means.mean(axis=0)
    if interval is None:
        return mean[None]
    bounds = [_poisson_quantile(means, 0.5 + side * interval / 2) for side in (-1, 1)]
    return np.stack([mean, np.sqrt(mean + means.var(axis=0)), *bounds])


def _poisson_quantile(means: np.ndarray, level: float) -> np.ndarray:
    """The least count at which the mixture's distribution function reaches the level."""
    most = means.max(axis=0)
    surely_enough = np.ceil(most + 10 * np.sqrt(most) + 30)
    return least_count(lambda counts: special.pdtr(counts, means).mean(axis=0) - level, 0 * most, surely_enough)
