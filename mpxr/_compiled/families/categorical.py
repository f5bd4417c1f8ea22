"""The categorical kernel, with its conjugate base measure.

    Pr(y = k | q) = q_k      q ~ Dirichlet(c p)      c fixed, or c ~ ga(a, b)

features  present, the category's number
atom      log q, and the counts of the members that it was last drawn for
hyper     c
setup     a (0 fixes c), b, p
"""

import math
from typing import Any

from numpy.random import Generator

from mpxr._compiled.arrays import Indices, Table
from mpxr._compiled.families.interface import (
    PRESENT,
    SKETCH,
    WEIGH,
    Block,
    Family,
    add_where_present,
    call_log_density,
    call_propose,
    call_update,
    call_update_hyper,
)
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.lanes import gather, load
from mpxr._compiled.variates import log_dirichlet, log_uniform, normal

SHAPE, RATE, SHARES = range(3)


@implements(call_log_density)
def categorical_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    atoms, present, codes = block.atoms, load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        add_where_present(out, k, present, gather(atoms, (slots[k], 0), codes))


@helper
def _tally(block: Any, slot: int, members: Any) -> None:
    features, counts = block.features, block.atoms[slot][block.size :]
    for k in range(block.size):
        counts[k] = 0.0
    for event in members:
        counts[int(features[1, event])] += features[PRESENT, event]


@helper
def _draw(block: Any, slot: int, rng: Any) -> None:
    size, atom = block.size, block.atoms[slot]
    for k in range(size):
        atom[k] = block.hyper[0] * block.setup[SHARES + k] + atom[size + k]
    log_dirichlet(atom[:size], rng)


@helper
def _log_marginal(block: Any, slot: int, concentration: float) -> float:
    size, atom = block.size, block.atoms[slot]
    value, seen = 0.0, 0.0
    for k in range(size):
        if atom[size + k] > 0.0:
            prior = concentration * block.setup[SHARES + k]
            value += math.lgamma(prior + atom[size + k]) - math.lgamma(prior)
            seen += atom[size + k]
    return value + math.lgamma(concentration) - math.lgamma(concentration + seen)


@implements(call_propose)
def categorical_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    _tally(block, slot, members)
    if mode == SKETCH:
        size, atom, concentration = block.size, block.atoms[slot], block.hyper[0]
        for k in range(size):
            atom[k] = math.log(
                (concentration * block.setup[SHARES + k] + atom[size + k]) / (concentration + members.size)
            )
        return 0.0
    if mode != WEIGH:
        _draw(block, slot, rng)
    return _log_marginal(block, slot, block.hyper[0])


@implements(call_update)
def categorical_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    _tally(block, slot, members)
    if block.setup[SHAPE] == 0.0:  # otherwise the atom is drawn along with c
        _draw(block, slot, rng)


@implements(call_update_hyper)
def categorical_update_hyper(block: Block, used: int, rng: Generator) -> None:
    """Move c with every q integrated out, which mixes far better, and then draw the q afresh."""
    setup, current = block.setup, block.hyper[0]
    if setup[SHAPE] == 0.0 or used == 0:
        return
    step = normal(rng) * (0.1 + 2.0 / math.sqrt(used))
    proposed = current * math.exp(step)
    gain = setup[SHAPE] * step - setup[RATE] * (proposed - current)
    for slot in range(used):
        gain += _log_marginal(block, slot, proposed) - _log_marginal(block, slot, current)
    if log_uniform(rng) < gain:
        block.hyper[0] = proposed
    for slot in range(used):
        _draw(block, slot, rng)


FAMILY = Family(categorical_log_density, categorical_propose, categorical_update, categorical_update_hyper)
