"""The window and period of a pattern, and the maps between the user's coordinates and the working ones."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pyproj
import shapely
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mpxr._errors import InputError
from mpxr.domain.clock import Clock
from mpxr.domain.crs import Floats, as_wkt, load, spatial_ref
from mpxr.domain.plane import Plane
from mpxr.domain.space import Space

FORMAT_VERSION = 2
"""Format 2 added the seam. A domain with none is written as format 1, which earlier releases can read."""


@dataclass(frozen=True, repr=False)
class Domain:
    """Where and when events were looked for.

    Models work in the *working plane*, which is Cartesian, true in area and measured in `units`, and on the
    *working clock*, which is float64 in `time_units`. A domain holds only plain values, so it is immutable,
    hashable, picklable and safe to share between threads.
    """

    space: Space | None = None
    clock: Clock | None = None

    @classmethod
    def create(
        cls,
        *,
        window: object = None,
        period: object = None,
        crs: object = None,
        units: str | None = None,
        time_units: str | None = None,
    ) -> "Domain":
        """A domain with no events, from the arguments of `as_events`."""
        if window is None and period is None:
            raise InputError("A domain needs a window, a period or both.")
        space = None if window is None else Space.create(window, _wkt(crs), units)
        return cls(space, None if period is None else Clock.create(period, time_units))

    @classmethod
    def from_dataset(cls, ds: xr.Dataset | xr.DataArray) -> "Domain":
        """The domain that events, a fit or a result carries on its `domain` coordinate."""
        variables = ds.variables if isinstance(ds, xr.Dataset) else getattr(ds, "coords", {})
        attrs = variables["domain"].attrs if "domain" in variables else {}
        if "format_version" not in attrs:
            raise InputError(
                "This data has no 'domain' coordinate from mpxr, so its window and period are unknown. "
                "Make events with mpxr.as_events or mpxr.read_events, and keep their scalar coordinates."
            )
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"This data has domain format {attrs['format_version']}, and this mpxr reads up to {FORMAT_VERSION}. "
                "Upgrade mpxr."
            )
        try:
            domain = cls(_read_space(attrs), _read_clock(attrs))
            if not domain.axes or (domain.space and not domain.area > 0):
                raise ValueError("no window or period")
        except (KeyError, ValueError, TypeError, shapely.errors.ShapelyError) as error:
            raise InputError(f"The 'domain' coordinate is damaged ({error!r}). Make the events again.") from error
        return domain

    def coords(self) -> dict[str, xr.Variable]:
        """The scalar coordinates that record the domain: `domain`, and `spatial_ref` if there is a CRS."""
        version = FORMAT_VERSION if self.space and self.space.plane.cylinder else 1
        attrs: dict[str, object] = {"long_name": "observation window and period", "format_version": version}
        if self.space:
            attrs |= _space_attrs(self.space)
        if self.clock:
            attrs |= _clock_attrs(self.clock)
        stated = {name: value for name, value in attrs.items() if value is not None}
        coords = {"domain": xr.Variable((), np.int32(0), stated)}
        if self.space and self.space.plane.crs:
            coords["spatial_ref"] = spatial_ref(self.space.plane.crs)
        return coords

    @property
    def axes(self) -> tuple[str, ...]:
        """The location axes, in the order time, y, x."""
        return (("time",) if self.clock else ()) + (("y", "x") if self.space else ())

    @property
    def window(self) -> Any:
        """The shapely (Multi)Polygon in the working plane, exteriors anticlockwise and holes clockwise, or None."""
        return self.space.window if self.space else None

    @property
    def user_window(self) -> Any:
        """The window in the user's coordinates, or None."""
        return self.space.user_window if self.space else None

    @property
    def is_rectangle(self) -> bool:
        """Whether the window is a rectangle along the axes of the working plane."""
        return self.space is not None and self.space.mask.is_rectangle

    @property
    def period(self) -> Floats | None:
        """Sorted, disjoint (n, 2) spans on the working clock."""
        return np.array(self.clock.period) if self.clock else None

    @property
    def area(self) -> float:
        """The window's area in square `units`; 1 with no window, so that area * duration is always the volume."""
        return float(self.space.window.area) if self.space else 1.0

    @property
    def duration(self) -> float:
        """The time watched, without the gaps, in `time_units`; 1 with no period."""
        return sum(end - start for start, end in self.clock.period) if self.clock else 1.0

    @property
    def crs(self) -> pyproj.CRS | None:
        """The user's CRS."""
        return load(self.space.plane.crs) if self.space and self.space.plane.crs else None

    @property
    def units(self) -> str | None:
        """The unit of length in the working plane, if known."""
        return self.space.plane.units if self.space else None

    @property
    def time_units(self) -> str | None:
        """The unit of the working clock, if known."""
        return self.clock.units if self.clock else None

    def to_plane(self, x: ArrayLike, y: ArrayLike, crs: object = None) -> tuple[Floats, Floats]:
        """Working coordinates of points in `crs`, by default the user's."""
        return self.need_space().plane.forward(x, y, _wkt(crs))

    def from_plane(self, u: ArrayLike, v: ArrayLike, crs: object = None) -> tuple[Floats, Floats]:
        """Coordinates in `crs`, by default the user's, of points in the working plane."""
        return self.need_space().plane.inverse(u, v, _wkt(crs))

    def to_clock(self, times: object) -> Floats:
        """Working times of numbers, dates or ISO 8601 text."""
        return self.need_clock().forward(times)

    def from_clock(self, t: ArrayLike) -> np.ndarray:
        """The user's times: numbers, or UTC datetime64."""
        return self.need_clock().inverse(t)

    def contains(self, u: ArrayLike, v: ArrayLike) -> NDArray[np.bool_]:
        """Whether points in the working plane are in the window. The boundary is inside."""
        return self.need_space().mask.at_points(np.asarray(u, float), np.asarray(v, float))

    def during(self, t: ArrayLike) -> NDArray[np.bool_]:
        """Whether working times are in the period. Its ends are inside."""
        return self.need_clock().during(t)

    def region(self, region: object) -> shapely.Geometry:
        """Anything a window can be, in the working plane and clipped to the window. It may be empty."""
        return self.need_space().window if region is None else self.need_space().region(region)

    def spans(self, period: object) -> Floats:
        """Anything a period can be, as (n, 2) spans on the working clock clipped to the period. n may be 0."""
        return self.need_clock().spans((None, None) if period is None else period)

    def rate_units(self, axes: Iterable[str]) -> str:
        """UDUNITS for events per unit of `axes`, such as "km-2 day-1". An unknown unit counts as a pure number."""
        axes = set(axes)
        powers = [(self.units, len(axes & {"x", "y"})), (self.time_units, len(axes & {"time"}))]
        return " ".join(f"{unit}-{power}" for unit, power in powers if power and unit not in (None, "1")) or "1"

    def sample(self, n: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Working coordinates of n independent uniform points, for each axis."""
        points = {}
        if self.clock:
            start, end = np.array(self.clock.period).T
            span = rng.choice(len(start), n, p=(end - start) / self.duration)
            points["time"] = rng.uniform(start[span], end[span])
        if self.space:
            x, y = self.space.sample(n, rng).T.copy()
            points |= {"y": y, "x": x}
        return points

    def with_seam_for(self, points: dict[str, Floats]) -> tuple["Domain", dict[str, Floats]]:
        """This domain with its seam, if it has one, where the points are fewest; and the points in its plane."""
        if self.space is None or self.space.plane.cylinder is None:
            return self, points
        x, y = self.from_plane(points["x"], points["y"])
        moved = replace(self, space=Space.create(self.user_window, self.space.plane.crs, self.units, (x, y)))
        u, v = moved.to_plane(x, y)
        return moved, points | {"x": u, "y": v}

    def need_space(self) -> Space:
        """The spatial half, or an error that says there is none."""
        if self.space is None:
            raise InputError("These events have times but no x and y. Leave out the spatial arguments.")
        return self.space

    def need_clock(self) -> Clock:
        """The temporal half, or an error that says there is none."""
        if self.clock is None:
            raise InputError("These events have no time. Leave out time= and period=, or name time= when reading them.")
        return self.clock

    def __dask_tokenize__(self) -> tuple[str, str]:
        return "mpxr.Domain", repr(astuple(self))  # text, because pickle's bytes depend on object identity

    def __repr__(self) -> str:
        parts = [f"area={self.area:.6g} {self.units or 'unit'}²"] if self.space else []
        parts += [f"crs={self.crs.name!r}"] if self.crs else []
        parts += [f"duration={self.duration:.6g} {self.time_units or 'unit'}"] if self.clock else []
        return f"Domain({', '.join(parts)})"


def _wkt(crs: object) -> str | None:
    return None if crs is None else as_wkt(crs)


def _space_attrs(space: Space) -> dict[str, object]:
    return {
        "window_wkb": space.user_wkb.hex(),
        "window_crs": space.plane.crs,
        "plane_window_wkb": None if space.wkb == space.user_wkb else space.wkb.hex(),
        "plane_projection": space.plane.projection,
        "plane_scale": space.plane.scale,
        "plane_units": space.plane.units,
        "plane_tolerance": space.tolerance,
        "central_longitude": space.plane.longitude,
        "plane_seam": space.plane.seam,
    }


def _clock_attrs(clock: Clock) -> dict[str, object]:
    return {"period": np.ravel(clock.period), "time_origin": clock.origin, "time_units": clock.units}


def _read_space(attrs: Mapping[str, Any]) -> Space | None:
    if "window_wkb" not in attrs:
        return None
    plane = Plane(
        attrs.get("window_crs"),
        attrs.get("plane_projection"),
        float(attrs["plane_scale"]),
        attrs.get("plane_units"),
        float(attrs["central_longitude"]),
        float(attrs["plane_seam"]) if "plane_seam" in attrs else None,
    )
    user = bytes.fromhex(attrs["window_wkb"])
    working = bytes.fromhex(attrs["plane_window_wkb"]) if "plane_window_wkb" in attrs else user
    return Space(plane, working, user, float(attrs["plane_tolerance"]))


def _read_clock(attrs: Mapping[str, Any]) -> Clock | None:
    if "period" not in attrs:
        return None
    period = np.asarray(attrs["period"], float).reshape(-1, 2)
    return Clock(attrs.get("time_origin"), attrs.get("time_units"), tuple(map(tuple, period.tolist())))
