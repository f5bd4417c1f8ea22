"""The likelihood is that of the window, and results depend on nothing but the pattern."""

import numpy as np
import pytest
import shapely
from pyproj import Geod

import mpxr

RING = shapely.Point(0, 0).buffer(10) - shapely.Point(0, 0).buffer(6)
ELL = shapely.box(0, 0, 10, 10) - shapely.box(3, 3, 10, 10)
SETTINGS = {"warmup": 500, "thin": 10, "draws": 50, "seed": 0}


def flat_points(window, count, seed=0):
    points = np.random.default_rng(seed).uniform(window.bounds[:2], window.bounds[2:], (8 * count, 2))
    return points[shapely.contains_xy(window, *points.T)][:count]


@pytest.mark.parametrize("window", [RING, ELL], ids=["ring", "L"])
def test_a_flat_pattern_gives_a_flat_map_up_to_the_boundary(window):
    fit = mpxr.as_events(dict(zip("xy", flat_points(window, 1500).T, strict=True)), window=window).mpp.fit(**SETTINGS)
    surface = fit.mpp.intensity(resolution=0.05).intensity.compute() / (1500 / window.area)
    x, y = np.meshgrid(surface.x, surface.y)
    points = shapely.points(x, y)
    half = 0.025 - 1e-9  # a cell that only touches the window has no part in it
    cells = shapely.box(x - half, y - half, x + half, y + half)
    np.testing.assert_array_equal(surface.notnull(), shapely.intersects(window, cells))
    rim = surface.notnull().values & (shapely.distance(window.boundary, points) < 0.1)
    # No worse than the count in a tenth of the window, at 3 sd; an edge effect would halve the rim.
    assert abs(surface - 1).quantile(0.99) < 3 / np.sqrt(150)
    assert surface.values[rim].mean() == pytest.approx(1, abs=3 / np.sqrt(1500))


def test_a_gap_in_the_period_is_not_evidence_of_absence():
    time = np.random.default_rng(0).uniform(0, 10, 2000)
    fit = mpxr.as_events({"time": time[(time < 4) | (time > 7)]}, period=[(0, 4), (7, 10)]).mpp.fit(**SETTINGS)
    rate = fit.mpp.intensity(time=[0, 4, 5, 7, 10]).intensity.values
    assert np.isnan(rate[2])
    np.testing.assert_allclose(rate[[0, 1, 3, 4]], 200, rtol=3 / np.sqrt(140))


def clustered():
    rng = np.random.default_rng(1)
    return np.vstack([flat_points(ELL, 150), np.clip(rng.normal(1.5, 0.3, (100, 2)), 0.01, 2.99)])


def fitted_map(points, window, x, y):
    fit = mpxr.as_events(dict(zip("xy", points.T, strict=True)), window=window).mpp.fit(**SETTINGS)
    return fit.mpp.intensity(x=x, y=y).to_array().values


@pytest.mark.parametrize(
    ("shift", "scale", "reverse"), [(5e6, 1, False), (0, 1000, False), (0, 0.3048, False), (0, 1, True)]
)
def test_shifts_units_and_winding_change_only_the_labels(shift, scale, reverse):
    axis, window = np.linspace(0.2, 9.8, 12), shapely.transform(ELL, lambda points: points * scale + shift)
    moved = fitted_map(
        clustered() * scale + shift, window.reverse() if reverse else window, *[axis * scale + shift] * 2
    )
    np.testing.assert_allclose(moved * scale**2, fitted_map(clustered(), ELL, axis, axis), rtol=1e-3)


@pytest.mark.parametrize(("west", "south"), [(10, 50), (179, -20), (-181, -20), (0, 87.5)])
def test_intensity_is_per_true_square_kilometre(west, south):
    rng, box = np.random.default_rng(0), shapely.box(west, south, west + 2, south + 2)
    lat = np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians([south, south + 2])), 1000)))
    events = mpxr.as_events({"x": rng.uniform(west, west + 2, 1000), "y": lat}, window=box.bounds, crs="EPSG:4326")
    area = Geod(ellps="WGS84").geometry_area_perimeter(shapely.segmentize(box, 0.01))[0] / 1e6
    fit = events.mpp.fit(**SETTINGS)
    for crs in (None, "EPSG:3857" if west == 10 else "EPSG:3995" if south > 80 else "EPSG:3832"):
        surface = fit.mpp.intensity(shape=(40, 40), crs=crs).intensity
        assert surface.attrs["units"] == "km-2"
        assert surface.mean().values == pytest.approx(1000 / area, rel=3 / np.sqrt(1000))


@pytest.mark.filterwarnings("ignore:.*heaps")
def test_a_space_time_cube_sums_to_both_its_margins():
    points = clustered()
    time = np.r_[np.random.default_rng(2).uniform(0, 20, 150), np.random.default_rng(3).normal(5, 1, 100)]
    events = mpxr.as_events({"x": points[:, 0], "y": points[:, 1], "time": time}, window=ELL, period=(0, 20))
    # No component may be finer than the sums below can follow.
    model = mpxr.Model(mpxr.kernels.Windowed(["x", "y", "time"], smallest={"space": 0.3, "time": 0.3}))
    fit, times = events.mpp.fit(model, **SETTINGS | {"draws": 5}), np.arange(0.05, 20, 0.1)
    cube = fit.mpp.intensity(resolution=0.1, time=times, interval=None).intensity.compute()
    assert cube.dims == ("time", "y", "x")
    np.testing.assert_allclose(
        cube.sum("time", skipna=False) * 0.1, fit.mpp.intensity(resolution=0.1).intensity, rtol=0.01
    )
    np.testing.assert_allclose(cube.sum(["y", "x"]) * 0.01, fit.mpp.intensity(time=times).intensity, rtol=0.01)
    np.testing.assert_allclose(cube.sum(["time", "y"]) * 0.01, fit.mpp.intensity(x=cube.x.values).intensity, rtol=0.01)
