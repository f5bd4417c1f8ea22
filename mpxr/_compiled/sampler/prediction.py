"""The density that a chain's state predicts for events that it does not hold: the Polya urn's

    p(z) = (sum_j n_j k(z | atom_j) + alpha * integral of k(z | atom) g0(atom)) / (N + alpha)

in the symbols of `state`. The weight of an atom that is proposed for z alone is an unbiased estimate of the integral.
The events are those columns of the blocks' features that follow the chain's own.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.interface import DRAW
from mpxr._compiled.jit import entry
from mpxr._compiled.lanes import WIDTH, doubles, larger, load, store
from mpxr._compiled.sampler.state import ChainState, prior_size, propose, scattered_log_density
from mpxr._compiled.special import exp, log


@entry
def predict(chain: ChainState, count: int, out: Floats, rng: Generator) -> None:
    """Write log p(z) for the next `count` events. `out` is padded to whole vectors."""
    slots, events = chain.shortlist[: chain.used], chain.anchors[:WIDTH]
    for slot in range(chain.used):
        slots[slot] = slot
    for first in range(0, count, WIDTH):
        filled = min(WIDTH, count - first)
        for position in range(filled):
            events[position] = chain.events + first + position
            out[first + position] = propose(chain, chain.used, events[position : position + 1], DRAW, rng)
        scattered_log_density(chain, slots, events, 0, filled)

        if_new = larger(load(out, first), -1e300)
        top = if_new
        for slot in slots:
            top = larger(load(chain.log_terms, (slot, 0)), top)
        density = doubles(chain.alpha) * exp(if_new - top)
        for slot in slots:
            density += float(prior_size(chain, slot)) * exp(load(chain.log_terms, (slot, 0)) - top)
        store(out, first, top + log(density) - math.log(chain.events + chain.backgrounds + chain.alpha))
