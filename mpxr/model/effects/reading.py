"""Read and check the effort, background and covariates that a user passes to a fit."""

from typing import NamedTuple, get_args

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.rasters import RasterSource, one_raster
from mpxr.domain.rasters.values import blocks_of
from mpxr.events import working_places
from mpxr.events.counts import are_counts
from mpxr.events.layout import covariate_columns
from mpxr.events.table import TableLike
from mpxr.model.effects.cropping import covariate_layers, read_layer
from mpxr.model.effects.events import surveyed_events
from mpxr.model.effects.lattice import Lattice, probes_for
from mpxr.model.effects.layers import Layer
from mpxr.model.effects.reading_background import read_background
from mpxr.model.effects.standardising import Shapes, make_effects, surveyed_on_lattice, with_collinearity_judged
from mpxr.model.effects.surfaces import Effects, Gaps
from mpxr.model.smoothing import Smoothing, read_smoothing
from mpxr.model.surveys.detection import Detection
from mpxr.model.surveys.reading import read_counts, read_survey
from mpxr.model.surveys.samples import SampleSource, are_samples, read_samples

_JUST_INSIDE = 0.05  # of a lattice cell
_DONE_ABOUT_GAPS = {
    "raise": "These are slivers along the boundary, which take the nearest value.",
    "nearest": "The nearest value is used there.",
    "exclude": "That part is treated as not surveyed.",
}


class StatedEffects(NamedTuple):
    """The arguments of `fit` that say what multiplies the mixture, as the user gave them."""

    effort: "RasterSource | SampleSource | None" = None
    covariates: RasterSource | None = None
    gaps: Gaps = "raise"
    effects: Shapes = "linear"
    background: "TableLike | None" = None
    detection: Detection | None = None
    smoothing: Smoothing | None = None  # which a survey's pieces must suit


def read_effects(events: xr.Dataset, stated: StatedEffects) -> tuple[xr.Dataset, Effects | None]:
    """The events that are to be fitted, and their effects: None if nothing multiplies the mixture."""
    if stated.gaps not in get_args(Gaps):
        raise InputError(f"gaps={stated.gaps!r} must be one of {get_args(Gaps)}.")
    if are_counts(events):
        if any(each is not None for each in (stated.effort, stated.background, stated.detection)):
            raise InputError(
                "Counts bring their own polygons, so they take no effort=, background= or detection=. To weight the "
                "polygons, give their table a column 'effort'."
            )
        smoothing = read_smoothing(stated.smoothing, Domain.from_dataset(events))
        return read_counts(events, _covariates_alone(events, stated), stated.effects, smoothing)
    if stated.detection is not None and not are_samples(stated.effort):
        raise InputError("detection= needs the lines or points that were surveyed. Give those as effort=.")
    if stated.background is not None:
        if stated.effort is not None:
            raise InputError("effort= and background= each say where events could have been recorded. Give only one.")
        return read_background(events, stated.background, stated.covariates, stated.gaps, stated.effects)
    if stated.effort is None and stated.covariates is None:
        make_effects([], stated.effects)  # only to check `effects`, which has no covariate to apply to
        _warn_of_unused_columns(events)
        return events, None
    _warn_of_unused_columns(events)
    domain = Domain.from_dataset(events)
    if are_samples(stated.effort):
        samples, smoothing = read_samples(stated.effort, domain), read_smoothing(stated.smoothing, domain)
        return read_survey(
            events, samples, stated.detection, _covariates_alone(events, stated), stated.effects, smoothing
        )
    covariates = covariate_layers(stated.covariates, domain)
    effort = None if stated.effort is None else _effort_layer(stated.effort, domain)
    effects = Effects(domain, effort, covariates, stated.gaps)
    _report_gaps(effects)
    if not (effects.sampled.surveyed_cells.any() and effects.sampled.surveyed_slabs.any()):
        raise InputError("effort is 0 throughout the window, so no event could have been recorded. Check the raster.")
    events = surveyed_events(events, effects)
    places = working_places(events, domain.axes)
    surveyed = [surveyed_on_lattice(effects, layer, effects.lookup(layer)(places)) for layer in covariates]
    return events, with_collinearity_judged(effects.having(terms=make_effects(surveyed, stated.effects)))


def _covariates_alone(events: xr.Dataset, stated: StatedEffects) -> Effects:
    domain = Domain.from_dataset(events)
    rasters = Effects(domain, None, covariate_layers(stated.covariates, domain), stated.gaps)
    _report_gaps(rasters)
    return rasters


def _warn_of_unused_columns(events: xr.Dataset) -> None:
    if names := list(covariate_columns(events)):
        warn(
            f"The events' columns of {names} are not used, since values at the events alone say nothing of what else "
            "was available. Give background= with those columns."
        )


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
        if layer.in_space:
            place |= _centres_in_window(sampled.lattice, sampled.coverage, effects.domain.window)
        is_gap = np.isnan(layer.lookup(effects.domain, fill_rim=False)(place))
        share = (weights * is_gap).sum() / weights.sum()
        if share > 0:
            warn(f"{effects.lacks(layer, share)} {_DONE_ABOUT_GAPS[effects.gaps]}")


def _centres_in_window(lattice: Lattice, coverage: np.ndarray, window: shapely.Geometry) -> dict[str, np.ndarray]:
    """A cut cell's centre may lie outside, where a raster need have no value. It moves to just inside the boundary."""
    x, y = (np.broadcast_to(lattice.centres()[axis], coverage.shape).copy() for axis in "xy")
    is_outside = (coverage > 0) & ~shapely.contains_xy(window, x, y)
    interior = window.buffer(-_JUST_INSIDE * min(lattice.width, lattice.height))
    if not interior.is_empty:
        moves = shapely.shortest_line(interior, shapely.points(x[is_outside], y[is_outside]))
        x[is_outside], y[is_outside] = shapely.get_coordinates(moves)[::2].T
    return {"x": x, "y": y}
