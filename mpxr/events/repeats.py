"""Events that repeat another exactly: finding them, and judging whether rounding explains them.

Rounding gathers the events of a cell onto one point. If mu events are expected in a cell, and the true rate may stray
from that as an exponential variable does, the cell's count is geometric. A point that holds one event then holds k or
more with the chance

    (mu / (1 + mu)) ** (k - 1).

mu comes from the neighbouring points, so it follows any clustering. Every choice leans towards rounding: the cell is
the largest that the data allow, the neighbourhood is the densest of several, and marks need not match by chance.
Repeats are reported if one point has too many, or if too many points have some, as when a file was pasted twice.

Arrays of points are (point, axis), with x and y in the user's own coordinates, where the rounding was done.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mpxr._errors import warn
from mpxr.domain import Domain
from mpxr.domain.crs import Floats
from mpxr.domain.mask import Bools
from mpxr.domain.times import show
from mpxr.events.layout import mark_names, read_precision
from mpxr.events.steps import detect_step

Repeats = Literal["merge", "keep"]
Integers = NDArray[np.intp]

_FALSE_ALARMS = 0.05
"""A bound on the share of rounded patterns that are reported. The true share is far lower."""
_NEIGHBOURHOODS = (2, 4, 8)
"""The numbers of nearest points from which mu is estimated."""
_PEAK = 4
"""A cell may be expected to hold this many times the events of the fullest cell that touches it."""
_WEIGHT_OF_TIME = 1e-6
"""Neighbours are the nearest in space, and of those at one place, such as a trap, the nearest in time."""
_SAMPLE = 5000
"""Points that stand for a larger pattern."""
_PLACES_SHOWN = 3


class _Groups(NamedTuple):
    """Sets of equal rows, in the order of their first."""

    first: Integers
    size: Integers


def merge_repeats(events: xr.Dataset) -> xr.Dataset:
    """The first of each set of events that agree in every coordinate and mark."""
    total = events.sizes["event"]
    first = _equal_events(events).first
    if len(first) == total:
        return events
    warn(f"{total - len(first):,} of {total:,} events had the same {_compared(events)} as another, and were merged.")
    return events.isel(event=first)


def warn_of_repeats(events: xr.Dataset) -> None:
    """Name the exact repeats, if they are more than rounding explains."""
    groups = _equal_events(events)
    if len(groups.first) == events.sizes["event"]:
        return
    unexplained = _unexplained(events, groups)
    if not unexplained.any():
        return
    rows, sizes = groups.first[unexplained], groups.size[unexplained]
    largest = np.argsort(-sizes, kind="stable")[:_PLACES_SHOWN]
    places = ", ".join(f"{sizes[group]:,} at {_place(events, rows[group])}" for group in largest)
    if len(rows) > _PLACES_SHOWN:
        places += f", and others at {len(rows) - _PLACES_SHOWN:,} more"
    warn(
        f"{(sizes - 1).sum():,} of {events.sizes['event']:,} events are exact repeats of another, with the same "
        f"{_compared(events)}, and rounding cannot explain them: there are {places}. Each counts as an event. "
        "Give repeats='merge' if they are copies, or repeats='keep' if they are real."
    )


def _compared(events: xr.Dataset) -> str:
    *others, last = [*_axes(events), *mark_names(events)]
    return f"{', '.join(others)} and {last}" if others else last


def _axes(events: xr.Dataset) -> list[str]:
    return [axis for axis in ("x", "y", "time") if axis in events.coords]


def _place(events: xr.Dataset, row: int) -> str:
    return f"({', '.join(show(events[axis].values[row]) for axis in _axes(events))})"


def _equal_events(events: xr.Dataset) -> _Groups:
    return _equal_rows([events[axis].values for axis in _axes(events)], [events[m].values for m in mark_names(events)])


def _equal_rows(coordinates: list[np.ndarray], marks: list[np.ndarray]) -> _Groups:
    """Only rows whose coordinates share a hash are compared in full, which spares nearly all of a large table."""
    hashes = np.zeros(len(coordinates[0]), np.uint64)
    for values in coordinates:
        unsigned_zeros = values + 0.0 if values.dtype.kind == "f" else values
        hashes = pd.util.hash_array(hashes ^ unsigned_zeros.view(np.uint64))
    suspects = np.flatnonzero(pd.Series(hashes).duplicated(keep=False))
    group = np.zeros(len(suspects), np.intp)
    for values in [*coordinates, *marks]:
        codes, distinct = pd.factorize(values[suspects], use_na_sentinel=False)
        group, _ = pd.factorize(group * len(distinct) + codes)
    # Groups are numbered as they appear, so each one's first row is where the highest number so far goes up.
    is_first = np.diff(np.maximum.accumulate(group), prepend=-1) > 0
    size = np.ones(len(hashes), np.intp)
    size[suspects] = 0
    size[suspects[is_first]] = np.bincount(group)
    return _Groups(np.flatnonzero(size), size[size > 0])


def _unexplained(events: xr.Dataset, groups: _Groups) -> Bools:
    """Which groups of equal events rounding does not account for."""
    from scipy.special import gammainc

    repeated = groups.size > 1
    total = len(repeated)
    largest = np.flatnonzero(repeated)[np.argsort(-groups.size[repeated], kind="stable")[:_SAMPLE]]
    typical = np.random.default_rng(0).choice(total, min(total, _SAMPLE), replace=False)
    expected = _expected_in_cells(events, groups, groups.first[largest], groups.first[typical])
    of_largest, of_typical = np.split(expected / (1 + expected), [len(largest)])

    chance_of_so_many = gammainc(repeated.sum(), total * of_typical.mean())  # a Poisson's upper tail
    if chance_of_so_many < _FALSE_ALARMS / 2:
        return repeated
    # Along a thin line, such as a street, neighbours understate mu. The other points' own repeats do not.
    of_largest = np.maximum(of_largest, (repeated.sum() - 1) / total)
    unexplained = np.zeros(total, bool)
    unexplained[largest] = total * of_largest ** (groups.size[largest] - 1) < _FALSE_ALARMS / 2
    return unexplained


def _expected_in_cells(events: xr.Dataset, groups: _Groups, repeated: Integers, typical: Integers) -> Floats:
    """mu at the rows `repeated`, and then at the rows `typical`."""
    from scipy.spatial import KDTree

    domain = Domain.from_dataset(events)
    coordinates = [domain.to_clock(events[a].values) if a == "time" else events[a].values for a in _axes(events)]
    points = np.column_stack(coordinates)
    rows = np.concatenate([repeated, typical])
    cell = np.fmax(_largest_cell(points[repeated], points[typical], _axes(events)), _stated_cells(events, rows))

    distinct = _equal_rows(coordinates, []) if mark_names(events) else groups
    neighbours = min(max(_NEIGHBOURHOODS), len(distinct.first) - 1)
    if not neighbours:  # all are at one point, whose cell may be of any size
        return np.full(len(rows), len(points), float)
    extent = np.ptp(points, axis=0)
    scale = np.where(extent > 0, extent, 1)
    if domain.space and domain.clock:
        scale[-1] /= _WEIGHT_OF_TIME
    tree = KDTree(points[distinct.first] / scale, leafsize=64, balanced_tree=False, compact_nodes=False)
    _, nearest = tree.query(points[rows] / scale, k=np.arange(2, neighbours + 2))  # the first is the point itself
    offsets = np.abs(points[distinct.first[nearest]] - points[rows, None])
    return _densest(offsets / np.where(cell > 0, cell, 1)[:, None], distinct.size[nearest])


def _densest(offsets: Floats, counts: Integers) -> Floats:
    """Events in a cell, from the (point, neighbour, axis) offsets in cells and the (point, neighbour) counts."""
    touching = (offsets < 1.5).all(axis=2)
    estimates = [_PEAK * (counts * touching).max(axis=1)]
    for size in _NEIGHBOURHOODS:
        sides = 2 * offsets[:, :size].max(axis=1) + 1
        other_cells = np.maximum(sides.prod(axis=1) - 1, 1)
        estimates.append(counts[:, :size].sum(axis=1) / other_cells)
    return np.max(estimates, axis=0)


def _largest_cell(repeated: Floats, typical: Floats, axes: list[str]) -> Floats:
    """The coarsest rounding on each axis that these points allow. Only some events may have been rounded."""
    both = np.concatenate([repeated, typical])
    cell = np.zeros(len(axes))
    for column, axis in enumerate(axes):
        extent = float(np.ptp(both[:, column]))
        steps = [detect_step(points[:, column], extent) for points in (both, repeated)]
        together = [axes.index(name) for name in (["time"] if axis == "time" else ["x", "y"])]
        cell[column] = max(*steps, _hidden_step(both[:, together], len(repeated)), extent * np.finfo(float).eps)
    return cell


def _hidden_step(points: Floats, repeated: int) -> float:
    """The step of a lattice that was turned or bent, as by a projection; 0 if there can be none.

    It is at most the least distance between points. A lattice that makes many repeats also puts many pairs of points
    about that far apart: two or more for each repeat, of which an eighth are asked for here.
    """
    from scipy.spatial import KDTree

    distinct = points[_equal_rows(list(points.T), []).first]
    if len(distinct) < 2:
        return 0.0
    distances = KDTree(distinct).query(distinct, k=[2])[0]
    least = float(distances.min())
    adjacent_pairs = (distances < 1.25 * least).sum() / 2
    return least if adjacent_pairs >= min(repeated, len(distinct)) / 4 else 0.0


def _stated_cells(events: xr.Dataset, rows: Integers) -> Floats:
    """The stated precisions of these rows, in the units of the points; NaN where there is none."""
    domain = Domain.from_dataset(events)
    stated = read_precision(events)
    columns = []
    for axis in _axes(events):
        scale = 1.0 if axis == "time" else np.sqrt(domain.user_window.area / domain.area)
        widths = np.broadcast_to(stated.get(axis, np.nan), events.sizes["event"])
        columns.append(widths[rows] * scale)
    return np.column_stack(columns)
