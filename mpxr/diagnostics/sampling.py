"""The draws, events and places that a check works on."""

import math
import numbers

import numpy as np

from mpxr._errors import InputError
from mpxr.domain.features import draw_within
from mpxr.evaluate.blocks import draws_at
from mpxr.evaluate.fields import Field
from mpxr.evaluate.intensity_field import IntensityField
from mpxr.events import recorded, working_places
from mpxr.model.effects.rates import choose
from mpxr.model.observed import Observed, extent
from mpxr.model.surveys.survey import Survey
from mpxr.model.terms import Request
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior, settings_of
from mpxr.simulation.from_fit import draw_from_mixture

Points = dict[str, np.ndarray]  # working coordinates, by axis

_LEAST_SIMULATIONS = 19  # for a test at the 5% level


def proportion(value: object, name: str) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise InputError(f"{name}={value!r} must lie strictly between 0 and 1.")
    return float(value)


def tails(interval: float) -> tuple[float, float]:
    """The levels of the quantiles that end a central interval."""
    return 0.5 - interval / 2, 0.5 + interval / 2


def generator(posterior: Posterior, seed: int | None) -> np.random.Generator:
    """By default from the fit's own seed, so that one fit has one verdict."""
    entropy = settings_of(posterior.fit)["seed"] if seed is None else whole(seed, "seed", 0)
    return np.random.default_rng([entropy, *b"checks"])


def spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced positions."""
    return _middles(count, min(count, most))


def _middles(count: int, pieces: int) -> np.ndarray:
    """The middle position of each of these equal pieces of a list."""
    return ((np.arange(pieces) + 0.5) * count / pieces).astype(int)


def fewer_draws(posterior: Posterior, most: int) -> Posterior:
    """No more than `most` draws, evenly spaced along the chains."""
    if posterior.count <= most:
        return posterior
    sizes = posterior.sample_sizes
    chains = min(sizes.get("chain", 1), most)
    kept = {dim: spaced(size, chains if dim == "chain" else most // chains) for dim, size in sizes.items()}
    return Posterior(posterior.fit.isel(kept))


def one_draw(posterior: Posterior, index: int) -> Posterior:
    sizes = posterior.sample_sizes
    positions = np.unravel_index(index, tuple(sizes.values()))
    return Posterior(posterior.fit.isel(dict(zip(sizes, positions, strict=True))))


def at_most(count: int, most: float, rng: np.random.Generator) -> np.ndarray:
    """All positions, or a random subset of them, in order."""
    return np.arange(count) if count <= most else np.sort(rng.choice(count, math.floor(most), replace=False))


def take(points: Points, chosen: np.ndarray) -> Points:
    return {axis: values[chosen] for axis, values in points.items()}


def count_of(points: Points) -> int:
    return len(next(iter(points.values())))


def unrounded_locations(posterior: Posterior, rng: np.random.Generator) -> Points:
    """The events where the sampler put them within their recording steps, with the ties that it left broken too."""
    posterior.require_all_events()
    if posterior.survey and posterior.survey.kind == "counts":
        return _likely_places(posterior, posterior.survey, rng)
    if posterior.survey or (posterior.effects and posterior.effects.background):  # the events stay where they are
        return working_places(posterior.events, posterior.domain.axes)
    observed = Observed(posterior.events, settings_of(posterior.fit)["seed"])
    points = take(observed.locations, np.argsort(observed.order))
    for axis in points:
        points[axis] = _untied(posterior, points, axis, rng)
    return _where_recordable(posterior, points)


def _likely_places(posterior: Posterior, survey: Survey, rng: np.random.Generator) -> Points:
    """For each counted event, a place in its polygon, in proportion to the mean intensity."""
    pieces, field = survey.pieces, IntensityField(posterior, Request(posterior.domain.axes))
    chances = survey.points.weights * values_at(field, {"y": pieces.y, "x": pieces.x}).mean(axis=0)[0]
    polygon, chosen = pieces.sample[survey.piece_of_event], survey.piece_of_event.copy()
    for row in np.unique(polygon):
        own = np.flatnonzero(pieces.sample == row)
        chosen[polygon == row] = own[choose(chances[own], int((polygon == row).sum()), rng)]
    x, y = draw_within(pieces.ground, chosen, rng).T
    return {"y": y, "x": x}


def _untied(posterior: Posterior, points: Points, axis: str, rng: np.random.Generator) -> np.ndarray:
    """Along one axis, each event that was not jittered moves within the recording step, if that keeps it inside."""
    domain, values = posterior.domain, points[axis]
    exact, _, step = recorded(posterior.events, axis)
    moved = points | {axis: values + step * (rng.random(len(values)) - 0.5)}
    inside = domain.during(moved["time"]) if axis == "time" else domain.contains(moved["x"], moved["y"])
    return np.clip(np.where(inside & (values == exact), moved[axis], values), *extent(domain, axis))


def _where_recordable(posterior: Posterior, points: Points) -> Points:
    """An event that has moved to where it could not have been recorded goes back to where it was."""
    effects = posterior.effects
    if effects is None:
        return points
    for layer in effects.layers:
        values = effects.lookup(layer)(points)
        is_barred = np.isnan(values) | ((values == 0) & (layer is effects.effort))
        if is_barred.any():
            points = {
                axis: np.where(is_barred, recorded(posterior.events, axis).value, points[axis]) for axis in points
            }
    return points


def replicate(posterior: Posterior, draw: int, count: int, rng: np.random.Generator) -> Points:
    """The locations of `count` new events from one draw."""
    axes = posterior.domain.axes
    drawn = draw_from_mixture(posterior, draw, count, rng, only=axes)
    return {axis: drawn[axis] for axis in axes}


def values_at(field: Field, points: Points) -> np.ndarray:
    """On (draw, row, point)."""
    return draws_at(field, slice(0, field.rows), points)


def simulated_draws(posterior: Posterior, simulations: int) -> np.ndarray:
    """The draw behind each simulated pattern: evenly spaced, and repeated if there are too few."""
    return _middles(posterior.count, whole(simulations, "simulations", _LEAST_SIMULATIONS))
