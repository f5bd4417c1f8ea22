"""Lift a small clump of events out of the background as a component, or return one to it, in one Metropolis step.

Splits and merges leave the background alone, since they would visit all its events. And a tight clump that must grow
from one event seldom does. So this move takes a short run of neighbours in the events' order, and a seed among them.
If the seed is in the background, each of the run's other background events joins it by chance. If the seed's component
lies wholly within the run, it is returned. A lift's Metropolis ratio, and the inverse of a return's, is

    alpha Gamma(m) Gamma(n) / Gamma(m + n)  *  w / prod k(z | background's atom)  /  q

m is the clump's size, n the background's without it, w the weight that `propose` gives the clump's atom, and q the
chance of choosing just those events.
"""

import math

from numpy.random import Generator

from mpxr._compiled.families.interface import DRAW, WEIGH
from mpxr._compiled.jit import helper
from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.sampler.state import BACKGROUND, ChainState, prior_size, propose, scattered_log_density
from mpxr._compiled.variates import index_below, log_uniform, uniform

_JOINS = 0.8  # each event's chance


@helper
def _log_lift_ratio(chain: ChainState, slot: int, size: int, passed: int, mode: int, rng: Generator) -> float:
    """For the first `size` events of `chain.sides` in `slot`, with so many of the run `passed` over."""
    clump, hosts = chain.sides[:size], chain.shortlist[:1]
    left = prior_size(chain, BACKGROUND) - (size if mode == DRAW else 0)
    log_ratio = math.log(chain.alpha) + math.lgamma(size) + math.lgamma(left) - math.lgamma(size + left)
    log_ratio += propose(chain, slot, clump, mode, rng)
    hosts[0] = BACKGROUND
    scattered_log_density(chain, hosts, clump, 0, size)
    for position in range(size):
        log_ratio -= chain.log_terms[0, position]
    return log_ratio - (size - 1) * math.log(_JOINS) - passed * math.log(1.0 - _JOINS)


@helper
def lift_or_return(chain: ChainState, rng: Generator) -> None:
    """Leaves the lists of members for `regroup` to mend."""
    labels, sizes, clump = chain.labels, chain.sizes, chain.sides
    length = min(int(2.0 * (WIDTH / 2) ** uniform(rng)), chain.events)
    start = index_below(chain.events - length + 1, rng)
    seed = start + index_below(length, rng)
    home = labels[seed]
    lifts = home == BACKGROUND

    size = passed = 0
    for event in range(start, start + length):
        if labels[event] == home and (not lifts or event == seed or uniform(rng) < _JOINS):
            clump[size] = event
            size += 1
        elif labels[event] == BACKGROUND:
            passed += 1
    if not lifts and size < sizes[home]:
        return

    slot = chain.used if lifts else home
    log_ratio = _log_lift_ratio(chain, slot, size, passed, DRAW if lifts else WEIGH, rng)
    if not log_uniform(rng) < (log_ratio if lifts else -log_ratio):
        return
    for position in range(size):
        labels[clump[position]] = slot if lifts else BACKGROUND
    sizes[slot] = size if lifts else 0
    sizes[BACKGROUND] += -size if lifts else size
    chain.gammas[slot] = chain.gammas[BACKGROUND] = 0.0
    chain.used += lifts
