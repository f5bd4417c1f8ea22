"""Times in several columns, in stated formats, and as a spreadsheet's numbers."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from openpyxl.utils.datetime import MAC_EPOCH

import mpxr
from mpxr import InputError

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning")
ALWAYS = ("0500-01-01", "2100-01-01")


def assert_times(events, expected):
    np.testing.assert_array_equal(events.time, np.array(expected, "datetime64[us]"))


@pytest.mark.parametrize(
    ("name", "clocks", "expected"),
    [
        ("t", "5 135 2359 0", "00:05 01:35 23:59 00:00"),
        ("t", "5.0 135.0", "00:05 01:35"),
        ("t", "135 1,310", "01:35 13:10"),
        ("t", "0005 0013", "00:05 00:13"),
        ("acq_time", "5 13", "00:05 00:13"),
        ("t", "13507 235959", "01:35:07 23:59:59"),
        ("t", "001500 000005", "00:15:00 00:00:05"),
        ("hour", "5 13 13,5", "05:00 13:00 13:30"),
        ("hour", "500 1330", "05:00 13:30"),
        ("t", "0.25 0.5625", "06:00 13:30"),
        ("t", "9:30 9h45 2pm 12:05am", "09:30 09:45 14:00 00:05"),
        ("t", "09:59:60 09:60 12:00+02:00", "10:00 10:00 10:00"),
        ("t", "1899-12-30T09:30:00", "09:30"),
        ("t", "9:30 NA", "09:30 00:00"),
    ],
)
def test_a_clock_beside_a_date(read, name, clocks, expected):
    text = f"d;{name}\n" + "".join(f"2021-07-22;{clock}\n" for clock in clocks.split())
    assert_times(read(text, time=["d", name], period=ALWAYS), [f"2021-07-22T{clock}" for clock in expected.split()])


@pytest.mark.parametrize(
    ("date", "options"),
    [
        ("07/22/2021 12:00:00 AM", {}),
        ("2021-07-22T00:00:00.000", {}),
        ("2021/07/22 00:00:00+00", {}),
        ("22.07.2021 0:00", {}),
        ("20210722", {}),
        ("44399", {"date_format": "excel"}),
        ("22 07 2021", {"date_format": "%d %m %Y"}),
        ("07/22/2021 12:00:00 AM", {"date_format": "%m/%d/%Y %I:%M:%S %p"}),
        ("22 07 2021", {"date_format": "%d %m %Y %H%M"}),
    ],
)
@pytest.mark.parametrize("time", [["date", "time"], None])
def test_a_date_at_midnight_takes_the_clock(read, date, options, time):
    assert_times(read(f"date;time\n{date};135\n", time=time, period=ALWAYS, **options), ["2021-07-22T01:35"])


@pytest.mark.parametrize("clock", ["45", "175", "morning"])
def test_a_column_called_time_may_be_no_clock(read, clock):
    with pytest.warns(mpxr.InputWarning, match="dates alone were read"):
        assert_times(read(f"date;time\n2021-07-22;{clock}\n", period=ALWAYS), ["2021-07-22"])


@pytest.mark.parametrize(
    ("row", "options", "expected"),
    [
        ("2019.0000;2.0;28,00;23;59;60", {}, "2019-03-01T00:00"),
        ("2019;12;31;23;60;0.25", {}, "2020-01-01T00:00:00.25"),
        ("2019;Feb;3;24", {}, "2019-02-04"),
        ("2019;2;3;14:30", {}, "2019-02-03T14:30"),
        ("2019;2;3;1430", {}, "2019-02-03T14:30"),
        ("2019;2;3;;;", {}, "2019-02-03"),
        ("2019;2;;5", {}, "2019-02-15"),
        ("856;12;22", {}, "0856-12-22"),
        ("2019-02-03;14;30", {}, "2019-02-03T14:30"),
        ("2019;32", {"date_format": "%Y-%j"}, "2019-02-01"),
    ],
)
def test_the_parts_of_a_time(read, row, options, expected):
    names = list("abcdef")[: row.count(";") + 1]
    assert_times(read(f"{';'.join(names)}\n{row}\n", time=names, period=ALWAYS, **options), [expected])


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_parts_as_floats(data, tmp_path, suffix):
    table = pd.read_csv(data / "date_parts.csv")
    parts = list(table)[2:]
    path = data / "date_parts.csv" if suffix == ".csv" else tmp_path / f"parts{suffix}"
    if suffix != ".csv":
        getattr(table, "to_parquet" if suffix == ".parquet" else "to_excel")(path)
    events = mpxr.read_events(path, time=parts)
    assert events.sizes["event"] == 30 and events.time[4] == np.datetime64("2019-02-14T12:09:00")
    assert_times(events, pd.to_datetime(table[parts]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d;t\n2021-07-22;5\n2021-07-22;13\n", "an hour, or HHMM"),
        ("d;t\n2021-07-22;135\n2021-07-22;9999\n", "'9999'.*line 3.*not a time of day.*missing="),
        ("d;t\n2021-07-22;175\n", "not a time of day"),
        ("d;t\n2021-07-22;9:61\n", "not a time of day"),
        ("d;t\n2021-07-22 10:00;9:30\n", "has a time of day already"),
        ("d;t;u\n2021-07-22;9;75\n", "'75'.*not a minute"),
        ("d;t;u\n2021;2;30\n", "'2021-02-30'.*not a date"),
    ],
)
def test_parts_that_make_no_time(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, time=text.partition("\n")[0].split(";"), period=ALWAYS)


@pytest.mark.parametrize(
    ("text", "date_format", "expected"),
    [
        ("2021-07-22T09:59:60Z", None, "2021-07-22T10:00"),
        ("2021-07-22 09:60:00", None, "2021-07-22T10:00"),
        ("2021-12-31 23:59:60.5", None, "2022-01-01T00:00:00.5"),
        ("22.07.2021 09:60:60", "%d.%m.%Y %H:%M:%S", "2021-07-22T10:01"),
    ],
)
def test_sixty_carries(read, text, date_format, expected):
    assert_times(read(f"date;m\n{text};a\n", date_format=date_format, period=ALWAYS), [expected])


@pytest.mark.parametrize(
    ("text", "date_format", "middle", "days"),
    [
        ("02/2021", "%m/%Y", "2021-02-15", 28),
        ("202112", "%Y%m", "2021-12-16T12", 31),
        ("Feb-21", "%b-%y", "2021-02-15", 28),
        ("2020", "%Y", "2020-07-02", 366),
        ("2020.0", "%Y", "2020-07-02", 366),
        ("2021-W05", "%G-W%V", "2021-02-04T12", 7),
        ("2021 05", "%Y %U", "2021-02-03T12", 7),
    ],
)
def test_a_coarse_format_names_an_interval(read, text, date_format, middle, days):
    events = read(f"date;m\n{text};a\n", date_format=date_format, period=("2020", "2022"))
    assert_times(events, [middle])
    assert events.precision_time.values.tolist() == [days]


def test_months_are_as_in_iso(data, read):
    table = pd.read_csv(data / "months.csv")
    iso = table.assign(Month=table.Month.str.replace(r"(\d\d)/(\d{4})", r"\2-\1", regex=True)).to_csv(index=False)
    expected = read(iso, x="x", y="y", time="Month")
    xr.testing.assert_identical(mpxr.read_events(data / "months.csv", date_format="%m/%Y"), expected)
    assert expected.time[1] == np.datetime64("2021-03-16T12") and expected.precision_time[1] == 31


def test_a_format_applies_to_stored_numbers(tmp_path):
    pd.DataFrame({"date": [20210722, 20210801]}).to_parquet(tmp_path / "a.parquet")
    assert_times(mpxr.read_events(tmp_path / "a.parquet", date_format="%Y%m%d"), ["2021-07-22", "2021-08-01"])


def test_the_1904_system(data, read, tmp_path):
    assert mpxr.read_events(data / "mac_dates.xlsx", date_format="excel").time[0] == np.datetime64("2021-03-01")
    assert_times(read("date\n42794\n42795.5\n", date_format="excel_1904"), ["2021-03-01", "2021-03-02T12"])
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    for row in (["date", "time"], [dt.date(2021, 3, 2), dt.time(9, 30)], [42794, dt.time(18)]):
        book.active.append(row)
    book.save(tmp_path / "mixed.xlsx")
    assert_times(mpxr.read_events(tmp_path / "mixed.xlsx", date_format="excel"), ["2021-03-02T09:30", "2021-03-01T18"])


def test_blank_dates(data, read):
    with pytest.raises(InputError, match="7 of 50 events have no 'date'"):
        mpxr.read_events(data / "undated.csv")
    assert "time" not in read("x,y,date\n1,2,\n3,4,\n").coords


def test_times_that_could_be_either_are_named(read):
    with pytest.raises(InputError, match="time='laid' or time='hatched'"):
        read("x,y,laid,hatched\n1,2,2021-05-01,2021-06-01\n", period=ALWAYS)


def test_a_leap_second_in_a_format_with_no_colons(read):
    events = read("time\n20161231235960\n20160101000000\n", date_format="%Y%m%d%H%M%S")
    assert events.time.values[0] == np.datetime64("2017-01-01")
