"""The window or the period, in the forms that the windowed kernel needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from mpxr._compiled.polygons import edge_table
from mpxr.domain import Domain
from mpxr.model.distributions.gaussian import Gaussian, edges_of, rings_of
from mpxr.model.distributions.matrices import invert_lower
from mpxr.model.observed import extent
from mpxr.model.terms import normal_between

_CLEARANCE_CELLS = 64


class Extent:
    """Space or time. The sampler works in unit coordinates, in which its box is centred and at most 1 long."""

    def __init__(self, domain: Domain, axes: tuple[str, ...]) -> None:
        ends = np.array([extent(domain, axis) for axis in axes])
        self.domain, self.axes, self.is_time = domain, axes, axes == ("time",)
        self.centre, self.size = ends.mean(axis=1), float(np.ptp(ends, axis=1).max())
        self.measure = domain.duration if self.is_time else domain.area

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) / self.size

    def from_unit(self, points: np.ndarray) -> np.ndarray:
        return points * self.size + self.centre

    def unit_outline(self) -> np.ndarray:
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

    def mass(self, gaussian: Gaussian, spans: Any = None) -> np.ndarray:
        """In the window; or in the period, or these spans of it."""
        if not self.is_time:
            return gaussian.polygon_mass(edges_of(self.domain.window))
        spans = self.domain.period if spans is None else spans
        masses = (normal_between(*(gaussian.score("time", end).constant for end in span)) for span in spans)
        return sum(masses, np.zeros(gaussian.sd("time").shape))

    def draw_inside(self, mean: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One point from each normal, cut to the window, by rejection from the normal or from a uniform point."""
        broad = np.prod(np.sqrt(2 * np.pi) * root.diagonal(axis1=1, axis2=2), axis=1) > self.measure
        points, waiting, copies = np.empty(mean.shape), np.arange(len(mean)), 1
        while waiting.size:
            rows = np.repeat(waiting, copies)
            tried = mean[rows] + np.einsum("nab,nb->na", root[rows], rng.standard_normal(mean[rows].shape))
            inside = self.domain.during(tried[:, 0]) if self.is_time else self.domain.contains(*tried.T)
            found, wide = np.array(inside), np.flatnonzero(broad[rows])
            if wide.size:
                places = self.domain.sample(wide.size, rng)
                tried[wide] = np.stack([places[axis] for axis in self.axes], axis=-1)
                scores = np.einsum("nab,nb->na", invert_lower(root[rows[wide]]), tried[wide] - mean[rows[wide]])
                found[wide] = (scores**2).sum(axis=1) < 2 * rng.standard_exponential(wide.size)
            points[rows[found]] = tried[found]
            waiting = np.setdiff1d(waiting, rows[found])
            copies = min(4 * copies, max(1, 100_000 // max(waiting.size, 1)))
        return points


@dataclass(frozen=True, eq=False)
class _Crossing:
    """Where a line across the axis meets the boundary for the `rank`-th time; after the last, a fixed value."""

    axis: str
    edges: np.ndarray  # rows of (along, across) at the start and at the end
    rank: int

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        start, near, stop, far = self.edges
        first, last = min(start.min(), stop.min()), max(start.max(), stop.max())
        positions, inverse = np.unique(np.clip(place[self.axis], first, np.nextafter(last, first)), return_inverse=True)
        found = np.full(len(positions), near[0])
        # Each edge meets a run of the sorted positions; then the meetings are sorted by position and by where they lie.
        low, high = (
            np.searchsorted(positions, np.minimum(start, stop)),
            np.searchsorted(positions, np.maximum(start, stop)),
        )
        edge = np.repeat(np.arange(len(start)), high - low)
        line = np.arange(len(edge)) - np.repeat(np.cumsum(high - low) - high, high - low)
        across = near[edge] + (positions[line] - start[edge]) / (stop - start)[edge] * (far - near)[edge]
        counts = np.bincount(line, minlength=len(positions))
        reached = counts > self.rank
        found[reached] = across[np.lexsort((across, line))][(np.cumsum(counts) - counts)[reached] + self.rank]
        return found[inverse]


def crossings(window: Any, axis: str) -> list[tuple[_Crossing, _Crossing]]:
    """Features that give the ends of each stretch of the window along the line through a place."""
    rings = [ring if axis == "x" else ring[:, ::-1] for ring in rings_of(window)]
    edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings]).T
    starts, stops = np.sort(np.minimum(edges[0], edges[2])), np.sort(np.maximum(edges[0], edges[2]))
    most = (np.searchsorted(starts, starts, "right") - np.searchsorted(stops, starts, "right")).max()
    return [(_Crossing(axis, edges, rank), _Crossing(axis, edges, rank + 1)) for rank in range(0, most, 2)]
