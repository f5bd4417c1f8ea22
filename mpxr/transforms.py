"""Transforms that take a variable to the real line, for `kernels.Normal`."""

from mpxr.model.normal_scores import NormalScores
from mpxr.model.transforms import Identity, Log, Logit

__all__ = ["Identity", "Log", "Logit", "NormalScores"]
