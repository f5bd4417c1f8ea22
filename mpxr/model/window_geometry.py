"""The window or the period, in the forms that the windowed kernel needs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from mpxr._compiled.polygons import edge_table
from mpxr.domain import Domain
from mpxr.model.distributions.gaussian import Gaussian, edges_of, rings_of
from mpxr.model.distributions.matrices import invert_lower, normal_volume, times_vector
from mpxr.model.observed import extent
from mpxr.model.terms import Spans, normal_between

_CLEARANCE_CELLS = 64  # along each side
_MOST_TRIALS = 100_000  # in one round of rejection


class Extent:
    """Space or time. The sampler works in unit coordinates, in which its box is centred and at most 1 long."""

    def __init__(self, domain: Domain, axes: tuple[str, ...]) -> None:
        ends = np.array([extent(domain, axis) for axis in axes])
        self.domain = domain
        self.axes = axes
        self.is_time = axes == ("time",)
        self.centre = ends.mean(axis=1)
        self.sides = np.ptp(ends, axis=1)  # of the box
        self.size = float(self.sides.max())
        self.measure = domain.duration if self.is_time else domain.area

    def stacked(self, places: Mapping[str, np.ndarray]) -> np.ndarray:
        """Its own coordinates of the places, on (place, axis)."""
        return np.stack([places[axis] for axis in self.axes], axis=-1)

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) / self.size

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        return points * self.size + self.centre

    def unit_outline(self) -> np.ndarray:
        """The period's spans, or the window's edges."""
        if self.is_time:
            return self.to_unit(np.asarray(self.domain.period))
        return edge_table([self.to_unit(ring) for ring in rings_of(self.domain.window)])

    def unit_clearance(self) -> np.ndarray:
        """For each cell of the unit box, a distance within which every point is inside the window."""
        if self.is_time:
            return np.zeros((1, 1))
        cell = 1 / _CLEARANCE_CELLS
        centres = (np.arange(_CLEARANCE_CELLS) + 0.5) * cell - 0.5
        points = self.from_unit(np.stack(np.meshgrid(centres, centres), axis=-1))
        outline = shapely.simplify(shapely.boundary(self.domain.window), self.size * cell / 4)
        distance = shapely.distance(outline, shapely.points(points)) / self.size
        return np.maximum(distance - cell, 0) * self.domain.contains(points[..., 0], points[..., 1])

    def mass(self, gaussian: Gaussian, spans: Spans | None = None) -> np.ndarray:
        """In the window; or in the period, or these spans of it."""
        if not self.is_time:
            return gaussian.polygon_mass(edges_of(self.domain.window))
        mass = np.zeros(gaussian.sd("time").shape)
        for start, stop in self.domain.need_clock().period if spans is None else spans:
            mass += normal_between(gaussian.score("time", start).constant, gaussian.score("time", stop).constant)
        return mass

    def draw_inside(self, mean: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One point from each normal, cut to the window, by rejection. `root` is its covariance's Cholesky factor."""
        points = np.empty(mean.shape)
        waiting = np.arange(len(mean))
        copies = 1
        while waiting.size:
            rows = np.repeat(waiting, copies)
            tried, accepted = self._try_once(mean[rows], root[rows], rng)
            points[rows[accepted]] = tried[accepted]
            waiting = np.setdiff1d(waiting, rows[accepted])
            copies = min(4 * copies, max(1, _MOST_TRIALS // max(waiting.size, 1)))
        return points

    def _try_once(self, mean: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A normal that is broader than the window would seldom hit it, so it tries a uniform point instead."""
        tried = mean + times_vector(root, rng.standard_normal(mean.shape))
        accepted = np.array(self.domain.during(tried[:, 0]) if self.is_time else self.domain.contains(*tried.T))
        broad = np.flatnonzero(normal_volume(root) > self.measure)
        if broad.size:
            tried[broad] = self.stacked(self.domain.sample(broad.size, rng))
            scores = times_vector(invert_lower(root[broad]), tried[broad] - mean[broad])
            accepted[broad] = (scores**2).sum(axis=1) < 2 * rng.standard_exponential(broad.size)
        return tried, accepted


@dataclass(frozen=True, eq=False)
class _Crossing:
    """Where a line across the axis meets the boundary for the `rank`-th time; after the last, a fixed value."""

    axis: str
    edges: np.ndarray  # (4, edge): the position along and across the axis at each edge's start, and at its end
    rank: int

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        along = self.edges[[0, 2]]
        first, last = along.min(), along.max()
        lines, line_of_place = np.unique(
            np.clip(place[self.axis], first, np.nextafter(last, first)), return_inverse=True
        )
        line, across = self._meetings(lines)
        in_order = across[np.lexsort((across, line))]
        counts = np.bincount(line, minlength=len(lines))
        first_meeting = np.cumsum(counts) - counts
        has_one = counts > self.rank
        found = np.full(len(lines), self.edges[1, 0])
        found[has_one] = in_order[first_meeting[has_one] + self.rank]
        return found[line_of_place]

    def _meetings(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each meeting of an edge with one of these sorted lines: which line, and how far across."""
        start, start_across, stop, stop_across = self.edges
        # Each edge meets a run of the lines.
        run_start = np.asarray(np.searchsorted(lines, np.minimum(start, stop)))
        run_stop = np.searchsorted(lines, np.maximum(start, stop))
        lengths = run_stop - run_start
        edge = np.repeat(np.arange(len(start)), lengths)
        position_in_run = np.arange(len(edge)) - (np.cumsum(lengths) - lengths)[edge]
        line = run_start[edge] + position_in_run
        share = (lines[line] - start[edge]) / (stop - start)[edge]
        return line, start_across[edge] + share * (stop_across - start_across)[edge]


def crossings(window: shapely.Geometry, axis: str) -> list[tuple[_Crossing, _Crossing]]:
    """Features that give the ends of each stretch of the window along the line through a place."""
    rings = [ring if axis == "x" else ring[:, ::-1] for ring in rings_of(window)]
    edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings]).T
    starts = np.sort(np.minimum(edges[0], edges[2]))
    stops = np.sort(np.maximum(edges[0], edges[2]))
    most_meetings = (np.searchsorted(starts, starts, "right") - np.searchsorted(stops, starts, "right")).max()
    return [(_Crossing(axis, edges, rank), _Crossing(axis, edges, rank + 1)) for rank in range(0, most_meetings, 2)]
