"""Make each covariate's effect, centred and scaled over the ground, the time or the background that was surveyed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from mpxr._errors import InputError, warn
from mpxr.model.effects.bases import Categories, Curve, Effect, Line
from mpxr.model.effects.layers import Layer
from mpxr.model.effects.surfaces import Effects

Shape = Literal["linear", "smooth"]
Shapes = Shape | Mapping[str, Shape]

_CONSTANT = 1e-6  # a range, as a share of the values' size
# A curve's baseline stays between these quantiles. Far from the events, its own error would swamp the whole band.
_AMONG_EVENTS = (0.05, 0.95)
_KNOT_SHARES = np.linspace(0, 1, 9)[1:-1]
# Eigenvalues of the columns' correlations. Two covariates with a correlation of 0.99 give the first.
_COLLINEAR, _SINGULAR = 1e-2, 1e-8
_INVOLVED = 1e-2  # the share of a column's length that lies in those directions


class Surveyed(NamedTuple):
    """One covariate over the places that were surveyed. Categories are positions in `categories`."""

    name: str
    units: str | None
    categories: tuple[str, ...]
    values: np.ndarray
    weights: np.ndarray
    possible: np.ndarray
    """The categories that get a coefficient, which may be more than those surveyed."""
    at_events: np.ndarray


def make_effects(covariates: list[Surveyed], shapes: Shapes) -> tuple[Effect, ...]:
    is_smooth = _read_shapes(shapes, [each.name for each in covariates])
    # The more curves there are, the less each is expected to matter.
    prior_share = max(sum(is_smooth), 1) ** -0.5
    return tuple(_effect_of(each, prior_share * smooth) for each, smooth in zip(covariates, is_smooth, strict=True))


def _read_shapes(shapes: Shapes, names: list[str]) -> list[bool]:
    """Whether each covariate is to be smooth."""
    for shape in shapes.values() if isinstance(shapes, Mapping) else [shapes]:
        if not isinstance(shape, str) or shape not in get_args(Shape):
            raise InputError(
                f"effects has {shape!r:.80}, which is not a choice. Give 'linear' or 'smooth', or a mapping from each "
                "covariate to one of those."
            )
    if shapes != "linear" and not names:
        raise InputError(
            f"effects={shapes!r} needs covariates. Give rasters as covariates=, or give background= to events that "
            "have columns of covariates."
        )
    by_name = shapes if isinstance(shapes, Mapping) else dict.fromkeys(names, shapes)
    for name in by_name:
        if name not in names:
            raise InputError(f"effects names {name!r}, which is not a covariate. Choose from {names}.")
    return [by_name.get(name) == "smooth" for name in names]


def _effect_of(covariate: Surveyed, prior_share: float) -> Effect:
    values, weights = covariate.values, covariate.weights
    if not values.size or np.ptp(values) <= _CONSTANT * np.abs(values).max():
        raise InputError(
            f"The covariate {covariate.name!r} is constant over all that was surveyed, so it explains nothing. Leave "
            "it out."
        )
    if covariate.categories:
        return _categories_of(covariate, prior_share)
    mean = np.average(values, weights=weights)
    variance = np.average((values - mean) ** 2, weights=weights)
    line = Line(covariate.name, covariate.units, float(mean), float(np.sqrt(variance)))
    return _curve_of(covariate, line, prior_share) if prior_share else line


def _categories_of(covariate: Surveyed, prior_share: float) -> Categories:
    """Against the commonest."""
    codes, weights = covariate.values.astype(int), covariate.weights
    shares = np.bincount(codes, weights, minlength=len(covariate.categories)) / weights.sum()
    reference = shares.argmax()
    others = [code for code in covariate.possible if code != reference]
    names = tuple(covariate.categories[code] for code in [reference, *others])
    return Categories(covariate.name, covariate.units, names, tuple(shares[others].tolist()), prior_share)


def _curve_of(covariate: Surveyed, line: Line, prior_share: float) -> Curve:
    (scores,), weights = line.features(covariate.values), covariate.weights
    vertex = np.average(scores**3, weights=weights) / 2
    parabola = 2 * (scores - vertex) ** 2
    parabola_sd = np.sqrt(np.average((parabola - np.average(parabola, weights=weights)) ** 2, weights=weights))
    knots, levels = _knots_and_levels(covariate)
    at_events = covariate.at_events if covariate.at_events.size else np.array([line.centre])
    curve = Curve(
        covariate.name,
        covariate.units,
        baseline=float(np.clip(line.centre, *np.quantile(at_events, _AMONG_EVENTS))),
        scale=line.scale,
        vertex=float(line.centre + line.scale * vertex),
        parabola_sd=float(max(parabola_sd, 1.0)),  # it is 0 for a covariate with two values
        knots=tuple(knots.tolist()),
        levels=tuple(levels.tolist()),
        prior_share=prior_share,
    )
    return replace(curve, means=tuple(curve.design(at_events).mean(axis=1).tolist()))


def _knots_and_levels(covariate: Surveyed) -> tuple[np.ndarray, np.ndarray]:
    """Half of a curve's detail is spread evenly over the range, and half goes where the values are commonest."""
    distinct, position = np.unique(covariate.values, return_inverse=True)
    shares = np.bincount(position, covariate.weights) / covariate.weights.sum()
    below = np.cumsum(shares) - shares / 2
    low = covariate.at_events.min(initial=distinct[0])
    high = covariate.at_events.max(initial=distinct[-1])
    inner = np.unique(np.searchsorted(np.cumsum(shares), _KNOT_SHARES))
    inner = inner[(distinct[inner] > low) & (distinct[inner] < high)]
    knots = np.r_[low, distinct[inner], high]
    return knots, ((knots - low) / (high - low) + np.r_[0, below[inner], 1]) / 2


def surveyed_on_lattice(effects: Effects, layer: Layer, at_events: np.ndarray) -> Surveyed:
    sampled = effects.sampled
    values, weights = sampled.values[layer.name], sampled.surveyed(layer)
    is_used = (weights > 0) & ~np.isnan(values)
    # A category on the very rim may hold events, yet fall between the lattice's centres or where effort is 0.
    in_window = values[..., sampled.coverage > 0] if layer.in_space else values
    possible = np.unique(in_window[~np.isnan(in_window)]).astype(int) if layer.categories else np.zeros(0, int)
    return Surveyed(layer.name, layer.units, layer.categories, values[is_used], weights[is_used], possible, at_events)


def with_collinearity_judged(effects: Effects) -> Effects:
    """Warn of covariates that can hardly be told from the others. Their priors keep the fit proper."""
    labels, columns = [], []
    for effect in effects.terms:
        values = effects.typical_values[effect.covariate]
        is_categorical = isinstance(effect, Categories)
        labels += [column.label for column in effect.columns] if is_categorical else [effect.covariate]
        columns += list(effect.features(values)) if is_categorical else [values]
    varying = [position for position, column in enumerate(columns) if np.ptp(column) > 0]
    if len(varying) < 2:
        return effects
    eigenvalues, eigenvectors = np.linalg.eigh(np.corrcoef([columns[position] for position in varying]))
    is_tangled = (eigenvectors[:, eigenvalues < _COLLINEAR] ** 2).sum(axis=1) > _INVOLVED
    if is_tangled.any():
        warn(
            f"The covariates {np.array(labels)[varying][is_tangled].tolist()} are collinear: some are, or nearly are, "
            "linear functions of the others. Maps are sound where that stays so, but the data cannot say which of them "
            "matters, so their separate effects rest on the prior."
        )
    return effects.having(is_singular=bool(eigenvalues[0] < _SINGULAR))
