"""GPX, KML and KMZ."""

import zipfile

import geopandas
import numpy as np
import pytest

import mpxr
from mpxr import InputError, InputWarning
from mpxr.events import mark_kind

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning")


def gpx(body, version="1.1"):
    space = f"http://www.topografix.com/GPX/{version.replace('.', '/')}"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="{version}" creator="t" xmlns="{space}">{body}</gpx>'


def kml(body):
    start = '<kml xmlns="http://www.opengis.net/kml/2.2" xsi:schemaLocation="undeclared">'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{start}<Document><name>All</name>{body}</Document></kml>'


def placemark(coordinates, more=""):
    return f"<Placemark>{more}<Point><coordinates>{coordinates}</coordinates></Point></Placemark>"


WAYPOINTS = '<wpt lat="54.1" lon="-3.1"><name>Föhre</name></wpt><wpt lat="54.2" lon="-3.2"><name>Ash</name></wpt>'
TRACK = (
    '<trk><trkseg><trkpt lat="54.3" lon="-3.3"><time>2021-06-01T12:00:00+02:00</time></trkpt></trkseg>'
    '<trkseg><trkpt lat="54.4" lon="-3.4"><time>2021-06-01T10:05:00Z</time></trkpt></trkseg></trk>'
)


def test_the_same_places_from_each(data, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.write(data / "placemarks.kml", "doc.kml")
        archive.writestr("files/readme.txt", "An icon's licence")
    by_gdal = geopandas.read_file(data / "placemarks.kml").geometry
    for path in (data / "waypoints.gpx", data / "placemarks.kml", tmp_path / "a.kmz"):
        events = mpxr.read_events(path)
        np.testing.assert_array_equal([events.x, events.y], [by_gdal.x, by_gdal.y])
        assert events.sizes["event"] == 12 and mpxr.domain.Domain.from_dataset(events).crs.to_epsg() == 4326
        assert ("time" in events.coords) == (path.suffix == ".gpx")
    events = mpxr.read_events(data / "waypoints.gpx", marks=["ele"])
    assert (events.time[1], events.ele[1]) == (np.datetime64("2021-06-02T10"), 207)


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_waypoints_come_before_the_track(read, version, encoding):
    text = "\n" + gpx(WAYPOINTS + TRACK, version)
    with pytest.warns(InputWarning, match="layer='track_points'"):
        events = read(text, encoding, marks=["name"])
    assert events.name.values.tolist() == ["Föhre", "Ash"] and "time" not in events.coords
    assert read(text, encoding, layer="track_points").x.values.tolist() == [-3.3, -3.4]


def test_a_track_alone_gives_its_points(read):
    assert read(gpx(TRACK)).time.dt.strftime("%H:%M").values.tolist() == ["10:00", "10:05"]


def test_all_folders_with_their_data_and_times(read):
    data = '<ExtendedData><Data name="eggs"><value>3</value></Data></ExtendedData>'
    schema = '<ExtendedData><SchemaData><SimpleData name="eggs">5</SimpleData></SchemaData></ExtendedData>'
    span = "<TimeSpan><begin>2021-01-01</begin><end>2021-01-04</end></TimeSpan>"
    text = kml(
        "<Folder><name>June</name><TimeStamp><when>2021-06</when></TimeStamp>"
        f"{placemark('-3.1, 54.1 ,0', data)}</Folder>"
        f"<Folder><name>Other</name><Folder><name>Deep</name>{placemark('-3.2,54.2', span + schema)}"
        f"{placemark('-3.3,54.3', span)}</Folder>"
        "<Placemark><LineString><coordinates>-3,54 -3.1,54.1</coordinates></LineString></Placemark></Folder>"
    )
    with pytest.warns(InputWarning, match="1 placemark"):
        events = read(text, marks=["eggs", "folder"])
    assert mark_kind(events, "eggs") == "count" and events.folder.values.tolist() == ["June", "Deep", "Deep"]
    np.testing.assert_array_equal(events.eggs, [3, 5, np.nan])
    assert events.precision_time.values.tolist() == [30, 4, 4] and events.time[0] == np.datetime64("2021-06-16")
    assert read(text, layer="Other", period=("2021", "2022")).y.values.tolist() == [54.2, 54.3]


def test_a_kml_track_keeps_its_times(read):
    times = "".join(f"<when>2021-06-01T10:0{minute}:00Z</when>" for minute in range(3))
    places = "<gx:coord>-3.1 54.1 5</gx:coord><gx:coord/><gx:coord>-3.2 54.2 5</gx:coord>"
    events = read(kml(f"<Placemark><gx:Track>{times}{places}</gx:Track></Placemark>"))
    assert events.x.values.tolist() == [-3.1, -3.2] and events.time.dt.minute.values.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (gpx(WAYPOINTS)[:-20], "truncated"),
        (kml(placemark("1,2") * 2)[:-20], "truncated"),
        (gpx(""), "no waypoints"),
        (kml("<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"), "links.*not followed"),
        (kml(placemark("-3,1,54,2")), "decimal points"),
        (kml(placemark("1,2") + placemark("")), "1 of 2 events have no 'geometry'"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "not a table|entit"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
