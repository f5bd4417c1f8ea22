"""What a fit's summary says: its events, its model, its chains and its estimates."""

import numpy as np
import xarray as xr

from mpxr.diagnostics import convergence
from mpxr.domain import Domain
from mpxr.events import categories, category_codes, mark_kind, mark_names
from mpxr.inference.warnings import POOR_RHAT
from mpxr.plot.estimates import INTERVAL
from mpxr.plot.labels import number, pretty_units, value_text
from mpxr.posterior.layout import Posterior, is_fit, model_of, settings_of
from mpxr.report.tables import Section, Summary

_MOST_LISTED = 6  # categories
_TAILS = (0.5 - INTERVAL / 2, 0.5 + INTERVAL / 2)
_COLUMNS = ("", "mean", "sd", *(f"{tail:.0%}" for tail in _TAILS))
_MIXING = ("R-hat", "effective")
_NAMES = {"total_intensity": "expected events", "n_components": "components", "alpha": "alpha"}


def summarise(data: xr.Dataset) -> Summary:
    if not is_fit(data):
        return Summary([events_section(data)])
    posterior = Posterior(data)
    described = [events_section(posterior.events), model_section(posterior)]
    return Summary([*described, *estimate_sections(posterior), convergence_section(posterior)])


def events_section(events: xr.Dataset) -> Section:
    marks, domain = mark_names(events), Domain.from_dataset(events)
    title = events.attrs.get("title")
    rows = [("events", f"{events.sizes['event']:,}" + (f" ({title})" if title else ""))]
    if domain.space:
        west, south, east, north = map(value_text, domain.user_window.bounds)
        area = f"{number(domain.area, 4)} {domain.units + '²' if domain.units else 'square units'}"
        rows.append(("window", f"{area}; x from {west} to {east}, y from {south} to {north}"))
    if crs := domain.crs:
        rows.append(("CRS", crs.name + (f" ({':'.join(code)})" if (code := crs.to_authority()) else "")))
    if domain.clock:
        spans = domain.from_clock(np.asarray(domain.period))
        length = f"{number(domain.duration, 4)} {domain.time_units or 'unit'}{'s' * (domain.duration != 1)}"
        gaps = f", in {len(spans)} spans" * (len(spans) > 1)
        rows.append(("period", f"{length}{gaps}; from {value_text(spans[0, 0])} to {value_text(spans[-1, 1])}"))
    return Section("Data", rows + [(f"mark {name}", _describe_mark(events, name)) for name in marks])


def _describe_mark(events: xr.Dataset, name: str) -> str:
    kind = mark_kind(events, name)
    if kind == "categorical":
        names, codes = categories(events, name), category_codes(events, name)
        known, sizes = codes[codes >= 0], np.bincount(codes[codes >= 0], minlength=len(names))
        text = ", ".join(f"{names[code]} {sizes[code]:,}" for code in np.argsort(-sizes, kind="stable")[:_MOST_LISTED])
        text += f" and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)
    else:
        known = events[name].values[np.isfinite(events[name].values)]
        low, middle, high = (f"{each:.6g}" for each in np.quantile(known, [0, 0.5, 1])) if known.size else "???"
        units = pretty_units(events[name].attrs.get("units"))
        text = f"from {low} to {high}{' ' * bool(units)}{units}, median {middle}" if known.size else "no values"
    missing = events.sizes["event"] - known.size
    return f"{kind}; {text}" + f"; {missing:,} missing" * (missing > 0)


def model_section(posterior: Posterior) -> Section:
    rows = []
    if effects := posterior.effects:
        if effects.effort:
            rows.append(("effort", f"along {', '.join(effects.effort.edges)}; rates are at unit effort"))
        if effects.covariates:
            names = [layer.name + (f" ({layer.units})" if layer.units else "") for layer in effects.covariates]
            rows.append(("covariates", ", ".join(names)))
    return Section("Model", rows, code=repr(model_of(posterior.fit)))


def _moments(draws: np.ndarray) -> list[str]:
    return [number(value) for value in (draws.mean(), draws.std(), *np.quantile(draws, _TAILS))]


def estimate_sections(posterior: Posterior) -> list[Section]:
    if settings_of(posterior.fit).get("prior"):
        return [Section("Prior", [("alpha", *_moments(posterior.read("alpha")))], _COLUMNS)]
    rows = [(label, *_with_mixing(posterior, posterior.read(name))) for name, label in _NAMES.items()]
    sections = [Section("Estimates", rows, (*_COLUMNS, *_MIXING))]
    if (effects := posterior.effects) and effects.columns:
        slopes = zip(effects.columns, posterior.read("coefficient").T, strict=True)
        rows = [(column.label, *_with_mixing(posterior, draws)) for column, draws in slopes]
        note = "A coefficient is the change in log intensity for each unit of its covariate."
        note += "".join(f" Categories of {name} are against {category}." for name, category in effects.references)
        sections.append(Section("Coefficients", rows, (*_COLUMNS, *_MIXING), note=note))
    return sections


def _with_mixing(posterior: Posterior, draws: np.ndarray) -> list[str]:
    chains = draws.reshape(posterior.sample_sizes.get("chain", 1), -1)
    return [*_moments(draws), _rhat_text(convergence.rhat(chains)), number(convergence.effective_size(chains), 1)]


def convergence_section(posterior: Posterior) -> Section:
    settings = settings_of(posterior.fit)
    if settings.get("prior"):
        return Section("Draws", note=f"{posterior.count:,} independent draws from the prior; seed {settings['seed']}.")
    quantities = convergence.monitored(posterior)
    probes = [draws for name, draws in quantities.items() if name.startswith("intensity")]
    rhats, sizes = np.array([(convergence.rhat(draws), convergence.effective_size(draws)) for draws in probes]).T
    chains, draws = probes[0].shape
    run = f"{chains} of {draws:,} draws, one every {settings['thin']:,} sweeps after {settings['first']:,}"
    rows = [("chains", f"{run}; seed {settings['seed']}")]
    if np.isnan(rhats).all():
        return Section("Convergence", rows, note="There are too few draws to tell whether the chains agree.")
    worst = np.nanmax(rhats)
    found = f"R-hat up to {_rhat_text(worst)}, effective draws down to {number(np.nanmin(sizes), 1)}"
    note = f"The chains agree on the intensity: R-hat is at most {POOR_RHAT}."
    if any(convergence.rhat(draws) > POOR_RHAT for name, draws in quantities.items() if convergence.is_decisive(name)):
        note = f"The chains have NOT converged: R-hat is over {POOR_RHAT}. Fit again with a larger warmup and thin."
    return Section("Convergence", [*rows, ("intensity", f"{found}, at {len(probes)} events")], note=note)


def _rhat_text(rhat: float) -> str:
    return "n/a" if np.isnan(rhat) else f"{rhat:.2f}"
