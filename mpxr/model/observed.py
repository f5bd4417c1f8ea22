"""The events as the sampler sees them: in working units, in spatial order, with rounding undone.

A rounded value stands for an interval. Left as they are, ties would let components shrink onto them without limit,
so each is jittered to a random place in its interval: once, from the fit's seed, and the same for every chain.
"""

import copy
import functools
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.events import categories, category_codes, mark_kind, mark_names, recorded

AXES = ("time", "y", "x")
_HILBERT_BITS = 15
_HARMLESS_TIES = 2  # a value shared by no more events than this cannot collapse a component
_UNKNOWN_STEP = 1e-3  # of the variable's extent: the width of ties whose recording step cannot be told
_NEAR_A_BOUND = 0.6  # widths: a little over the half that a jitter can go
_PROJECTION_ERROR = 1e-9  # of an axis: how far beyond its end a location may seem to lie
_MOST_TRIES = 100  # to land in the window or period


def extent(domain: Domain, axis: str) -> tuple[float, float]:
    """The ends of a location axis, in working units."""
    if axis == "time":
        period = domain.need_clock().period
        return float(period[0][0]), float(period[-1][1])
    left, bottom, right, top = domain.need_space().window.bounds
    return (left, right) if axis == "x" else (bottom, top)


def hilbert_order(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The order of points along a Hilbert curve, in which neighbours are near each other."""
    last_cell = 2**_HILBERT_BITS - 1
    scale = last_cell / (max(np.ptp(x), np.ptp(y)) or 1.0)
    column = ((x - x.min()) * scale + 0.5).astype(np.int32)
    row = ((y - y.min()) * scale + 0.5).astype(np.int32)
    distance = np.zeros(len(x), np.int32)
    for bit in reversed(range(_HILBERT_BITS)):
        is_right = (column >> bit) & 1
        is_up = (row >> bit) & 1
        quadrant = (3 * is_right) ^ is_up
        distance += quadrant << (2 * bit)
        # The lower quadrants hold the curve turned: their axes swap, and the right one is also mirrored.
        mirror = (is_right & (1 - is_up)) * last_cell
        column, row = np.where(is_up, column, row ^ mirror), np.where(is_up, row, column ^ mirror)
    return np.argsort(distance, kind="stable")


def neighbourly_order(points: Mapping[str, np.ndarray]) -> np.ndarray:
    """An order in which neighbours are near each other: in space if there is any, and otherwise in time."""
    return hilbert_order(points["x"], points["y"]) if "x" in points else np.argsort(points["time"], kind="stable")


class Observed:
    """Every array that it gives is in `order`, which holds each position's number among the events."""

    def __init__(self, events: xr.Dataset, seed: int) -> None:
        self.events = events
        self.domain = Domain.from_dataset(events)
        self.marks = mark_names(events)
        self.count = events.sizes["event"]
        self._seed = seed
        self._recorded = functools.cache(lambda name: recorded(events, name))
        locations = self._jittered_locations()
        self.order = neighbourly_order(locations)
        self.locations = {axis: values[self.order] for axis, values in locations.items()}

    def kind(self, name: str) -> str:
        return "location" if name in self.domain.axes else mark_kind(self.events, name)

    def categories(self, name: str) -> list:
        return categories(self.events, name)

    def codes(self, name: str) -> np.ndarray:
        """The number of each event's category; -1 where it is missing."""
        return category_codes(self.events, name)[self.order]

    def exact(self, name: str) -> np.ndarray:
        """The values as recorded, NaN where missing."""
        return self._recorded(name).value[self.order]

    def resolution(self, name: str) -> float:
        """The width that a typical value stands for."""
        return float(np.median(self._widths(name)))

    def jittered(self, name: str, lower: float = -np.inf, upper: float = np.inf, owner: str = "") -> np.ndarray:
        """The values with rounding undone, strictly inside the bounds of the kernel `owner`."""
        exact = self.exact(name)
        slack = _PROJECTION_ERROR * (upper - lower) if name in self.locations and np.isfinite(upper - lower) else 0.0
        beyond = (exact < lower - slack) | (exact > upper + slack)
        if beyond.any():
            raise InputError(
                f"{beyond.sum()} values of {name!r}, such as {exact[beyond][0]:g}, lie outside [{lower:g}, {upper:g}], "
                f"where {owner} lives. Change its bounds or choose another kernel."
            )
        widths = self._widths(name)[self.order]
        noise = self._rng(name).random(self.count) - 0.5
        values = self.locations[name].copy() if name in self.locations else exact + widths * noise
        for bound, inward in ((lower, 1), (upper, -1)):
            gaps = inward * (exact - bound)
            is_near = gaps <= slack + _NEAR_A_BOUND * widths
            if is_near.any():
                depths = self._depths(name, gaps, gaps > slack, widths) * (1 + noise * (widths > 0))
                values[is_near] = bound + inward * np.minimum(depths[is_near], (upper - lower) / 2)
        return values

    def _depths(self, name: str, gaps: np.ndarray, is_off_bound: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """A value on a bound goes half a recording step inside. Any less would be a far outlier on a log scale."""
        step = self._recorded(name).step
        if not step:
            step = gaps[is_off_bound].min() if is_off_bound.any() else self._fallback_width(name)
        return np.where(is_off_bound, gaps, np.maximum(widths, step) / 2)

    def without_zeros(self, mark: str) -> "Observed":
        """The same events, with this mark missing wherever it is 0."""
        with_zeros = self._recorded(mark)
        without = with_zeros._replace(value=np.where(with_zeros.value == 0, np.nan, with_zeros.value))
        other = copy.copy(self)
        other._recorded = functools.cache(lambda name: without if name == mark else self._recorded(name))
        return other

    def anywhere_in_cells(self, corner: tuple[float, float], cell: tuple[float, float]) -> "Observed":
        """A copy with each event moved to a random place in its cell of a grid, if that place is in the window."""
        rng = self._rng("x+y+cells")
        tried = {}
        for axis, start, size in zip("xy", corner, cell, strict=True):
            cells = np.floor((self.locations[axis] - start) / size)
            tried[axis] = start + size * (cells + rng.random(self.count))
        inside = self.domain.contains(tried["x"], tried["y"])
        moved = copy.copy(self)
        moved.locations = self.locations | {axis: np.where(inside, tried[axis], self.locations[axis]) for axis in tried}
        return moved

    def _rng(self, name: str) -> np.random.Generator:
        """Each variable has its own stream, so that its jitter does not depend on the others."""
        return np.random.default_rng([self._seed, *name.encode()])

    def _fallback_width(self, name: str) -> float:
        if name in self.domain.axes:
            return _UNKNOWN_STEP * float(np.ptp(extent(self.domain, name)))
        values = self._recorded(name).value
        values = values[np.isfinite(values)]
        return _UNKNOWN_STEP * float(np.ptp(values) or np.abs(values).max() or 1.0)

    def _widths(self, name: str) -> np.ndarray:
        """Of each event's jitter, in the events' own order. With no harmful ties and no stated precision it is 0."""
        values, widths, step = self._recorded(name)
        _, group, ties = np.unique(values, return_inverse=True, return_counts=True, equal_nan=False)
        if ties.max() <= _HARMLESS_TIES:
            is_only_inferred = (widths == step).all()
            return np.zeros(self.count) if is_only_inferred else widths
        if step == 0:
            needs_a_width = (widths == 0) & (ties[group] > _HARMLESS_TIES)
            return np.where(needs_a_width, self._fallback_width(name), widths)
        return widths

    def _jittered_locations(self) -> dict[str, np.ndarray]:
        locations = {axis: self._recorded(axis).value.astype(float) for axis in self.domain.axes}
        if self.domain.space:
            self._jitter_in_place(locations, ("x", "y"), self.domain.contains)
        if self.domain.clock:
            self._jitter_in_place(locations, ("time",), self.domain.during)
        return locations

    def _jitter_in_place(
        self, locations: dict[str, np.ndarray], axes: tuple[str, ...], is_allowed: Callable[..., np.ndarray]
    ) -> None:
        """Each event goes somewhere in the part of its interval that was watched. Where none is found, it stays."""
        widths = [self._widths(axis) for axis in axes]
        rng = self._rng("+".join(axes) + "+")
        waiting = np.flatnonzero(np.max(widths, axis=0) > 0)
        for _ in range(_MOST_TRIES):
            if not waiting.size:
                break
            tried = [
                locations[axis][waiting] + width[waiting] * (rng.random(waiting.size) - 0.5)
                for axis, width in zip(axes, widths, strict=True)
            ]
            accepted = np.asarray(is_allowed(*tried))
            for axis, values in zip(axes, tried, strict=True):
                locations[axis][waiting[accepted]] = values[accepted]
            waiting = waiting[~accepted]
