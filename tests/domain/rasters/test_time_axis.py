"""When values hold: bounds, calendar months and days, and the calendars of climate models."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mpxr import InputError, InputWarning
from mpxr.domain import Domain
from tests.domain.rasters.samples import DATA, layer_of, read_at

pytestmark = pytest.mark.filterwarnings("error::mpxr.InputWarning")

LEAP_YEAR = Domain.create(period=("2020-01-01", "2021-01-01"))
MONTH_STARTS = pd.date_range("2020-01-01", "2021-01-01", freq="MS")
MINUTE = pd.Timedelta("1min")


def series(times, name="time", **attrs):
    return xr.DataArray(np.arange(len(times), dtype=float), {name: (name, np.asarray(times), attrs)})


def assert_holds_months(source):
    """Both the first and the last minute of each month read that month's number."""
    for times in (MONTH_STARTS[:-1] + MINUTE, MONTH_STARTS[1:] - MINUTE):
        np.testing.assert_array_equal(read_at(source, LEAP_YEAR, time=times), np.arange(12))


def model_dates(calendar, start="2020-01-01", **range_options):
    return xr.date_range(start, calendar=calendar, use_cftime=True, **range_options).values


MONTHLY = {
    "the 15th": series(MONTH_STARTS[:-1] + pd.Timedelta("14D")),
    "exact middles": series(MONTH_STARTS[:-1] + np.diff(MONTH_STARTS) / 2),
    "last days": series(pd.date_range("2020-01-01", periods=12, freq="ME")),
    "falling": series(MONTH_STARTS[:-1] + pd.Timedelta("14D"))[::-1],
    "another name": series(MONTH_STARTS[:-1] + pd.Timedelta("14D"), "date"),
    "CDO's absolute dates": series(20200115.5 + 100 * np.arange(12), units="day as %Y%m%d.%f"),
    "360 days": series(30 * np.arange(12) + 15, "t", units="days since 2020-01-01", calendar="360_day"),
    "last days of 360": series(model_dates("360_day", periods=12, freq="ME")),
    "no leap day": series(model_dates("noleap", periods=12, freq="MS") + pd.Timedelta("15D").to_pytimedelta()),
    "months since": series(720.5 + np.arange(12), "T", units="months since 1960-01-01", calendar="360"),
}


@pytest.mark.parametrize("source", MONTHLY.values(), ids=MONTHLY)
def test_a_monthly_value_holds_for_its_calendar_month(source, tmp_path):
    assert_holds_months(source)
    source.to_netcdf(tmp_path / "monthly.nc")
    assert_holds_months(tmp_path / "monthly.nc")


def test_first_days_are_starts_even_where_middles_would_cover_the_period():
    longer = series(pd.date_range("2019-12-01", "2021-02-01", freq="MS")) - 1
    with pytest.warns(InputWarning, match="starts of their intervals"):
        assert_holds_months(longer)


def bounded(starts, ends, stamps):
    dataset = series(stamps, bounds="spans").to_dataset(name="rain")
    return dataset.assign(spans=(("time", "side"), np.column_stack([starts, ends])))


def test_bounds_decide_wherever_the_stamp_is():
    starts, ends = MONTH_STARTS[:-1], MONTH_STARTS[1:]
    assert_holds_months(bounded(starts, ends, ends))
    assert_holds_months(bounded(starts, ends - pd.Timedelta("1D"), starts))  # a month's last day stands for its end
    edges = model_dates("noleap", periods=13, freq="MS")
    assert_holds_months(bounded(edges[:-1], edges[1:], edges[1:]))


def test_time_between_bounds_or_in_a_missing_month_is_a_gap():
    kept = [0, 1, 2, 5, 6, 7, 8, 9, 10, 11]
    for whole in (bounded(MONTH_STARTS[:-1], MONTH_STARTS[1:], MONTH_STARTS[1:]), MONTHLY["the 15th"]):
        found = read_at(whole.isel(time=kept), LEAP_YEAR, time=["2020-03-31", "2020-04-02", "2020-05-31", "2020-06-02"])
        np.testing.assert_array_equal(found, [2, np.nan, np.nan, 5])


def test_bounds_that_a_selection_left_behind():
    year, times = (
        Domain.create(period=("2021-01-01", "2022-01-01")),
        pd.date_range("2021-01-20", periods=12, freq="30D"),
    )
    stored = xr.load_dataset(DATA / "monthly_bounds.nc")
    np.testing.assert_array_equal(read_at(stored.rain, year, time=times), read_at(stored, year, time=times))
    with pytest.raises(InputError, match="'time_bnds', which is missing"):
        layer_of(stored.rain.drop_encoding(), year)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_date_stands_for_its_whole_day(calendar):
    days = series(model_dates(calendar, "2019-12-30", periods=400))
    times = ["2020-01-01T00:01", "2020-01-01T23:59", "2020-01-31T18:00"]
    with pytest.warns(InputWarning, match="starts of their intervals"):
        found = read_at(days, LEAP_YEAR, time=[*times, "2020-02-29T12:00"])
    np.testing.assert_array_equal(found, [2, 2, 32, 61 if calendar == "standard" else 60])


def test_yearly_values():
    years = Domain.create(period=("2019", "2022"))
    for stamps in (["2019-07-02", "2020-07-01", "2021-07-02"], ["2019-12-31", "2020-12-31", "2021-12-31"]):
        times = ["2019-01-01T01:00", "2019-12-31T23:00", "2020-01-01T01:00", "2021-12-31T23:00"]
        np.testing.assert_array_equal(read_at(series(pd.to_datetime(stamps)), years, time=times), [0, 0, 1, 2])


def test_other_times_are_middles_and_long_steps_are_named():
    numbers = Domain.create(period=(0, 10))
    np.testing.assert_array_equal(read_at(series([1, 3, 5, 7, 9]), numbers, time=[0, 1.9, 2.1, 10]), [0, 0, 1, 4])
    with pytest.warns(InputWarning, match="skips 1 stretch.* about 5"):
        layer_of(series([0.5, 1.5, 2.5, 7.5, 8.5, 9.5]), numbers)


def test_dates_in_a_time_zone():
    hours = pd.date_range("2020-06-01", periods=6, freq="h", tz="Asia/Tokyo")
    morning = Domain.create(period=("2020-05-31T15:00", "2020-05-31T20:00"))
    raster = xr.DataArray(np.arange(6.0), {"time": hours})
    assert read_at(raster, morning, time=pd.to_datetime(["2020-05-31T17:10"])) == 2


def test_julian_dates_are_converted_with_a_warning():
    raster = series(model_dates("julian", "2019-12-01T12:00", periods=400))
    with pytest.warns(InputWarning, match="Julian"):
        assert read_at(raster, LEAP_YEAR, time=pd.to_datetime(["2020-01-14T12:00"])) == 31
