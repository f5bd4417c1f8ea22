"""What a fit's summary says: its events, its model, its chains and its estimates."""

import numpy as np
import xarray as xr

from mpxr.diagnostics import convergence
from mpxr.domain import Domain
from mpxr.events import categories, mark_kind, mark_names
from mpxr.events.layout import covariate_columns
from mpxr.inference.warnings import POOR_RHAT
from mpxr.model.surveys.survey import Survey
from mpxr.plot.categories import category_sizes, commonest_first
from mpxr.plot.estimates import TAILS
from mpxr.plot.labels import number, pretty_units, rhat_text, value_text
from mpxr.posterior.layout import Posterior, is_fit, model_of, settings_of
from mpxr.query.detection import abundance_draws
from mpxr.query.effects import importance_draws
from mpxr.report.tables import Section, Summary

_MOST_LISTED = 6  # categories
_COLUMNS = ("", "mean", "sd", *(f"{tail:.0%}" for tail in TAILS))
_MIXING = ("R-hat", "effective")
_NAMES = {"total_intensity": "expected events", "n_components": "components", "alpha": "alpha"}


def summarise(data: xr.Dataset) -> Summary:
    if not is_fit(data):
        return Summary([events_section(data)])
    posterior = Posterior(data)
    described = [events_section(posterior.events), model_section(posterior)]
    return Summary([*described, *estimate_sections(posterior), convergence_section(posterior)])


def events_section(events: xr.Dataset) -> Section:
    domain = Domain.from_dataset(events)
    rows = [("events", _with_aside(f"{events.sizes['event']:,}", events.attrs.get("title")))]
    if domain.space:
        rows.append(("window", _describe_window(domain)))
    if domain.crs:
        rows.append(("CRS", _with_aside(domain.crs.name, ":".join(domain.crs.to_authority() or ()))))
    if domain.clock:
        rows.append(("period", _describe_period(domain)))
    rows += [(f"mark {name}", _describe_mark(events, name)) for name in mark_names(events)]
    if covariates := covariate_columns(events):
        rows.append(("covariate columns", ", ".join(covariates)))
    return Section("Data", rows)


def _with_aside(text: str, aside: str | None) -> str:
    return f"{text} ({aside})" if aside else text


def _describe_window(domain: Domain) -> str:
    west, south, east, north = map(value_text, domain.user_window.bounds)
    units = f"{domain.units}²" if domain.units else "square units"
    return f"{number(domain.area, 4)} {units}; x from {west} to {east}, y from {south} to {north}"


def _describe_period(domain: Domain) -> str:
    starts, ends = domain.from_clock(np.asarray(domain.period)).T
    length = f"{number(domain.duration, 4)} {domain.time_units or 'unit'}"
    if domain.duration != 1:
        length += "s"
    if len(starts) > 1:
        length += f", in {len(starts)} spans"
    return f"{length}; from {value_text(starts[0])} to {value_text(ends[-1])}"


def _describe_mark(events: xr.Dataset, name: str) -> str:
    kind = mark_kind(events, name)
    if kind == "categorical":
        text, recorded = _describe_categories(events, name), category_sizes(events, name).sum()
    else:
        text, recorded = _describe_numbers(events[name]), np.isfinite(events[name].values).sum()
    missing = events.sizes["event"] - recorded
    return f"{kind}; {text}; {missing:,} missing" if missing else f"{kind}; {text}"


def _describe_categories(events: xr.Dataset, mark: str) -> str:
    names, sizes = categories(events, mark), category_sizes(events, mark)
    text = ", ".join(f"{names[code]} {sizes[code]:,}" for code in commonest_first(events, mark)[:_MOST_LISTED])
    return f"{text} and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else text


def _describe_numbers(mark: xr.DataArray) -> str:
    known = mark.values[np.isfinite(mark.values)]
    if not known.size:
        return "no values"
    span = f"from {known.min():.6g} to {known.max():.6g} {pretty_units(mark.attrs.get('units'))}".rstrip()
    return f"{span}, median {np.median(known):.6g}"


def model_section(posterior: Posterior) -> Section:
    rows, effects = [], posterior.effects
    if posterior.model.field:
        share = posterior.read("weight")[:, 0].mean()
        sd, reach = (np.median(posterior.read(f"windowed_field_{name}")) for name in ("sd", "range"))
        rows.append(("smooth field", f"{share:.0%} of the events; sd {sd:.2g} in the log, range {number(reach, 2)}"))
    if effects and effects.effort:
        rows.append(("effort", f"along {', '.join(effects.effort.edges)}; rates are at unit effort"))
    if effects and effects.background:
        rows.append(("background", f"{len(effects.background.weights):,} places; the intensity is relative to them"))
    if posterior.survey:
        rows += _survey_rows(posterior.survey)
    if effects and effects.terms:
        rows.append(("covariates", ", ".join(_with_aside(each.covariate, each.units) for each in effects.terms)))
    if effects and effects.curves:
        rows.append(("curves", ", ".join(curve.covariate for curve in effects.curves)))
    return Section("Model", rows, code=repr(model_of(posterior.fit)))


def _survey_rows(survey: Survey) -> list[tuple[str, str]]:
    domain, things = survey.domain, "polygons with counts" if survey.kind == "counts" else survey.kind
    units = {"space": domain.units, "time": domain.time_units}
    least_sds = [f"{size:.3g} {units[part] or 'units'}" for part, size in sorted(survey.least_sds.items())]
    rows = [
        ("survey", f"{len(survey.outlines):,} {things}; the mean effort over the window is {survey.mean_effort:.3g}"),
        ("finest detail", " and ".join(least_sds)),
    ]
    return [*rows, ("detection", repr(survey.sightings.function))] if survey.sightings else rows


def _survey_estimates(posterior: Posterior) -> list[list[str]]:
    own = {name: draws for name, draws in posterior.hyper[0].items() if name.startswith(("detection", "patchiness"))}
    estimates = {"abundance": abundance_draws(posterior), **own}
    return [
        _estimate_row(name.replace("_", " "), posterior, draws) for name, draws in estimates.items() if np.ptp(draws)
    ]


def estimate_sections(posterior: Posterior) -> list[Section]:
    """The fit's single numbers, and then its coefficients and its covariates' importance if it has them."""
    if settings_of(posterior.fit).get("prior"):
        return [Section("Prior", [("alpha", *_moments(posterior.read("alpha")))], _COLUMNS)]
    rows = [_estimate_row(label, posterior, posterior.read(name)) for name, label in _NAMES.items()]
    if posterior.survey:
        rows[0][0] = "expected records"
        rows = [*_survey_estimates(posterior), *rows]
    sections = [Section("Estimates", rows, (*_COLUMNS, *_MIXING))]
    effects = posterior.effects
    if effects and effects.columns:
        coefficients = zip(effects.columns, posterior.read("coefficient").T, strict=True)
        rows = [_estimate_row(column.label, posterior, draws) for column, draws in coefficients]
        note = "A coefficient is the change in log intensity for each unit of its covariate."
        note += "".join(f" Categories of {name} are against {category}." for name, category in effects.references)
        sections.append(Section("Coefficients", rows, (*_COLUMNS, *_MIXING), note=note))
    if effects and not effects.is_plain and effects.terms:
        ranked = sorted(
            zip(effects.terms, importance_draws(posterior).T, strict=True), key=lambda pair: -pair[1].mean()
        )
        rows = [_estimate_row(effect.covariate, posterior, draws) for effect, draws in ranked]
        note = "Importance is the standard deviation of a covariate's effect on the log intensity."
        sections.append(Section("Importance", rows, (*_COLUMNS, *_MIXING), note=note))
    return sections


def _moments(draws: np.ndarray) -> list[str]:
    return [number(value) for value in (draws.mean(), draws.std(), *np.quantile(draws, TAILS))]


def _estimate_row(label: str, posterior: Posterior, draws: np.ndarray) -> list[str]:
    chains = draws.reshape(posterior.sample_sizes.get("chain", 1), -1)
    return [
        label,
        *_moments(draws),
        rhat_text(convergence.rhat(chains)),
        number(convergence.effective_size(chains), 1),
    ]


def convergence_section(posterior: Posterior) -> Section:
    settings = settings_of(posterior.fit)
    if settings.get("prior"):
        return Section("Draws", note=f"{posterior.count:,} independent draws from the prior; seed {settings['seed']}.")
    quantities = convergence.monitored(posterior)
    probes = [draws for name, draws in quantities.items() if name.startswith("intensity")]
    chains, draws = probes[0].shape
    run = f"{chains} of {draws:,} draws, one every {settings['thin']:,} sweeps after {settings['first']:,}"
    rows = [("chains", f"{run}; seed {settings['seed']}")]
    rhats = [convergence.rhat(probe) for probe in probes]
    if np.isnan(rhats).all():
        return Section("Convergence", rows, note="There are too few draws to tell whether the chains agree.")
    fewest_effective = np.nanmin([convergence.effective_size(probe) for probe in probes])
    found = f"R-hat up to {rhat_text(np.nanmax(rhats))}, effective draws down to {number(fewest_effective, 1)}"
    rows.append(("intensity", f"{found}, at {len(probes)} events"))
    return Section("Convergence", rows, note=_verdict(quantities))


def _verdict(quantities: dict[str, np.ndarray]) -> str:
    rhat, name = convergence.worst_of(quantities)
    if np.isnan(rhat):
        return f"Whether the chains agree is unknown: there is no R-hat for the {name}."
    if rhat > POOR_RHAT:
        return (
            f"The chains have NOT converged: R-hat is over {POOR_RHAT} for the {name}. Fit again with a larger warmup "
            "and thin."
        )
    marks = " and the marks" if any(name.startswith("share") for name in quantities) else ""
    return f"The chains agree on the intensity{marks}: R-hat is at most {POOR_RHAT}."
