"""The windowed family in space, with the field as the density of the background (see `sampler.state`).

The background's atom is a flat one, to whose log density each event's LOG_FIELD is added. Every other atom is left to
the plain family, which is called through its addresses, and so is not compiled again.

features  those of the plain family, and LOG_FIELD
hyper     that of the plain family, the field's settings, and its coefficients
size      the address of a `WithField`
"""

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.field.lattice import LOG_FIELD, allocate_to_nodes, field_at, set_log_densities
from mpxr._compiled.families.field.moves import SWEEPS_WAITED, move_field, start_field
from mpxr._compiled.families.interface import (
    Block,
    Family,
    call_log_density,
    call_propose,
    call_update,
    call_update_hyper,
)
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.lanes import load, store
from mpxr._compiled.sampler.state import BACKGROUND
from mpxr._compiled.structs import Struct, pointer_to

_FIRST_UPDATES = 40  # before any sweep, or the other components would take the events from a field not yet fitted


class WithField(Struct):
    field: int  # its address
    flat_atom: Floats
    log_area: float
    # The addresses of the plain family's functions.
    log_density: int
    propose: int
    update: int
    update_hyper: int


with_field_at = pointer_to(WithField)


@helper
def _set_background(block: Block, atom: Floats) -> None:
    for column in range(atom.size):
        block.atoms[BACKGROUND, column] = atom[column]


@helper
def _update_field(block: Block, members: Indices, rng: Generator) -> None:
    own = with_field_at(block.size)
    field = field_at(own.field)
    allocate_to_nodes(field, block.features, members, rng)
    move_field(field, float(members.size), rng)
    set_log_densities(field, block.features, own.log_area)


@implements(call_log_density)
def field_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    call_log_density(with_field_at(block.size).log_density, block, slots, features, first, out)
    for k in range(slots.size):
        if slots[k] == BACKGROUND:
            store(out, (k, 0), load(out, (k, 0)) + load(features, (LOG_FIELD, first)))
            return


@implements(call_propose)
def field_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    own = with_field_at(block.size)
    if slot != BACKGROUND:
        return call_propose(own.propose, block, slot, members, mode, rng)
    # No move proposes the background, so the chain is starting.
    _set_background(block, own.flat_atom)
    field = field_at(own.field)
    start_field(field, float(members.size), rng)
    set_log_densities(field, block.features, own.log_area)
    for _ in range(_FIRST_UPDATES):
        _update_field(block, members, rng)
    return 0.0


@implements(call_update)
def field_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    own = with_field_at(block.size)
    if slot != BACKGROUND:
        call_update(own.update, block, slot, members, rng)
        return
    field = field_at(own.field)
    field.settings[SWEEPS_WAITED] += 1.0
    if field.settings[SWEEPS_WAITED] >= field.period:
        field.settings[SWEEPS_WAITED] = 0.0
        _update_field(block, members, rng)


@implements(call_update_hyper)
def field_update_hyper(block: Block, used: int, rng: Generator) -> None:
    own = with_field_at(block.size)
    if used == 0:
        set_log_densities(field_at(own.field), block.features, own.log_area)
        return
    # The background's atom is no draw from the base measure, so the last atom stands in its slot for a moment.
    _set_background(block, block.atoms[used - 1])
    call_update_hyper(own.update_hyper, block, used - 1, rng)
    _set_background(block, own.flat_atom)


FIELD_FAMILY = Family(field_log_density, field_propose, field_update, field_update_hyper)
