"""Read and check the effort and covariates that a user passes to a fit."""

from typing import Any, get_args

import numpy as np
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.model.effects.layers import Layer, covariate_rasters, read_layer
from mpxr.model.effects.standardising import standardised
from mpxr.model.effects.surfaces import Effects, Gaps


def read_effects(domain: Domain, effort: Any, covariates: Any, gaps: Gaps) -> Effects | None:
    if gaps not in get_args(Gaps):
        raise InputError(f"gaps={gaps!r} must be one of {get_args(Gaps)}.")
    if effort is None and covariates is None:
        return None
    rasters = {} if covariates is None else covariate_rasters(covariates)
    layers = [read_layer(raster, name, f"The covariate {name!r}", domain) for name, raster in rasters.items()]
    for layer in layers:
        if len(layer.edges) == 3:
            raise InputError(
                f"The covariate {layer.name!r} varies in both space and time. Give a map or a time series."
            )
    layers.sort(key=lambda layer: not layer.in_space)
    effects = Effects(domain, None if effort is None else _effort_layer(effort, domain), tuple(layers), gaps)
    _report_gaps(effects)
    return standardised(effects)


def _effort_layer(effort: Any, domain: Domain) -> Layer:
    if isinstance(effort, xr.Dataset) and len(rasters := covariate_rasters(effort)) == 1:
        (effort,) = rasters.values()
    if not isinstance(effort, xr.DataArray) or effort.dtype.kind not in "biuf":
        raise InputError(f"effort must be one DataArray of numbers, on x and y, time or all three, not {effort!r:.80}.")
    layer = read_layer(effort.astype(np.float32) if effort.dtype.kind == "b" else effort, "effort", "effort", domain)
    negative = [values[values < 0] for _, values in layer.blocks()]
    if count := sum(map(len, negative)):
        raise InputError(
            f"effort is negative in {count} cells, down to {min(each.min(initial=0) for each in negative):g}. Effort "
            "is 0 or more; mark cells with no data as NaN."
        )
    return layer


def _report_gaps(effects: Effects) -> None:
    sampled, domain = effects.sampled, effects.domain
    for layer in effects.layers:
        place = (sampled.lattice.centres() if layer.in_space else {}) | {"time": sampled.slabs.mean(axis=1)}
        weights = sampled.coverage if layer.in_space else np.ptp(sampled.slabs, axis=1)
        if len(layer.edges) == 3:
            place["time"], weights = (
                place["time"][:, None, None],
                weights * np.ptp(sampled.slabs, axis=1)[:, None, None],
            )
        share = (weights * np.isnan(layer.lookup(domain, fill_rim=False)(place))).sum() / weights.sum()
        if share > 0:
            done = {
                "raise": "These are slivers along the boundary, which take the nearest value.",
                "nearest": "The nearest value is used there.",
                "exclude": "That part is treated as not surveyed.",
            }
            extent = "window" if layer.in_space else "period"
            warn(f"{effects.role(layer)} has no value over {100 * share:.3g}% of the {extent}. {done[effects.gaps]}")
