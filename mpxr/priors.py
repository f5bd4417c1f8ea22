"""Priors, for the hyperparameters that a fit should learn."""

from mpxr.model.pooled import Pooled
from mpxr.model.priors import Gamma, Normal, Wishart

__all__ = ["Gamma", "Normal", "Pooled", "Wishart"]
