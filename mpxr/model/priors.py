"""Priors for hyperparameters, in the paper's parametrisation. A prior learns a value that a number would fix."""

from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.model.distributions.matrices import lower_product, zero_stack
from mpxr.model.spec import Spec
from mpxr.model.validation import positive, positive_definite, vector

_LEAST_GAMMA = 1e-100  # a gamma variate of small shape underflows to 0
_LEAST_CHI_SQUARED = 1e-10  # keeps the heaviest tails of a Wishart invertible in double precision


class Prior(Spec):
    _namespace = "priors"

    def _expected(self) -> float | np.ndarray:
        raise NotImplementedError

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(Prior):
    """ga(shape, rate), with mean shape / rate.

    Parameters
    ----------
    shape, rate : float
        Both above 0.

    Examples
    --------
    The exponential with mean 20:

    >>> Gamma(1, 0.05)
    Gamma(1, 0.05)
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._set(shape=positive(self.shape, "Gamma's shape"), rate=positive(self.rate, "Gamma's rate"))

    def _expected(self) -> float:
        return self.shape / self.rate

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(rng.gamma(self.shape, 1 / self.rate, count), _LEAST_GAMMA)


@dataclass(frozen=True, eq=False, repr=False)
class Wishart(Prior):
    """W(nu, omega), with mean nu omega^-1: the usual Wishart with 2 nu degrees of freedom and scale (2 omega)^-1.

    Parameters
    ----------
    nu : float
        Above (d - 1) / 2, in d dimensions.
    omega : array_like
        Symmetric and positive definite. A number or a list stands for a diagonal matrix.

    Examples
    --------
    >>> Wishart(3, [1, 2])
    Wishart(3, [[1, 0], [0, 2]])
    """

    nu: float
    omega: ArrayLike

    def __post_init__(self) -> None:
        nu = positive(self.nu, "Wishart's nu")
        omega = positive_definite(self.omega, "Wishart's omega")
        least = (len(omega) - 1) / 2
        if nu <= least:
            raise InputError(f"Wishart's nu={nu:g} is improper in {len(omega)} dimensions. Use nu > {least:g}.")
        self._set(nu=nu, omega=omega)

    def _expected(self) -> np.ndarray:
        return self.nu * np.linalg.inv(np.asarray(self.omega))

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        inverse_factor = np.linalg.inv(np.linalg.cholesky(2 * np.asarray(self.omega)))
        root = wishart_roots(np.full(count, self.nu), inverse_factor, rng)
        return root.mT @ root


@dataclass(frozen=True, eq=False, repr=False)
class Normal(Prior):
    """N(mean, covariance), for the centre of a normal kernel's base measure.

    Parameters
    ----------
    mean : array_like
        A number for each of the kernel's variables.
    covariance : array_like
        A number or a list stands for a diagonal matrix.

    Examples
    --------
    >>> Normal([0, 1], 4)
    Normal([0, 1], [[4, 0], [0, 4]])
    """

    mean: ArrayLike
    covariance: ArrayLike

    def __post_init__(self) -> None:
        mean = vector(self.mean, "the Normal prior's mean")
        self._set(mean=mean, covariance=positive_definite(self.covariance, "the Normal prior's covariance", len(mean)))

    def _expected(self) -> np.ndarray:
        return np.asarray(self.mean)

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.multivariate_normal(np.asarray(self.mean), np.asarray(self.covariance), count, method="cholesky")


def wishart_roots(nu: np.ndarray, inverse_factor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Lower-triangular U with U'U ~ W(nu, omega), given the inverse of the Cholesky factor of 2 omega.

    By Bartlett's decomposition: chi variates on the diagonal, and standard normals below it.
    """
    d = inverse_factor.shape[-1]
    bartlett = zero_stack(len(nu), d)
    for row in range(d):
        freedom = 2 * nu - (d - 1 - row)
        bartlett[:, row, row] = np.sqrt(np.maximum(rng.chisquare(freedom), _LEAST_CHI_SQUARED))
        bartlett[:, row, :row] = rng.standard_normal((len(nu), row))
    return lower_product(bartlett, inverse_factor)


@overload
def starting_value(setting: np.ndarray | Wishart | Normal) -> np.ndarray: ...
@overload
def starting_value(setting: float | Gamma) -> float: ...
def starting_value(setting: float | np.ndarray | Prior) -> float | np.ndarray:
    """A prior's mean, or a fixed value."""
    return setting._expected() if isinstance(setting, Prior) else setting


def draw_setting(setting: float | np.ndarray | Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws from a prior, or copies of a fixed value."""
    if isinstance(setting, Prior):
        return setting._draw(count, rng)
    return np.broadcast_to(setting, (count, *np.shape(setting))).astype(float)


def shape_and_rate(setting: float | Gamma | None) -> tuple[float, float]:
    """As the compiled code wants them: a shape of 0 for a fixed value."""
    return (setting.shape, setting.rate) if isinstance(setting, Gamma) else (0.0, 0.0)


def number_or_gamma(setting: object, name: str) -> float | Gamma | None:
    if setting is None or isinstance(setting, Gamma):
        return setting
    if isinstance(setting, Prior):
        raise InputError(f"{name} cannot take {setting!r}. Give a number or a priors.Gamma.")
    return positive(setting, name)
