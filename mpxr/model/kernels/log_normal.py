"""The log-normal kernel: a normal one on the logarithm of a shifted mark, with plain numbers for its 1 x 1 matrices."""

from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mpxr.domain import Domain
from mpxr.model import priors
from mpxr.model.distributions.marks import NormalDistribution
from mpxr.model.kernels.base import Arrays, MarkKernel
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.normal import BoundNormal, Normal
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma, Wishart
from mpxr.model.transforms import Log


@dataclass(frozen=True, eq=False, repr=False)
class LogNormal(MarkKernel):
    """log(mark - shift) ~ N(mu, sigma^2), with mu ~ N(mean, sigma^2 / kappa) and sigma^-2 ~ ga(nu, omega).

    Parameters
    ----------
    variable : str
    shift : float
        The value that every mark is above.
    mean, kappa, nu, omega : optional
        As for `Normal({variable: Log(shift)})`, which is the same model.

    Examples
    --------
    >>> LogNormal("dbh", shift=2)
    LogNormal('dbh', shift=2)
    """

    _: KW_ONLY
    shift: float = 0.0
    mean: ArrayLike | priors.Normal | None = None
    kappa: float | Gamma | None = None
    nu: float | Gamma | None = None
    omega: ArrayLike | Gamma | Wishart | None = None

    _prefix = "log_normal"
    _kinds = ("continuous", "count")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(shift=Log(self.shift).shift, **_settings_of(self._normal))

    @property
    def _normal(self) -> Normal:
        return Normal({self.variable: Log(self.shift)}, mean=self.mean, kappa=self.kappa, nu=self.nu, omega=self.omega)

    def _resolve(self, observed: Observed) -> Self:
        return self._with(**_settings_of(self._normal._resolve(observed)))


def _settings_of(normal: Normal) -> dict[str, object]:
    return {"mean": normal.mean, "kappa": normal.kappa, "nu": normal.nu, "omega": normal.omega}


@bind.register(LogNormal)
class BoundLogNormal(BoundKernel[LogNormal]):
    def __init__(self, spec: LogNormal, domain: Domain) -> None:
        super().__init__(spec, domain)
        self._normal = BoundNormal(spec._normal, domain)

    def factors(self, observed: Observed) -> list[Factor]:
        return self._normal.factors(observed)

    def read_atoms(self, rows: list[np.ndarray]) -> Arrays:
        return _as_numbers(self._normal.read_atoms(rows))

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return _as_numbers(self._normal.read_hyper(rows))

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return _as_numbers(self._normal.draw_hyper(count, rng))

    def draw_atoms(self, hyper: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        as_matrices = hyper | {"delta": hyper["delta"][:, None], "omega": hyper["omega"][:, None, None]}
        return _as_numbers(self._normal.draw_atoms(as_matrices, count, rng))

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        return self._normal.draw_events(_as_normal_atoms(atoms), rng)

    def distribution(self, atoms: Arrays) -> NormalDistribution:
        return self._normal.distribution(_as_normal_atoms(atoms))

    def heavy_tail_start(self, mark: str) -> float | None:
        return self.spec.shift


def _as_numbers(arrays: Arrays) -> Arrays:
    return {name.replace("covariance", "variance"): values.ravel() for name, values in arrays.items()}


def _as_normal_atoms(atoms: Arrays) -> Arrays:
    return {"mean": atoms["mean"][..., None], "covariance": atoms["variance"][..., None, None]}
