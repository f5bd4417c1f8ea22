"""Add up the values on the pieces of cells, for each draw:

    total[cell] = sum over its pieces of weight * value        weight = measure * (intensity + LEAST_INTENSITY)

and the sum of the weights beside it. With no intensity, the weight is the measure alone. A piece whose value is NaN
adds to neither sum.
"""

import math
from typing import Annotated

import numpy as np
from numba import types

from mpxr._compiled.arrays import IntegerTable, Table
from mpxr._compiled.jit import entry

TOTAL, WEIGHT = range(2)  # along the last axis of the sums
_LEAST_INTENSITY = 1e-37  # where single precision has lost the intensity, it counts as flat
_Values = Annotated[np.ndarray, types.float32[:, :, :, :]]
_Sums = Annotated[np.ndarray, types.float64[:, :, :, ::1]]


@entry
def add_pieces(values: _Values, intensity: _Values, measure: Table, cell_of: IntegerTable, sums: _Sums) -> None:
    """From values on (tile, row, draw, piece) to sums on (row, draw, cell, 2). `intensity` has one row, or none.

    `measure` and `cell_of` are on (tile, piece). A piece that is not to count has a measure of 0.
    """
    tiles, rows, draws, pieces = values.shape
    for row in range(rows):
        for draw in range(draws):
            own_sums = sums[row, draw]
            for tile in range(tiles):
                for piece in range(pieces):
                    value = values[tile, row, draw, piece]
                    weight = measure[tile, piece]
                    if weight == 0.0 or math.isnan(value):
                        continue
                    if intensity.size:
                        rate = intensity[tile, 0, draw, piece]
                        weight *= rate if rate > _LEAST_INTENSITY else _LEAST_INTENSITY
                    own_sums[cell_of[tile, piece], TOTAL] += weight * value
                    own_sums[cell_of[tile, piece], WEIGHT] += weight
