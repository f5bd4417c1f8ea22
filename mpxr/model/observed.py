"""The events as the sampler sees them: in working units, in spatial order, with rounding undone.

A rounded value stands for an interval. Left as they are, ties would let components shrink onto them without limit,
so each is moved to a random place in its interval: once, from the fit's seed, and the same for every chain.
"""

import copy
import functools

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.events import categories, category_codes, mark_kind, mark_names, recorded

AXES = ("time", "y", "x")
_HARMLESS_TIES = 2  # a value shared by no more events than this cannot collapse a component
_UNKNOWN_STEP = 1e-3  # of the variable's extent: the width of ties whose recording step cannot be told


def extent(domain: Domain, axis: str) -> tuple[float, float]:
    """The ends of a location axis, in working units."""
    if axis == "time":
        assert domain.period is not None
        return float(domain.period[0, 0]), float(domain.period[-1, 1])
    assert domain.window is not None
    box = domain.window.bounds
    return (box[0], box[2]) if axis == "x" else (box[1], box[3])


def hilbert_order(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The order of points along a Hilbert curve, in which neighbours are near each other."""
    side = 1 << 15
    scale = (side - 1) / (max(np.ptp(x), np.ptp(y)) or 1.0)
    u, v = ((x - x.min()) * scale + 0.5).astype(np.int32), ((y - y.min()) * scale + 0.5).astype(np.int32)
    distance = np.zeros(len(x), np.int32)
    for bit in range(14, -1, -1):
        right, up = (u >> bit) & 1, (v >> bit) & 1
        distance += ((3 * right) ^ up) << (2 * bit)
        mirror = (right & (1 - up)) * (side - 1)
        u, v = np.where(up, u, v ^ mirror), np.where(up, v, u ^ mirror)
    return np.argsort(distance, kind="stable")


class Observed:
    def __init__(self, events: xr.Dataset, seed: int) -> None:
        self.events, self.domain, self.marks = events, Domain.from_dataset(events), mark_names(events)
        self.count, self._seed = events.sizes["event"], seed
        self._recorded = functools.cache(lambda name: recorded(events, name))
        self.locations = self._jittered_locations()
        if "x" in self.locations:
            self.order = hilbert_order(self.locations["x"], self.locations["y"])
        else:
            self.order = np.argsort(self.locations["time"], kind="stable")
        self.locations = {axis: values[self.order] for axis, values in self.locations.items()}

    def kind(self, name: str) -> str:
        return "location" if name in self.domain.axes else mark_kind(self.events, name)

    def categories(self, name: str) -> list:
        return categories(self.events, name)

    def codes(self, name: str) -> np.ndarray:
        return category_codes(self.events, name)[self.order]

    def exact(self, name: str) -> np.ndarray:
        """The values as recorded, NaN where missing."""
        return self._recorded(name).value[self.order]

    def without_zeros(self, mark: str) -> "Observed":
        """The same events, with this mark missing wherever it is 0."""
        other, own = copy.copy(self), self._recorded(mark)
        own = own._replace(value=np.where(own.value == 0, np.nan, own.value))
        other._recorded = functools.cache(lambda name: own if name == mark else self._recorded(name))
        return other

    def resolution(self, name: str) -> float:
        """The width that a typical value stands for."""
        return float(np.median(self._widths(name)))

    def jittered(self, name: str, lower: float = -np.inf, upper: float = np.inf, owner: str = "") -> np.ndarray:
        """The values with rounding undone, strictly inside the bounds of the kernel `owner`."""
        exact = self.exact(name)
        slack = 1e-9 * (upper - lower) if name in self.locations and np.isfinite(upper - lower) else 0.0
        beyond = (exact < lower - slack) | (exact > upper + slack)
        if beyond.any():
            raise InputError(
                f"{beyond.sum()} values of {name!r}, such as {exact[beyond][0]:g}, lie outside [{lower:g}, {upper:g}], "
                f"where {owner} lives. Change its bounds or choose another kernel."
            )
        widths, noise = self._widths(name)[self.order], self._rng(name).random(self.count) - 0.5
        values = self.locations[name].copy() if name in self.locations else exact + widths * noise
        for bound, inward in ((lower, 1), (upper, -1)):
            gap = inward * (exact - bound)
            near = gap <= slack + 0.6 * widths
            if near.any():
                # Half a recording step inside: any less would make a far outlier on the log or logit scale.
                off_bound = gap[gap > slack]
                step = self._recorded(name).step or (off_bound.min() if off_bound.size else self._fallback_width(name))
                depth = np.where(gap > slack, gap, np.maximum(widths, step) / 2) * (1 + noise * (widths > 0))
                values[near] = bound + inward * np.minimum(depth[near], (upper - lower) / 2)
        return values

    def anywhere_in_cells(self, corner: tuple[float, float], cell: tuple[float, float]) -> "Observed":
        """A copy with each event moved to a random place in its cell of a grid, if that place is in the window."""
        moved, rng = copy.copy(self), self._rng("x+y+cells")
        x, y = (
            start + size * (np.floor((self.locations[axis] - start) / size) + rng.random(self.count))
            for axis, start, size in zip("xy", corner, cell, strict=True)
        )
        inside = self.domain.contains(x, y)
        moved.locations = self.locations | {
            axis: np.where(inside, values, self.locations[axis]) for axis, values in (("x", x), ("y", y))
        }
        return moved

    def _rng(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, *name.encode()])

    def _fallback_width(self, name: str) -> float:
        if name in self.domain.axes:
            return _UNKNOWN_STEP * float(np.ptp(extent(self.domain, name)))
        values = self._recorded(name).value
        values = values[np.isfinite(values)]
        return _UNKNOWN_STEP * float(np.ptp(values) or np.abs(values).max() or 1.0)

    def _widths(self, name: str) -> np.ndarray:
        value, width, step = self._recorded(name)
        _, group, counts = np.unique(value, return_inverse=True, return_counts=True, equal_nan=False)
        if counts.max() <= _HARMLESS_TIES:
            return np.zeros(self.count) if (width == step).all() else width
        if step == 0:
            return np.where((width == 0) & (counts[group] > _HARMLESS_TIES), self._fallback_width(name), width)
        return width

    def _jittered_locations(self) -> dict[str, np.ndarray]:
        """Each event somewhere in the part of its interval that was observed; where none is found, as recorded."""
        locations = {axis: self._recorded(axis).value.astype(float) for axis in self.domain.axes}
        for axes, allowed in ((("x", "y"), self.domain.contains), (("time",), self.domain.during)):
            if axes[0] not in locations:
                continue
            widths, rng = [self._widths(axis) for axis in axes], self._rng("+".join(axes) + "+")
            waiting = np.flatnonzero(np.max(widths, axis=0) > 0)
            for _ in range(100):
                if not waiting.size:
                    break
                tried = [
                    locations[axis][waiting] + width[waiting] * (rng.random(waiting.size) - 0.5)
                    for axis, width in zip(axes, widths, strict=True)
                ]
                found = np.asarray(allowed(*tried))  # type: ignore[operator]
                for axis, values in zip(axes, tried, strict=True):
                    locations[axis][waiting[found]] = values[found]
                waiting = waiting[~found]
        return locations
