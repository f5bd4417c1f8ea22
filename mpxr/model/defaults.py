"""The kernels that events get when no model names any."""

import numpy as np

from mpxr.model.distributions.counts import CountDistribution
from mpxr.model.kernels.base import Kernel
from mpxr.model.kernels.categorical import Bernoulli, Categorical, is_binary
from mpxr.model.kernels.counts import LARGEST_COUNT, NegativeBinomial, moment_dispersion
from mpxr.model.kernels.hurdle import Hurdle
from mpxr.model.kernels.normal import Normal
from mpxr.model.kernels.tied_normal import TiedNormal
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.normal_scores import NormalScores
from mpxr.model.observed import Observed
from mpxr.model.priors import Gamma
from mpxr.model.transforms import Identity, Log, Transform

# Broad, because real patterns need anything from one component to hundreds.
ALPHA = Gamma(1, 0.05)
# A field needs few components beside it. Many would slowly take its place, and the chains would not agree.
ALPHA_BESIDE_FIELD = Gamma(1, 20)
ALPHA_BESIDE_FIELD_WITH_MARKS = Gamma(1, 1)  # only the other components let marks vary with place

_SURPRISE = 3.0  # standard errors
_PILE = 5  # events at the least count
_FEW_COUNTS = 20
_TIED_FROM = 9  # marks: a component's few events could not learn a covariance of its own for so many


def default_kernels(observed: Observed, marks: list[str]) -> list[Kernel]:
    kernels: list[Kernel] = [Windowed(observed.domain.axes)]
    continuous: dict[str, Transform] = {}
    for name in marks:
        kernel = _own_kernel(observed, name)
        if kernel:
            kernels.append(kernel)
        else:
            is_positive = np.nanmin(observed.exact(name)) > 0
            continuous[name] = NormalScores(Log() if is_positive else Identity())
    if continuous:  # in one joint normal, so that marks which go together need no extra components to say so
        kernels.append(TiedNormal(continuous) if len(continuous) >= _TIED_FROM else Normal(continuous))
    return kernels


def _own_kernel(observed: Observed, name: str) -> Kernel | None:
    """None for a mark that belongs in the joint normal."""
    if observed.kind(name) == "categorical":
        return Categorical(name)
    values = observed.exact(name)
    values = values[~np.isnan(values)]
    if is_binary(values):
        return Bernoulli(name)
    if observed.kind(name) == "count":
        return _count_kernel(name, values)
    return Hurdle(Normal({name: NormalScores(Log())})) if values.min() == 0 else None


def _count_kernel(name: str, counts: np.ndarray) -> Kernel | None:
    """A negative binomial, amended where one could not take the counts' overall shape.

    Otherwise the mixture would spend components on that shape at every place, and the map would pay for them.
    """
    if _is_narrower_than_poisson(counts):
        return Categorical(name) if counts.max() <= _FEW_COUNTS else None
    if counts.max() > LARGEST_COUNT:
        return None
    single = CountDistribution(np.array(counts.mean()), np.array(1 / moment_dispersion(counts)), 0)
    least = int(counts.min())
    events_at_least = (counts == least).sum()
    if least == 0:
        expected = len(counts) * single.mass(0, 0)
        error = np.sqrt(expected * (1 - expected / len(counts)) + 1)
        if events_at_least > expected + _SURPRISE * error:
            return Hurdle(NegativeBinomial(name, lower=1))
    # Many events at the least count, and none of the many expected below it: smaller ones were not recorded.
    elif events_at_least >= _PILE and len(counts) * single.mass(0, least - 1) > _SURPRISE**2:
        return NegativeBinomial(name, lower=least)
    return NegativeBinomial(name)


def _is_narrower_than_poisson(counts: np.ndarray) -> bool:
    """No mixture of negative binomials is. A Poisson sample's variance has the relative error sqrt(2 / n)."""
    least_variance = counts.mean() * (1 - _SURPRISE * np.sqrt(2 / len(counts)))
    return bool(counts.var() < least_variance or np.ptp(counts) == 0)
