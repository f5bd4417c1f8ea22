"""From a user's background to places with weights, and to the covariates' effects over them.

The events are counted among the places. Without them, a component could shrink onto events that have no point near,
and its likelihood would grow without bound. But adding them crowds the places where events are common, which would
flatten every effect. The crowding is 1 + odds, for the odds that a place is an added event. So a quick logistic
regression estimates those, and each weight is divided by it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.events import working_places
from mpxr.events.codes import warn_of_codes_in
from mpxr.events.covariates import codes_among, convert_covariate
from mpxr.events.layout import Mark, covariate_columns
from mpxr.events.table import Table, TableLike
from mpxr.model.effects.background import Background
from mpxr.model.effects.background_table import background_locations, in_domain, with_window_for
from mpxr.model.effects.bases import Effect
from mpxr.model.effects.cropping import covariate_layers
from mpxr.model.effects.layers import Layer, Place
from mpxr.model.effects.standardising import Shapes, Surveyed, make_effects, with_collinearity_judged
from mpxr.model.effects.surfaces import Effects, Gaps, recoded
from mpxr.model.model import Model
from mpxr.model.observed import neighbourly_order

_SAME_PLACE = 1e-7  # of the domain's extent
_MANY_ADDED = 0.25  # events, for each background point
_NEWTON_STEPS = 12
_CONVERGED = 1e-2  # twice the gain in log posterior that a step promises


class _Values(NamedTuple):
    """One covariate. Categories are positions in `categories`, and what is missing is NaN."""

    name: str
    units: str | None
    categories: tuple[str, ...]
    at_events: np.ndarray
    at_points: np.ndarray

    def kept(self, events: np.ndarray, points: np.ndarray) -> "_Values":
        return self._replace(at_events=self.at_events[events], at_points=self.at_points[points])


def read_background(
    events: xr.Dataset, background: TableLike, rasters: object, gaps: Gaps, shapes: Shapes
) -> tuple[xr.Dataset, Effects]:
    """The events that are to be fitted, perhaps in a wider window, and their effects."""
    table = Table(background)
    locations = background_locations(table, events)
    events = with_window_for(events, locations)
    domain = Domain.from_dataset(events)
    points, is_inside = in_domain(locations, events)
    unweighted = Background(points, weights=np.zeros(0), values={})
    effects = Effects(domain, None, covariate_layers(rasters, domain), gaps, background=unweighted)

    covariates = [_from_raster(effects, layer, events, points) for layer in effects.covariates]
    covariates += [_from_columns(name, kind, events, table) for name, kind in covariate_columns(events).items()]
    every_event = np.ones(events.sizes["event"], bool)
    kept_events = _complete({each.name: each.at_events for each in covariates}, every_event, gaps, "events")
    kept_points = _complete({each.name: each.at_points for each in covariates}, is_inside, gaps, "background points")
    covariates = [each.kept(kept_events, kept_points) for each in covariates]
    events = events.isel(event=kept_events)

    terms = make_effects([_surveyed(each) for each in covariates], shapes)
    of_events = working_places(events, tuple(points))
    places = {axis: np.r_[points[axis][kept_points], of_events[axis]] for axis in points}
    values = {
        each.name: recoded(effect, each.categories, np.r_[each.at_points, each.at_events])
        for effect, each in zip(terms, covariates, strict=True)
    }
    weighted = _weighted(places, values, kept_points.sum(), terms)
    return events, with_collinearity_judged(effects.having(terms=terms, background=weighted))


def _from_raster(effects: Effects, layer: Layer, events: xr.Dataset, points: Place) -> _Values:
    if layer.name in covariate_columns(events):
        raise InputError(
            f"The covariate {layer.name!r} is both a raster and a column of the events. Give it once: rasters to "
            "predict on go to intensity(covariates=)."
        )
    if not set(layer.edges) <= set(points):
        raise InputError(f"{effects.role(layer)} varies with time, so the background needs a column 'time'.")
    look_up = effects.lookup(layer)
    at_events = look_up(working_places(events, effects.domain.axes))
    return _Values(layer.name, layer.units, layer.categories, at_events, look_up(points))


def _from_columns(name: str, kind: Mark, events: xr.Dataset, table: Table) -> _Values:
    if name not in table.names:
        raise InputError(
            f"The background has no column {name!r}, which is a covariate of the events. It has {table.names!r:.400}."
        )
    of_events = events.variables[name]
    of_both, at_points = convert_covariate(name, table.column(name, "background"), kind.kind, like=kind)
    if kind.kind == "continuous":
        warn_of_codes_in(at_points, name)
        return _Values(name, of_events.attrs.get("units"), (), of_events.values.astype(float), at_points)
    codes = [codes_among(of_both.categories, each, f"The covariate {name!r}") for each in (of_events.values, at_points)]
    return _Values(name, None, of_both.categories, *codes)


def _complete(values: Mapping[str, np.ndarray], is_wanted: np.ndarray, gaps: Gaps, things: str) -> np.ndarray:
    """Which of the wanted rows have every covariate."""
    is_kept = is_wanted.copy()
    for name, own in values.items():
        is_missing = np.isnan(own) & is_wanted
        if is_missing.any() and gaps != "exclude":
            raise InputError(
                f"The covariate {name!r} is missing at {is_missing.sum():,} of the {is_wanted.sum():,} "
                f'{things}, the first in row {is_missing.argmax()}. Fill those values in, or pass gaps="exclude" to '
                "leave those rows out."
            )
        is_kept &= ~is_missing
    if not is_kept.any():
        raise InputError(
            f"None of the {things} has a value of every covariate. Leave out the covariates that they lack."
        )
    if (is_kept != is_wanted).any():
        warn(f"{(is_kept != is_wanted).sum():,} {things} lack a value of some covariate, and are left out of the fit.")
    return is_kept


def _surveyed(covariate: _Values) -> Surveyed:
    name, units, categories, at_events, at_points = covariate
    low, high = at_points.min(), at_points.max()
    is_unmatched = ~np.isin(at_events, at_points) if categories else (at_events < low) | (at_events > high)
    if is_unmatched.mean() > 0.5 and low < high:
        theirs = "its categories" if categories else f"its range of {low:g} to {high:g}"
        raise InputError(
            f"The background misses the events in the covariate {name!r}: {is_unmatched.sum():,} of the "
            f"{len(at_events):,} lie outside {theirs}. Check that both have it in the same units or codes."
        )
    return Surveyed(name, units, categories, at_points, np.ones(len(at_points)), np.arange(len(categories)), at_events)


def _weighted(places: Place, values: dict[str, np.ndarray], points: int, terms: tuple[Effect, ...]) -> Background:
    """From rows for so many background points and then for the events. Rows that agree become one place."""
    rounded = [np.round(each / (_SAME_PLACE * (np.ptp(each) or 1.0))) for each in places.values()]
    keys = np.column_stack([*rounded, *(each.astype(np.float32) for each in values.values())])
    _, rows, place_of_row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    given, of_events = (np.bincount(own, minlength=len(rows)) for own in np.split(place_of_row.ravel(), [points]))
    added = np.where(given == 0, of_events, 0)
    if added.sum() > _MANY_ADDED * points:
        warn(
            f"The background has only {points:,} points beside {added.sum():,} events that are not among them, so "
            "peaks will be flattened and intervals too narrow. Give a larger background, if there is one."
        )
    odds = _odds_of_added(terms, {name: each[rows] for name, each in values.items()}, added, given)
    weights = (given + added) / (1 + odds)
    order = neighbourly_order({axis: each[rows] for axis, each in places.items()})
    return Background(
        {axis: each[rows[order]] for axis, each in places.items()},
        weights[order] / weights.sum(),
        {name: each[rows[order]] for name, each in values.items()},
    )


def _odds_of_added(
    terms: tuple[Effect, ...], values: dict[str, np.ndarray], added: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """By Newton's method, under the default priors with each scale held at its prior's."""
    if not (added.any() and terms):
        return np.zeros(len(added))
    design = np.ones((1 + sum(effect.size for effect in terms), len(added)), np.float32)
    design[1:] = np.concatenate([effect.design(values[effect.covariate]) for effect in terms], dtype=np.float32)
    sds = [
        group.sds * (group.prior_scale or 1.0) for effect in terms for group in effect.groups(Model().coefficient_sd)
    ]
    precision = np.r_[0, np.concatenate(sds) ** -2]
    rows = added + given

    def log_posterior(coefficients: np.ndarray) -> float:
        log_odds = coefficients @ design
        return added @ log_odds - rows @ np.logaddexp(0, log_odds) - precision @ coefficients**2 / 2

    coefficients = np.r_[np.log(added.sum() / given.sum()), np.zeros(len(design) - 1)]
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(coefficients @ design)
        weighted = design * np.sqrt(rows * chance * (1 - chance))
        gradient = design @ (added - rows * chance) - precision * coefficients
        step = np.linalg.solve(weighted @ weighted.T + np.diag(precision), gradient)
        if step @ gradient < _CONVERGED:
            break
        before = log_posterior(coefficients)
        while log_posterior(coefficients + step) < before:
            step /= 2
        coefficients += step
    return np.exp(coefficients @ design)
