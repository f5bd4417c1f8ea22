"""An effect: what one covariate adds to the log intensity.

    effect(z) = columns(z) . coefficients        coefficients of a group ~ N(0, sigma^2 diag(sds^2))

A group's scale sigma is 1, or else is learned, so that it can shrink the group to nothing. Each kind of effect
gives its columns as *features* with degrees: see `mpxr._compiled.families.window.places`.

A new kind is a subclass here, and an entry in `_KINDS`.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from mpxr._compiled.families.window.guided import SCALE_FREEDOM, SCALE_POWER

COSINES = 8
# Of `Model.coefficient_sd`: the scales of sigma's priors for all the curves together, in log intensity.
_SLOPE, _HUMP, _WIGGLINESS = 0.4, 0.2, 0.2
_CATEGORY_SIZE = 2 * _SLOPE  # an indicator's sd is at most a half


class Group(NamedTuple):
    """The prior of some neighbouring coefficients."""

    name: str
    sds: np.ndarray
    prior_scale: float = 0.0
    """Of sigma's prior, which `mpxr._compiled.families.window.guided` gives. 0 fixes sigma at 1."""


def draw_scales(prior_scales: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each sigma from its prior, on (draw, group). Its square is a ratio of gamma variates."""
    above, below = (rng.gamma(shape / 2, size=(count, len(prior_scales))) for shape in (SCALE_POWER, SCALE_FREEDOM))
    return prior_scales * np.sqrt(SCALE_FREEDOM * above / below)


@dataclass(frozen=True)
class Column:
    """A coefficient that means something alone: that of (value - centre) / scale. A category's value is 1 or 0."""

    covariate: str
    category: str | None
    centre: float
    scale: float

    @property
    def label(self) -> str:
        return self.covariate if self.category is None else f"{self.covariate}={self.category}"


@dataclass(frozen=True)
class Effect:
    covariate: str
    units: str | None

    @property
    def degrees(self) -> list[int]:
        """Of each feature."""
        raise NotImplementedError

    def features(self, values: np.ndarray) -> np.ndarray:
        """Along a new first axis; NaN where the value is."""
        raise NotImplementedError

    def groups(self, coefficient_sd: float) -> list[Group]:
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The number of columns."""
        return sum(self.degrees)

    @property
    def offsets(self) -> np.ndarray:
        """What is taken off each column. A constant changes nothing but the size of the numbers."""
        return np.zeros(self.size)

    @property
    def columns(self) -> list[Column]:
        """All its columns, or none if their coefficients mean nothing alone."""
        return []

    def design(self, values: np.ndarray) -> np.ndarray:
        """The columns, along a new first axis."""
        columns = expanded(self.features(values), self.degrees)
        return columns - self.offsets.reshape(-1, *[1] * np.ndim(values)).astype(columns.dtype)

    def to_json(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **asdict(self)}


@dataclass(frozen=True)
class Line(Effect):
    """One column, (z - centre) / scale."""

    centre: float
    scale: float

    @property
    def degrees(self) -> list[int]:
        return [1]

    def features(self, values: np.ndarray) -> np.ndarray:
        return np.array([(values - self.centre) / self.scale])

    def groups(self, coefficient_sd: float) -> list[Group]:
        return [Group(self.covariate, np.array([coefficient_sd]))]

    @property
    def columns(self) -> list[Column]:
        return [Column(self.covariate, None, self.centre, self.scale)]


@dataclass(frozen=True)
class Categories(Effect):
    """A column for each category but the first, which is 1 inside it and 0 elsewhere, less its share.

    Values are positions in `names`.
    """

    names: tuple[str, ...]
    shares: tuple[float, ...]  # of all but the first
    prior_share: float = 0.0
    """Of the scale that all the curves have together. With 0, the coefficients have a fixed prior."""

    @property
    def degrees(self) -> list[int]:
        return [1] * len(self.shares)

    def features(self, values: np.ndarray) -> np.ndarray:
        indicators = [(values == code) - share for code, share in enumerate(self.shares, 1)]
        return np.where(np.isnan(values), np.nan, indicators)

    def groups(self, coefficient_sd: float) -> list[Group]:
        if not self.prior_share:
            return [Group(self.covariate, np.full(self.size, coefficient_sd))]
        return [Group(f"{self.covariate} size", np.ones(self.size), _CATEGORY_SIZE * coefficient_sd * self.prior_share)]

    @property
    def columns(self) -> list[Column]:
        pairs = zip(self.names[1:], self.shares, strict=True)
        return [Column(self.covariate, name, share, 1.0) for name, share in pairs]


@dataclass(frozen=True)
class Curve(Effect):
    """A parabola, which is the classical niche, and the wiggles that depart from it:

        a_1 c + a_2 (2 c^2 - 1) + sum over k of b_k cos(k pi u)        c = (z - vertex) / scale

    u rises smoothly from 0 to 1 through the `levels` at the `knots`. The prior sd of b_k falls as 1 / k^2, as a cubic
    smoothing spline's does. The slope a_1, the hump a_2 and the wiggles b each have a scale of their own, which is
    about the sd that they give the log intensity. So a curve can shrink to a parabola, to a line, or to nothing.
    Beyond the end knots it is level.
    """

    baseline: float  # the value that the curve is reported against
    scale: float  # the covariate's sd
    vertex: float  # which leaves the two terms of the parabola uncorrelated
    parabola_sd: float
    knots: tuple[float, ...]
    levels: tuple[float, ...]
    prior_share: float
    """Of the scales that all the curves have together."""
    means: tuple[float, ...] = (0.0,) * (2 + COSINES)
    """Of the columns at the events, which keeps the rate near 1 where they are."""

    @property
    def degrees(self) -> list[int]:
        return [2, len(self.means) - 2]

    @property
    def offsets(self) -> np.ndarray:
        return np.array(self.means)

    def features(self, values: np.ndarray) -> np.ndarray:
        from scipy.interpolate import PchipInterpolator

        held = np.clip(values, self.knots[0], self.knots[-1])
        along = PchipInterpolator(self.knots, self.levels)(held)
        return np.array([(held - self.vertex) / self.scale, np.cos(np.pi * along)])

    def groups(self, coefficient_sd: float) -> list[Group]:
        wiggles = 1 / np.maximum(np.arange(1, self.degrees[1] + 1), 2) ** 2
        wiggles /= np.sqrt((wiggles**2).sum() / 2)  # a cosine's mean square is a half
        scale = coefficient_sd * self.prior_share
        return [
            Group(f"{self.covariate} slope", np.ones(1), _SLOPE * scale),
            Group(f"{self.covariate} hump", np.array([1 / self.parabola_sd]), _HUMP * scale),
            Group(f"{self.covariate} wiggliness", wiggles, _WIGGLINESS * scale),
        ]

    def is_beyond(self, values: np.ndarray) -> np.ndarray:
        """Whether each value lies outside the range that was fitted, by more than single precision would round it."""
        slack = 1e-6 * max(abs(self.knots[0]), abs(self.knots[-1]))
        return (values < self.knots[0] - slack) | (values > self.knots[-1] + slack)


_KINDS = {kind.__name__: kind for kind in (Line, Categories, Curve)}


def effect_from_json(stored: dict[str, Any]) -> Effect:
    fields: dict[str, Any] = {name: tuple(each) if isinstance(each, list) else each for name, each in stored.items()}
    return _KINDS[fields.pop("kind")](**fields)


def expanded(features: np.ndarray, degrees: list[int] | np.ndarray) -> np.ndarray:
    """The columns that the features along the first axis stand for."""
    columns = np.empty((sum(degrees), *features.shape[1:]), features.dtype)
    column = 0
    for feature, degree in zip(features, degrees, strict=True):
        before, latest = 1, feature
        columns[column] = latest
        for k in range(1, degree):
            before, latest = latest, 2 * feature * latest - before
            columns[column + k] = latest
        column += degree
    return columns
