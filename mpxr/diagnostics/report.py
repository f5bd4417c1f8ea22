"""All the checks of a fit against its own events, as one Dataset. docs/checking.md is the reference."""

import numpy as np
import xarray as xr

from mpxr.diagnostics import convergence, sampling
from mpxr.diagnostics.counts import check_counts
from mpxr.diagnostics.own_marks import OwnMarks, mark_values
from mpxr.diagnostics.rescaling import gap_uniforms, trend_uniforms
from mpxr.diagnostics.uniformity import LEVELS, Verdict, judge
from mpxr.evaluate.labels import provenance
from mpxr.events import mark_names
from mpxr.inference.warnings import POOR_RHAT
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior

_MOST_DRAWS, _LEAST_DRAWS = 200, 20
_ATOMS = 40_000  # over all the draws that are checked by default
_MARK_VALUES = 10_000_000  # over the draws, atoms and values of one mark


def check(
    whole_fit: Posterior,
    *,
    interval: float,
    significance: float,
    subregions: int | None,
    max_draws: int | None,
    max_events: int,
    seed: int | None,
) -> xr.Dataset:
    interval, significance = (
        sampling.proportion(interval, "interval"),
        sampling.proportion(significance, "significance"),
    )
    subregions = None if subregions is None else whole(subregions, "subregions", 1)
    affordable = int(np.clip(_ATOMS // whole_fit.weight.shape[1], _LEAST_DRAWS, _MOST_DRAWS))
    posterior = sampling.fewer_draws(whole_fit, affordable if max_draws is None else whole(max_draws, "max_draws", 1))
    most, rng = whole(max_events, "max_events", 1), sampling.generator(posterior, seed)
    points = sampling.unrounded_locations(posterior, rng)
    rows: list[tuple[str, str, Verdict, int]] = []
    for axis, gaps in sorted(gap_uniforms(posterior, points, most, rng).items()):
        values = points[axis]
        rows.append((axis, "gaps", judge(gaps, interval), 0))
        trend = trend_uniforms(posterior, axis, values[sampling.at_most(len(values), most, rng)], rng)
        rows.append((f"{axis} trend", "trend", judge(trend, interval), 0))
    for mark in mark_names(posterior.events):
        uniforms, missing = _mark_uniforms(posterior, mark, points, most, rng)
        rows.append((mark, "mark", judge(uniforms, interval), missing))
    verdict, counts = check_counts(posterior, points, subregions, interval, rng)
    rows.append(("subregion counts", "counts", verdict, 0))
    result = xr.merge([_table(rows, interval, significance), counts, _convergence(whole_fit)], combine_attrs="override")
    result.attrs = provenance(posterior, "checks of the fit") | {
        "interval": interval,
        "significance": significance,
        "events": sampling.count_of(points),
    }
    return result


def _mark_uniforms(
    posterior: Posterior, mark: str, points: sampling.Points, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Also the number of events that lack the mark."""
    values = mark_values(posterior.events, mark)
    present = np.flatnonzero(np.isfinite(values))
    chosen = present[sampling.at_most(len(present), most, rng)]
    # Most kernels work out every atom's distribution function at every distinct value.
    affordable = _MARK_VALUES // (len(np.unique(values[chosen])) * posterior.weight.shape[1])
    own = OwnMarks(sampling.fewer_draws(posterior, max(affordable, _LEAST_DRAWS)), mark, posterior.domain.axes)
    uniforms = own.uniforms(sampling.take(points, chosen), values[chosen], own.widths(posterior.events)[chosen], rng)
    return uniforms, len(values) - len(present)


def _table(rows: list[tuple[str, str, Verdict, int]], interval: float, significance: float) -> xr.Dataset:
    names, kinds, verdicts, missing = (list(column) for column in zip(*rows, strict=True))
    bands, p_values = np.stack([each.band for each in verdicts], axis=1), np.array([each.p_value for each in verdicts])
    curve, band = ("check", "level"), f"{100 * interval:g}% credible interval of the Q-Q curve"
    variables = {
        "qq": (curve, bands[0], "quantile of the transformed values, posterior mean"),
        "qq_lower": (curve, bands[2], f"lower end of the {band}"),
        "qq_upper": (curve, bands[3], f"upper end of the {band}"),
        "distance": ("check", [each.distance for each in verdicts], "largest gap from the mean curve to the diagonal"),
        "p_value": ("check", p_values, "p-value, combined over draws"),
        "passed": ("check", p_values >= significance / len(rows), "p-value is at least significance / checks"),
        "n_used": ("check", [each.size for each in verdicts], "number of values checked"),
        "n_draws": ("check", [each.draws for each in verdicts], "number of draws checked"),
        "n_missing": ("check", missing, "number of events skipped because the mark is missing"),
    }
    return xr.Dataset(
        {name: (dims, values, {"long_name": text}) for name, (dims, values, text) in variables.items()},
        {"check": names, "kind": ("check", kinds), "level": ("level", LEVELS, {"long_name": "uniform quantile"})},
    )


def _convergence(posterior: Posterior) -> xr.Dataset:
    quantities = convergence.monitored(posterior)
    rhat = np.array([convergence.rhat(values) for values in quantities.values()])
    sizes = [convergence.effective_size(values) for values in quantities.values()]
    converged = convergence.worst_of(quantities)[0] <= POOR_RHAT
    return xr.Dataset(
        {
            "rhat": ("quantity", rhat, {"long_name": "rank-normalised split R-hat"}),
            "effective_size": ("quantity", sizes, {"long_name": "bulk effective sample size"}),
            "converged": (
                (),
                converged,
                {"long_name": f"R-hat of the intensity, marks and coefficients is at most {POOR_RHAT}"},
            ),
        },
        {"quantity": list(quantities)},
    )
