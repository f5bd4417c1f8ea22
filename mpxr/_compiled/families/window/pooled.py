"""The coefficients' likelihood from the patches' counts alone, with each event's place in its patch summed out.

Events clump at scales that a survey's model leaves out, so those within one patch are not independent evidence about
the covariates. Where the likelihood of `effects` has beta . sum z(x_i), this has

    sum over the pools of n log(sum over the pool's places of effort exp(beta . z))

for a pool's n events. A pool is one patch in one step of time. Its gradient is that of n events which are spread over
the pool in proportion to the rate, so they are taken off the events that are expected.
"""

import math

from mpxr._compiled.arrays import Floats, Integers, Table
from mpxr._compiled.families.window.guided import call_log_likelihood
from mpxr._compiled.families.window.places import Effects, effects_at
from mpxr._compiled.jit import implements
from mpxr._compiled.structs import Struct, pointer_to


class Pools(Struct):
    """Its address is the `sampler` of the survey's stand-ins, which have no coefficients of their own."""

    log_likelihood: int  # the address of the one that this wraps
    pool_of_place: Integers
    counts: Floats  # (pool)
    sums: Floats  # (pool), scratch


pools_at = pointer_to(Pools)


@implements(call_log_likelihood)
def pooled_log_likelihood(effects: Effects, coefficients: Floats, atoms: Table, gradient: Floats) -> float:
    pools = pools_at(effects_at(effects.stand_ins).sampler)
    pool_of_place, counts, sums = pools.pool_of_place, pools.counts, pools.sums
    for pool in range(sums.size):
        sums[pool] = 0.0
    for place in range(pool_of_place.size):
        sums[pool_of_place[place]] += effects.effort[0, place] * effects.gain[0, place]

    value = 0.0
    for pool in range(sums.size):
        value += counts[pool] * math.log(sums[pool]) if counts[pool] > 0.0 else 0.0
        sums[pool] = counts[pool] / sums[pool] if sums[pool] > 0.0 else 0.0
    for place in range(pool_of_place.size):
        effects.expected[0, place] -= sums[pool_of_place[place]] * effects.effort[0, place]

    # The wrapped function adds the terms of the events' own places, and of the columns' centres for N events.
    value += call_log_likelihood(pools.log_likelihood, effects, coefficients, atoms, gradient)
    for column in range(effects.event_sums.size):
        value -= coefficients[column] * effects.event_sums[column]
        gradient[column] -= effects.event_sums[column] + effects.events * effects.centres[column]
    return value
