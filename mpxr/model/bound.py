"""A model as the rest of mpxr uses it: with every default filled in, and bound to a domain and any effects."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from mpxr.domain import Domain
from mpxr.model.distributions.regressed import RegressedDistribution
from mpxr.model.effects.background_kernel import WindowedOnBackground
from mpxr.model.effects.kernel import WindowedWithEffects
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.protocol import BoundKernel, bind
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.kernels.windowed_field import WindowedWithField
from mpxr.model.model import Model, model_to_json
from mpxr.model.observed import Observed
from mpxr.model.resolving import resolve
from mpxr.model.smoothing import Smoothing, read_smoothing
from mpxr.model.spec import filled
from mpxr.model.surveys.kernel import WindowedOnSurvey


class BoundModel:
    """`spec` is the `Model` that users see. With effort, it describes the events that were `recorded`, or else all."""

    def __init__(self, spec: Model, domain: Domain, effects: Effects | None = None, recorded: bool = True) -> None:
        self.spec = spec
        self.domain = domain
        self.effects = effects
        self.alpha = filled(spec.alpha)
        self.total_intensity = spec.total_intensity
        self.tolerance = spec.tolerance
        self.kernels: list[BoundKernel] = [bind(kernel, domain) for kernel in spec.kernels]
        self.field: WindowedWithField | None = None
        if isinstance(spec.kernels[0], Windowed) and spec.kernels[0].field:
            self.kernels[0] = self.field = WindowedWithField(spec.kernels[0], domain)
        if effects is not None:
            with_effects = WindowedOnBackground if effects.background else WindowedWithEffects
            with_effects = WindowedOnSurvey if effects.survey else with_effects
            self.kernels[0] = with_effects(spec.kernels[0], domain, effects, spec.coefficient_sd, recorded)
        self._regressions = {regression.mark: regression for regression in spec.regressions}

    @classmethod
    def for_events(
        cls,
        model: Model,
        observed: Observed,
        effects: Effects | None = None,
        smoothing: Smoothing | None = None,
        field: bool | None = None,
    ) -> "BoundModel":
        """With the defaults that suit these events. Raises InputError if the model does not."""
        resolved = resolve(model, observed, read_smoothing(smoothing, observed.domain), field)
        return cls(resolved, observed.domain, effects)

    def __repr__(self) -> str:
        return repr(self.spec)

    def to_json(self) -> str:
        return model_to_json(self.spec)

    def factors(self, observed: Observed) -> list[Factor]:
        """Of all the kernels, in order."""
        return [factor for kernel in self.kernels for factor in kernel.factors(observed)]

    def prefixes(self) -> list[str]:
        """Of each kernel's variables in a fit."""
        return _numbered([kernel._prefix for kernel in self.spec.kernels])

    def regression_prefixes(self) -> list[str]:
        return _numbered(["regression"] * len(self._regressions))

    # What kind of thing each mark is.

    def _kernel_of(self, name: str) -> BoundKernel:
        return next(kernel for kernel in self.kernels if name in kernel.names)

    def is_discrete(self, mark: str) -> bool:
        """Whether it is modelled as a count or a category."""
        return self._regressions[mark]._is_discrete if self.is_regressed(mark) else self._kernel_of(mark).is_discrete

    def has_exact_zeros(self, mark: str) -> bool:
        return not self.is_regressed(mark) and self._kernel_of(mark).has_exact_zeros

    def heavy_tail_start(self, mark: str) -> float | None:
        """Where its support starts, if its tail is so heavy that it has no posterior mean."""
        return None if self.is_regressed(mark) else self._kernel_of(mark).heavy_tail_start(mark)

    def turn(self, mark: str) -> tuple[float, float] | None:
        """If it goes round, the two values at which its ends meet."""
        return None if self.is_regressed(mark) else self._kernel_of(mark).turn()

    # Marks that are modelled apart from the mixture.

    @property
    def regressed_marks(self) -> list[str]:
        return list(self._regressions)

    def is_regressed(self, name: str | None) -> bool:
        return name in self._regressions

    def draw_regression(self, mark: str, observed: Observed, count: int, rng: np.random.Generator) -> Arrays:
        """Its parameters, from their posterior."""
        return self._regressions[mark]._draw(observed, count, rng)

    def regressed_distribution(
        self, mark: str, parameters: Arrays, points: Mapping[str, np.ndarray]
    ) -> RegressedDistribution:
        """On (draw, place), at places in working coordinates."""
        return self._regressions[mark]._distribution(parameters, points, self.domain)


def _numbered(names: list[str]) -> list[str]:
    """Each name that has come before gets its number: beta, beta2, beta3."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name}{seen[name]}")
    return numbered
