"""The log score of a fit on events that it has not seen. docs/comparing.md is the reference.

In draw d, let f_d be the intensity scaled to integrate to 1 over the held-out events' own domain W, and g_d the
density of a mark given the place. An event at s with the mark y scores

    location = log((1 - floor) |W| mean of f_d(s) + floor)
    mark     = log(sum of f_d(s) g_d(y | s) / sum of f_d(s))

where the mean and the sums are over draws. A uniform map scores 0 for every location.
"""

import math
import numbers
from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError
from mpxr.diagnostics.own_marks import OwnMarks, mark_values
from mpxr.diagnostics.sampling import Points, count_of, take, values_at
from mpxr.diagnostics.subregions import Part
from mpxr.diagnostics.tallies import Tally, stack_marks, summarise_scores
from mpxr.domain import Domain, shapes
from mpxr.evaluate.intensity_field import IntensityField
from mpxr.evaluate.labels import provenance
from mpxr.events import categories, mark_kind, mark_names, validate_events
from mpxr.events.counts import are_counts
from mpxr.model.effects.events import own_values
from mpxr.model.observed import neighbourly_order
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior, events_of, is_fit

_BATCH_VALUES = 1 << 22  # over draws and events
_SAME = 1e-4  # windows or periods that differ by less than this share are the same, reprojection aside


@dataclass
class Predictions:
    """What a fit predicts for each event."""

    location: np.ndarray  # the mean over draws of the intensity, times the draw's factor
    marks: dict[str, np.ndarray]  # log density given the location; NaN where the mark is missing


def predict(posterior: Posterior, events: xr.Dataset, points: Points, factors: np.ndarray) -> Predictions:
    """`points` are the events' working coordinates, and `factors` has one for each draw."""
    axes = tuple(points)
    count = count_of(points)
    with_covariates = points | own_values(events, posterior.effects)
    marks = [mark for mark in mark_names(posterior.events) if mark in mark_names(events)]
    values = {mark: _in_fit_terms(posterior.events, events, mark) for mark in marks}
    sources = {mark: OwnMarks(posterior, mark, axes) for mark in marks}
    field = IntensityField(posterior, Request(axes))
    found = Predictions(np.empty(count), {mark: np.full(count, np.nan) for mark in marks})
    if not count:
        return found
    batches = math.ceil(count * posterior.count / _BATCH_VALUES)
    for batch in np.array_split(neighbourly_order(points), batches):
        density = values_at(field, take(with_covariates, batch))[:, 0] * factors[:, None]
        if np.isnan(density).any():
            raise InputError(
                "Some held-out events lie in gaps of the fit's covariates, where it predicts nothing. Cut the window "
                "to the ground that the rasters cover, or fit with gaps='nearest'."
            )
        found.location[batch] = density.mean(axis=0)
        for mark, source in sources.items():
            present = np.isfinite(values[mark][batch])
            own = batch[present]
            given_place = source.density(take(points, own), values[mark][own], source.widths(events)[own])
            found.marks[mark][own] = _log_predictive(given_place, density[:, present])
    return found


def _log_predictive(given_place: np.ndarray, of_place: np.ndarray) -> np.ndarray:
    """Draws are weighted by the location's density, so that the two scores add up to the joint predictive density."""
    with np.errstate(divide="ignore"):
        return np.log(np.average(np.nan_to_num(given_place), axis=0, weights=of_place + 1e-300))


def _in_fit_terms(fitted: xr.Dataset, events: xr.Dataset, mark: str) -> np.ndarray:
    """The events' values of a mark, with categories as the fit numbers them."""
    kind, own = mark_kind(fitted, mark), mark_kind(events, mark)
    values = mark_values(events, mark)
    present = np.isfinite(values)
    if (kind == "categorical") != (own == "categorical") or (kind == "count" and (values[present] % 1).any()):
        raise InputError(
            f"{mark!r} is a {kind} mark in the fit, but a {own} one in these events. "
            f"Read them with marks={{{mark!r}: {kind!r}}}, or drop it with drop_vars({mark!r})."
        )
    if kind == "categorical":
        values[present] = _fitted_codes(fitted, events, mark, values[present].astype(int))
    return values


def _fitted_codes(fitted: xr.Dataset, events: xr.Dataset, mark: str, codes: np.ndarray) -> np.ndarray:
    """The fit's numbers for these events' categories, matched by name."""
    known, names = categories(fitted, mark), categories(events, mark)
    translated = np.array([known.index(name) if name in known else -1 for name in names])[codes]
    if (translated < 0).any():
        unknown = str(names[codes[translated < 0][0]])
        raise InputError(
            f"These events have {mark}={unknown!r}, which the fit has never heard of. Make one set of events and split "
            "it with isel, so that both parts know every category."
        )
    return translated


def score(posterior: Posterior, events: xr.Dataset, floor: float) -> xr.Dataset:
    floor = read_floor(floor)
    events = events_of(events) if isinstance(events, xr.Dataset) and is_fit(events) else events
    validate_events(events)
    if not events.sizes["event"]:
        raise InputError("There are no events to score. Check the selection that made them.")
    location, marks = event_scores(posterior, events, floor)
    result = summarise_scores(
        Tally.of(xr.DataArray(location, dims="event")), Tally.of(stack_marks(marks, len(location)))
    )
    places = {axis: events.variables[axis] for axis in Domain.from_dataset(events).axes}
    return result.assign_coords(places).assign_attrs(provenance(posterior, "held-out log score"), floor=floor)


def read_floor(floor: float) -> float:
    if not (isinstance(floor, numbers.Real) and 0 <= floor < 1):
        raise InputError(f"floor={floor!r} is the share of a uniform map mixed in. Give 0, or a share such as 0.001.")
    return float(floor)


def event_scores(posterior: Posterior, events: xr.Dataset, floor: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each event's score for its location, over the events' own window and period, and for each mark."""
    if posterior.survey or are_counts(events):
        raise InputError("A survey's records have no density over the window, so they cannot be scored. Use check().")
    domain = posterior.domain
    points, part = _placed(domain, events)
    if posterior.effects and posterior.effects.background:  # events are then scored against all of its points
        part = Part()
    measure = part.measure(domain)
    if "x" not in points:
        measure /= domain.area
    if "time" not in points:
        measure /= domain.duration
    # In each draw, this turns the intensity into a density over the events' own domain, as a multiple of the uniform.
    expected = posterior.total * part.share(posterior)
    factors = np.divide(measure, expected, np.zeros_like(expected), where=expected > 0)
    found = predict(posterior, events, points, factors)
    return floored_log(found.location, floor), found.marks


def floored_log(ratio: np.ndarray, floor: float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log((1 - floor) * ratio + floor)


def _placed(domain: Domain, events: xr.Dataset) -> tuple[Points, Part]:
    """The events, and where they were looked for, in the fit's working coordinates, on the axes that both have."""
    own = Domain.from_dataset(events)
    points: Points = {}
    region = spans = None
    if own.clock and domain.clock:
        points["time"], spans = _on_clock(domain, own, events)
    if own.space and domain.space:
        points["x"], points["y"], region = _in_plane(domain, own, events)
    if not points:
        raise InputError(f"The fit has the axes {domain.axes} and these events {own.axes}, so none can be scored.")
    return {axis: points[axis] for axis in domain.axes if axis in points}, Part(region, spans)


def _on_clock(domain: Domain, own: Domain, events: xr.Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    """The events' times, and their period unless it is the fit's."""
    times = domain.to_clock(events.variables["time"].values)
    if own.need_clock().origin is None and own.time_units != domain.time_units:
        raise InputError(
            f"These times are in {own.time_units!r} and the fit's in {domain.time_units!r}. Give both one unit."
        )
    period = own.from_clock(np.asarray(own.period))
    spans = domain.spans(period)
    covered = float(np.ptp(spans, axis=1).sum())
    _refuse_outside("period", covered / np.ptp(domain.to_clock(period), axis=1).sum())
    return times, spans if covered < domain.duration else None


def _in_plane(domain: Domain, own: Domain, events: xr.Dataset) -> tuple[np.ndarray, np.ndarray, shapely.Geometry]:
    """The events' x and y, and their window unless it is the fit's."""
    if (own.crs is None) != (domain.crs is None):
        raise InputError("Only one of the fit and these events has a CRS. Give crs= when reading both, or neither.")
    if own.crs is None and own.units != domain.units:
        raise InputError(f"These events are in {own.units!r} and the fit is in {domain.units!r}. Give both one unit.")
    x, y = domain.to_plane(events.variables["x"].values, events.variables["y"].values, own.crs)
    if own.space == domain.space:
        return x, y, None
    window = own.need_space().window_in(domain.need_space().plane)
    region = shapes.canonical(window & domain.window) if window else shapely.Polygon()
    _refuse_outside("window", region.area / window.area if window else 0.0)
    return x, y, region if region.area < (1 - _SAME) * domain.area else None


def _refuse_outside(name: str, share_inside: float) -> None:
    if share_inside < 1 - 10 * _SAME:
        raise InputError(
            f"{1 - share_inside:.1%} of these events' {name} lies outside the fit's, where the fit says nothing. Give "
            f"them the fit's {name}, or a part of it: mpxr.as_events(events, {name}=..., outside='drop')."
        )
