"""The common form in which kernels answer queries.

As a function of place, every atom of every kernel is a sum of terms

    exp(log_scale - sum of squares^2 / 2) * product over truncations of (Phi(high) - Phi(low))

whose pieces are affine in a few features of the place, such as logit x or log t. One compiled evaluator therefore
serves every model. Coefficients are arrays that broadcast to (draw, atom).
"""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import shapely
from scipy import special

from mpxr.domain.division import Division

# A number, or an array that broadcasts to (draw, atom). Its users index and reshape whichever they know it to be.
Coefficient = Any
Spans = tuple[tuple[float, float], ...]


class Feature(Protocol):
    """A hashable function of place: working coordinates by axis in, finite numbers out."""

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray: ...


@dataclass(frozen=True)
class Coordinate:
    axis: str

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return place[self.axis]


@dataclass(frozen=True)
class Affine:
    """constant + the sum of slope x feature(place)."""

    constant: Coefficient = 0.0
    slopes: Mapping[Feature, Coefficient] = field(default_factory=dict)

    __array_ufunc__ = None  # so that array * Affine comes here

    def __add__(self, other: "Affine | Coefficient") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.constant + other, self.slopes)
        features = {**self.slopes, **other.slopes}
        slopes = {each: self.slopes.get(each, 0.0) + other.slopes.get(each, 0.0) for each in features}
        return Affine(self.constant + other.constant, slopes)

    def __mul__(self, factor: Coefficient) -> "Affine":
        return Affine(self.constant * factor, {each: slope * factor for each, slope in self.slopes.items()})

    def __sub__(self, other: "Affine | Coefficient") -> "Affine":
        return self + other * -1.0

    def __rsub__(self, other: Coefficient) -> "Affine":
        return self * -1.0 + other

    __radd__ = __add__
    __rmul__ = __mul__


def variable(feature: Feature) -> Affine:
    """The feature itself."""
    return Affine(0.0, {feature: 1.0})


@dataclass(frozen=True)
class Term:
    log_scale: Affine = field(default_factory=Affine)
    squares: tuple[Affine, ...] = ()
    truncations: tuple[tuple[Affine, Affine], ...] = ()
    # Logs of factors that every atom shares, such as Jacobians. They cancel in conditional distributions.
    shared: tuple[Feature, ...] = ()
    # The distribution of the mark asked about (a `MarkDistribution`), in the one kernel that holds it.
    distribution: Any = None
    # A factor that the atoms of a draw share, from effort and covariates (a `Gain`).
    gain: Any = None

    def __mul__(self, other: "Term") -> "Term":
        return Term(
            self.log_scale + other.log_scale,
            self.squares + other.squares,
            self.truncations + other.truncations,
            self.shared + other.shared,
            self.distribution or other.distribution,
            self.gain or other.gain,
        )


def constant(value: Coefficient) -> Term:
    """A term that does not vary with the place."""
    with np.errstate(divide="ignore"):
        return Term(Affine(np.log(np.maximum(value, 0.0))))


def standard_density(score: Affine, log_slope: Coefficient) -> Term:
    """phi(score) times the slope of the score in the variable."""
    log_scale = log_slope - 0.5 * np.log(2 * np.pi)
    if score.slopes:
        return Term(Affine(log_scale), squares=(score,))
    return Term(Affine(log_scale - 0.5 * score.constant**2))


def standard_mass(low: Affine, high: Affine) -> Term:
    """Phi(high) - Phi(low)."""
    if low.slopes or high.slopes:
        return Term(truncations=((low, high),))
    return constant(normal_between(low.constant, high.constant))


def normal_between(low: Coefficient, high: Coefficient) -> np.ndarray:
    side = np.where(low > 0, -1.0, 1.0)  # the tail that loses no digits
    return np.maximum(side * (special.ndtr(side * high) - special.ndtr(side * low)), 0.0)


def product(*sums: list[Term]) -> list[Term]:
    """The terms of the product of these sums."""
    return [functools.reduce(Term.__mul__, terms, Term()) for terms in itertools.product(*sums)]


@dataclass(frozen=True)
class Exactly:
    """One value of a continuous variable, which contributes its density."""

    value: float


@dataclass(frozen=True)
class Within:
    """Disjoint closed intervals, each (low, high). Categories are intervals of their numbers."""

    spans: Spans


Condition = Exactly | Within


@dataclass(frozen=True)
class Request:
    """What to do with each variable. Any that it does not name is integrated out."""

    at: tuple[str, ...] = ()  # location axes that vary with the place
    given: Mapping[str, Condition] = field(default_factory=dict)
    target: str | None = None  # the mark whose distribution the terms carry
    region: shapely.Geometry | None = None  # to integrate x and y over; only for a kernel that `takes_regions`
    by_nodes: bool = False  # give the target as quadrature nodes, so that no distribution varies with the place
    places: int | None = None  # in the whole query, if known: a few can afford finer quadrature
    cells: Division | None = None  # the cells to average over, if the places are not points

    def at_every_point(self, axes: tuple[str, ...]) -> "Request":
        """The same conditions on marks, at points along all these location axes."""
        on_marks = {name: condition for name, condition in self.given.items() if name not in axes}
        return replace(self, at=axes, given=on_marks, region=None, cells=None)
