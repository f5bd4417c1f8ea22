"""One sweep of the chain."""

import math
from typing import Any

from numpy.random import Generator

from mpxr._compiled.families.interface import DRAW, block_at, call_update, call_update_hyper
from mpxr._compiled.jit import entry, helper
from mpxr._compiled.sampler.allocation import allocate
from mpxr._compiled.sampler.singletons import birth_and_death
from mpxr._compiled.sampler.split_merge import split_or_merge
from mpxr._compiled.sampler.state import SPARE_SLOTS, Chain, members_of, propose, regroup
from mpxr._compiled.variates import gamma, uniform


@helper
def _update_alpha(chain: Any, rng: Any) -> None:
    """Escobar and West's auxiliary-variable draw."""
    part = gamma(chain.alpha + 1.0, rng)
    rate = chain.alpha_rate - math.log(part / (part + gamma(float(chain.events), rng)))
    shape = chain.alpha_shape + chain.used - 1.0
    if uniform(rng) * (shape + chain.events * rate) < shape:
        shape += 1.0
    chain.alpha = max(gamma(shape, rng) / rate, 1e-100)


@entry
def prepare(chain: Chain, draw_atoms: int, rng: Generator) -> None:
    """Make the chain whole after Python has set its labels and hyperparameters; atoms are drawn or kept."""
    regroup(chain)
    for address in chain.blocks:
        block = block_at(address)
        call_update_hyper(block.update_hyper, block, 0, rng)
    for slot in range(chain.used if draw_atoms else 0):
        members = members_of(chain, slot)
        for _ in range(100):
            if propose(chain, slot, members, DRAW, rng) > -math.inf:
                break


@helper
def _record(chain: Any) -> None:
    draw, column = chain.kept_draws[chain.draws_kept], 2
    draw[0], draw[1] = chain.used, chain.alpha
    kept_atoms, first_row, atom_column = chain.kept_atoms, chain.atoms_kept, 1
    for slot in range(chain.used):
        kept_atoms[first_row + slot, 0] = chain.sizes[slot]
    for address in chain.blocks:
        hyper, atoms = block_at(address).hyper, block_at(address).atoms
        for k in range(hyper.size):
            draw[column + k] = hyper[k]
        for slot in range(chain.used):
            for k in range(atoms.shape[1]):
                kept_atoms[first_row + slot, atom_column + k] = atoms[slot, k]
        column, atom_column = column + hyper.size, atom_column + atoms.shape[1]
    chain.draws_kept, chain.atoms_kept = chain.draws_kept + 1, first_row + chain.used


@helper
def has_room(chain: Any, thin: int) -> bool:
    most = chain.used + chain.split_merge_moves + chain.singleton_moves + SPARE_SLOTS
    return most <= chain.sizes.size and (thin == 0 or chain.atoms_kept + most <= chain.kept_atoms.shape[0])


@helper
def finish_sweep(chain: Any, thin: int, rng: Any) -> None:
    """Update everything but the partition, and record the state if it is due."""
    for address in chain.blocks:
        block = block_at(address)
        for slot in range(chain.used):
            call_update(block.update, block, slot, members_of(chain, slot), rng)
        call_update_hyper(block.update_hyper, block, chain.used, rng)
    if chain.alpha_shape > 0.0:
        _update_alpha(chain, rng)
    if thin:
        chain.since_kept = (chain.since_kept + 1) % thin
        if chain.since_kept == 0:
            _record(chain)


@entry
def run_sweeps(chain: Chain, count: int, thin: int, rng: Generator) -> int:
    """Sweep, recording every `thin`-th state unless it is 0. Returns the sweeps done: fewer if room runs out."""
    for done in range(count):
        if not has_room(chain, thin):
            return done
        if chain.events > 1:
            for _ in range(chain.split_merge_moves):
                split_or_merge(chain, rng)
            allocate(chain, rng)
            birth_and_death(chain, rng)
            regroup(chain)
        finish_sweep(chain, thin, rng)
    return count
