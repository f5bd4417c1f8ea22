"""Counts, totals and cumulative intensities over zones."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr

SIZE = "tree size"
WEDGE = shapely.Polygon([(1, 1), (12, 2), (2, 9)])
ZONES = [
    (None, {}),
    (WEDGE, {}),
    (shapely.box(4, 0, 12, 5), {"kind": ["oak", "elm"], "time": slice(1, 3)}),
    (None, {SIZE: slice(5, 9), "weight": slice(1006, None)}),
    (shapely.box(0, 5, 5, 10), {SIZE: slice(4, None), "kind": "ash"}),
]


@pytest.mark.parametrize(("region", "given"), ZONES, ids=range(len(ZONES)))
def test_counts_and_totals_match_a_simulated_pattern(sample, region, given):
    chosen, options = sample.meets(given, region), {"region": region, "given": given}
    mpp, table, total = sample.mpp, sample.table, sample.total
    sample.assert_mean(mpp.count(**options).expected_count / total, chosen)
    sample.assert_mean(mpp.mark_total(SIZE, np.log, **options).mark_total / total, chosen * np.log(table[SIZE]))
    sample.assert_mean(mpp.mark_total("weight", **options).mark_total / total, chosen * table.weight)
    sample.assert_mean(mpp.mark_total("weight", np.cos, **options).mark_total / total, chosen * np.cos(table.weight))
    prices = mpp.mark_total("kind", lambda kind: np.where(kind == "ash", 3, 1), **options)
    sample.assert_mean(prices.mark_total / total, chosen * np.where(table.kind == "ash", 3, 1))


def test_a_total_is_the_count_times_the_mean(fit):
    options = {"given": {SIZE: slice(2, 30)}, "per_draw": True}
    product = fit.mpp.count(**options).expected_count * fit.mpp.mark_mean(SIZE, pooled=True, **options).mark_mean
    np.testing.assert_allclose(fit.mpp.mark_total(SIZE, **options).mark_total, product, rtol=1e-4)


def test_a_heavy_tail_has_a_stated_ceiling(longleaf):
    total, observed = longleaf.mpp.mark_total("dbh").compute(), longleaf.mpp.events.dbh
    assert total.mark_total_lower < observed.sum() < total.mark_total_upper
    assert "759" in total.mark_total.comment
    assert total.mark_total.units == observed.units
    assert "comment" not in longleaf.mpp.mark_total("dbh", given={"dbh": slice(None, 100)}).mark_total.attrs
    with pytest.raises(mpxr.InputError, match="upper end"):
        longleaf.mpp.mark_total("dbh", given={"dbh": slice(1000, None)})


def test_zones_that_tile_the_domain_add_up_to_the_total(fit):
    regions = [(x, y, x + 2, y + 3.5) for x in range(0, 10, 2) for y in (0, 3.5, 7)]
    result = fit.mpp.count(region=regions, period=pd.interval_range(0, 4, 2), per_draw=True)
    assert result.expected_count.dims == ("chain", "draw", "period", "region")
    np.testing.assert_allclose(result.expected_count.sum(["period", "region"]), fit.total_intensity, rtol=1e-4)


@pytest.mark.parametrize("interval", [0.5, 0.99])
@pytest.mark.parametrize("side", [0.1, 20, 200])
def test_predictive_summaries_are_those_of_the_poisson_mixture(longleaf, side, interval):
    means = longleaf.mpp.count(region=(0, 0, side, side), per_draw=True).expected_count.values.ravel()
    counts = np.arange(1500)
    mass = stats.poisson.pmf(counts[:, None], means).mean(axis=1)
    mixture = stats.rv_discrete(values=(counts, mass))
    result = longleaf.mpp.count(region=(0, 0, side, side), interval=interval)
    names = [f"predicted_count{suffix}" for suffix in ("", "_sd", "_lower", "_upper")]
    np.testing.assert_allclose(
        result[names].to_dataarray(), [mixture.mean(), mixture.std(), *mixture.interval(interval)]
    )


def test_predicted_draws_are_seeded_poisson_counts(longleaf):
    options = {"region": [(0, 0, 100, 100)] * 40, "per_draw": True}
    result = longleaf.mpp.count(seed=1, **options).compute()
    scores = ((result.predicted_count - result.expected_count) / np.sqrt(result.expected_count)).values
    assert abs(scores.mean()) < 4.5 / np.sqrt(scores.size)
    assert abs(scores.var() - 1) < 4.5 * np.sqrt(2 / scores.size)
    assert len(np.unique(scores.reshape(-1, 40), axis=1).T) == 40
    xr.testing.assert_equal(result, longleaf.mpp.count(seed=1, **options))
    assert not result.equals(longleaf.mpp.count(seed=2, **options))


def test_a_table_of_regions_keeps_its_columns_and_crs(fit_briefly, tmp_path):
    events = mpxr.simulate(0.02, window=(10, 50, 11, 51), crs=4326, seed=0)
    fit = fit_briefly(events)
    columns = {"name": ["west", None], "expected_count": [1, 2], "rank": pd.array([1, None], "Int64")}
    halves = [shapely.box(9.5, 49.5, 10.5, 51.5), shapely.box(10.5, 49.5, 11.5, 51.5)]
    frame = geopandas.GeoDataFrame(columns, ["w", "e"], geometry=halves, crs=4326)
    frame.segmentize(0.01).to_crs(3857).to_frame("geometry").assign(name=["west", ""]).to_file(tmp_path / "zones.gpkg")
    result = fit.mpp.count(region=frame).compute()
    assert list(result.region.values) == ["w", "e"]
    assert list(result.expected_count_.values) == [1, 2]
    np.testing.assert_allclose(result.expected_count.sum(), fit.total_intensity.mean(), rtol=1e-3)
    np.testing.assert_allclose(result.observed_area, 3945, rtol=2e-3)  # half of 70.9 km by 111.2 km
    other = fit.mpp.count(region=tmp_path / "zones.gpkg")
    np.testing.assert_allclose(other.expected_count, result.expected_count, rtol=1e-3)
    np.testing.assert_allclose(shapely.from_wkt(other.geometry.values[0]).bounds, (10, 50, 10.5, 51), atol=1e-3)
    result.mpp.to_netcdf(tmp_path / "counts.nc")
    result.mpp.to_table(tmp_path / "counts.gpkg")
    written = geopandas.read_file(tmp_path / "counts.gpkg")
    assert written.crs == frame.crs
    assert list(written.name) == ["west", ""]
    assert shapely.equals(written.geometry.values, halves).all()


def test_zones_outside_the_domain_count_nothing_and_say_so(fit):
    with pytest.warns(mpxr.InputWarning, match="1 of the 2 regions"):
        result = fit.mpp.mark_total(SIZE, region={"in": (0, 0, 2, 2), "out": (20, 20, 30, 30)})
    assert result.mark_total.sel(region="out") == 0 < result.mark_total.sel(region="in")
    with pytest.warns(mpxr.InputWarning, match="The period lies wholly outside"):
        assert fit.mpp.count(period=(7, 8)).predicted_count_upper == 0


@pytest.mark.parametrize("along", ["time", "x", "y"])
def test_cumulative_intensity_matches_a_simulated_pattern(sample, along):
    values, given = [3.5, -1, 2.2, 50], {"kind": "oak"}
    result = sample.mpp.cumulative_intensity(along, values, region=WEDGE, period=(0.5, 3.8), given=given).compute()
    chosen = sample.meets(given | {"time": slice(0.5, 3.8)}, WEDGE)
    for value in values:
        below = chosen & (sample.table[along] <= value)
        sample.assert_mean(result.cumulative_intensity.sel({along: value}) / sample.total, below)


def test_cumulative_intensity_of_dates_and_longitudes(fit_briefly):
    events = mpxr.simulate(1e-4, window=(179, 0, 181, 1), crs=4326, period=("2020-01-01", "2020-04-01"), seed=0)
    fit = fit_briefly(events)
    monthly = fit.mpp.cumulative_intensity(values="MS", per_draw=True).cumulative_intensity
    assert list(monthly.time.dt.month.values) == [1, 2, 3, 4]
    months = fit.mpp.count(period=pd.interval_range(pd.Timestamp("2020"), periods=3, freq="MS"), per_draw=True)
    np.testing.assert_allclose(monthly.diff("time"), months.expected_count)
    assert list(months.observed_duration.values) == [31, 29, 31]
    eastward = fit.mpp.cumulative_intensity("x", region=[(179, 0, 181, 1), (179, 0, 180, 1)], per_draw=True)
    ends = eastward.cumulative_intensity.isel(x=-1)
    np.testing.assert_allclose(ends.isel(region=0), fit.total_intensity, rtol=1e-3)
    np.testing.assert_allclose(ends.isel(region=1), eastward.cumulative_intensity.sel(x=180, region=0), rtol=1e-3)


def test_zonal_results_are_lazy(fit, no_compute):
    for result in (fit.mpp.count(region=[WEDGE]), fit.mpp.mark_total(SIZE), fit.mpp.cumulative_intensity()):
        assert all(each.chunks is not None for each in result.data_vars.values())


@pytest.mark.parametrize("name", ["windowed"])
@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda mpp: mpp.count(region=[]), "empty"),
        (lambda mpp: mpp.count(region=geopandas.GeoSeries([WEDGE, shapely.Point(1, 1)])), "region 1 is POINT"),
        (lambda mpp: mpp.count(region=(5, 5, 1, 1)), "no area"),
        (lambda mpp: mpp.count(period=(3, 1)), "start first"),
        (lambda mpp: mpp.count(period=(0, 1), given={"time": slice(0, 1)}), "twice"),
        (lambda mpp: mpp.count(given={SIZE: 3}), "Give a range"),
        (lambda mpp: mpp.mark_total("kind"), "no total"),
        (lambda mpp: mpp.mark_total(SIZE, 3), "callable"),
        (lambda mpp: mpp.mark_total(SIZE, np.sum), "one number for each"),
        (lambda mpp: mpp.mark_total(SIZE, lambda size: np.log(size - 5)), "gives nan"),
        (lambda mpp: mpp.cumulative_intensity("z"), "not an axis"),
    ],
)
def test_bad_requests_are_refused(fit, query, message):
    with pytest.raises(mpxr.InputError, match=message):
        query(fit.mpp)
