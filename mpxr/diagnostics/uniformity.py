"""From values that should be uniform within each draw to a Q-Q band, a distance and a p-value.

If the model is right, a posterior draw is as good as the true parameters, so a classical test within one draw has an
exactly uniform p-value. Simes's rule combines the draws' p-values. It is exact both when they are independent and when
they all agree, and errs on the safe side in between. A posterior predictive p-value would huddle near a half.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mpxr.evaluate.summaries import summarise_draws

LEVELS = np.linspace(0.005, 0.995, 100)


@dataclass(frozen=True)
class Verdict:
    band: np.ndarray  # mean, sd, lower and upper, at each of LEVELS
    distance: float
    p_value: float
    size: int
    draws: int


def judge(uniforms: np.ndarray, interval: float, p_values: np.ndarray | None = None) -> Verdict:
    """`uniforms` is on (draw, value). Each draw's p-value is Kolmogorov and Smirnov's, unless given."""
    ordered = np.sort(np.clip(uniforms, 0, 1), axis=1)
    draws, size = ordered.shape
    diagonal = (np.arange(size) + 0.5) / size
    if p_values is None:
        p_values = _kolmogorov_smirnov(np.abs(ordered - diagonal).max(axis=1) + 0.5 / size, size)
    positions = np.concatenate([[0], diagonal, [1]])
    curves = np.array([np.interp(LEVELS, positions, np.concatenate([[0], row, [1]])) for row in ordered])
    distance = float(np.abs(ordered.mean(axis=0) - diagonal).max())
    return Verdict(summarise_draws(curves, interval), distance, combine(p_values), size, draws)


def _kolmogorov_smirnov(largest_gaps: np.ndarray, size: int) -> np.ndarray:
    """P-values from the limiting distribution, with Stephens's correction for the size."""
    return special.kolmogorov(largest_gaps * (np.sqrt(size) + 0.12 + 0.11 / np.sqrt(size)))


def combine(p_values: np.ndarray) -> float:
    """Simes's rule."""
    ranks = np.arange(1, len(p_values) + 1)
    return float((np.sort(p_values) * len(p_values) / ranks).min())


def between(lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The randomised transform, from the distribution function on either side of its jump."""
    return lower + rng.random(lower.shape) * (upper - lower)
