"""Windows in every form, their canonical shape, and what they contain."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from dask.base import tokenize
from matplotlib.path import Path
from scipy import stats

from mpxr import InputError, InputWarning
from mpxr.domain import Domain

RING = shapely.box(0, 0, 10, 10).difference(shapely.box(3, 3, 7, 7))
PARTS = shapely.MultiPolygon([RING, shapely.Polygon([(20, 0), (26, 0), (20, 8)])])


def star(n=2326, shift=0.0):
    angle = np.linspace(0, 2 * np.pi, n, endpoint=False)
    radius = 70 + 20 * np.sin(7 * angle) + np.random.default_rng(0).uniform(-5, 5, n)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]) + shift


def test_every_form_gives_the_same_domain(tmp_path):
    (tmp_path / "w.wkt").write_text(PARTS.wkt, encoding="utf-8-sig")
    frame = gpd.GeoDataFrame(geometry=list(PARTS.geoms), crs=3035)
    frame.to_file(tmp_path / "w.gpkg")
    frame.to_file(tmp_path / "w.shp")
    files = [tmp_path / "w.wkt", str(tmp_path / "w.gpkg"), tmp_path / "w.shp"]
    forms = [
        PARTS.wkt,
        PARTS.reverse(),
        shapely.force_3d(PARTS),
        list(PARTS.geoms)[::-1],
        frame,
        frame.geometry,
        *files,
    ]
    expected = Domain.create(window=PARTS, crs=3035, units="m")
    assert expected.area == 100 - 16 + 24
    for form in forms:
        assert Domain.create(window=form, crs=3035, units="m") == expected


def test_winding_and_first_vertex_are_canonical():
    vertices = star(50)
    first = Domain.create(window=shapely.Polygon(vertices))
    assert first == Domain.create(window=shapely.Polygon(np.roll(vertices[::-1], 7, axis=0)))
    ring = Domain.create(window=RING).window
    assert ring.exterior.is_ccw and not ring.interiors[0].is_ccw


def test_overlapping_parts_count_once_and_may_make_a_rectangle():
    domain = Domain.create(window=gpd.GeoSeries([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)]))
    assert domain.area == 3 and domain.is_rectangle
    assert not Domain.create(window=RING).is_rectangle


def test_a_bow_tie_is_repaired_with_a_warning():
    with pytest.warns(InputWarning, match="Self-intersection"):
        assert Domain.create(window="POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))").area == pytest.approx(2)


def test_a_raster_mask_covers_exactly_its_cells(tmp_path):
    values = np.random.default_rng(1).choice([0, 1, np.nan], (30, 40), p=[0.2, 0.7, 0.1])
    mask = xr.DataArray(values, {"y": 6e5 - 30.0 * np.arange(30), "x": 5e5 + 30.0 * np.arange(40)}).rio.write_crs(32632)
    mask.rio.to_raster(tmp_path / "mask.tif")
    domain = Domain.create(window=mask.T, crs=32632, units="m")
    assert domain.area == pytest.approx(900 * (values == 1).sum()) and domain.window.is_valid
    assert (domain.contains(mask.x.values, mask.y.values[:, None]) == (values == 1)).all()
    assert Domain.create(window=tmp_path / "mask.tif", crs=32632, units="m").area == pytest.approx(domain.area)


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ((0, 10, 0, 10), "order is"),
        ((0, 0, 1), "not an area"),
        ((0, 0, np.inf, 1), "finite"),
        ("missing.gpkg", "neither a file"),
        ("POLYGON ((0 0, 1", "not valid WKT"),
        ("POLYGON EMPTY", "no polygon"),
        ("POLYGON ((0 0, 1 1, 2 2, 0 0))", "no area"),
        (shapely.LineString([(0, 0), (1, 1)]), "no polygon"),
        (xr.DataArray(np.zeros((2, 2)), {"y": [0, 1], "x": [0, 1]}), "no cell"),
        (xr.DataArray(np.ones((2, 2))), "coordinates named"),
    ],
)
def test_bad_windows_are_named(window, message):
    with pytest.raises(InputError, match=message):
        Domain.create(window=window)


@pytest.mark.parametrize("shift", [0, 5e6])
def test_contains_matches_matplotlib_and_includes_the_boundary(shift):
    vertices = star(shift=shift)
    domain = Domain.create(window=shapely.Polygon(vertices))
    points = np.random.default_rng(2).uniform(-110, 110, (20_000, 2)) + shift
    with ThreadPoolExecutor(2) as pool:
        inside = np.concatenate(list(pool.map(lambda part: domain.contains(*part.T), np.split(points, 8))))
    assert (inside == Path(vertices).contains_points(points)).all()
    assert domain.contains(*vertices.T).all()
    assert domain.contains(*(0.3 * vertices[1:] + 0.7 * vertices[:-1]).T).all()
    assert not domain.contains([np.nan, np.inf, -np.inf], shift).any()


def test_samples_are_uniform_over_parts_and_spans():
    domain = Domain.create(window=PARTS, period=[(0, 1), (5, 8)])
    points = domain.sample(20_000, np.random.default_rng(3))
    assert shapely.intersects_xy(PARTS, points["x"], points["y"]).all()
    counts = np.histogram(points["x"], [0, 3, 7, 10, 23, 26])[0]
    assert stats.chisquare(counts, np.array([30, 24, 30, 18, 6]) / 108 * 20_000).pvalue > 0.01
    assert stats.kstest(np.where(points["time"] > 1, points["time"] - 4, points["time"]) / 4, "uniform").pvalue > 0.01


def test_regions_are_clipped():
    domain = Domain.create(window=RING)
    assert domain.region((-5, -5, 5, 5)).area == 21
    assert domain.region((4, 4, 6, 6)).is_empty and domain.region((10, 0, 11, 5)).is_empty


def test_a_domain_survives_netcdf_pickle_and_tokenising(tmp_path):
    def make(end="1700"):
        return Domain.create(window=shapely.Polygon(star() / 10), crs=4326, period=("1600", end))

    domain = make()
    xr.Dataset(coords=domain.coords()).to_netcdf(tmp_path / "d.nc")
    for copy in (Domain.from_dataset(xr.load_dataset(tmp_path / "d.nc")), pickle.loads(pickle.dumps(domain)), make()):
        assert copy == domain and tokenize(copy) == tokenize(domain)
    assert tokenize(make("1701")) != tokenize(domain)


@pytest.mark.parametrize(("edit", "message"), [({"format_version": 99}, "Upgrade"), ({"window_wkb": "01"}, "damaged")])
def test_newer_or_damaged_metadata_is_refused(edit, message):
    ds = xr.Dataset(coords=Domain.create(window=RING).coords())
    ds["domain"].attrs.update(edit)
    with pytest.raises(InputError, match=message):
        Domain.from_dataset(ds)


def test_rate_units():
    domain = Domain.create(window=RING, units="Metres", period=("2020", "2021"))
    assert [domain.rate_units(axes) for axes in (domain.axes, ["x"], ["time"], [])] == [
        "m-2 day-1",
        "m-1",
        "day-1",
        "1",
    ]
    assert Domain.create(window=RING).rate_units("xy") == "1"


def test_a_folder_that_is_named_like_a_wkt_file_is_refused(tmp_path):
    (tmp_path / "park.wkt").mkdir()
    with pytest.raises(InputError, match="cannot be read"):
        Domain.create(window=tmp_path / "park.wkt")
