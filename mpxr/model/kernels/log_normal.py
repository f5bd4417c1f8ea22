"""The log-normal kernel: a normal one on the logarithm of a shifted mark."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from mpxr.domain import Domain
from mpxr.model.distributions.marks import NormalDistribution
from mpxr.model.kernels.base import Arrays, Factor, MarkKernel
from mpxr.model.kernels.normal import Normal
from mpxr.model.observed import Observed
from mpxr.model.terms import Affine
from mpxr.model.transforms import Log

_SETTINGS = ("mean", "kappa", "nu", "omega")


@dataclass(frozen=True, eq=False, repr=False)
class LogNormal(MarkKernel):
    """log(mark - shift) ~ N(mu, sigma^2), with mu ~ N(mean, sigma^2 / kappa) and sigma^-2 ~ ga(nu, omega).

    It is `Normal({variable: Log(shift)}, ...)`, whose settings it takes.

    >>> LogNormal("dbh", shift=2)
    LogNormal('dbh', shift=2)
    """

    _: KW_ONLY
    shift: float = 0.0
    mean: Any = None
    kappa: Any = None
    nu: Any = None
    omega: Any = None

    _prefix = "log_normal"
    _kinds = ("continuous", "count")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(shift=Log(self.shift).shift, **self._settings_of(self._normal))

    @staticmethod
    def _settings_of(kernel: Any) -> dict[str, Any]:
        return {name: getattr(kernel, name) for name in _SETTINGS}

    @property
    def _normal(self) -> Normal:
        return Normal({self.variable: Log(self.shift)}, **self._settings_of(self))

    def _resolve(self, observed: Observed) -> "LogNormal":
        return self._with(**self._settings_of(self._normal._resolve(observed)))

    def _factors(self, observed: Observed) -> list[Factor]:
        return self._normal._factors(observed)

    def _read_atoms(self, atoms: list[np.ndarray], domain: Domain) -> Arrays:
        return _scalars(self._normal._read_atoms(atoms, domain))

    def _read_hyper(self, hyper: list[np.ndarray]) -> Arrays:
        return _scalars(self._normal._read_hyper(hyper))

    def _draw_hyper(self, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        return _scalars(self._normal._draw_hyper(count, domain, rng))

    def _draw_atoms(self, hyper: Arrays, count: int, domain: Domain, rng: np.random.Generator) -> Arrays:
        shaped = hyper | {"delta": hyper["delta"][:, None], "omega": hyper["omega"][:, None, None]}
        return _scalars(self._normal._draw_atoms(shaped, count, domain, rng))

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        shaped = {"mean": atoms["mean"][:, None], "covariance": atoms["variance"][:, None, None]}
        return self._normal._draw_events(shaped, domain, rng)

    def _response(self, atoms: Arrays) -> NormalDistribution:
        return NormalDistribution(Affine(atoms["mean"]), np.sqrt(atoms["variance"]), Log(self.shift))

    def _heavy_tail_start(self, name: str) -> float | None:
        return self.shift


def _scalars(arrays: Arrays) -> Arrays:
    return {name.replace("covariance", "variance"): values.ravel() for name, values in arrays.items()}
