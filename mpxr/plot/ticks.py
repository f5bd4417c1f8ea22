"""Ticks whose labels can each be read alone, with no offset or common factor at the end of the axis."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.ticker import Formatter, MaxNLocator, ScalarFormatter

from mpxr.plot.labels import superscript

_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e8
_DIGITS = 12  # enough for any tick, and too few for the rounding of the arithmetic that placed it
_USUAL_GAP, _LEAST_GAP = 0.11, 0.08  # between the ticks of a colour bar, as shares of its length
_DECADES = 15
_LEADING_DIGITS = {(1, 5, 2): np.log10(2), (1, 3): np.log10(3)}  # with the shortest step of each, in decades


class WholeNumbers(Formatter):
    """Writes an axis's ticks as decimals or, if some would then be long, as 2×10⁻⁶."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        ticks = np.array(values, float)
        ticks[np.abs(ticks) < 10.0**-_DIGITS * np.abs(ticks).max(initial=0)] = 0
        sizes = np.abs(ticks[ticks != 0])
        is_long = sizes.size and (sizes.min() < _SMALLEST_PLAIN * (1 - 1e-9) or sizes.max() >= _LARGEST_PLAIN)
        write = _as_power if is_long else _as_decimal
        return [self.fix_minus(write(tick)) for tick in ticks]


def _as_decimal(value: float) -> str:
    return np.format_float_positional(value, _DIGITS, fractional=False, trim="-")


def _as_power(value: float) -> str:
    if value == 0:
        return "0"
    digits, exponent = f"{value:.{_DIGITS - 1}e}".split("e")
    digits = digits.rstrip("0").rstrip(".")
    power = f"10{superscript(int(exponent))}"
    return power if digits == "1" else f"{digits}×{power}"


def write_in_full(axis: Axis) -> None:
    """Leaves an axis of dates, of categories or of logarithms as it is."""
    if isinstance(axis.get_major_formatter(), ScalarFormatter):
        axis.set_major_formatter(WholeNumbers())


def round_ticks(norm: Normalize) -> list[float]:
    """Round numbers, about evenly spaced along a colour bar whose scale is not linear."""
    assert norm.vmin is not None and norm.vmax is not None
    low, high = norm.vmin, norm.vmax
    furthest = max(low, high, key=abs)
    decade = abs(norm(furthest) - norm(furthest / 10))  # its share of the bar's length
    digits = next((digits for digits, step in _LEADING_DIGITS.items() if step * decade >= _USUAL_GAP), (1,))
    powers = 10.0 ** (np.floor(np.log10(abs(furthest))) - np.arange(_DECADES))
    sizes = np.outer(digits, powers).ravel()  # the powers of ten come first, and so have the first claim to room
    ticks = _those_that_fit([0, *sizes, *-sizes], norm)
    if len(ticks) < 3:  # under a decade, where the scale is nearly linear
        return _those_that_fit(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high), norm)
    return ticks


def _those_that_fit(candidates: Sequence[float], norm: Normalize) -> list[float]:
    assert norm.vmin is not None and norm.vmax is not None
    ticks: list[float] = []
    for value in candidates:
        if norm.vmin <= value <= norm.vmax and all(abs(norm(value) - norm(tick)) >= _LEAST_GAP for tick in ticks):
            ticks.append(float(value))
    return sorted(ticks)
