"""Everything that a user may give as times, turned into float64 or into UTC datetime64[us].

Microseconds rather than nanoseconds, which only reach back to 1677.
"""

import datetime
import numbers

import cftime
import numpy as np
import pandas as pd

from mpxr._errors import InputError

DATES = np.dtype("datetime64[us]")
_MANY = 1000  # distinct texts


def as_times(values: object, argument: str = "time") -> np.ndarray:
    """An array of the same shape. Missing values are NaN or NaT; text must be ISO 8601."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(values).tz_convert(None)
    elif isinstance(dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return array.astype(DATES)
    if array.dtype.kind in "iuf":
        return array.astype(float)
    if array.dtype.kind not in "OUST":
        raise InputError(
            f"{argument} holds {array.dtype} values, which are not times. Give numbers or dates; "
            "divide durations by a unit, as in elapsed / pd.Timedelta('1D')."
        )
    if array.dtype.kind == "S":
        array = array.astype(str)
    # Each distinct value is converted once. A missing one has the code -1, which picks the blank at the end.
    codes, distinct = pd.factorize(array.astype(object).ravel())
    if all(isinstance(value, numbers.Real) for value in distinct):
        converted = np.append(distinct.astype(float), np.nan)
    else:
        converted = np.append(_dates(distinct, argument), np.datetime64("NaT", "us"))
    return converted[codes].reshape(array.shape)


def _dates(values: np.ndarray, argument: str) -> np.ndarray:
    dates = np.full(len(values), "NaT", DATES)
    if len(values) > _MANY and all(isinstance(value, str) for value in values):  # pandas is quick, where it can
        parsed = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
        dates = parsed.tz_convert(None).to_numpy().astype(DATES)
    for index in np.flatnonzero(np.isnat(dates)):
        try:
            dates[index] = _date(values[index])
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"{argument} holds {values[index]!r}, which is not a date in the form 2021-04-03 or "
                "2021-04-03T14:30+02:00. Give all numbers or all dates; convert other spellings with "
                "pandas.to_datetime(..., format=...)."
            ) from error
    return dates


def _date(value: object) -> np.datetime64:
    if isinstance(value, str):
        text = value.strip()
        if len(text) in (0, 4, 7) and "." not in text and text.lower() != "now":  # blank, a year or a month
            return np.datetime64(text, "us")
        value = datetime.datetime.fromisoformat(text)
    elif isinstance(value, pd.Period):
        value = value.to_timestamp()
    elif isinstance(value, cftime.datetime):  # which xarray decodes early dates to
        return np.datetime64(value.change_calendar("proleptic_gregorian").isoformat(), "us")
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if not isinstance(value, datetime.date | np.datetime64):
        raise TypeError(type(value))
    return np.array([value], DATES)[0]


def show(time: float | np.datetime64) -> str:
    """A time as a message should print it."""
    return str(np.datetime_as_string(time, unit="auto")) if isinstance(time, np.datetime64) else f"{time:.10g}"
