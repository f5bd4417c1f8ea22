"""The categorical kernel, with its conjugate base measure (Taddy and Kottas, section 3.2).

    Pr(y = k | q) = q_k      q ~ Dirichlet(c p)      c fixed, or c ~ ga(a, b)

p holds the K categories' prior shares, and c is the concentration. For n members, of which n_k are in category k:

    q ~ Dirichlet(c p + n_k)      predictive = (c p_k + n_k) / (c + n)
    marginal likelihood = Gamma(c) / Gamma(c + n) prod_k Gamma(c p_k + n_k) / Gamma(c p_k)

features  present, the category's number
atom      log q (K), and the counts of the members that it was last drawn for (K)
hyper     c
setup     a (0 fixes c), b, p (K)
summary   n_k (K), n
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.interface import (
    FIRST_FEATURE,
    PRESENT,
    SKETCH,
    WEIGH,
    Block,
    Conjugate,
    Family,
    add_where_present,
    call_add_log_predictive,
    call_clear,
    call_log_density,
    call_propose,
    call_tally,
    call_update,
    call_update_hyper,
)
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.lanes import gather, load
from mpxr._compiled.variates import log_dirichlet, log_uniform, normal

_CATEGORY = FIRST_FEATURE
_CONCENTRATION = 0  # hyper
_SHAPE, _RATE, _SHARES = range(3)  # setup


@implements(call_log_density)
def categorical_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    atoms = block.atoms
    present = load(features, (PRESENT, first))
    categories = load(features, (_CATEGORY, first))
    for k in range(slots.size):
        add_where_present(out, k, present, gather(atoms, (slots[k], 0), categories))


@helper
def _count_members(block: Block, slot: int, members: Indices) -> None:
    features, counts = block.features, block.atoms[slot][block.size :]
    for k in range(block.size):
        counts[k] = 0.0
    for event in members:
        counts[int(features[_CATEGORY, event])] += features[PRESENT, event]


@helper
def _draw_atom(block: Block, slot: int, rng: Generator) -> None:
    log_q, counts = block.atoms[slot][: block.size], block.atoms[slot][block.size :]
    for k in range(block.size):
        log_q[k] = block.hyper[_CONCENTRATION] * block.setup[_SHARES + k] + counts[k]
    log_dirichlet(log_q, rng)


@helper
def _log_marginal(block: Block, slot: int, concentration: float) -> float:
    counts = block.atoms[slot][block.size :]
    value = n = 0.0
    for k in range(block.size):
        if counts[k] > 0.0:
            prior = concentration * block.setup[_SHARES + k]
            value += math.lgamma(prior + counts[k]) - math.lgamma(prior)
            n += counts[k]
    return value + math.lgamma(concentration) - math.lgamma(concentration + n)


@implements(call_propose)
def categorical_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    concentration = block.hyper[_CONCENTRATION]
    _count_members(block, slot, members)
    if mode == SKETCH:
        atom = block.atoms[slot]
        for k in range(block.size):
            weight = concentration * block.setup[_SHARES + k] + atom[block.size + k]
            atom[k] = math.log(weight / (concentration + members.size))
        return 0.0
    if mode != WEIGH:
        _draw_atom(block, slot, rng)
    return _log_marginal(block, slot, concentration)


@implements(call_update)
def categorical_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    _count_members(block, slot, members)
    if block.setup[_SHAPE] == 0.0:  # otherwise the atom is drawn along with c
        _draw_atom(block, slot, rng)


@implements(call_update_hyper)
def categorical_update_hyper(block: Block, used: int, rng: Generator) -> None:
    """Move log c with every q integrated out, which mixes far better, and then draw the q afresh."""
    setup = block.setup
    if setup[_SHAPE] == 0.0 or used == 0:
        return
    current = block.hyper[_CONCENTRATION]
    step = normal(rng) * (0.1 + 2.0 / math.sqrt(used))  # each component tells a little more about c
    proposed = current * math.exp(step)
    log_ratio = setup[_SHAPE] * step - setup[_RATE] * (proposed - current)
    for slot in range(used):
        log_ratio += _log_marginal(block, slot, proposed) - _log_marginal(block, slot, current)
    if log_uniform(rng) < log_ratio:
        block.hyper[_CONCENTRATION] = proposed
    for slot in range(used):
        _draw_atom(block, slot, rng)


@implements(call_clear)
def categorical_clear(block: Block, slot: int) -> None:
    for k in range(block.size + 1):
        block.summaries[slot, k] = 0.0


@implements(call_tally)
def categorical_tally(block: Block, slot: int, event: int, sign: float) -> None:
    change = sign * block.features[PRESENT, event]
    block.summaries[slot, int(block.features[_CATEGORY, event])] += change
    block.summaries[slot, block.size] += change


@implements(call_add_log_predictive)
def categorical_add_log_predictive(block: Block, event: int, out: Floats) -> None:
    if block.features[PRESENT, event] == 0.0:
        return
    category = int(block.features[_CATEGORY, event])
    concentration, counts = block.hyper[_CONCENTRATION], block.summaries
    for slot in range(out.size):
        prior = concentration * block.setup[_SHARES + category]
        out[slot] += math.log((prior + counts[slot, category]) / (concentration + counts[slot, block.size]))


FAMILY = Family(categorical_log_density, categorical_propose, categorical_update, categorical_update_hyper)
CONJUGATE = Conjugate(categorical_clear, categorical_tally, categorical_add_log_predictive)
