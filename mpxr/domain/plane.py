"""The working plane: Cartesian, true in area, and measured in the units that results are reported in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.domain.crs import Floats, is_lonlat, joins_at_180, load, lonlat_of, same, transform, wrap
from mpxr.domain.cylinder import Cylinder


@dataclass(frozen=True)
class Plane:
    """The map between the user's coordinates and the working plane: perhaps a projection, then a scaling."""

    crs: str | None = None
    projection: str | None = None
    scale: float = 1.0
    units: str | None = None
    longitude: float = 0.0
    """The middle of the user's longitudes, which tells their convention."""
    seam: float | None = None
    """The meridian along which a world plane is cut. Neighbours across it lie at opposite ends of the plane."""

    @property
    def cylinder(self) -> Cylinder | None:
        """The projection of a world plane."""
        if self.crs is None or self.seam is None:
            return None
        return Cylinder(lonlat_of(self.crs), self.seam)

    def is_separable(self, crs: str | None = None) -> bool:
        """Whether coordinates in `crs` (by default the user's) reach the plane by scaling alone."""
        return self.projection is None and (crs is None or same(crs, self.crs))

    def forward(self, x: ArrayLike, y: ArrayLike, crs: str | None = None) -> tuple[Floats, Floats]:
        """From `crs`, by default the user's, to the plane."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        if self.is_separable(crs):
            return x * self.scale, y * self.scale
        outer, inner = self._ends(crs)
        if self.cylinder:
            u, v = np.broadcast_arrays(*self.cylinder.forward(*_moved(outer, self.cylinder.lonlat, x, y)))
        else:
            u, v = _project(outer, inner, x, y)
        return u * self.scale, v * self.scale

    def inverse(self, u: ArrayLike, v: ArrayLike, crs: str | None = None) -> tuple[Floats, Floats]:
        """From the plane to `crs`, by default the user's."""
        u, v = np.asarray(u, float) / self.scale, np.asarray(v, float) / self.scale
        if self.is_separable(crs):
            return u, v
        outer, inner = self._ends(crs)
        if self.cylinder:
            x, y = _moved(self.cylinder.lonlat, outer, *self.cylinder.inverse(*np.broadcast_arrays(u, v)))
        else:
            x, y = _unproject(outer, inner, u, v)
        if is_lonlat(outer):
            x = wrap(x, self.longitude if same(outer, self.crs) else 0.0)
        return x, y

    def short_way(self, step: Floats) -> Floats:
        """A difference between the coordinates of nearby places, as it would be if no seam lay between them."""
        if self.cylinder is None:
            return step
        circumference = self.cylinder.circumference * self.scale
        return step - circumference * np.round(step / circumference)

    def _ends(self, crs: str | None) -> tuple[str, str]:
        """The CRS of the given coordinates, and that of the plane before it is scaled."""
        if self.crs is None:
            assert crs is not None
            raise InputError(
                f"Coordinates in {load(crs).name!r} cannot be related to events that have no CRS. "
                "Give crs= when reading the events, or use their own coordinates with no CRS."
            )
        return crs or self.crs, self.projection or self.crs


def _moved(source: str, target: str, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    return (x, y) if same(source, target) else transform(source, target, x, y)


def _project(outer: str, inner: str, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    if is_lonlat(outer) and joins_at_180(outer, inner):
        # One spelling for each place, so that an outline closes exactly at the 180th meridian and at a pole.
        with np.errstate(invalid="ignore"):
            x = np.where(x % 360 == 180, 180.0, wrap(x, 0))
        x = np.where(np.abs(y) == 90, 0.0, x)
    return transform(outer, inner, x, y)


def _unproject(outer: str, inner: str, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """PROJ's inverse is a series, good to a millimetre. One correction makes the round trip exact."""
    u_again, v_again = transform(outer, inner, *transform(inner, outer, u, v))
    with np.errstate(invalid="ignore"):
        return transform(inner, outer, 2 * u - u_again, 2 * v - v_again)
