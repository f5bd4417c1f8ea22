"""Tables into events, and what events survive."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from mpxr import InputError, InputWarning, as_events, datasets
from mpxr.domain import Domain
from mpxr.events import build_events, categories, category_codes, mark_kind, mark_names, recorded, validate_events
from mpxr.events.columns import recognise

pytestmark = pytest.mark.filterwarnings("error::mpxr.InputWarning")
BOX = (0, 0, 10, 10)
XY = {"x": [1.0, 2.0, 3.5], "y": [0.0, 5.0, 10.0]}


@pytest.fixture
def events():
    table = {
        "x": [9.1, 9.2, 9.3, 9.4],
        "y": [50.0, 50.1, 50.2, 50.3],
        "time": pd.to_datetime(["2020-01-05", "2020-02-01", "2020-03-01", "2020-04-01"]),
        "Höhe in m": [1.5, np.nan, 3.0, 4.0],
        "weight": [1, 2, 3, 4],
        "species": pd.Categorical(["oak", None, "ash", "NA"], ["oak", "elm", "ash", "NA"]),
        "alive": [True, False, True, True],
    }
    precision = {"space": [0.1, 0.2, np.nan, 0.4], "time": "2 days"}
    where = {"window": (9, 50, 10, 51), "period": ("2020", "2021"), "crs": 4326}
    return as_events(table, marks=list(table)[3:], precision=precision, **where)


def test_every_kind_of_table_gives_the_same_events():
    table = XY | {"dbh": [1.0, 2.0, 3.0]}
    frame = pd.DataFrame(table, index=[7, 7, 3])
    points = gpd.GeoDataFrame(frame[["dbh"]], geometry=gpd.points_from_xy(frame.x, frame.y))
    expected = as_events(table, marks=["dbh"], window=BOX)
    assert expected.x.values.tolist() == XY["x"] and dict(expected.sizes) == {"event": 3}
    for other in (frame, frame.set_index("x"), frame.to_xarray(), frame.to_records(), frame.astype(str), points):
        xr.testing.assert_identical(as_events(other, marks={"dbh": "continuous"}, window=BOX), expected)


def test_events_survive_netcdf_and_conversion(events, tmp_path):
    events.to_netcdf(tmp_path / "events.nc")
    for copy in (xr.load_dataset(tmp_path / "events.nc"), as_events(events), events.chunk()):
        validate_events(copy)
        xr.testing.assert_equal(copy, events)
        assert Domain.from_dataset(copy) == Domain.from_dataset(events)
        assert mark_names(copy) == ["Höhe in m", "weight", "species", "alive"]
        assert category_codes(copy, "species").tolist() == [0, -1, 2, 3]
        assert (recorded(copy, "x").width == recorded(events, "x").width).all()


def test_subsets_keep_kinds_categories_and_precision(events):
    for subset in (events.isel(event=[2, 3]), events.where(events.weight > 2, drop=True)):
        validate_events(subset)
        assert mark_kind(subset, "weight") == "count" and categories(subset, "species") == ["oak", "elm", "ash", "NA"]
        assert category_codes(subset, "alive").tolist() == [1, 1] and recorded(subset, "x").width[1] == 0.4
    assert mark_names(events.drop_vars("weight")) == ["Höhe in m", "species", "alive"]
    assert category_codes(events.where(events.weight > 2), "species").tolist() == [-1, -1, 2, 3]


def test_events_passed_back_in_take_new_arguments(events):
    again = as_events(events.assign(double=events.weight * 2.0), units="m", time_units="hour")
    assert mark_kind(again, "double") == "continuous"
    assert Domain.from_dataset(again).area == pytest.approx(Domain.from_dataset(events).area * 1e6)
    assert recorded(again, "x").width[0] == pytest.approx(100) and recorded(again, "time").width[0] == 48
    assert Domain.from_dataset(as_events(events, x="x", y="y")).axes == ("y", "x")
    assert Domain.from_dataset(as_events(events, time="time")).axes == ("time",)


def test_early_dates_survive_netcdf(tmp_path):
    times = np.array(["1348-06-24", "1666-09-02"], "datetime64[D]")
    as_events({"time": times}, period=("1300", "1700")).to_netcdf(tmp_path / "old.nc")
    copy = xr.load_dataset(tmp_path / "old.nc", decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    validate_events(copy)
    assert (as_events(copy).time.values == times).all()


def test_zones_become_utc():
    times = pd.Series(pd.to_datetime(["2020-01-01 12:00", "2020-07-01 12:00"])).dt.tz_localize("Europe/Berlin")
    assert as_events({"time": times}, period=("2020", "2021")).time.dt.hour.values.tolist() == [11, 10]


def test_no_events(tmp_path):
    table = pd.DataFrame(columns=["x", "y", "time", "dbh"])
    events = as_events(table, marks={"dbh": "continuous"}, window=BOX, period=("2020", "2021"), crs=4326)
    events.to_netcdf(tmp_path / "none.nc")
    validate_events(xr.load_dataset(tmp_path / "none.nc"))
    assert all(recorded(events, name).value.shape == (0,) for name in table)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["decimalLatitude", "decimalLongitude", "eventDate"], ("decimalLongitude", "decimalLatitude", "eventDate")),
        ([" LAT ", "Long.", 3], ("Long.", " LAT ", None)),
        (["Easting (m)", "northing_m", "Time", "Date"], ("Easting (m)", "northing_m", "Date")),
        (["X", "x", "y", "lon", "lat", "time"], ("x", "y", "time")),
        (["x", "lat", "latency"], (None, None, None)),
    ],
)
def test_usual_names(names, expected):
    assert tuple(map(recognise(names).get, ("x", "y", "time"))) == expected


def test_every_guess_is_stated():
    table = {"Lon": [179.0, -178.0, 179.5], "Lat": [1.0, 2.0, 3.0], "date": ["2020-01-01", "2020-01-02", "2020-01-09"]}
    with pytest.warns(InputWarning) as caught:
        domain = Domain.from_dataset(as_events(table))
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("x='Lon'", "time='date'", "WGS 84", "No window", "No period"))
    assert domain.user_window.bounds == (179, 1, 182, 3) and domain.duration == 8
    assert "time" not in as_events(table, x="Lon", y="Lat", crs=4326, window=(170, 0, 190, 5)).coords


def test_the_crs_comes_from_the_table_or_the_window():
    points = gpd.GeoSeries.from_xy([500_100.0], [600_100.0], crs=32632)
    assert Domain.from_dataset(as_events(points, window=points.buffer(50).to_crs(4326))).crs.to_epsg() == 32632
    with pytest.warns(InputWarning, match="the window's"):
        assert "spatial_ref" in as_events({"x": points.x, "y": points.y}, window=points.buffer(50)).coords
    with pytest.raises(InputError, match="table says"):
        as_events(points, crs=4326)


def test_events_outside_are_counted_or_dropped():
    table = {"x": [1, 11, 2, np.nan, 3], "y": [1] * 5, "time": [0, 1, 3, 1, 6], "n": [1, 2, 3, 4, 5]}
    where = {"window": BOX, "period": [(0, 2), (5, 6)], "marks": "n", "precision": {"x": "n"}}
    with pytest.warns(InputWarning, match="1 of 5 events") as caught:
        events = as_events(table, outside="drop", **where)
    assert len(caught) == 3 and events.n.values.tolist() == recorded(events, "x").width.tolist() == [1, 5]


def test_float32_on_the_boundary_is_inside():
    assert as_events({"x": np.float32([0.1]), "y": np.float32([0.1])}, window=(0, 0, 0.1, 0.1)).x == 0.1


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (XY, {"window": (0, 0, 3, 3)}, "2 of 3 events are outside the window"),
        (XY, {"window": (20, 20, 30, 30), "outside": "drop"}, "leave none"),
        (XY, {"x": "X ", "y": "y"}, "Did you mean 'x'"),
        (XY, {"x": "x"}, "one is missing"),
        (XY, {"x": np.ones(3), "y": np.ones(3)}, "name of a column"),
        (XY, {"period": (0, 1)}, "no column is read as time"),
        (XY, {"outside": "clip"}, "not a choice"),
        ("trees.csv", {}, "read_events"),
        ({"a": [1], "b": [2]}, {}, "usual name"),
        ({"x": [1, 2], "y": [1]}, {}, "one value for each"),
        ({"x": [1, np.inf], "y": [1, 2]}, {}, "non-finite x"),
        ({"x": ["1", "1,5"], "y": [1, 2]}, {}, "'1,5' in row 1"),
        ({"x": [], "y": []}, {}, "no events"),
        ({"x": [1, 1], "y": [2, 2]}, {}, "Give window="),
        ({"time": [1]}, {}, "Give period="),
        ({"time": ["03/04/2021"]}, {}, "not a date"),
        ({"time": ["2021-04-03"]}, {"period": (2020, 2022)}, "Give it in dates"),
        ({"x": [170, 171], "y": [20, 95]}, {"crs": 4326}, "latitude beyond 90"),
        ({"x": [-20, -21], "y": [170, 171]}, {"crs": 4326}, "swapped"),
        ({"x": [50, 51], "y": [8, 9]}, {"crs": 4326, "window": (7, 49, 10, 52)}, "swapped"),
        ({"lat": [50], "lon": [8]}, {"x": "lat", "y": "lon"}, "swapped"),
        ({"x": [582518.4], "y": [676886.2]}, {"crs": 4326}, "look like metres"),
        (gpd.GeoSeries([shapely.box(*BOX)]), {}, "not single points"),
        ({"x": np.broadcast_to(0.0, 10**9), "y": np.broadcast_to(0.0, 10**9)}, {}, "limit"),
    ],
)
def test_bad_input_is_named(table, arguments, message):
    with pytest.raises(InputError, match=message):
        as_events(table, **arguments)


@pytest.mark.parametrize(
    ("x", "y", "message"), [([8, 9], [50, 51], "look like degrees"), ([5.5e6, 5.6e6], [4e5, 5e5], "swapped")]
)
def test_doubtful_projected_coordinates_bring_a_warning(x, y, message):
    with pytest.warns(InputWarning, match=message):
        as_events({"x": x, "y": y}, crs=32632, window=(x[0], y[0], x[1], y[1]))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda e: xr.Dataset(), "not a set of events"),
        (lambda e: e.assign_coords(x=e.x + 5), "outside the window"),
        (lambda e: e.assign_coords(y=e.y * np.nan), "non-finite"),
        (lambda e: e.isel(event=0), "dimension"),
        (lambda e: e.assign(weight=e.weight / 3), "edited"),
        (lambda e: e.assign(species=("event", ["yew"] * 4)), "'yew'"),
        (lambda e: e.assign_coords(marks_info=e.marks_info.assign_attrs(format_version=99)), "Upgrade"),
    ],
)
def test_edits_are_caught(events, edit, message):
    with pytest.raises(InputError, match=message):
        validate_events(edit(events))


def test_built_events_are_valid_and_like_the_original(events):
    domain = Domain.from_dataset(events)
    points = domain.sample(3, np.random.default_rng(0))
    built = build_events(domain, points, {"species": np.array([1, -1, 0]), "weight": np.array([1.0, 0, 7])}, events)
    validate_events(built)
    assert built.species.values.tolist() == ["elm", "", "oak"] and built.weight.dtype == np.int64
    assert categories(built, "species") == categories(events, "species")
    for axis, values in points.items():
        np.testing.assert_allclose(recorded(built, axis).value, values, atol=1e-7)


@pytest.mark.parametrize(("name", "n"), [("longleaf", 584), ("coal", 191), ("quakes", 1000)])
def test_samples_are_valid_and_credited(name, n):
    events = getattr(datasets, name)()
    validate_events(events)
    assert events.sizes["event"] == n and "fold" not in events and events.attrs["source"] and events.attrs["license"]
