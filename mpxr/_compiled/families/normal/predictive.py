"""The normal kernel's posterior predictive density, for the collapsed scan. It is a Student t:

    p(z | n members)  ~  Gamma(s) / (Gamma(s - d / 2) |L|) (1 + |L^-1 (z - location)|^2)^-s

    s = nu + (n + 1) / 2        L L' = scatter (kappa + n + 1) / (kappa + n)

The location and scatter are the posterior's centre and scatter in `atoms`, updated one event at a time. `layout` gives
the columns of a slot's summary.
"""

import math

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.interface import (
    FIRST_FEATURE,
    PRESENT,
    Block,
    Conjugate,
    call_add_log_predictive,
    call_clear,
    call_tally,
)
from mpxr._compiled.families.normal.layout import COUNT, DELTA, KAPPA, LOCATION, LOG_PREDICTIVE_NORMALISER, NU
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.triangular import cholesky


@helper
def _factorise(block: Block, summary: Floats) -> None:
    """Work out L and the normaliser."""
    d = block.size
    kappa = block.hyper[KAPPA] + summary[COUNT]
    power = block.hyper[NU] + 0.5 * (summary[COUNT] + 1.0)
    factor, scatter = summary[LOCATION + d :], summary[LOCATION + d + d * d :]
    for k in range(d * d):
        factor[k] = scatter[k] * (kappa + 1.0) / kappa
    determinant = cholesky(factor, d)
    summary[LOG_PREDICTIVE_NORMALISER] = math.lgamma(power) - math.lgamma(power - 0.5 * d) - math.log(determinant)


@helper
def _set_to_prior(block: Block, summary: Floats) -> None:
    d, hyper = block.size, block.hyper
    scatter, omega = summary[LOCATION + d + d * d :], hyper[DELTA + d :]
    summary[COUNT] = 0.0
    for a in range(d):
        summary[LOCATION + a] = hyper[DELTA + a]
    for k in range(d * d):
        scatter[k] = 2.0 * omega[k]


@implements(call_clear)
def normal_clear(block: Block, slot: int) -> None:
    _set_to_prior(block, block.summaries[slot])
    _factorise(block, block.summaries[slot])


@implements(call_tally)
def normal_tally(block: Block, slot: int, event: int, sign: float) -> None:
    d, features = block.size, block.features
    if features[PRESENT, event] == 0.0:
        return
    summary = block.summaries[slot]
    location, scatter = summary[LOCATION:], summary[LOCATION + d + d * d :]
    kappa = block.hyper[KAPPA] + summary[COUNT]
    for a in range(d - 1, -1, -1):  # backwards, so that each row sees the old location
        step = sign * (features[FIRST_FEATURE + a, event] - location[a]) / (kappa + sign)
        for b in range(a + 1):
            scatter[a * d + b] += kappa * step * (features[FIRST_FEATURE + b, event] - location[b])
        location[a] += step
    summary[COUNT] += sign
    if summary[COUNT] == 0.0:  # start clean, rather than from a difference of large numbers
        _set_to_prior(block, summary)
    _factorise(block, summary)


@implements(call_add_log_predictive)
def normal_add_log_predictive(block: Block, event: int, out: Floats) -> None:
    d, features = block.size, block.features
    if features[PRESENT, event] == 0.0:
        return
    whitened = block.work
    for slot in range(out.size):
        summary = block.summaries[slot]
        squares = 0.0
        for a in range(d):
            row = LOCATION + d + a * d  # of L
            rest = features[FIRST_FEATURE + a, event] - summary[LOCATION + a]
            for b in range(a):
                rest -= summary[row + b] * whitened[b]
            whitened[a] = rest / summary[row + a]
            squares += whitened[a] ** 2
        power = block.hyper[NU] + 0.5 * (summary[COUNT] + 1.0)
        out[slot] += summary[LOG_PREDICTIVE_NORMALISER] - power * math.log(1.0 + squares)


CONJUGATE = Conjugate(normal_clear, normal_tally, normal_add_log_predictive)
