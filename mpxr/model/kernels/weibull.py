"""The Weibull kernel, for failure times and other positive marks.

    Pr(mark > y) = exp(-H(y))        H(y) = (y / scale)^shape

H is the cumulative hazard. It is exponential, so the mark's moments are incomplete gamma functions of it.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpxr._compiled.families import weibull as compiled
from mpxr.model.distributions.marks import InvertibleDistribution, MarkDistribution, moment_about
from mpxr.model.kernels.base import Arrays, MarkKernel
from mpxr.model.kernels.generic import BoundGeneric, Density, Parameter
from mpxr.model.kernels.protocol import bind
from mpxr.model.observed import Observed
from mpxr.model.pooled import BaseSetting, base_setting, pooled_about
from mpxr.model.spec import filled

_SCALE_LIMITS = (1e-100, 1e100)
_SHAPE_LIMITS = (0.05, 1e6)
_MOST_HAZARD = 1e100


@dataclass(frozen=True, eq=False, repr=False)
class Weibull(MarkKernel):
    """Pr(mark > y) = exp(-(y / scale)^shape).

    Parameters
    ----------
    variable : str
        A positive mark.
    scale, shape : float, priors.Gamma or priors.Pooled, optional
        A number that all the components share, their base measure, or by default a learned one.

    Examples
    --------
    A mixture of exponentials:

    >>> Weibull("lifetime", shape=1)
    Weibull('lifetime', shape=1)
    """

    _: KW_ONLY
    scale: BaseSetting | None = None
    shape: BaseSetting | None = None

    _prefix = "weibull"
    _kinds = ("continuous",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(scale=base_setting(self.scale, "Weibull's scale"), shape=base_setting(self.shape, "Weibull's shape"))

    def _resolve(self, observed: Observed) -> Self:
        logs = _logs(observed, self.variable)
        scale = np.nanmean(np.exp(logs))
        shape = np.pi / np.sqrt(6 * (np.nanvar(logs) or 1.0))  # of the one Weibull whose log has this variance
        return self._with(scale=self.scale or pooled_about(scale), shape=self.shape or pooled_about(2 * shape))


def _logs(observed: Observed, name: str) -> np.ndarray:
    return np.log(observed.jittered(name, lower=0.0, owner="Weibull"))


@dataclass(frozen=True)
class _WeibullDistribution(InvertibleDistribution):
    scale: np.ndarray
    shape: np.ndarray

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def _hazard(self, values: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.minimum((np.maximum(values, 0) / self.scale[..., None]) ** self.shape[..., None], _MOST_HAZARD)

    def density(self, values: np.ndarray) -> np.ndarray:
        hazard = self._hazard(values)
        return self.shape[..., None] * hazard * np.exp(-hazard) / np.where(values > 0, values, 1)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._hazard(values))

    def mass(self, low: float, high: float) -> np.ndarray:
        start, stop = np.moveaxis(self._hazard([low, high]), -1, 0)
        return np.exp(-start) * -np.expm1(np.minimum(start - stop, 0))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.scale[..., None] * (-np.log1p(-levels)) ** (1 / self.shape[..., None])

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        start, stop = np.moveaxis(self._hazard([low, high]), -1, 0)
        about_zero = []
        for k in range(power + 1):
            order = 1 + k / self.shape
            # The difference is taken in whichever tail loses no digits.
            from_above = special.gammaincc(order, start) - special.gammaincc(order, stop)
            from_below = special.gammainc(order, stop) - special.gammainc(order, start)
            about_zero.append(self.scale**k * special.gamma(order) * np.where(start > order, from_above, from_below))
        return moment_about(centre, about_zero)


@bind.register(Weibull)
class BoundWeibull(BoundGeneric[Weibull]):
    density = Density(compiled.weibull_log_density, compiled.weibull_complete, compiled.weibull_guess, derived=2)

    def parameters(self) -> list[Parameter]:
        return [
            Parameter.positive("scale", filled(self.spec.scale), _SCALE_LIMITS),
            Parameter.positive("shape", filled(self.spec.shape), _SHAPE_LIMITS),
        ]

    def features(self, observed: Observed) -> np.ndarray:
        return _logs(observed, self.spec.variable)[None]

    def distribution(self, atoms: Arrays) -> MarkDistribution:
        return _WeibullDistribution(atoms["scale"], atoms["shape"])

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        return {self.spec.variable: atoms["scale"] * rng.weibull(atoms["shape"])}

    def heavy_tail_start(self, mark: str) -> float | None:
        is_fixed = isinstance(self.spec.shape, float)
        return None if is_fixed else 0.0
