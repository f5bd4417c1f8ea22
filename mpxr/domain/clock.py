"""The temporal half of a domain: a period, and the float64 clock that it is measured on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mpxr._errors import InputError, warn
from mpxr.domain.crs import Floats
from mpxr.domain.times import DATES, as_times, show
from mpxr.domain.units import seconds_in, time_unit

_LONGEST_IN_DAYS = np.timedelta64(3 * 366, "D")  # a longer period has its rates in years
_MOST_MICROSECONDS = 2.0**50  # about 36 years, beyond which the clock's float64 cannot hold one


@dataclass(frozen=True)
class Clock:
    """Numbers are read as they are. Dates are counted in `units` from `origin`, the period's start in UTC."""

    origin: str | None
    units: str | None
    period: tuple[tuple[float, float], ...] = ()

    @classmethod
    def create(cls, period: object, units: str | None) -> "Clock":
        """From (start, end) or a list of such pairs. Spans that overlap or touch are joined."""
        ends = read_period(period)
        units = None if units is None else time_unit(units)
        clock = cls(None, units)
        if ends.dtype == DATES:
            natural_units = "day" if ends.max() - ends.min() <= _LONGEST_IN_DAYS else "year"
            clock = cls(str(ends.min()), units or natural_units)
        return replace(clock, period=tuple(map(tuple, _join(clock.forward(ends)).tolist())))

    @property
    def _microseconds(self) -> float:
        return seconds_in(str(self.units)) * 1e6

    def forward(self, times: object, argument: str = "time") -> Floats:
        """From the user's times to the clock."""
        values = as_times(times, argument)
        dated = values.dtype == DATES
        if dated != (self.origin is not None):
            if pd.isna(values).all():
                return np.full(values.shape, np.nan)
            raise InputError(
                f"{argument} holds {show(values.flat[0])}, but the events' times are "
                + ("numbers. Give numbers on the same scale." if dated else "dates. Give dates, such as '2021-04-03'.")
            )
        if self.origin is None:
            return values
        return np.asarray((values - np.datetime64(self.origin, "us")) / np.timedelta64(1, "us") / self._microseconds)

    def inverse(self, t: ArrayLike) -> np.ndarray:
        """From the clock to the user's times."""
        t = np.asarray(t, float)
        if self.origin is None:
            return t
        elapsed = t * self._microseconds
        tick = np.where(np.abs(elapsed) < _MOST_MICROSECONDS, 1, 1000)  # rounding to milliseconds keeps days whole
        ticks = np.nan_to_num(np.round(elapsed / tick), posinf=0, neginf=0).astype(np.int64)
        dates = np.datetime64(self.origin, "us") + ticks * tick * np.timedelta64(1, "us")
        return np.where(np.isfinite(t), dates, np.datetime64("NaT", "us"))

    def during(self, t: ArrayLike) -> NDArray[np.bool_]:
        """Whether clock times are in the period. Its ends are, whatever the rounding."""
        t, period = np.asarray(t, float), np.array(self.period)
        slack = 1e-11 * (period[-1, 1] - period[0, 0]) + 4 * np.spacing(np.abs(period).max())
        span = np.searchsorted(period[:, 0] - slack, t, side="right") - 1
        return np.asarray((span >= 0) & (t <= period[span, 1] + slack))

    def spans(self, period: object) -> Floats:
        """The (n, 2) parts of the period that another covers. An end that is None is open."""
        if isinstance(period, slice):
            period = (period.start, period.stop)
        own = np.array(self.period)
        if isinstance(period, tuple | list) and len(period) == 2 and any(end is None for end in period):
            start = -np.inf if period[0] is None else float(self.forward(period[0], "period"))
            end = np.inf if period[1] is None else float(self.forward(period[1], "period"))
            asked = np.array([[start, end]])
        else:
            asked = _join(self.forward(read_period(period), "period"))
        starts, ends = np.maximum(asked[:, None, 0], own[:, 0]), np.minimum(asked[:, None, 1], own[:, 1])
        return np.column_stack([starts[starts < ends], ends[starts < ends]])

    def attrs(self) -> dict[str, str]:
        """CF attributes of a time coordinate. xarray writes the units of dates itself."""
        if self.origin is not None:
            return {"long_name": "time", "standard_name": "time"}
        return {"long_name": "time"} | ({"units": self.units} if self.units else {})


def read_period(period: object) -> np.ndarray:
    """The (n, 2) starts and ends of a period, as numbers or dates."""
    if isinstance(period, slice):
        period = (period.start, period.stop)
    elif isinstance(period, pd.IntervalIndex):
        period = list(period.to_tuples())
    keeps_type = isinstance(period, np.ndarray) or hasattr(period, "dims")
    pairs = np.asarray(period) if keeps_type else np.array(period, dtype=object)
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or not pairs.size:
        raise InputError(f"period={period!r:.100} is not a span of time. Give (start, end), or a list of such pairs.")
    if pairs.dtype == object:  # ends may be 0-d arrays, as events.time.min() is
        pairs = np.array([np.asarray(end)[()] if hasattr(end, "ndim") else end for end in _ends(period, pairs)], object)
    ends = as_times(pairs, "period").reshape(-1, 2)
    for start, end in ends:
        if not (np.isfinite(start) and np.isfinite(end) and start < end):
            raise InputError(
                f"period has the span ({show(start)}, {show(end)}), which has no finite, positive length. "
                "Give (start, end) with the start first."
            )
    return ends


def _ends(period: object, pairs: np.ndarray) -> list[object]:
    # From the original where possible: an object array turns nanosecond dates into integers.
    if not isinstance(period, tuple | list):
        return list(pairs.flat)
    return list(period) if pairs.ndim == 1 else [end for pair in period for end in pair]


def _join(spans: Floats) -> Floats:
    """Sorted, with those that overlap or touch made one."""
    spans = spans[np.argsort(spans[:, 0])]
    reach = np.maximum.accumulate(spans[:, 1])
    gap = spans[1:, 0] > reach[:-1]
    return np.column_stack([spans[np.append(True, gap), 0], reach[np.append(gap, True)]])


def infer_period(times: np.ndarray) -> np.ndarray:
    """From the first event to the last, with a warning: the true period is for the user to know."""
    if not len(times) or times.min() == times.max():
        raise InputError(
            f"No period can be inferred from {len(times):,} event(s) that span no time. "
            "Give period=(start, end), the time that was watched."
        )
    warn(
        f"No period was given, so the first and last events ({show(times.min())}, {show(times.max())}) set it. "
        "All of it counts as watched; give period= if that is not so."
    )
    return np.array([times.min(), times.max()])
