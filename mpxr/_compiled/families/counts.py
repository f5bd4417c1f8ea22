"""Poisson and negative binomial kernels, each cut to the counts from `lower` on. Both are generic families.

The negative binomial has variance mean + dispersion mean^2 before the cut, and size = 1 / dispersion.

features  present, the count
atom      Poisson: mean, slope, level      negative binomial: mean, dispersion, slope, level, size
setup     lower
"""

import math

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.families.normalisers import log_gamma, log_negative_binomial_tail, log_poisson_tail
from mpxr._compiled.jit import implements
from mpxr._compiled.lanes import load


@implements(call_log_density)
def poisson_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present, counts = load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, atom[1] * counts + atom[2])


@implements(call_complete)
def poisson_complete(block: Block, atom: Floats) -> None:
    atom[1], atom[2] = math.log(atom[0]), -atom[0] - log_poisson_tail(block.setup[0], atom[0])


@implements(call_guess)
def poisson_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    values[0] = means[1]


@implements(call_log_density)
def negative_binomial_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present, counts = load(features, (PRESENT, first)), load(features, (1, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, log_gamma(counts + atom[4]) + atom[2] * counts + atom[3])


@implements(call_complete)
def negative_binomial_complete(block: Block, atom: Floats) -> None:
    mean, size = atom[0], 1.0 / atom[1]
    level = -size * math.log1p(mean / size) - math.lgamma(size) - log_negative_binomial_tail(block.setup[0], mean, size)
    atom[2], atom[3], atom[4] = -math.log1p(size / mean), level, size


@implements(call_guess)
def negative_binomial_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    values[0], values[1] = means[1], (variances[1] - means[1]) / means[1] ** 2
