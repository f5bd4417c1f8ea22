"""Text as people save it gives the events of a clean file, or an error that names the mend."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mpxr
from mpxr.io.reading import source

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning")
DATA = Path(__file__).parent / "data"
ALWAYS = ("1500-01-01", "2100-01-01")


def marked(*values, separator=";"):
    rows = [separator.join([str(i), str(i * i), value]) for i, value in enumerate(values)]
    return "\n".join([separator.join("xym"), *rows, ""])


def test_gbif_download():
    with pytest.warns(mpxr.InputWarning, match=r"2 absence\(s\) and 1 without coordinates"):
        events = mpxr.read_events(DATA / "occurrences.csv", marks=["individualCount", "locality"], units="m")
    assert events.sizes["event"] == 37 and events.spatial_ref.grid_mapping_name == "latitude_longitude"
    assert events.individualCount.isnull().sum() == 9
    assert {'"Old mill, north bank', '2" pipe culvert'} < set(events.locality.values)
    some = events.isel(event=[0, 3, 8, 11])
    expected = ["2021-07-22T12", "2021-06-16", "2021-05-03T12", "2021-07-14T09:30"]
    np.testing.assert_array_equal(some.time, np.array(expected, "datetime64[us]"))
    np.testing.assert_array_equal(some.precision_time, [1, 30, 3, 0])
    np.testing.assert_array_equal(events.precision_x[:3], [20, 200, np.nan])


def test_earthquake_catalogue():
    with pytest.warns(mpxr.InputWarning, match="x='longitude', y='latitude', time='time'"):
        events = mpxr.read_events(DATA / "catalogue.csv", marks=["mag", "depth"])
    west, _, east, _ = mpxr.domain.Domain.from_dataset(events).user_window.bounds
    assert events.sizes["event"] == 40 and east - west < 10
    assert events.mag.isnull().sum() == 1 and events.depth.min() < 0
    assert events.time[0] == np.datetime64("2021-08-26T20:43:54.106")


def test_german_field_sheet():
    with pytest.warns(mpxr.InputWarning, match="cp1252, giving Fläche"):
        events = mpxr.read_events(DATA / "field_sheet.csv", marks=["species", "dbh"])
    xr.testing.assert_identical(events, mpxr.read_events(DATA / "field_sheet_clean.csv", marks=["species", "dbh"]))
    assert (events.sizes["event"], len(set(events.species.values)), events.dbh.isnull().sum()) == (40, 3, 1)


ROW = st.tuples(
    st.integers(-(10**8), 10**8).map(lambda n: n / 100),
    st.integers(-(10**8), 10**8).map(lambda n: n / 100),
    st.dates(dt.date(1900, 1, 1), dt.date(2024, 1, 1)),
    st.sampled_from(["Föhre", "oak, red", 'a "b"', "a;b", "x", ""]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=80, suppress_health_check=list(HealthCheck))
@given(
    rows=st.lists(ROW, max_size=5),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (",", ""), (",", "."), (".", ","), (".", "'"), (",", "\xa0")]),
    dates=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "%Y/%m/%d"]),
    above=st.sampled_from([[], ["Survey of x and y, by date"], ["Date:,2021", ""], ["# made by a logger"]]),
    pad=st.sampled_from(["", " ", "\xa0"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_way_of_saving_gives_the_same_events(read, rows, encoding, separator, marks, dates, above, pad, newline):
    rows = [(0.25, 1.5, dt.date(2021, 7, 22), "ash"), *rows]
    local = str.maketrans({".": marks[0], ",": marks[1]})
    spelt = [(f"{x:,.2f}".translate(local), f"{y:,.2f}".translate(local), f"{t:{dates}}", m) for x, y, t, m in rows]
    table = pd.DataFrame(spelt, columns=["X", "Y", "Date", "Species"]) + pad
    lines = [*above, *table.to_csv(sep=separator, index=False).splitlines(), separator * 3]
    domain = {"marks": ["species"], "window": (-1e6, -1e6, 1e6, 1e6), "period": ALWAYS}
    clean = mpxr.as_events(pd.DataFrame(rows, columns=["x", "y", "time", "species"]), **domain)
    xr.testing.assert_identical(read(newline.join(lines), encoding, **domain), clean)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("03/04/2021", {"date_order": "dmy"}, "2021-04-03"),
        ("03/04/2021", {"date_order": "mdy"}, "2021-03-04"),
        ("22.07.21", {}, "2021-07-22"),
        ("22-Jul-98", {}, "1998-07-22"),
        ("3. März 2021", {}, "2021-03-03"),
        ("3.iv.1887", {}, "1887-04-03"),
        ("Thursday 22nd of July 2021 12:05 am", {}, "2021-07-22T00:05"),
        ("7/22/2021 3:05:09 PM", {}, "2021-07-22T15:05:09"),
        ("2021-07-22T01:00+02:00", {}, "2021-07-21T23:00"),
        ("20210722T0130Z", {}, "2021-07-22T01:30"),
        ("1556-01-23", {}, "1556-01-23"),
        ("2021-05-02/03", {}, "2021-05-03"),
        ("2021-12", {}, "2021-12-16T12"),
        ("44399.5", {"date_format": "excel"}, "2021-07-22T12"),
        ("86400", {"date_format": "unix"}, "1970-01-02"),
        ("2021 day 032", {"date_format": "%Y day %j"}, "2021-02-01"),
    ],
)
def test_dates(read, text, options, expected):
    assert read(f"date;m\n{text};a\n", period=ALWAYS, **options).time.values[0] == np.datetime64(expected)


@pytest.mark.parametrize(
    ("text", "time"),
    [("Date,Time\n22.07.2021,9:30\n", None), ("Y,M,D,h,min\n2021,7,22,9,30\n", ["Y", "M", "D", "h", "min"])],
)
def test_a_time_in_several_columns(read, text, time):
    assert read(text, time=time, period=ALWAYS).time.values[0] == np.datetime64("2021-07-22T09:30")


def test_a_lone_column_with_decimal_commas(read):
    assert read("time\n1851,2\n1852,75\n").time.values.tolist() == [1851.2, 1852.75]


@pytest.mark.parametrize(
    ("lon", "lat"),
    [("0°30'36\"W", "56°54'N"), ("W 0 30,6", "N 56 54"), ("-0:30:36", "56:54:00"), ("0.51° W", "56,9°")],
)
def test_degrees_and_minutes(read, lon, lat):
    events = read(f"x;y\n{lon};{lat}\n", window=(-1, 56, 1, 57))
    assert (events.x.item(), events.y.item()) == pytest.approx((-0.51, 56.9)) and "spatial_ref" in events.coords


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        (["1.234", "2.500"], {"decimal": ","}, [1234, 2500]),
        (["1,234", "2,500"], {"decimal": ","}, [1.234, 2.5]),
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1,5", "2.5"], {}, [1.5, 2.5]),
        (["−1,5E-3", "n/a", "-"], {}, [-0.0015, np.nan, np.nan]),
        (["1,5", "-9999"], {"missing": -9999}, [1.5, np.nan]),
        (["007", "7"], {}, ["007", "7"]),
        (["1_2", "12"], {}, ["1_2", "12"]),
        (["NA", "ZA"], {"missing": []}, ["NA", "ZA"]),
        (["none", "some"], {}, ["none", "some"]),
    ],
)
def test_marks(read, values, options, expected):
    np.testing.assert_array_equal(read(marked(*values), marks=["m"], **options).m, expected)


def test_whole_numbers_with_gaps_are_counts_and_decimals_are_not(read):
    assert mpxr.events.mark_kind(read(marked("1", "", "3"), marks=["m"]), "m") == "count"
    assert mpxr.events.mark_kind(read(marked("1,0", "", "3,0"), marks=["m"]), "m") == "continuous"


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (marked("1.5", "-9999"), r"missing=\[-9999\]"),
        (marked("NA", "ZA"), r"missing=\[\]"),
        (marked("Oak", "oak."), "kept apart"),
        (marked('"Old mill', 'pipe 2"'), "ordinary characters"),
        (marked("a", '"Old mill'), "ordinary characters"),
        ('x,y,m\n0,0,"a\nb\nc\nd"\n1,1,e\n', "Lines 2 to 5 are one row"),
        ("x,y,m\n0,0,a\n1,1", "line 3.*file is whole"),
        ("```csv\nx,y,m\n0,0,a\n1,1,b\n```\n", "comment"),
        ("x,y,m\n0,0,a\nx,y,m\n1,1,b\n", "repeated header"),
        ("x,y,m\n(m),(m),\n0,0,a\n1,1,b\n", "seems to hold units"),
        ("Plot 7\n# x  y m\n0   0 a\0\n 1 1 b\n", "above the header"),
    ],
)
def test_what_is_inferred_is_stated(read, text, note):
    with pytest.warns(mpxr.InputWarning, match=note):
        assert read(text, marks=["m"]).x.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date;m\n03/04/2021;a\n05/06/2021;a\n", "'03/04/2021'.*line 2.*date_order='dmy' or date_order='mdy'"),
        ("date;m\n13/04/2021;a\n04/13/2021;a\n", "day first.*month first"),
        ("date;m\n2021-02-28;a\n2021-02-30;a\n", "'2021-02-30'.*line 3.*not a date"),
        ("date;m\n2021-02-28 10:00 EST;a\n", "not a date"),
        ("date;m\n44399;a\n", "date_format='excel'"),
        (marked("1.234", "2.500"), "1.234 or 1234.*decimal="),
        ("x\ty\tm\n56.123\t3.456\t24,7\n", "decimal="),
        (marked(*"123456", "<5"), "'<5' in column 'm', line 8, is not a number"),
        ("x,y,m\n1,5,2,5,a\n3,4,b\n4,4,b\n", "Line 2 has 5 cells"),
        ("x,y,m\n\n1,2,a\n,3,b\n", "line 4.*outside='drop'"),
        ("x,y,m,m\n1,2,3,4\n", "2 columns are named 'm'"),
        ("x,y,n\n1,2,3\n", "'m' is not a column"),
        ("x;y;m\n56°54'N;3°30'W;a\n", "swapped"),
        ("x;y;m\n3°75'W;56°54'N;a\n", "not degrees, minutes"),
        ("lon,lat,m\n56,120,a\n57,121,b\n", "latitude beyond 90.*swapped"),
        ("lon,lat,m\n512000,5403000,a\n512001,5403001,b\n", "metres"),
        (marked(*(f"T{i}" for i in range(40))), "ID column"),
        ("1,2\n3,4\n", "names the columns"),
        ("", "empty"),
        ("<!DOCTYPE html>", "not a table"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(mpxr.InputError, match=message):
        read(text, marks=["m"])


@pytest.mark.parametrize(("word", "encoding"), [("Сосна", "cp1251"), ("松树林", "gbk"), ("Föhre", "mac_roman")])
def test_other_code_pages_must_be_named(read, word, encoding):
    if encoding != "mac_roman":  # which passes for cp1252, and is shown in the warning
        with pytest.raises(mpxr.InputError, match="encoding="):
            read(marked(word, word), encoding, marks=["m"])
    assert read(marked(word, word), encoding, marks=["m"], encoding=encoding).m[0] == word


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_CELLS"])
def test_limits_are_checked_before_rows_are_kept(read, limit, monkeypatch):
    monkeypatch.setattr(source, limit, 5)
    monkeypatch.setattr("mpxr.io.reading.formats.rows._gather", pytest.fail)
    with pytest.raises(mpxr.InputError, match="limit"):
        read(marked(*"abcdefgh"))


@pytest.mark.parametrize("odd", ["", ",,", "# a note", "x,y,m", '7,7,"a,b"', "7,7", " 7, 7, a", '7,7,"a'])
def test_lines_are_counted_across_plain_blocks(read, monkeypatch, odd):
    rows = [f"{row},{row},a" for row in range(20)]
    text = "\n".join(["x,y,m", *rows[:11], odd, *rows[11:], ""])
    in_one_block = read(text, marks=["m"])
    monkeypatch.setattr("mpxr.io.reading.formats.rows._LINES_IN_A_BLOCK", 4)
    xr.testing.assert_identical(read(text, marks=["m"]), in_one_block)
    with pytest.raises(mpxr.InputError, match="line 23"):
        read(text + "five,5,a\n")


def test_a_row_of_totals_is_no_event(read):
    rows = "".join(f"T{row},{row}.5,{row * row}\n" for row in range(6))
    with pytest.warns(mpxr.InputWarning, match="line 8, whose coordinates are the totals"):
        assert read(f"tree,x,y\n{rows}Total,18,55\n").sizes["event"] == 6


def test_two_stray_quotes_do_not_swallow_the_rows_between(read):
    with pytest.raises(mpxr.InputError, match="Line 2 has a quote"):
        read('x,y,m\n0,0,"Mill, north\n1,1,a\n2,2,b\n3,3,pipe 2"\n', marks=["m"])
