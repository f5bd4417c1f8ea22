"""Public downloads give the events that they mean. Every value is made up; the columns are real."""

import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest

import mpxr
from mpxr import InputError, InputWarning
from mpxr.domain import Domain

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning")


def epsg(events):
    return Domain.from_dataset(events).crs.to_epsg()


def times(events):
    return np.datetime_as_string(events.time.values, "m").tolist()


def test_a_world_feed_is_degrees(data):
    events = mpxr.read_events(data / "world_quakes.csv")
    assert events.sizes["event"] == 300 and epsg(events) == 4326
    with pytest.raises(InputError, match=r"'longitude' and 'latitude' are degrees.*EPSG:4326"):
        mpxr.read_events(data / "world_quakes.csv", crs="EPSG:6933")


def test_angles_under_a_projected_crs_are_refused(read):
    with pytest.raises(InputError, match="are degrees"):
        read("x;y\n3°30'W;56°54'N\n3°31'W;56°55'N\n", crs=27700)


def test_movebank(data):
    with pytest.warns(InputWarning, match="2 outlier.*'visible' is false"):
        events = mpxr.read_events(data / "tracking.csv")
    table = pd.read_csv(data / "tracking.csv").query("visible")
    assert events.sizes["event"] == 58 and epsg(events) == 4326
    np.testing.assert_array_equal([events.x, events.y], [table["location-long"], table["location-lat"]])


def test_movebank_in_a_projected_crs_uses_its_zones(data):
    events = mpxr.read_events(data / "tracking.csv", crs=32633)
    table = pd.read_csv(data / "tracking.csv").query("visible")
    expected = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform(
        table["location-long"], table["location-lat"]
    )
    np.testing.assert_allclose([events.x, events.y], expected, rtol=0, atol=0.2)


def test_movebank_from_its_api_with_failed_fixes_and_argos_columns(read):
    text = (
        "event_id,visible,timestamp,location_long,location_lat,argos_lon1,argos_lat1,argos_lon2,argos_lat2,acc_x,acc_y\n"
        "1,TRUE,2021-01-01 06:00:00.000,11.5,47.5,11.5,47.5,30.1,40.2,0.1,0.2\n"
        "2,TRUE,2021-01-01 07:00:00.000,,,,,,,0.1,0.2\n"
        "3,FALSE,2021-01-01 08:00:00.000,95.0,99.0,11.5,47.5,30.1,40.2,0.1,0.2\n"
        "4,TRUE,2021-01-01 09:00:00.000,11.6,47.6,11.6,47.6,30.1,40.2,0.1,0.2\n"
    )
    with pytest.warns(InputWarning, match="1 outlier.* and 1 without coordinates"):
        assert read(text).x.values.tolist() == [11.5, 11.6]


def test_visible_means_nothing_in_another_table(read):
    assert read("x,y,visible\n1,2,true\n3,4,false\n", marks=["visible"]).sizes["event"] == 2


def test_two_zones(data):
    with pytest.raises(InputError, match=r"'UTM Zone'.*crs='EPSG:32632'"):
        mpxr.read_events(data / "two_zones.csv")
    degrees = pd.read_csv(data / "tracking.csv").query("visible")[["location-long", "location-lat"]]
    for crs in (32632, 32633):
        events = mpxr.read_events(data / "two_zones.csv", crs=crs)
        assert np.ptp(events.x.values) == pytest.approx(10_000, rel=0.05)
        expected = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.to_numpy().T)
        np.testing.assert_allclose([events.x, events.y], expected, rtol=0, atol=0.2)


def test_two_datums(data):
    with pytest.warns(InputWarning, match=r"'geodeticDatum'.*6 on Tokyo by about 4[56]. m"):
        events = mpxr.read_events(data / "two_datums.csv")
    table = pd.read_csv(data / "two_datums.csv")
    tokyo = (table.geodeticDatum == "EPSG:4301").to_numpy()
    east, north = 3600 * (events.x.values - table.decimalLongitude), 3600 * (events.y.values - table.decimalLatitude)
    # Around Tokyo, WGS 84 is about 12 seconds of arc further north, and as many further west.
    np.testing.assert_allclose([east[tokyo], north[tokyo]], [[-11.6] * 6, [11.7] * 6], atol=0.3)
    assert not east[~tokyo].any() and not north[~tokyo].any() and epsg(events) == 4326


def test_tornado_reports(data):
    with pytest.warns(InputWarning, match=r"'mag' holds -9 in 4 row.*missing=\[-9\]"):
        events = mpxr.read_events(data / "storms.csv", marks=["mag"])
    assert epsg(events) == 4326 and (events.x[0], events.y[0], times(events)[0]) == (-95.24, 37.28, "2021-01-04T18:58")
    assert mpxr.read_events(data / "storms.csv", marks=["mag"], missing=-9).mag.isnull().sum() == 4


STORM_EVENTS = """\
BEGIN_YEARMONTH,BEGIN_DAY,BEGIN_TIME,END_TIME,EVENT_ID,YEAR,BEGIN_DATE_TIME,END_DATE_TIME,BEGIN_LAT,BEGIN_LON,END_LAT,END_LON
202105,3,5,30,1,2021,"03-MAY-21 00:05:00","03-MAY-21 00:30:00",41.25,-92.64,41.31,-92.41
202105,21,1600,1605,2,2021,"21-MAY-21 16:00:00","21-MAY-21 16:05:00",,,,
202111,30,945,950,3,2021,"30-NOV-21 09:45:00","30-NOV-21 09:50:00",40.1,-93.5,40.2,-93.4
"""


@pytest.mark.parametrize("time", [None, "BEGIN_DATE_TIME", ["BEGIN_YEARMONTH", "BEGIN_DAY", "BEGIN_TIME"]])
def test_storm_events_begin_where_they_begin(read, time):
    with pytest.warns(InputWarning, match="1 without coordinates"):
        events = read(STORM_EVENTS, time=time, period=("2021", "2022"), crs=4326)
    assert events.x.values.tolist() == [-92.64, -93.5]
    assert times(events) == ["2021-05-03T00:05", "2021-11-30T09:45"]


def test_firms(data):
    events = mpxr.read_events(data / "hotspots.csv", time=["acq_date", "acq_time"])
    assert [time[-5:] for time in times(events)[:4]] == ["01:35", "00:05", "00:45", "13:10"]
    with pytest.warns(InputWarning, match=r"No time was read: give time=\['acq_date', 'acq_time'\]"):
        assert "time" not in mpxr.read_events(data / "hotspots.csv").coords


def test_police_records(data):
    with pytest.warns(InputWarning, match=r"3 of 50 events are at \(0, 0\).*window="):
        events = mpxr.read_events(data / "incidents.csv", time=["Date Occurred", "Time Occurred"], crs=4326)
    assert events.sizes["event"] == 47 and times(events)[:3] == [
        "2021-01-20T04:51",
        "2021-01-24T18:52",
        "2021-02-17T00:30",
    ]
    west, south, east, north = Domain.from_dataset(events).user_window.bounds
    assert east - west < 1 and north - south < 1


def test_a_crime_is_dated_by_when_it_occurred(read):
    text = (
        "DR_NO,Date Rptd,DATE OCC,TIME OCC,LAT,LON\n"
        "1,04/21/2021 12:00:00 AM,01/17/2021 12:00:00 AM,0845,34.21,-118.41\n"
        "2,04/22/2021 12:00:00 AM,02/18/2021 12:00:00 AM,1,34.05,-118.25\n"
    )
    assert times(read(text, period=("2021", "2022"))) == ["2021-01-17T08:45", "2021-02-18T00:01"]


def test_inaturalist(read):
    text = (
        "id,observed_on_string,observed_on,time_observed_at,created_at,quality_grade,latitude,longitude,"
        "private_latitude,private_longitude,coordinates_obscured\n"
        "1,June 1,2021-06-01,2021-06-01 10:00:00 UTC,2021-07-01 10:00:00 UTC,research,51.5,-0.5,,,false\n"
        "2,,2021-06-02,,2021-07-01 10:00:00 UTC,casual,,,,,false\n"
        "3,,2021-06-03,,2021-07-01 10:00:00 UTC,research,51.6,-0.6,51.65,-0.65,true\n"
    )
    with pytest.warns(InputWarning, match="1 of 3 records have 'coordinates_obscured'"):
        events = read(text, time_units="day")
    assert events.x.values.tolist() == [-0.5, -0.6] and times(events) == ["2021-06-01T00:00", "2021-06-03T00:00"]


def test_ebird_among_its_other_files(tmp_path):
    rows = [
        "LAST EDITED DATE|OBSERVATION COUNT|LOCALITY|LATITUDE|LONGITUDE|OBSERVATION DATE|TIME OBSERVATIONS STARTED|",
        '2022-01-01 10:00:00.0|3|"Big pond|42.5|-76.5|2021-06-01|06:30:00|',
        "2022-01-02 10:00:00.0|X|Marsh|42.6|-76.6|2021-06-02||",
    ]
    with zipfile.ZipFile(tmp_path / "ebd.zip", "w") as archive:
        archive.writestr("terms_of_use.txt", "Terms of use\n")
        archive.writestr("BCRCodes.txt", "BCR Code\tName\n1\tIslands\n")
        archive.writestr("ebd_relJan-2022.txt", "\n".join(rows).replace("|", "\t"))
    events = mpxr.read_events(tmp_path / "ebd.zip", marks=["observation count"], missing="X", period=("2021", "2022"))
    assert times(events) == ["2021-06-01T06:30", "2021-06-02T00:00"]
    np.testing.assert_array_equal(events["observation count"], [3, np.nan])


@pytest.mark.parametrize(
    ("points", "crs"),
    [(["-73.95123 40.71234", "-73.9 40.81111"], 4326), (["512082.9 5403072", "512000 5403000"], None)],
)
def test_a_column_of_points(read, points, crs):
    events = read("id,the_geom\n" + "".join(f"{row},POINT ({point})\n" for row, point in enumerate(points)))
    assert np.transpose([events.x, events.y]).tolist() == [list(map(float, point.split())) for point in points]
    assert Domain.from_dataset(events).crs == (crs and pyproj.CRS(crs))


def test_copied_rows(data):
    window = (0, 0, 1000, 1000)
    with pytest.warns(InputWarning, match=r"26 of 246.*14 at \(121.15, 350.31\), 14 at \(333.39, 681.29\).*repeats="):
        assert mpxr.read_events(data / "repeated_rows.csv", window=window).sizes["event"] == 246
    assert mpxr.read_events(data / "repeated_rows.csv", window=window, repeats="merge").sizes["event"] == 220


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ("0 1 2 -9 -9", "-9"),
        ("3.5 2 -8 -9", "-9, -8"),
        ("30 41 -1 -1 25", "-1"),
        ("-3.5 2 -999", "-999"),
        ("12 30 999", "999"),
        ("1.5 2.5 99.9", "99.9"),
        ("3 -32768", "-32768"),
        ("3.5 -3.4028235e38", "-3.40282"),
        ("2.5 140 -999.25 -999.25", "-999.25"),
        ("2.5 140 -2 -2", None),
        ("-9 -3 4", None),
        ("-1 0 1 -1", None),
        ("-1 5 10", None),
        ("60 80 99", None),
        ("1 2 9", None),
        ("99 99", None),
    ],
)
def test_codes_for_no_value_are_named(read, recwarn, values, codes):
    text = "x,y,m\n" + "".join(f"{row},{row},{value}\n" for row, value in enumerate(values.split()))
    read(text, marks=["m"])
    said = [str(warning.message) for warning in recwarn if "missing=" in str(warning.message)]
    assert len(said) == (codes is not None)
    if codes:
        assert f"missing=[{codes}" in said[0]
        advised = said[0].partition("missing=[")[2].rstrip("].").split(", ")
        assert read(text, marks=["m"], missing=advised).m.isnull().any()


@pytest.mark.parametrize("no", ["FALSE", "FALSCH", "0"])
def test_movebank_as_r_or_a_spreadsheet_saves_it(read, no):
    text = f"event.id,visible,location.long,location.lat\n1,,11.91,47.77\n2,{no},40.2,10.5\n3,,11.95,47.81\n"
    with pytest.warns(mpxr.InputWarning, match="1 outlier"):
        assert read(text).x.values.tolist() == [11.91, 11.95]
