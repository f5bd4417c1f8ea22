"""Draws of the normal kernel's hyperparameters. The package gives the model, and `layout` the arrays.

Given m atoms with means mu_j and precisions P_j, whose sum is P:

    kappa ~ ga(a + m d / 2, b + sum (mu_j - delta)' P_j (mu_j - delta) / 2)
    delta ~ N(Q^-1 (precision centre + kappa sum P_j mu_j), Q^-1)        Q = precision + kappa P
    Omega ~ W(a + m nu, B + P)

nu takes a Metropolis step before Omega is drawn, with Omega integrated out where it is learned.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.interface import Block, call_update_hyper
from mpxr._compiled.families.normal.layout import (
    CENTRE,
    DELTA,
    KAPPA,
    KAPPA_RATE,
    KAPPA_SHAPE,
    LEARN_DELTA,
    LOG_NORMALISER,
    MEAN,
    NU,
    NU_RATE,
    NU_SHAPE,
    OMEGA_SHAPE,
    PRIOR_TERM,
)
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.special import LOG_2PI
from mpxr._compiled.triangular import add_gram, cholesky, log_multigamma, solve, solve_transposed, wishart_root
from mpxr._compiled.variates import gamma, log_uniform, normal

_NU_STEP = 2.5  # on the log scale, in rough posterior standard deviations


@helper
def _update_kappa_and_delta(block: Block, used: int, precision_sum: Floats, work: Floats, rng: Generator) -> None:
    d, hyper, setup = block.size, block.hyper, block.setup
    pull, precision = work, work[d:]  # sum P_j (mu_j - delta), and Q
    squares = 0.0
    for a in range(d):
        pull[a] = 0.0
    for slot in range(used):
        mean, whitener = block.atoms[slot][MEAN:], block.atoms[slot][MEAN + d :]
        for a in range(d):
            whitened = 0.0
            for b in range(a + 1):
                whitened += whitener[a * d + b] * (mean[b] - hyper[DELTA + b])
            squares += whitened * whitened
            for b in range(a + 1):
                pull[b] += whitener[a * d + b] * whitened

    if setup[KAPPA_SHAPE] > 0.0:
        hyper[KAPPA] = gamma(setup[KAPPA_SHAPE] + 0.5 * used * d, rng) / (setup[KAPPA_RATE] + 0.5 * squares)

    if setup[LEARN_DELTA] > 0.0:
        for a in range(d):
            pull[a] *= hyper[KAPPA]
            for b in range(d):
                prior_precision = setup[CENTRE + d + a * d + b]
                pull[a] += prior_precision * (setup[CENTRE + b] - hyper[DELTA + b])
                precision[a * d + b] = prior_precision + hyper[KAPPA] * precision_sum[a * d + b]
        # With Q = L L', delta moves by L'^-1 (L^-1 pull + noise).
        cholesky(precision, d)
        solve(precision, pull, d)
        for a in range(d):
            pull[a] += normal(rng)
        solve_transposed(precision, pull, d, d)
        for a in range(d):
            hyper[DELTA + a] += pull[a]


@helper
def _log_nu_posterior(block: Block, excess: float, used: int, slope: float) -> float:
    """Of log(excess), where excess = nu - (d - 1) / 2. `slope` gathers the terms that are linear in nu."""
    d, setup = block.size, block.setup
    nu = excess + 0.5 * (d - 1)
    value = setup[NU_SHAPE] * math.log(excess) - setup[NU_RATE] * excess + nu * slope - used * log_multigamma(nu, d)
    if setup[OMEGA_SHAPE] > 0.0:
        value += log_multigamma(setup[OMEGA_SHAPE] + used * nu, d)
    return value


@helper
def _update_nu_and_omega(block: Block, used: int, precision_sum: Floats, work: Floats, rng: Generator) -> None:
    d, hyper, setup = block.size, block.hyper, block.setup
    omega, prior_rate = hyper[DELTA + d :], setup[CENTRE + d + d * d :]
    learns_omega = setup[OMEGA_SHAPE] > 0.0
    factor, root = work, work[d * d :]
    for k in range(d * d):
        factor[k] = 2.0 * (prior_rate[k] + precision_sum[k]) if learns_omega else 2.0 * omega[k]
    log_determinant = 2.0 * math.log(cholesky(factor, d)) - d * math.log(2.0)  # of B + P, or of Omega

    if setup[NU_SHAPE] > 0.0:
        log_precisions = 0.0  # the sum of log |P_j|
        for slot in range(used):
            log_precisions += 2.0 * block.atoms[slot, LOG_NORMALISER] + d * LOG_2PI
        slope = log_precisions + used * (-log_determinant if learns_omega else log_determinant)
        excess = hyper[NU] - 0.5 * (d - 1)
        proposed = excess * math.exp(_NU_STEP * normal(rng) / math.sqrt(used * d + 1.0))
        log_ratio = _log_nu_posterior(block, proposed, used, slope) - _log_nu_posterior(block, excess, used, slope)
        if log_uniform(rng) < log_ratio:
            hyper[NU] = proposed + 0.5 * (d - 1)

    if learns_omega:
        wishart_root(factor, 2.0 * (setup[OMEGA_SHAPE] + used * hyper[NU]), d, root, rng)
        for k in range(d * d):
            omega[k] = 0.0
        add_gram(root, d, omega)


@implements(call_update_hyper)
def normal_update_hyper(block: Block, used: int, rng: Generator) -> None:
    d, hyper, setup = block.size, block.hyper, block.setup
    precision_sum, work = block.work, block.work[d * d :]
    if used:
        all_fixed = setup[KAPPA_SHAPE] + setup[NU_SHAPE] + setup[OMEGA_SHAPE] + setup[LEARN_DELTA] == 0.0
        if all_fixed:
            return
        for k in range(d * d):
            precision_sum[k] = 0.0
        for slot in range(used):
            add_gram(block.atoms[slot][MEAN + d :], d, precision_sum)
        _update_kappa_and_delta(block, used, precision_sum, work, rng)
        _update_nu_and_omega(block, used, precision_sum, work, rng)

    # The log of |2 Omega|^nu / Gamma_d(nu).
    for k in range(d * d):
        work[k] = 2.0 * hyper[DELTA + d + k]
    hyper[PRIOR_TERM] = 2.0 * hyper[NU] * math.log(cholesky(work, d)) - log_multigamma(hyper[NU], d)
