"""New patterns from a fit."""

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.events import build_events, mark_names
from mpxr.events.layout import Mark, with_covariates
from mpxr.inference.seeds import Stream, choose_seed, seed_sequence
from mpxr.model.effects.bases import Categories
from mpxr.model.effects.surfaces import value_key
from mpxr.model.kernels.base import Arrays
from mpxr.model.validation import whole
from mpxr.posterior.layout import Posterior

MOST_EVENTS = 50_000_000


def simulate_fit(posterior: Posterior, count: int | None, seed: int | None) -> xr.Dataset:
    """A Poisson pattern from one of the draws, chosen at random."""
    seed = choose_seed(seed)
    rng = np.random.default_rng(seed_sequence(seed, Stream.PATTERN_FROM_FIT))
    draw = int(rng.integers(posterior.count))
    expected = posterior.total[draw] if count is None else whole(count, "count", 0)
    if expected > MOST_EVENTS:
        raise InputError(f"A pattern of {expected:.3g} events is past the limit of {MOST_EVENTS:,}. Lower count=.")
    size = int(rng.poisson(expected)) if count is None else count

    drawn = draw_from_mixture(posterior, draw, size, rng)
    for mark in posterior.model.regressed_marks:
        drawn[mark] = _draw_regressed(posterior, mark, draw, drawn, rng) if size else np.zeros(0)
    if "time" in drawn:
        order = np.argsort(drawn["time"])
        drawn = {name: values[order] for name, values in drawn.items()}
    marks = {name: drawn[name] for name in mark_names(posterior.events)}
    events = build_events(posterior.domain, drawn, marks, posterior.events)
    events = with_covariates(events, _columns_of_covariates(posterior, drawn))
    return events.assign_attrs(title="a simulated pattern", mpxr_seed=str(seed))


def _columns_of_covariates(posterior: Posterior, drawn: Arrays) -> dict[str, tuple[Mark, np.ndarray]]:
    """Events that are drawn from a background bring its values of the covariates that have no raster."""
    effects, columns = posterior.effects, {}
    for effect in [each for each in effects.terms if not effects.layer_of(each.covariate)] if effects else []:
        values = drawn[value_key(effect.covariate)]
        if isinstance(effect, Categories):
            columns[effect.covariate] = Mark("categorical", effect.names), np.array(effect.names)[values.astype(int)]
        else:
            columns[effect.covariate] = Mark("continuous"), values
    return columns


def draw_from_mixture(
    posterior: Posterior, draw: int, count: int, rng: np.random.Generator, only: tuple[str, ...] | None = None
) -> Arrays:
    """`count` events from one draw, in working units: from every kernel, or from those that hold any of `only`."""
    weight = posterior.weight[draw]
    components = rng.choice(len(weight), count, p=weight / weight.sum())
    drawn: Arrays = {}
    for kernel, atoms in zip(posterior.model.kernels, posterior.atoms, strict=True):
        if only is None or set(kernel.names) & set(only):
            drawn |= kernel.draw_events({name: values[draw, components] for name, values in atoms.items()}, rng)
    return drawn


def _draw_regressed(posterior: Posterior, mark: str, draw: int, places: Arrays, rng: np.random.Generator) -> np.ndarray:
    parameters = {name: values[draw : draw + 1] for name, values in posterior.regressions[mark].items()}
    distribution = posterior.model.regressed_distribution(mark, parameters, places)
    levels = rng.random((1, len(places[posterior.domain.axes[0]])))
    return distribution.quantile(levels)[0]
