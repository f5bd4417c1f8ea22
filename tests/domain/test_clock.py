"""Periods and the working clock, against the standard library's calendar."""

import datetime as dt

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mpxr import InputError
from mpxr.domain import Domain


def test_numbers_are_unchanged_and_spans_are_joined():
    domain = Domain.create(period=[(8, 9), (0, 2), (1, 3), (3, 4)])
    assert domain.period.tolist() == [[0, 4], [8, 9]] and domain.duration == 5
    assert domain.to_clock([1.5]).tolist() == [1.5]
    assert domain.during([-1, 0, 4, 5, 8, 9, 9.1, np.nan]).tolist() == [0, 1, 1, 0, 1, 1, 0, 0]
    assert domain.spans((3, 8.5)).tolist() == [[3, 4], [8, 8.5]]
    assert domain.spans(slice(None, 1)).tolist() == [[0, 1]]
    assert domain.spans((5, 6)).shape == (0, 2)


@pytest.mark.parametrize(
    "time",
    [
        "2020-03-01",
        "2020-03",
        "2020-03-01T02:00+02:00",
        dt.date(2020, 3, 1),
        np.datetime64("2020-03-01", "ns"),
        xr.DataArray(np.datetime64("2020-03-01", "ns")),
        pd.Timestamp("2020-03-01 09:00", tz="Asia/Tokyo"),
        cftime.DatetimeProlepticGregorian(2020, 3, 1),
    ],
    ids=lambda time: type(time).__name__,
)
def test_every_spelling_of_a_date(time):
    assert Domain.create(period=("2020", "2021")).to_clock(time) == 60
    assert Domain.create(period=("2020-01-01", time)).duration == 60
    assert Domain.create(period=[("2020-01-01", time)]).duration == 60


def test_a_period_of_nanosecond_arrays_is_still_dates():
    spans = np.array([["2020-01-01", "2020-01-03"], ["2020-02-01", "2020-02-02"]], "datetime64[ns]")
    for period in (spans, list(spans), pd.DataFrame(spans), pd.IntervalIndex.from_arrays(*spans.T)):
        assert Domain.create(period=period).period.tolist() == [[0, 2], [31, 32]]


def test_early_dates_and_the_default_unit():
    domain = Domain.create(period=("1066-10-14", "2000-01-01"))
    assert domain.time_units == "year"
    assert domain.duration == pytest.approx((dt.date(2000, 1, 1) - dt.date(1066, 10, 14)).days / 365.25)
    days = np.datetime64("1066-10-14") + np.arange(0, 340_000, 997)
    assert (domain.from_clock(domain.to_clock(days)) == days).all()
    assert np.isnat(domain.from_clock(np.nan))
    assert Domain.create(period=("2020-01-01", "2020-01-02"), time_units="hours").duration == 24


@pytest.mark.parametrize(
    ("period", "message"),
    [((2, 1), "start first"), ((0, np.inf), "finite"), ((1, 2, 3), "not a span"), (("03/04/2021", "2022"), "format=")],
)
def test_bad_periods_are_named(period, message):
    with pytest.raises(InputError, match=message):
        Domain.create(period=period)


def test_numbers_and_dates_do_not_mix():
    with pytest.raises(InputError, match="Give dates"):
        Domain.create(period=("2020", "2021")).to_clock(2020.5)
    with pytest.raises(InputError, match="Give numbers"):
        Domain.create(period=(0, 1)).to_clock("2020-01-01")
