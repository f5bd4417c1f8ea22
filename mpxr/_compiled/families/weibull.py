"""The Weibull kernel, Pr(mark > y) = exp(-(y / scale)^shape): a generic family.

features  present, log y
atom      scale, shape, log scale, log shape
"""

import math
from typing import Any

import numpy as np

from mpxr._compiled.families.generic.state import COMPLETE, GUESS
from mpxr._compiled.families.interface import LOG_DENSITY, PRESENT, add_where_present
from mpxr._compiled.jit import entry
from mpxr._compiled.lanes import load
from mpxr._compiled.special import exp


@entry(LOG_DENSITY, by_address=True)
def weibull_log_density(block: Any, slots: Any, features: Any, first: int, out: Any) -> None:
    present, logs = load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        score = atom[1] * (logs - atom[2])
        add_where_present(out, k, present, atom[3] + score - exp(score))


@entry(COMPLETE, by_address=True)
def weibull_complete(block: Any, atom: Any) -> None:
    atom[2], atom[3] = math.log(atom[0]), math.log(atom[1])


@entry(GUESS, by_address=True)
def weibull_guess(block: Any, means: Any, variances: Any, values: Any) -> None:
    """log y has a Gumbel distribution, whose moments are known."""
    spread = math.sqrt(6.0 * max(variances[1], 0.0)) / math.pi
    values[0], values[1] = math.exp(means[1] + np.euler_gamma * spread), 1.0 / spread
