"""What covariates do to the intensity."""

from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.results import Query
from mpxr.model.effects.layers import Layer
from mpxr.model.effects.surfaces import Column, Effects
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import labels_along, read_values

_DEFAULT_VALUES = 100


def coefficients(posterior: Posterior, interval: float | None) -> xr.Dataset:
    effects = _effects_of(posterior)
    query = Query(posterior, {"interval": interval}, pooled=True)
    comment = "; ".join(f"{name} is against {category!r}" for name, category in effects.references)
    quantity = Quantity("coefficient", "change in log intensity for each unit of the covariate", comment=comment)
    labels = {"covariate": [column.label for column in effects.columns]}
    return query.present_draws(posterior.read("coefficient"), ("covariate",), labels, quantity)


def effect(posterior: Posterior, covariate: str, values: Any, interval: float | None, per_draw: bool) -> xr.Dataset:
    effects = _effects_of(posterior)
    layers = {layer.name: layer for layer in effects.covariates}
    if covariate not in layers:
        raise InputError(f"The fit has no covariate {covariate!r}. Choose from {list(layers)}.")
    layer = layers[covariate]
    query = Query(posterior, {"interval": interval, "per_draw": per_draw}, pooled=True)

    is_own = np.array([column.covariate == covariate for column in effects.columns])
    columns = [column for column in effects.columns if column.covariate == covariate]
    slopes = posterior.read("coefficient")[:, is_own]
    if layer.categories:
        labels, baseline = _categories(effects, columns, values)
        log_effect = np.c_[np.zeros(len(slopes)), slopes]
    else:
        labels = _values_seen(effects, layer) if values is None else read_values(values, "values").ravel()
        baseline = f"its mean, {columns[0].centre:.4g}"
        log_effect = slopes * (labels - columns[0].centre)

    quantity = Quantity("effect", f"factor on the intensity from {covariate}", "1", comment=f"Against {baseline}.")
    dim = f"covariate_{covariate}" if covariate.startswith(("effect", "chain", "draw")) else covariate
    return query.present_draws(np.exp(log_effect), (dim,), labels_along(dim, labels, covariate, layer.units), quantity)


def _effects_of(posterior: Posterior) -> Effects:
    if posterior.effects is None or not posterior.effects.columns:
        raise InputError("This fit has no covariates. Fit with some: events.mpp.fit(covariates=rasters).")
    return posterior.effects


def _categories(effects: Effects, columns: list[Column], values: Any) -> tuple[np.ndarray, str]:
    """With the reference category first; and that one's name."""
    covariate = columns[0].covariate
    if values is not None:
        raise InputError(f"The covariate {covariate!r} is categorical, so its effect takes no values.")
    reference = dict(effects.references)[covariate]
    return np.array([reference, *(column.category for column in columns)]), repr(reference)


def _values_seen(effects: Effects, layer: Layer) -> np.ndarray:
    """An even grid across those in the window and period."""
    seen = effects.sampled.values[layer.name]
    if layer.in_space:
        seen = seen[effects.sampled.coverage > 0]
    return np.linspace(np.nanmin(seen), np.nanmax(seen), _DEFAULT_VALUES)
