"""The windowed kernel: normals in space and in time, each cut to the window W and scaled to integrate to 1 there.

    k(x | atom) = N(x; mu, Sigma) / A      A = the normal's mass in W      g0(atom) = prior(Sigma) A / |W|

A integrates to |W| over mu whatever Sigma is, so g0 is proper, and the prior mean of k is exactly 1 / |W| right up to
the boundary. For n members the posterior is the conjugate one times A^(1 - n): the conjugate draw is exact for a
singleton and for any component far from the boundary, and a Metropolis proposal otherwise.

features  present (always 1), x and y if there is space, time if there is time
atom      the box it reaches, log normaliser, log A, the part of log A due to effort and covariates (see `exposure`),
          the number of members at its last update, and each part's columns
"""

import math
from typing import Any

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Integers, Table
from mpxr._compiled.families.interface import (
    DRAW,
    SKETCH,
    WEIGH,
    Block,
    Family,
    call_log_density,
    call_propose,
    call_update,
    call_update_hyper,
)
from mpxr._compiled.families.window_floor import propose_above_floor, step_above_floor
from mpxr._compiled.families.window_part import (
    FLAT,
    LOG_PART_MASS,
    W00,
    W10,
    W11,
    Moments,
    X,
    Y,
    clearance_at,
    draw_shape,
    is_flat,
    log_evidence,
    log_likelihood,
    log_natural_prior,
    log_peak,
    log_scale_prior,
    measure_mass,
    moments,
    nudge,
    part_at,
    pick_level,
    variances,
)
from mpxr._compiled.jit import caller, helper, implements
from mpxr._compiled.lanes import WIDTH, load, store
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import OVERRELAX_FROM, log_dirichlet, log_uniform, uniform

LOG_NORMALISER, LOG_MASS, LOG_EXPOSURE, MEMBERS, FIRST_PART = range(4, 9)
_REACH = 5.0  # standard deviations
# Small steps for an atom that the window cuts. Beside a large component's events, more of them cost little.
_NUDGES, _EVENTS_A_NUDGE, _MOST_NUDGES = 2, 200, 30


@caller
def call_average(address: int, exposure: int, parts: Floats) -> float:
    """The log of the mean of effort and covariates under an atom."""


# `exposure` is the address of an Exposure, and `log_exposure` that of its function; both are 0 if there is none.
class Window(Struct):
    parts: Integers
    exposure: int
    log_exposure: int


window_at = pointer_to(Window)


@implements(call_log_density)
def window_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    atoms, share = block.atoms, 1.0
    for address in window_at(block.extra).parts:
        part = part_at(address)
        xs, ys = load(features, (part.row, first)), load(features, (part.row + part.d - 1, first))
        column = part.column
        for k in range(slots.size):
            atom = atoms[slots[k]]
            shape = atom[column:]
            dx = xs - shape[X]
            u, v = shape[W00] * dx, shape[W10] * dx + shape[W11] * (ys - shape[Y])
            store(out, (k, 0), load(out, (k, 0)) + share * atom[LOG_NORMALISER] - 0.5 * (u * u + v * v))
        share = 0.0


@helper
def _complete(block: Any, atom: Any, sketch: bool) -> bool:
    """Derive the rest of an atom from its parts, and say whether the prior allows it."""
    window, log_exposure = window_at(block.extra), 0.0
    if window.exposure and not sketch:
        log_exposure = call_average(window.log_exposure, window.exposure, atom[FIRST_PART:])
    atom[LOG_MASS], atom[LOG_EXPOSURE], atom[LOG_NORMALISER] = log_exposure, log_exposure, 0.0
    for address in window.parts:
        part = part_at(address)
        atom[LOG_MASS] += atom[part.column + LOG_PART_MASS]
        atom[LOG_NORMALISER] += log_peak(part, atom[part.column :])
    atom[LOG_NORMALISER] -= atom[LOG_MASS]
    shape, width, height = atom[FIRST_PART:], math.inf, math.inf
    if not is_flat(shape):
        across, up = variances(shape)
        squared = _REACH**2 - 2.0 * shape[LOG_PART_MASS]
        width, height = math.sqrt(squared * across), math.sqrt(squared * up)
    atom[0], atom[1], atom[2], atom[3] = shape[X] - width, shape[X] + width, shape[Y] - height, shape[Y] + height
    return log_exposure > -math.inf


@implements(call_propose)
def window_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    atom, log_weight = block.atoms[slot], 0.0
    for address in window_at(block.extra).parts:
        part = part_at(address)
        summary, shape = moments(part, block.features, members), atom[part.column :]
        if part.least_variance > 0.0:
            log_weight += propose_above_floor(part, summary, mode == WEIGH, shape, rng)
        else:
            log_weight += log_evidence(part, summary)
            if mode != WEIGH:
                draw_shape(part, summary, pick_level(part, rng), False, shape, rng)
        if mode == DRAW and not measure_mass(part, shape):
            return -math.inf
    if mode != WEIGH and not _complete(block, atom, mode == SKETCH):
        return -math.inf
    return log_weight - (members.size - 1) * atom[LOG_MASS]


@helper
def _copy(source: Any, target: Any) -> None:
    for column in range(min(source.size, target.size)):
        target[column] = source[column]


@helper
def _settle(block: Any, part: Any, atom: Any, n: float, gain: float, rng: Any) -> None:
    """Accept the trial in `block.work`, or go back to the atom. `gain` is the log ratio but for the masses."""
    trial = block.work
    allowed = gain > -math.inf and measure_mass(part, trial[part.column :]) and _complete(block, trial, False)
    if allowed and log_uniform(rng) < gain - (n - 1.0) * (trial[LOG_MASS] - atom[LOG_MASS]):
        _copy(trial, atom)
    else:
        _copy(atom, trial)


@helper
def _update_above_floor(block: Any, part: Any, atom: Any, summary: Moments, steps: int, rng: Any) -> None:
    """Under smoothing, the moves that serve a part which its members press against the floor. The others cannot."""
    shape, trial_shape = atom[part.column :], block.work[part.column :]
    gain = propose_above_floor(part, summary, False, trial_shape, rng)
    gain -= propose_above_floor(part, summary, True, shape, rng)
    _settle(block, part, atom, summary[0], gain, rng)
    for _ in range(0 if is_flat(shape) else steps):
        _settle(block, part, atom, summary[0], step_above_floor(part, summary, trial_shape, rng), rng)


@implements(call_update)
def window_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    atom, trial = block.atoms[slot], block.work
    atom[MEMBERS] = members.size
    _copy(atom, trial)
    for address in window_at(block.extra).parts:
        part = part_at(address)
        summary, shape, trial_shape = moments(part, block.features, members), atom[part.column :], trial[part.column :]
        n, x, y, xx, _, yy = summary
        # Which moves run depends on the members and on chance, never on the atom.
        cut = n >= 5.0 and n * clearance_at(part, x, y) ** 2 < 6.0 * (xx + yy)
        if n >= OVERRELAX_FROM and uniform(rng) < (0.3 if cut else 0.9):
            if not is_flat(shape):
                log_scale_prior(part, shape)
                draw_shape(part, summary, pick_level(part, rng), True, trial_shape, rng)
                _settle(block, part, atom, n, 0.0, rng)
        elif not cut or uniform(rng) < 0.5:
            log_evidence(part, summary)
            draw_shape(part, summary, pick_level(part, rng), False, trial_shape, rng)
            _settle(block, part, atom, n, 0.0, rng)
        else:
            # A draw from the prior about the members' centre lets a broad normal turn flat, and back.
            centre = (1.0, x, y, 0.0, 0.0, 0.0)
            log_evidence(part, centre)
            draw_shape(part, centre, pick_level(part, rng), False, trial_shape, rng)
            gain = log_likelihood(part, summary, trial_shape) - log_likelihood(part, centre, trial_shape)
            gain -= log_likelihood(part, summary, shape) - log_likelihood(part, centre, shape)
            _settle(block, part, atom, n, gain, rng)
        nudges = min(_NUDGES + members.size // _EVENTS_A_NUDGE, _MOST_NUDGES)
        for _ in range(nudges if cut and not is_flat(shape) else 0):
            gain = -math.inf
            if nudge(part, summary, trial_shape, rng):
                gain = log_likelihood(part, summary, trial_shape) + log_natural_prior(part, trial_shape)
                gain -= log_likelihood(part, summary, shape) + log_natural_prior(part, shape)
            _settle(block, part, atom, n, gain, rng)
        if part.least_variance > 0.0:
            _update_above_floor(block, part, atom, summary, nudges if n > 1.0 else 0, rng)


@implements(call_update_hyper)
def window_update_hyper(block: Block, used: int, rng: Generator) -> None:
    """Draw each atom's level, and then the levels' probabilities."""
    if used == 0:
        return
    for address in window_at(block.extra).parts:
        part, counts = part_at(address), block.work[:WIDTH]
        store(counts, 0, load(part.concentration, 0))
        for slot in range(used):
            shape = block.atoms[slot][part.column :]
            if is_flat(shape):
                counts[FLAT] += 1.0
            else:
                log_scale_prior(part, shape)
                counts[pick_level(part, rng)] += 1.0
        log_dirichlet(counts, rng)
        store(part.log_pi, 0, load(counts, 0))


FAMILY = Family(window_log_density, window_propose, window_update, window_update_hyper)
