"""The patchiness of a survey: a factor u on the rate of recording in each patch of the surveyed ground.

    u_p ~ ga(k, k)        k = 1 / c^2        c ~ Exponential between two bounds, the *patchiness*

The likelihood of `effects` divides by powers of sums over the places. With a gamma variate for each sum it becomes
the product of u_p^n_p exp(-u_p X_p), for the patch's n_p events and the X_p that it would expect with u_p = 1. So c
moves with the u integrated out, and then u_p ~ ga(k + n_p, k + X_p). The likelihood does not change if all the u are
scaled alike, so their sum comes afresh from its prior.

The prior also leaves out any atom that could hide between the patches. Each patch *stands in* for all the ground that
is nearest to it, so a sum over them estimates the atom's mass, which is 1. That estimate must not be far too low.

features  those of the windowed family, and last each event's place in the list of places
hyper     that of the effects' own sampler, and last c and the u
size      the address of a `Patches`
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Integers, Singles, Table
from mpxr._compiled.families.interface import Block, call_update_hyper
from mpxr._compiled.families.window.atoms import (
    FIRST_PART,
    LOG_MASS,
    LOG_MEAN_RATE,
    LOG_NORMALISER,
    MEMBERS,
    call_log_mean_rate,
    window_at,
)
from mpxr._compiled.families.window.effects import log_mean_rate_of, mean_rate, set_coefficients
from mpxr._compiled.families.window.places import Effects, effects_at
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import gamma, log_uniform, normal

MEAN_PATCHINESS = 1.0  # of its prior
LEAST_PATCHINESS = 0.01
# The abundance goes as 1 / (the sum of the u), which has a variance only if the shape of that sum is over 2.
LEAST_TOTAL_SHAPE = 3.0
LEAST_FACTOR = 1e-12  # which single precision can still multiply by a place's weight
_STEPS, _STEP = 2, 0.6  # of the random walk on log c


class Patches(Struct):
    update_effects: int  # the address of the effects' own `update_hyper`
    moves: int  # the address of a `hidden_places.Moves`, if the events' places are not known
    patch_of_place: Integers
    patchiness: Floats  # c alone
    factors: Floats  # (patch): u. Empty if the survey has no patches
    counts: Floats  # (patch), scratch
    exposures: Floats  # (patch), scratch
    before: Floats  # (patch), scratch
    plain_effort: Singles  # (place): without u


patches_at = pointer_to(Patches)


@implements(call_log_mean_rate)
def log_mean_rate_if_seen(effects: int, gaussians: Floats) -> float:
    own = effects_at(effects)
    stand_ins = effects_at(own.stand_ins)
    return log_mean_rate_of(own, gaussians) if mean_rate(stand_ins, gaussians, 0.0) > 1.0 else -math.inf


@helper
def _set_effort(effects: Effects, patches: Patches) -> None:
    for place in range(patches.patch_of_place.size):
        effects.effort[0, place] = patches.plain_effort[place] * patches.factors[patches.patch_of_place[place]]
    set_coefficients(effects, effects.coefficients)


@helper
def _tally(effects: Effects, patches: Patches, places: Floats, atoms: Table, rng: Generator) -> None:
    """n and X."""
    mean_rate(effects, effects.flat_parts, gamma(float(atoms.shape[0]), rng))
    for slot in range(atoms.shape[0]):
        if atoms[slot, MEMBERS] > 1.0:
            mean_rate(effects, atoms[slot, FIRST_PART:], gamma(atoms[slot, MEMBERS] - 1.0, rng))
    for patch in range(patches.factors.size):
        patches.counts[patch] = patches.exposures[patch] = 0.0
    for event in range(int(effects.events)):
        patches.counts[patches.patch_of_place[int(places[event])]] += 1.0
    for place in range(patches.patch_of_place.size):
        patch = patches.patch_of_place[place]
        expected = effects.expected[0, place] + effects.expected_evenly[0] * effects.effort[0, place]
        patches.exposures[patch] += expected * effects.gain[0, place] / patches.factors[patch]
        effects.expected[0, place] = 0.0
    effects.expected_evenly[0] = effects.expected_in_slab[0] = 0.0


@helper
def _log_posterior(patches: Patches, patchiness: float) -> float:
    """Of log c: each patch's count is negative binomial."""
    shape = patchiness**-2
    value = math.log(patchiness) - patchiness / MEAN_PATCHINESS
    for patch in range(patches.factors.size):
        count, exposure = patches.counts[patch], patches.exposures[patch]
        value -= shape * math.log1p(exposure / shape)
        if count > 0.0:
            value += math.lgamma(shape + count) - math.lgamma(shape) - count * math.log(shape + exposure)
    return value


@helper
def _draw_factors(patches: Patches, rng: Generator) -> None:
    patchiness, factors = patches.patchiness[0], patches.factors
    log_posterior = _log_posterior(patches, patchiness)
    for _ in range(_STEPS):
        tried = patchiness * math.exp(_STEP * normal(rng))
        is_allowed = LEAST_PATCHINESS < tried < math.sqrt(factors.size / LEAST_TOTAL_SHAPE)
        tried_log_posterior = _log_posterior(patches, tried) if is_allowed else -math.inf
        if log_uniform(rng) < tried_log_posterior - log_posterior:
            patchiness, log_posterior = tried, tried_log_posterior
    patches.patchiness[0] = patchiness

    shape = patchiness**-2
    total = 0.0
    for patch in range(factors.size):
        factors[patch] = gamma(shape + patches.counts[patch], rng) / (shape + patches.exposures[patch])
        total += factors[patch]
    scale = gamma(shape * factors.size, rng) / (shape * total)
    for patch in range(factors.size):
        factors[patch] = max(factors[patch] * scale, LEAST_FACTOR)


@helper
def _reweigh_atoms(effects: Effects, atoms: Table) -> bool:
    """Say whether the prior allows them all."""
    for slot in range(atoms.shape[0]):
        atom = atoms[slot]
        change = log_mean_rate_of(effects, atom[FIRST_PART:]) - atom[LOG_MEAN_RATE]
        if not change > -math.inf:
            return False
        atom[LOG_MEAN_RATE] += change
        atom[LOG_MASS] += change
        atom[LOG_NORMALISER] -= change
    return True


@helper
def _move(effects: Effects, patches: Patches, places: Floats, atoms: Table, rng: Generator) -> None:
    """It is undone if it ends where the prior would leave an atom out."""
    patchiness = patches.patchiness[0]
    for patch in range(patches.factors.size):
        patches.before[patch] = patches.factors[patch]
    _tally(effects, patches, places, atoms, rng)
    _draw_factors(patches, rng)
    _set_effort(effects, patches)
    if not _reweigh_atoms(effects, atoms):
        patches.patchiness[0] = patchiness
        for patch in range(patches.factors.size):
            patches.factors[patch] = patches.before[patch]
        _set_effort(effects, patches)
        _reweigh_atoms(effects, atoms)


@implements(call_update_hyper)
def patches_update_hyper(block: Block, used: int, rng: Generator) -> None:
    """The patches move first, since the effects' sampler overwrites the atoms' numbers of members."""
    patches = patches_at(block.size)
    effects = effects_at(window_at(block.extra).effects)
    if patches.factors.size and used:
        _move(effects, patches, block.features[block.features.shape[0] - 1], block.atoms[:used], rng)
    elif patches.factors.size:
        stand_ins = effects_at(effects.stand_ins)
        set_coefficients(stand_ins, stand_ins.coefficients)
        _set_effort(effects, patches)
    call_update_hyper(patches.update_effects, block, used, rng)
