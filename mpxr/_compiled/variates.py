"""Random variates from a NumPy Generator, each compiled once and shared."""

import math
from typing import Any

from numba import float32, int32, uint64

from mpxr._compiled.jit import helper, inlined

OVERRELAX_FROM = 6  # members: smaller components mix quickly anyway
_OVERSHOOT = -0.95


@inlined
def uniform(rng: Any) -> float:
    return rng.random()


@inlined
def fill_uniforms(singles: Any, count: int, rng: Any) -> None:
    """An even count of uniforms on (0, 1]: a SplitMix64 stream, which vectorises, from one draw of the generator."""
    start, half = uint64(rng.random() * 2.0**53), count // 2
    for k in range(half):
        word = start + uint64(k) * uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
        word ^= word >> uint64(31)
        singles[k] = float32(int32((word >> uint64(40)) + uint64(1))) * float32(2.0**-24)
        singles[half + k] = float32(int32((word & uint64(0xFFFFFF)) + uint64(1))) * float32(2.0**-24)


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


@helper
def overrelaxed_normal(current: float, rng: Any) -> float:
    """A step that keeps N(0, 1) and lands on the far side of it.

    Parameters and allocations drag each other along slowly. Overshooting each draw nearly doubles their pace.
    """
    return _OVERSHOOT * current + math.sqrt(1.0 - _OVERSHOOT**2) * normal(rng)


@helper
def overrelaxed_gamma(current: float, shape: float, rng: Any) -> float:
    """The same for ga(shape, 1). For a shape of several its cube root is nearly normal; Metropolis does the rest."""
    cubed = shape - 1.0 / 3.0
    spread = 1.0 / (3.0 * math.sqrt(cubed))
    before = math.exp(math.log(current / cubed) / 3.0)
    score = (before - 1.0) / spread
    new_score = overrelaxed_normal(score, rng)
    after = 1.0 + spread * new_score
    if after <= 0.0:
        return current
    proposed, threshold = cubed * after**3, log_uniform(rng)
    if threshold * min(after, 1.0) < -0.75 * cubed * (after - 1.0) ** 4:  # a bound on the gain, which spares its log
        return proposed
    gain = 3.0 * cubed * math.log(after / before) - (proposed - current) + 0.5 * (new_score**2 - score**2)
    return proposed if threshold < gain else current
