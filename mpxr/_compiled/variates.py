"""Random variates from a NumPy Generator, each compiled once and shared."""

import math
from typing import Any

from mpxr._compiled.jit import helper, inlined


@inlined
def uniform(rng: Any) -> float:
    return rng.random()


@inlined
def index_below(count: int, rng: Any) -> int:
    return int(rng.random() * count)


@helper
def normal(rng: Any) -> float:
    return rng.standard_normal()


@helper
def log_uniform(rng: Any) -> float:
    """The threshold that a Metropolis log ratio must pass."""
    return -rng.standard_exponential()


@helper
def gamma(shape: float, rng: Any) -> float:
    return rng.standard_gamma(shape)


@helper
def log_gamma_variate(shape: float, rng: Any) -> float:
    """The log of a gamma variate, which would itself underflow for small shapes."""
    if shape >= 1.0:
        return math.log(gamma(shape, rng))
    return math.log(gamma(shape + 1.0, rng)) + log_uniform(rng) / shape


@helper
def log_dirichlet(values: Any, rng: Any) -> None:
    """Replace concentrations by the logs of a Dirichlet draw."""
    top, mass = -math.inf, 0.0
    for k in range(values.size):
        values[k] = log_gamma_variate(values[k], rng) if values[k] > 0.0 else -math.inf
        top = max(top, values[k])
    for k in range(values.size):
        mass += math.exp(values[k] - top)
    top += math.log(mass)
    for k in range(values.size):
        values[k] -= top
