"""The joint intensity, exceedance, the Polya urn and highest-density regions."""

import numpy as np
import pytest
import shapely
import xarray as xr

import mpxr

SIZE = "tree size"
PLACES = {"x": [1.0, 4.5, 8.0], "y": [2.0, 4.0], "per_draw": True}


@pytest.mark.parametrize("time", [{"time": 3.0}, {}], ids=["at a time", "over time"])
def test_the_joint_intensity_is_the_intensity_given_the_marks(fit, time):
    joint = fit.mpp.joint_intensity({"kind": ["oak", "ash"], SIZE: [4, 7]}, **PLACES, **time).joint_intensity.compute()
    for kind, size in (("oak", 7), ("ash", 4)):
        expected = fit.mpp.intensity(given={"kind": kind, SIZE: size}, **PLACES, **time).intensity
        np.testing.assert_allclose(joint.sel({"kind": kind, SIZE: size}), expected, rtol=2e-2, atol=1e-6)


def test_the_joint_intensity_sums_to_the_intensity_and_to_counts(fit):
    by_kind = fit.mpp.joint_intensity("kind", given={"kind": ["ash", "elm"]}, time=1, **PLACES).joint_intensity
    expected = fit.mpp.intensity(given={"kind": ["ash", "elm"]}, time=1, **PLACES).intensity
    assert by_kind.units == "m-2 day-1"
    np.testing.assert_allclose(by_kind.sum("kind", skipna=False), expected, rtol=1e-3)
    by_size = fit.mpp.joint_intensity(SIZE, np.linspace(3, 6, 31), pooled=True, per_draw=True).joint_intensity
    expected = fit.mpp.count(given={SIZE: slice(3, 6)}, per_draw=True).expected_count
    np.testing.assert_allclose(by_size.integrate(SIZE), expected, rtol=3e-3)


def test_exceedance_is_the_share_of_draws_above(longleaf):
    where, thresholds = {"x": np.linspace(-10, 200, 30), "y": np.linspace(0, 200, 20)}, [0.005, 0.02]
    draws = longleaf.mpp.intensity(per_draw=True, **where).intensity.compute()
    result = longleaf.mpp.exceedance(thresholds, **where)
    expected = (draws > result.threshold).where(draws.notnull()).mean(["chain", "draw"])
    assert list(result.data_vars) == ["exceedance"]
    assert result.threshold.units == draws.units
    xr.testing.assert_allclose(result.exceedance, expected.transpose(*result.exceedance.dims), atol=1e-6)


def test_the_urn_is_the_mean_over_the_weights(longleaf):
    """Given the components, the weights are Dirichlet and the total gamma. Draw both afresh, many times."""
    rng, count, where = np.random.default_rng(0), 2000, {"x": [5, 100, 160], "y": [20, 120]}
    one = longleaf.isel(chain=0, draw=[7])
    sizes, empty = one.component_size.values[0], (one.component_size.values[0] == 0) & (one.weight.values[0] > 0)
    gammas = rng.gamma(sizes + empty * one.alpha.item() / empty.sum(), size=(count, len(sizes)))
    many = one.isel(draw=[0] * count).assign_coords(draw=np.arange(count))
    many["weight"] = ("draw", "component"), gammas / gammas.sum(axis=1, keepdims=True)
    many["total_intensity"] = "draw", rng.gamma(584, size=count)
    plain = many.mpp.intensity(**where).compute()
    urn = one.mpp.polya_urn_intensity(**where).intensity
    assert (abs(urn - plain.intensity) < 4.5 * plain.intensity_sd / np.sqrt(count)).all()
    assert (
        abs(one.mpp.intensity(**where).intensity - plain.intensity) > 4.5 * plain.intensity_sd / np.sqrt(count)
    ).any()


def test_the_urn_integrates_to_the_number_of_events(longleaf):
    assert float(longleaf.mpp.polya_urn_intensity().intensity.mean()) * 200**2 == pytest.approx(584, rel=1e-3)


def test_maps_are_lazy(longleaf, no_compute):
    mpp = longleaf.mpp
    for result in (mpp.exceedance(0.01), mpp.polya_urn_intensity(), mpp.joint_intensity("dbh", [5, 10])):
        assert all(each.chunks for each in result.data_vars.values())


def test_a_home_range_is_the_densest_part_of_a_simulated_pattern(sample):
    given = {"kind": ["ash", "elm"]}
    result, table = (
        sample.mpp.highest_density_region([0.5, 0.9], given=given, cells=64),
        sample.table[sample.meets(given)],
    )
    window = shapely.from_wkb(sample.draw.domain.window_wkb)
    for level in result.level.values:
        one = result.sel(level=level)
        polygon = shapely.from_wkt(one.geometry.item())
        assert polygon.is_valid
        assert (polygon - window).area < 1e-9
        sample.assert_mean(one.share, shapely.contains_xy(polygon, table.x, table.y))
        assert one.share == pytest.approx(level, abs=0.01)
        assert one.area == pytest.approx(polygon.area, rel=0.02)  # one draw is its own mean
        centres = sample.mpp.intensity(shape=(30, 30), given=given, cell_method="point")
        cells = centres.intensity.stack(cell=["y", "x"]).dropna("cell")
        points = shapely.points(cells.x.values, cells.y.values)
        misplaced = shapely.intersects(polygon, points) != (cells.values > one.threshold.item())
        assert (shapely.distance(polygon.boundary, points[misplaced]) < 10 / 64 / 2).all()  # half a cell


def test_a_small_normal_home_range_in_a_large_window_in_degrees(fit_briefly):
    """A circular normal's region at level p has the area -2 pi sd^2 log(1 - p), which n points fix to 1 / sqrt(n)."""
    rng, count, sd = np.random.default_rng(0), 1000, 1.0  # km
    points = {"x": 20 + rng.normal(0, sd / 55.8, count), "y": 60 + rng.normal(0, sd / 111.4, count)}
    fit = fit_briefly(mpxr.as_events(points, window=(19, 59.5, 21, 60.5), crs=4326), chains=2, draws=200)
    result, truth = fit.mpp.highest_density_region(0.9), -2 * np.pi * sd**2 * np.log(0.1)
    assert result.area.units == "km2"
    assert result.area_lower < result.area < result.area_upper
    assert abs(result.area - truth) < 4.5 * truth / np.sqrt(count)
    # An sd from 400 draws, of which at least half are effective, has the relative error 1 / sqrt(2 * 200).
    assert result.area_sd == pytest.approx(result.area.item() / np.sqrt(count), rel=4 / np.sqrt(2 * 200))
    polygon = shapely.from_wkt(result.geometry.item())
    assert polygon.area * 55.8 * 111.4 == pytest.approx(result.polygon_area.item(), rel=0.01)
    assert polygon.centroid.coords[0] == pytest.approx((20, 60), abs=0.005)
    assert fit.mpp.highest_density_region([0.5], per_draw=True, cells=32).area.dims == ("chain", "draw", "level")


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda mpp: mpp.exceedance(-1), "above 0"),
        (lambda mpp: mpp.exceedance(1, interval=0.9), "no interval"),
        (lambda mpp: mpp.polya_urn_intensity(per_draw=True), "mean alone"),
        (lambda mpp: mpp.highest_density_region(95), "between 0 and 1"),
        (lambda mpp: mpp.highest_density_region(cells=10**6), "limit"),
        (lambda mpp: mpp.highest_density_region(given={"dbh": slice(-2, -1)}), "no chance"),
    ],
)
def test_bad_requests_are_refused(longleaf, query, message):
    with pytest.raises(mpxr.InputError, match=message):
        query(longleaf.mpp)
