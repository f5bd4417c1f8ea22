"""Draws of the mixing measure G and of the total intensity, given a chain's states (the paper's section 4.2).

A state has K occupied components, whose atoms theta_j hold n_j events. Given it,

    G = sum_j w_j delta(theta_j) + w_0 G'        (w_1, ..., w_K, w_0) ~ Dirichlet(n_1, ..., n_K, alpha)

where G' ~ DP(alpha, G0) is made by breaking a stick, and is cut off where the weight left is expected to be under the
model's tolerance. With N events and the prior ga(a, b), the total intensity is ga(a + N, b + 1). A background, which
is each state's first component, counts one event more than it holds.

Draws differ in their numbers of components. So components are kept in one list, draw after draw, until the last step
pads them to tables on (draw, component).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpxr._errors import InputError
from mpxr.inference.memory import require_room
from mpxr.inference.trace import Trace
from mpxr.model.bound import BoundModel
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.factor import Factor
from mpxr.model.priors import draw_setting, shape_and_rate
from mpxr.posterior.writing import Draws

MOST_ATOMS = 100_000_000  # over all draws: several gigabytes
_BATCH_NUMBERS = 2**24  # of the hyperparameters, which are copied out for each atom that is drawn
_LEAST_LEFTOVER = 1e-300  # a gamma variate of small shape underflows to 0, which has no log


@dataclass(frozen=True)
class _Components:
    """Some components of every draw, in one list."""

    counts: np.ndarray  # (draw,): how many each draw has
    sizes: np.ndarray  # (component,): the events in each
    atoms: list[Arrays]  # for each kernel, on (component, ...)
    weights: np.ndarray  # (component,)

    @property
    def owner(self) -> np.ndarray:
        """The draw that each component belongs to."""
        return _owners(self.counts)


def posterior_draws(
    trace: Trace, model: BoundModel, factors: list[list[Factor]], events: int, rng: np.random.Generator
) -> Draws:
    """`factors` are those of each kernel, which say where its columns lie in the trace."""
    atoms = [kernel.read_atoms(rows) for kernel, rows in zip(model.kernels, trace.atoms_of(factors), strict=True)]
    hyper = [kernel.read_hyper(rows) for kernel, rows in zip(model.kernels, trace.hyper_of(factors), strict=True)]
    hyper = [own | kernel.draw_apart(len(trace.draws), rng) for kernel, own in zip(model.kernels, hyper, strict=True)]
    shape, rate = shape_and_rate(model.total_intensity)
    total = rng.gamma(shape + events, 1 / (rate + 1), len(trace.draws))
    occupied = _Components(trace.component_counts, trace.component_sizes, atoms, weights=np.zeros(0))
    return _draw_mixing_measure(occupied, total, trace.alpha, hyper, model, rng)


def prior_draws(model: BoundModel, count: int, events: int, rng: np.random.Generator) -> Draws:
    """The reference prior on the total is improper, so under it the total comes from its posterior."""
    alpha = draw_setting(model.alpha, count, rng)
    hyper = [kernel.draw_hyper(count, rng) for kernel in model.kernels]
    total = draw_setting(model.total_intensity, count, rng) if model.total_intensity else rng.gamma(events, 1, count)
    none = _Components(np.zeros(count, np.int32), np.zeros(0, np.int32), [{} for _ in model.kernels], np.zeros(0))
    if model.field:
        ones = np.ones(count, np.int32)
        backgrounds = [model.field.flat_atoms(count), *_draw_from_base(model, hyper, ones, rng)[1:]]
        none = _Components(ones, np.zeros(count, np.int32), backgrounds, np.zeros(0))
    return _draw_mixing_measure(none, total, alpha, hyper, model, rng)


def _draw_mixing_measure(
    occupied: _Components,
    total: np.ndarray,
    alpha: np.ndarray,
    hyper: list[Arrays],
    model: BoundModel,
    rng: np.random.Generator,
) -> Draws:
    """Weigh the occupied components, and add those that no event has chosen."""
    weights, leftover = _draw_occupied_weights(occupied, alpha, model.field is not None, rng)
    new_counts = _pieces_needed(leftover, alpha, model.tolerance)
    _refuse_too_many(occupied.counts + new_counts, model.tolerance)
    require_room(model, len(alpha), int(np.max(occupied.counts + new_counts)), _numbers_in_an_atom(occupied))
    new_weights = _break_stick(leftover, alpha, new_counts, rng)
    new_atoms = _draw_from_base(model, hyper, new_counts, rng)
    new = _Components(new_counts, np.zeros(len(new_weights), np.int32), new_atoms, new_weights)
    occupied = replace(occupied, weights=weights)
    components, atoms = _pad_and_join(_with_derived(occupied, model, hyper), _with_derived(new, model, hyper))
    holding = np.count_nonzero(components["component_size"], axis=1)
    scalars = {"total_intensity": total, "alpha": alpha, "n_components": holding.astype(np.int32)}
    return Draws(scalars, components, atoms, hyper)


def _owners(counts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), counts)


def _draw_occupied_weights(
    occupied: _Components, alpha: np.ndarray, has_background: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The Dirichlet draw, as gamma variates over their sum: each w_j, and each draw's leftover w_0."""
    is_first = np.diff(occupied.owner, prepend=-1) > 0
    gammas = rng.gamma(occupied.sizes + has_background * is_first)
    leftover = rng.gamma(alpha) + _LEAST_LEFTOVER
    sums = np.bincount(occupied.owner, gammas, minlength=len(alpha)) + leftover
    return gammas / sums[occupied.owner], leftover / sums


def _pieces_needed(leftover: np.ndarray, alpha: np.ndarray, tolerance: float) -> np.ndarray:
    """Each break leaves alpha / (alpha + 1) of the stick on average, and one more piece takes what is left."""
    breaks = np.maximum(np.log(leftover / tolerance), 0) / np.log1p(1 / alpha)
    return np.ceil(breaks).astype(int) + 1


def _refuse_too_many(counts: np.ndarray, tolerance: float) -> None:
    width = int(counts.max())
    if width * len(counts) > MOST_ATOMS:
        raise InputError(
            f"{len(counts)} draws of up to {width} components are too many to hold. Keep fewer draws, or raise the "
            f"model's tolerance from {tolerance:g}."
        )


def _numbers_in_an_atom(components: _Components) -> int:
    return sum(math.prod(values.shape[1:]) for own in components.atoms for values in own.values())


def _break_stick(length: np.ndarray, alpha: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each draw's stick in `counts` pieces. A break keeps a Beta(alpha, 1) share, whose log is -Exp(1) / alpha."""
    position = np.arange(counts.max())
    is_piece = position < counts[:, None]
    is_last = position == counts[:, None] - 1
    log_kept = np.zeros(is_piece.shape)
    log_kept[is_piece] = -rng.standard_exponential(counts.sum()) / alpha[_owners(counts)]
    log_left_before = np.zeros(is_piece.shape)
    log_left_before[:, 1:] = log_kept[:, :-1].cumsum(axis=1)
    broken_off = np.where(is_last, 1.0, -np.expm1(log_kept))
    return (length[:, None] * np.exp(log_left_before) * broken_off)[is_piece]


def _draw_from_base(
    model: BoundModel, hyper: list[Arrays], counts: np.ndarray, rng: np.random.Generator
) -> list[Arrays]:
    """Each kernel's atoms from G0, under the hyperparameters of their own draws."""
    owner = _owners(counts)
    atoms = []
    for kernel, own_hyper in zip(model.kernels, hyper, strict=True):
        used = {name: values for name, values in own_hyper.items() if name not in kernel.unused_by_base}
        numbers = len(owner) * sum(values[0].size for values in used.values())
        batches = [
            kernel.draw_atoms({name: values[some] for name, values in used.items()}, len(some), rng)
            for some in np.array_split(owner, 1 + numbers // _BATCH_NUMBERS)
        ]
        atoms.append({name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]})
    return atoms


def _with_derived(components: _Components, model: BoundModel, hyper: list[Arrays]) -> _Components:
    """With whatever each kernel works out from its atoms."""
    if not components.counts.any():
        return components
    atoms = [
        own_atoms | kernel.derive(own_atoms, own_hyper, components.owner)
        for kernel, own_atoms, own_hyper in zip(model.kernels, components.atoms, hyper, strict=True)
    ]
    return replace(components, atoms=atoms)


def _pad_and_join(occupied: _Components, new: _Components) -> tuple[Arrays, list[Arrays]]:
    """Tables on (draw, component), whose rows have the occupied components, then the new ones, then padding."""
    counts = occupied.counts + new.counts
    position = np.arange(counts.max())
    is_occupied = position < occupied.counts[:, None]
    occupied_cells = np.flatnonzero(is_occupied)
    new_cells = np.flatnonzero(~is_occupied & (position < counts[:, None]))

    def joined(occupied_values: np.ndarray | None, new_values: np.ndarray, padding: float) -> np.ndarray:
        own_shape = new_values.shape[1:]
        cells = np.full((is_occupied.size, *own_shape), padding, new_values.dtype)
        cells[new_cells] = new_values
        if occupied_values is not None:
            cells[occupied_cells] = occupied_values
        return cells.reshape(*is_occupied.shape, *own_shape)

    components = {
        "weight": joined(occupied.weights, new.weights, 0.0),
        "component_size": joined(occupied.sizes, new.sizes, 0),
    }
    atoms = [
        {name: joined(occupied_atoms.get(name), values, np.nan) for name, values in new_atoms.items()}
        for occupied_atoms, new_atoms in zip(occupied.atoms, new.atoms, strict=True)
    ]
    return components, atoms
