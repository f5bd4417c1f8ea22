"""Coastlines and borders, and maps of the whole world."""

import cartopy
import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

import mpxr
from tests.plot.conftest import short_fit
from tests.plot.looking import colour_at, mesh_of, tagged


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    monkeypatch.setattr(cartopy.io.Downloader, "acquire_resource", lambda *_: pytest.fail("Cartopy was asked to fetch"))


@pytest.fixture(scope="module")
def world():
    """Simulated: clusters all round the globe, one of them on the 180th meridian."""
    rng = np.random.default_rng(0)
    centres = np.array([(180, -20), (140, 36), (70, 35), (20, 38), (-70, -25), (-120, 37)])
    lon, lat = rng.normal(centres.repeat(30, axis=0), 3).T
    table = {"x": (lon + 180) % 360 - 180, "y": lat}
    return short_fit(mpxr.as_events(table, x="x", y="y", crs=4326, window=(-180, -90, 180, 90)))


def one_event_in(window, crs=4326):
    table = {"x": [(window[0] + window[2]) / 2], "y": [(window[1] + window[3]) / 2]}
    return mpxr.as_events(table, x="x", y="y", crs=crs, window=window)


def lines_of(ax, name):
    (collection,) = tagged(ax, name)
    return shapely.MultiLineString(collection.get_segments())


def on_map(ax, lon, lat):
    return ax.projection.transform_point(lon, lat, ccrs.Geodetic())


@pytest.mark.parametrize(
    ("window", "crs", "name", "on_line", "far_from_line"),
    [
        ((0, 0, 700e3, 1200e3), 27700, "coastlines", (-5.717, 50.067), (-1.9, 52.5)),  # Land's End; Birmingham
        ((5, 45, 11, 49), 4326, "borders", (7.589, 47.590), (8.3, 47.05)),  # three countries meet at Basel; Lucerne
        ((176, -20, 183, -15), 4326, "coastlines", (178.425, -18.14), (181, -19.8)),  # Suva; the open sea
    ],
)
def test_lines_are_where_an_atlas_has_them(window, crs, name, on_line, far_from_line):
    ax = one_event_in(window, crs).mpp.plot()
    ax.figure.canvas.draw()
    near, far = (lines_of(ax, name).distance(shapely.Point(on_map(ax, *at))) for at in (on_line, far_from_line))
    assert near < 3000 and far > 20_000  # metres; the data are simplified to about 1 km


def test_no_line_is_drawn_where_the_files_cut_the_land():
    chukotka, pole = (one_event_in(window).mpp.plot() for window in [(170, 63, 190, 70), (-180, -90, 180, -60)])
    assert lines_of(chukotka, "coastlines").distance(shapely.Point(on_map(chukotka, 180, 67.5))) > 50_000
    assert lines_of(pole, "coastlines").distance(shapely.Point(on_map(pole, 0, -90))) > 300_000


@pytest.mark.parametrize(("coastlines", "count"), [(None, 1), (True, 1), ("download", 1), (False, 0)])
def test_coastlines_are_on_every_panel_unless_refused(quakes, coastlines, count):
    axes = quakes.mpp.intensity(shape=(4, 4)).mpp.plot(coastlines=coastlines)
    assert [len(tagged(ax, "coastlines")) for ax in axes] == [count, count]


def test_a_map_too_small_for_the_coastlines_has_them_only_if_asked():
    harbour = one_event_in((178.424, -18.141, 178.426, -18.139))
    assert not tagged(harbour.mpp.plot(), "coastlines")
    assert tagged(harbour.mpp.plot(coastlines=True), "coastlines")


def test_a_world_fit_is_a_whole_equal_area_world(world):
    ax = world.mpp.intensity(shape=(18, 36)).mpp.plot.map()
    assert isinstance(ax.projection, ccrs.EqualEarth) and not tagged(ax, "scale bar")
    corners = mesh_of(ax).get_coordinates()
    assert (np.diff(corners[..., 0], axis=1) > 0).all()
    rim = np.vstack([corners[0], corners[:, -1], corners[-1, ::-1], corners[::-1, 0]])
    hemisphere, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter([0, 90, 180, -90], [0, 0, 0, 0])
    assert shapely.Polygon(rim).area == pytest.approx(2 * hemisphere, rel=0.002)  # chords of 5 degrees cut corners
    steps = np.concatenate([np.diff(line, axis=0) for line in tagged(ax, "coastlines")[0].get_segments()])
    assert np.hypot(*steps.T).max() < 2e6  # no line jumps from one edge to the other


@pytest.mark.parametrize("projection", [None, ccrs.Robinson()])
def test_every_column_of_a_world_grid_is_painted_in_its_place(world, projection):
    surface = xr.zeros_like(world.mpp.intensity(shape=(9, 7), interval=None).compute())
    surface["intensity"][4] = np.arange(7) / 6
    given = projection and plt.subplot(projection=projection)
    ax = surface.mpp.plot(ax=given, cmap="gray", scale="linear", coastlines=False)
    longitudes = np.add.outer(surface["x"].values, [-20, 20]).ravel()
    x, y = np.transpose([on_map(ax, lon, 5) for lon in longitudes])
    np.testing.assert_allclose(colour_at(ax, x, y)[:, 0], np.arange(7).repeat(2) / 6, atol=0.03)


def test_part_of_a_world_fit_gets_a_regional_map(world):
    japan = world.mpp.intensity(x=np.arange(125.0, 150), y=np.arange(25.0, 45)).mpp.plot.map()
    assert tagged(japan, "scale bar") and np.ptp(japan.get_xlim()) < 3e6
    assert lines_of(japan, "coastlines").distance(shapely.Point(on_map(japan, 140.87, 35.71))) < 5000  # Cape Inubo


def test_a_region_across_the_cut_is_drawn_at_both_edges(world):
    ax = world.mpp.count(region=[(-180, -30, 180, 30), (0, 40, 20, 60)]).mpp.plot.map(coastlines=False)
    tropics = next(each for each in ax.collections if each.get_array() is not None).get_paths()[0]
    assert tropics.get_extents().width == pytest.approx(np.ptp(ax.projection.x_limits), rel=1e-3)


@pytest.mark.parametrize("cmap", ["gray", "gray_r"])
def test_coastlines_stand_out_on_dark_and_on_pale_ground(quakes, cmap):
    ax = xr.zeros_like(quakes.mpp.intensity(shape=(4, 4), interval=None).compute()).mpp.plot(cmap=cmap)
    ax.figure.set_dpi(200)
    fiji = lines_of(ax, "coastlines") & shapely.Point(on_map(ax, 178, -17.8)).buffer(100e3)
    x, y = np.vstack([on_map(ax, 175, -23), shapely.get_coordinates(fiji)]).T
    sea, *shore = colour_at(ax, x, y)[:, 0]
    assert np.median(np.abs(shore - sea)) > 0.3
