"""The Weibull kernel, Pr(mark > y) = exp(-(y / scale)^shape): a generic family.

features  present, log y
atom      scale, shape, log scale, log shape
"""

import math

import numpy as np

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.jit import implements
from mpxr._compiled.lanes import load
from mpxr._compiled.special import exp


@implements(call_log_density)
def weibull_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present, logs = load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        score = atom[1] * (logs - atom[2])
        add_where_present(out, k, present, atom[3] + score - exp(score))


@implements(call_complete)
def weibull_complete(block: Block, atom: Floats) -> None:
    atom[2], atom[3] = math.log(atom[0]), math.log(atom[1])


@implements(call_guess)
def weibull_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    """log y has a Gumbel distribution, whose moments are known."""
    spread = math.sqrt(6.0 * max(variances[1], 0.0)) / math.pi
    values[0], values[1] = math.exp(means[1] + np.euler_gamma * spread), 1.0 / spread
