"""The von Mises kernel, proportional to exp(concentration cos(angle - direction)): a generic family.

features  present, cos angle, sin angle
atom      direction, concentration, the two features' slopes, log normaliser
"""

import math

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.families.normalisers import log_scaled_bessel
from mpxr._compiled.jit import implements
from mpxr._compiled.lanes import load


@implements(call_log_density)
def von_mises_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present, cosines, sines = load(features, (PRESENT, first)), load(features, (1, first)), load(features, (2, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, atom[2] * cosines + atom[3] * sines + atom[4])


@implements(call_complete)
def von_mises_complete(block: Block, atom: Floats) -> None:
    atom[2], atom[3] = atom[1] * math.cos(atom[0]), atom[1] * math.sin(atom[0])
    atom[4] = -atom[1] - log_scaled_bessel(atom[1])


@implements(call_guess)
def von_mises_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    """The concentration is Banerjee, Dhillon, Ghosh and Sra's approximation."""
    squared = means[1] ** 2 + means[2] ** 2
    values[0], values[1] = math.atan2(means[2], means[1]), math.sqrt(squared) * (2.0 - squared) / abs(1.0 - squared)
