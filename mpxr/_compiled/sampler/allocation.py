"""Reallocate all events at once, given the atoms.

    Pr(event i joins component j)  ~  q_j exp(-t_j) k(z_i | atom_j)        q_j ~ ga(n_j, 1)      t_j ~ Exp(n_j)

The Dirichlet process gives a partition the prior weight prod Gamma(n_j), for components of n_j members. Choose one
anchor uniformly from each component, and write Gamma(n_j) / n_j as the integral of q^(n_j - 1) exp(-q) exp(-n_j t)
over q and t. Given those, the other events are independent, with the probabilities above. That is an exact Gibbs step
with no truncation, and it vectorises across events. It keeps the number of components, which the other moves change.
The background's unseen member is its anchor, so its t is 0.

An event does not draw afresh. Lay its probabilities end to end round a circle, put it at a uniform place in its own
arc, and turn it half way round: that keeps the distribution, and moves it as often as any such step can. The
components' order round the circle is drawn for each sweep, since that of their slots tells of their history.

Each GROUP of events considers only the atoms that reach it. An event whose own atom does not reach stays put, so the
shortlist costs no exactness. `state.ChainState` gives the arrays' shapes.
"""

import math

from numba import uint32
from numpy.random import Generator

from mpxr._compiled.arrays import Indices
from mpxr._compiled.families.interface import BOTTOM, BOX_SIDES, LEFT, RIGHT, TOP, block_at, call_log_density
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import (
    WIDTH,
    Lanes,
    bits,
    doubles,
    lane,
    larger,
    load,
    lowest_bit,
    same,
    singles,
    store,
    where,
)
from mpxr._compiled.sampler.state import GROUP, ChainState, prior_size
from mpxr._compiled.special import LOG2_E, exp2_singles
from mpxr._compiled.variates import OVERRELAX_FROM, fill_uniforms, gamma, index_below, log_uniform, overrelaxed_gamma

_NEGLIGIBLE = -17.0  # in nats: below the resolution of the single-precision sums
_NO_GROUP = -1


@helper
def _draw_auxiliaries(chain: ChainState, rng: Generator) -> int:
    """Draw each component's anchor, weight and place round the circle. Returns the number of components."""
    gammas, order = chain.gammas, chain.order
    occupied = 0
    for slot in range(chain.used):
        size = prior_size(chain, slot)
        if size == 0:
            continue
        has_anchor = slot >= chain.backgrounds
        if has_anchor:
            chain.anchors[slot] = chain.members[chain.starts[slot] + index_below(size, rng)]

        if size >= OVERRELAX_FROM and gammas[slot] > 0.0:
            gammas[slot] = overrelaxed_gamma(gammas[slot], float(size), rng)
        else:
            gammas[slot] = gamma(float(size), rng)
        chain.log_weights[slot] = math.log(gammas[slot]) + (log_uniform(rng) / size if has_anchor else 0.0)

        position = index_below(occupied + 1, rng)  # Fisher and Yates's shuffle, inside out
        order[occupied] = order[position]
        order[position] = slot
        occupied += 1
    return occupied


@helper
def _collect_reaches(chain: ChainState, occupied: int) -> None:
    """Lay the atoms' boxes side by side. If the kernel has none, `reach` stays infinite."""
    atoms = block_at(chain.blocks[0]).atoms
    for position in range(occupied):
        slot = chain.order[position]
        chain.last_group[slot] = _NO_GROUP
        if chain.reach_column >= 0:
            for side in range(BOX_SIDES):
                chain.reach[side, position] = atoms[slot, chain.reach_column + side]


@helper
def _shortlist(chain: ChainState, group: int, occupied: int) -> int:
    """List the slots that reach the group, and return their number."""
    reach, box = chain.reach, chain.group_boxes[group]
    shortlist, last_group = chain.shortlist, chain.last_group
    count = 0
    for first in range(0, occupied, WIDTH):
        meets_across = (load(reach, (LEFT, first)) <= box[RIGHT]) & (load(reach, (RIGHT, first)) >= box[LEFT])
        meets_upwards = (load(reach, (BOTTOM, first)) <= box[TOP]) & (load(reach, (TOP, first)) >= box[BOTTOM])
        waiting = bits(meets_across & meets_upwards)
        while waiting:
            position = first + lowest_bit(waiting)
            waiting &= waiting - 1
            if position < occupied:
                slot = chain.order[uint32(position)]
                shortlist[uint32(count)] = slot
                last_group[uint32(slot)] = group
                count += 1
    return count


@inlined
def _list_contenders(chain: ChainState, slots: Indices, first: int) -> int:
    """List the slots that could hold any of WIDTH events, with log terms relative to the largest in `cumulative`."""
    log_terms, log_weights = chain.log_terms, chain.log_weights
    contenders, relative_terms = chain.contenders, chain.cumulative
    for k in range(slots.size):
        store(log_terms, (k, 0), doubles(log_weights[uint32(slots[k])]))
    for address in chain.blocks:
        block = block_at(address)
        call_log_density(block.log_density, block, slots, block.features, first, log_terms)

    top = doubles(-1e300)
    for k in range(slots.size):
        top = larger(load(log_terms, (k, 0)), top)

    count = uint32(0)
    for k in range(slots.size):
        # Each slot is written, and overwritten by the next unless it counts. That spares a branch.
        relative = singles(load(log_terms, (k, 0)) - top)
        store(relative_terms, (count, 0), relative)
        contenders[count] = slots[k]
        count += uint32(bits(relative > _NEGLIGIBLE) != 0)
    return int(count)


@inlined
def _reallocate(chain: ChainState, slots: Indices, group: int, first: int, uniforms: Lanes) -> None:
    """Turn WIDTH events half way round their circles."""
    count = _list_contenders(chain, slots, first)
    labels, cumulative, contenders = chain.padded_labels, chain.cumulative, chain.contenders
    own = load(labels, first)

    circle = own_start = own_arc = singles(0.0)
    for k in range(count):
        arc = exp2_singles(load(cumulative, (k, 0)) * LOG2_E)
        is_own = same(own, contenders[k])
        own_start = where(is_own, circle, own_start)
        own_arc = where(is_own, arc, own_arc)
        circle += arc
        store(cumulative, (k, 0), circle)

    turned = own_start + uniforms * own_arc + 0.5 * circle
    turned = where(turned > circle, turned - circle, turned)
    target = where(own_arc > 0.0, turned, uniforms * circle)  # with no arc of its own, an event draws afresh
    chosen = own
    for k in range(count - 1, -1, -1):
        chosen = where(load(cumulative, (k, 0)) >= target, contenders[k], chosen)
    store(labels, first, where(circle > 0.0, chosen, own))

    # An event could not come back to an atom that is off its shortlist, so it must not leave one either.
    without_arc = bits(own_arc <= 0.0)
    while without_arc:
        position = lowest_bit(without_arc)
        without_arc &= without_arc - 1
        own_slot = int(lane(own, position))
        if first + position < chain.events and chain.last_group[own_slot] != group:
            labels[first + position] = own_slot


@helper
def _recount(chain: ChainState) -> None:
    """Put the anchors back, and count each slot's members."""
    labels, sizes = chain.labels, chain.sizes
    for slot in range(chain.used):
        if sizes[slot] and slot >= chain.backgrounds:
            labels[chain.anchors[slot]] = slot
        sizes[slot] = 0
    for slot in labels:
        sizes[uint32(slot)] += 1


@helper
def allocate(chain: ChainState, rng: Generator) -> None:
    """Leaves the lists of members for `regroup` to mend."""
    occupied = _draw_auxiliaries(chain, rng)
    _collect_reaches(chain, occupied)
    uniforms = chain.uniforms
    for group in range(chain.group_boxes.shape[0]):
        slots = chain.shortlist[: _shortlist(chain, group, occupied)]
        fill_uniforms(uniforms, GROUP, rng)
        start = group * GROUP
        for first in range(start, min(start + GROUP, chain.events), WIDTH):
            _reallocate(chain, slots, group, first, load(uniforms, first - start))
    _recount(chain)
