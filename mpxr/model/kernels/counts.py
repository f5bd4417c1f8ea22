"""Kernels for counts."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from mpxr._compiled.families import counts as compiled
from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.counts import CountDistribution
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.generic import Density, GenericKernel, Parameter
from mpxr.model.observed import Observed
from mpxr.model.pooled import base_setting, pooled_about
from mpxr.model.validation import whole

LARGEST_COUNT = 1e9  # beyond it, log probabilities lose too many digits
_MEANS, _DISPERSIONS = (1e-12, 1e12), (1e-7, 1e4)


@dataclass(frozen=True, eq=False, repr=False)
class Poisson(GenericKernel):
    """Po(count; mean), cut to the counts from `lower` on. The mean is that before the cut.

    `mean` is the components' base measure, a `priors.Gamma` as in the paper or a `priors.Pooled` as by default, or a
    number that they all share.

    >>> from mpxr.priors import Gamma
    >>> Poisson("deaths", lower=10, mean=Gamma(1, 0.02))
    Poisson('deaths', lower=10, mean=Gamma(1, 0.02))
    """

    _: KW_ONLY
    lower: int = 0
    mean: Any = None

    _prefix = "poisson"
    _kinds = ("count",)
    _density = Density(compiled.poisson_log_density, compiled.poisson_complete, compiled.poisson_guess, 2, True)

    def __post_init__(self) -> None:
        super().__post_init__()
        owner = type(self).__name__
        self._set(lower=whole(self.lower, f"{owner}'s lower", 0), mean=base_setting(self.mean, f"{owner}'s mean"))

    def _resolve(self, observed: Observed) -> "Poisson":
        counts, owner = observed.exact(self.variable), type(self).__name__
        if (short := counts < self.lower).any():
            raise InputError(
                f"{short.sum()} counts of {self.variable!r} are below {owner}'s lower={self.lower}, the least being "
                f"{np.nanmin(counts):g}. Lower the truncation, or leave those events out."
            )
        if np.nanmax(counts) > LARGEST_COUNT:
            raise InputError(
                f"{self.variable!r} reaches {np.nanmax(counts):g}, and {owner} takes counts up to {LARGEST_COUNT:g}. "
                "Use kernels.LogNormal."
            )
        return self._with(mean=self.mean or pooled_about((np.nansum(counts) + 0.5) / np.isfinite(counts).sum()))

    def _parameters(self) -> list[Parameter]:
        return [Parameter.positive("mean", self.mean, _MEANS)]

    def _features(self, observed: Observed) -> list[np.ndarray]:
        return [observed.exact(self.variable)]

    def _setup(self) -> tuple[float, ...]:
        return (self.lower,)

    def _response(self, atoms: Arrays) -> CountDistribution:
        return CountDistribution(atoms["mean"], None, self.lower)

    def _draw_events(self, atoms: Arrays, domain: Domain, rng: np.random.Generator) -> Arrays:
        return {self.variable: self._response(atoms).draw(rng)}

    def _is_discrete(self, name: str) -> bool:
        return True


@dataclass(frozen=True, eq=False, repr=False)
class NegativeBinomial(Poisson):
    """Counts with variance mean + dispersion mean^2, cut to those from `lower` on. Both are as before the cut.

    `mean` and `dispersion` are each a `priors.Gamma` or `priors.Pooled` across the components, or a shared number.
    """

    _: KW_ONLY
    dispersion: Any = None

    _prefix = "negative_binomial"
    _density = Density(
        compiled.negative_binomial_log_density, compiled.negative_binomial_complete, compiled.negative_binomial_guess, 3
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(dispersion=base_setting(self.dispersion, "NegativeBinomial's dispersion"))

    def _resolve(self, observed: Observed) -> Poisson:
        default = pooled_about(max(moment_dispersion(observed.exact(self.variable)), 1.0))
        return super()._resolve(observed)._with(dispersion=self.dispersion or default)

    def _parameters(self) -> list[Parameter]:
        return [*super()._parameters(), Parameter.positive("dispersion", self.dispersion, _DISPERSIONS)]

    def _response(self, atoms: Arrays) -> CountDistribution:
        return CountDistribution(atoms["mean"], 1 / atoms["dispersion"], self.lower)


def moment_dispersion(counts: np.ndarray) -> float:
    """Of the one negative binomial that has the counts' mean and variance, or as near as can be."""
    mean = np.nanmean(counts)
    return float(np.clip((np.nanvar(counts) - mean) / (mean**2 or 1.0), *_DISPERSIONS))
