"""Colour scales: which values get which end of a colour map.

A scale reaches the highest value shown. Where that would leave the rest of a map in one colour, the scale is

    colour = asinh(value / knee) / asinh(highest / knee)

which is linear from 0 to about the knee, and logarithmic above it. Unlike a logarithm it has a place for 0, and it
spends no colours on the difference between almost nothing and a hundredth of that.
"""

from enum import Enum, auto
from typing import get_args

import numpy as np
from matplotlib.colors import AsinhNorm, LogNorm, Normalize, PowerNorm

from mpxr._errors import InputError
from mpxr.plot.options import Scale

_SHARE_BELOW_KNEE = 0.02  # of the sum of the values; for a rate, of the events
_LINEAR_UP_TO = 12  # the highest value over the knee
_SKEWED = 20  # the highest value over the median
_LOG_RANGE = 1e4  # the highest value over the lowest that a logarithmic scale tells apart
_LEAST_RATIO = 2  # at the ends of a ratio's scale, so that a few percent do not look alarming
_OUTLIERS = 0.005  # the share of measurements left out at each end
_ROUNDING = 1e-5  # a relative difference that single precision could have made


class Kind(Enum):
    """What is coloured, which decides the scale that suits it."""

    RATE = auto()
    """Never negative, and read against 0."""
    RATIO = auto()
    """Read against 1, with a half as far from it as 2."""
    SHARE = auto()
    """A probability or a percentage."""
    VALUE = auto()
    """Any other estimate."""
    MEASUREMENT = auto()
    """The marks of single events, a few of which may be wild."""


def choose_norm(
    values: np.ndarray, kind: Kind, scale: Scale | None = None, vmin: float | None = None, vmax: float | None = None
) -> Normalize:
    """The scale for some values. The user's `scale`, `vmin` and `vmax` overrule what their kind calls for."""
    if scale is not None and scale not in get_args(Scale):
        raise InputError(f"scale={scale!r} is not a colour scale. Use 'linear', 'sqrt', 'asinh' or 'log'.")
    known = np.sort(values[np.isfinite(values)]).astype(float)
    scale = scale or _suitable_scale(known if vmax is None else np.minimum(known, vmax), kind)
    if scale == "log":
        known = known[known > 0]
    if not known.size:
        known = np.ones(1)
    low, high = _natural_limits(known, kind, scale)
    if vmax is not None:
        high = vmax
    if vmin is not None:
        low = vmin
    elif scale == "log":
        low = max(low, high / _LOG_RANGE)
    noise = _ROUNDING * abs(high) if values.dtype == np.float32 else 0
    if vmin is None and vmax is None and high - low <= noise:
        low, high = (low / 2, high * 2) if low > 0 else (low, low + 1)
    if not low < high or (scale == "log" and low <= 0):
        raise InputError(f"A {scale} colour scale cannot run from {low:g} to {high:g}. Change vmin= or vmax=.")
    if scale == "asinh":
        return AsinhNorm(_knee(np.sort(np.abs(known.clip(low, high)))), low, high)
    if scale == "sqrt":
        return PowerNorm(0.5, low, high)
    return LogNorm(low, high) if scale == "log" else Normalize(low, high)


def _suitable_scale(ascending: np.ndarray, kind: Kind) -> Scale:
    if kind is Kind.RATIO:
        return "log"
    if kind is Kind.SHARE or not ascending.size or ascending[0] < 0:
        return "linear"
    usual = _LINEAR_UP_TO * _knee(ascending) if kind is Kind.RATE else _SKEWED * _median_above_zero(ascending)
    return "asinh" if ascending[-1] > usual else "linear"


def _median_above_zero(values: np.ndarray) -> float:
    return float(np.median(values[values > 0])) if values.any() else 0.0


def _knee(ascending: np.ndarray) -> float:
    """The level below which the values add up to very little. It is at most their mean, so a lone peak shows whole."""
    running_sum = np.cumsum(ascending)
    if not running_sum[-1] > 0:
        return 1.0
    faint = ascending[np.searchsorted(running_sum, _SHARE_BELOW_KNEE * running_sum[-1])]
    return float(min(faint, ascending.mean()))


def _natural_limits(ascending: np.ndarray, kind: Kind, scale: Scale) -> tuple[float, float]:
    low, high = ascending[0], ascending[-1]
    if kind is Kind.MEASUREMENT and scale == "linear":
        outliers = int(_OUTLIERS * ascending.size)
        if ascending[outliers] < ascending[-1 - outliers]:
            low, high = ascending[outliers], ascending[-1 - outliers]
    if kind is Kind.RATIO and low > 0:
        furthest = float(np.clip(max(high, 1 / low), _LEAST_RATIO, np.sqrt(_LOG_RANGE)))
        return 1 / furthest, furthest
    if kind in (Kind.RATE, Kind.SHARE) and scale != "log":
        low = min(low, 0)
    return float(low), float(high)


def paintable(values: np.ndarray, norm: Normalize) -> np.ndarray:
    """Matplotlib leaves zeros on a log scale unpainted, as if missing. They belong below its lowest colour."""
    if isinstance(norm, LogNorm):
        return np.where(values <= 0, np.finfo(np.float32).tiny, values)
    return values
