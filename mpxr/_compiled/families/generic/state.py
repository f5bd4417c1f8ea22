"""The state of a generic family, and the posterior density of one of its atoms.

    log p(theta | members) = sum_i log k(z_i | atom) + sum_a log g_a(theta_a) + constant

k is the family's density, theta_a is parameter a on an unconstrained scale, and g_a its base measure (see `bases`).
Besides `call_log_density`, such a family implements `call_complete` and `call_guess`.

atom    the parameters' values, what `complete` derives, the thetas, and the columns named below
hyper   a row for each parameter, as `bases` has it
"""

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.bases import log_base, value_of
from mpxr._compiled.families.interface import FIRST_FEATURE, PRESENT, Block, call_log_density
from mpxr._compiled.jit import caller, helper
from mpxr._compiled.lanes import WIDTH, doubles, load, positions, store, total, where
from mpxr._compiled.structs import Struct, pointer_to

# Counted from an atom's end: where its members lie in `gathered`, their number, and a theta to go back to.
OWN_COLUMNS = 3
START, COUNT, SAVED = range(-OWN_COLUMNS, 0)
MEANS, VARIANCES = range(2)  # rows of `moments`


@caller
def call_complete(address: int, block: Block, atom: Floats) -> None:
    """The atom starts with its parameters' values. Fill in whatever `log_density` needs after them."""


@caller
def call_guess(address: int, block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    """Rough estimates of the parameters, from each feature's mean and variance among some events. Any will do."""


class Generic(Struct):
    complete: int  # the addresses of the family's functions
    guess: int
    is_linear: int  # the log density is linear in the features, so their means stand for all the members
    bases: Table  # (parameter, column)
    hyper: Table  # the block's, as (parameter, column)
    free: Indices  # the parameters that are not fixed
    theta_column: int  # of the first theta in an atom

    gathered: Table  # (feature, event): members that have a value, side by side
    filled: int  # how many events that holds, once every atom has been updated
    log_likelihood: float  # theirs

    # Scratch.
    moments: Table  # (MEANS or VARIANCES, feature), of the members last gathered
    slot: Indices  # (1)
    log_terms: Table  # (1, WIDTH)
    kept: Floats  # (parameter): the thetas that an atom had before a search
    guessed: Floats  # (parameter)
    # Scratch for `laplace`, by position among the free parameters.
    mode: Floats
    unit: Floats
    step: Floats
    curvature: Floats
    factor: Floats  # (free x free)


generic_at = pointer_to(Generic)


@helper
def gather_members(block: Block, slot: int, members: Indices, start: int) -> int:
    """Copy the members' features into `gathered` from `start` on, and take their moments. Returns their number.

    Members with no value are left out.
    """
    generic, features = generic_at(block.extra), block.features
    gathered, moments = generic.gathered, generic.moments
    count = 0
    for row in range(FIRST_FEATURE, features.shape[0]):
        origin = features[row, members[0] if members.size else 0]  # sums about this lose no digits
        offsets = squares = 0.0
        count = 0
        for event in members:
            if features[PRESENT, event] > 0.0:
                value = features[row, event]
                gathered[row, start + count] = value
                offsets += value - origin
                squares += (value - origin) ** 2
                count += 1
        mean_offset = offsets / max(count, 1)
        moments[MEANS, row] = origin + mean_offset
        moments[VARIANCES, row] = squares / max(count, 1) - mean_offset * mean_offset
        if generic.is_linear:
            gathered[row, start] = moments[MEANS, row]
    block.atoms[slot, START] = start
    block.atoms[slot, COUNT] = count
    return count


@helper
def apply_thetas(block: Block, atom: Floats) -> None:
    """Make the rest of the atom agree with its thetas."""
    generic = generic_at(block.extra)
    for a in range(block.size):
        atom[a] = value_of(generic.bases[a], atom[generic.theta_column + a])
    call_complete(generic.complete, block, atom)


@helper
def log_likelihood(block: Block, slot: int) -> float:
    """Of the members last gathered for this slot. It applies the atom's thetas first."""
    generic, atom = generic_at(block.extra), block.atoms[slot]
    apply_thetas(block, atom)
    start, count = int(atom[START]), int(atom[COUNT])
    stop = start + (min(count, 1) if generic.is_linear else count)
    log_terms = generic.log_terms
    generic.slot[0] = slot
    value = doubles(0.0)
    for first in range(start, stop, WIDTH):
        store(log_terms, (0, 0), doubles(0.0))
        call_log_density(block.log_density, block, generic.slot, generic.gathered, first, log_terms)
        value += where(positions() < stop - first, load(log_terms, (0, 0)), 0.0)
    return total(value) * (count if generic.is_linear else 1)


@helper
def log_prior(block: Block, slot: int) -> float:
    generic = generic_at(block.extra)
    value = 0.0
    for a in generic.free:
        value += log_base(generic.bases[a], generic.hyper[a], block.atoms[slot, generic.theta_column + a])
    return value


@helper
def log_posterior(block: Block, slot: int) -> float:
    return log_likelihood(block, slot) + log_prior(block, slot)
