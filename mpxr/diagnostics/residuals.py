"""The smoothed residual: events less what the fit expects, against the same for patterns simulated from the fit.

    smooth(s)   = sum over events of k(s - s_i) / integral over the domain of k(s - u) du
    residual(s) = the events' smooth(s) - the mean of the simulated patterns' smooth(s)

k is a normal density whose standard deviation is the bandwidth. Smooths are held on a grid, and interpolated.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.diagnostics import sampling
from mpxr.domain import Domain
from mpxr.evaluate.fields import Field
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.options import Where
from mpxr.evaluate.patches import Evaluator, Patch
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.results import Query
from mpxr.model.observed import extent
from mpxr.model.validation import positive, whole
from mpxr.posterior.layout import Posterior

_CELLS_IN_A_BANDWIDTH = 4
_MOST_VALUES = 50_000_000  # over cells and simulations
_FINE_CELLS = 1 << 20  # on which the window's share of each cell is counted
_BANDWIDTHS_IN_SPACE = 16  # by default, in the root of the window's area
_BANDWIDTHS_IN_TIME = 40


class Smoother:
    """Gaussian smoothing of binned events, divided by the kernel's mass inside the domain."""

    def __init__(self, domain: Domain, axes: tuple[str, ...], bandwidth: float) -> None:
        ends = np.array([extent(domain, axis) for axis in axes])
        lengths = np.ptp(ends, axis=1)
        self.axes = axes
        self.shape = np.ceil(lengths * _CELLS_IN_A_BANDWIDTH / bandwidth).astype(int) + 1
        self._domain = domain
        self._start = ends[:, 0]
        self._step = lengths / (self.shape - 1)
        self._sigma = bandwidth / self._step

    def position(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """In steps of the grid, whose first and last nodes lie on the ends of the domain."""
        pairs = zip(self.axes, self._start, self._step, strict=True)
        return np.stack([(points[axis] - start) / step for axis, start, step in pairs])

    def blur(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        from scipy import ndimage

        nodes = np.ravel_multi_index(tuple(np.rint(self.position(points)).astype(int)), tuple(self.shape), mode="clip")
        counts = np.bincount(nodes, minlength=self.shape.prod()).reshape(self.shape)
        return ndimage.gaussian_filter(counts.astype(float), self._sigma, mode="constant")

    def coverage(self) -> np.ndarray:
        """What `blur` gives for a unit intensity."""
        domain = self._domain
        side = round(_FINE_CELLS ** (1 / len(self.axes)))
        lines = (np.linspace(*extent(domain, axis), 2 * side + 1)[1::2] for axis in self.axes)
        grid = dict(zip(self.axes, (each.ravel() for each in np.meshgrid(*lines)), strict=True))
        inside = domain.during(grid["time"]) if "time" in grid else domain.contains(grid["x"], grid["y"])
        measure = domain.duration if "time" in grid else domain.area
        return np.maximum(self.blur(sampling.take(grid, inside)) / inside.sum(), 1e-12) * measure


class _Interpolated(Field):
    """Values on the smoother's grid, at any place."""

    def __init__(self, smoother: Smoother, values: np.ndarray, scale: float) -> None:
        self._smoother = smoother
        self._values = values / scale
        self.scale = scale
        self.draws = 1

    def evaluator(self, rows: slice) -> Evaluator:
        from scipy import ndimage

        def evaluate(patch: Patch) -> np.ndarray:
            position = self._smoother.position(patch)
            return ndimage.map_coordinates(self._values, position, np.float32, order=1, mode="nearest")[:, None, None]

        return evaluate


def residuals(
    posterior: Posterior,
    where: Mapping[str, object],
    *,
    bandwidth: float | None,
    interval: float,
    simulations: int,
    max_events: int,
    seed: int | None,
) -> xr.Dataset:
    domain = posterior.domain
    query = _query_at_points(posterior, where)
    interval = sampling.proportion(interval, "interval")
    rng = sampling.generator(posterior, seed)
    draws = sampling.simulated_draws(posterior, simulations)
    measure = domain.duration if "time" in query.at else domain.area
    default = measure / _BANDWIDTHS_IN_TIME if "time" in query.at else np.sqrt(measure) / _BANDWIDTHS_IN_SPACE
    bandwidth = float(default) if bandwidth is None else positive(bandwidth, "bandwidth")
    smoother = Smoother(domain, query.at, bandwidth)
    if smoother.shape.prod(dtype=float) * len(draws) > _MOST_VALUES:
        raise InputError(f"bandwidth={bandwidth:g} is too fine for this window. Widen it, or use fewer simulations.")

    points = sampling.unrounded_locations(posterior, rng)
    total = sampling.count_of(points)
    kept = sampling.at_most(total, whole(max_events, "max_events", 1), rng)
    weight = total / len(kept) / smoother.coverage()
    # The expected surface is the simulations' mean, so components finer than the grid count in full.
    simulated = np.array(
        [smoother.blur(sampling.replicate(posterior, draw, len(kept), rng)) * weight for draw in draws]
    )
    expected = simulated.mean(axis=0)
    lower, upper = np.quantile(simulated, sampling.tails(interval), axis=0)

    envelope = f"the pointwise {100 * interval:g}% envelope of the residual"
    surfaces = {
        "residual": (smoother.blur(sampling.take(points, kept)) * weight, "smoothed residual: observed less expected"),
        "residual_envelope_lower": (lower, f"lower end of {envelope}"),
        "residual_envelope_upper": (upper, f"upper end of {envelope}"),
    }
    maps = [
        _present(query, _Interpolated(smoother, values - expected, total / measure), name, text)
        for name, (values, text) in surfaces.items()
    ]
    attrs = {"bandwidth": bandwidth, "interval": interval, "simulations": len(draws), "events_used": len(kept)}
    return xr.merge(maps, compat="override", combine_attrs="override").assign_attrs(attrs)


def _query_at_points(posterior: Posterior, where: Mapping[str, object]) -> Query:
    unknown = set(where) - set(Where.__annotations__)
    if unknown:
        raise TypeError(f"Unknown argument {min(unknown)!r}. residuals() places by {', '.join(Where.__annotations__)}.")
    query = Query(posterior, {**where, "interval": None, "cell_method": "point"})
    if set(query.at) not in ({"x", "y"}, {"time"}):
        raise InputError(
            f"Residuals are smoothed over x and y, or over time, not over {query.at}. Ask for one of those."
        )
    return query


def _present(query: Query, field: Field, name: str, long_name: str) -> xr.Dataset:
    quantity = Quantity(name, long_name, query.posterior.domain.rate_units(query.at))
    result = query.present(Recipe.of(field), quantity)
    result[name].attrs["long_name"] = long_name  # it is no posterior mean, as `present` would call it
    return result
