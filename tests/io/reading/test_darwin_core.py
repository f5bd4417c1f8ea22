"""A Darwin Core archive is read as its meta.xml says."""

import zipfile

import numpy as np
import pytest

import mpxr
from mpxr import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.InputWarning")
TERMS = "http://rs.tdwg.org/dwc/terms/"


def table(tag, row_type, files, terms, attributes="", more=""):
    """`terms` names the columns in order. The first is also the link between tables."""
    locations = "".join(f"<location>{name}</location>" for name in files.split())
    fields = "".join(f'<field index="{at}" term="{TERMS}{term}"/>' for at, term in enumerate(terms.split()))
    link = '<id index="0"/>' if tag == "core" else '<coreid index="0"/>'
    return f'<{tag} rowType="{TERMS}{row_type}" {attributes}><files>{locations}</files>{link}{fields}{more}</{tag}>'


@pytest.fixture
def archive(tmp_path):
    def archive(tables, files, folder=""):
        metafile = f'<?xml version="1.0"?><archive xmlns="http://rs.tdwg.org/dwc/text/">{tables}</archive>'
        with zipfile.ZipFile(tmp_path / "dwca.zip", "w") as zipped:
            for name, content in {"meta.xml": metafile, **files}.items():
                zipped.writestr(folder + name, content)
        return tmp_path / "dwca.zip"

    return archive


@pytest.mark.parametrize("way", ["zip", "nested", "", "meta.xml", "data/records.dat"])
def test_columns_are_named_by_the_metafile(archive, tmp_path, way):
    core = table(
        "core",
        "Occurrence",
        "./data/records.dat",
        "occurrenceID decimalLatitude decimalLongitude vernacularName eventDate",
        'fieldsTerminatedBy="|" fieldsEnclosedBy="\'" encoding="ISO-8859-2" dateFormat="DD-MM-YYYY"',
    )
    rows = "1|50.1|14.1|'Sýkora|modřinka'|03-04-2021\n2|50.2|14.2|Kos|05-06-2021\n".encode("iso-8859-2")
    path = archive(core, {"data/records.dat": rows}, "download/" * (way == "nested"))
    if way not in ("zip", "nested"):
        with zipfile.ZipFile(path) as zipped:
            zipped.extractall(tmp_path / "unpacked")
        path = tmp_path / "unpacked" / way
    if way == "data/records.dat":  # its metafile is not beside it
        with pytest.raises(InputError):
            mpxr.read_events(path)
        return
    events = mpxr.read_events(path, marks=["vernacularName"])
    assert (events.x.values.tolist(), events.y.values.tolist()) == ([14.1, 14.2], [50.1, 50.2])
    assert events.vernacularName[0] == "Sýkora|modřinka" and events.time.dt.month.values.tolist() == [4, 6]


def test_the_metafile_overrules_the_header_and_gives_defaults(archive):
    defaults = (
        f'<field index="3" term="{TERMS}occurrenceStatus" default="absent"/>'
        f'<field term="{TERMS}geodeticDatum" default="Tokyo"/>'
    )
    attributes = 'fieldsTerminatedBy="\\t" fieldsEnclosedBy="" ignoreHeaderLines="2"'
    core = table("core", "Occurrence", "a.txt b.txt", "id decimalLongitude decimalLatitude", attributes, defaults)
    header = "A title\nid\tdecimalLatitude\tdecimalLongitude\tstatus\tNote\n"
    files = {
        "a.txt": header + '1\t139.7\t35.6\tpresent\t"a\n2\t139.8\t35.7\t\tb\n',
        "b.txt": header + "3\t139.9\t35.8\tpresent\tb\n",
    }
    with pytest.warns(InputWarning, match="Of 3 records, 1 absence"):
        events = mpxr.read_events(archive(core, files), marks=["Note"])
    np.testing.assert_allclose([events.x, events.y], [[139.6968, 139.8968], [35.6032, 35.8032]], rtol=0, atol=1e-4)
    assert events.Note.values.tolist() == ['"a', "b"]


def test_occurrences_take_their_place_from_their_sampling_event(archive):
    tables = table("core", "Event", "event.txt", "eventID parentEventID eventDate decimalLongitude decimalLatitude")
    tables += table("extension", "MeasurementOrFact", "absent.txt", "id measurementValue")
    tables += table("extension", "Occurrence", "occurrence.txt", "id scientificName occurrenceStatus eventDate")
    files = {
        "event.txt": "cruise,,2021-05-01,,\nA,cruise,,3.1,54.1\nA1,A,,,\nB,cruise,2021-05-03,3.2,54.2\nC,,,3.3,54.3\n",
        "occurrence.txt": "B,cod,present,\nA1,cod,present,\nA1,dab,present,2021-05-02\nB,dab,absent,\nZ,cod,present,\n",
    }
    with pytest.warns(InputWarning, match="1 absence.* and 1 without coordinates"):
        events = mpxr.read_events(archive(tables, files), marks=["scientificName"])
    assert events.x.values.tolist() == [3.2, 3.1, 3.1] and events.time.dt.day.values.tolist() == [3, 1, 2]
    samples = mpxr.read_events(archive(tables, files), x="decimalLongitude", y="decimalLatitude", layer="event.txt")
    assert samples.x.values.tolist() == [3.1, 3.2, 3.3]


@pytest.mark.parametrize(
    ("files", "terms", "attributes", "message"),
    [
        ("../elsewhere.txt", "id", "", "does not hold"),
        ("a.txt", "id decimalLongitude decimalLatitude eventDate", "", "'eventDate' in column 4"),
        ("a.txt", "id", 'ignoreHeaderLines="yes"', "not a whole number"),
        ("a.txt", "id", 'fieldsTerminatedBy="::"', "splits cells"),
    ],
)
def test_a_wrong_metafile_is_named(archive, files, terms, attributes, message):
    with pytest.raises(InputError, match=message):
        mpxr.read_events(archive(table("core", "Occurrence", files, terms, attributes), {"a.txt": "1,2,3\n"}))
