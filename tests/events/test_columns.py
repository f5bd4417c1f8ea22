"""Coordinates are recognised by their words and their values."""

import numpy as np
import pytest

from mpxr import InputError, InputWarning, as_events
from mpxr.domain import Domain

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning")
LON, LAT = np.array([11.91891, 12.03237, 11.96578]), np.array([47.77153, 47.87683, 47.80757])
EAST, NORTH = np.array([718688.5, 727165.4, 722045.9]), np.array([5295034.7, 5305950.6, 5299173.2])
IN_METRES = "POLYGON ((7e5 5e6, 8e5 5e6, 8e5 6e6, 7e5 6e6, 7e5 5e6))"
DATES = ["2021-01-01", "2021-01-02", "2021-01-05"]


def crs_of(events):
    crs = Domain.from_dataset(events).crs
    return crs and crs.to_epsg()


@pytest.mark.parametrize(
    "names",
    [
        "location-long,location-lat",
        "slon,slat",
        "BEGIN_LON,BEGIN_LAT",
        "GPS Longitude,GPS Latitude",
        "GPSLongitude,GPSLatitude",
        "LONGNUM,LATNUM",
        "decimalLon,decimalLat",
        "Longitude_DD,lat",
        "nest_lng,nest_lat",
        "Long_E,Lat_N",
        "Position (Longitude),Position (Latitude)",
        "Längengrad,Breitengrad",
        "经度,纬度",
        "xlong,ylat",
        "Longtitude,Lattitude",
        "X_WGS84,Y_WGS84",
        "XGCSWGS84,YGCSWGS84",
    ],
)
@pytest.mark.parametrize("by_hand", [False, True])
def test_longitude_and_latitude(names, by_hand):
    x, y = names.split(",")
    table = {"population": [1, 2, 3], y: LAT, x: LON, "latency": LAT + 1, "length": LON + 1}
    events = as_events(table, **({"x": x, "y": y} if by_hand else {}))
    np.testing.assert_array_equal([events.x, events.y], [LON, LAT])
    assert crs_of(events) == 4326


@pytest.mark.parametrize(
    "names",
    [
        "utm-easting,utm-northing",
        "UTM_E,UTM_N",
        "XUTM,YUTM",
        "X Coordinate,Y Coordinate",
        "POINT_X,POINT_Y",
        "Location_Easting_OSGR,Location_Northing_OSGR",
        "NestEasting,NestNorthing",
        "Rechtswert,Hochwert",
        "East,North",
    ],
)
def test_eastings_and_northings(names):
    x, y = names.split(",")
    events = as_events({y: NORTH, x: EAST})
    assert events.x.values.tolist() == EAST.tolist() and crs_of(events) is None


@pytest.mark.parametrize(
    ("table", "arguments", "expected"),
    [
        ({"Easting": EAST, "Northing": NORTH, "gps_lon": LON, "gps_lat": LAT}, {}, LON),
        ({"Easting": EAST, "Northing": NORTH, "lon": LON, "lat": LAT}, {"crs": 32632}, EAST),
        ({"Easting": EAST, "Northing": NORTH, "slon": LON, "slat": LAT}, {"window": (7e5, 5e6, 8e5, 6e6)}, EAST),
        ({"Easting": EAST, "Northing": NORTH, "slon": LON, "slat": LAT}, {"window": IN_METRES}, EAST),
        ({"Easting": EAST, "Northing": NORTH, "site_lon": [12] * 3, "site_lat": [48] * 3}, {}, EAST),
        ({"Easting": EAST, "Northing": NORTH, "lon": [np.nan] * 3, "lat": [np.nan] * 3}, {}, EAST),
        ({"X": EAST, "Y": NORTH, "lon": LON, "lat": LAT}, {}, EAST),
        ({"X": EAST, "Y": NORTH, "lon": LON, "lat": LAT}, {"crs": 4326}, LON),
        ({"X": EAST, "Y": NORTH, "UTM zone": [32] * 3, "lon": LON, "lat": LAT}, {}, LON),
        ({"X": LON.round(4), "Y": LAT.round(4), "lon": LON, "lat": LAT}, {}, LON),
        ({"elon": LON + 1, "elat": LAT, "slon": LON, "slat": LAT}, {}, LON),
        ({"lon_e": LON + 1, "lat_e": LAT, "lon_s": LON, "lat_s": LAT}, {}, LON),
        ({"lon_error": LON / 9, "lat_error": LAT / 9, "epi_lon": LON, "epi_lat": LAT}, {}, LON),
        ({"lon": LON + 1, "lat": LAT, "decimalLongitude": LON, "decimalLatitude": LAT}, {}, LON),
    ],
)
def test_the_best_of_several_pairs(table, arguments, expected):
    np.testing.assert_array_equal(as_events(table, **arguments).x, expected)


def test_pairs_that_are_equally_good_are_named():
    with pytest.raises(InputError, match="x='home_lon', y='home_lat'; x='work_lon', y='work_lat'"):
        as_events({"date": DATES, "home_lon": LON, "home_lat": LAT, "work_lon": LON + 1, "work_lat": LAT})


def test_degrees_apart_from_their_minutes_are_refused():
    with pytest.raises(InputError, match="'lat_min' seems to hold minutes"):
        as_events({"lat_deg": [47, 48], "lat_min": [3.5, 9], "lon_deg": [11, 12], "lon_min": [8.5, 1]})


@pytest.mark.parametrize(
    "columns",
    [
        {"gx": [1, 5, 3], "gy": [2, 9, 4]},
        {"E": [1, 5, 3], "N": [2, 9, 4]},
        {"a": LON, "b": LAT},
        {"a": EAST, "b": NORTH},
        {"longitudeE7": LON * 1e7, "latitudeE7": LAT * 1e7},
        {"where": [f"({y}, {x})" for x, y in zip(LON, LAT, strict=True)]},
        {"square": ["NY123456", "NY124457", "NY125458"]},
    ],
)
def test_likely_coordinates_are_named_but_not_taken(columns):
    with pytest.warns(InputWarning, match=f"{next(iter(columns))}.* may hold the events' places"):
        assert "x" not in as_events({"date": DATES, "id": [10_001, 10_002, 10_003], **columns}).coords


def test_other_numbers_are_not_likely_coordinates(recwarn):
    table = {"time": DATES, "mag": [3.5, 2.7, 4.1], "depth": [10.25, 35.53, 9], "Max": [3, 1, 2], "May": [1, 0, 2]}
    as_events(table | {"sex": list("mfm"), "deaths": [3, 120, 7]}, period=("2021", "2022"))
    assert not recwarn


def test_a_qualifier_may_say_that_they_are_no_degrees():
    assert crs_of(as_events({"lon_utm": EAST, "lat_utm": NORTH}, x="lon_utm", y="lat_utm")) is None


def test_swapped_columns_are_refused_under_any_name():
    with pytest.raises(InputError, match="swapped"):
        as_events({"slat": LAT, "slon": LON}, x="slat", y="slon")
