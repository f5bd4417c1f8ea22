"""The state of a generic family, and its posterior density.

Besides `log_density`, such a family implements `call_complete` and `call_guess`.

atom    values, what `complete` derives, a theta for each value (see `bases`), and the columns named below
hyper   a row for each parameter, as `bases` has it
"""

from typing import Any

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.bases import log_base, value_of
from mpxr._compiled.families.interface import PRESENT, Block, call_log_density
from mpxr._compiled.jit import caller, helper
from mpxr._compiled.lanes import WIDTH, doubles, load, positions, store, total, where
from mpxr._compiled.structs import Struct, pointer_to

# Counted from an atom's end: where its members lie in `gathered`, their number, and a theta to go back to.
START, COUNT, SAVED = -3, -2, -1
OWN_COLUMNS = 3


@caller
def call_complete(address: int, block: Block, atom: Floats) -> None:
    """The atom starts with its parameters' values. Fill in whatever `log_density` needs after them."""


@caller
def call_guess(address: int, block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    """Rough estimates of the parameters, from each feature's mean and variance among some events. Any will do."""


class Generic(Struct):
    complete: int
    guess: int
    is_linear: int  # the log density is linear in the features, so their means stand for all the members
    bases: Table
    hyper: Table  # the block's, by parameter
    free: Indices  # the parameters that are not fixed
    theta_column: int
    gathered: Table  # (feature, event): members that have a value, side by side
    filled: int
    fit: float  # their log likelihood
    # Scratch.
    summary: Table  # the features' means and variances
    slot: Indices
    sums: Table
    vectors: Table
    factor: Floats


generic_at = pointer_to(Generic)


@helper
def gather(block: Any, slot: int, members: Any, start: int) -> int:
    """Copy the members' features into `gathered`, summarise them, and return how many have a value."""
    own, features, atom = generic_at(block.extra), block.features, block.atoms[slot]
    gathered, summary, count = own.gathered, own.summary, 0
    for row in range(1, features.shape[0]):
        origin, along, squares, count = features[row, members[0]], 0.0, 0.0, 0
        for event in members:
            if features[PRESENT, event] > 0.0:
                value = gathered[row, start + count] = features[row, event]
                along, squares, count = along + (value - origin), squares + (value - origin) ** 2, count + 1
        along /= max(count, 1)
        summary[0, row], summary[1, row] = origin + along, squares / max(count, 1) - along * along
        if own.is_linear:
            gathered[row, start] = summary[0, row]
    atom[START], atom[COUNT] = start, count
    return count


@helper
def settle(block: Any, atom: Any) -> None:
    """Make the atom agree with its thetas."""
    own = generic_at(block.extra)
    for a in range(block.size):
        atom[a] = value_of(own.bases[a], atom[own.theta_column + a])
    call_complete(own.complete, block, atom)


@helper
def log_likelihood(block: Any, slot: int) -> float:
    """Of the members last gathered for this slot. It settles the atom first."""
    own, atom = generic_at(block.extra), block.atoms[slot]
    settle(block, atom)
    start, count, sums = int(atom[START]), int(atom[COUNT]), own.sums
    stop, value = start + (min(count, 1) if own.is_linear else count), doubles(0.0)
    own.slot[0] = slot
    for first in range(start, stop, WIDTH):
        store(sums, (0, 0), doubles(0.0))
        call_log_density(block.log_density, block, own.slot, own.gathered, first, sums)
        value += where(positions() < stop - first, load(sums, (0, 0)), 0.0)
    return total(value) * (count if own.is_linear else 1)


@helper
def log_prior(block: Any, slot: int) -> float:
    own, value = generic_at(block.extra), 0.0
    for a in own.free:
        value += log_base(own.bases[a], own.hyper[a], block.atoms[slot, own.theta_column + a])
    return value


@helper
def log_posterior(block: Any, slot: int) -> float:
    return log_likelihood(block, slot) + log_prior(block, slot)
