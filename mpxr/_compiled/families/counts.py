"""Poisson and negative binomial kernels, each cut to the counts from `lower` on. Both are generic families.

    Poisson             log Pr(y) = slope y + level - log y!                          slope = log mean
    negative binomial   log Pr(y) = slope y + level - log y! + log Gamma(y + size)    slope = -log(1 + size / mean)

`level` makes the probabilities from `lower` on add up to 1, and log y! is left out. Before the cut, the negative
binomial has variance mean + dispersion mean^2, and size = 1 / dispersion. Taddy and Kottas use the cut Poisson in
section 5.2.

features  present, y
atom      Poisson: mean, slope, level      negative binomial: mean, dispersion, slope, level, size
setup     lower
"""

import math

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import FIRST_FEATURE, PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.families.normalisers import log_gamma, log_negative_binomial_tail, log_poisson_tail
from mpxr._compiled.jit import implements
from mpxr._compiled.lanes import load

_COUNT = FIRST_FEATURE
_LOWER = 0  # setup
_POISSON_MEAN, _POISSON_SLOPE, _POISSON_LEVEL = range(3)
_MEAN, _DISPERSION, _SLOPE, _LEVEL, _SIZE = range(5)


@implements(call_log_density)
def poisson_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    counts = load(features, (_COUNT, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, atom[_POISSON_SLOPE] * counts + atom[_POISSON_LEVEL])


@implements(call_complete)
def poisson_complete(block: Block, atom: Floats) -> None:
    mean = atom[_POISSON_MEAN]
    atom[_POISSON_SLOPE] = math.log(mean)
    atom[_POISSON_LEVEL] = -mean - log_poisson_tail(block.setup[_LOWER], mean)


@implements(call_guess)
def poisson_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    values[_POISSON_MEAN] = means[_COUNT]


@implements(call_log_density)
def negative_binomial_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    counts = load(features, (_COUNT, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, log_gamma(counts + atom[_SIZE]) + atom[_SLOPE] * counts + atom[_LEVEL])


@implements(call_complete)
def negative_binomial_complete(block: Block, atom: Floats) -> None:
    mean = atom[_MEAN]
    size = 1.0 / atom[_DISPERSION]
    uncut_level = -size * math.log1p(mean / size) - math.lgamma(size)
    atom[_LEVEL] = uncut_level - log_negative_binomial_tail(block.setup[_LOWER], mean, size)
    atom[_SLOPE] = -math.log1p(size / mean)
    atom[_SIZE] = size


@implements(call_guess)
def negative_binomial_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    mean = means[_COUNT]
    values[_MEAN] = mean
    values[_DISPERSION] = (variances[_COUNT] - mean) / mean**2
