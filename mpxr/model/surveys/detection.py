"""Detection functions: the chance g(r) of seeing what lies at the distance r from a line or a point.

Out to the width w, and with events spread evenly at that scale, the share that is seen and the distances' density are

    P = integral of g(r) a(r)        f(r) = g(r) a(r) / P        a(r) = 1 / w beside a line, 2 r / w^2 round a point

(Buckland and others, Introduction to Distance Sampling, 2001). The recorded events' own rate has a prior that does not
depend on P. So the posterior of g is that of the distances alone, and is drawn exactly, on a grid.

Distances and scales here are shares of the width. A new function is a subclass, and an entry in `KINDS`.
"""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from mpxr._errors import InputError
from mpxr.domain.units import METRES, length_unit
from mpxr.model.validation import positive

Parameters = Mapping[str, np.ndarray]

_LENGTH = re.compile(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([a-z_ -]*?)\s*", re.IGNORECASE)
_EDGES = np.linspace(0, 1, 257) ** 2  # of the panels of the integrals, which are finest where g may fall steeply
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_DISTINCT_DISTANCES = 400  # to which more are rounded, evenly in their roots
_GRID, _ZOOMS = 64, 3
_PRIOR_REACH = 5.0  # standard deviations
_NEGLIGIBLE = 14.0  # nats below the mode


@dataclass(frozen=True)
class _LogNormal:
    """The prior of a parameter: log(value - least) ~ N(log(median - least), sd^2)."""

    median: float
    sd: float
    least: float = 0.0

    def at(self, scores: np.ndarray) -> np.ndarray:
        return self.least + (self.median - self.least) * np.exp(self.sd * scores)


class Detection:
    """What the detection functions share."""

    distance: str | None
    width: float | str
    _priors: ClassVar[dict[str, _LogNormal]] = {}

    def __post_init__(self) -> None:
        if not isinstance(self.distance, str | None):
            raise InputError(
                f"{type(self).__name__} takes the name of the column of distances, not {self.distance!r:.60}. Give the "
                "width by its name, as in width=8."
            )
        _number_and_unit(self.width)

    def _chance(self, distances: np.ndarray, parameters: Parameters) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class HalfNormal(Detection):
    """Detection that falls off as a bell curve: g(r) = exp(-r² / (2 scale²)).

    Parameters
    ----------
    distance : str, optional
        The events' mark that holds their distances from the line or point. Without it, distances are measured from
        each event's place to the nearest line or point.
    width : float or str
        The greatest distance that was recorded, on either side. A number is in the events' `units`, which are km by
        default if they have a CRS. Text such as ``"50 m"`` has its own unit. The distances are in the width's unit.

    Examples
    --------
    >>> HalfNormal("distance", width="50 m")
    HalfNormal(distance='distance', width='50 m')
    """

    distance: str | None = None
    _: KW_ONLY
    width: float | str

    _priors: ClassVar = {"scale": _LogNormal(0.5, 1.0)}

    def _chance(self, distances: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(-0.5 * (distances / parameters["scale"]) ** 2)


@dataclass(frozen=True)
class HazardRate(Detection):
    """Detection with a shoulder and then a long tail: g(r) = 1 - exp(-(r / scale)^-shape).

    Parameters
    ----------
    distance : str, optional
        As for `HalfNormal`.
    width : float or str
        As for `HalfNormal`.

    Examples
    --------
    >>> HazardRate(width=8)
    HazardRate(distance=None, width=8)
    """

    distance: str | None = None
    _: KW_ONLY
    width: float | str

    # A shape under 1 has no shoulder, and could put any number of unseen events just beside the line.
    _priors: ClassVar = {"scale": _LogNormal(0.5, 0.75), "shape": _LogNormal(3.0, 0.6, least=1.0)}

    def _chance(self, distances: np.ndarray, parameters: Parameters) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return -np.expm1(-((distances / parameters["scale"]) ** -parameters["shape"]))


@dataclass(frozen=True)
class Strip(Detection):
    """Everything within the width is seen: a strip transect, or a circular plot.

    Parameters
    ----------
    distance : str, optional
        A mark of distances, which `check` then tests for an even spread.
    width : float or str
        The half-width of the strip, or the radius. Its unit is as for `HalfNormal`.

    Examples
    --------
    >>> Strip(width="5 m")
    Strip(distance=None, width='5 m')
    """

    distance: str | None = None
    _: KW_ONLY
    width: float | str

    def _chance(self, distances: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.ones(np.shape(distances))


KINDS = {kind.__name__: kind for kind in (HalfNormal, HazardRate, Strip)}


def _number_and_unit(width: object) -> tuple[float, str | None]:
    if not isinstance(width, str):
        return positive(width, "width"), None
    match = _LENGTH.fullmatch(width)
    if not match or match[1].count(".") > 1 or match[1] == "." or (match[2] and length_unit(match[2]) not in METRES):
        raise InputError(f"width={width!r} is not a length. Give one such as '50 m', or a plain number.")
    return positive(float(match[1]), "width"), length_unit(match[2]) if match[2] else None


@dataclass(frozen=True, eq=False)
class Sightings:
    """A detection function, and the distances that it is fitted to."""

    function: Detection
    from_points: bool
    shares: np.ndarray  # (event): each distance, over the width. Empty for a strip with no distances
    plane_units: str | None

    @property
    def width(self) -> float:
        """In `units`."""
        return _number_and_unit(self.function.width)[0]

    @property
    def units(self) -> str | None:
        """Of the user's distances."""
        return _number_and_unit(self.function.width)[1] or self.plane_units

    @property
    def reach(self) -> float:
        """The width in the working plane."""
        if self.units == self.plane_units:
            return self.width
        if self.plane_units not in METRES:
            raise InputError(
                f"width={self.function.width!r} has a unit, but the events' own is not known. Give units= or crs= when "
                "reading them, or give the width as a plain number."
            )
        return self.width * METRES[str(self.units)] / METRES[self.plane_units]

    @property
    def parameter_names(self) -> list[str]:
        return list(self.function._priors)

    def chance(self, shares: np.ndarray, parameters: Parameters) -> np.ndarray:
        """g on (draw, distance), or on (distance,) if it has no parameters."""
        return self.function._chance(shares, {name: values[:, None] for name, values in parameters.items()})

    def area_within(self, shares: np.ndarray) -> np.ndarray:
        """The share of the strip or circle."""
        return shares**2 if self.from_points else shares

    def _seen_in_panels(self, parameters: Parameters) -> np.ndarray:
        return np.atleast_2d(self.chance(_MIDDLES, parameters)) * np.diff(self.area_within(_EDGES))

    def probability(self, parameters: Parameters) -> np.ndarray:
        """P, on (draw,)."""
        return self._seen_in_panels(parameters).sum(axis=1)

    def distribution(self, shares: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The share of the sightings that are within each distance, on (draw, distance)."""
        running = np.pad(self._seen_in_panels(parameters).cumsum(axis=1), [(0, 0), (1, 0)])
        return np.array([np.interp(shares, _EDGES, row / row[-1]) for row in running])

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return self._parameters(rng.standard_normal((len(self.parameter_names), count)))

    def draw_posterior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """From a grid of the priors' normal scores, which closes in on wherever the posterior is not negligible."""
        size = len(self.parameter_names)
        if not size:
            return {}
        low, high = np.full((size, 1), -_PRIOR_REACH), np.full((size, 1), _PRIOR_REACH)
        for _ in range(_ZOOMS):
            step = (high - low) / _GRID
            scores = low + step * (np.indices([_GRID] * size).reshape(size, -1) + 0.5)
            log_density = self._log_likelihood(self._parameters(scores)) - 0.5 * (scores**2).sum(axis=0)
            kept = scores[:, log_density > log_density.max() - _NEGLIGIBLE]
            low, high = kept.min(axis=1, keepdims=True) - 2 * step, kept.max(axis=1, keepdims=True) + 2 * step
        chances = np.exp(log_density - log_density.max())
        cells = rng.choice(len(chances), count, p=chances / chances.sum())
        return self._parameters(scores[:, cells] + step * (rng.random((size, count)) - 0.5))

    def _parameters(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        return {name: prior.at(own) for (name, prior), own in zip(self.function._priors.items(), scores, strict=True)}

    def _log_likelihood(self, parameters: Parameters) -> np.ndarray:
        shares = self.shares
        if len(shares) > _DISTINCT_DISTANCES:
            shares = (np.round(np.sqrt(shares) * _DISTINCT_DISTANCES) / _DISTINCT_DISTANCES) ** 2
        distinct, counts = np.unique(shares, return_counts=True)
        chances = np.maximum(self.chance(distinct, parameters), np.finfo(float).tiny)
        return np.log(chances) @ counts - len(shares) * np.log(self.probability(parameters))
