"""Detecting the step to which values were rounded.

Rounded values lie on a lattice, so each gap g between two of them is a whole number n of steps s, to within the noise
e of floating point:

    |g - n s| <= e.

The step is the largest s for which that holds, and for which unrounded values would seldom do as well. Working from
gaps, with no preference for decimal numbers, makes the answer follow any shift or change of units.
"""

import numpy as np

from mpxr.domain.crs import Floats

_CANDIDATES = 20_000
"""The smallest gap may be this many steps."""
_FINEST_STEP = 20
"""In multiples of the noise."""
_SIFTING_GAPS = 12
_CANDIDATES_REFINED = 24
_CHANCE = 1e-4
"""A lattice counts only if unrounded values would fit one this seldom."""
_COMMONEST_VALUES = 64
_MOST = 0.9
"""The share of values that must lie on a coarse lattice for it to count, though the rest are finer."""
# In microseconds.
_SECOND = 1e6
_MINUTE = 60 * _SECOND
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR


def detect_step(values: Floats, extent: float) -> float:
    """The recording step, or 0 if there is no sign of one. `extent` is the size of the range they could take."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 3:  # any two values lie on a lattice
        return 0.0
    step = _lattice(distinct)
    coarse = _lattice_of_most(distinct, counts)
    return _modest(coarse if coarse > 1.5 * step else step, len(distinct), extent)


def _lattice_of_most(distinct: Floats, counts: np.ndarray) -> float:
    """The step of the commonest values, if most share it. A few finer records should not hide the rounding."""
    how_many = min(_COMMONEST_VALUES, (counts > 1).sum() // 2)
    common = np.sort(distinct[np.argsort(-counts, kind="stable")[:how_many]])
    step = _lattice(common) if len(common) >= 5 else 0.0
    if not step:
        return 0.0
    phase = (distinct - common[0]) / step
    on_lattice = np.abs(phase - np.round(phase)) < 0.01
    return step if counts[on_lattice].sum() >= _MOST * counts.sum() else 0.0


def _modest(step: float, n_distinct: int, extent: float) -> float:
    """Three values may be three sites, exactly placed, rather than cells as wide as the gaps between them."""
    return float(step if n_distinct > 3 else min(step, extent / 100))


def _lattice(distinct: Floats) -> float:
    """The step under each kind of noise that the values may have."""
    span = distinct[-1] - distinct[0]
    largest = np.abs(distinct).max()
    rounding = 4 * float(np.spacing(largest))
    # Values that were once shifted by millions, or printed to ten digits, are noisier than their size tells.
    step = _divisor(distinct, max(rounding, 1e-12 * span)) or _divisor(distinct, max(rounding, 1e-9 * span))
    with np.errstate(over="ignore"):
        if (distinct.astype(np.float32) == distinct).all():
            step = max(step, _divisor(distinct, 1.01 * float(np.spacing(np.float32(largest)))))
    # Minutes of arc printed to four decimals lie on a coarse lattice, to within the fine one.
    if len(distinct) >= 10:
        step = max(step, _divisor(distinct, max(1.01 * step, 1e-7 * span), least=10))
    return step


def _divisor(distinct: Floats, noise: float, least: int = 3) -> float:
    """The largest step of which every gap is a multiple, to within `noise`; 0 if none is beyond chance."""
    gaps = np.diff(distinct)
    gaps = np.sort(gaps[gaps > noise])
    if len(gaps) < least - 1:
        return 0.0
    # Each candidate step is the smallest gap over a whole number.
    multiples = np.arange(1, min(_CANDIDATES, gaps[0] / (_FINEST_STEP * noise)) // 1 + 1)
    # A few gaps weed out nearly all candidates, at the price of a short vector each.
    for gap in gaps[1:_SIFTING_GAPS]:
        count = np.round(gap / gaps[0] * multiples)
        multiples = multiples[np.abs(gap - count * gaps[0] / multiples) <= noise * (1 + count / multiples)]
    for multiple in multiples[:_CANDIDATES_REFINED]:
        step = _refine(gaps, gaps[0] / multiple, noise, noise / multiple)
        if step and multiple * _chance(gaps, step, noise) < _CHANCE:
            return _polish(distinct, step)
    return 0.0


def _chance(gaps: Floats, step: float, noise: float) -> float:
    """How often unrounded gaps would fit. One far longer than the last tells little: the step's error adds up."""
    leeway = noise * (1 + np.maximum(gaps[1:] / gaps[:-1], 2))
    return float(np.exp(np.log(np.minimum(2 * leeway / step, 1)).sum()))


def _refine(gaps: Floats, step: float, noise: float, error: float) -> float:
    """Check sorted gaps an octave at a time, sharpening the step and its `error` on each. 0 on a misfit."""
    done = 0
    while done < len(gaps):
        if gaps[done] > 0.2 * step * step / error:  # the rest are too long to count steps along
            return step if done >= max(2, len(gaps) / 2) else 0.0
        reach = max(done + 1, int(np.searchsorted(gaps, 2 * gaps[max(done - 1, 0)])))
        batch = gaps[done:reach]
        counts = np.round(batch / step)
        if (np.abs(batch - counts * step) > noise + counts * error).any():
            return 0.0
        step = batch[-1] / counts[-1]
        error = noise / counts[-1]
        done = reach
    return float(step)


def _polish(distinct: Floats, step: float) -> float:
    """Measure the step over the whole range, where the noise of the gaps cancels, and shed what noise is left."""
    step = float((distinct[-1] - distinct[0]) / np.round(np.diff(distinct) / step).sum())
    tidy = float(f"{step:.6g}")
    return tidy if abs(tidy / step - 1) < 1e-10 else step


def detect_date_step(dates: np.ndarray, extent: float) -> float:
    """The recording step of datetime64[us] values, in microseconds like `extent`. Calendar months count as even."""
    distinct = np.unique(dates[~np.isnat(dates)])
    if len(distinct) < 2:
        return 0.0
    ticks = (distinct - distinct[0]).astype(np.int64)
    step = float(np.gcd.reduce(ticks))
    days = np.round(ticks / _DAY)
    # Local midnights wander by an hour in UTC with summer time.
    if np.ptp(ticks - days * _DAY) <= _HOUR and step >= _HOUR / 2 and days[-1] > 1:
        step = float(np.gcd.reduce(days.astype(np.int64))) * _DAY
        step = max(step, _months(distinct[0].astype("datetime64[D]") + days.astype("timedelta64[D]")))
    elif len(distinct) > 3:
        # Most records may be coarser than the rest, as with dates of which a few have a time of day.
        for unit in (_DAY, _HOUR, _MINUTE, _SECOND):
            if unit > step and (dates.astype(np.int64) % int(unit) == 0).mean() >= _MOST:
                return unit
    return _modest(step if step > 1 else 0.0, len(distinct), extent)


def _months(days: np.ndarray) -> float:
    """The step if all dates are the same day of their month, counted from its start or its end; else 0."""
    for shifted in (days, days + 1, days + 2):
        months = shifted.astype("datetime64[M]")
        if np.ptp((shifted - months).astype(np.int64)) == 0:
            return float(np.gcd.reduce((months - months[0]).astype(np.int64))) * 365.25 / 12 * _DAY
    return 0.0
