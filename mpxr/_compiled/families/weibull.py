"""The Weibull kernel: a generic family (see `generic.state`).

    Pr(mark > y) = exp(-(y / scale)^shape)
    log density  = log shape + s - exp(s) - log y        s = shape (log y - log scale)

The last term is the same for every atom, and is left out.

features  present, log y
atom      scale, shape, log scale, log shape
"""

import math

import numpy as np

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import FIRST_FEATURE, PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.jit import implements
from mpxr._compiled.lanes import load
from mpxr._compiled.special import exp

_LOG_MARK = FIRST_FEATURE
_SCALE, _SHAPE, _LOG_SCALE, _LOG_SHAPE = range(4)


@implements(call_log_density)
def weibull_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    log_marks = load(features, (_LOG_MARK, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        score = atom[_SHAPE] * (log_marks - atom[_LOG_SCALE])
        add_where_present(out, k, present, atom[_LOG_SHAPE] + score - exp(score))


@implements(call_complete)
def weibull_complete(block: Block, atom: Floats) -> None:
    atom[_LOG_SCALE] = math.log(atom[_SCALE])
    atom[_LOG_SHAPE] = math.log(atom[_SHAPE])


@implements(call_guess)
def weibull_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    """log y has a Gumbel distribution, whose moments are known."""
    gumbel_scale = math.sqrt(6.0 * max(variances[_LOG_MARK], 0.0)) / math.pi
    values[_SCALE] = math.exp(means[_LOG_MARK] + np.euler_gamma * gumbel_scale)
    values[_SHAPE] = 1.0 / gumbel_scale
