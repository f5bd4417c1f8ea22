"""Random variates from a NumPy Generator, each compiled once and shared.

Besides fresh draws there are overrelaxed ones (Adler 1981), which land on the far side of the distribution from the
current value, and still keep it. For a standard normal z, with a near -1:

    z' = a z + sqrt(1 - a^2) N(0, 1)

Parameters and allocations drag each other along slowly. Overshooting each draw like this nearly doubles their pace.
"""

import math

from numba import float32, int32, uint64
from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Singles
from mpxr._compiled.jit import helper, inlined

OVERRELAX_FROM = 6  # members: smaller components mix quickly anyway
_OVERSHOOT = -0.95  # a, above
_SINGLE_BITS = 24  # in the mantissa of a number in single precision


@inlined
def uniform(rng: Generator) -> float:
    return rng.random()


@inlined
def _split_mix(seed: int, position: int) -> int:
    """One 64-bit word of the SplitMix64 stream (Steele, Lea and Flood 2014)."""
    word = uint64(seed) + uint64(position) * uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@inlined
def fill_uniforms(out: Singles, count: int, rng: Generator) -> None:
    """An even count of uniforms on (0, 1], from one draw of the generator. It seeds a stream that vectorises."""
    seed = uint64(rng.random() * 2.0**53)
    half = count // 2
    unit = float32(2.0**-_SINGLE_BITS)
    for k in range(half):
        word = _split_mix(seed, k)
        high_bits = word >> uint64(64 - _SINGLE_BITS)
        low_bits = word & uint64((1 << _SINGLE_BITS) - 1)
        out[k] = float32(int32(high_bits + uint64(1))) * unit
        out[half + k] = float32(int32(low_bits + uint64(1))) * unit


@inlined
def index_below(count: int, rng: Generator) -> int:
    return int(rng.random() * count)


@helper
def normal(rng: Generator) -> float:
    return rng.standard_normal()


@helper
def log_uniform(rng: Generator) -> float:
    """The threshold that a Metropolis log ratio must pass. It is also minus an exponential variate."""
    return -rng.standard_exponential()


@helper
def gamma(shape: float, rng: Generator) -> float:
    return rng.standard_gamma(shape)


@helper
def log_gamma_variate(shape: float, rng: Generator) -> float:
    """The log of a gamma variate, which would itself underflow for small shapes."""
    if shape >= 1.0:
        return math.log(gamma(shape, rng))
    return math.log(gamma(shape + 1.0, rng)) + log_uniform(rng) / shape


@helper
def log_dirichlet(values: Floats, rng: Generator) -> None:
    """Replace concentrations by the logs of a Dirichlet draw."""
    top = -math.inf
    for k in range(values.size):
        values[k] = log_gamma_variate(values[k], rng) if values[k] > 0.0 else -math.inf
        top = max(top, values[k])
    relative_sum = 0.0
    for k in range(values.size):
        relative_sum += math.exp(values[k] - top)
    log_sum = top + math.log(relative_sum)
    for k in range(values.size):
        values[k] -= log_sum


@helper
def overrelaxed_normal(current: float, rng: Generator) -> float:
    """A step that keeps N(0, 1)."""
    return _OVERSHOOT * current + math.sqrt(1.0 - _OVERSHOOT**2) * normal(rng)


@helper
def overrelaxed_gamma(current: float, shape: float, rng: Generator) -> float:
    """A step that keeps ga(shape, 1), for a shape of several.

    The variate is scale (1 + spread z)^3 with z nearly normal (Marsaglia and Tsang 2000). Metropolis does the rest.
    """
    scale = shape - 1.0 / 3.0
    spread = 1.0 / (3.0 * math.sqrt(scale))
    cube_root = math.exp(math.log(current / scale) / 3.0)
    score = (cube_root - 1.0) / spread

    new_score = overrelaxed_normal(score, rng)
    new_root = 1.0 + spread * new_score
    if new_root <= 0.0:
        return current
    proposed = scale * new_root**3

    threshold = log_uniform(rng)
    if threshold * min(new_root, 1.0) < -0.75 * scale * (new_root - 1.0) ** 4:  # a bound on the ratio spares its log
        return proposed
    log_ratio = 3.0 * scale * math.log(new_root / cube_root) - (proposed - current) + 0.5 * (new_score**2 - score**2)
    return proposed if threshold < log_ratio else current
