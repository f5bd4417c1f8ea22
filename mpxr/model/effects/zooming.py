"""A finer lattice over one region.

A cell that a region's boundary cuts counts by its share inside, wherever in the cell an atom lies. That misleads where
both the region and the atom are small beside the rasters' cells, so there each cell is divided.
"""

import math
from dataclasses import replace
from types import EllipsisType

import numpy as np
import shapely

from mpxr.model.effects.lattice import Lattice

_LEAST_CELLS = 96  # along the region's longer side

Selection = tuple[EllipsisType | np.ndarray, ...]


def zoomed_to(lattice: Lattice, region: shapely.Geometry) -> tuple[Lattice, Selection]:
    """The lattice over the region's bounds, and an index that takes arrays on (..., y, x) from the old one to it."""
    if lattice.rows * lattice.columns == 1 or region.is_empty:
        return lattice, (...,)
    left, bottom, right, top = region.bounds
    longest_cell = max(right - left, top - bottom) / _LEAST_CELLS
    new_left, width, columns = _zoom_along(lattice.left, lattice.width, lattice.columns, left, right, longest_cell)
    new_bottom, height, rows = _zoom_along(lattice.bottom, lattice.height, lattice.rows, bottom, top, longest_cell)
    zoomed = replace(
        lattice, left=new_left, bottom=new_bottom, width=width, height=height, columns=len(columns), rows=len(rows)
    )
    return zoomed, (..., *np.ix_(rows, columns))


def _zoom_along(
    start: float, size: float, count: int, low: float, high: float, longest: float
) -> tuple[float, float, np.ndarray]:
    """The start and size of the new cells that cover `low` to `high`, and the old cell that each lies in."""
    parts = math.ceil(size / longest)
    step = size / parts
    first = math.floor((low - start) / step)
    stop = max(math.ceil((high - start) / step), first + 1)
    return start + first * step, step, np.clip(np.arange(first, stop) // parts, 0, count - 1)
