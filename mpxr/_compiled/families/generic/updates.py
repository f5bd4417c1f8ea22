"""Update a generic family's atoms by slice sampling, and its hyperparameters by Metropolis steps. Neither is tuned."""

import math
from typing import Any

from numpy.random import Generator

from mpxr._compiled.arrays import Indices
from mpxr._compiled.families.generic.bases import (
    ANGLE,
    CENTRE,
    FIRST,
    HYPERPRIORS,
    KIND,
    SECOND,
    TIGHTNESS,
    derive,
    log_base,
    offset_from,
)
from mpxr._compiled.families.generic.state import COUNT, SAVED, gather, generic_at, log_likelihood, settle
from mpxr._compiled.families.interface import Block, call_update, call_update_hyper
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.variates import log_uniform, normal, uniform

_MOST_SHRINKS = 100


@helper
def _log_conditional(block: Any, slot: int, a: int, theta: float) -> tuple[float, float]:
    """Set one theta. Gives its log conditional density, and the likelihood's part in that."""
    own = generic_at(block.extra)
    block.atoms[slot, own.theta_column + a] = theta
    fit = log_likelihood(block, slot)
    return fit + log_base(own.bases[a], own.hyper[a], theta), fit


@helper
def _slice(block: Any, slot: int, a: int, fit: float, rng: Any) -> float:
    """Neal's (2003) shrinking, from a width that is seldom too narrow. Takes and returns the log likelihood."""
    own, atom = generic_at(block.extra), block.atoms[slot]
    here, width = atom[own.theta_column + a], 4.0 / math.sqrt(own.hyper[a, TIGHTNESS] + 0.5 * atom[COUNT])
    level = fit + log_base(own.bases[a], own.hyper[a], here) + log_uniform(rng)
    width *= 8.0 if uniform(rng) < 0.2 else 1.0
    low = here - width * uniform(rng)
    high = low + width
    for _ in range(_MOST_SHRINKS):
        tried = low + (high - low) * uniform(rng)
        value, fit = _log_conditional(block, slot, a, tried)
        if value > level:
            return fit
        low, high = (tried, high) if tried < here else (low, tried)
    return _log_conditional(block, slot, a, here)[1]


@implements(call_update)
def generic_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    """Leaves each slot's members gathered, and their log likelihoods summed, for `generic_update_hyper`."""
    own = generic_at(block.extra)
    start = own.filled if slot else 0
    own.filled = start + gather(block, slot, members, start)
    fit = log_likelihood(block, slot)
    for a in own.free:
        fit = _slice(block, slot, a, fit, rng)
    own.fit = fit + (own.fit if slot else 0.0)


@helper
def _log_bases(block: Any, used: int, a: int) -> float:
    own, value = generic_at(block.extra), 0.0
    for slot in range(used):
        value += log_base(own.bases[a], own.hyper[a], block.atoms[slot, own.theta_column + a])
    return value


@helper
def _step_hyper(base: Any, hyper: Any, which: int, step: float) -> float:
    """Returns the change in the log hyperprior, on the scale of the step. A direction's is uniform."""
    before = hyper[which]
    is_direction = base[KIND] == ANGLE and which == FIRST
    hyper[which] = offset_from(base, before + step, 0.0) if is_direction else before * math.exp(step)
    derive(base, hyper)
    shape, rate = base[HYPERPRIORS + 2 * which], base[HYPERPRIORS + 2 * which + 1]
    return 0.0 if is_direction else shape * step - rate * (hyper[which] - before)


@helper
def _move_alone(block: Any, used: int, a: int, which: int, rng: Any) -> None:
    """The atoms stay. This mixes well when they differ by more than their members can resolve."""
    own = generic_at(block.extra)
    base, hyper = own.bases[a], own.hyper[a]
    before, information = hyper[which], used * (hyper[TIGHTNESS] if which == FIRST else 1.0)
    gain = -_log_bases(block, used, a)
    gain += _step_hyper(base, hyper, which, 2.0 * normal(rng) / math.sqrt(1.0 + information))
    if not log_uniform(rng) < gain + _log_bases(block, used, a):
        hyper[which] = before
        derive(base, hyper)


@helper
def _move_with_atoms(block: Any, used: int, a: int, which: int, rng: Any) -> None:
    """The atoms shift and stretch with their base measure. This mixes well when they are all alike."""
    own, atoms = generic_at(block.extra), block.atoms
    base, hyper, column = own.bases[a], own.hyper[a], own.theta_column + a
    before, centre, tightness = hyper[which], hyper[CENTRE], hyper[TIGHTNESS]
    size = 4.0 / math.sqrt(1.0 + own.filled) if which == FIRST else 2.0
    gain = -_log_bases(block, used, a)
    gain += _step_hyper(base, hyper, which, size * normal(rng) * math.exp(-2.0 * uniform(rng)))
    stretch, new_fit = math.sqrt(tightness / hyper[TIGHTNESS]), 0.0
    for slot in range(used):
        atoms[slot, SAVED] = atoms[slot, column]
        offset = stretch * offset_from(base, atoms[slot, column], centre)
        atoms[slot, column] = hyper[CENTRE] + offset
        new_fit += -math.inf if base[KIND] == ANGLE and abs(offset) > math.pi else log_likelihood(block, slot)
    if log_uniform(rng) < gain + _log_bases(block, used, a) + used * math.log(stretch) + new_fit - own.fit:
        own.fit = new_fit
        return
    hyper[which] = before
    derive(base, hyper)
    for slot in range(used):
        atoms[slot, column] = atoms[slot, SAVED]
        settle(block, atoms[slot])


@implements(call_update_hyper)
def generic_update_hyper(block: Block, used: int, rng: Generator) -> None:
    own = generic_at(block.extra)
    for a in range(block.size):
        derive(own.bases[a], own.hyper[a])
    for a in own.free:
        for which in range(FIRST, SECOND + 1):
            if used and own.bases[a, HYPERPRIORS + 2 * which] > 0.0:
                _move_alone(block, used, a, which, rng)
                if uniform(rng) < 0.25:  # it visits every event
                    _move_with_atoms(block, used, a, which, rng)
