"""The draws, events and places that a check works on."""

import math
import numbers
from typing import Any

import numpy as np

from mpxr._errors import InputError
from mpxr.evaluate.blocks import draws_at
from mpxr.evaluate.fields import Field
from mpxr.events import recorded
from mpxr.model.observed import Observed, extent, hilbert_order
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior, settings_of

Points = dict[str, np.ndarray]  # working coordinates, by axis


def proportion(value: Any, name: str) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise InputError(f"{name}={value!r} must lie strictly between 0 and 1.")
    return float(value)


def generator(posterior: Posterior, seed: int | None) -> np.random.Generator:
    """By default from the fit's own seed, so that one fit has one verdict."""
    entropy = settings_of(posterior.fit)["seed"] if seed is None else whole(seed, "seed", 0)
    return np.random.default_rng([entropy, *b"checks"])


def spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced positions."""
    kept = min(count, most)
    return ((np.arange(kept) + 0.5) * count / kept).astype(int)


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
    return Posterior(posterior.fit.isel(dict(zip(sizes, np.unravel_index(index, tuple(sizes.values())), strict=True))))


def at_most(count: int, most: float, rng: np.random.Generator) -> np.ndarray:
    """All positions, or a random subset of them, in order."""
    return np.arange(count) if count <= most else np.sort(rng.choice(count, math.floor(most), replace=False))


def take(points: Points, chosen: Any) -> Points:
    return {axis: values[chosen] for axis, values in points.items()}


def count_of(points: Points) -> int:
    return len(next(iter(points.values())))


def neighbourly_order(points: Points) -> np.ndarray:
    return hilbert_order(points["x"], points["y"]) if "x" in points else np.argsort(points["time"], kind="stable")


def unrounded_locations(posterior: Posterior, rng: np.random.Generator) -> Points:
    """The events where the sampler put them within their recording steps, with the ties that it left broken too."""
    posterior.require_all_events()
    observed = Observed(posterior.events, settings_of(posterior.fit)["seed"])
    points = take(observed.locations, np.argsort(observed.order))
    for axis, values in points.items():
        exact, _, step = recorded(posterior.events, axis)
        moved = points | {axis: values + step * (rng.random(len(values)) - 0.5)}
        domain, (low, high) = posterior.domain, extent(posterior.domain, axis)
        inside = domain.during(moved["time"]) if axis == "time" else domain.contains(moved["x"], moved["y"])
        points[axis] = np.clip(np.where(inside & (values == exact), moved[axis], values), low, high)
    if effects := posterior.effects:  # no event may move to where it could not have been recorded
        for layer in effects.layers:
            found = effects.lookup(layer)(points)
            if (barred := np.isnan(found) | ((found == 0) & (layer is effects.effort))).any():
                points = {
                    axis: np.where(barred, recorded(posterior.events, axis).value, values)
                    for axis, values in points.items()
                }
    return points


def replicate(posterior: Posterior, draw: int, count: int, rng: np.random.Generator) -> Points:
    """The locations of `count` new events from one draw."""
    weight, domain = posterior.weight[draw], posterior.domain
    drawn: Points = {}
    chosen = rng.choice(len(weight), count, p=weight / weight.sum())
    for kernel, atoms in zip(posterior.model.kernels, posterior.atoms, strict=True):
        if set(kernel.names) & set(domain.axes):
            drawn |= kernel.draw_events({name: values[draw, chosen] for name, values in atoms.items()}, rng)
    return {axis: drawn[axis] for axis in domain.axes}


def values_at(field: Field, points: Points) -> np.ndarray:
    """On (draw, row, point)."""
    return draws_at(field, slice(0, field.rows), points)


def simulated_draws(posterior: Posterior, simulations: int) -> np.ndarray:
    """The draw behind each simulated pattern: evenly spaced, and repeated if there are too few."""
    count = whole(simulations, "simulations", 19)
    return ((np.arange(count) + 0.5) * posterior.count / count).astype(int)
