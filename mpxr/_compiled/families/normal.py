"""The multivariate normal kernel, with its conjugate base measure.

    z | mu, Sigma ~ N(mu, Sigma)      mu | Sigma ~ N(delta, Sigma / kappa)      Sigma^-1 ~ W(nu, Omega)

W(nu, Omega) has 2 nu degrees of freedom and mean nu Omega^-1. Each hyperparameter is fixed or has a prior:

    Omega ~ W(a, B)      kappa ~ ga(a, b)      nu - (d - 1) / 2 ~ ga(a, b)      delta ~ N(centre, precision^-1)

features  present, z (d), and 1 for each z that is missing (d rows, only if any is); missing z are imputed
atom      log normaliser, mu (d), U (d x d, lower) with Sigma^-1 = U'U
hyper     kappa, nu, the prior's part of the marginal likelihood, delta (d), Omega (d x d)
setup     shapes and rates as named below (a shape of 0 fixes the value), centre (d), precision (d x d), B (d x d)
"""

import math
from typing import Any

from numba import uint32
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
from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import doubles, load
from mpxr._compiled.special import LOG_2PI
from mpxr._compiled.triangular import (
    SMALL,
    add_gram,
    cholesky,
    log_multigamma,
    small_scratch,
    solve,
    solve_transposed,
    wishart_root,
)
from mpxr._compiled.variates import OVERRELAX_FROM, gamma, log_uniform, normal, overrelaxed_gamma, overrelaxed_normal

KAPPA, NU, PRIOR_TERM, DELTA = range(4)
KAPPA_SHAPE, KAPPA_RATE, NU_SHAPE, NU_RATE, OMEGA_SHAPE, LEARN_DELTA, CENTRE = range(7)
_STEP = -1  # one more mode of `normal_propose`, which `normal_update` uses


def work_size(d: int) -> int:
    return 3 * d * d + 3 * d


@inlined
def _add_log_density(d: int, atoms: Any, slots: Any, features: Any, first: int, out: Any) -> None:
    present = load(features, (PRESENT, first))
    for k in range(slots.size):
        atom = atoms[uint32(slots[k])]
        value = doubles(2.0 * atom[0])
        for a in range(d):
            whitened = atom[1 + d + a * d] * (load(features, (1, first)) - atom[1])
            for b in range(1, a + 1):
                whitened += atom[1 + d + a * d + b] * (load(features, (1 + b, first)) - atom[1 + b])
            value -= whitened * whitened
        add_where_present(out, k, present, 0.5 * value)


@implements(call_log_density)
def normal_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    # A constant dimension lets the loops unroll.
    if block.size == 1:
        _add_log_density(1, block.atoms, slots, features, first, out)
    elif block.size == 2:
        _add_log_density(2, block.atoms, slots, features, first, out)
    elif block.size == 3:
        _add_log_density(3, block.atoms, slots, features, first, out)
    else:
        _add_log_density(block.size, block.atoms, slots, features, first, out)


@inlined
def _add_block(d: int, features: Any, members: Any, top: int, left: int, centre: Any, scale: Any) -> float:
    """One SMALL block of the members' means and products. They are taken about the first, to lose no digits."""
    origin, sums, count = uint32(members[0]), small_scratch(), 0.0
    for member in members:
        event = uint32(member)
        count += features[PRESENT, event]
        for i in range(SMALL):
            down = features[1 + min(top + i, d - 1)]
            gap = features[PRESENT, event] * (down[event] - down[origin])
            sums[i] += gap
            for j in range(SMALL):
                across = features[1 + min(left + j, d - 1)]
                sums[SMALL * (1 + i) + j] += gap * (across[event] - across[origin])
    for i in range(SMALL):
        for j in range(SMALL):
            if left + j <= top + i < d:
                centre[top + i], scale[(top + i) * d + left + j] = sums[i] / max(count, 1.0), sums[SMALL * (1 + i) + j]
    return count


@inlined
def _posterior(d: int, block: Any, members: Any, centre: Any, scale: Any) -> float:
    """Fill the posterior's centre and scale matrix (2 Omega plus scatter), and return the number of values."""
    features, hyper, origin, count = block.features, block.hyper, members[0], 0.0
    for top in range(0, d, SMALL):
        for left in range(0, top + 1, SMALL):
            count = _add_block(d, features, members, top, left, centre, scale)
    share = count / (hyper[KAPPA] + count)
    for a in range(d - 1, -1, -1):
        gap = centre[a] + features[1 + a, origin] - hyper[DELTA + a]
        for b in range(a + 1):
            other_gap = centre[b] + features[1 + b, origin] - hyper[DELTA + b]
            scale[a * d + b] += 2.0 * hyper[DELTA + d + a * d + b] - count * centre[a] * centre[b]
            scale[a * d + b] += hyper[KAPPA] * share * gap * other_gap
        centre[a] = hyper[DELTA + a] + share * gap
    return count


@inlined
def _overrelax(d: int, atom: Any, kappa: float, nu: float, centre: Any, factor: Any, rng: Any) -> None:
    """Take the atom apart into the independent variates that would draw it, and move each."""
    mean, whitener, root_kappa = atom[1:], atom[1 + d :], math.sqrt(kappa)
    for a in range(d - 1, -1, -1):
        score = 0.0
        for b in range(a + 1):
            score += whitener[a * d + b] * (mean[b] - centre[b])
        mean[a] = overrelaxed_normal(score * root_kappa, rng) / root_kappa
        for b in range(a + 1):  # a row of Bartlett's factor
            entry = 0.0
            for c in range(b, a + 1):
                entry += whitener[a * d + c] * factor[c * d + b]
            if b < a:
                whitener[a * d + b] = overrelaxed_normal(entry, rng)
            else:
                shape = nu - 0.5 * (d - 1 - a)
                whitener[a * d + a] = math.sqrt(2.0 * overrelaxed_gamma(0.5 * entry * entry, shape, rng))
        solve_transposed(factor, whitener[a * d :], a + 1, d)


@inlined
def _renew_sized(d: int, work: Any, block: Any, atom: Any, members: Any, mode: int, rng: Any) -> float:
    hyper, centre, scale, mean, whitener = block.hyper, work, work[d:], atom[1:], atom[1 + d :]
    count = _posterior(d, block, members, centre, scale)
    kappa, nu, root_determinant = hyper[KAPPA] + count, hyper[NU] + 0.5 * count, cholesky(scale, d)
    if mode == SKETCH:  # the posterior's mean
        for a in range(d):
            mean[a] = 0.0
            for b in range(a + 1):
                whitener[a * d + b] = math.sqrt(2.0 * nu) * (a == b)
            solve_transposed(scale, whitener[a * d :], a + 1, d)
    elif mode == _STEP and count >= OVERRELAX_FROM:
        _overrelax(d, atom, kappa, nu, centre, scale, rng)
    elif mode != WEIGH:
        wishart_root(scale, 2.0 * nu, d, whitener, rng)
        for a in range(d):
            mean[a] = normal(rng) / math.sqrt(kappa)
    if mode != WEIGH:  # so far the mean is whitened, and about the centre
        solve(whitener, mean, d)
        determinant = 1.0
        for a in range(d):
            mean[a] += centre[a]
            determinant *= whitener[a * d + a]
        atom[0] = math.log(determinant) - 0.5 * d * LOG_2PI
    if mode in (SKETCH, _STEP):
        return 0.0
    spread_term = 0.5 * d * (math.log(hyper[KAPPA] / kappa) - count * math.log(math.pi))
    return hyper[PRIOR_TERM] + spread_term + log_multigamma(nu, d) - 2.0 * nu * math.log(root_determinant)


@implements(call_propose)
def normal_propose(block: Block, slot: int, members: Indices, mode: int, rng: Generator) -> float:
    atom = block.atoms[slot]
    if block.size == 1:
        return _renew_sized(1, small_scratch(), block, atom, members, mode, rng)
    if block.size == 2:
        return _renew_sized(2, small_scratch(), block, atom, members, mode, rng)
    if block.size == 3:
        return _renew_sized(3, small_scratch(), block, atom, members, mode, rng)
    return _renew_sized(block.size, block.work, block, atom, members, mode, rng)


@helper
def _impute(block: Any, atom: Any, members: Any, rng: Any) -> None:
    """Draw each missing value given the event's others."""
    d, features, precision = block.size, block.features, block.work
    for k in range(d * d):
        precision[k] = 0.0
    add_gram(atom[1 + d :], d, precision)
    for event in members:
        for a in range(d):
            if features[1 + d + a, event] > 0.0:
                pull = 0.0
                for b in range(d):
                    pull += precision[a * d + b] * (features[1 + b, event] - atom[1 + b])
                own = precision[a * d + a]
                features[1 + a, event] += normal(rng) / math.sqrt(own) - pull / own


@implements(call_update)
def normal_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    call_propose(block.propose, block, slot, members, _STEP, rng)
    if block.features.shape[0] > 1 + block.size:
        _impute(block, block.atoms[slot], members, rng)


@helper
def _update_location(block: Any, used: int, precision_sum: Any, rng: Any) -> None:
    """kappa, then delta."""
    d, hyper, setup, atoms = block.size, block.hyper, block.setup, block.atoms
    pull, precision = block.work[d * d :], block.work[d * d + d :]
    squares = 0.0
    for a in range(d):
        pull[a] = 0.0
    for slot in range(used):
        atom = atoms[slot]
        for a in range(d):
            whitened = 0.0
            for b in range(a + 1):
                whitened += atom[1 + d + a * d + b] * (atom[1 + b] - hyper[DELTA + b])
            squares += whitened * whitened
            for b in range(a + 1):
                pull[b] += atom[1 + d + a * d + b] * whitened
    if setup[KAPPA_SHAPE] > 0.0:
        hyper[KAPPA] = gamma(setup[KAPPA_SHAPE] + 0.5 * used * d, rng) / (setup[KAPPA_RATE] + 0.5 * squares)
    if setup[LEARN_DELTA] > 0.0:
        for a in range(d):
            pull[a] *= hyper[KAPPA]
            for b in range(d):
                prior = setup[CENTRE + d + a * d + b]
                pull[a] += prior * (setup[CENTRE + b] - hyper[DELTA + b])
                precision[a * d + b] = prior + hyper[KAPPA] * precision_sum[a * d + b]
        cholesky(precision, d)
        solve(precision, pull, d)
        for a in range(d):
            pull[a] += normal(rng)
        solve_transposed(precision, pull, d, d)
        for a in range(d):
            hyper[DELTA + a] += pull[a]


@helper
def _log_nu_posterior(block: Any, excess: float, used: int, slope: float) -> float:
    """Of log(nu - (d - 1) / 2), with Omega integrated out where it is learned."""
    d, setup = block.size, block.setup
    nu = excess + 0.5 * (d - 1)
    value = setup[NU_SHAPE] * math.log(excess) - setup[NU_RATE] * excess + nu * slope - used * log_multigamma(nu, d)
    return value + (log_multigamma(setup[OMEGA_SHAPE] + used * nu, d) if setup[OMEGA_SHAPE] > 0.0 else 0.0)


@implements(call_update_hyper)
def normal_update_hyper(block: Block, used: int, rng: Generator) -> None:
    d, hyper, setup, atoms = block.size, block.hyper, block.setup, block.atoms
    omega, learned = hyper[DELTA + d :], setup[OMEGA_SHAPE] > 0.0
    precision_sum, factor, root = block.work, block.work[d * d :], block.work[2 * d * d :]
    if used and setup[KAPPA_SHAPE] + setup[NU_SHAPE] + setup[OMEGA_SHAPE] + setup[LEARN_DELTA] == 0.0:
        return
    log_precisions = 0.0
    for k in range(d * d):
        precision_sum[k] = 0.0
    for slot in range(used):
        add_gram(atoms[slot][1 + d :], d, precision_sum)
        log_precisions += 2.0 * atoms[slot, 0] + d * LOG_2PI
    if used:
        _update_location(block, used, precision_sum, rng)
        for k in range(d * d):
            factor[k] = 2.0 * (setup[CENTRE + d + d * d + k] + precision_sum[k]) if learned else 2.0 * omega[k]
        log_determinant = 2.0 * math.log(cholesky(factor, d)) - d * math.log(2.0)
        if setup[NU_SHAPE] > 0.0:
            slope = log_precisions + used * (-log_determinant if learned else log_determinant)
            excess = hyper[NU] - 0.5 * (d - 1)
            proposed = excess * math.exp(2.5 * normal(rng) / math.sqrt(used * d + 1.0))
            gain = _log_nu_posterior(block, proposed, used, slope) - _log_nu_posterior(block, excess, used, slope)
            if log_uniform(rng) < gain:
                hyper[NU] = proposed + 0.5 * (d - 1)
        if learned:
            wishart_root(factor, 2.0 * (setup[OMEGA_SHAPE] + used * hyper[NU]), d, root, rng)
            for k in range(d * d):
                omega[k] = 0.0
            add_gram(root, d, omega)
    for k in range(d * d):
        factor[k] = 2.0 * omega[k]
    hyper[PRIOR_TERM] = 2.0 * hyper[NU] * math.log(cholesky(factor, d)) - log_multigamma(hyper[NU], d)


FAMILY = Family(normal_log_density, normal_propose, normal_update, normal_update_hyper)
