"""The beta kernel on (0, 1), and Sarmanov's bivariate one. Both are generic families.

    b(t; mu, tau) = Beta(t; mu tau, (1 - mu) tau)
    k(s, t) = b(s; mu_1, tau_1) b(t; mu_2, tau_2) (1 + rho (s - mu_1) (t - mu_2))

rho is held as its share of the way through the range that keeps the last factor positive.

            beta                                  Sarmanov
features    present, log t, log(1 - t)            present, log s, log(1 - s), log t, log(1 - t), s, t
atom        mu, tau, log normaliser               mu_1, tau_1, mu_2, tau_2, rho's share, log normaliser, rho
"""

import math
from typing import Any

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.families.normalisers import log_beta
from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import load
from mpxr._compiled.special import log

RHO = 6


@inlined
def _log_shape(mean: float, scale: float, features: Any, row: int, first: int) -> Any:
    return scale * (mean * load(features, (row, first)) + (1.0 - mean) * load(features, (row + 1, first)))


@helper
def _log_normaliser(mean: float, scale: float) -> float:
    return -log_beta(mean * scale, (1.0 - mean) * scale)


@helper
def _estimate(mean_log: float, mean_log_rest: float) -> tuple[float, float]:
    """Close to the maximum-likelihood mu and tau, from the two geometric means."""
    low, high = math.exp(mean_log), math.exp(mean_log_rest)
    gap = max(1.0 - low - high, 1e-12)
    return (gap + low) / (1.0 + gap), 0.5 + 0.5 / gap


@implements(call_log_density)
def beta_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        value = atom[2] + _log_shape(atom[0], atom[1], features, 1, first)
        add_where_present(out, k, load(features, (PRESENT, first)), value)


@implements(call_complete)
def beta_complete(block: Block, atom: Floats) -> None:
    atom[2] = _log_normaliser(atom[0], atom[1])


@implements(call_guess)
def beta_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    values[0], values[1] = _estimate(means[1], means[2])


@implements(call_log_density)
def sarmanov_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    s, t = load(features, (5, first)), load(features, (6, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        value = _log_shape(atom[0], atom[1], features, 1, first) + _log_shape(atom[2], atom[3], features, 3, first)
        value += atom[5] + log(1.0 + atom[RHO] * (s - atom[0]) * (t - atom[2]))
        add_where_present(out, k, load(features, (PRESENT, first)), value)


@implements(call_complete)
def sarmanov_complete(block: Block, atom: Floats) -> None:
    s, t = atom[0], atom[2]
    least, most = -1.0 / max(s * t, (1.0 - s) * (1.0 - t)), 1.0 / max(s * (1.0 - t), t * (1.0 - s))
    atom[5], atom[RHO] = _log_normaliser(s, atom[1]) + _log_normaliser(t, atom[3]), least + atom[4] * (most - least)


@implements(call_guess)
def sarmanov_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    values[0], values[1] = _estimate(means[1], means[2])
    values[2], values[3] = _estimate(means[3], means[4])
    values[4] = 0.5
