"""The windowed family under smoothing: that of `atoms`, with the proposals of `floor` for each part that has one.

It is a family of its own so that fits with no smoothing need not compile those.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices
from mpxr._compiled.families.interface import DRAW, WEIGH, Block, call_propose, call_update
from mpxr._compiled.families.window.atoms import (
    FAMILY,
    accept_or_reject,
    begin_update,
    cut_to_window,
    propose_conjugate,
    random_walk_steps,
    update_part,
    window_at,
)
from mpxr._compiled.families.window.floor import propose_above_floor, step_above_floor
from mpxr._compiled.families.window.part import Moments, Part, is_flat, measure_mass, moments_of, part_at
from mpxr._compiled.jit import implements, pasted


@implements(call_propose)
def smoothed_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    atom = block.atoms[slot]
    log_weight = 0.0
    for address in window_at(block.extra).parts:
        part = part_at(address)
        moments, gaussian = moments_of(part, block.features, members), atom[part.column :]
        if part.least_variance > 0.0:
            log_weight += propose_above_floor(part, moments, mode == WEIGH, gaussian, rng)
        else:
            log_weight += propose_conjugate(part, moments, mode == WEIGH, gaussian, rng)
        if mode == DRAW and not measure_mass(part, gaussian):
            return -math.inf
    return cut_to_window(block, atom, members.size, mode, log_weight)


@pasted
def _update_above_floor(block: Block, part: Part, atom: Floats, moments: Moments, rng: Generator) -> None:
    """The moves that serve a part which its members press against the floor. The others cannot."""
    n = moments.n
    current, trial = atom[part.column :], block.work[part.column :]
    log_ratio = propose_above_floor(part, moments, False, trial, rng)
    log_ratio -= propose_above_floor(part, moments, True, current, rng)
    accept_or_reject(block, part, atom, n, log_ratio, rng)
    if n > 1.0 and not is_flat(current):
        for _ in range(random_walk_steps(int(n))):
            accept_or_reject(block, part, atom, n, step_above_floor(part, moments, trial, rng), rng)


@implements(call_update)
def smoothed_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    atom = block.atoms[slot]
    begin_update(block, atom, members.size)
    for address in window_at(block.extra).parts:
        part = part_at(address)
        moments = moments_of(part, block.features, members)
        update_part(block, part, atom, moments, rng)
        if part.least_variance > 0.0:
            _update_above_floor(block, part, atom, moments, rng)


SMOOTHED_FAMILY = FAMILY._replace(propose=smoothed_propose, update=smoothed_update)
