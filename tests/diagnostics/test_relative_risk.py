"""relative_risk(), against ratios of the intensities."""

import dask
import numpy as np
import pytest
import xarray as xr

import mpxr
from tests.diagnostics import patterns

SAMPLE = ["chain", "draw"]
GRID = {"shape": (12, 12)}


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed")


@pytest.mark.parametrize("normalise", [True, False])
@pytest.mark.parametrize("given", [{}, {"size": slice(0, None)}])
def test_categories_against_their_intensities(marked_fit, normalise, given):
    def side(name):
        own = {"given": {"kind": name, **given}, "per_draw": True}
        total = marked_fit.mpp.count(**own).expected_count.compute() if normalise else 1
        return marked_fit.mpp.intensity(**own, **GRID).intensity.compute() / total

    logs, options = np.log(side("case") / side("control")), {"normalise": normalise, "given": given, **GRID}
    with dask.config.set(scheduler=refuse_to_compute):
        result = marked_fit.mpp.relative_risk("kind", "case", threshold=1.2, interval=0.8, **options)
    expected = {
        "log_relative_risk": logs.mean(SAMPLE),
        "log_relative_risk_sd": logs.std(SAMPLE),
        "relative_risk": np.exp(logs.mean(SAMPLE)),
        "relative_risk_lower": np.exp(logs.quantile(0.1, SAMPLE, skipna=False)),
        "relative_risk_upper": np.exp(logs.quantile(0.9, SAMPLE, skipna=False)),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, rtol=1e-3, atol=1e-3)
    chance = (logs > np.log(1.2)).mean(SAMPLE).where(logs.notnull().all(SAMPLE))
    np.testing.assert_allclose(result.exceedance_probability, chance, atol=1.01 / 60)  # one draw may sit on the line
    draws = marked_fit.mpp.relative_risk("kind", "case", "control", per_draw=True, **options)
    np.testing.assert_allclose(draws.relative_risk, np.exp(logs), rtol=1e-3)


def test_risk_is_found_where_it_was_put(tmp_path):
    # The places lie in the hill's skirts, where 400 events leave the sign of the risk in doubt.
    fit = patterns.marked_hill(np.random.default_rng(0), 2000).mpp.fit(seed=0, warmup=1000, thin=10)
    result = fit.mpp.relative_risk("kind", "case", x=[1.0, 8.5], y=6.0, interval=None)
    assert set(result.data_vars) == {"relative_risk", "log_relative_risk", "exceedance_probability"}
    assert result.exceedance_probability[0] < 0.2 and result.exceedance_probability[1] > 0.8
    result.mpp.to_netcdf(tmp_path / "risk.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "risk.nc").relative_risk, result.relative_risk)


@pytest.mark.parametrize("kept", [{"draw": slice(0, 10)}, {"chain": 0, "draw": 0}])
def test_two_fits_with_different_numbers_of_draws(square_fit, kept):
    other = (
        patterns.spatial(np.random.default_rng(1).uniform(0, 10, (100, 2))).mpp.fit(seed=0, **patterns.QUICK).isel(kept)
    )

    def mean_log(fit, normalise):
        values = fit.mpp.intensity(per_draw=True, **GRID).intensity / (fit.total_intensity if normalise else 1)
        return np.log(values).mean(set(SAMPLE) & set(values.dims))

    for normalise in (True, False):
        result = square_fit.mpp.relative_risk(other, normalise=normalise, **GRID)
        np.testing.assert_allclose(
            result.log_relative_risk, mean_log(square_fit, normalise) - mean_log(other, normalise), atol=1e-4
        )
    assert other.mpp.relative_risk(square_fit, x=3.0, y=4.0).exceedance_probability == 0


def test_a_fit_against_itself_is_a_toss_up(square_fit):
    result = square_fit.mpp.relative_risk(square_fit, **GRID)
    # Of n draws paired at random, the share that are above their partners has the variance 1 / (12 n).
    assert result.exceedance_probability.values.mean() == pytest.approx(0.5, abs=2.5 / np.sqrt(12 * 60))
    assert (result.log_relative_risk_sd > 0).all()


def test_unsuitable_comparisons_are_refused(marked_fit, square_fit, coal_fit):
    in_km = mpxr.as_events({"x": [2.0], "y": [2.0]}, x="x", y="y", window=patterns.SQUARE, units="km").mpp.prior(
        draws=2
    )
    for fit, arguments, message in [
        (marked_fit, ("size", 1), "numeric"),
        (marked_fit, ("kind",), "Name the categories"),
        (marked_fit, ("kind", "oak"), "not a category"),
        (marked_fit, ("kind", "case", "case"), "of its own"),
        (marked_fit, ("kind", ["case", "control"]), "of its own"),
        (marked_fit, (3,), "another fit"),
        (marked_fit, (marked_fit, "case"), "use given="),
        (marked_fit, (marked_fit.mpp.events,), "not a fit"),
        (marked_fit, (square_fit,), "different windows"),
        (square_fit, (in_km,), "CRS or units"),
        (square_fit, (coal_fit,), "Only one"),
        (coal_fit, (patterns.temporal([5.0]).mpp.prior(draws=2),), "different periods"),
    ]:
        with pytest.raises(mpxr.InputError, match=message):
            fit.mpp.relative_risk(*arguments)
