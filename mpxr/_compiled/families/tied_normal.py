"""A normal over d marks, whose covariance is the same in every component. The marks x are centred beforehand.

    x ~ N(mu, P^-1)        mu ~ N(0, P^-1 / kappa)        P = U'U ~ W(nu, Omega)

Everything about an atom is done in whitened marks z = U x, where its mean m = U mu has a round prior and a round
likelihood. So an atom costs d numbers and d operations an event. For n members whose z sum to s,

    m ~ N(s / (kappa + n), I / (kappa + n))
    marginal likelihood = (kappa / (kappa + n))^(d / 2) exp(|s|^2 / 2 (kappa + n)) prod N(x; 0, P^-1)

Given K atoms and N events, P ~ W(nu + (N + K) / 2, Omega + (sum (x - mu) (x - mu)' + kappa sum mu mu') / 2).

features  present, log N(x; 0, P^-1), z, x, and if any value is missing, whether each is
atom      m, and then |m|^2 / 2
hyper     kappa, U
setup     kappa's shape and rate (0 if it is fixed), nu, Omega
work      the count N + K, and then what `_work_offsets` lists
"""

import math

from numba import uint32
from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.interface import (
    DRAW,
    FIRST_FEATURE,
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
from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import WIDTH, doubles, load, padded, store
from mpxr._compiled.special import LOG_2PI
from mpxr._compiled.triangular import cholesky, solve, wishart_root
from mpxr._compiled.variates import gamma, normal

LOG_CENTRAL, WHITENED = range(FIRST_FEATURE, FIRST_FEATURE + 2)  # rows of the features
KAPPA, WHITENER = range(2)  # in `hyper`
_KAPPA_SHAPE, _KAPPA_RATE, _NU, _OMEGA = range(4)  # in `setup`
_COUNT = 0  # in `work`


def work_size(d: int) -> int:
    return WIDTH + (d + 2) * padded(d) + d * d


@inlined
def _work_offsets(d: int) -> tuple[int, int, int, int]:
    """Of a residual, a mean, the scatter (whose rows are padded as the residual is), and a plain matrix."""
    stride = (d + WIDTH - 1) // WIDTH * WIDTH
    return WIDTH, WIDTH + stride, WIDTH + 2 * stride, WIDTH + (d + 2) * stride


@implements(call_log_density)
def tied_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    d = block.size
    present, central = load(features, (PRESENT, first)), load(features, (LOG_CENTRAL, first))
    for k in range(slots.size):
        atom = block.atoms[uint32(slots[k])]
        log_density = central - atom[d]
        for a in range(d):
            log_density += atom[a] * load(features, (WHITENED + a, first))
        add_where_present(out, k, present, log_density)


@inlined
def _sum_over(features: Table, row: int, members: Indices) -> float:
    """Of the members that have any value."""
    values, present = features[row], features[PRESENT]
    total = 0.0
    for event in members:
        total += values[uint32(event)] * present[uint32(event)]
    return total


@inlined
def _complete(atom: Floats, d: int) -> None:
    squares = 0.0
    for a in range(d):
        squares += atom[a] * atom[a]
    atom[d] = 0.5 * squares


@implements(call_propose)
def tied_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    d, features, atom = block.size, block.features, block.atoms[slot]
    kappa = block.hyper[KAPPA] + _sum_over(features, PRESENT, members)
    sd = 1.0 / math.sqrt(kappa)
    squares = 0.0
    for a in range(d):
        mean = _sum_over(features, WHITENED + a, members) / kappa
        squares += mean * mean
        if mode != WEIGH:
            atom[a] = mean if mode == SKETCH else mean + sd * normal(rng)
    _complete(atom, d)
    spread_term = 0.5 * d * math.log(block.hyper[KAPPA] / kappa)
    return _sum_over(features, LOG_CENTRAL, members) + spread_term + 0.5 * kappa * squares


@helper
def _add_to_scatter(block: Block, weight: float) -> None:
    """Add the residual's outer product, on and below the diagonal."""
    d, work = block.size, block.work
    residual, mean, scatter, _ = _work_offsets(d)
    stride = mean - residual
    for a in range(d):
        scaled = weight * work[residual + a]
        for b in range(0, a + 1, WIDTH):
            at = scatter + a * stride + b
            store(work, at, load(work, at) + scaled * load(work, residual + b))
    work[_COUNT] += 1.0


@helper
def _impute(block: Block, atom: Floats, event: int, rng: Generator) -> None:
    """Draw each missing value given the event's others. Moving x_a moves z along column a of U."""
    d, features, whitener = block.size, block.features, block.hyper[WHITENER:]
    for a in range(d):
        is_missing = features[WHITENED + 2 * d + a, event] > 0.0
        if is_missing:
            precision = pull = 0.0
            for b in range(a, d):
                precision += whitener[b * d + a] ** 2
                pull += whitener[b * d + a] * (features[WHITENED + b, event] - atom[b])
            change = normal(rng) / math.sqrt(precision) - pull / precision
            features[WHITENED + d + a, event] += change
            for b in range(a, d):
                features[WHITENED + b, event] += whitener[b * d + a] * change


@implements(call_update)
def tied_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    """It also gathers the scatter from which `tied_update_hyper` draws P."""
    d, features, atom, work = block.size, block.features, block.atoms[slot], block.work
    call_propose(block.propose, block, slot, members, DRAW, rng)
    residual, mean_at, _, _ = _work_offsets(d)
    mean = work[mean_at:]
    for a in range(d):
        mean[a] = atom[a]
    solve(block.hyper[WHITENER:], mean, d)

    has_missing = features.shape[0] > WHITENED + 2 * d
    for event in members:
        if features[PRESENT, event] > 0.0:
            if has_missing:
                _impute(block, atom, event, rng)
            for a in range(d):
                work[residual + a] = features[WHITENED + d + a, event] - mean[a]
            _add_to_scatter(block, 1.0)
    for a in range(d):
        work[residual + a] = mean[a]
    _add_to_scatter(block, block.hyper[KAPPA])


@helper
def _draw_precision(block: Block, used: int, rng: Generator) -> None:
    """Each atom keeps its mu, so its m changes."""
    d, work, setup, whitener = block.size, block.work, block.setup, block.hyper[WHITENER:]
    residual, mean, scatter, matrix = _work_offsets(d)
    for slot in range(used):
        solve(whitener, block.atoms[slot], d)

    factor = work[matrix:]
    for a in range(d):
        for b in range(a + 1):
            factor[a * d + b] = 2.0 * setup[_OMEGA + a * d + b] + work[scatter + a * (mean - residual) + b]
    cholesky(factor, d)
    wishart_root(factor, 2.0 * setup[_NU] + work[_COUNT], d, whitener, rng)

    for slot in range(used):
        atom = block.atoms[slot]
        for a in range(d - 1, -1, -1):
            whitened = 0.0
            for b in range(a + 1):
                whitened += whitener[a * d + b] * atom[b]
            atom[a] = whitened
        _complete(atom, d)


@helper
def _whiten_features(block: Block) -> None:
    d, features, whitener = block.size, block.features, block.hyper[WHITENER:]
    log_peak = -0.5 * d * LOG_2PI
    for a in range(d):
        log_peak += math.log(whitener[a * d + a])
    for first in range(0, features.shape[1], WIDTH):
        squares = doubles(0.0)
        for a in range(d):
            whitened = doubles(0.0)
            for b in range(a + 1):
                whitened += whitener[a * d + b] * load(features, (WHITENED + d + b, first))
            store(features, (WHITENED + a, first), whitened)
            squares += whitened * whitened
        store(features, (LOG_CENTRAL, first), log_peak - 0.5 * squares)


@implements(call_update_hyper)
def tied_update_hyper(block: Block, used: int, rng: Generator) -> None:
    d, setup = block.size, block.setup
    if used:
        _draw_precision(block, used, rng)
    if used and setup[_KAPPA_SHAPE] > 0.0:
        rate = setup[_KAPPA_RATE]
        for slot in range(used):
            rate += block.atoms[slot, d]
        block.hyper[KAPPA] = gamma(setup[_KAPPA_SHAPE] + 0.5 * used * d, rng) / rate
    _whiten_features(block)
    for k in range(block.work.size):
        block.work[k] = 0.0


FAMILY = Family(tied_log_density, tied_propose, tied_update, tied_update_hyper)
