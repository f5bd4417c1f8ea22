"""Observed against expected counts in subregions."""

import numpy as np
import shapely
import xarray as xr
from scipy import special

from mpxr.diagnostics.sampling import Points, count_of
from mpxr.diagnostics.subregions import Subregions, square_divisions
from mpxr.diagnostics.uniformity import Verdict, between, judge
from mpxr.domain import Domain
from mpxr.posterior.layout import Posterior

_EVENTS_IN_A_CELL = 10
_MOST_CELLS = 25


def check_counts(
    posterior: Posterior, points: Points, subregions: int | None, interval: float, rng: np.random.Generator
) -> tuple[Verdict, xr.Dataset]:
    count = subregions or int(np.clip(count_of(points) // _EVENTS_IN_A_CELL, 2, _MOST_CELLS))
    cells = Subregions(posterior.domain, _divisions(posterior.domain, count))
    observed = np.bincount(cells.locate(points), minlength=len(cells.parts))
    expected = posterior.total[:, None] * np.column_stack([part.share(posterior) for part in cells.parts])
    below = np.where(observed > 0, special.pdtr(np.maximum(observed - 1, 0), expected), 0)
    uniforms = between(below, special.pdtr(observed, expected), rng)
    # A sum of squares notices one bad cell, which the largest gap in a Q-Q curve would not.
    squares = (special.ndtri(np.clip(uniforms, 1e-16, 1 - 1e-16)) ** 2).sum(axis=1)
    verdict = judge(uniforms, interval, special.chdtrc(len(observed), squares))
    tails = [0.5 - interval / 2, 0.5 + interval / 2]
    predicted = rng.poisson(expected, (-(-4000 // posterior.count), *expected.shape))
    lower, upper = np.quantile(predicted, tails, axis=(0, 1), method="inverted_cdf")
    level = f"{100 * interval:g}% predictive interval of the count"
    variables = {
        "observed_count": (observed, "events in the subregion"),
        "expected_count": (expected.mean(axis=0), "expected events in the subregion, posterior mean"),
        "predicted_count_lower": (lower, f"lower end of the {level}"),
        "predicted_count_upper": (upper, f"upper end of the {level}"),
    }
    table = {name: ("subregion", values, {"long_name": text}) for name, (values, text) in variables.items()}
    return verdict, xr.Dataset(table, _labels(posterior.domain, cells))


def _divisions(domain: Domain, count: int) -> dict[str, int]:
    if not domain.space:
        return {"time": count}
    if not domain.clock:
        return square_divisions(domain, count)
    spans = max(round(count ** (1 / 3)), min(count, 2))
    return {"time": spans, **square_divisions(domain, count / spans)}


def _labels(domain: Domain, cells: Subregions) -> dict[str, tuple]:
    labels: dict[str, tuple] = {"subregion": ("subregion", np.arange(len(cells.parts)))}
    if domain.space:
        inner = shapely.get_coordinates(shapely.point_on_surface([part.region for part in cells.parts]))
        for axis, values in zip("xy", domain.from_plane(*inner.T), strict=True):
            labels[f"subregion_{axis}"] = ("subregion", values, {"long_name": f"{axis} of a point in the subregion"})
    if domain.clock:
        for name, values in zip(("start", "end"), np.array([box["time"] for box in cells.boxes]).T, strict=True):
            labels[f"subregion_{name}"] = ("subregion", domain.from_clock(values))
    return labels
