"""Mixture kernels. A `Model` is a product of them, with each variable in exactly one."""

from mpxr.model.kernels.categorical import Categorical
from mpxr.model.kernels.normal import Normal
from mpxr.model.kernels.windowed import Windowed

__all__ = ["Categorical", "Normal", "Windowed"]
