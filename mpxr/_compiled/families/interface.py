"""What a kernel family supplies to the sampler.

A `Family` is four compiled functions, each of which `@implements` the call below of the same name. The sampler calls
them through their addresses, so it is compiled once for all models, and a family only when a model uses it.

An atom is one component's parameters: a row of `Block.atoms`. The row's number is the component's slot, and the events
allocated to it are its members. g0 is the density of the base measure, from which atoms are drawn.
"""

from typing import NamedTuple

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.jit import Entry, caller, inlined
from mpxr._compiled.lanes import Lanes, load, store, where
from mpxr._compiled.structs import Struct, pointer_to

DRAW, WEIGH, SKETCH = range(3)  # the modes of `propose`
# Rows of `features`. The first is 1 where the event has a value for this kernel, and 0 where it is missing.
PRESENT, FIRST_FEATURE = range(2)
# A box in the first two features. A family may give each atom the box that it reaches: see `sampler.allocation`.
LEFT, RIGHT, BOTTOM, TOP, BOX_SIDES = range(5)


class Block(Struct):
    """One factor of the product kernel, in one chain."""

    features: Table  # (feature, event), padded to whole vectors
    picked: Table  # (feature, WIDTH): room to gather scattered events
    atoms: Table  # (slot, parameter)
    summaries: Table  # (slot, ...), for the collapsed scan
    hyper: Floats  # what the chain learns
    setup: Floats  # constants
    work: Floats  # scratch
    size: int  # the family's own: a dimension, or a number of categories
    extra: int  # the address of a struct of the family's own
    # The addresses of the family's functions.
    log_density: int
    propose: int
    update: int
    update_hyper: int


block_at = pointer_to(Block)


class Family(NamedTuple):
    log_density: Entry
    propose: Entry
    update: Entry
    update_hyper: Entry


@caller
def call_log_density(address: int, block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    """For the WIDTH events from column `first` of `features`, add the log density under atom `slots[k]` to `out[k]`.

    Terms that are the same for every atom may be left out, here and in `propose` alike.
    """


@caller
def call_propose(address: int, block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    """DRAW the atom in `slot` from some q(atom | members), and return log[g0(atom) likelihood(members) / q].

    For a conjugate family q is the posterior and the weight is the marginal likelihood. WEIGH keeps the atom that is
    there. SKETCH asks only for an atom whose density suits the members: it guides a split, and is never kept.
    """


@caller
def call_update(address: int, block: Block, slot: int, members: Indices, rng: Generator) -> None:
    """Any move that keeps the atom's conditional posterior. A background may have no members."""


@caller
def call_update_hyper(address: int, block: Block, used: int, rng: Generator) -> None:
    """The same for the hyperparameters, given the atoms in slots 0 to `used` - 1.

    With `used` = 0 it only refreshes what the family derives from them. Otherwise it comes straight after `update` on
    each of those slots in turn.
    """


class Conjugate(NamedTuple):
    """What a conjugate family adds for the collapsed scan. It summarises each slot's members in `Block.summaries`."""

    clear: Entry
    tally: Entry
    add_log_predictive: Entry


@caller
def call_clear(address: int, block: Block, slot: int) -> None:
    """Make the slot's summary that of no events."""


@caller
def call_tally(address: int, block: Block, slot: int, event: int, sign: float) -> None:
    """Add an event to the summary, or take it away."""


@caller
def call_add_log_predictive(address: int, block: Block, event: int, out: Floats) -> None:
    """Add the event's log predictive density under each of the first `out.size` slots."""


@inlined
def add_where_present(out: Table, row: int, present: Lanes, log_density: Lanes) -> None:
    store(out, (row, 0), load(out, (row, 0)) + where(present > 0.0, log_density, 0.0))


@inlined
def pick_features(block: Block, events: Indices, first: int, count: int) -> None:
    """Gather `count` of the events, from position `first`, into `block.picked`."""
    features, picked = block.features, block.picked
    for row in range(features.shape[0]):
        for position in range(count):
            picked[row, position] = features[row, events[first + position]]
