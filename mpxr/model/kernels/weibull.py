"""The Weibull kernel, for failure times and other positive marks."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from mpxr._compiled.families import weibull as compiled
from mpxr.domain import Domain
from mpxr.model.distributions.marks import InvertibleDistribution
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.generic import Density, GenericKernel, Parameter
from mpxr.model.observed import Observed
from mpxr.model.pooled import base_setting, pooled_about

_SCALES, _SHAPES = (1e-100, 1e100), (0.05, 1e6)


@dataclass(frozen=True)
class _WeibullDistribution(InvertibleDistribution):
    scale: np.ndarray
    shape: np.ndarray

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def _hazard(self, values: Any) -> np.ndarray:
        """The cumulative one."""
        with np.errstate(over="ignore"):
            return np.minimum((np.maximum(values, 0) / self.scale[..., None]) ** self.shape[..., None], 1e100)

    def density(self, values: np.ndarray) -> np.ndarray:
        hazard = self._hazard(values)
        return self.shape[..., None] * hazard * np.exp(-hazard) / np.where(values > 0, values, 1)

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._hazard(values))

    def mass(self, low: float, high: float) -> np.ndarray:
        hazard = self._hazard([low, high])
        return np.exp(-hazard[..., 0]) * -np.expm1(np.minimum(hazard[..., 0] - hazard[..., 1], 0))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return self.scale[..., None] * (-np.log1p(-levels)) ** (1 / self.shape[..., None])

    def moment(self, power: int, centre: float, low: float, high: float) -> np.ndarray:
        start, stop = np.moveaxis(self._hazard([low, high]), -1, 0)
        raw = []
        for k in range(3):
            order = 1 + k / self.shape
            upper_tail = special.gammaincc(order, start) - special.gammaincc(order, stop)
            share = np.where(start > order, upper_tail, special.gammainc(order, stop) - special.gammainc(order, start))
            raw.append(self.scale**k * special.gamma(order) * share)
        return self.about(centre, power, *raw)


@dataclass(frozen=True, eq=False, repr=False)
class Weibull(GenericKernel):
    """Pr(mark > y) = exp(-(y / scale)^shape).

    `scale` and `shape` are each a `priors.Gamma` or `priors.Pooled` across the components, or a number that they all
    share: `shape=1` gives a mixture of exponentials.
    """

    _: KW_ONLY
    scale: Any = None
    shape: Any = None

    _prefix = "weibull"
    _kinds = ("continuous",)
    _density = Density(compiled.weibull_log_density, compiled.weibull_complete, compiled.weibull_guess, 2)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(scale=base_setting(self.scale, "Weibull's scale"), shape=base_setting(self.shape, "Weibull's shape"))

    def _features(self, observed: Observed) -> list[np.ndarray]:
        return [np.log(observed.jittered(self.variable, 0.0, owner="Weibull"))]

    def _resolve(self, observed: Observed) -> "Weibull":
        (logs,) = self._features(observed)
        scale, shape = np.nanmean(np.exp(logs)), np.pi / np.sqrt(6 * (np.nanvar(logs) or 1.0))
        return self._with(scale=self.scale or pooled_about(scale), shape=self.shape or pooled_about(2 * shape))

    def _parameters(self) -> list[Parameter]:
        return [Parameter.positive("scale", self.scale, _SCALES), Parameter.positive("shape", self.shape, _SHAPES)]

    def _response(self, atoms: Arrays) -> _WeibullDistribution:
        return _WeibullDistribution(atoms["scale"], atoms["shape"])

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {self.variable: atoms["scale"] * rng.weibull(atoms["shape"])}

    def _heavy_tail_start(self, name: str) -> float | None:
        return None if isinstance(self.shape, float) else 0.0
