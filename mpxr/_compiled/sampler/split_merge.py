"""Split one component in two, or merge two, in one Metropolis step.

Two neighbouring events seed the move: a split if they share a component, and a merge if not. A split's Metropolis
ratio, and the inverse of a merge's, is

    alpha Gamma(n_1) Gamma(n_2) / Gamma(n_1 + n_2)  *  w_1 w_2 / w  /  q

n_1 and n_2 are the sizes of the two sides, w_1, w_2 and w the weights that `propose` gives their atoms and the merged
one, and q the probability of allocating the members to the sides in that way.

A split allocates the members in random order, in batches that double in size, each under atoms sketched from the
events allocated so far. This follows Dahl's (2003) sequential allocation, but it vectorises, and the kernels need not
be conjugate. A merge replays the allocation to find q for the split that it undoes.

chain.pool     the two seeds, and then the other members
chain.sides    the same events: the first seed's side from the front, and the second's from the back
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Indices
from mpxr._compiled.families.interface import DRAW, SKETCH, WEIGH
from mpxr._compiled.jit import helper
from mpxr._compiled.lanes import WIDTH, larger, load, positions, smaller, store, total, where
from mpxr._compiled.sampler.state import (
    ChainState,
    copy_atom,
    members_of,
    neighbour,
    propose,
    regroup,
    scattered_log_density,
)
from mpxr._compiled.special import exp, log
from mpxr._compiled.variates import index_below, log_uniform, uniform

_SEEDS = 2
_AT_RANDOM = -1  # in place of a slot to replay
_MOST_LOG_ODDS = 25.0  # so that either side is always possible
_FRONT, _BACK = range(2)  # rows of `chain.log_terms`: each event's log density under the two sides
_CHANCE, _WENT_TO_FRONT = range(2)  # the same rows, once those have been used


@helper
def _allocate_sequentially(
    chain: ChainState, count: int, replayed: int, give_up_at: float, rng: Generator
) -> tuple[float, int]:
    """Share the first `count` events of the pool between the sides. Returns log q and the size of the front.

    The events go _AT_RANDOM, or to the front if they are in the slot `replayed`. It stops if log q falls to
    `give_up_at`.
    """
    pool, sides, scratch = chain.pool, chain.sides, chain.log_terms
    sketches = chain.shortlist[:2]
    sketches[_FRONT] = chain.used + 1
    sketches[_BACK] = chain.used + 2
    sides[0] = pool[0]
    sides[count - 1] = pool[1]
    front = back = 1
    log_q = 0.0
    while front + back < count and log_q > give_up_at:
        propose(chain, sketches[_FRONT], sides[:front], SKETCH, rng)
        propose(chain, sketches[_BACK], sides[count - back : count], SKETCH, rng)
        prior_log_odds = math.log(back / front)

        # Draw the batch from the events that are left.
        start = front + back
        stop = min(2 * start, count)
        for position in range(start, stop):
            other = position + index_below(count - position, rng)
            pool[position], pool[other] = pool[other], pool[position]

        for first in range(start, stop, WIDTH):
            filled = min(WIDTH, stop - first)
            scattered_log_density(chain, sketches, pool, first, filled)
            log_odds = load(scratch, (_BACK, 0)) - load(scratch, (_FRONT, 0)) + prior_log_odds
            log_odds = smaller(larger(log_odds, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)
            chance_of_front = 1.0 / (1.0 + exp(log_odds))
            store(scratch, (_CHANCE, 0), chance_of_front)
            for position in range(filled):
                event = pool[first + position]
                if replayed == _AT_RANDOM:
                    to_front = uniform(rng) < scratch[_CHANCE, position]
                else:
                    to_front = chain.labels[event] == replayed
                sides[front if to_front else count - 1 - back] = event
                front += to_front
                back += 1 - to_front
                scratch[_WENT_TO_FRONT, position] = to_front
            chance = where(load(scratch, (_WENT_TO_FRONT, 0)) > 0.0, chance_of_front, 1.0 - chance_of_front)
            log_q += total(where(positions() < filled, log(chance), 0.0))
    chain.split_merge_work += front + back
    return log_q, front


@helper
def _add_to_pool(chain: ChainState, slot: int, count: int) -> int:
    """Append the slot's members, but for the seeds, to a pool of `count` events. Returns the new count."""
    pool = chain.pool
    for event in members_of(chain, slot):
        if event != pool[0] and event != pool[1]:
            pool[count] = event
            count += 1
    return count


@helper
def _install(chain: ChainState, source: int, slot: int, events: Indices) -> None:
    """Make `slot` a component of these events, with the atom that was tried in `source`."""
    copy_atom(chain, source, slot)
    start = chain.listed
    chain.gammas[slot] = 0.0
    chain.starts[slot] = start
    chain.sizes[slot] = events.size
    chain.listed += events.size
    members, labels = chain.members, chain.labels
    for position in range(events.size):
        members[start + position] = events[position]
        labels[events[position]] = slot


@helper
def _log_split_prior(chain: ChainState, front: int, back: int) -> float:
    return math.log(chain.alpha) + math.lgamma(front) + math.lgamma(back) - math.lgamma(front + back)


@helper
def _try_split(chain: ChainState, slot: int, count: int, rng: Generator) -> None:
    threshold = log_uniform(rng)
    log_q, front = _allocate_sequentially(chain, count, _AT_RANDOM, -math.inf, rng)
    first, second = chain.sides[:front], chain.sides[front:count]
    first_trial, second_trial = chain.used + 1, chain.used + 2
    log_ratio = propose(chain, first_trial, first, DRAW, rng) + propose(chain, second_trial, second, DRAW, rng)
    log_ratio += _log_split_prior(chain, front, count - front) - propose(chain, slot, chain.pool[:count], WEIGH, rng)
    if threshold < log_ratio - log_q:
        _install(chain, first_trial, slot, first)
        _install(chain, second_trial, chain.used, second)
        chain.used += 1


@helper
def _try_merge(chain: ChainState, slot: int, other: int, count: int, rng: Generator) -> None:
    threshold = log_uniform(rng)
    first, second = members_of(chain, slot), members_of(chain, other)
    trial = chain.used
    log_ratio = propose(chain, trial, chain.pool[:count], DRAW, rng) - _log_split_prior(chain, first.size, second.size)
    log_ratio -= propose(chain, slot, first, WEIGH, rng) + propose(chain, other, second, WEIGH, rng)
    if not threshold < log_ratio:  # log q is at most 0, so most merges fail without it
        return
    log_q, _ = _allocate_sequentially(chain, count, slot, threshold - log_ratio, rng)
    if threshold < log_ratio + log_q:
        _install(chain, trial, slot, chain.pool[:count])
        chain.sizes[other] = 0


@helper
def split_or_merge(chain: ChainState, rng: Generator) -> None:
    seed = index_below(chain.events, rng)
    other_seed = neighbour(chain, seed, rng)
    chain.pool[0] = seed
    chain.pool[1] = other_seed
    slot, other = chain.labels[seed], chain.labels[other_seed]
    if min(slot, other) < chain.backgrounds:
        return
    count = _add_to_pool(chain, slot, _SEEDS)
    if slot == other:
        _try_split(chain, slot, count, rng)
    else:
        count = _add_to_pool(chain, other, count)
        _try_merge(chain, slot, other, count, rng)
    chain.split_merge_work += count // 2
    if chain.listed + chain.events > chain.members.size:  # the next move's lists might not fit
        regroup(chain)
