"""Mixture kernels. A `Model` is a product of them, with each variable in exactly one."""

from mpxr.model.kernels.beta import Beta
from mpxr.model.kernels.categorical import Bernoulli, Categorical
from mpxr.model.kernels.counts import NegativeBinomial, Poisson
from mpxr.model.kernels.hurdle import Hurdle
from mpxr.model.kernels.log_normal import LogNormal
from mpxr.model.kernels.normal import Normal
from mpxr.model.kernels.sarmanov import Sarmanov
from mpxr.model.kernels.tied_normal import TiedNormal
from mpxr.model.kernels.uniform import Uniform
from mpxr.model.kernels.von_mises import VonMises
from mpxr.model.kernels.weibull import Weibull
from mpxr.model.kernels.windowed import Windowed

__all__ = [
    "Bernoulli",
    "Beta",
    "Categorical",
    "Hurdle",
    "LogNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Sarmanov",
    "TiedNormal",
    "Uniform",
    "VonMises",
    "Weibull",
    "Windowed",
]
