"""The von Mises kernel, proportional to exp(concentration cos(angle - direction)): a generic family.

features  present, cos angle, sin angle
atom      direction, concentration, the two features' slopes, log normaliser
"""

import math
from typing import Any

from mpxr._compiled.families.generic.state import COMPLETE, GUESS
from mpxr._compiled.families.interface import LOG_DENSITY, PRESENT, add_where_present
from mpxr._compiled.families.normalisers import log_scaled_bessel
from mpxr._compiled.jit import entry
from mpxr._compiled.lanes import load


@entry(LOG_DENSITY, by_address=True)
def von_mises_log_density(block: Any, slots: Any, features: Any, first: int, out: Any) -> None:
    present, cosines, sines = load(features, (PRESENT, first)), load(features, (1, first)), load(features, (2, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        add_where_present(out, k, present, atom[2] * cosines + atom[3] * sines + atom[4])


@entry(COMPLETE, by_address=True)
def von_mises_complete(block: Any, atom: Any) -> None:
    atom[2], atom[3] = atom[1] * math.cos(atom[0]), atom[1] * math.sin(atom[0])
    atom[4] = -atom[1] - log_scaled_bessel(atom[1])


@entry(GUESS, by_address=True)
def von_mises_guess(block: Any, means: Any, variances: Any, values: Any) -> None:
    """The concentration is Banerjee, Dhillon, Ghosh and Sra's approximation."""
    squared = means[1] ** 2 + means[2] ** 2
    values[0], values[1] = math.atan2(means[2], means[1]), math.sqrt(squared) * (2.0 - squared) / abs(1.0 - squared)
