"""A model as the rest of mpxr uses it: with every default filled in, and bound to a domain and any effects."""

from collections.abc import Mapping

import numpy as np

from mpxr.domain import Domain
from mpxr.model.distributions.regressed import RegressedDistribution
from mpxr.model.effects.kernel import WindowedWithEffects
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.base import Arrays, Factor
from mpxr.model.kernels.hurdle import Hurdle
from mpxr.model.kernels.protocol import BoundKernel
from mpxr.model.model import Model, model_to_json
from mpxr.model.observed import Observed
from mpxr.model.smoothing import Smoothing, read_smoothing


class BoundModel:
    """`spec` is the `Model` that users see. With effort, it describes the events that were `recorded`, or else all."""

    def __init__(self, spec: Model, domain: Domain, effects: Effects | None = None, recorded: bool = True) -> None:
        self.spec = spec
        self.domain = domain
        self.effects = effects
        self.alpha = spec.alpha
        self.total_intensity = spec.total_intensity
        self.tolerance = spec.tolerance
        kernels = list(spec.kernels)
        if effects is not None:
            kernels[0] = WindowedWithEffects.of(kernels[0], effects, spec.coefficient_sd, recorded)
        self.kernels = [BoundKernel(kernel, domain) for kernel in kernels]
        self._regressions = {regression.mark: regression for regression in spec.regressions}

    @classmethod
    def for_events(
        cls, model: Model, observed: Observed, effects: Effects | None = None, smoothing: Smoothing | None = None
    ) -> "BoundModel":
        """With the defaults that suit these events. Raises InputError if the model does not."""
        return cls(model._resolve(observed, read_smoothing(smoothing, observed.domain)), observed.domain, effects)

    def __repr__(self) -> str:
        return repr(self.spec)

    def to_json(self) -> str:
        return model_to_json(self.spec)

    def factors(self, observed: Observed) -> list[Factor]:
        return [factor for kernel in self.kernels for factor in kernel.factors(observed)]

    def prefixes(self) -> list[str]:
        return self.spec._prefixes()

    def regression_prefixes(self) -> list[str]:
        return self.spec._regression_prefixes()

    @property
    def regressed_marks(self) -> list[str]:
        return list(self._regressions)

    def is_regressed(self, name: str | None) -> bool:
        return name in self._regressions

    def is_discrete(self, mark: str) -> bool:
        return self.spec._is_discrete(mark)

    def has_exact_zeros(self, mark: str) -> bool:
        return any(isinstance(kernel.spec, Hurdle) and mark in kernel.names for kernel in self.kernels)

    def heavy_tail_start(self, mark: str) -> float | None:
        return self.spec._heavy_tail_start(mark)

    def draw_regression(self, mark: str, observed: Observed, count: int, rng: np.random.Generator) -> Arrays:
        return self._regressions[mark]._draw(observed, count, rng)

    def regressed_distribution(
        self, mark: str, parameters: Arrays, points: Mapping[str, np.ndarray]
    ) -> RegressedDistribution:
        return self._regressions[mark]._distribution(parameters, points, self.domain)
