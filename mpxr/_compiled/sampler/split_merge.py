"""Split one component in two, or merge two, in one Metropolis step.

Two neighbouring events seed the move. A split deals the other members out in random order, in batches that double in
size, each under atoms sketched from the events dealt so far (after Dahl's sequential allocation, but vectorised, and
for kernels that need not be conjugate). A merge replays the same dealing to find the chance of the split it undoes.
"""

import math
from typing import Any

from mpxr._compiled.families.interface import DRAW, SKETCH, WEIGH
from mpxr._compiled.jit import helper
from mpxr._compiled.lanes import WIDTH, larger, load, positions, smaller, store, total, where
from mpxr._compiled.sampler.state import copy_atom, members_of, neighbour, propose, regroup, scattered_log_density
from mpxr._compiled.special import exp, log
from mpxr._compiled.variates import index_below, log_uniform, uniform


@helper
def _deal(chain: Any, count: int, first_slot: int, floor: float, rng: Any) -> tuple[float, int]:
    """Deal `pool[2:count]` to the sides that pool[0] and pool[1] seed: to the front and the back of `sides`.

    With `first_slot` >= 0 the events follow their labels, and the dealing stops once its log probability is below
    `floor`. Returns that log probability and the size of the first side.
    """
    pool, sides, slots, scratch = chain.pool, chain.sides, chain.shortlist[:2], chain.log_terms
    slots[0], slots[1] = chain.used + 1, chain.used + 2
    sides[0], sides[count - 1] = pool[0], pool[1]
    front, back, log_probability = 1, 1, 0.0
    while front + back < count and log_probability > floor:
        dealt = front + back
        stop = min(2 * dealt, count)
        propose(chain, slots[0], sides[:front], SKETCH, rng)
        propose(chain, slots[1], sides[count - back : count], SKETCH, rng)
        prior_odds = math.log(back / front)
        for position in range(dealt, stop):
            other = position + index_below(count - position, rng)
            pool[position], pool[other] = pool[other], pool[position]
        for first in range(dealt, stop, WIDTH):
            batch = min(WIDTH, stop - first)
            scattered_log_density(chain, slots, pool, first, batch)
            odds = smaller(larger(load(scratch, (1, 0)) - load(scratch, (0, 0)) + prior_odds, -25.0), 25.0)
            chance = 1.0 / (1.0 + exp(odds))
            store(scratch, (0, 0), chance)
            for position in range(batch):
                event = pool[first + position]
                in_front = chain.labels[event] == first_slot if first_slot >= 0 else uniform(rng) < scratch[0, position]
                sides[front if in_front else count - 1 - back] = event
                front, back = front + in_front, back + 1 - in_front
                scratch[1, position] = in_front
            chance = where(load(scratch, (1, 0)) > 0.0, chance, 1.0 - chance)
            log_probability += total(where(positions() < batch, log(chance), 0.0))
    chain.split_merge_work += front + back
    return log_probability, front


@helper
def _pool_members(chain: Any, slot: int, count: int) -> int:
    pool = chain.pool
    for event in members_of(chain, slot):
        if event != pool[0] and event != pool[1]:
            pool[count] = event
            count += 1
    return count


@helper
def _install(chain: Any, source: int, slot: int, events: Any) -> None:
    copy_atom(chain, source, slot)
    chain.gammas[slot] = 0.0
    members, labels, start = chain.members, chain.labels, chain.listed
    chain.starts[slot], chain.sizes[slot], chain.listed = start, events.size, start + events.size
    for position in range(events.size):
        members[start + position], labels[events[position]] = events[position], slot


@helper
def _log_split_prior(chain: Any, front: int, back: int) -> float:
    return math.log(chain.alpha) + math.lgamma(front) + math.lgamma(back) - math.lgamma(front + back)


@helper
def split_or_merge(chain: Any, rng: Any) -> None:
    pool, spare = chain.pool, chain.used
    pool[0] = index_below(chain.events, rng)
    pool[1] = neighbour(chain, int(pool[0]), rng)
    slot, other = int(chain.labels[pool[0]]), int(chain.labels[pool[1]])
    count, threshold = _pool_members(chain, slot, 2), log_uniform(rng)
    if slot == other:
        log_dealing, front = _deal(chain, count, -1, -math.inf, rng)
        first, second = chain.sides[:front], chain.sides[front:count]
        gain = propose(chain, spare + 1, first, DRAW, rng) + propose(chain, spare + 2, second, DRAW, rng)
        gain += _log_split_prior(chain, front, count - front) - propose(chain, slot, pool[:count], WEIGH, rng)
        if threshold < gain - log_dealing:
            _install(chain, spare + 1, slot, first)
            _install(chain, spare + 2, spare, second)
            chain.used = spare + 1
    else:
        count = _pool_members(chain, other, count)
        first, second = members_of(chain, slot), members_of(chain, other)
        gain = propose(chain, spare, pool[:count], DRAW, rng) - _log_split_prior(chain, first.size, second.size)
        gain -= propose(chain, slot, first, WEIGH, rng) + propose(chain, other, second, WEIGH, rng)
        # The dealing's log probability is at most 0, so most merges fail without it.
        if threshold < gain and threshold < gain + _deal(chain, count, slot, threshold - gain, rng)[0]:
            _install(chain, spare, slot, pool[:count])
            chain.sizes[other] = 0
    chain.split_merge_work += count // 2
    if chain.listed + chain.events > chain.members.size:
        regroup(chain)
