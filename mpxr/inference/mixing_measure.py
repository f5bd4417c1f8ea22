"""Draws of the mixing distribution G_L and of the total intensity, given the chain's states (the paper's 4.2)."""

import numpy as np

from mpxr._errors import InputError
from mpxr.inference.chain import Trace
from mpxr.model.bound import BoundModel
from mpxr.model.kernels.base import Arrays, Factor
from mpxr.model.priors import draw_setting, shape_and_rate
from mpxr.posterior.layout import Draws

MOST_ATOMS = 100_000_000  # over all draws: several gigabytes


def posterior_draws(
    trace: Trace, model: BoundModel, factors: list[list[Factor]], events: int, rng: np.random.Generator
) -> Draws:
    atoms, hyper, atom_column, hyper_column = [], [], 1, 2
    for kernel, own in zip(model.kernels, factors, strict=True):
        atom_parts, hyper_parts = [], []
        for factor in own:
            atom_parts.append(trace.atoms[:, atom_column : (atom_column := atom_column + factor.atom_size)])
            hyper_parts.append(trace.draws[:, hyper_column : (hyper_column := hyper_column + len(factor.hyper))])
        atoms.append(kernel.read_atoms(atom_parts))
        hyper.append(kernel.read_hyper(hyper_parts))
    occupied = Draws(
        {"alpha": trace.draws[:, 1], "n_components": trace.draws[:, 0].astype(np.int32)},
        {"component_size": trace.atoms[:, 0].astype(np.int32)},
        atoms,
        hyper,
    )
    shape, rate = shape_and_rate(model.total_intensity)
    return _complete(occupied, rng.gamma(shape + events, 1 / (rate + 1), len(trace.draws)), model, rng)


def prior_draws(model: BoundModel, count: int, events: int, rng: np.random.Generator) -> Draws:
    """The reference prior on the total is improper, so under it the total comes from its posterior."""
    empty = Draws(
        {"alpha": draw_setting(model.alpha, count, rng), "n_components": np.zeros(count, np.int32)},
        {"component_size": np.zeros(0, np.int32)},
        [{} for _ in model.kernels],
        [kernel.draw_hyper(count, rng) for kernel in model.kernels],
    )
    total = draw_setting(model.total_intensity, count, rng) if model.total_intensity else rng.gamma(events, 1, count)
    return _complete(empty, total, model, rng)


def _complete(occupied: Draws, total: np.ndarray, model: BoundModel, rng: np.random.Generator) -> Draws:
    """Weigh the occupied atoms, which come as one ragged list, and add those that no event has chosen."""
    alpha, used, sizes = (
        occupied.scalars["alpha"],
        occupied.scalars["n_components"],
        occupied.components["component_size"],
    )
    gammas, rest = rng.gamma(sizes), rng.gamma(alpha) + 1e-300
    mass = np.bincount(np.repeat(np.arange(len(used)), used), gammas, len(used)) + rest
    rest /= mass
    # Each break leaves alpha / (alpha + 1) of the stick on average, and the last atom takes what is left.
    extra = 1 + np.ceil(np.maximum(np.log(rest / model.tolerance), 0) / np.log1p(1 / alpha)).astype(int)
    width = int((used + extra).max())
    if width * len(used) > MOST_ATOMS:
        raise InputError(
            f"{len(used)} draws of up to {width} components are too many to hold. Keep fewer draws, or raise the "
            f"model's tolerance from {model.tolerance:g}."
        )
    column = np.arange(width)
    is_occupied = column < used[:, None]
    is_new = ~is_occupied & (column < (used + extra)[:, None])
    old_rows, new_rows = np.flatnonzero(is_occupied), np.flatnonzero(is_new)
    owner = np.repeat(np.arange(len(used)), extra)

    def laid_out(old: np.ndarray | None, new: np.ndarray, padding: float) -> np.ndarray:
        table = np.full((len(used), width, *new.shape[1:]), padding, new.dtype)
        rows = table.reshape(-1, *new.shape[1:])
        rows[new_rows] = new
        if old is not None:
            rows[old_rows] = old
        return table

    log_kept = laid_out(None, -rng.standard_exponential(len(owner)) / alpha[owner], 0.0)
    left = np.exp(np.hstack([np.zeros((len(used), 1)), log_kept[:, :-1].cumsum(axis=1)]))
    breaks = np.where(column == (used + extra - 1)[:, None], 1.0, -np.expm1(log_kept))
    weight = laid_out(gammas / np.repeat(mass, used), (rest[:, None] * left * breaks)[is_new], 0.0)
    atoms: list[Arrays] = []
    for kernel, old, hyper in zip(model.kernels, occupied.atoms, occupied.hyper, strict=True):
        new = kernel.draw_atoms({name: values[owner] for name, values in hyper.items()}, len(owner), rng)
        new |= kernel.derive(new, hyper, owner)
        old = old and old | kernel.derive(old, hyper, np.repeat(np.arange(len(used)), used))
        atoms.append({name: laid_out(old.get(name), values, np.nan) for name, values in new.items()})
    components = {"weight": weight, "component_size": laid_out(sizes, np.zeros(len(owner), np.int32), 0)}
    return Draws({"total_intensity": total, **occupied.scalars}, components, atoms, occupied.hyper)
