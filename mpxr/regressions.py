"""Regressions of a mark on the location. In a `Model`, each stands beside the kernels and takes one mark from them."""

from mpxr.model.regressions.base import Regression, register
from mpxr.model.regressions.gaussian_process import GaussianProcess
from mpxr.model.regressions.linear import GLM

__all__ = ["GLM", "GaussianProcess", "Regression", "register"]
