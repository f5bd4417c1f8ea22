"""One sweep of the chain, whose target `state` gives.

1. `split_merge`: split a component or merge two, a few times.
2. `allocation`: move all events among the components.
3. `singletons`: start and end components of one event. With a background, `clumps` does so for a few events.
4. Update each atom, the base measure's hyperparameters, and alpha.

Under the prior alpha ~ ga(a, b), with m components and N events, alpha is drawn as by Escobar and West (1995):

    eta ~ Beta(alpha + 1, N)      alpha ~ ga(a + m, b - log eta) or ga(a + m - 1, b - log eta)

with odds of (a + m - 1) to N (b - log eta).
"""

import math

from numpy.random import Generator

from mpxr._compiled.families.interface import DRAW, block_at, call_update, call_update_hyper
from mpxr._compiled.jit import entry, helper
from mpxr._compiled.sampler.allocation import allocate
from mpxr._compiled.sampler.clumps import lift_or_return
from mpxr._compiled.sampler.singletons import birth_and_death
from mpxr._compiled.sampler.split_merge import split_or_merge
from mpxr._compiled.sampler.state import SPARE_SLOTS, ChainState, members_of, propose, regroup
from mpxr._compiled.variates import gamma, uniform

COMPONENTS, ALPHA, FIRST_HYPER = range(3)  # columns of `kept_draws`
SIZE, FIRST_PARAMETER = range(2)  # columns of `kept_atoms`
_LEAST_ALPHA = 1e-100  # its log must be finite
_MOST_TRIES = 100  # at a first atom that the prior allows


@entry
def prepare(chain: ChainState, draw_atoms: int, rng: Generator) -> None:
    """Make the chain whole after Python has set its labels and hyperparameters; atoms are drawn or kept."""
    regroup(chain)
    for address in chain.blocks:
        block = block_at(address)
        call_update_hyper(block.update_hyper, block, 0, rng)
    if not draw_atoms:
        return
    for slot in range(chain.used):
        for _ in range(_MOST_TRIES):
            if propose(chain, slot, members_of(chain, slot), DRAW, rng) > -math.inf:
                break


@helper
def _update_alpha(chain: ChainState, rng: Generator) -> None:
    events = chain.events + chain.backgrounds
    part = gamma(chain.alpha + 1.0, rng)
    eta = part / (part + gamma(float(events), rng))
    rate = chain.alpha_rate - math.log(eta)
    shape = chain.alpha_shape + chain.used - 1.0
    if uniform(rng) * (shape + events * rate) < shape:
        shape += 1.0
    chain.alpha = max(gamma(shape, rng) / rate, _LEAST_ALPHA)


@helper
def _record(chain: ChainState) -> None:
    """Append the state to the trace."""
    draw = chain.kept_draws[chain.draws_kept]
    draw[COMPONENTS] = chain.used
    draw[ALPHA] = chain.alpha
    column = FIRST_HYPER
    for address in chain.blocks:
        for value in block_at(address).hyper:
            draw[column] = value
            column += 1
    chain.draws_kept += 1

    for slot in range(chain.used):
        component = chain.kept_atoms[chain.atoms_kept + slot]
        component[SIZE] = chain.sizes[slot]
        column = FIRST_PARAMETER
        for address in chain.blocks:
            for value in block_at(address).atoms[slot]:
                component[column] = value
                column += 1
    chain.atoms_kept += chain.used


@helper
def has_room(chain: ChainState, thin: int) -> bool:
    """For all the components that one sweep could add, in the slots and in the trace."""
    most = chain.used + chain.split_merge_moves + chain.singleton_moves + chain.clump_moves + SPARE_SLOTS
    fits_trace = thin == 0 or chain.atoms_kept + most <= chain.kept_atoms.shape[0]
    return most <= chain.sizes.size and fits_trace


@helper
def finish_sweep(chain: ChainState, thin: int, rng: Generator) -> None:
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
def run_sweeps(chain: ChainState, count: int, thin: int, rng: Generator) -> int:
    """Sweep, recording every `thin`-th state unless it is 0. Returns the sweeps done: fewer if room runs out."""
    for done in range(count):
        if not has_room(chain, thin):
            return done
        if chain.events > 1:
            for _ in range(chain.split_merge_moves):
                split_or_merge(chain, rng)
            allocate(chain, rng)
            birth_and_death(chain, rng)
            for _ in range(chain.clump_moves):
                lift_or_return(chain, rng)
            regroup(chain)
        finish_sweep(chain, thin, rng)
    return count
