"""The birth and death of components that hold one event.

A birth takes an event out of the component it shares with a neighbour, and gives it an atom of its own. A death
sends a lone event to its neighbour's component. As in Neal's algorithm 7, but at a cost that does not grow with the
number of events or components: deaths choose among the singletons, so the attempts are not wasted.
"""

import math
from typing import Any

from mpxr._compiled.families.interface import DRAW, WEIGH
from mpxr._compiled.jit import helper
from mpxr._compiled.sampler.state import neighbour, propose, scattered_log_density
from mpxr._compiled.variates import index_below, log_uniform, uniform


@helper
def _log_birth_odds(chain: Any, event: int, slot: int, host: int, others: int, lone: int, mode: int, rng: Any) -> float:
    """For the event alone in `slot`, as one of `lone` singletons, against joining `others` events in `host`."""
    one, hosts = chain.sides[:1], chain.shortlist[:1]
    one[0], hosts[0] = event, host
    log_weight = propose(chain, slot, one, mode, rng)
    scattered_log_density(chain, hosts, one, 0, 1)
    return math.log(chain.alpha * chain.events / (others * lone)) + log_weight - chain.log_terms[0, 0]


@helper
def birth_and_death(chain: Any, rng: Any) -> None:
    """Follows `allocate`, whose anchors name the singletons. Leaves the lists of members for `regroup` to mend."""
    labels, sizes, gammas, singletons = chain.labels, chain.sizes, chain.gammas, chain.pool
    lone = 0
    for slot in range(chain.used):
        if sizes[slot] == 1:
            singletons[lone] = chain.anchors[slot]
            lone += 1
    for _ in range(chain.singleton_moves):
        if uniform(rng) < 0.5:
            event = index_below(chain.events, rng)
            partner = neighbour(chain, event, rng)
            host, slot = labels[event], chain.used
            if labels[partner] != host:
                continue
            after = lone + (2 if sizes[host] == 2 else 1)
            if log_uniform(rng) < _log_birth_odds(chain, event, slot, host, sizes[host] - 1, after, DRAW, rng):
                labels[event], sizes[slot], chain.used = slot, 1, slot + 1
                sizes[host] -= 1
                # The host keeps a Beta(size, 1) share of its gamma, which is again a gamma variate.
                gammas[host], gammas[slot] = gammas[host] * math.exp(log_uniform(rng) / sizes[host]), 0.0
                singletons[lone], singletons[lone + 1] = event, partner
                lone = after
        elif lone:
            position = index_below(lone, rng)
            event = singletons[position]
            partner = neighbour(chain, event, rng)
            host, slot = labels[partner], labels[event]
            if log_uniform(rng) < -_log_birth_odds(chain, event, slot, host, sizes[host], lone, WEIGH, rng):
                labels[event], sizes[slot] = host, 0
                sizes[host] += 1
                if gammas[host] > 0.0:
                    gammas[host] -= log_uniform(rng)
                lone -= 1
                singletons[position] = singletons[lone]
                if sizes[host] == 2:
                    lone -= 1
                    for k in range(lone):
                        if singletons[k] == partner:
                            singletons[k] = singletons[lone]
