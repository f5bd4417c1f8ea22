"""A random-walk Metropolis step for all the coefficients at once. `effects` has their likelihood."""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Table
from mpxr._compiled.families.interface import Block, call_update_hyper
from mpxr._compiled.families.window.atoms import FIRST_PART, LOG_MEAN_RATE, MEMBERS, window_at
from mpxr._compiled.families.window.effects import (
    TRIAL_LOG_MEAN_RATE,
    accept_coefficients,
    log_mean_rate_of,
    set_coefficients,
)
from mpxr._compiled.families.window.places import Effects, effects_at
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import log_uniform, normal


class Walk(Struct):
    prior_precision: float
    step: Table  # (coefficient, coefficient), lower: shapes the walk
    trial: Floats  # (coefficient), scratch
    noise: Floats  # (coefficient), scratch


walk_at = pointer_to(Walk)


@helper
def _step(effects: Effects, walk: Walk, atoms: Table, used: int, rng: Generator) -> None:
    current, trial, noise = effects.coefficients, walk.trial, walk.noise
    log_ratio = 0.0
    for a in range(current.size):
        noise[a] = normal(rng)
        trial[a] = current[a]
        for b in range(a + 1):
            trial[a] += walk.step[a, b] * noise[b]
        log_ratio += (trial[a] - current[a]) * effects.event_sums[a]
        log_ratio -= 0.5 * walk.prior_precision * (trial[a] ** 2 - current[a] ** 2)

    old_log_mean = effects.log_mean
    set_coefficients(effects, trial)
    log_ratio -= effects.events * (effects.log_mean - old_log_mean)
    for slot in range(used):
        atom = atoms[slot]
        tried = log_mean_rate_of(effects, atom[FIRST_PART:])
        log_ratio -= (atom[MEMBERS] - 1.0) * (tried - atom[LOG_MEAN_RATE]) if tried > -math.inf else math.inf
        atom[TRIAL_LOG_MEAN_RATE] = tried

    if log_uniform(rng) < log_ratio:
        accept_coefficients(effects, trial, atoms, used)
    else:
        set_coefficients(effects, current)


@implements(call_update_hyper)
def walk_update_hyper(block: Block, used: int, rng: Generator) -> None:
    effects = effects_at(window_at(block.extra).effects)
    call_update_hyper(effects.update_levels, block, used, rng)
    if used == 0:
        set_coefficients(effects, effects.coefficients)
    elif effects.coefficients.size:
        _step(effects, walk_at(effects.sampler), block.atoms, used, rng)
