"""Update a generic family's atoms by slice sampling, and its hyperparameters by Metropolis steps. Neither is tuned.

Each theta has the posterior that `state` gives. A hyperparameter h, with a gamma prior, takes steps in log h of two
kinds: a centred one that holds the m atoms, and a non-centred one that carries them along,

    theta' = mode' + stretch (theta - mode)        stretch = sqrt(curvature / curvature')

whose Jacobian is stretch^m. The mode and curvature are the base measure's (see `bases`).
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices
from mpxr._compiled.families.generic.bases import (
    ANGLE,
    CURVATURE,
    FIRST,
    KIND,
    MODE,
    SECOND,
    derive,
    hyperprior,
    log_base,
    offset_from,
)
from mpxr._compiled.families.generic.state import COUNT, SAVED, apply_thetas, gather_members, generic_at, log_likelihood
from mpxr._compiled.families.interface import Block, call_update, call_update_hyper
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.variates import log_uniform, normal, uniform

_SLICE_WIDTH = 4.0  # in rough posterior standard deviations
_WIDE_SHARE, _WIDENING = 0.2, 8.0  # some slices are far wider, in case those are wrong
_MOST_SHRINKS = 100
_NON_CENTRED_SHARE = 0.25  # of sweeps, since that step visits every event


@helper
def _slice_sample(block: Block, slot: int, a: int, likelihood: float, rng: Generator) -> float:
    """Move parameter a by Neal's (2003) shrinking. Takes and returns the atom's log likelihood."""
    generic, atom = generic_at(block.extra), block.atoms[slot]
    base, hyper = generic.bases[a], generic.hyper[a]
    column = generic.theta_column + a
    current = atom[column]
    level = likelihood + log_base(base, hyper, current) + log_uniform(rng)

    width = _SLICE_WIDTH / math.sqrt(hyper[CURVATURE] + 0.5 * atom[COUNT])
    width *= _WIDENING if uniform(rng) < _WIDE_SHARE else 1.0
    low = current - width * uniform(rng)
    high = low + width
    for _ in range(_MOST_SHRINKS):
        tried = low + (high - low) * uniform(rng)
        atom[column] = tried
        likelihood = log_likelihood(block, slot)
        if likelihood + log_base(base, hyper, tried) > level:
            return likelihood
        if tried < current:
            low = tried
        else:
            high = tried
    atom[column] = current
    return log_likelihood(block, slot)


@implements(call_update)
def generic_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    """Leaves each slot's members gathered, and their log likelihoods summed, for `generic_update_hyper`."""
    generic = generic_at(block.extra)
    if slot == 0:
        generic.filled = 0
        generic.log_likelihood = 0.0
    generic.filled += gather_members(block, slot, members, generic.filled)
    likelihood = log_likelihood(block, slot)
    for a in generic.free:
        likelihood = _slice_sample(block, slot, a, likelihood, rng)
    generic.log_likelihood += likelihood


@helper
def _log_bases(block: Block, used: int, a: int) -> float:
    """The log prior of parameter a, over all the atoms."""
    generic = generic_at(block.extra)
    value = 0.0
    for slot in range(used):
        value += log_base(generic.bases[a], generic.hyper[a], block.atoms[slot, generic.theta_column + a])
    return value


@helper
def _step_hyper(base: Floats, hyper: Floats, which: int, step: float) -> float:
    """Returns the change in the log hyperprior, on the scale of the step. A direction's is uniform."""
    before = hyper[which]
    is_direction = base[KIND] == ANGLE and which == FIRST
    hyper[which] = offset_from(base, before + step, 0.0) if is_direction else before * math.exp(step)
    derive(base, hyper)
    shape, rate = hyperprior(base, which)
    return 0.0 if is_direction else shape * step - rate * (hyper[which] - before)


@helper
def _centred_step(block: Block, used: int, a: int, which: int, rng: Generator) -> None:
    """The atoms stay. This mixes well when they differ by more than their members can resolve."""
    generic = generic_at(block.extra)
    base, hyper = generic.bases[a], generic.hyper[a]
    before = hyper[which]
    information = used * (hyper[CURVATURE] if which == FIRST else 1.0)
    log_ratio = -_log_bases(block, used, a)
    log_ratio += _step_hyper(base, hyper, which, 2.0 * normal(rng) / math.sqrt(1.0 + information))
    log_ratio += _log_bases(block, used, a)
    if not log_uniform(rng) < log_ratio:
        hyper[which] = before
        derive(base, hyper)


@helper
def _non_centred_step(block: Block, used: int, a: int, which: int, rng: Generator) -> None:
    """The atoms shift and stretch with their base measure. This mixes well when they are all alike."""
    generic, atoms = generic_at(block.extra), block.atoms
    base, hyper = generic.bases[a], generic.hyper[a]
    column = generic.theta_column + a
    before = hyper[which]
    old_mode, old_curvature = hyper[MODE], hyper[CURVATURE]

    # Nothing says how long a step should be, so its scale is random too.
    longest = 4.0 / math.sqrt(1.0 + generic.filled) if which == FIRST else 2.0
    step = longest * normal(rng) * math.exp(-2.0 * uniform(rng))
    log_ratio = -_log_bases(block, used, a)
    log_ratio += _step_hyper(base, hyper, which, step)

    stretch = math.sqrt(old_curvature / hyper[CURVATURE])
    likelihood = 0.0
    for slot in range(used):
        atoms[slot, SAVED] = atoms[slot, column]
        offset = stretch * offset_from(base, atoms[slot, column], old_mode)
        atoms[slot, column] = hyper[MODE] + offset
        is_irreversible = base[KIND] == ANGLE and abs(offset) > math.pi
        likelihood += -math.inf if is_irreversible else log_likelihood(block, slot)
    log_ratio += _log_bases(block, used, a)
    log_ratio += used * math.log(stretch)

    if log_uniform(rng) < log_ratio + likelihood - generic.log_likelihood:
        generic.log_likelihood = likelihood
        return
    hyper[which] = before
    derive(base, hyper)
    for slot in range(used):
        atoms[slot, column] = atoms[slot, SAVED]
        apply_thetas(block, atoms[slot])


@implements(call_update_hyper)
def generic_update_hyper(block: Block, used: int, rng: Generator) -> None:
    generic = generic_at(block.extra)
    for a in range(block.size):
        derive(generic.bases[a], generic.hyper[a])
    if used == 0:
        return
    for a in generic.free:
        for which in range(FIRST, SECOND + 1):
            shape, _ = hyperprior(generic.bases[a], which)
            if shape > 0.0:
                _centred_step(block, used, a, which, rng)
                if uniform(rng) < _NON_CENTRED_SHARE:
                    _non_centred_step(block, used, a, which, rng)
