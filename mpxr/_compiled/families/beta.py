"""The beta kernel on (0, 1), and Sarmanov's bivariate one (Taddy and Kottas, section 2). Both are generic families.

    b(t; mu, tau) = Beta(t; mu tau, (1 - mu) tau)
    k(s, t) = b(s; mu_s, tau_s) b(t; mu_t, tau_t) (1 + rho (s - mu_s) (t - mu_t))

mu is a mean and tau a scale. rho is held as its share of the way through the range that keeps the last factor positive.

            beta                                  Sarmanov
features    present, log t, log(1 - t)            present, log s, log(1 - s), log t, log(1 - t), s, t
atom        mu, tau, log normaliser               mu_s, tau_s, mu_t, tau_t, rho's share, log normaliser, rho
"""

import math

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import FIRST_FEATURE, PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.families.normalisers import log_beta
from mpxr._compiled.jit import helper, implements, inlined
from mpxr._compiled.lanes import Lanes, load
from mpxr._compiled.special import log

# Beta.
_LOGS = FIRST_FEATURE  # a pair of rows
_MEAN, _SCALE, _LOG_NORMALISER = range(3)
# Sarmanov.
_LOGS_OF_S, _, _LOGS_OF_T, _, _S, _T = range(FIRST_FEATURE, FIRST_FEATURE + 6)
_MEAN_S, _SCALE_S, _MEAN_T, _SCALE_T, _RHO_SHARE, _JOINT_LOG_NORMALISER, RHO = range(7)


@inlined
def _log_shape(mean: float, scale: float, features: Table, logs: int, first: int) -> Lanes:
    """log b without its normaliser, and without the 1 / (t (1 - t)) that every atom has."""
    log_value, log_rest = load(features, (logs, first)), load(features, (logs + 1, first))
    return scale * (mean * log_value + (1.0 - mean) * log_rest)


@helper
def _log_normaliser(mean: float, scale: float) -> float:
    return -log_beta(mean * scale, (1.0 - mean) * scale)


@helper
def _estimate(means: Floats, logs: int) -> tuple[float, float]:
    """Close to the maximum-likelihood mu and tau, from the geometric means of t and of 1 - t."""
    of_value, of_rest = math.exp(means[logs]), math.exp(means[logs + 1])
    shortfall = max(1.0 - of_value - of_rest, 1e-12)  # 0 if the members are all the same
    return (shortfall + of_value) / (1.0 + shortfall), 0.5 + 0.5 / shortfall


@implements(call_log_density)
def beta_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        log_density = atom[_LOG_NORMALISER] + _log_shape(atom[_MEAN], atom[_SCALE], features, _LOGS, first)
        add_where_present(out, k, present, log_density)


@implements(call_complete)
def beta_complete(block: Block, atom: Floats) -> None:
    atom[_LOG_NORMALISER] = _log_normaliser(atom[_MEAN], atom[_SCALE])


@implements(call_guess)
def beta_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    values[_MEAN], values[_SCALE] = _estimate(means, _LOGS)


@implements(call_log_density)
def sarmanov_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    s, t = load(features, (_S, first)), load(features, (_T, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        along_s = _log_shape(atom[_MEAN_S], atom[_SCALE_S], features, _LOGS_OF_S, first)
        along_t = _log_shape(atom[_MEAN_T], atom[_SCALE_T], features, _LOGS_OF_T, first)
        dependence = log(1.0 + atom[RHO] * (s - atom[_MEAN_S]) * (t - atom[_MEAN_T]))
        add_where_present(out, k, present, (along_s + along_t) + (atom[_JOINT_LOG_NORMALISER] + dependence))


@implements(call_complete)
def sarmanov_complete(block: Block, atom: Floats) -> None:
    mean_s, mean_t = atom[_MEAN_S], atom[_MEAN_T]
    atom[_JOINT_LOG_NORMALISER] = _log_normaliser(mean_s, atom[_SCALE_S]) + _log_normaliser(mean_t, atom[_SCALE_T])
    # The last factor is least at a corner of the unit square.
    least_rho = -1.0 / max(mean_s * mean_t, (1.0 - mean_s) * (1.0 - mean_t))
    most_rho = 1.0 / max(mean_s * (1.0 - mean_t), mean_t * (1.0 - mean_s))
    atom[RHO] = least_rho + atom[_RHO_SHARE] * (most_rho - least_rho)


@implements(call_guess)
def sarmanov_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    values[_MEAN_S], values[_SCALE_S] = _estimate(means, _LOGS_OF_S)
    values[_MEAN_T], values[_SCALE_T] = _estimate(means, _LOGS_OF_T)
    values[_RHO_SHARE] = 0.5
