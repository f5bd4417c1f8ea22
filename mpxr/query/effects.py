"""What covariates do to the intensity."""

from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.results import Quantity, Query, summarise_draws
from mpxr.model.effects.surfaces import Effects
from mpxr.posterior.layout import Posterior
from mpxr.query.marks import read_values


def _effects(posterior: Posterior) -> Effects:
    if posterior.effects is None or not posterior.effects.columns:
        raise InputError("This fit has no covariates. Fit with some: events.mpp.fit(covariates=rasters).")
    return posterior.effects


def _labelled(query: Query, draws: np.ndarray, dim: str, labels: Any, quantity: Quantity) -> xr.Dataset:
    stack = draws if query.per_draw else summarise_draws(draws, query.interval)
    return query.label(stack, (dim,), {dim: labels}, quantity)


def coefficients(posterior: Posterior, interval: float | None) -> xr.Dataset:
    labels = [column.label for column in _effects(posterior).columns]
    query = Query(posterior, {"interval": interval}, pooled=True)
    comment = "; ".join(f"{name} is against {category!r}" for name, category in _effects(posterior).references)
    quantity = Quantity("coefficient", "change in log intensity for each unit of the covariate", comment=comment)
    return _labelled(query, posterior.read("coefficient"), "covariate", labels, quantity)


def effect(posterior: Posterior, covariate: str, values: Any, interval: float | None, per_draw: bool) -> xr.Dataset:
    effects = _effects(posterior)
    layers = {layer.name: layer for layer in effects.covariates}
    if covariate not in layers:
        raise InputError(f"The fit has no covariate {covariate!r}. Choose from {list(layers)}.")
    own = [k for k, column in enumerate(effects.columns) if column.covariate == covariate]
    slopes, layer = posterior.read("coefficient")[:, own], layers[covariate]
    if layer.categories:
        if values is not None:
            raise InputError(f"The covariate {covariate!r} is categorical, so its effect takes no values.")
        reference = dict(effects.references)[covariate]
        labels = np.array([reference, *(effects.columns[k].category for k in own)])
        log_effect, baseline = np.c_[np.zeros(len(slopes)), slopes], repr(reference)
    else:
        sampled, centre = effects.sampled, effects.columns[own[0]].centre
        seen = sampled.values[covariate][sampled.coverage > 0 if layer.in_space else slice(None)]
        labels = (
            np.linspace(np.nanmin(seen), np.nanmax(seen), 100)
            if values is None
            else read_values(values, "values").ravel()
        )
        log_effect, baseline = slopes * (labels - centre), f"its mean, {centre:.4g}"
    query = Query(posterior, {"interval": interval, "per_draw": per_draw}, pooled=True)
    quantity = Quantity("effect", f"factor on the intensity from {covariate}", "1", comment=f"Against {baseline}.")
    dim = f"covariate_{covariate}" if covariate.startswith(("effect", "chain", "draw")) else covariate
    attrs = {"long_name": covariate} | ({"units": layer.units} if layer.units else {})
    return _labelled(query, np.exp(log_effect), dim, (dim, labels, attrs), quantity)
