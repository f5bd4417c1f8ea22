"""Read and check the effort and covariates that a user passes to a fit."""

from typing import get_args

import numpy as np

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.rasters import one_raster
from mpxr.domain.rasters.values import blocks_of
from mpxr.model.effects.cropping import covariate_rasters, read_layer
from mpxr.model.effects.lattice import probes_for
from mpxr.model.effects.layers import Layer
from mpxr.model.effects.standardising import standardised
from mpxr.model.effects.surfaces import Effects, Gaps

_DONE_ABOUT_GAPS = {
    "raise": "These are slivers along the boundary, which take the nearest value.",
    "nearest": "The nearest value is used there.",
    "exclude": "That part is treated as not surveyed.",
}


def read_effects(domain: Domain, effort: object, covariates: object, gaps: Gaps) -> Effects | None:
    """None if there is neither effort nor a covariate."""
    if gaps not in get_args(Gaps):
        raise InputError(f"gaps={gaps!r} must be one of {get_args(Gaps)}.")
    if effort is None and covariates is None:
        return None
    covariate_layers = () if covariates is None else _covariate_layers(covariates, domain)
    effects = Effects(domain, None if effort is None else _effort_layer(effort, domain), covariate_layers, gaps)
    _report_gaps(effects)
    return standardised(effects)


def _covariate_layers(covariates: object, domain: Domain) -> tuple[Layer, ...]:
    """Maps first, and then time series."""
    layers = [read_layer(raster, name, domain) for name, raster in covariate_rasters(covariates).items()]
    for layer in layers:
        if layer.in_space and "time" in layer.edges:
            raise InputError(
                f"The covariate {layer.name!r} varies in both space and time. Give a map or a time series."
            )
    return tuple(sorted(layers, key=lambda layer: not layer.in_space))


def _effort_layer(effort: object, domain: Domain) -> Layer:
    layer = read_layer(one_raster(effort, "effort"), "effort", domain, known_categories=())
    negative = np.concatenate([values[values < 0] for _, values in blocks_of(layer.values)])
    if negative.size:
        raise InputError(
            f"effort is negative in {negative.size} cells, down to {negative.min():g}. Effort is 0 or more; mark "
            "cells with no data as NaN."
        )
    return layer


def _report_gaps(effects: Effects) -> None:
    for layer in effects.layers:
        sampled = effects.sampled
        place, weights = probes_for(layer, sampled.lattice, sampled.coverage, sampled.slabs)
        is_gap = np.isnan(layer.lookup(effects.domain, fill_rim=False)(place))
        share = (weights * is_gap).sum() / weights.sum()
        if share > 0:
            warn(f"{effects.lacks(layer, share)} {_DONE_ABOUT_GAPS[effects.gaps]}")
