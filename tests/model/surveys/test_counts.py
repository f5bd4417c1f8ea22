import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import special, stats

import mpxr
from tests.model.surveys.designs import FLAT, SHORT, WINDOW, abundance, assert_mean, frame, squares

GRID = squares(5, 20)


@pytest.fixture(scope="module")
def counted():
    x, y = np.random.default_rng(0).normal([[43], [58]], 11, (2, 500))
    return frame(GRID, nests=[shapely.contains_xy(cell, x, y).sum() for cell in GRID])


@pytest.fixture(scope="module")
def fit(counted):
    return mpxr.as_events(counted, count="nests").mpp.fit(**SHORT)


def test_a_coefficient_has_the_posterior_of_the_counts_with_the_places_summed_out():
    rng = np.random.default_rng(1)
    cells = np.arange(5, 100, 10.0)
    wet = xr.DataArray(rng.standard_normal((10, 10)), {"x": cells, "y": cells})
    wet = (wet - wet.mean()) / wet.std()

    def by_square(slope):
        return np.exp(slope * wet.values).reshape(5, 2, 5, 2).sum(axis=(1, 3)).ravel()

    counts = rng.poisson(by_square(0.8))
    events = mpxr.as_events(frame(GRID, n=counts), count="n")
    fit = events.mpp.fit(FLAT, covariates={"wet": wet}, **SHORT | {"thin": 20})
    slopes = np.linspace(-1, 3, 801)
    log_likelihood = [counts @ np.log(by_square(slope) / by_square(slope).sum()) for slope in slopes]
    posterior = special.softmax(log_likelihood + stats.norm.logpdf(slopes, 0, FLAT.coefficient_sd))
    mean, draws = posterior @ slopes, fit.coefficient.values[..., 0]
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, posterior @ (slopes - mean) ** 2)


def test_the_map_is_sharper_than_the_polygons_and_its_intervals_hold(fit, counted):
    surface = fit.mpp.intensity(resolution=4).compute()
    truth = 500 * stats.norm.pdf(surface.y, 58, 11)[:, None] * stats.norm.pdf(surface.x, 43, 11)
    by_polygon = np.kron(counted.nests.values.reshape(5, 5).T / 400, np.ones((5, 5)))
    assert np.abs(surface.intensity - truth).sum() < 0.4 * np.abs(by_polygon - truth).sum()
    # Places that were fixed evenly in their polygons would flatten the peak, and be sure of it.
    peak = fit.mpp.intensity(x=43, y=58, cell_method="point").compute()
    assert abs(peak.intensity - 500 / (2 * np.pi * 11**2)) < 3 * peak.intensity_sd
    assert_mean(abundance(fit), counted.nests.sum())
    assert fit.mpp.check().passed.all()


def test_quadrats_scale_up_to_the_window():
    counts = np.random.default_rng(2).poisson(2 * 25 * 0.3, 25)
    events = mpxr.as_events(frame(squares(5, 5), n=counts, effort=[2] * 25), count="n", window=WINDOW)
    draws = abundance(events.mpp.fit(**SHORT))
    assert abs(draws.mean() - 3000) < 3 * draws.std() < 1000


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_counts_are_read_and_stored_and_go_on_as_if_unbroken(counted, tmp_path):
    counted.to_file(tmp_path / "grid.gpkg")
    mpxr.read_events(tmp_path / "grid.gpkg", count="nests").mpp.to_netcdf(tmp_path / "events.nc")
    events = mpxr.open_dataset(tmp_path / "events.nc")
    np.testing.assert_array_equal(np.bincount(events.polygon, minlength=25), counted.nests)
    brief = {"chains": 1, "warmup": 20, "thin": 1, "seed": 0}
    events.mpp.fit(draws=10, **brief).mpp.to_netcdf(tmp_path / "fit.nc")
    extended = mpxr.open_dataset(tmp_path / "fit.nc").mpp.extend(10)
    np.testing.assert_array_equal(extended.alpha, events.mpp.fit(draws=20, **brief).alpha)


def test_the_map_shows_the_polygons_and_not_the_stand_ins(fit):
    drawn = {each.get_gid() for each in fit.mpp.plot.events().collections}
    assert "survey" in drawn and "events" not in drawn


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([1, -2, 3, -1], {}, "negative in rows 1 and 3"),
        ([1, np.nan, 3, 1], {}, "missing or not a number in row 1"),
        ([1, 2, 3.5, 1], {}, "not a whole number in row 2"),
        ([1, 2, 3, 0], {"window": (0, 0, 45, 100)}, "polygons in row 2 have events, but are outside the window"),
        ([1, 2, 3, 0], {"marks": ["n"]}, "marks= has no use"),
    ],
)
def test_bad_counts_are_named(counts, options, message):
    with pytest.raises(mpxr.InputError, match=message):
        mpxr.as_events(frame(squares(2, 10), n=counts), count="n", **options)


def test_stand_ins_never_pass_for_places(counted):
    events = mpxr.as_events(counted, count="nests")
    with pytest.raises(mpxr.InputError, match="stand-ins"):
        mpxr.as_events(events, window=WINDOW)
    with pytest.raises(mpxr.InputError, match="their own polygons"):
        events.mpp.fit(effort=list(GRID))
