"""Poisson patterns from an intensity that the user states, by rejection (Lewis and Shedler's thinning)."""

import functools
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.rasters.plain import plain_map
from mpxr.events import as_events, build_events
from mpxr.events.description import CrsLike, PeriodLike, WindowLike
from mpxr.inference.seeds import Stream, choose_seed, seed_sequence
from mpxr.model.validation import positive
from mpxr.simulation.from_fit import MOST_EVENTS

# From working coordinates by axis to the intensity there.
Rate = Callable[[Mapping[str, np.ndarray]], np.ndarray]
DomainArguments = dict[str, Any]  # for `Domain.create`

_PROBES = 1 << 16  # random places at which a bound is sought
_HEADROOM = 1.5  # of the bound over the highest value found
_BATCH = 1 << 20  # trial points
_MOST_TRIALS = 4 * MOST_EVENTS


def simulate(
    intensity: float | Callable[..., ArrayLike] | xr.DataArray,
    *,
    window: "WindowLike | None" = None,
    period: "PeriodLike | None" = None,
    crs: CrsLike | None = None,
    units: str | None = None,
    time_units: str | None = None,
    marks: Callable[..., Mapping[str, ArrayLike]] | None = None,
    maximum: float | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Draw events from a Poisson process with a given intensity.

    Parameters
    ----------
    intensity : float, callable or xarray.DataArray
        Events per square `units` and per `time_units`: a number; a function of arrays passed by name, as `x` and `y`,
        `time`, or all three; or a DataArray on some of those dimensions, taken as constant within each cell.
    window, period, crs, units, time_units : optional
        As for `as_events`. A result of `intensity()` carries its own, and a raster's window defaults to its cells
        that are not missing.
    marks : callable, optional
        A function of `rng`, a NumPy generator, and the same named arrays. It returns a mapping of marks to values.
    maximum : float, optional
        A bound on a function's values. By default it is sought at 65,536 random places, and raised whenever a value
        exceeds it. State it if the function has peaks narrow enough to be missed.
    seed : int, optional
        The same seed gives the same pattern.

    Returns
    -------
    xarray.Dataset
        Events, in order of time if they have any.

    Examples
    --------
    >>> events = simulate(lambda time: 1000 * time, period=(0, 1), seed=0)
    >>> 400 < events.sizes["event"] < 600
    True
    """
    seed = choose_seed(seed)
    rng = np.random.default_rng(seed_sequence(seed, Stream.PATTERN_FROM_INTENSITY))
    given: DomainArguments = {"window": window, "period": period, "crs": crs, "units": units, "time_units": time_units}
    bound = None if maximum is None else positive(maximum, "maximum")
    rate: Rate
    if isinstance(intensity, xr.DataArray):
        rate = raster = _Raster(intensity, given)
        domain, bound = raster.domain, bound or raster.largest
    elif callable(intensity):
        domain = Domain.create(**given)
        rate = functools.partial(_call, intensity, domain)
    elif isinstance(intensity, numbers.Real):
        domain, bound = Domain.create(**given), bound or max(float(intensity), 0.0)
        rate = functools.partial(_call, lambda **_: intensity, domain)
    else:
        mend = " Select its variable, as in result['intensity']." if isinstance(intensity, xr.Dataset) else ""
        raise InputError(f"intensity is a {type(intensity).__name__}, not a number, function or DataArray.{mend}")
    points = _keep_under(rate, domain, bound, rng)
    domain, points = domain.with_seam_for(points)
    events = build_events(domain, points, {}, xr.Dataset())
    if marks is not None:
        events = _with_marks(events, marks(rng=rng, **_as_user(domain, points)))
    return events.assign_attrs(title="a simulated pattern", mpxr_seed=str(seed))


def _keep_under(rate: Rate, domain: Domain, bound: float | None, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Keep the points of a unit process in place and height that lie under the intensity.

    A bound that proves too low is raised by adding a layer on top, since starting again would favour patterns that
    miss the peaks.
    """
    highest = _checked(rate, domain.sample(_PROBES, rng), domain).max()
    floor = 0.0
    top = _HEADROOM * highest if bound is None else bound
    kept = [domain.sample(0, rng)]
    while True:
        if bound is not None and highest > bound:
            raise InputError(f"The intensity reaches {highest:g}, above maximum={bound:g}. Raise it, or leave it out.")
        if top <= floor:
            break
        if not top * domain.area * domain.duration <= _MOST_TRIALS:
            raise InputError(
                f"An intensity of up to {top:.3g} {domain.rate_units(domain.axes)} over {domain!r} needs over "
                f"{_MOST_TRIALS:,} trial points. Check the intensity's units, or simulate a smaller window."
            )
        count = rng.poisson((top - floor) * domain.area * domain.duration)
        for start in range(0, count, _BATCH):
            points = domain.sample(min(_BATCH, count - start), rng)
            values = _checked(rate, points, domain)
            highest = max(highest, values.max())
            under = rng.uniform(floor, top, len(values)) < values
            kept.append({axis: each[under] for axis, each in points.items()})
        floor = top
        if highest > top:
            top = _HEADROOM * highest
    points = {axis: np.concatenate([each[axis] for each in kept]) for axis in domain.axes}
    order = np.argsort(points["time"]) if domain.clock else rng.permutation(len(points["x"]))
    return {axis: values[order] for axis, values in points.items()}


def _checked(rate: Rate, points: dict[str, np.ndarray], domain: Domain) -> np.ndarray:
    values = rate(points)
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if bad.size:
        place = ", ".join(f"{axis}={each[bad[0]]}" for axis, each in _as_user(domain, points).items())
        raise InputError(
            f"The intensity is {values[bad[0]]:g} at {place}. It must be finite and at least 0 all over the window "
            "and period: mend it there, or give a smaller window= or period=."
        )
    return values


def _as_user(domain: Domain, points: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    own = dict(zip("xy", domain.from_plane(points["x"], points["y"]), strict=True)) if domain.space else {}
    return own | ({"time": domain.from_clock(points["time"])} if domain.clock else {})


def _call(function: Callable[..., ArrayLike], domain: Domain, points: Mapping[str, np.ndarray]) -> np.ndarray:
    count = len(points[domain.axes[0]])
    values = np.asarray(function(**_as_user(domain, points)), float)
    if values.shape not in ((), (count,)):
        raise InputError(f"The intensity gave shape {values.shape} for {count} places. Return one value for each.")
    return np.broadcast_to(values, count)


def _with_marks(events: xr.Dataset, marks: object) -> xr.Dataset:
    if not isinstance(marks, Mapping):
        raise InputError(f"marks must return a mapping from names to values, not a {type(marks).__name__}.")
    count = events.sizes["event"]
    for name, values in marks.items():
        if np.shape(values) != (count,) or name in events.variables:
            raise InputError(
                f"The mark {name!r}, of shape {np.shape(values)}, needs a name that no coordinate has and one value "
                f"for each of the {count} events."
            )
    return as_events(events.assign({name: ("event", np.asarray(values)) for name, values in marks.items()}))


class _Raster:
    """A DataArray as an intensity that is constant in each cell, and the domain that goes with it."""

    def __init__(self, raster: xr.DataArray, given: DomainArguments) -> None:
        raster = raster.compute()
        self._crs = None
        is_result = "domain" in raster.coords
        if set(raster.dims) - {"time"}:
            raster, self._crs = plain_map(raster, "intensity")
        if not raster.ndim or not set(raster.dims) <= {"x", "y", "time"} & set(raster.coords) or min(raster.shape) < 2:
            raise InputError(
                f"intensity has sizes {dict(raster.sizes)}. It needs two or more labelled cells along x and y, time, "
                "or all three. Select one of anything else, such as a draw."
            )
        raster = raster.sortby(list(raster.dims))
        self.domain = self._choose_domain(raster, given, is_result)
        if self.domain.crs is None:
            self._crs = None
        self._centres = {
            str(dim): self.domain.to_clock(raster[dim].values) if dim == "time" else raster[dim].values.astype(float)
            for dim in raster.dims
        }
        self._values = raster.values.astype(float)
        if np.isnan(self._values).all():
            raise InputError("The intensity is missing in every cell. Give a raster that covers the window.")
        self.largest = max(float(np.nanmax(self._values)), 0.0)
        # A map of points is NaN where a cell's centre is outside the window, though part of the cell may be inside.
        if is_result:
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(np.isnan(self._values), return_distances=False, return_indices=True)
            self._values = self._values[tuple(nearest)]

    def _choose_domain(self, raster: xr.DataArray, given: DomainArguments, is_result: bool) -> Domain:
        spatial, timed = "x" in raster.dims, "time" in raster.dims
        if is_result:
            own = Domain.from_dataset(raster)
            if spatial:
                given = _defaults(given, window=own.user_window, crs=own.crs, units=own.units)
            if timed:
                given = _defaults(given, period=own.from_clock(np.asarray(own.period)), time_units=own.time_units)
        elif spatial:
            given = _defaults(given, window=raster.notnull().all(set(raster.dims) - {"x", "y"}), crs=self._crs)
        if timed and given["period"] is None:
            raise InputError("The intensity varies with time, so say when to simulate: period=(start, end).")
        return Domain.create(**given)

    def __call__(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        places = dict(points)
        if "x" in self._centres:
            places["x"], places["y"] = self.domain.from_plane(points["x"], points["y"], self._crs)
        cells = []
        covered = np.True_
        for axis, centres in self._centres.items():
            cells.append(np.searchsorted((centres[1:] + centres[:-1]) / 2, places[axis]))
            # A whole step beyond each end, since a grid of dates or from `resolution=` may stop short by that much.
            covered = covered & (2 * centres[0] - centres[1] <= places[axis])
            covered = covered & (places[axis] <= 2 * centres[-1] - centres[-2])
        return np.where(covered, self._values[tuple(cells)], np.nan)


def _defaults(given: DomainArguments, **defaults: object) -> DomainArguments:
    return given | {name: value for name, value in defaults.items() if given[name] is None}
