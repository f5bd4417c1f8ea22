"""Maps from a variable's own range to the real line, where a normal kernel lives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpxr._errors import InputError
from mpxr.model.spec import Spec
from mpxr.model.validation import finite


class Transform(Spec):
    """An increasing map. A fit holds a normal kernel's means and covariances on its scale."""

    _namespace = "transforms"

    def forward(self, values: ArrayLike) -> np.ndarray:
        """From the variable's own units to the real line. Values beyond its range go to the infinity on their side.

        Examples
        --------
        >>> Log(shift=2).forward([3, 2])
        array([  0., -inf])
        """
        raise NotImplementedError

    def inverse(self, values: ArrayLike) -> np.ndarray:
        """From the real line back to the variable's own units.

        Examples
        --------
        >>> Logit(0, 10).inverse([0])
        array([5.])
        """
        raise NotImplementedError

    def log_slope(self, transformed: ArrayLike) -> np.ndarray:
        """The log of the derivative of `forward`, where that gives these values. It turns a density on one scale
        into one on the other.

        Examples
        --------
        >>> Log().log_slope([2.0])
        array([-2.])
        """
        raise NotImplementedError

    def _support(self) -> tuple[float, float]:
        raise NotImplementedError

    def _fitted(self, values: np.ndarray) -> "Transform":
        """With whatever it takes from the mark's values filled in."""
        return self

    def _bends(self) -> np.ndarray:
        """Transformed values between which the inverse is smooth. None are needed if it is smooth throughout."""
        return np.zeros(0)


@dataclass(frozen=True, eq=False, repr=False)
class Identity(Transform):
    """The value itself."""

    def forward(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(values)

    def inverse(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(values)

    def log_slope(self, transformed: ArrayLike) -> np.ndarray:
        return np.zeros(np.shape(transformed))

    def _support(self) -> tuple[float, float]:
        return -np.inf, np.inf


@dataclass(frozen=True, eq=False, repr=False)
class Log(Transform):
    """log(value - shift).

    Parameters
    ----------
    shift : float
        The value that every mark is above.
    """

    shift: float = 0.0

    def __post_init__(self) -> None:
        self._set(shift=finite(self.shift, "Log's shift"))

    def forward(self, values: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(np.asarray(values) - self.shift, 0))

    def inverse(self, values: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(values) + self.shift

    def log_slope(self, transformed: ArrayLike) -> np.ndarray:
        return np.negative(transformed)

    def _support(self) -> tuple[float, float]:
        return self.shift, np.inf


@dataclass(frozen=True, eq=False, repr=False)
class Logit(Transform):
    """log((value - lower) / (upper - value)).

    Parameters
    ----------
    lower, upper : float, optional
        A mark's bounds, by default 0 and 1. Leave them out for a location, whose bounds are the window's.
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            return
        lower, upper = finite(self.lower, "Logit's lower"), finite(self.upper, "Logit's upper")
        if lower >= upper:
            raise InputError(f"Logit's lower={lower} must be below its upper={upper}.")
        self._set(lower=lower, upper=upper)

    def forward(self, values: ArrayLike) -> np.ndarray:
        lower, upper = self._support()
        return special.logit(np.clip((np.asarray(values) - lower) / (upper - lower), 0, 1))

    def inverse(self, values: ArrayLike) -> np.ndarray:
        lower, upper = self._support()
        return lower + (upper - lower) * special.expit(values)

    def log_slope(self, transformed: ArrayLike) -> np.ndarray:
        lower, upper = self._support()
        size = np.abs(transformed)  # the slope is even, and this side does not overflow
        return size + 2 * np.log1p(np.exp(-size)) - np.log(upper - lower)

    def _support(self) -> tuple[float, float]:
        return (0.0, 1.0) if self.lower is None or self.upper is None else (self.lower, self.upper)
