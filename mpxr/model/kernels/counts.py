"""Kernels for counts, cut to those from `lower` on. `mpxr.model.distributions.counts` has their equations."""

from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from mpxr._compiled.families import counts as compiled
from mpxr._errors import InputError
from mpxr.model.distributions.counts import CountDistribution
from mpxr.model.kernels.base import Arrays, MarkKernel
from mpxr.model.kernels.generic import BoundGeneric, Density, Parameter
from mpxr.model.kernels.protocol import bind
from mpxr.model.observed import Observed
from mpxr.model.pooled import BaseSetting, base_setting, pooled_about
from mpxr.model.spec import filled
from mpxr.model.validation import whole

LARGEST_COUNT = 1e9  # beyond it, log probabilities lose too many digits
_MEAN_LIMITS = (1e-12, 1e12)
_DISPERSION_LIMITS = (1e-7, 1e4)


@dataclass(frozen=True, eq=False, repr=False)
class Poisson(MarkKernel):
    """Po(count; mean), cut to the counts from `lower` on.

    Parameters
    ----------
    variable : str
        A mark of whole numbers.
    lower : int
        The least count that is ever recorded.
    mean : float, priors.Gamma or priors.Pooled, optional
        The mean before the cut. A number is shared by all the components. A `Gamma` is their base measure, as in the
        paper. A `Pooled` learns that measure, and is the default.

    Examples
    --------
    >>> from mpxr.priors import Gamma
    >>> Poisson("deaths", lower=10, mean=Gamma(1, 0.02))
    Poisson('deaths', lower=10, mean=Gamma(1, 0.02))
    """

    _: KW_ONLY
    lower: int = 0
    mean: BaseSetting | None = None

    _prefix = "poisson"
    _kinds = ("count",)

    def __post_init__(self) -> None:
        super().__post_init__()
        owner = type(self).__name__
        self._set(lower=whole(self.lower, f"{owner}'s lower", 0), mean=base_setting(self.mean, f"{owner}'s mean"))

    def _resolve(self, observed: Observed) -> Self:
        owner = type(self).__name__
        counts = observed.exact(self.variable)
        too_small = counts < self.lower
        if too_small.any():
            raise InputError(
                f"{too_small.sum()} counts of {self.variable!r} are below {owner}'s lower={self.lower}, the least "
                f"being {np.nanmin(counts):g}. Lower the truncation, or leave those events out."
            )
        if np.nanmax(counts) > LARGEST_COUNT:
            raise InputError(
                f"{self.variable!r} reaches {np.nanmax(counts):g}, and {owner} takes counts up to {LARGEST_COUNT:g}. "
                "Use kernels.LogNormal."
            )
        average = (np.nansum(counts) + 0.5) / np.isfinite(counts).sum()  # above 0 even if every count is 0
        return self._with(mean=self.mean or pooled_about(average))


@dataclass(frozen=True, eq=False, repr=False)
class NegativeBinomial(Poisson):
    """Counts with variance mean + dispersion mean^2, cut to those from `lower` on. It is the default for counts.

    Parameters
    ----------
    variable, lower
        As for `Poisson`.
    mean, dispersion : float, priors.Gamma or priors.Pooled, optional
        Both as they are before the cut. A number is shared by all the components, a `Gamma` is their base measure,
        and a `Pooled` learns that measure, as by default.

    Examples
    --------
    >>> NegativeBinomial("stations", lower=10)
    NegativeBinomial('stations', lower=10)
    """

    _: KW_ONLY
    dispersion: BaseSetting | None = None

    _prefix = "negative_binomial"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(dispersion=base_setting(self.dispersion, "NegativeBinomial's dispersion"))

    def _resolve(self, observed: Observed) -> Self:
        default = pooled_about(max(moment_dispersion(observed.exact(self.variable)), 1.0))
        return super()._resolve(observed)._with(dispersion=self.dispersion or default)


@bind.register(Poisson)
class BoundPoisson(BoundGeneric[Poisson]):
    is_discrete = True
    density = Density(
        compiled.poisson_log_density, compiled.poisson_complete, compiled.poisson_guess, derived=2, is_linear=True
    )

    def parameters(self) -> list[Parameter]:
        return [Parameter.positive("mean", filled(self.spec.mean), _MEAN_LIMITS)]

    def features(self, observed: Observed) -> np.ndarray:
        return observed.exact(self.spec.variable)[None]

    def setup(self) -> tuple[float, ...]:
        return (self.spec.lower,)

    def distribution(self, atoms: Arrays) -> CountDistribution:
        return CountDistribution(atoms["mean"], None, self.spec.lower)

    def draw_events(self, atoms: Arrays, rng: np.random.Generator) -> Arrays:
        return {self.spec.variable: self.distribution(atoms).draw(rng)}


@bind.register(NegativeBinomial)
class BoundNegativeBinomial(BoundPoisson):
    spec: NegativeBinomial
    density = Density(
        compiled.negative_binomial_log_density,
        compiled.negative_binomial_complete,
        compiled.negative_binomial_guess,
        derived=3,
    )

    def parameters(self) -> list[Parameter]:
        dispersion = Parameter.positive("dispersion", filled(self.spec.dispersion), _DISPERSION_LIMITS)
        return [*super().parameters(), dispersion]

    def distribution(self, atoms: Arrays) -> CountDistribution:
        return CountDistribution(atoms["mean"], 1 / atoms["dispersion"], self.spec.lower)


def moment_dispersion(counts: np.ndarray) -> float:
    """Of the one negative binomial that has the counts' mean and variance, or as near as can be."""
    mean = np.nanmean(counts)
    return float(np.clip((np.nanvar(counts) - mean) / (mean**2 or 1.0), *_DISPERSION_LIMITS))
