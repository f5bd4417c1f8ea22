"""All the checks of a fit against its own events, as one Dataset. docs/checking.md is the reference."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from mpxr.diagnostics import convergence, sampling
from mpxr.diagnostics.counts import check_counts
from mpxr.diagnostics.lines import check_lines
from mpxr.diagnostics.own_marks import OwnMarks, mark_values
from mpxr.diagnostics.rescaling import gap_uniforms, trend_uniforms
from mpxr.diagnostics.uniformity import LEVELS, Verdict, judge
from mpxr.evaluate.labels import provenance
from mpxr.events import mark_names
from mpxr.inference.warnings import POOR_RHAT
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior
from mpxr.query.detection import detection_parameters

_MOST_DRAWS, _LEAST_DRAWS = 200, 20
_ATOMS = 40_000  # over all the draws that are checked by default
_MARK_VALUES = 10_000_000  # over the draws, atoms and values of one mark


class _Check(NamedTuple):
    name: str
    kind: str
    verdict: Verdict
    missing: int = 0  # events that lack the mark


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
    interval = sampling.proportion(interval, "interval")
    significance = sampling.proportion(significance, "significance")
    subregions = None if subregions is None else whole(subregions, "subregions", 1)
    posterior = sampling.fewer_draws(whole_fit, _most_draws(whole_fit, max_draws))
    most_events = whole(max_events, "max_events", 1)
    rng = sampling.generator(posterior, seed)
    points = sampling.unrounded_locations(posterior, rng)

    # A background's events fall only on its points, so they have no gaps to rescale.
    has_background = posterior.effects and posterior.effects.background
    # Nor have a survey's, which may be recorded on its lines.
    checks = [] if has_background or posterior.survey else _axis_checks(posterior, points, most_events, interval, rng)
    checks += _detection_checks(posterior, interval)
    for mark in mark_names(posterior.events):
        uniforms, missing = _mark_uniforms(posterior, mark, points, most_events, rng)
        checks.append(_Check(mark, "mark", judge(uniforms, interval), missing))
    verdict, counts = check_counts(posterior, points, subregions, interval, rng)
    has_patches = posterior.survey and posterior.survey.patches  # whose factors would fit any counts
    checks.append(_patch_check(posterior, interval) if has_patches else _Check("subregion counts", "counts", verdict))
    lines = check_lines(posterior, most_events, interval, rng)
    checks += [_Check(f"line in {name}", "line", verdict) for name, verdict in lines.items()]

    result = xr.merge(
        [_table(checks, interval, significance), counts, _convergence(whole_fit)], combine_attrs="override"
    )
    settings = {"interval": interval, "significance": significance, "events": sampling.count_of(points)}
    result.attrs = provenance(posterior, "checks of the fit") | settings
    bent = [name for name in lines if not result["passed"].sel(check=f"line in {name}")]
    if bent:
        result.attrs["comment"] = f"A line fits {', '.join(bent)} badly. Fit again with effects='smooth'."
    return result


def _most_draws(posterior: Posterior, max_draws: int | None) -> int:
    if max_draws is not None:
        return whole(max_draws, "max_draws", 1)
    return int(np.clip(_ATOMS // posterior.weight.shape[1], _LEAST_DRAWS, _MOST_DRAWS))


def _axis_checks(
    posterior: Posterior, points: sampling.Points, most: int, interval: float, rng: np.random.Generator
) -> list[_Check]:
    checks = []
    for axis, gaps in sorted(gap_uniforms(posterior, points, most, rng).items()):
        values = points[axis][sampling.at_most(sampling.count_of(points), most, rng)]
        trend = trend_uniforms(posterior, axis, values, rng)
        checks += [
            _Check(axis, "gaps", judge(gaps, interval)),
            _Check(f"{axis} trend", "trend", judge(trend, interval)),
        ]
    return checks


def _detection_checks(posterior: Posterior, interval: float) -> list[_Check]:
    sightings = posterior.survey.sightings if posterior.survey else None
    if not (sightings and sightings.shares.size):
        return []
    uniforms = sightings.distribution(sightings.shares, detection_parameters(posterior))
    return [_Check("detection", "detection", judge(uniforms, interval))]


def _patch_check(posterior: Posterior, interval: float) -> _Check:
    shape = posterior.hyper[0]["patchiness"][:, None] ** -2
    uniforms = special.gammainc(shape, shape * posterior.hyper[0]["patch_factor"])
    return _Check("patches", "patches", judge(uniforms, interval))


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


def _table(checks: list[_Check], interval: float, significance: float) -> xr.Dataset:
    names, kinds, verdicts, missing = (list(column) for column in zip(*checks, strict=True))
    mean, _, lower, upper = np.stack([each.band for each in verdicts], axis=1)
    p_values = np.array([each.p_value for each in verdicts])
    curve = ("check", "level")
    band = f"{100 * interval:g}% credible interval of the Q-Q curve"
    variables = {
        "qq": (curve, mean, "quantile of the transformed values, posterior mean"),
        "qq_lower": (curve, lower, f"lower end of the {band}"),
        "qq_upper": (curve, upper, f"upper end of the {band}"),
        "distance": ("check", [each.distance for each in verdicts], "largest gap from the mean curve to the diagonal"),
        "p_value": ("check", p_values, "p-value, combined over draws"),
        "passed": ("check", p_values >= significance / len(checks), "p-value is at least significance / checks"),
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
    worst, _ = convergence.worst_of(quantities)
    converged = worst <= POOR_RHAT  # and not NaN
    return xr.Dataset(
        {
            "rhat": ("quantity", rhat, {"long_name": "rank-normalised split R-hat"}),
            "effective_size": ("quantity", sizes, {"long_name": "bulk effective sample size"}),
            "converged": (
                (),
                converged,
                {"long_name": f"R-hat of the intensity, marks and effects is at most {POOR_RHAT}"},
            ),
        },
        {"quantity": list(quantities)},
    )
