"""Whether a fit's chains agree, on quantities that do not depend on how components are labelled.

The verdict rests on what users take from a fit: the intensity and the marks' distributions at a few probes, and the
covariates' effects. The probes are events spread evenly through the pattern.
"""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import special

from mpxr.diagnostics.rhat import effective_size, rhat
from mpxr.diagnostics.sampling import Points, spaced, take
from mpxr.evaluate.blocks import scattered_draws
from mpxr.evaluate.intensity_field import IntensityField
from mpxr.events import categories, category_codes, mark_kind, mark_names
from mpxr.model.effects.events import event_places
from mpxr.model.observed import neighbourly_order
from mpxr.model.terms import Condition, Request, Within
from mpxr.posterior.layout import Posterior
from mpxr.posterior.substituting import some_draws
from mpxr.query.detection import abundance_draws
from mpxr.query.effects import log_effects

__all__ = ["effective_size", "is_decisive", "monitored", "probe_intensities", "rhat", "worst_of", "worst_rhat"]

PROBES = 12
_LEAST_DRAWS = 8
_MOST_DRAWS = 500  # for each chain, in the check that ends a fit
_BATCH_ATOMS = 2**19  # over draws: a fine field has thousands in each
_ROUNDING = 1e-9
_SHARE_DECIMALS = 3  # chains need not agree on whether a share is one in a million or one in a billion


def monitored(posterior: Posterior) -> dict[str, np.ndarray]:
    """Each quantity's draws, on (chain, draw)."""
    quantities = {name: posterior.read(name) for name in ("total_intensity", "alpha", "n_components")}
    quantities["entropy"] = entropy(posterior)
    for k, column in enumerate(posterior.effects.columns if posterior.effects else ()):
        quantities[f"coefficient of {column.label}"] = posterior.read("coefficient")[:, k]
    quantities |= _curve_heights(posterior)
    if posterior.survey:
        quantities["abundance"] = abundance_draws(posterior)
    probes, intensities = probe_intensities(posterior)
    for event, values in zip(probes, intensities.T, strict=True):
        quantities[f"intensity at event {event}"] = values
    for mark in mark_names(posterior.events):
        if not posterior.model.is_regressed(mark):  # a regression's draws do not come from the chains
            quantities |= _mark_shares(posterior, mark, probes, intensities)
    chains = posterior.sample_sizes.get("chain", 1)
    return {name: values.reshape(chains, -1) for name, values in quantities.items()}


def _curve_heights(posterior: Posterior) -> dict[str, np.ndarray]:
    """Each curve at the outer quartiles of its covariate among the events, against its mean over them."""
    effects, heights = posterior.effects, {}
    if effects is None or not effects.curves or not posterior.events.sizes.get("event"):
        return {}
    places = event_places(posterior.events, effects)
    for curve in effects.curves:
        quartiles = np.nanquantile(effects.values_at(curve)(places), [0.25, 0.75])
        for value, draws in zip(quartiles, log_effects(posterior, curve, quartiles).T, strict=True):
            if np.ptp(draws) > _ROUNDING:  # it is 0 if all the events have one value
                heights[f"curve of {curve.covariate} at {value:.4g}"] = draws
    return heights


def is_decisive(quantity: str) -> bool:
    """The number of components, say, may wander while the map stands still."""
    return quantity.startswith(("intensity", "coefficient", "curve", "share", "abundance"))


def worst_of(quantities: Mapping[str, np.ndarray]) -> tuple[float, str]:
    """The largest R-hat of a decisive quantity, and its name. One that is NaN counts as the largest."""
    rhats = {name: rhat(values) for name, values in quantities.items() if is_decisive(name)}
    worst = max(rhats, key=lambda name: (np.isnan(rhats[name]), rhats[name]))
    return rhats[worst], worst


def worst_rhat(fit: xr.Dataset) -> tuple[float, str]:
    """For the check that ends a fit. Too few draws count as not converged."""
    draws = fit.sizes["draw"]
    if draws < _LEAST_DRAWS:
        return np.inf, f"only {draws} draws in a chain"
    thinned = fit.isel(draw=slice(None, None, math.ceil(draws / _MOST_DRAWS)))
    worst, name = worst_of(monitored(Posterior(thinned)))
    return worst, f"the {name}"


def entropy(posterior: Posterior) -> np.ndarray:
    """Of each draw's shares of the events among its components."""
    sizes = posterior.read("component_size")
    return special.entr(sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1)).sum(axis=1)


def probe_intensities(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the events that are probes, and the intensity at them on (draw, probe)."""
    if not posterior.events.sizes.get("event"):
        posterior.require_all_events()
    places = event_places(posterior.events, posterior.effects)
    order = neighbourly_order(places)
    probes = np.sort(order[spaced(len(order), PROBES)])
    return probes, _intensity_at(posterior, take(places, probes), {})


def _intensity_at(posterior: Posterior, points: Points, given: Mapping[str, Condition]) -> np.ndarray:
    """On (draw, point)."""
    request, batch = Request(posterior.domain.axes, given), max(_BATCH_ATOMS // posterior.weight.shape[1], 1)
    batches = (some_draws(posterior, slice(start, start + batch)) for start in range(0, posterior.count, batch))
    return np.concatenate([scattered_draws(IntensityField(each, request), points)[:, 0] for each in batches])


def _mark_shares(posterior: Posterior, mark: str, probes: np.ndarray, intensities: np.ndarray) -> dict[str, np.ndarray]:
    """The share of the events at each probe whose mark is in some class. The probes take the classes in turn."""
    places = event_places(posterior.events, posterior.effects)
    classes = _classes(posterior.events, mark)
    quantities = {}
    for turn, (label, condition) in enumerate(classes.items()):
        own = slice(turn, None, len(classes))
        if not len(probes[own]):
            continue
        in_class = _intensity_at(posterior, take(places, probes[own]), {mark: condition})
        with np.errstate(invalid="ignore"):  # a probe with no intensity has no share, and so no R-hat
            shares = np.round(in_class / intensities[:, own], _SHARE_DECIMALS)
        for event, values in zip(probes[own], shares.T, strict=True):
            if np.ptp(values) != 0:  # otherwise every draw agrees
                quantities[f"share with {label} at event {event}"] = values
    return quantities


def _classes(events: xr.Dataset, mark: str) -> dict[str, Within]:
    """The two commonest categories; or the values up to each outer quartile, which show both level and spread."""
    if mark_kind(events, mark) == "categorical":
        codes = category_codes(events, mark)
        commonest = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:2].tolist()
        return {f"{mark}={categories(events, mark)[code]}": Within(((code, code),)) for code in commonest}
    values = events.variables[mark].values.astype(float)
    below_the_top = values[values < np.nanmax(values, initial=-np.inf)]  # everything is up to a count's largest value
    if not below_the_top.size:
        return {}
    quartiles = np.quantile(below_the_top, [0.25, 0.75], method="lower")
    return {f"{mark} up to {each:g}": Within(((-np.inf, float(each)),)) for each in quartiles}
