"""Posterior predictive densities of the conjugate families, for the collapsed scan.

The normal's is a Student t. Its summary is (n, log normaliser, centre (d), Cholesky factor (d x d), scale (d x d)),
updated one event at a time. The categorical's is the Dirichlet's mean, from the categories' counts and their sum.
"""

import math
from typing import Any

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.categorical import SHARES
from mpxr._compiled.families.interface import PRESENT, Block
from mpxr._compiled.families.normal import DELTA, KAPPA, NU
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.sampler.collapsed import Conjugate, call_clear, call_predict, call_tally
from mpxr._compiled.triangular import cholesky


def normal_summary_size(d: int) -> int:
    return 2 + d + 2 * d * d


@helper
def _refresh(block: Any, summary: Any) -> None:
    d, kappa, shape = block.size, block.hyper[KAPPA] + summary[0], block.hyper[NU] + 0.5 * (summary[0] + 1.0)
    factor, scale = summary[2 + d :], summary[2 + d + d * d :]
    for k in range(d * d):
        factor[k] = scale[k] * (kappa + 1.0) / kappa
    summary[1] = math.lgamma(shape) - math.lgamma(shape - 0.5 * d) - math.log(cholesky(factor, d))


@helper
def _reset(block: Any, summary: Any) -> None:
    d, hyper = block.size, block.hyper
    summary[0] = 0.0
    for k in range(d):
        summary[2 + k] = hyper[DELTA + k]
    for k in range(d * d):
        summary[2 + d + d * d + k] = 2.0 * hyper[DELTA + d + k]


@implements(call_clear)
def normal_clear(block: Block, slot: int) -> None:
    _reset(block, block.summaries[slot])
    _refresh(block, block.summaries[slot])


@implements(call_tally)
def normal_tally(block: Block, slot: int, event: int, sign: float) -> None:
    d, features, summary = block.size, block.features, block.summaries[slot]
    if features[PRESENT, event] == 0.0:
        return
    centre, scale, kappa = summary[2:], summary[2 + d + d * d :], block.hyper[KAPPA] + summary[0]
    for a in range(d - 1, -1, -1):
        step = sign * (features[1 + a, event] - centre[a]) / (kappa + sign)
        for b in range(a + 1):
            scale[a * d + b] += kappa * step * (features[1 + b, event] - centre[b])
        centre[a] += step
    summary[0] += sign
    if summary[0] == 0.0:  # start clean, rather than from a difference of large numbers
        _reset(block, summary)
    _refresh(block, summary)


@implements(call_predict)
def normal_add_log_predictive(block: Block, event: int, out: Floats) -> None:
    d, features, whitened = block.size, block.features, block.work
    for slot in range(out.size if features[PRESENT, event] > 0.0 else 0):
        summary, squares = block.summaries[slot], 0.0
        for a in range(d):
            rest = features[1 + a, event] - summary[2 + a]
            for b in range(a):
                rest -= summary[2 + d + a * d + b] * whitened[b]
            whitened[a] = rest / summary[2 + d + a * d + a]
            squares += whitened[a] ** 2
        out[slot] += summary[1] - (block.hyper[NU] + 0.5 * (summary[0] + 1.0)) * math.log(1.0 + squares)


@implements(call_clear)
def categorical_clear(block: Block, slot: int) -> None:
    for k in range(block.size + 1):
        block.summaries[slot, k] = 0.0


@implements(call_tally)
def categorical_tally(block: Block, slot: int, event: int, sign: float) -> None:
    change = sign * block.features[PRESENT, event]
    block.summaries[slot, int(block.features[1, event])] += change
    block.summaries[slot, block.size] += change


@implements(call_predict)
def categorical_add_log_predictive(block: Block, event: int, out: Floats) -> None:
    code, concentration, counts = int(block.features[1, event]), block.hyper[0], block.summaries
    for slot in range(out.size if block.features[PRESENT, event] > 0.0 else 0):
        prior = concentration * block.setup[SHARES + code]
        out[slot] += math.log((prior + counts[slot, code]) / (concentration + counts[slot, block.size]))


NORMAL = Conjugate(normal_clear, normal_tally, normal_add_log_predictive)
CATEGORICAL = Conjugate(categorical_clear, categorical_tally, categorical_add_log_predictive)
