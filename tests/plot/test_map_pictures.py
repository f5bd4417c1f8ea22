import io
import pickle
import subprocess
import sys

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.text import Text

import mpxr
from tests.plot.looking import colour_at, mesh_of, tagged


def test_importing_mpxr_imports_nothing_that_draws():
    code = "import sys, mpxr, mpxr.cli; mpxr.datasets.coal().mpp.summary(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "mpxr" in loaded and not {"matplotlib", "cartopy"} & set(loaded)


def test_a_surface_is_drawn_beside_its_uncertainty(longleaf):
    surface = longleaf.mpp.intensity(shape=(20, 40)).compute()
    mean, spread = surface.mpp.plot()
    np.testing.assert_array_equal(mesh_of(mean).get_array(), surface["intensity"])
    np.testing.assert_allclose(mesh_of(mean).get_coordinates()[[0, -1], [0, -1]], [[0, 0], [200, 200]], atol=1e-9)
    lower, upper = surface["intensity_lower"], surface["intensity_upper"]
    reference = np.maximum((upper + lower) / 2, surface["intensity"].mean())
    np.testing.assert_allclose(mesh_of(spread).get_array(), 50 * (upper - lower) / reference, rtol=1e-5)
    assert (mean.get_title(), mean.get_xlabel(), mean.get_aspect()) == ("Intensity", "x (m)", 1)
    assert mesh_of(mean).colorbar.ax.get_ylabel() == "events per m²"
    assert mesh_of(spread).colorbar.ax.get_ylabel().startswith("90% interval")


def test_a_mark_surface_keeps_its_units_and_level(longleaf):
    result = longleaf.mpp.mark_quantile("dbh", 0.25, shape=(8, 8), interval=0.5).compute()
    mean, spread = result.mpp.plot()
    assert mean.get_title() == "Quantile of dbh: q = 0.25"
    assert mesh_of(spread).colorbar.ax.get_ylabel() == "width of the 50% interval (cm)"
    np.testing.assert_allclose(mesh_of(spread).get_array(), result.mark_quantile_upper - result.mark_quantile_lower)


def test_the_users_axes_are_used_and_returned(longleaf):
    surface = longleaf.mpp.intensity(shape=(8, 8))
    _, axes = plt.subplots(1, 3)
    assert list(surface.mpp.plot(ax=axes[:2])) == list(axes[:2])
    assert surface.mpp.plot(ax=axes[2], cmap="gray", vmin=0.01, vmax=0.02, scale="log") is axes[2]
    mesh = mesh_of(axes[2])
    assert (mesh.cmap.name, mesh.norm.vmin, mesh.norm(0.01 * 2**0.5)) == ("gray", 0.01, pytest.approx(0.5))
    assert len(plt.get_fignums()) == 1


def test_zeros_are_painted_on_a_log_scale(longleaf):
    surface = longleaf.mpp.intensity(shape=(4, 4), interval=None).compute()
    surface["intensity"][0, 0] = 0
    np.testing.assert_allclose(colour_at(surface.mpp.plot(scale="log", cmap="bwr"), 25, 25), [0, 0, 1], atol=0.02)


@pytest.mark.parametrize("value", [0.0, 2.5, np.nan])
def test_a_constant_surface_can_be_drawn(longleaf, value):
    surface = xr.full_like(longleaf.mpp.intensity(shape=(4, 4)), value)
    ax = surface.mpp.plot()[0]
    ax.figure.savefig(io.BytesIO())
    assert mesh_of(ax).norm.vmin < mesh_of(ax).norm.vmax


def test_a_map_across_the_180th_meridian_is_in_one_piece(quakes):
    surface = quakes.mpp.intensity(resolution=1).compute()
    ax = surface.mpp.plot.map(events=quakes)
    assert isinstance(ax, GeoAxes)
    corners = mesh_of(ax).get_coordinates()
    assert (np.diff(corners[..., 0], axis=1) > 0).all()
    lon, lat, _ = ccrs.Geodetic().transform_points(ax.projection, *tagged(ax, "events")[0].get_offsets().T).T
    np.testing.assert_allclose([lon % 360, lat], [quakes["x"], quakes["y"]], atol=1e-5)
    ax.figure.canvas.draw()
    labels = {text.get_text() for text in ax.findobj(Text) if text.get_visible()}
    gridliner = next(each for each in ax.artists if hasattr(each, "label_artists"))
    labels |= {text.get_text() for text in gridliner.label_artists if text.get_visible()}
    assert {"170°E", "180°", "170°W", "20°S"} <= labels


@pytest.mark.parametrize("projection", [None, ccrs.PlateCarree(180)])
def test_a_cell_is_painted_where_it_is_on_the_globe(quakes, projection):
    surface = xr.zeros_like(quakes.mpp.intensity(resolution=4, interval=None).compute())
    surface["intensity"].loc[{"x": 183, "y": -25}] = 1
    ax = surface.mpp.plot(ax=projection and plt.subplot(projection=projection), cmap="bwr", vmin=0, vmax=1)
    for lon, colour in ((-177, [1, 0, 0]), (177, [0, 0, 1])):
        place = ax.projection.transform_point(lon, -25, ccrs.Geodetic())
        np.testing.assert_allclose(colour_at(ax, *place), colour, atol=0.02)


def test_the_scale_bar_is_true_on_the_ground(quakes):
    ax = quakes.mpp.intensity(shape=(8, 8), crs=3832).mpp.plot.map()  # Mercator, which stretches by a tenth here
    (bar,) = tagged(ax, "scale bar")
    length, middle = bar.size_bar.get_children()[0].get_width(), (np.mean(ax.get_xlim()), np.mean(ax.get_ylim()))
    ends = pyproj.Transformer.from_crs(3832, 4326, always_xy=True).transform(
        [middle[0], middle[0] + length], [middle[1]] * 2
    )
    assert bar.txt_label.get_text() == "500 km"
    assert pyproj.Geod(ellps="WGS84").line_length(*ends) == pytest.approx(500e3, rel=0.002)


def test_colour_stops_at_the_windows_edge(survey):
    ax = survey.mpp.intensity(shape=(6, 8)).mpp.plot.map(cmap="winter")
    is_white = {place: (colour_at(ax, *place) > 0.9).all() for place in [(500_750, 5_000_750), (502_150, 5_001_480)]}
    assert all(is_white.values())  # in the hole, and just beyond the long side
    assert colour_at(ax, 501_850, 5_001_530)[0] < 0.5  # just inside, in a cell whose centre is outside
    assert len(tagged(ax, "window")[0].get_path().to_polygons()) == 2
    assert pickle.loads(pickle.dumps(ax.projection)) == ax.projection


def test_panels_share_one_scale_and_name_their_times(survey):
    result = survey.mpp.intensity(time=["2020-03-01", "2020-09-01"], shape=(6, 8)).compute()
    axes = result.mpp.plot()
    assert [ax.get_title() for ax in axes] == ["2020-03-01", "2020-09-01"]
    assert mesh_of(axes[0]).norm is mesh_of(axes[1]).norm
    assert mesh_of(axes[0]).colorbar.ax.get_ylabel() == "Intensity (events per km² per day)"
    inside = result["intensity"][1].notnull().values
    np.testing.assert_array_equal(mesh_of(axes[1]).get_array()[inside], result["intensity"][1].values[inside])


def test_a_fit_in_space_and_time_gives_six_panels(survey):
    titles = [ax.get_title() for ax in survey.mpp.plot.panels()]
    assert titles == ["2020-01-31", "2020-04-01", "2020-06-01", "2020-08-01", "2020-10-01", "2020-12-01"]


def test_categories_are_titled_as_written(survey):
    axes = survey.mpp.plot.mark_probability("kind", shape=(6, 8))
    axes[0].figure.savefig(io.BytesIO())  # a name taken for a formula would fail here
    assert [ax.get_title().replace(r"\$", "$") for ax in axes] == sorted(set(survey["kind"].values))
    np.testing.assert_allclose(sum(mesh_of(ax).get_array() for ax in axes).compressed(), 1, atol=1e-4)


def test_regions_are_filled_by_their_counts(longleaf):
    counts = longleaf.mpp.count(region=[(0, 0, 50, 200), (50, 0, 200, 200)]).compute()
    (patches,) = counts.mpp.plot.map().collections
    np.testing.assert_array_equal(patches.get_array(), counts["expected_count"])
    assert [path.get_extents().x1 for path in patches.get_paths()] == [50, 200]


def test_scattered_places_are_dots(longleaf):
    result = longleaf.mpp.intensity(x=longleaf["x"][:30], y=longleaf["y"][:30]).compute()
    (dots,) = result.mpp.plot.map().collections
    np.testing.assert_array_equal(dots.get_offsets(), np.c_[result["x"], result["y"]])
    np.testing.assert_array_equal(dots.get_array(), result["intensity"])


def test_ground_with_no_effort_is_hatched(surveyed):
    ax = surveyed.mpp.intensity(resolution=5).mpp.plot.map()
    hatched = tagged(ax, "extrapolated")[0].get_paths()[0]
    assert ax.get_title() == "Intensity at unit effort" and hatched.get_extents().x0 == pytest.approx(150)


def test_relative_risk_is_centred_on_one(survey):
    norm = mesh_of(survey.mpp.relative_risk("kind", "_red", shape=(6, 8)).mpp.plot.map()).norm
    assert norm(1.0) == pytest.approx(0.5) and norm(1.1) + norm(1 / 1.1) == pytest.approx(1)


def test_highest_density_regions_are_nested(longleaf):
    ax = longleaf.mpp.highest_density_region([0.3, 0.8], cells=32).mpp.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["80%", "30%"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: fit.mpp.intensity(interval=None).mpp.plot.uncertainty(), "no interval"),
        (lambda fit: fit.mpp.intensity().mpp.plot.map("height"), "no variable 'height'"),
        (lambda fit: fit.mpp.intensity().isel(x=slice(0)).mpp.plot(), "is empty"),
        (lambda fit: fit.mpp.intensity().mpp.plot(events=True), "does not hold its events"),
        (lambda fit: fit.mpp.mark_cdf("dbh", [5, 10]).mpp.plot.map(), "panels"),
        (lambda fit: fit.mpp.mark_cdf("dbh", pooled=True).mpp.plot.map(), "makes no map"),
        (lambda fit: fit.mpp.plot(coastlines=True), "crs="),
        (lambda fit: fit.mpp.plot(ax=[plt.gca()]), "needs 2"),
        (lambda fit: fit.mpp.plot(scale="cubic"), "not a colour scale"),
        (lambda fit: fit.mpp.plot(coastlines="yes"), "not a choice"),
        (lambda fit: fit.mpp.plot.panels(), "no time"),
        (lambda fit: fit.mpp.plot.events("age"), "not a mark"),
        (lambda fit: fit.mpp.events.mpp.plot.map(), "fit them first"),
    ],
)
def test_bad_requests_are_explained(longleaf, draw, message):
    with pytest.raises(mpxr.InputError, match=message):
        draw(longleaf)


def test_a_weighted_map_is_labelled_with_what_it_adds_up(longleaf):
    without_units = longleaf.copy(deep=True)
    del without_units["dbh"].attrs["units"]
    for fit, label in [(longleaf, "cm per m²"), (without_units, "dbh per m²")]:
        ax = fit.mpp.intensity(weight="dbh", shape=(4, 4)).mpp.plot.map()
        assert (ax.get_title(), mesh_of(ax).colorbar.ax.get_ylabel()) == ("Intensity of dbh", label)
