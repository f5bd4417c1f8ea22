"""The state of one chain, and the bookkeeping that its moves share.

Events carry the slot of their component in `labels`. Moves append new components and leave emptied slots behind;
`regroup` closes the gaps. The slots from `used` on are free for a move to try things in. Inner loops index
with unsigned integers, which spares Numba its test for negative ones.
"""

import math
from typing import Any

from numba import uint32

from mpxr._compiled.arrays import Floats, Indices, Integers, IntegerTable, Singles, SingleTable, Table
from mpxr._compiled.families.interface import block_at, call_log_density, call_propose, pick_features
from mpxr._compiled.jit import helper, view
from mpxr._compiled.lanes import doubles, store
from mpxr._compiled.structs import Struct
from mpxr._compiled.variates import uniform

GROUP = 64  # events that share a shortlist of components
SPARE_SLOTS = 4


class Chain(Struct):
    blocks: Integers  # the address of each factor of the kernel
    conjugates: IntegerTable  # and of its three functions for the collapsed scan
    events: int
    labels: Indices  # with room after them to fill the last vector
    used: int
    sizes: Indices
    gammas: Floats  # each slot's unnormalised weight, ga(size, 1); 0 where it is yet to be drawn
    starts: Indices  # where each slot's members begin in `members`
    members: Indices  # three times the events: splits and merges append their new lists
    listed: int  # how much of `members` is taken
    alpha: float
    alpha_shape: float  # 0 fixes alpha
    alpha_rate: float
    # Set in warm-up and then held: a count that followed the state would bias the chain.
    singleton_moves: int
    split_merge_moves: int
    split_merge_work: int  # events that splits and merges have visited
    # Where the first block's atoms hold the box they reach, as (x0, x1, y0, y1); -1 if they have none.
    reach_column: int
    group_boxes: Table
    # The kept states: a row (components, alpha, each block's hyper) for each draw, and (size, atom) for each component.
    kept_draws: Table
    kept_atoms: Table
    draws_kept: int
    atoms_kept: int
    since_kept: int
    # Scratch.
    order: Indices
    reach: Table
    log_weights: Floats
    shortlist: Indices
    moved: Indices
    anchors: Indices
    log_terms: Table
    cumulative: SingleTable
    uniforms: Singles
    pool: Indices
    sides: Indices


@view
def members_of(chain: Any, slot: int) -> Any:
    start = chain.starts[slot]
    return chain.members[start : start + chain.sizes[slot]]


@helper
def copy_atom(chain: Any, source: int, target: int) -> None:
    for address in chain.blocks:
        atoms = block_at(address).atoms
        for column in range(atoms.shape[1]):
            atoms[target, column] = atoms[source, column]


@helper
def propose(chain: Any, slot: int, members: Any, mode: int, rng: Any) -> float:
    log_weight = 0.0
    for address in chain.blocks:
        block = block_at(address)
        log_weight += call_propose(block.propose, block, slot, members, mode, rng)
    return log_weight


@helper
def scattered_log_density(chain: Any, slots: Any, events: Any, first: int, count: int) -> None:
    """Fill `chain.log_terms[k]` under atom `slots[k]`, for up to WIDTH events that need not be neighbours."""
    for k in range(slots.size):
        store(chain.log_terms, (k, 0), doubles(0.0))
    for address in chain.blocks:
        block = block_at(address)
        pick_features(block, events, first, count)
        call_log_density(block.log_density, block, slots, block.picked, 0, chain.log_terms)


@helper
def neighbour(chain: Any, event: int, rng: Any) -> int:
    """Another event, at a log-uniform distance along the events' spatial order. The choice ignores the state."""
    offset = min(int(math.exp(uniform(rng) * math.log(chain.events))), chain.events - 1)
    return (event + (offset if uniform(rng) < 0.5 else chain.events - offset)) % chain.events


@helper
def regroup(chain: Any) -> None:
    """Close the gaps between slots and list each one's members, from `labels` and `sizes`."""
    labels, sizes, starts, members, moved = chain.labels, chain.sizes, chain.starts, chain.members, chain.moved
    kept, listed = 0, 0
    for slot in range(chain.used):
        size = sizes[slot]
        if size:
            if kept != slot:
                copy_atom(chain, slot, kept)
                chain.gammas[kept] = chain.gammas[slot]
            listed += size
            moved[slot], sizes[kept], starts[kept] = kept, size, listed
            kept += 1
    for event in range(chain.events - 1, -1, -1):
        slot = labels[uint32(event)] = moved[uint32(labels[uint32(event)])]
        position = starts[uint32(slot)] = starts[uint32(slot)] - 1
        members[uint32(position)] = event
    chain.used, chain.listed = kept, listed
