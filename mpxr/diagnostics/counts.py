"""Observed against expected counts in subregions.

Within a draw, the count n in a subregion is Poisson, with the distribution function F. So, for a uniform v,

    u = F(n - 1) + v (F(n) - F(n - 1))

is uniform, and the sum of Phi^-1(u)^2 over m subregions is chi-squared with m degrees of freedom.
"""

import math

import numpy as np
import shapely
import xarray as xr
from scipy import special

from mpxr.diagnostics.sampling import Points, count_of, tails
from mpxr.diagnostics.subregions import Subregions, square_divisions
from mpxr.diagnostics.uniformity import Verdict, between, judge
from mpxr.domain import Domain
from mpxr.posterior.layout import Posterior

_EVENTS_IN_A_SUBREGION = 10
_MOST_SUBREGIONS = 25
_PREDICTED_COUNTS = 4000  # in each subregion, for the ends of its interval


def check_counts(
    posterior: Posterior, points: Points, wanted: int | None, interval: float, rng: np.random.Generator
) -> tuple[Verdict, xr.Dataset]:
    """The verdict on about `wanted` subregions, and a table of their counts."""
    wanted = wanted or int(np.clip(count_of(points) // _EVENTS_IN_A_SUBREGION, 2, _MOST_SUBREGIONS))
    subregions = Subregions(posterior.domain, _divisions(posterior.domain, wanted))
    observed = np.bincount(subregions.locate(points), minlength=len(subregions.parts))
    expected = posterior.total[:, None] * np.column_stack([part.share(posterior) for part in subregions.parts])
    verdict = _judge_counts(observed, expected, interval, rng)
    table = _table(observed, expected, interval, rng)
    return verdict, table.assign_coords(_labels(posterior.domain, subregions))


def _judge_counts(observed: np.ndarray, expected: np.ndarray, interval: float, rng: np.random.Generator) -> Verdict:
    """`expected` is on (draw, subregion)."""
    below = np.where(observed > 0, special.pdtr(np.maximum(observed - 1, 0), expected), 0)
    uniforms = between(below, special.pdtr(observed, expected), rng)
    # A sum of squares notices one bad subregion, which the largest gap in a Q-Q curve would not.
    scores = special.ndtri(np.clip(uniforms, 1e-16, 1 - 1e-16))
    p_values = special.chdtrc(len(observed), (scores**2).sum(axis=1))
    return judge(uniforms, interval, p_values)


def _table(observed: np.ndarray, expected: np.ndarray, interval: float, rng: np.random.Generator) -> xr.Dataset:
    repeats = math.ceil(_PREDICTED_COUNTS / len(expected))
    predicted = rng.poisson(expected, (repeats, *expected.shape))
    lower, upper = np.quantile(predicted, tails(interval), axis=(0, 1), method="inverted_cdf")
    level = f"{100 * interval:g}% predictive interval of the count"
    variables = {
        "observed_count": (observed, "events in the subregion"),
        "expected_count": (expected.mean(axis=0), "expected events in the subregion, posterior mean"),
        "predicted_count_lower": (lower, f"lower end of the {level}"),
        "predicted_count_upper": (upper, f"upper end of the {level}"),
    }
    return xr.Dataset({name: ("subregion", values, {"long_name": text}) for name, (values, text) in variables.items()})


def _divisions(domain: Domain, count: int) -> dict[str, int]:
    if not domain.space:
        return {"time": count}
    if not domain.clock:
        return square_divisions(domain, count)
    spans = max(round(count ** (1 / 3)), min(count, 2))
    return {"time": spans, **square_divisions(domain, count / spans)}


def _labels(domain: Domain, subregions: Subregions) -> dict[str, tuple]:
    labels: dict[str, tuple] = {"subregion": ("subregion", np.arange(len(subregions.parts)))}
    if domain.space:
        inner = shapely.get_coordinates(shapely.point_on_surface([part.region for part in subregions.parts]))
        for axis, values in zip("xy", domain.from_plane(*inner.T), strict=True):
            labels[f"subregion_{axis}"] = ("subregion", values, {"long_name": f"{axis} of a point in the subregion"})
    if domain.clock:
        for name, values in zip(("start", "end"), np.array([box["time"] for box in subregions.boxes]).T, strict=True):
            labels[f"subregion_{name}"] = ("subregion", domain.from_clock(values))
    return labels
