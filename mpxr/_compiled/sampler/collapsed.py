"""The paper's collapsed Gibbs scan (A.2), for models whose kernels are all conjugate.

Each event in turn leaves its component, and joins component j with probability proportional to n_j times its posterior
predictive density, or a new one in proportion to alpha times the prior predictive. A conjugate family implements
the three calls below.
"""

import math
from typing import Any, NamedTuple

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.interface import Block, block_at
from mpxr._compiled.jit import Entry, caller, entry, helper
from mpxr._compiled.sampler.state import Chain, regroup
from mpxr._compiled.sampler.sweep import finish_sweep, has_room
from mpxr._compiled.variates import uniform


@caller
def call_clear(address: int, block: Block, slot: int) -> None:
    """Make the slot's summary that of no events."""


@caller
def call_tally(address: int, block: Block, slot: int, event: int, sign: float) -> None:
    """Add an event to the summary, or take it away."""


@caller
def call_predict(address: int, block: Block, event: int, out: Floats) -> None:
    """Add the event's log predictive density under each of the first `out.size` slots."""


class Conjugate(NamedTuple):
    clear: Entry
    tally: Entry
    add_log_predictive: Entry


@helper
def _open(chain: Any, slot: int) -> None:
    chain.sizes[slot] = 0
    for k in range(chain.blocks.size):
        call_clear(chain.conjugates[k, 0], block_at(chain.blocks[k]), slot)


@helper
def _move(chain: Any, event: int, sign: int) -> None:
    slot = chain.labels[event]
    chain.sizes[slot] += sign
    for k in range(chain.blocks.size):
        call_tally(chain.conjugates[k, 1], block_at(chain.blocks[k]), slot, event, sign)


@helper
def _choose(chain: Any, event: int, rng: Any) -> int:
    """Slot `used` is always empty, and any slot emptied earlier stands in for it."""
    sizes, terms, fresh = chain.sizes, chain.log_weights[: chain.used + 1], chain.used
    for slot in range(chain.used, -1, -1):
        terms[slot], fresh = 0.0, slot if sizes[slot] == 0 else fresh
    for k in range(chain.blocks.size):
        call_predict(chain.conjugates[k, 2], block_at(chain.blocks[k]), event, terms)
    top, running = -math.inf, 0.0
    for term in terms:
        top = max(top, term)
    for slot in range(terms.size):
        running += (chain.alpha if slot == fresh else sizes[slot]) * math.exp(terms[slot] - top)
        terms[slot] = running
    target, slot = uniform(rng) * running, 0
    while terms[slot] <= target and slot < chain.used:
        slot += 1
    return slot


@entry
def run_collapsed_sweeps(chain: Chain, count: int, thin: int, rng: Generator) -> int:
    """As `run_sweeps`."""
    for done in range(count):
        if not has_room(chain, thin):
            return done
        for slot in range(chain.used + 1):
            _open(chain, slot)
        for event in range(chain.events):
            _move(chain, event, 1)
        for event in range(chain.events):
            _move(chain, event, -1)
            chain.labels[event] = _choose(chain, event, rng)
            _move(chain, event, 1)
            if chain.labels[event] == chain.used:
                chain.used += 1
                _open(chain, chain.used)
        regroup(chain)
        finish_sweep(chain, thin, rng)
    return count
