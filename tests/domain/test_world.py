"""Windows too wide for an azimuthal projection: the seam, and everything that crosses it."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

import mpxr
from mpxr import InputWarning
from mpxr.domain import Domain
from mpxr.domain.crs import as_wkt
from mpxr.domain.space import Space
from mpxr.events import recorded
from tests.domain.reference import GLOBE_KM2, plane_crs, true_km2

GLOBE = (-180, -90, 180, 90)
# Every 45 degrees but at 90 west, which is therefore the place for the seam.
CLUSTERS = [(180, -20), (-135, 55), (-45, -5), (0, 40), (45, 10), (90, -45), (135, 35)]


def cut_at(seam, window=GLOBE, crs=4326):
    """A domain whose events all lie opposite the seam."""
    events = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(np.full(2, seam + 180.0), np.zeros(2))
    domain = Domain(Space.create(window, as_wkt(crs), None, events))
    assert abs(domain.space.plane.seam - seam) <= 1
    return domain


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    lon, lat = (np.repeat(CLUSTERS, 60, axis=0) + rng.normal(0, 3, (60 * len(CLUSTERS), 2))).T
    return {"x": (lon + 180) % 360 - 180, "y": lat}


@pytest.fixture(scope="module")
def fit(table):
    with pytest.warns(InputWarning, match="the whole globe"):
        events = mpxr.as_events(table, crs=4326)
    return events.mpp.fit(seed=0, chains=2, draws=50)


@pytest.mark.parametrize("crs", [4326, 4047, 4267], ids=["WGS 84", "a sphere", "Clarke 1866"])
def test_the_cylinder_agrees_with_proj(crs):
    domain = cut_at(-30, crs=crs)
    lon, lat = np.random.default_rng(0).uniform(GLOBE[:2], GLOBE[2:], (500, 2)).T
    by_proj = pyproj.Transformer.from_crs(crs, plane_crs(domain), always_xy=True).transform(lon, lat)
    np.testing.assert_allclose(domain.to_plane(lon, lat), by_proj, atol=1e-6)
    np.testing.assert_allclose(domain.from_plane(*by_proj), [lon, lat], atol=1e-8)


@pytest.mark.parametrize("window", [GLOBE, (0, -90, 360, 90)])
def test_the_globe_is_whole_wherever_it_is_cut(window):
    domain = cut_at(-30, window)
    assert domain.is_rectangle and domain.area == pytest.approx(GLOBE_KM2, rel=1e-8)
    seam = domain.space.plane.seam
    lon, lat = np.meshgrid([-180, seam, seam + 360, 0, 180, 360], [-90, 0, 90])
    assert domain.contains(*domain.to_plane(lon, lat)).all()
    assert not domain.contains(*domain.to_plane(0, 91))
    assert domain.space.out_of_plane(domain.window).equals(shapely.box(*window))


def test_the_seam_is_where_events_are_fewest(fit):
    assert abs(Domain.from_dataset(fit).space.plane.seam + 90) < 10


def test_a_window_that_does_not_go_round_is_not_cut():
    domain = Domain(Space.create((-130, -60, 160, 75), as_wkt(4326), None, (np.array([-129.0, 159.0]), np.zeros(2))))
    assert domain.space.plane.seam == -165 and domain.is_rectangle


@pytest.mark.parametrize(
    ("zone", "crs"),
    [
        (shapely.box(-40, 10, -20, 30), 4326),
        (shapely.box(320, 10, 340, 30), 4326),
        (shapely.box(170, -30, 190, -10), 4326),
        (shapely.Point(-30, 50).buffer(15).difference(shapely.Point(-30, 50).buffer(5)), 4326),
        (shapely.box(1e5, 4e6, 9e5, 5e6), 32626),
        (shapely.box(-2e6, -2e6, 2e6, 2e6), 3413),
        (shapely.box(-2e6, -1e6, 2e6, 3e6), 3031),
        (shapely.box(2.5e6, -3e6, 4.5e6, -1e6), 3832),
    ],
    ids=["seam", "0 to 360", "180", "ring", "UTM", "north pole", "south pole", "projected across 180"],
)
def test_zones_keep_their_area_into_the_plane_and_out(zone, crs):
    domain = cut_at(-30)
    part = domain.region(gpd.GeoSeries([zone], crs=crs))
    expected = true_km2(zone, crs)
    assert part.area == pytest.approx(expected, rel=1e-5)
    assert domain.region(domain.space.out_of_plane(part)).area == pytest.approx(expected, rel=1e-4)


def test_a_zone_across_the_seam_comes_back_in_one_piece():
    domain = cut_at(-30)
    part = domain.region((-40, 10, -20, 30))
    assert len(part.geoms) == 2
    back = domain.space.out_of_plane(part)
    assert back.geom_type == "Polygon" and shapely.hausdorff_distance(back, shapely.box(-40, 10, -20, 30)) < 1e-9


def test_events_in_a_world_projection_that_is_not_equal_area():
    half = 20_037_508.342789244
    domain = cut_at(-30, (-half, -1e7, half, 1e7), 3857)
    assert domain.is_rectangle
    assert domain.area == pytest.approx(2 * true_km2(shapely.box(0, -1e7, half, 1e7), 3857), rel=1e-6)
    assert domain.space.out_of_plane(domain.window).area == pytest.approx(4e7 * half)


def test_bounds_in_another_world_projection():
    to_equal_earth = pyproj.Transformer.from_crs(4326, 8857, always_xy=True)
    east, north = to_equal_earth.transform(180, 0)[0], to_equal_earth.transform(0, 90)[1]
    assert cut_at(-30).space.bounds(as_wkt(8857)) == pytest.approx((-east, -north, east, north))


def test_rounded_events_on_the_seam_keep_their_width():
    lon, lat = np.meshgrid(np.arange(-180.0, 180), [-40.0, 0, 0, 41])
    events = mpxr.as_events({"x": lon.ravel(), "y": lat.ravel()}, crs=4326, window=GLOBE)
    for seam in (-30, 30):  # a step towards the middle then crosses it from either side
        moved = events.assign_coords(cut_at(seam).coords())
        np.testing.assert_allclose(recorded(moved, "x").width, 96.486, rtol=1e-4)  # a degree at latitude 30, in km


def test_counts_across_180_and_across_the_seam(fit):
    zones = {"180": (165, -35, -165, -5), "seam": (-150, -90, -30, 90), "north": (-180, 80, 180, 90)}
    counts = fit.mpp.count(region=zones).expected_count
    assert counts.sel(region="180") == pytest.approx(60, abs=8)  # one sd of a Poisson count
    assert counts.sel(region="seam") == pytest.approx(120, abs=11)
    assert counts.sel(region="north") < 1
    assert fit.mpp.count(region=GLOBE).expected_count == pytest.approx(float(fit.mpp.count().expected_count))


def test_a_map_is_in_lonlat_and_adds_up(fit):
    surface = fit.mpp.intensity(resolution=1, interval=None)
    assert (surface.x[0], surface.x[-1], surface.y[0], surface.y[-1]) == (-179.5, 179.5, -89.5, 89.5)
    areas = xr.DataArray([true_km2(shapely.box(0, y - 0.5, 1, y + 0.5)) for y in surface.y.values], dims="y")
    total = (surface.intensity * areas).sum(skipna=False)
    assert float(total) == pytest.approx(float(fit.mpp.count().expected_count), rel=0.01)


def test_grids_agree_with_points_in_either_convention(fit):
    lon, lat = np.arange(0.0, 360, 2), np.arange(-90.0, 91, 2)
    grid = fit.mpp.intensity(x=lon, y=lat, interval=None).intensity.values
    x, y = (xr.DataArray(each.ravel(), dims="point") for each in np.meshgrid((lon + 180) % 360 - 180, lat))
    points = fit.mpp.intensity(x=x, y=y, interval=None).intensity.values.reshape(grid.shape)
    off_seam = lon != Domain.from_dataset(fit).space.plane.seam % 360
    np.testing.assert_allclose(grid[:, off_seam], points[:, off_seam], rtol=1e-3, equal_nan=False)


def test_longitudes_from_0_to_360_give_the_same_fit(fit, table):
    with pytest.warns(InputWarning, match=r"\(0, -90, 360, 90\)"):
        events = mpxr.as_events(table | {"x": table["x"] % 360}, crs=4326)
    own, other = Domain.from_dataset(events), Domain.from_dataset(fit)
    np.testing.assert_allclose(own.to_plane(events.x, events.y), other.to_plane(table["x"], table["y"]), atol=1e-6)


def test_a_stored_fit_keeps_its_seam(fit, tmp_path):
    fit.mpp.to_netcdf(tmp_path / "fit.nc")
    assert Domain.from_dataset(mpxr.open_dataset(tmp_path / "fit.nc")) == Domain.from_dataset(fit)
    assert fit.domain.format_version == 2  # a release that knows of no seam must refuse it
    assert Domain.create(window=(0, 0, 1, 1), crs=4326).coords()["domain"].attrs["format_version"] == 1


def test_events_with_another_seam_can_be_scored(fit, table):
    events = mpxr.as_events(table, crs=4326, window=GLOBE)
    scores = [fit.mpp.score(each) for each in (events, events.assign_coords(cut_at(20).coords()))]
    xr.testing.assert_allclose(*(each.reset_coords(drop=True) for each in scores))


def test_a_simulated_pattern_has_its_seam_away_from_its_events():
    def near_180(x, y):
        return 1e-5 * (np.abs(x) > 160)

    events = mpxr.simulate(near_180, window=GLOBE, crs=4326, seed=0)
    assert (np.abs(events.x) > 160).all() and abs(Domain.from_dataset(events).space.plane.seam) < 20


def test_two_patterns_can_share_a_seam(fit, table):
    turned = mpxr.as_events(table | {"x": -table["x"]}, crs=4326, window=GLOBE)
    brief = {"seed": 0, "chains": 1, "draws": 5, "warmup": 20}
    with pytest.raises(mpxr.InputError, match=r"different meridians.*window=fit"):
        fit.mpp.relative_risk(turned.mpp.fit(**brief))
    shared = mpxr.as_events(turned, window=fit)
    assert Domain.from_dataset(shared) == Domain.from_dataset(fit)
    risk = fit.mpp.relative_risk(shared.mpp.fit(**brief), x=[-135, 135], y=55).relative_risk
    assert risk[0] > 1 > risk[1]


def test_a_coarse_map_adds_up_though_the_seam_cuts_its_cells(fit):
    surface = fit.mpp.intensity(shape=(9, 11), interval=None)
    assert float(surface.cell_area.sum()) == pytest.approx(GLOBE_KM2, rel=1e-3)
    total = (surface.intensity * surface.cell_area).sum()
    assert float(total) == pytest.approx(float(fit.mpp.count().expected_count), rel=0.01)
