"""The working plane against geodesic areas."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

from mpxr import InputError, InputWarning
from mpxr.domain import Domain
from tests.domain.reference import plane_crs, true_km2

CASES = {
    "lonlat": (4326, (5, 45, 15, 55)),
    "a small plot": (4326, (5, 45, 5.002, 45.002)),
    "past 180": (4326, (165, -39, 189, -10)),
    "0 to 360": (4326, (280, 30, 300, 45)),
    "polar cap": (4326, (-180, 70, 180, 90)),
    "polar ring": (4326, (0, -80, 360, -60)),
    "polar wedge": (4326, (-100, 75, 100, 90)),
    "a hemisphere": (4326, (-180, 0, 180, 90)),
    "most of the world": (4326, (-130, -60, 160, 75)),
    "the wide Pacific": (4326, (95, -70, 300, 70)),
    "the world in web mercator": (3857, (-1.9e7, -1e7, 1.9e7, 1.5e7)),
    "web mercator": (3857, (1e6, 8e6, 1.5e6, 8.5e6)),
    "web mercator at the equator": (3857, (1e6, 0, 1.01e6, 1e4)),
    "polar stereographic": (3413, (-1e6, -1e6, 1e6, 1e6)),
}


@pytest.mark.parametrize(("crs", "bounds"), CASES.values(), ids=CASES)
def test_area_boundary_and_round_trip(crs, bounds):
    domain, box = Domain.create(window=bounds, crs=crs), shapely.box(*bounds)
    assert domain.units == "km" and domain.area == pytest.approx(true_km2(box, crs), rel=1e-5)
    assert domain.window.is_valid and domain.user_window.equals(box)
    edge = shapely.get_coordinates(shapely.segmentize(box, box.length / 997))
    assert domain.contains(*domain.to_plane(*edge.T)).all()
    x, y = np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (200, 2)).T
    u, v = domain.to_plane(x, y)
    np.testing.assert_allclose(domain.from_plane(u, v), [x, y], rtol=1e-9, atol=1e-5 if crs != 4326 else 1e-9)
    by_proj = pyproj.Transformer.from_crs(crs, plane_crs(domain), always_xy=True).transform(x, y)
    np.testing.assert_allclose(by_proj, [u, v], atol=1e-6)


@pytest.mark.parametrize(
    ("crs", "bounds"),
    [
        (32632, (580_000, 674_000, 586_000, 679_000)),
        (2263, (980_000, 190_000, 1_000_000, 220_000)),  # feet
        (27572, (600_000, 2_200_000, 610_000, 2_210_000)),  # grads from Paris
        ("EPSG:27700+5701", (400_000, 300_000, 410_000, 310_000)),
        (6933, (-1.7e7, -7e6, -1e6, 7e6)),
    ],
)
def test_a_crs_that_is_true_in_area_keeps_its_rectangles(crs, bounds):
    domain = Domain.create(window=bounds, crs=crs)
    assert domain.is_rectangle
    assert domain.area == pytest.approx(true_km2(shapely.box(*bounds), crs), rel=2.5e-3)
    assert Domain.create(window=bounds, crs=crs, units="m").area == pytest.approx(domain.area * 1e6)
    by_proj = pyproj.Transformer.from_crs(domain.crs, plane_crs(domain), always_xy=True).transform(*bounds[:2])
    np.testing.assert_allclose(by_proj, domain.to_plane(*bounds[:2]), atol=1e-4)


def test_every_spelling_of_a_window_across_180():
    expected = true_km2(shapely.box(170, -30, 190, -10))
    cut = shapely.MultiPolygon([shapely.box(170, -30, 180, -10), shapely.box(-180, -30, -170, -10)])
    domains = [Domain.create(window=w, crs=4326) for w in [(170, -30, -170, -10), (-190, -30, -170, -10), cut]]
    with pytest.warns(InputWarning, match="short way"):
        domains.append(Domain.create(window="POLYGON ((170 -30, -170 -30, -170 -10, 170 -10, 170 -30))", crs=4326))
    for domain in domains:
        assert domain.area == pytest.approx(expected, rel=1e-5) and domain.window.geom_type == "Polygon"
        assert domain.contains(*domain.to_plane([175, 185, -175, 180, -180, 0], -20)).tolist() == [True] * 5 + [False]


def test_a_polar_cap_has_no_seam():
    domain = Domain.create(window=(-180, 70, 180, 90), crs=4326)
    assert domain.window.area == pytest.approx(domain.window.convex_hull.area) and not domain.window.interiors
    assert domain.window.length == pytest.approx(domain.window.convex_hull.length)


@pytest.mark.parametrize(
    ("window_crs", "bounds", "crs"),
    [
        (4326, (8, 45, 10, 47), 32632),
        (32632, (4e5, 5e6, 6e5, 5.2e6), 4326),
        (3832, (2.5e6, -3e6, 4.5e6, -1e6), 4326),  # across 180
        (3031, (-1e6, -1e6, 1.2e6, 1e6), 4326),  # round the pole
        (4326, (8, 60, 10, 62), 3857),
    ],
)
def test_a_window_in_another_crs(window_crs, bounds, crs):
    box = shapely.box(*bounds)
    domain = Domain.create(window=gpd.GeoSeries([box], crs=window_crs), crs=crs)
    assert domain.area == pytest.approx(true_km2(box, window_crs), rel=1e-3)
    assert true_km2(domain.user_window, crs) == pytest.approx(true_km2(box, window_crs), rel=1e-4)
    edge = shapely.get_coordinates(shapely.segmentize(box, box.length / 997))
    assert domain.contains(*domain.to_plane(*edge.T, crs=window_crs)).all()


def test_regions_in_any_crs_and_of_any_size():
    domain = Domain.create(window=(165, -39, 189, -10), crs=4326)
    assert domain.region((-180, -90, 180, 90)).area == pytest.approx(domain.area)
    assert domain.region((-180, -20, -100, 40)).area == pytest.approx(true_km2(shapely.box(180, -20, 189, -10)), 1e-5)
    assert domain.region((0, 0, 10, 10)).is_empty
    zone = shapely.box(4e5, 7.5e6, 6e5, 7.7e6)
    assert domain.region(gpd.GeoSeries([zone], crs=32760)).area == pytest.approx(true_km2(zone, 32760), rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": (30, -40, -60, 40)}, "give 300 as xmax"),
        ({"window": (5e5, 6e5, 6e5, 7e5)}, "cannot be degrees"),
        ({"window": (-39, 165, -10, 189)}, "beyond 90"),
        ({"crs": "EPSG:0"}, "PROJ knows"),
        ({"crs": 4978}, "not a map"),
        ({"units": "degrees"}, "not a length"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        Domain.create(**{"window": (0, 0, 1, 1), "crs": 4326, **arguments})


@pytest.mark.parametrize("crs", [6933, 8857])
def test_the_whole_world_fits_in_an_equal_area_world_crs(crs):
    domain = Domain.create(window=gpd.GeoSeries([shapely.box(-180, -90, 180, 90)], crs=4326), crs=crs)
    assert domain.area == pytest.approx(510_065_622, rel=1e-5)  # the WGS 84 ellipsoid
