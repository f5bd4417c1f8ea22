"""Columns and codes that change what a row's x and y mean."""

import numpy as np
import pyproj
import pytest

from mpxr import InputError, InputWarning, as_events
from mpxr.domain import Domain

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning")
STEPS = np.array([-0.31237, -0.20713, -0.05391, 0.04177, 0.21931, 0.33119])


def projected(lon, lat, crs, source=4326):
    return np.array(pyproj.Transformer.from_crs(source, crs, always_xy=True).transform(lon, lat))


def in_own_zones(lon, lat):
    numbers = ((lon + 180) // 6 + 1).astype(int)
    codes = np.where(lat < 0, 32700, 32600) + numbers
    x, y = np.transpose([projected(*each) for each in zip(lon, lat, codes.tolist(), strict=True)])
    return x, y, numbers


@pytest.mark.parametrize(
    ("lon", "lat", "crs", "spell"),
    [
        (12 + STEPS, 47 + STEPS, 25832, lambda number, lat: number),
        (12 + STEPS, 47 + STEPS, 32633, lambda number, lat: f"{number} T"),
        (-114 + STEPS, 35 + STEPS, 26911, lambda number, lat: f"{number}S"),  # band S is in the north
        (150 + STEPS, -33 + STEPS, 28355, lambda number, lat: f"{number}S"),
        (150 + STEPS, -33 + STEPS, 32756, lambda number, lat: float(number)),
        (33 + STEPS, STEPS, 32636, lambda number, lat: f"{number}{'M' if lat < 0 else 'N'}"),
        (36 + STEPS, STEPS[::-1], 32737, lambda number, lat: f"UTM {number}{'S' if lat < 0 else 'N'}"),
    ],
)
@pytest.mark.parametrize("name", ["utm_zone", "Zone"])
def test_rows_are_brought_into_one_zone(lon, lat, crs, spell, name):
    x, y, numbers = in_own_zones(lon, lat)
    table = {"Easting": x, "Northing": y, name: [spell(*each) for each in zip(numbers, lat, strict=True)]}
    with pytest.raises(InputError, match=f"'{name}'.*crs="):
        as_events(table)
    with pytest.warns(InputWarning, match="were brought into"):
        events = as_events(table, crs=crs)
    own_datum = pyproj.CRS(crs).geodetic_crs
    np.testing.assert_allclose([events.x, events.y], projected(lon, lat, crs, own_datum), rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("columns", "north", "crs"),
    [
        ({"UTM Zone": "33N"}, 5.3e6, 32633),
        ({"UTM Zone": "33S"}, 7.3e6, 32733),
        ({"UTM Zone": "33S"}, 4e6, None),
        ({"UTM Zone": 33}, 5.3e6, None),
        ({"UTM Zone": 33, "Hemisphere": "S"}, 4e6, 32733),
    ],
)
def test_one_zone_gives_the_crs_if_its_hemisphere_is_plain(columns, north, crs):
    table = {"x": [4e5, 4.1e5], "y": [north, north + 1e4]} | {name: [value] * 2 for name, value in columns.items()}
    domain = Domain.from_dataset(as_events(table))
    assert (domain.crs and domain.crs.to_epsg()) == crs and domain.area == pytest.approx(1e8)


@pytest.mark.parametrize("crs", [None, 32632])
@pytest.mark.parametrize(
    "column",
    [{"zone": [1, 2, 3] * 2}, {"zone": [31, 32, 33] * 2}, {"zone": [*"ABCABC"]}, {"UTM zone": [32] * 3 + [33] * 3}],
)
def test_zones_that_are_no_utm_or_were_already_applied_move_nothing(column, crs):
    x, y = projected(12 + STEPS, 47 + STEPS, 32632)
    np.testing.assert_array_equal(as_events({"x": x, "y": y, **column}, crs=crs).x, x)


@pytest.mark.parametrize("datum", ["NAD27", "nad 1927", "North American Datum 1927", "epsg:4267", 4267, "EPSG:26714"])
def test_a_datum_under_any_spelling(datum):
    lon, lat = -100 + STEPS, 40 + STEPS
    table = {"lon": lon, "lat": lat, "geodeticDatum": [datum, datum, "WGS 84", None, "not recorded", "EPSG:4326"]}
    events = as_events(table)
    np.testing.assert_allclose([events.x[:2], events.y[:2]], projected(lon[:2], lat[:2], 4326, 4267), rtol=0, atol=1e-9)
    assert (events.x[:2] < lon[:2]).all() and (events.x[2:] == lon[2:]).all()
    np.testing.assert_array_equal(as_events(table, crs=4267).x[:2], lon[:2])


def test_a_datum_applies_to_utm():
    x, y = projected(-99 + STEPS, 40 + STEPS, 26714, 4267)
    events = as_events({"x": x, "y": y, "Datum": ["NAD27"] * 6}, crs=32614)
    np.testing.assert_allclose([events.x, events.y], projected(x, y, 32614, 26714), rtol=0, atol=0.01)
    assert (np.abs(events.y - y) > 200).all()


def test_an_unknown_datum_is_named_and_a_german_date_is_none(recwarn):
    table = {"lon": 12 + STEPS, "lat": 47 + STEPS}
    as_events(table | {"Datum": ["22.07.2021"] * 6})
    assert not [each for each in recwarn if "datum in" in str(each.message)]
    with pytest.warns(InputWarning, match="6 events have a datum.*'foo'"):
        np.testing.assert_array_equal(as_events(table | {"geodeticDatum": ["foo"] * 6}).x, table["lon"])


@pytest.mark.parametrize(
    ("table", "signs"),
    [
        ({"Longitude (°W)": 70 + STEPS, "Latitude (°N)": 40 + STEPS}, (-1, 1)),
        ({"Longitude (°W)": -70 + STEPS, "Lat S": 40 + STEPS}, (-1, -1)),
        ({"lon": 70 + STEPS, "lat": 40 + STEPS, "E/W": ["W"] * 6, "N/S": ["N"] * 6}, (-1, 1)),
        ({"lon_s": 70 + STEPS, "lat_s": 40 + STEPS}, (1, 1)),
    ],
)
def test_west_and_south_are_negative(table, signs):
    events = as_events(table)
    assert (np.sign(events.x) == signs[0]).all() and (np.sign(events.y) == signs[1]).all()


@pytest.mark.parametrize(
    ("x", "y", "crs", "code"),
    [
        (-118 + STEPS, 34 + STEPS, 4326, 0),
        (400 * STEPS, 200 * STEPS, 4326, 0),  # all over the world
        (-71 + STEPS, 42 + STEPS, 4326, -1),
        (-71 + STEPS, 42 + STEPS, 4326, -999),
        (4e5 + 1e6 * STEPS, 4e5 + 1e6 * STEPS, 27700, 0),
        (5e5 + 1e4 * STEPS, 5e6 + 1e4 * STEPS, None, 0),
    ],
)
def test_a_code_for_no_place_never_stretches_the_window(x, y, crs, code):
    with pytest.warns(InputWarning, match=rf"2 of 8 events are at \({code}, {code}\)"):
        events = as_events({"x": [code, *x, code], "y": [code, *y, code]}, crs=crs)
    assert Domain.from_dataset(events) == Domain.from_dataset(as_events({"x": x, "y": y}, crs=crs))


def test_a_window_settles_what_becomes_of_the_origin():
    table = {"lon": [0, *(10 + STEPS)], "lat": [0, *(10 + STEPS)]}
    with pytest.raises(InputError, match=r"1 of 7 events are at \(0, 0\).*outside='drop'"):
        as_events(table, window=(9, 9, 11, 11))
    with pytest.warns(InputWarning, match="They were kept"):
        assert as_events(table, window=(-1, -1, 11, 11)).sizes["event"] == 7
    assert as_events(table, window=(-1, -1, 11, 11), outside="drop").sizes["event"] == 6


@pytest.mark.parametrize(("x", "crs"), [(50 + 100 * STEPS, None), (STEPS, 4326), (np.arange(2.0, 8), 4326)])
def test_the_origin_may_be_a_real_place(x, crs):
    assert as_events({"x": [0, *x], "y": [0, *x]}, crs=crs).sizes["event"] == 7


@pytest.mark.parametrize(
    ("table", "crs"),
    [
        ({"lon": [8, 9], "lat": [50, 51]}, 27700),
        ({"x": 9 + STEPS, "y": 50 + STEPS}, 32632),
        ({"x": 400 * STEPS, "y": 200 * STEPS}, 6933),
        ({"x": -118 + STEPS, "y": 34 + STEPS}, 3857),
    ],
)
def test_plain_degrees_under_a_projected_crs_are_refused(table, crs):
    with pytest.raises(InputError, match=r"are degrees.*EPSG:4326"):
        as_events(table, crs=crs)


@pytest.mark.parametrize("crs", [32632, 3857])
def test_a_small_plot_under_a_projected_crs_is_only_doubted(crs):
    with pytest.warns(InputWarning, match="look like degrees"):
        as_events({"x": 25 + 70 * STEPS, "y": 25 + 70 * STEPS}, crs=crs)


def test_degrees_with_no_crs_are_doubted():
    with pytest.warns(InputWarning, match="look like degrees.*crs='EPSG:4326'"):
        as_events({"X": -122 + STEPS, "Y": 37 + STEPS})


@pytest.mark.parametrize("stray", [(-120.5, 90), (122.4, 37.7), (0, 37.7), (2e-8, 1e-8)])
def test_a_few_events_that_stretch_the_window_are_named(stray):
    lon, lat = np.random.default_rng(0).uniform((-122.5, 37.7), (-122.4, 37.8), (40, 2)).T
    lon[:2], lat[:2] = stray
    with pytest.warns(InputWarning, match="2 of 40 events lie far from all others"):
        assert as_events({"lon": lon, "lat": lat}).sizes["event"] == 40


@pytest.mark.parametrize("middle", [0, 180])
def test_a_long_tail_or_the_180th_meridian_makes_no_strays(middle, recwarn):
    lon, lat = 0.1 * np.random.default_rng(0).standard_t(3, (2, 2000))
    as_events({"lon": (lon + middle + 179.5) % 360 - 180, "lat": lat})
    assert not [each for each in recwarn if "far from all" in str(each.message)]
