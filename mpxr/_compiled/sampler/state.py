"""The state of one chain, and the bookkeeping that its moves share.

With G integrated out, a Dirichlet process mixture is a partition of the N events and an atom for each of its m
components (Taddy and Kottas, appendix A.2). For components of n_j members, the chain's target is

    p(partition, atoms, alpha)  ~  p(alpha) alpha^m Gamma(alpha) / Gamma(alpha + N)
                                   prod_j [Gamma(n_j) g0(atom_j) prod_{i in j} k(z_i | atom_j)]

where alpha is the concentration, g0 the base measure's density and k the kernel (see `families.interface`).

A model may also have a background: one more component, which is always there even if it holds no event. It takes the
first piece of the process's stick, a Beta(1, alpha) share. So it counts as a component that has one unseen member, and
the target is as above with N and its n_j raised by one. It keeps its slot, and only `clumps` splits or merges it.

Events carry the slot of their component in `labels`. Moves append new components and leave emptied slots behind;
`regroup` closes the gaps. The slots from `used` on are free for a move to try things in. Inner loops index
with unsigned integers, which spares Numba its test for negative ones.
"""

import math

from numba import uint32
from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Integers, IntegerTable, Singles, SingleTable, Table
from mpxr._compiled.families.interface import block_at, call_log_density, call_propose, pick_features
from mpxr._compiled.jit import helper, inlined, pasted
from mpxr._compiled.lanes import doubles, store
from mpxr._compiled.structs import Struct
from mpxr._compiled.variates import uniform

GROUP = 64  # events that share a shortlist of components
SPARE_SLOTS = 4
BACKGROUND = 0  # its slot, if there is one


class ChainState(Struct):
    blocks: Integers  # the address of each factor of the kernel
    conjugates: IntegerTable  # (factor, function): the addresses for the collapsed scan

    # The partition. Events are in an order in which neighbours in the list are near each other in space.
    events: int  # N
    labels: Indices  # (event)
    padded_labels: Indices  # the same memory, on to the end of the last vector
    backgrounds: int  # 1 or 0
    used: int  # slots, whether or not they have been emptied
    sizes: Indices  # (slot): n_j
    gammas: Floats  # (slot): its unnormalised weight, ga(size, 1); 0 where that is yet to be drawn
    starts: Indices  # (slot): where its members begin in `members`
    members: Indices  # three times the events: splits and merges append their new lists
    listed: int  # how much of `members` is taken

    alpha: float
    alpha_shape: float  # of its gamma prior; 0 fixes alpha
    alpha_rate: float

    # Attempts in a sweep. They are set in warm-up and then held: a count that followed the state would bias the chain.
    singleton_moves: int
    split_merge_moves: int
    clump_moves: int  # 0 with no background
    split_merge_work: int  # events that splits and merges have visited

    # For skipping the components that are far from an event.
    reach_column: int  # where the first block's atoms hold the box they reach; -1 if they have none
    group_boxes: Table  # (group, side): round each GROUP of events

    # The trace.
    kept_draws: Table  # a row (components, alpha, each block's hyper) for each draw
    kept_atoms: Table  # a row (size, each block's atom) for each component of each draw
    draws_kept: int
    atoms_kept: int
    since_kept: int  # sweeps

    # Scratch, with room for every slot.
    anchors: Indices  # (slot): the member that stays in it
    log_weights: Floats  # (slot)
    order: Indices  # the occupied slots, shuffled
    reach: Table  # (side, position in `order`)
    shortlist: Indices  # slots whose densities are wanted
    last_group: Indices  # (slot): the last group that shortlisted it
    log_terms: Table  # (position in `shortlist`, WIDTH)
    contenders: Indices  # the shortlisted slots that are not negligible
    cumulative: SingleTable  # (position in `contenders`, WIDTH)
    new_slots: Indices  # (slot): its number once the gaps are closed
    uniforms: Singles  # (GROUP)
    # Scratch, with room for every event.
    pool: Indices
    sides: Indices


@pasted
def members_of(chain: ChainState, slot: int) -> Indices:
    start = chain.starts[slot]
    return chain.members[start : start + chain.sizes[slot]]


@inlined
def prior_size(chain: ChainState, slot: int) -> int:
    """n_j, with the background's unseen member."""
    return chain.sizes[slot] + (slot < chain.backgrounds)


@helper
def copy_atom(chain: ChainState, source: int, target: int) -> None:
    for address in chain.blocks:
        atoms = block_at(address).atoms
        for column in range(atoms.shape[1]):
            atoms[target, column] = atoms[source, column]


@helper
def propose(chain: ChainState, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    """`call_propose` for every factor of the kernel."""
    log_weight = 0.0
    for address in chain.blocks:
        block = block_at(address)
        log_weight += call_propose(block.propose, block, slot, members, mode, rng)
    return log_weight


@helper
def scattered_log_density(chain: ChainState, slots: Indices, events: Indices, first: int, count: int) -> None:
    """Fill `chain.log_terms[k]` under atom `slots[k]`, for up to WIDTH events that need not be neighbours."""
    for k in range(slots.size):
        store(chain.log_terms, (k, 0), doubles(0.0))
    for address in chain.blocks:
        block = block_at(address)
        pick_features(block, events, first, count)
        call_log_density(block.log_density, block, slots, block.picked, 0, chain.log_terms)


@helper
def neighbour(chain: ChainState, event: int, rng: Generator) -> int:
    """Another event, at a log-uniform distance along the events' spatial order. The choice ignores the state."""
    distance = min(int(math.exp(uniform(rng) * math.log(chain.events))), chain.events - 1)
    forwards = distance if uniform(rng) < 0.5 else chain.events - distance
    return (event + forwards) % chain.events


@helper
def regroup(chain: ChainState) -> None:
    """Close the gaps between slots and list each one's members, from `labels` and `sizes`."""
    sizes, starts, new_slots = chain.sizes, chain.starts, chain.new_slots
    kept = listed = 0
    for slot in range(chain.used):
        size = sizes[slot]
        if prior_size(chain, slot) == 0:
            continue
        if kept != slot:
            copy_atom(chain, slot, kept)
            chain.gammas[kept] = chain.gammas[slot]
        new_slots[slot] = kept
        sizes[kept] = size
        listed += size
        starts[kept] = listed
        kept += 1
    chain.used = kept
    chain.listed = listed

    # So far `starts` holds the lists' ends. Filling each list backwards brings it down to the start.
    labels, members = chain.labels, chain.members
    for event in range(chain.events - 1, -1, -1):
        new_slot = new_slots[uint32(labels[uint32(event)])]
        labels[uint32(event)] = new_slot
        position = starts[uint32(new_slot)] - 1
        starts[uint32(new_slot)] = position
        members[uint32(position)] = event
