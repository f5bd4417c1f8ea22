"""What a kernel family supplies to the sampler.

A family is a few compiled functions with the signatures below. The sampler calls them through their addresses, so it
is compiled once for all models, and a family is compiled only when a model uses it.

log_density(block, slots, features, first, out)
    For the WIDTH events whose features start at column `first`, add the log density under atom `slots[k]` to
    `out[k]`. Terms that are the same for every atom may be left out, here and in `propose` alike.
propose(block, slot, members, mode, rng) -> log weight
    Draw the atom in `slot` from some q(atom | members), and return log[g0(atom) likelihood(members) / q]. For a
    conjugate family q is the posterior and the weight is the marginal likelihood. WEIGH keeps the atom that is
    there. SKETCH asks only for an atom whose density suits the members: it guides a split, and is never kept.
update(block, slot, members, rng)
    Any move that keeps the atom's conditional posterior.
update_hyper(block, used, rng)
    The same for the hyperparameters, given the atoms in slots 0 to `used` - 1. With `used` = 0 it only refreshes
    what the family derives from them. Otherwise it comes straight after `update` on each of those slots in turn.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpxr._compiled.jit import Entry, inlined
from mpxr._compiled.lanes import load, store, where
from mpxr._compiled.structs import Float, Floats, Indices, Int, StructType, Table, Void, pointer_to

DRAW, WEIGH, SKETCH = 0, 1, 2
PRESENT = 0  # the row of `features` that is 1 where the event has a value for this kernel, and 0 where it is missing

Rng = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

# One factor of the product kernel, in one chain.
Block = StructType(
    "Block",
    features=Table,  # (feature, event), padded to whole vectors
    picked=Table,  # (feature, WIDTH): room to gather scattered events
    atoms=Table,  # (slot, parameter)
    summaries=Table,  # (slot, ...), for the collapsed scan
    hyper=Floats,  # what the chain learns
    setup=Floats,  # constants
    work=Floats,  # scratch
    size=Int,  # the family's own: a dimension, or a number of categories
    extra=Int,  # the address of a struct of the family's own
    log_density=Int,
    propose=Int,
    update=Int,
    update_hyper=Int,
)
block_at = pointer_to(Block)

LOG_DENSITY = Void(Block, Indices, Table, Int, Table)
PROPOSE = Float(Block, Int, Indices, Int, Rng)
UPDATE = Void(Block, Int, Indices, Rng)
UPDATE_HYPER = Void(Block, Int, Rng)


class Family(NamedTuple):
    log_density: Entry
    propose: Entry
    update: Entry
    update_hyper: Entry


def caller(signature: Any) -> Any:
    """A compiled function call(address, arguments) for entries of this signature."""

    @intrinsic
    def call(_typing: Any, address: Any, arguments: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, args[1]), arguments, signature.args, strict=True)
            values = [context.cast(builder, *each) for each in given]
            kind = ir.FunctionType(context.get_value_type(signature.return_type), [value.type for value in values])
            return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

        return signature.return_type(address, arguments), lower

    return call


call_log_density, call_propose = caller(LOG_DENSITY), caller(PROPOSE)
call_update, call_update_hyper = caller(UPDATE), caller(UPDATE_HYPER)


@inlined
def add_where_present(out: Any, row: int, present: Any, log_density: Any) -> None:
    store(out, (row, 0), load(out, (row, 0)) + where(present > 0.0, log_density, 0.0))


@inlined
def pick_features(block: Any, events: Any, first: int, count: int) -> None:
    """Gather `count` of the events, from position `first`, into `block.picked`."""
    features, picked = block.features, block.picked
    for row in range(features.shape[0]):
        for position in range(count):
            picked[row, position] = features[row, events[first + position]]
