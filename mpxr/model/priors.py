"""Priors for hyperparameters, in the paper's parametrisation. A prior learns a value that a number would fix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpxr._errors import InputError
from mpxr.model.distributions.matrices import lower_product, zero_stack
from mpxr.model.spec import Spec
from mpxr.model.validation import positive, positive_definite, vector


class Prior(Spec):
    _namespace = "priors"

    def _expected(self) -> Any:
        raise NotImplementedError

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(Prior):
    """ga(shape, rate), with mean shape / rate. `Gamma(1, rate)` is the exponential."""

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._set(shape=positive(self.shape, "Gamma's shape"), rate=positive(self.rate, "Gamma's rate"))

    def _expected(self) -> float:
        return self.shape / self.rate

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(rng.gamma(self.shape, 1 / self.rate, count), 1e-100)


@dataclass(frozen=True, eq=False, repr=False)
class Wishart(Prior):
    """W(nu, omega), with mean nu omega^-1: the usual Wishart with 2 nu degrees of freedom and scale (2 omega)^-1."""

    nu: float
    omega: Any

    def __post_init__(self) -> None:
        self._set(nu=positive(self.nu, "Wishart's nu"), omega=positive_definite(self.omega, "Wishart's omega"))
        least = (len(self.omega) - 1) / 2
        if self.nu <= least:
            raise InputError(
                f"Wishart's nu={self.nu:g} is improper in {len(self.omega)} dimensions. Use nu > {least:g}."
            )

    def _expected(self) -> np.ndarray:
        return self.nu * np.linalg.inv(self.omega)

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        root = wishart_roots(np.full(count, self.nu), np.linalg.inv(np.linalg.cholesky(2 * self.omega)), rng)
        return root.mT @ root


@dataclass(frozen=True, eq=False, repr=False)
class Normal(Prior):
    """N(mean, covariance), for the centre of a normal kernel's base measure."""

    mean: Any
    covariance: Any

    def __post_init__(self) -> None:
        mean = vector(self.mean, "the Normal prior's mean")
        self._set(mean=mean, covariance=positive_definite(self.covariance, "the Normal prior's covariance", len(mean)))

    def _expected(self) -> np.ndarray:
        return self.mean

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.multivariate_normal(self.mean, self.covariance, count, method="cholesky")


def wishart_roots(nu: np.ndarray, inverse_factor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Lower-triangular U with U'U ~ W(nu, omega), given the inverse of the Cholesky factor of 2 omega."""
    d = inverse_factor.shape[-1]
    bartlett = zero_stack(len(nu), d)
    for a in range(d):
        # The floor keeps the heaviest tails invertible in double precision.
        bartlett[:, a, a] = np.sqrt(np.maximum(rng.chisquare(2 * nu - (d - 1 - a)), 1e-10))
        bartlett[:, a, :a] = rng.standard_normal((len(nu), a))
    return lower_product(bartlett, inverse_factor)


def starting_value(setting: Any) -> Any:
    return setting._expected() if isinstance(setting, Prior) else setting


def draw_setting(setting: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws from a prior, or copies of a fixed value."""
    if isinstance(setting, Prior):
        return setting._draw(count, rng)
    return np.broadcast_to(setting, (count, *np.shape(setting))).astype(float)


def shape_and_rate(setting: Any) -> tuple[float, float]:
    """As the compiled code wants them: a shape of 0 for a fixed value."""
    return (setting.shape, setting.rate) if isinstance(setting, Gamma) else (0.0, 0.0)


def number_or_gamma(setting: Any, name: str) -> float | Gamma | None:
    if setting is None or isinstance(setting, Gamma):
        return setting
    if isinstance(setting, Prior):
        raise InputError(f"{name} cannot take {setting!r}. Give a number or a priors.Gamma.")
    return positive(setting, name)
