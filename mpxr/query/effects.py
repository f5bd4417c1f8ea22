"""What covariates do to the intensity."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.results import Query
from mpxr.model.effects.bases import Categories, Curve, Effect, Line
from mpxr.model.effects.surfaces import Effects
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import labels_along, read_values

_DEFAULT_VALUES = 100


def coefficients(posterior: Posterior, interval: float | None) -> xr.Dataset:
    effects = _effects_of(posterior)
    if not effects.columns:
        raise InputError("This fit has only curves, which no one coefficient describes. Use effect() or importance().")
    query = Query(posterior, {"interval": interval}, pooled=True)
    comment = "; ".join(f"{name} is against {category!r}" for name, category in effects.references)
    quantity = Quantity("coefficient", "change in log intensity for each unit of the covariate", comment=comment)
    labels = {"covariate": [column.label for column in effects.columns]}
    return query.present_draws(posterior.read("coefficient"), ("covariate",), labels, quantity)


def effect(
    posterior: Posterior, covariate: str, values: ArrayLike | None, interval: float | None, per_draw: bool
) -> xr.Dataset:
    effects = _effects_of(posterior)
    terms = {each.covariate: each for each in effects.terms}
    if covariate not in terms:
        raise InputError(f"The fit has no covariate {covariate!r}. Choose from {list(terms)}.")
    term = terms[covariate]
    query = Query(posterior, {"interval": interval, "per_draw": per_draw}, pooled=True)

    if isinstance(term, Categories):
        if values is not None:
            raise InputError(f"The covariate {covariate!r} is categorical, so its effect takes no values.")
        labels, at = np.array(term.names), np.arange(len(term.names), dtype=float)
    else:
        labels = at = _values_seen(effects, term) if values is None else read_values(values, "values").ravel()
    baseline, against = _baseline(term)
    log_effect = _own_coefficients(posterior, term) @ (term.design(at) - baseline[:, None])

    quantity = Quantity("effect", f"factor on the intensity from {covariate}", "1", comment=f"Against {against}.")
    is_taken = covariate.startswith(("effect", "chain", "draw", "extrapolated"))
    dim = f"covariate_{covariate}" if is_taken else covariate
    coords: dict[str, Any] = dict(labels_along(dim, labels, covariate, term.units))
    if isinstance(term, Curve):
        flag = {"long_name": "whether the value is beyond the fitted range, where the curve is held level"}
        coords["extrapolated"] = xr.Variable(dim, term.is_beyond(at), flag)
    return query.present_draws(np.exp(log_effect), (dim,), coords, quantity)


def importance(posterior: Posterior, interval: float | None, per_draw: bool) -> xr.Dataset:
    effects = _effects_of(posterior)
    query = Query(posterior, {"interval": interval, "per_draw": per_draw}, pooled=True)
    draws = importance_draws(posterior)
    order = np.argsort(-draws.mean(axis=0), kind="stable")
    quantity = Quantity("importance", "standard deviation of the covariate's effect on the log intensity", "1")
    labels = {"covariate": [effects.terms[position].covariate for position in order]}
    return query.present_draws(draws[:, order], ("covariate",), labels, quantity)


def importance_draws(posterior: Posterior) -> np.ndarray:
    """The sd of each effect over the places that were surveyed, on (draw, covariate)."""
    effects, sds = _effects_of(posterior), []
    for term in effects.terms:
        covariance = np.atleast_2d(np.cov(term.design(effects.typical_values[term.covariate])))
        own = _own_coefficients(posterior, term)
        sds.append(np.sqrt(np.maximum(((own @ covariance) * own).sum(axis=1), 0)))
    return np.transpose(sds)


def log_effects(posterior: Posterior, term: Effect, values: np.ndarray) -> np.ndarray:
    """On (draw, value), up to a constant in each draw."""
    return _own_coefficients(posterior, term) @ term.design(values)


def _own_coefficients(posterior: Posterior, term: Effect) -> np.ndarray:
    return posterior.hyper[0]["coefficient"][:, _effects_of(posterior).coefficients_of(term.covariate)]


def _effects_of(posterior: Posterior) -> Effects:
    if posterior.effects is None or not posterior.effects.terms:
        raise InputError("This fit has no covariates. Fit with some: events.mpp.fit(covariates=rasters).")
    return posterior.effects


def _baseline(term: Effect) -> tuple[np.ndarray, str]:
    """The columns at which the factor is 1, and what to call that."""
    if isinstance(term, Categories):
        return term.design(np.zeros(1))[:, 0], repr(term.names[0])
    if isinstance(term, Curve):
        return term.design(np.array([term.baseline]))[:, 0], f"the value {term.baseline:.6g}"
    assert isinstance(term, Line)
    return term.design(np.array([term.centre]))[:, 0], f"its mean, {term.centre:.4g}"


def _values_seen(effects: Effects, term: Effect) -> np.ndarray:
    """An even grid across those that were fitted."""
    if isinstance(term, Curve):
        seen = np.array(term.knots)
    else:
        seen = (effects.background.values if effects.background else effects.lattice_values)[term.covariate]
    return np.linspace(np.nanmin(seen), np.nanmax(seen), _DEFAULT_VALUES)
