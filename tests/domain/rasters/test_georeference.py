"""Where cells are: axes by their attributes, units, bounds, longitudes in any convention, and curvilinear grids."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

import mpxr
from mpxr import InputError, InputWarning
from mpxr.domain import Domain
from tests.domain.rasters.samples import DATA, SURVEY, UTM, WINDOW, assert_reads_as, layer_of, plain, read_at
from tests.domain.reference import GLOBE_KM2, true_km2

pytestmark = pytest.mark.filterwarnings("error::mpxr.InputWarning")

WARMTH = plain()
BARE = WARMTH.drop_vars("spatial_ref").drop_encoding()
TO_LONLAT = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True)


def with_mapping(raster, attrs, named="crs"):
    return raster.assign_coords(crs=((), 0, attrs)).assign_attrs(grid_mapping=named)


def in_units(raster, metres, units):
    return raster.assign_coords({axis: (axis, raster[axis].values / metres, {"units": units}) for axis in "xy"})


@pytest.mark.parametrize("name", ["km_axes.nc", "curvilinear.nc", "own_crs.nc"])
@pytest.mark.parametrize("options", [{}, {"decode_coords": "all"}, {"decode_cf": False}])
def test_the_same_map_in_other_coordinates(name, options):
    assert_reads_as(xr.load_dataset(DATA / name, **options), WARMTH)


@pytest.mark.parametrize(
    "marks",
    [
        ({"axis": "X"}, {"axis": "Y"}),
        ({"standard_name": "projection_x_coordinate"}, {"standard_name": "projection_y_coordinate"}),
    ],
)
@pytest.mark.parametrize("names", [("i", "j"), ("y", "x")], ids=["unknown names", "swapped names"])
def test_axes_are_found_by_their_attributes(marks, names):
    coords = {name: (name, WARMTH[axis].values, attrs) for name, axis, attrs in zip(names, "xy", marks, strict=True)}
    assert_reads_as(xr.DataArray(WARMTH.T.values, coords, names), WARMTH)


def test_axes_that_are_not_dimensions_or_not_in_order():
    raster = xr.Dataset({"warmth": (("row", "column"), WARMTH.values)})
    assert_reads_as(raster.assign(easting=("column", WARMTH.x.values), northing=("row", WARMTH.y.values)), WARMTH)
    assert_reads_as(WARMTH.isel(x=np.random.default_rng(0).permutation(48)), WARMTH)
    with pytest.raises(InputError, match="repeats"):
        layer_of(WARMTH.isel(x=[0, 1, 1, 2]))


@pytest.mark.parametrize(("metres", "units"), [(1e3, "kilometers"), (0.3048, "ft"), (1e5, "100 km"), (1, "Meter")])
@pytest.mark.parametrize("raster", [WARMTH, BARE], ids=["own CRS", "the events' CRS"])
def test_axes_in_another_unit(raster, metres, units):
    assert_reads_as(in_units(raster, metres, units), WARMTH)


def test_a_unit_that_was_left_behind():
    with pytest.warns(InputWarning, match="too large to be in km"):
        assert_reads_as(in_units(WARMTH, 1, "km"), WARMTH)


@pytest.mark.parametrize("false_easting", [500, 500_000], ids=["in km, as CF says", "in metres"])
def test_the_false_origin_beside_axes_in_km(false_easting):
    attrs = pyproj.CRS(UTM).to_cf() | {"false_easting": false_easting}
    del attrs["crs_wkt"]
    assert_reads_as(with_mapping(in_units(BARE, 1e3, "km"), attrs), WARMTH)


@pytest.mark.parametrize(
    ("attrs", "named"),
    [
        ({"epsg_code": "EPSG:32632"}, "crs"),
        ({"proj4": "+proj=utm +zone=32 +datum=WGS84"}, "crs"),
        ({"crs_wkt": pyproj.CRS(32632).to_wkt()}, "wgs84: lat lon crs: x y"),
    ],
)
def test_other_ways_to_state_a_crs(attrs, named):
    zone_32 = Domain.create(window=WINDOW, crs=32632)
    assert pyproj.CRS(layer_of(with_mapping(BARE, attrs, named), zone_32).crs).equals(32632, ignore_axis_order=True)


def test_a_grid_mapping_that_is_missing_or_unreadable_is_an_error_everywhere():
    lost = xr.load_dataset(DATA / "own_crs.nc").warmth
    fit = mpxr.simulate(0.1, window=WINDOW, crs=UTM, seed=0).mpp.fit(chains=1, draws=1, warmup=0)
    uses = [layer_of, lambda raster: Domain.create(window=raster, crs=UTM), lambda like: fit.mpp.intensity(like=like)]
    for use in uses:
        with pytest.raises(InputError, match="'crs', which is missing"):
            use(lost)
        with pytest.raises(InputError, match="in 'crs', cannot be read"):
            use(with_mapping(BARE, {"grid_mapping_name": "no_such_projection"}))


def test_a_rotated_pole():
    mapping = {"grid_mapping_name": "rotated_latitude_longitude"}
    mapping |= {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    rlon, rlat = np.arange(-4, -1, 0.05), np.arange(-2, 0, 0.05)
    raster = xr.DataArray(rlon + 0 * rlat[:, None], {"rlat": rlat, "rlon": rlon})
    x, y = np.array([[401_000, 419_000], [5_501_000, 5_510_000]])
    expected = pyproj.Transformer.from_crs(UTM, pyproj.CRS.from_cf(mapping), always_xy=True).transform(x, y)[0]
    np.testing.assert_allclose(read_at(with_mapping(raster, mapping), x=x, y=y), expected, atol=0.025)
    with pytest.raises(InputError, match="rotated pole"):
        layer_of(raster)


def test_bounds_that_are_not_half_way(tmp_path):
    corners = BARE.assign_coords(x=("x", BARE.x.values - 250, {"bounds": "x_edges"})).to_dataset()
    corners["x_edges"] = ("x", "side"), corners.x.values[:, None] + [0, 500]
    assert_reads_as(corners, WARMTH)
    corners.to_netcdf(tmp_path / "corners.nc")
    assert_reads_as(xr.load_dataset(tmp_path / "corners.nc").warmth.isel(x=slice(2, None)), WARMTH)
    stale = corners.assign_coords(x=("x", BARE.x.values, corners.x.attrs))
    stale["x_edges"] = corners.x_edges.variable + 9000
    with pytest.warns(InputWarning, match="bounds of x"):
        assert_reads_as(stale, WARMTH)


def test_cells_that_were_cut_out_are_gaps():
    is_kept = abs(WARMTH.x - 410_000) > 2000
    assert_reads_as(WARMTH.isel(x=is_kept.values), WARMTH.where(is_kept))


def world(lon):
    """Each cell holds the longitude of its centre, east of Greenwich."""
    lat = np.arange(90.0, -91, -1)
    return xr.DataArray(lon % 360 + 0 * lat[:, None], {"lat": lat, "lon": lon})


LONGITUDES = {
    "0 to 360": np.arange(0.0, 360),
    "-180 to 180": np.arange(-180.0, 180),
    "with 360 repeating 0": np.arange(0.0, 361),
    "from 20 to 380": np.arange(20.0, 380),
    "rolled but not sorted": np.roll(np.arange(0.0, 360), 100),
    "falling": np.arange(359.0, -1, -1),
}


@pytest.mark.parametrize("lon", LONGITUDES.values(), ids=LONGITUDES)
@pytest.mark.parametrize(("west", "east"), [(-6, 6), (170, 190), (354, 366), (15, 25), (-100, -90), (-180, 180)])
def test_a_world_raster_under_any_window(lon, west, east):
    domain = Domain.create(window=(west, -30, east, 40), crs=4326)
    x = np.linspace(west, east, 50) + 0.01
    np.testing.assert_array_equal(read_at(world(lon), domain, x=x, y=10), np.round(x) % 360)
    assert layer_of(world(lon), domain).values.size <= (east - west + 6) * 76


@pytest.mark.parametrize(("centre", "order"), [(0, np.sort), (0, np.array), (180, np.sort), (180, np.array)])
def test_a_raster_cut_across_the_end_of_its_longitudes(centre, order):
    lon = np.arange(centre - 9.5, centre + 10)
    raster = world(order(lon % 360 if centre == 0 else (lon + 180) % 360 - 180)).sel(lat=slice(50, 40))
    box = shapely.box(centre - 10, 39.5, centre + 10, 50.5)
    domain = Domain.create(window=raster + 1, crs=4326)
    assert domain.user_window.equals(box) and domain.area == pytest.approx(true_km2(box), rel=1e-5)
    np.testing.assert_array_equal(read_at(raster, domain, x=lon, y=45), lon % 360)
    assert np.isnan(read_at(raster, Domain.create(window=(-180, 40, 180, 50), crs=4326), x=90, y=45))


@pytest.mark.parametrize("lon", LONGITUDES.values(), ids=LONGITUDES)
def test_a_mask_of_the_world(lon):
    assert Domain.create(window=world(lon) >= 0, crs=4326).area == pytest.approx(GLOBE_KM2)
    pacific = (world(lon) >= 100) & (world(lon) < 330)
    assert Domain.create(window=pacific, crs=4326).area == pytest.approx(GLOBE_KM2 * 230 / 360)


def test_a_polar_window_keeps_the_rows_up_to_the_pole():
    cap = Domain.create(window=(-180, 80, 180, 90), crs=4326)
    np.testing.assert_array_equal(read_at(world(LONGITUDES["0 to 360"]), cap, x=[10, -10], y=89.9), [10, 350])


def test_a_mask_in_km_or_with_an_undeclared_code():
    mask = xr.ones_like(BARE).where(BARE.x < 410_000, 0)
    assert Domain.create(window=in_units(mask, 1e3, "km"), crs=UTM).area == pytest.approx(12 * 24)
    assert Domain.create(window=(255 * mask).astype("u1"), crs=UTM).area == pytest.approx(12 * 24)
    with pytest.warns(InputWarning, match="-9999"):
        assert Domain.create(window=mask.where(mask > 0, -9999), crs=UTM).area == pytest.approx(12 * 24)


# A grid of 700 m by 500 m cells, turned and sheared, whose every cell has a value of its own.
SKEWED = rasterio.Affine(600, -200, 398_000, 360, 460, 5_485_000)
NUMBERED = np.arange(70.0 * 60).reshape(70, 60)


def skewed(values=NUMBERED):
    columns, rows = np.meshgrid(np.arange(60) + 0.5, np.arange(70) + 0.5)
    x, y = (a * columns + b * rows + c for a, b, c in np.reshape(SKEWED, (3, 3))[:2])
    lon, lat = TO_LONLAT.transform(x, y)
    dims = ("south_north", "west_east")
    return xr.Dataset({"value": (dims, values), "XLONG": (dims, lon), "XLAT": (dims, lat)})


def test_curvilinear_cells_are_found_exactly(tmp_path):
    profile = {"width": 60, "height": 70, "count": 1, "dtype": "float64", "crs": UTM, "transform": SKEWED}
    x, y = np.random.default_rng(0).uniform(WINDOW[:2], WINDOW[2:], (3000, 2)).T
    with rasterio.open(tmp_path / "skewed.tif", "w+", "GTiff", nodata=np.nan, **profile) as file:
        file.write(NUMBERED, 1)
        by_gdal = np.ravel(list(file.sample(zip(x, y, strict=True))))
    is_on = ~np.isnan(by_gdal)
    for source in (skewed(), tmp_path / "skewed.tif"):
        found = read_at(source, x=x, y=y)
        # The rest are within centimetres of an edge.
        assert (found[is_on] == by_gdal[is_on]).mean() > 0.999
        assert (np.isnan(found) == ~is_on).mean() > 0.995


def test_a_curvilinear_grid_over_a_pole_with_blanks():
    axis = np.arange(-1.95e6, 2e6, 1e5)
    lon, lat = pyproj.Transformer.from_crs(3413, 4326, always_xy=True).transform(*np.meshgrid(axis, axis))
    lon[:3, :3] = lat[:3, :3] = np.nan
    positions = {"nav_lon": (("j", "i"), lon % 360), "nav_lat": (("j", "i"), lat)}
    raster = xr.DataArray(NUMBERED[:40, :40], positions, ("j", "i"))
    cap, is_in = Domain.create(window=(-180, 75, 180, 90), crs=4326), lat > 75
    np.testing.assert_array_equal(read_at(raster, cap, x=lon[is_in], y=lat[is_in]), raster.values[is_in])
    globe = Domain.create(window=(-180, -90, 180, 90), crs=4326)
    assert np.isnan(read_at(raster, globe, x=[0, 0, 100], y=[-90, 0, 60])).all()
    square = Domain.create(window=raster.where((abs(axis) < 1e6) & (abs(axis[:, None]) < 1e6)), crs=4326)
    assert square.area == pytest.approx(true_km2(shapely.box(-1e6, -1e6, 1e6, 1e6), 3413), rel=1e-3)


def test_a_curvilinear_mask():
    inside = np.zeros(NUMBERED.shape)
    inside[10:50, 5:45] = 1
    inside[20:30, 10:20] = 0
    domain = Domain.create(window=skewed(inside), crs=UTM)
    assert domain.area == pytest.approx(inside.sum() * SKEWED.determinant / 1e6, rel=1e-4)
    assert domain.window.geom_type == "Polygon" and len(domain.window.interiors) == 1


def test_a_fit_keeps_its_mesh(tmp_path):
    rough = skewed(np.random.default_rng(0).normal(size=NUMBERED.shape))
    window = (405_000, 5_500_000, 415_000, 5_510_000)
    events = mpxr.simulate(lambda x, y: 8 * np.exp(0.7 * read_at(rough, x=x, y=y)), window=window, crs=UTM, seed=0)
    fit = events.mpp.fit(covariates=rough, chains=2, draws=20, warmup=150, thin=4, seed=0)
    assert float(fit.coefficient.mean()) == pytest.approx(0.7, abs=4 * float(fit.coefficient.std()))
    fit.mpp.to_netcdf(tmp_path / "fit.nc")
    maps = [each.mpp.intensity(shape=(9, 9)).compute() for each in (fit, mpxr.open_dataset(tmp_path / "fit.nc"))]
    xr.testing.assert_equal(*maps)


def test_a_raster_that_misses_the_window_says_where_it_is():
    with pytest.raises(InputError, match="its x runs from 398 to 422"):
        layer_of(in_units(WARMTH, 1e3, "1"), SURVEY)
