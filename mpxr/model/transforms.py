"""Maps from a variable's own range to the real line, where a normal kernel lives."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mpxr._errors import InputError
from mpxr.model.spec import Spec
from mpxr.model.validation import finite


class Transform(Spec):
    """Increasing. Values beyond the support map to the infinity on their side."""

    _namespace = "transforms"

    def _support(self) -> tuple[float, float]:
        raise NotImplementedError

    def forward(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def inverse(self, values: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def log_slope(self, transformed: np.ndarray) -> np.ndarray:
        """The log Jacobian of the forward map, from its result."""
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

    def _support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return values

    def log_slope(self, transformed: np.ndarray) -> np.ndarray:
        return np.zeros(np.shape(transformed))


@dataclass(frozen=True, eq=False, repr=False)
class Log(Transform):
    """log(value - shift)."""

    shift: float = 0.0

    def __post_init__(self) -> None:
        self._set(shift=finite(self.shift, "Log's shift"))

    def _support(self) -> tuple[float, float]:
        return self.shift, np.inf

    def forward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values - self.shift, 0))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(values) + self.shift

    def log_slope(self, transformed: np.ndarray) -> np.ndarray:
        return -transformed


@dataclass(frozen=True, eq=False, repr=False)
class Logit(Transform):
    """log((value - lower) / (upper - value)). A location's bounds are the window's; a mark's default to 0 and 1."""

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if self.lower is not None or self.upper is not None:
            self._set(lower=finite(self.lower, "Logit's lower"), upper=finite(self.upper, "Logit's upper"))
            if self._support()[0] >= self._support()[1]:
                raise InputError(f"Logit's lower={self.lower} must be below its upper={self.upper}.")

    def _support(self) -> tuple[float, float]:
        return (0.0, 1.0) if self.lower is None or self.upper is None else (self.lower, self.upper)

    def forward(self, values: np.ndarray) -> np.ndarray:
        lower, upper = self._support()
        return special.logit(np.clip((values - lower) / (upper - lower), 0, 1))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        lower, upper = self._support()
        return lower + (upper - lower) * special.expit(values)

    def log_slope(self, transformed: np.ndarray) -> np.ndarray:
        lower, upper = self._support()
        size = np.abs(transformed)
        return size + 2 * np.log1p(np.exp(-size)) - np.log(upper - lower)
