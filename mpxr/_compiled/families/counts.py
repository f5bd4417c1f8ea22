"""Poisson and negative binomial kernels, each cut to the counts from `lower` on. Both are generic families.

The negative binomial has variance mean + dispersion mean^2 before the cut, and size = 1 / dispersion.

features  present, the count
atom      Poisson: mean, slope, level      negative binomial: mean, dispersion, slope, level, size
setup     lower
"""

import math
from typing import Any

from mpxr._compiled.families.generic.state import COMPLETE, GUESS
from mpxr._compiled.families.interface import LOG_DENSITY, PRESENT, add_where_present
from mpxr._compiled.families.normalisers import log_gamma, log_negative_binomial_tail, log_poisson_tail
from mpxr._compiled.jit import entry
from mpxr._compiled.lanes import load


@entry(LOG_DENSITY, by_address=True)
def poisson_log_density(block: Any, slots: Any, features: Any, first: int, out: Any) -> None:
    present, counts = load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, atom[1] * counts + atom[2])


@entry(COMPLETE, by_address=True)
def poisson_complete(block: Any, atom: Any) -> None:
    atom[1], atom[2] = math.log(atom[0]), -atom[0] - log_poisson_tail(block.setup[0], atom[0])


@entry(GUESS, by_address=True)
def poisson_guess(block: Any, means: Any, variances: Any, values: Any) -> None:
    values[0] = means[1]


@entry(LOG_DENSITY, by_address=True)
def negative_binomial_log_density(block: Any, slots: Any, features: Any, first: int, out: Any) -> None:
    present, counts = load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, log_gamma(counts + atom[4]) + atom[2] * counts + atom[3])


@entry(COMPLETE, by_address=True)
def negative_binomial_complete(block: Any, atom: Any) -> None:
    mean, size = atom[0], 1.0 / atom[1]
    level = -size * math.log1p(mean / size) - math.lgamma(size) - log_negative_binomial_tail(block.setup[0], mean, size)
    atom[2], atom[3], atom[4] = -math.log1p(size / mean), level, size


@entry(GUESS, by_address=True)
def negative_binomial_guess(block: Any, means: Any, variances: Any, values: Any) -> None:
    values[0], values[1] = means[1], (variances[1] - means[1]) / means[1] ** 2
