"""Reallocate all events at once, given the atoms.

The Dirichlet process gives a partition the prior weight prod Gamma(n_j). Choose one anchor uniformly from each
component, and write Gamma(n_j) / n_j as the integral of q^(n_j - 1) exp(-q) exp(-n_j t) over q and t. Given
q_j ~ ga(n_j, 1) and t_j ~ Exp(n_j), the other events are independent, and join j with probability proportional to
q_j exp(-t_j) k(z | atom_j). That is an exact Gibbs step with no truncation, and it vectorises across events. It keeps
the number of components, which the other moves change.

Each group of events considers only the atoms that reach it. An event whose own atom does not reach stays put, so the
shortlist costs no exactness.
"""

import math
from typing import Any

from numba import int32, uint32

from mpxr._compiled.families.interface import block_at, call_log_density
from mpxr._compiled.jit import helper
from mpxr._compiled.lanes import WIDTH, bits, doubles, larger, load, lowest_bit, singles, store, where
from mpxr._compiled.sampler.state import GROUP
from mpxr._compiled.special import LOG2_E, exp2_singles
from mpxr._compiled.variates import OVERRELAX_FROM, gamma, index_below, log_uniform, overrelaxed_gamma, uniform

_NEGLIGIBLE = -17.0  # in nats: below the resolution of the single-precision sums
_SINGLE_STEPS = 2.0**26


@helper
def _shortlist(chain: Any, group: int) -> int:
    """List the slots that reach the group, and stamp each with the group's number in `chain.moved`."""
    reach, box, shortlist, stamps = chain.reach, chain.group_boxes[group], chain.shortlist, chain.moved
    count = 0
    for first in range(0, chain.used, WIDTH):
        across = (load(reach, (0, first)) <= box[1]) & (load(reach, (1, first)) >= box[0])
        waiting = bits(across & (load(reach, (2, first)) <= box[3]) & (load(reach, (3, first)) >= box[2]))
        while waiting:
            slot = first + lowest_bit(waiting)
            waiting &= waiting - 1
            if slot < chain.used and chain.sizes[slot]:
                shortlist[count], stamps[slot] = slot, group
                count += 1
    return count


@helper
def _choose(chain: Any, slots: Any, first: int, rng: Any) -> Any:
    """Draw a slot for each of WIDTH events; -1 where no atom can hold the event."""
    log_terms, log_weights, cumulative, uniforms = chain.log_terms, chain.log_weights, chain.cumulative, chain.uniforms
    for k in range(slots.size):
        store(log_terms, (k, 0), doubles(log_weights[slots[k]]))
    for address in chain.blocks:
        block = block_at(address)
        call_log_density(block.log_density, (block, slots, block.features, first, log_terms))
    top = doubles(-1e300)
    for k in range(slots.size):
        top = larger(load(log_terms, (k, 0)), top)
    running, kept, survivors = singles(0.0), 0, chain.pool
    for k in range(slots.size):
        relative = singles(load(log_terms, (k, 0)) - top)
        if bits(relative > _NEGLIGIBLE):
            running += exp2_singles(relative * LOG2_E)
            store(cumulative, (kept, 0), running)
            survivors[kept] = slots[k]
            kept += 1
    for position in range(0, WIDTH, 2):  # one double has the bits for two singles
        pair = uniform(rng) * _SINGLE_STEPS
        uniforms[position], uniforms[position + 1] = (int(pair) + 1) / _SINGLE_STEPS, 1.0 - (pair - int(pair))
    target, chosen = load(uniforms, 0) * running, singles(-1.0)
    for k in range(kept - 1, -1, -1):
        chosen = where(load(cumulative, (k, 0)) >= target, survivors[k], chosen)
    return where(running > 0.0, chosen, -1.0)


@helper
def allocate(chain: Any, rng: Any) -> None:
    labels, sizes, stamps, anchors, uniforms = chain.labels, chain.sizes, chain.moved, chain.anchors, chain.uniforms
    atoms, gammas = block_at(chain.blocks[0]).atoms, chain.gammas
    for slot in range(chain.used):
        stamps[slot] = -1
        size = sizes[slot]
        if size:
            anchors[slot] = chain.members[chain.starts[slot] + index_below(size, rng)]
            if size >= OVERRELAX_FROM and gammas[slot] > 0.0:
                gammas[slot] = overrelaxed_gamma(gammas[slot], float(size), rng)
            else:
                gammas[slot] = gamma(float(size), rng)
            chain.log_weights[slot] = math.log(gammas[slot]) + log_uniform(rng) / size
        if chain.reach_column >= 0:
            for side in range(4):
                chain.reach[side, slot] = atoms[slot, chain.reach_column + side]
    for group in range(chain.group_boxes.shape[0]):
        slots = chain.shortlist[: _shortlist(chain, group)]
        for first in range(group * GROUP, min((group + 1) * GROUP, chain.events), WIDTH):
            store(uniforms, 0, _choose(chain, slots, first, rng))
            for position in range(min(WIDTH, chain.events - first)):
                event = uint32(first + position)
                own, chosen = uint32(labels[event]), int32(uniforms[position])
                free = (stamps[own] == group) & (anchors[own] != event) & (chosen >= 0)
                labels[event] = chosen if free else int32(own)
    for slot in range(chain.used):
        sizes[slot] = 0
    for slot in labels:
        sizes[uint32(slot)] += 1
