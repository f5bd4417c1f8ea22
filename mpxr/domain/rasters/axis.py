"""The cells along one axis of a raster: their edges in rising order, and where each is stored."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mpxr._errors import InputError, warn
from mpxr.domain.crs import Floats

HOLE = -1
"""In place of a stored position, for a stretch of the axis that the raster leaves out."""

_EVEN = 1e-3  # of a cell: steps that differ by less are equal
_TOUCHING = 0.05  # of a cell: bounds that come this near leave no hole, as with a month that ends on its last day
_MOST_CELLS_IN_A_HOLE = 100_000


@dataclass(frozen=True, eq=False)
class AxisCells:
    """Cell k runs from `edges[k]` to `edges[k + 1]`, and is stored at `positions[k]` along the dimension `dim`."""

    dim: Hashable
    edges: Floats
    positions: NDArray[np.intp]

    @classmethod
    def in_order(cls, dim: Hashable, edges: Floats) -> "AxisCells":
        return cls(dim, edges, np.arange(len(edges) - 1))

    def __getitem__(self, cells: slice) -> "AxisCells":
        return replace(self, edges=self.edges[cells.start : cells.stop + 1], positions=self.positions[cells])

    def about(self, low: float, high: float, margin: int) -> "AxisCells":
        """The cells that a range touches, and `margin` more on each side."""
        first, last = cell_of(self.edges, np.array([low, high])).tolist()
        return self[max(first - margin, 0) : min(last + margin + 1, len(self.positions))]

    def indexer(self) -> slice | NDArray[np.intp]:
        """Reads the cells in rising order; a hole reads some other cell. It is a slice if it can be."""
        first, last = int(self.positions[0]), int(self.positions[-1])
        steps = np.diff(self.positions)
        if HOLE not in self.positions:
            if (steps == 1).all():
                return slice(first, last + 1)
            if (steps == -1).all():
                return slice(first, last - 1 if last else None, -1)
        return np.where(self.positions == HOLE, max(self.positions.max(), 0), self.positions)


def cell_edges(centres: Floats) -> Floats:
    """Half way between the centres, and as far beyond the first and the last."""
    centres = centres.astype(float)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def cell_of(edges: Floats, values: Floats) -> NDArray[np.intp]:
    """Beyond the edges, the cells go on at the same size. A value on the outer edge is inside."""
    first_width, last_width = edges[1] - edges[0], edges[-1] - edges[-2]
    slack = 1e-6 * first_width
    nearest = np.clip(np.searchsorted(edges, values + slack, side="right") - 1, 0, len(edges) - 2)
    below = np.ceil(np.maximum(edges[0] - slack - values, 0) / first_width)
    above = np.ceil(np.maximum(values - slack - edges[-1], 0) / last_width)
    far = 1e9  # where NaN goes too
    return nearest + np.clip(np.nan_to_num(above - below, nan=far), -far, far).astype(np.intp)


def even_step(centres: np.ndarray) -> float | None:
    """The signed step between evenly spaced values, or None. It allows for the rounding of single precision."""
    if len(centres) < 2:
        return None
    values = centres.astype(float)
    step = float(values[-1] - values[0]) / (len(values) - 1)
    tolerance = max(_EVEN * abs(step), min(2 * _rounding(values), 0.45 * abs(step)))
    return step if step and np.abs(np.diff(values) - step).max() <= tolerance else None


def _rounding(values: Floats) -> float:
    """The spacing of single precision here, if the values have been through it."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return float(np.spacing(np.abs(single).max())) if (single == values).all() else 0.0


def evened(centres: np.ndarray) -> Floats:
    """Centres that only single precision made uneven, put back on their line. Any others are unchanged."""
    values = centres.astype(float)
    if not (_rounding(values) and even_step(values) and np.ptp(np.diff(values))):
        return values
    cells = np.arange(len(values))
    return np.polynomial.Polynomial.fit(cells, values, 1)(cells)


def from_centres(dim: Hashable, centres: Floats, role: str) -> AxisCells:
    """Cells that meet half way between their centres, except where cells of an even grid were cut out."""
    order = rising_order(dim, centres, role)
    if len(order) < 2:
        raise InputError(f"{role} has one cell along {dim}, and no bounds to give its size. Give two or more.")
    centres = centres[order]
    strides = _strides(np.diff(centres))
    stored = np.concatenate([[0], np.cumsum(strides)])
    positions = np.full(stored[-1] + 1, HOLE)
    positions[stored] = order
    return AxisCells(dim, cell_edges(np.interp(np.arange(len(positions)), stored, centres)), positions)


def _strides(steps: Floats) -> NDArray[np.intp]:
    """How many cells each step spans. Long steps are holes only if they are lone, and whole multiples of the rest."""
    ratios = steps / np.quantile(steps, 0.5, method="lower")
    strides = np.maximum(np.round(ratios), 1)
    is_long = strides > 1
    are_whole = (np.abs(ratios - strides) < 0.02 * strides).all()
    if are_whole and not (is_long[1:] & is_long[:-1]).any():
        return np.minimum(strides, _MOST_CELLS_IN_A_HOLE).astype(np.intp)
    return np.ones(len(steps), np.intp)


def from_bounds(dim: Hashable, bounds: Floats, role: str) -> AxisCells:
    """Cells from their (cell, 2) bounds. Those that overlap share the overlap evenly."""
    order = rising_order(dim, bounds.mean(axis=1), role)
    starts, ends = np.sort(bounds[order], axis=1).T
    widths = ends - starts
    spaces = starts[1:] - ends[:-1]
    is_hole = spaces > _TOUCHING * np.minimum(widths[1:], widths[:-1])
    inner_edges = np.where(spaces < 0, starts[1:] + np.abs(spaces) / 2, starts[1:])
    # If every cell stops just short of the next, so does the last.
    shortfall = max(float(spaces[~is_hole].min()), 0.0) if not is_hole.all() else 0.0
    edges = np.concatenate([starts[:1], inner_edges, ends[-1:] + shortfall])
    after_hole = np.flatnonzero(is_hole) + 1
    edges = np.insert(edges, after_hole, ends[:-1][is_hole] + shortfall)
    return AxisCells(dim, edges, np.insert(order, after_hole, HOLE))


def bounds_hold(bounds: Floats, centres: Floats, dim: Hashable, role: str) -> bool:
    """Whether bounds describe cells round these centres. They are left behind when a coordinate is edited."""
    starts, ends = np.sort(bounds, axis=1).T
    if not (ends > starts).all():  # instants, or blanks
        return False
    slack = _TOUCHING * (ends - starts)
    if ((centres >= starts - slack) & (centres <= ends + slack)).all():
        return True
    warn(f"The bounds of {dim} do not hold its values in {role}, so they are ignored. Correct or drop them.")
    return False


def rising_order(dim: Hashable, values: Floats, role: str) -> NDArray[np.intp]:
    order = np.argsort(values, kind="stable")
    if not (np.isfinite(values).all() and (np.diff(values[order]) > 0).all()):
        raise InputError(
            f"The {dim} coordinate of {role} repeats or has blanks. "
            f"Keep one cell for each value, as with drop_duplicates({dim!r})."
        )
    return order


def run_on(longitudes: Floats) -> Floats:
    """The same longitudes with no jump among them, for a raster that was cut across the end of its convention."""
    rising = np.sort(longitudes)
    steps = np.diff(rising)
    round_the_back = 360 - (rising[-1] - rising[0])
    if not len(steps) or round_the_back < 0 or steps.max() <= 1.5 * max(round_the_back, steps.min()):
        return longitudes
    west = rising[steps.argmax() + 1]
    if west > 180:
        return np.where(longitudes >= west, longitudes - 360, longitudes)
    return np.where(longitudes < west, longitudes + 360, longitudes)


def one_turn(cells: AxisCells) -> AxisCells:
    """Without the columns that repeat the first, as a world grid's 360 repeats its 0."""
    centres = (cells.edges[1:] + cells.edges[:-1]) / 2
    return cells[0 : int(np.searchsorted(centres, cells.edges[0] + 360))]


def goes_round(cells: AxisCells) -> bool:
    """Whether cells of longitude circle the globe."""
    return bool(abs(np.ptp(cells.edges) - 360) < _TOUCHING * (cells.edges[1] - cells.edges[0]))


def twice_round(cells: AxisCells) -> AxisCells:
    """Cells that circle the globe, and the same cells a turn to the west, so that a cut can cross their end."""
    return AxisCells(cells.dim, np.append(cells.edges[:-1] - 360, cells.edges), np.tile(cells.positions, 2))
