"""Colour scales that are perceptually uniform, and that a few extreme cells cannot wash out."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from mpxr._errors import InputError
from mpxr.plot.labels import number

RATES, VALUES, SIGNED = "magma", "viridis", "RdBu_r"
# What is little known fades towards the paper, but stays apart from the white outside the window.
UNCERTAINTY = colors.ListedColormap(mpl.colormaps["bone"](np.linspace(0.1, 0.93, 256)), "fading")
INK, GREY = "#1a1a1a", "#8a8a8a"
# Okabe and Ito's colours, which colour-blind readers can tell apart; the palest comes last.
_DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
BLUE, ORANGE = _DISTINCT[:2]
_TAIL = 0.005
_SKEWED, _VERY_SKEWED, _LOG_RANGE = 4, 100, 1e3


def distinct(count: int) -> list[Any]:
    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    return list(mpl.colormaps["tab20"].colors[:count] if count <= 20 else ordered(count))  # type: ignore[attr-defined]


def ordered(count: int) -> list[Any]:
    return list(mpl.colormaps[VALUES](np.linspace(0, 0.85, count)))


def scale_for(
    values: np.ndarray,
    *,
    from_zero: bool = False,
    about_one: bool = False,
    scale: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> colors.Normalize:
    """A scale that spans all but the most extreme values. Skewed rates get a square root or a logarithm."""
    if scale not in (None, "linear", "sqrt", "log"):
        raise InputError(f"scale={scale!r} is not a colour scale. Use 'linear', 'sqrt' or 'log'.")
    scale = scale or ("log" if about_one else None)
    known = values[np.isfinite(values) & ((values > 0) | (scale != "log"))]
    known = np.sort(known) if known.size else np.ones(1)
    extreme = int(_TAIL * known.size)
    low, middle, high = known[[extreme, known.size // 2, -1 - extreme]]
    if high == low:  # all but a few cells are alike, so those few are the picture
        low, high = known[[0, -1]]
    if about_one and low > 0:
        high = min(max(high, 1 / low), _LOG_RANGE**0.5)
        low = 1 / high
    if scale is None:
        skew = high / middle if from_zero and middle > 0 and low >= 0 else 1
        scale = "log" if skew > _VERY_SKEWED and vmin != 0 else "sqrt" if skew > _SKEWED else "linear"
    high = high if vmax is None else vmax
    if vmin is None:
        low = max(low, high / _LOG_RANGE) if scale == "log" else min(low, 0) if from_zero else low
    else:
        low = vmin
    if high == low and vmin is None and vmax is None:
        low, high = (low / 2, high * 2) if low > 0 else (low, low + 1)
    if not low < high or (scale == "log" and low <= 0):
        raise InputError(f"A {scale} colour scale cannot run from {low:g} to {high:g}. Change vmin= or vmax=.")
    if scale == "sqrt":
        return colors.PowerNorm(0.5, low, high)
    return colors.LogNorm(low, high) if scale == "log" else colors.Normalize(low, high)


def visible(values: np.ndarray, norm: colors.Normalize) -> np.ndarray:
    """Matplotlib leaves zeros on a log scale unpainted, as if missing. They belong below its lowest colour."""
    return np.where(values <= 0, np.finfo(np.float32).tiny, values) if isinstance(norm, colors.LogNorm) else values


def add_colourbar(mappable: Any, axes: list[Axes], values: np.ndarray, label: str) -> Any:
    """Its ends are pointed where values lie beyond them."""
    norm, known = mappable.norm, values[np.isfinite(values)]
    beyond = bool((known < norm.vmin).any()) + 2 * bool((known > norm.vmax).any())
    figure: Any = axes[0].figure
    extend = ("neither", "min", "max", "both")[beyond]
    bar = figure.colorbar(mappable, ax=axes, extend=extend, label=label, pad=0.03, aspect=26, fraction=0.06)
    if isinstance(norm, colors.PowerNorm):
        bar.set_ticks(_root_ticks(float(norm.vmin or 0), float(norm.vmax or 1)))
    if isinstance(norm, colors.LogNorm) and (ratio := float(norm.vmax or 1) / float(norm.vmin or 1)) < 200:
        bar.locator = ticker.LogLocator(subs=(1, 2, 5)) if ratio > 6 else ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
        bar.minorformatter = ticker.NullFormatter()
    if isinstance(norm, colors.PowerNorm) or (isinstance(norm, colors.LogNorm) and (ratio < 200 or norm(1e-3) < 0)):
        bar.formatter = ticker.FuncFormatter(lambda value, _: number(value))
    bar.outline.set_linewidth(0.5)
    bar.ax.tick_params(labelsize="small")
    return bar


def _root_ticks(low: float, high: float) -> list[float]:
    """Round numbers about evenly spaced on a square-root scale."""
    ticks, last = [low], np.inf
    for step in (np.array([[8, 6, 5, 4, 3, 2, 1.5, 1]]) * 10 ** (np.floor(np.log10(high - low)) - np.c_[:3])).flat:
        height = np.sqrt(step / (high - low))
        is_round = np.isinf(last) or f"{step:e}"[:3] in ("1.0", "2.0", "5.0")
        if is_round and 0.12 < height <= min(1, last - 0.12):
            ticks, last = [*ticks, low + step], height
    return sorted(ticks)
