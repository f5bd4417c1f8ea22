"""Reallocate all events at once, given the atoms.

The Dirichlet process gives a partition the prior weight prod Gamma(n_j). Choose one anchor uniformly from each
component, and write Gamma(n_j) / n_j as the integral of q^(n_j - 1) exp(-q) exp(-n_j t) over q and t. Given
q_j ~ ga(n_j, 1) and t_j ~ Exp(n_j), the other events are independent, and join j with probability proportional to
q_j exp(-t_j) k(z | atom_j). That is an exact Gibbs step with no truncation, and it vectorises across events. It keeps
the number of components, which the other moves change.

An event does not draw afresh. Lay its probabilities end to end round a circle, put it at a uniform place in its own
arc, and turn it half way round: that keeps the distribution, and moves it as often as any such step can. The
components' order round the circle is drawn for each sweep, since that of their slots tells of their history.

Each group of events considers only the atoms that reach it. An event whose own atom does not reach stays put, so the
shortlist costs no exactness.
"""

import math
from typing import Any

from numba import uint32

from mpxr._compiled.families.interface import block_at, call_log_density
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDTH, bits, doubles, lane, larger, load, lowest_bit, same, singles, store, where
from mpxr._compiled.sampler.state import GROUP
from mpxr._compiled.special import LOG2_E, exp2_singles
from mpxr._compiled.variates import OVERRELAX_FROM, fill_uniforms, gamma, index_below, log_uniform, overrelaxed_gamma

_NEGLIGIBLE = -17.0  # in nats: below the resolution of the single-precision sums


@helper
def _shortlist(chain: Any, group: int, occupied: int) -> int:
    """List the slots that reach the group, and stamp each with the group's number in `chain.moved`."""
    reach, box, shortlist, stamps = chain.reach, chain.group_boxes[group], chain.shortlist, chain.moved
    count = 0
    for first in range(0, occupied, WIDTH):
        across = (load(reach, (0, first)) <= box[1]) & (load(reach, (1, first)) >= box[0])
        waiting = bits(across & (load(reach, (2, first)) <= box[3]) & (load(reach, (3, first)) >= box[2]))
        while waiting:
            position = first + lowest_bit(waiting)
            waiting &= waiting - 1
            if position < occupied:
                slot = shortlist[uint32(count)] = chain.order[uint32(position)]
                stamps[uint32(slot)], count = group, count + 1
    return count


@inlined
def _contenders(chain: Any, slots: Any, first: int) -> int:
    """List in `pool` the slots that could hold any of WIDTH events, and in `cumulative` their relative log terms."""
    log_terms, log_weights, relatives, listed = chain.log_terms, chain.log_weights, chain.cumulative, chain.pool
    for k in range(slots.size):
        store(log_terms, (k, 0), doubles(log_weights[uint32(slots[k])]))
    for address in chain.blocks:
        block = block_at(address)
        call_log_density(block.log_density, block, slots, block.features, first, log_terms)
    top, count = doubles(-1e300), uint32(0)
    for k in range(slots.size):
        top = larger(load(log_terms, (k, 0)), top)
    for k in range(slots.size):
        relative = singles(load(log_terms, (k, 0)) - top)
        store(relatives, (count, 0), relative)
        listed[count] = slots[k]
        count += uint32(bits(relative > _NEGLIGIBLE) != 0)
    return int(count)


@inlined
def _reallocate(chain: Any, slots: Any, group: int, first: int, uniforms: Any) -> None:
    """For WIDTH events."""
    count, labels, cumulative, listed = _contenders(chain, slots, first), chain.labels, chain.cumulative, chain.pool
    own, whole, start, arc = load(labels, first), singles(0.0), singles(0.0), singles(0.0)
    for k in range(count):
        term, is_own = exp2_singles(load(cumulative, (k, 0)) * LOG2_E), same(own, listed[k])
        start, arc, whole = where(is_own, whole, start), where(is_own, term, arc), whole + term
        store(cumulative, (k, 0), whole)
    turned = start + uniforms * arc + 0.5 * whole
    target, chosen = where(arc > 0.0, where(turned > whole, turned - whole, turned), uniforms * whole), own
    for k in range(count - 1, -1, -1):
        chosen = where(load(cumulative, (k, 0)) >= target, listed[k], chosen)
    store(labels, first, where(whole > 0.0, chosen, own))
    strays = bits(arc <= 0.0)
    while strays:
        position = lowest_bit(strays)
        strays &= strays - 1
        if first + position < chain.events and chain.moved[lane(own, position)] != group:
            labels[first + position] = lane(own, position)


@helper
def allocate(chain: Any, rng: Any) -> None:
    labels, sizes, stamps, anchors, uniforms = chain.labels, chain.sizes, chain.moved, chain.anchors, chain.uniforms
    atoms, gammas = block_at(chain.blocks[0]).atoms, chain.gammas
    order, occupied = chain.order, 0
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
            position = index_below(occupied + 1, rng)
            order[occupied] = order[position]
            order[position], occupied = slot, occupied + 1
    for position in range(occupied if chain.reach_column >= 0 else 0):
        for side in range(4):
            chain.reach[side, position] = atoms[order[position], chain.reach_column + side]
    for group in range(chain.group_boxes.shape[0]):
        slots, start = chain.shortlist[: _shortlist(chain, group, occupied)], group * GROUP
        fill_uniforms(uniforms, GROUP, rng)
        for first in range(start, min(start + GROUP, chain.events), WIDTH):
            _reallocate(chain, slots, group, first, load(uniforms, first - start))
    for slot in range(chain.used):
        if sizes[slot]:
            labels[anchors[slot]], sizes[slot] = slot, 0
    for slot in labels:
        sizes[uint32(slot)] += 1
