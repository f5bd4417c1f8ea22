"""The collapsed Gibbs scan of Taddy and Kottas (appendix A.2), for models whose kernels are all conjugate.

Each event in turn leaves its component, and chooses one again with the atoms integrated out:

    Pr(component j)  ~  n_j p(z | j's members)          Pr(a new component)  ~  alpha p(z)

n_j is the number of j's members, z the event, and p the predictive density. `families.interface.Conjugate` is what a
family supplies for this.
"""

import math

from numpy.random import Generator

from mpxr._compiled.families.interface import block_at, call_add_log_predictive, call_clear, call_tally
from mpxr._compiled.jit import entry, helper
from mpxr._compiled.sampler.state import ChainState, regroup
from mpxr._compiled.sampler.sweep import finish_sweep, has_room
from mpxr._compiled.variates import uniform

_CLEAR, _TALLY, _ADD_LOG_PREDICTIVE = range(3)  # columns of `ChainState.conjugates`, as in `Conjugate`


@helper
def _clear(chain: ChainState, slot: int) -> None:
    chain.sizes[slot] = 0
    for k in range(chain.blocks.size):
        call_clear(chain.conjugates[k, _CLEAR], block_at(chain.blocks[k]), slot)


@helper
def _tally(chain: ChainState, event: int, sign: int) -> None:
    """Add the event to the slot that its label names, or take it away."""
    slot = chain.labels[event]
    chain.sizes[slot] += sign
    for k in range(chain.blocks.size):
        call_tally(chain.conjugates[k, _TALLY], block_at(chain.blocks[k]), slot, event, sign)


@helper
def _draw_slot(chain: ChainState, event: int, rng: Generator) -> int:
    """The first empty slot stands for a new component. Slot `used` is always empty."""
    sizes, terms = chain.sizes, chain.log_weights[: chain.used + 1]
    first_empty = chain.used
    for slot in range(chain.used, -1, -1):
        terms[slot] = 0.0
        if sizes[slot] == 0:
            first_empty = slot
    for k in range(chain.blocks.size):
        call_add_log_predictive(chain.conjugates[k, _ADD_LOG_PREDICTIVE], block_at(chain.blocks[k]), event, terms)

    top = -math.inf
    for term in terms:
        top = max(top, term)
    cumulative = 0.0
    for slot in range(terms.size):
        prior_weight = chain.alpha if slot == first_empty else sizes[slot]
        cumulative += prior_weight * math.exp(terms[slot] - top)
        terms[slot] = cumulative

    target = uniform(rng) * cumulative
    chosen = 0
    while terms[chosen] <= target and chosen < chain.used:
        chosen += 1
    return chosen


@entry
def run_collapsed_sweeps(chain: ChainState, count: int, thin: int, rng: Generator) -> int:
    """As `run_sweeps`."""
    for done in range(count):
        if not has_room(chain, thin):
            return done
        # The summaries depend on the hyperparameters, which the last sweep changed.
        for slot in range(chain.used + 1):
            _clear(chain, slot)
        for event in range(chain.events):
            _tally(chain, event, 1)

        for event in range(chain.events):
            _tally(chain, event, -1)
            chain.labels[event] = _draw_slot(chain, event, rng)
            _tally(chain, event, 1)
            if chain.labels[event] == chain.used:
                chain.used += 1
                _clear(chain, chain.used)
        regroup(chain)
        finish_sweep(chain, thin, rng)
    return count
