"""The von Mises kernel: a generic family (see `generic.state`).

    k(angle) = exp(concentration cos(angle - direction)) / (2 pi I0(concentration))

I0 is the modified Bessel function. The log density is linear in the angle's cosine and sine; 2 pi is left out.

features  present, cos angle, sin angle
atom      direction, concentration, the two features' slopes, log normaliser
"""

import math

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.families.generic.state import call_complete, call_guess
from mpxr._compiled.families.interface import FIRST_FEATURE, PRESENT, Block, add_where_present, call_log_density
from mpxr._compiled.families.normalisers import log_scaled_bessel
from mpxr._compiled.jit import implements
from mpxr._compiled.lanes import load

_COSINE, _SINE = range(FIRST_FEATURE, FIRST_FEATURE + 2)
_DIRECTION, _CONCENTRATION, _COSINE_SLOPE, _SINE_SLOPE, _LOG_NORMALISER = range(5)


@implements(call_log_density)
def von_mises_log_density(block: Block, slots: Indices, features: Table, first: int, out: Table) -> None:
    present = load(features, (PRESENT, first))
    cosines, sines = load(features, (_COSINE, first)), load(features, (_SINE, first))
    for k in range(slots.size):
        atom = block.atoms[slots[k]]
        log_density = atom[_COSINE_SLOPE] * cosines + atom[_SINE_SLOPE] * sines + atom[_LOG_NORMALISER]
        add_where_present(out, k, present, log_density)


@implements(call_complete)
def von_mises_complete(block: Block, atom: Floats) -> None:
    direction, concentration = atom[_DIRECTION], atom[_CONCENTRATION]
    atom[_COSINE_SLOPE] = concentration * math.cos(direction)
    atom[_SINE_SLOPE] = concentration * math.sin(direction)
    atom[_LOG_NORMALISER] = -concentration - log_scaled_bessel(concentration)


@implements(call_guess)
def von_mises_guess(block: Block, means: Floats, variances: Floats, values: Floats) -> None:
    """The concentration is Banerjee, Dhillon, Ghosh and Sra's approximation, from the mean vector's length."""
    squared_length = means[_COSINE] ** 2 + means[_SINE] ** 2
    values[_DIRECTION] = math.atan2(means[_SINE], means[_COSINE])
    values[_CONCENTRATION] = math.sqrt(squared_length) * (2.0 - squared_length) / abs(1.0 - squared_length)
