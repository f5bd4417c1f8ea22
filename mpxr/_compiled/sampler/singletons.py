"""The birth and death of components that hold one event.

A birth takes an event out of the component that it shares with a neighbour, its host, and gives it an atom of its own.
A death sends a lone event to its neighbour's component. A birth's Metropolis ratio, and the inverse of a death's, is

    alpha N w / (n s k(z | host's atom))

N is the number of events, w the weight that `propose` gives the event's own atom, n the host's size without the event,
and s the number of singletons with it. This is as in Neal's (2000) algorithm 7, but at a cost that does not grow with
the number of events or components: deaths choose among the singletons, so the attempts are not wasted.

The first `lone` places of `chain.pool` list the events that are alone.
"""

import math

from numpy.random import Generator

from mpxr._compiled.families.interface import DRAW, WEIGH
from mpxr._compiled.jit import helper
from mpxr._compiled.sampler.state import ChainState, neighbour, prior_size, propose, scattered_log_density
from mpxr._compiled.variates import index_below, log_uniform, uniform


@helper
def _log_birth_ratio(
    chain: ChainState, event: int, slot: int, host: int, others: int, lone: int, mode: int, rng: Generator
) -> float:
    """For the event alone in `slot`, as one of `lone` singletons, against joining `others` events in `host`."""
    events, hosts = chain.sides[:1], chain.shortlist[:1]
    events[0] = event
    hosts[0] = host
    log_weight = propose(chain, slot, events, mode, rng)
    scattered_log_density(chain, hosts, events, 0, 1)
    under_host = chain.log_terms[0, 0]
    return math.log(chain.alpha * chain.events / (others * lone)) + log_weight - under_host


@helper
def _try_birth(chain: ChainState, lone: int, rng: Generator) -> int:
    """Returns the number of singletons afterwards."""
    labels, sizes, singletons = chain.labels, chain.sizes, chain.pool
    event = index_below(chain.events, rng)
    partner = neighbour(chain, event, rng)
    host = labels[event]
    if labels[partner] != host:
        return lone

    slot = chain.used
    others = prior_size(chain, host) - 1
    lone_after = lone + (2 if others == 1 else 1)  # the partner may be left alone too
    if not log_uniform(rng) < _log_birth_ratio(chain, event, slot, host, others, lone_after, DRAW, rng):
        return lone

    labels[event] = slot
    sizes[slot] = 1
    sizes[host] -= 1
    chain.used += 1
    # The host keeps a Beta(size, 1) share of its gamma, which is again a gamma variate.
    chain.gammas[host] *= math.exp(log_uniform(rng) / others)
    chain.gammas[slot] = 0.0
    singletons[lone] = event
    singletons[lone + 1] = partner
    return lone_after


@helper
def _try_death(chain: ChainState, lone: int, rng: Generator) -> int:
    """Returns the number of singletons afterwards."""
    labels, sizes, singletons = chain.labels, chain.sizes, chain.pool
    position = index_below(lone, rng)
    event = singletons[position]
    partner = neighbour(chain, event, rng)
    slot, host = labels[event], labels[partner]
    others = prior_size(chain, host)
    if not log_uniform(rng) < -_log_birth_ratio(chain, event, slot, host, others, lone, WEIGH, rng):
        return lone

    labels[event] = host
    sizes[slot] = 0
    sizes[host] += 1
    if chain.gammas[host] > 0.0:
        chain.gammas[host] -= log_uniform(rng)  # adds an exponential variate, for the new member
    lone -= 1
    singletons[position] = singletons[lone]
    if others == 1:  # the partner was alone too
        lone -= 1
        for k in range(lone):
            if singletons[k] == partner:
                singletons[k] = singletons[lone]
    return lone


@helper
def birth_and_death(chain: ChainState, rng: Generator) -> None:
    """Follows `allocate`, whose anchors name the singletons. Leaves the lists of members for `regroup` to mend."""
    lone = 0
    for slot in range(chain.backgrounds, chain.used):
        if chain.sizes[slot] == 1:
            chain.pool[lone] = chain.anchors[slot]
            lone += 1
    for _ in range(chain.singleton_moves):
        if uniform(rng) < 0.5:
            lone = _try_birth(chain, lone, rng)
        elif lone:
            lone = _try_death(chain, lone, rng)
