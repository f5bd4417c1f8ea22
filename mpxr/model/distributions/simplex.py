"""Draws of probabilities, and of the categories that they weigh, with one row for each."""

import numpy as np
from scipy import special


def draw_dirichlet(concentrations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Through logs, since gamma variates of small shape underflow: ga(a) is ga(a + 1) exp(-Exp(1) / a)."""
    with np.errstate(divide="ignore"):
        logs = np.log(rng.gamma(concentrations + 1)) - rng.standard_exponential(concentrations.shape) / concentrations
    return special.softmax(logs, axis=-1)


def draw_category(probability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A row need not sum to 1."""
    cumulative = probability.cumsum(axis=-1)
    targets = rng.random((len(probability), 1)) * cumulative[:, -1:]
    return (cumulative < targets).sum(axis=-1)
