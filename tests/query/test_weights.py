"""`weight=` maps the sum of a mark."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mpxr

CASES = Path(__file__).parents[1] / "evaluate" / "data" / "cases_by_address.csv"


@pytest.mark.parametrize("mark", ["tree size", "weight"])
def test_the_map_adds_up_to_the_marks_total(fit, name, mark):
    draw = fit.isel(chain=1, draw=2).mpp
    if name == "regressed":  # a map summed over time would average the regression in every piece of every cell
        at = {"x": 2.0, "y": 7.0, "time": 1.0}
        expected = draw.intensity(**at).intensity * draw.mark_mean(mark, **at).mark_mean
        np.testing.assert_allclose(draw.intensity(weight=mark, **at).intensity, expected, rtol=1e-3)
        return
    surface = draw.intensity(weight=mark, shape=(9, 9))
    total = draw.mark_total(mark).mark_total
    np.testing.assert_allclose((surface.intensity * surface.cell_area).sum(), total, rtol=5e-3)
    assert mark in surface.intensity.long_name


def test_cases_are_mapped_and_not_addresses(fit_briefly):
    events = mpxr.read_events(CASES, marks=["Count"], window=(0, 0, 600, 600))
    fit = fit_briefly(events, draws=50, warmup=1000, thin=10)
    surface = fit.mpp.intensity(weight="Count", resolution=20).compute()
    totals = fit.mpp.mark_total("Count").compute()
    np.testing.assert_allclose((surface.intensity * surface.cell_area).sum(), totals.mark_total, rtol=0.02)
    assert totals.mark_total_lower < 303 < totals.mark_total_upper
    peak = surface.intensity.isel(surface.intensity.argmax(...))
    assert np.hypot(peak.x - 420, peak.y - 180) < 50
    assert (surface.intensity_lower <= surface.intensity_upper).all()

    chance = fit.mpp.exceedance(float(peak) / 2, weight="Count", resolution=20).exceedance
    draws = fit.mpp.intensity(weight="Count", resolution=20, per_draw=True).intensity
    np.testing.assert_allclose(chance, (draws > float(peak) / 2).mean(["chain", "draw"]), atol=1e-6)


def test_a_range_of_the_mark_limits_the_sum(longleaf):
    given = {"dbh": slice(30, 60)}
    surface = longleaf.isel(draw=0, chain=0).mpp.intensity(weight="dbh", given=given, shape=(8, 8))
    total = longleaf.isel(draw=0, chain=0).mpp.mark_total("dbh", given=given).mark_total
    np.testing.assert_allclose((surface.intensity * surface.cell_area).sum(), total, rtol=2e-3)
    assert surface.intensity.units == "cm m-2"


@pytest.mark.parametrize("name", ["windowed"])
@pytest.mark.parametrize(
    ("weight", "cause"), [("kind", "categorical"), ("height", "not a mark"), (xr.DataArray(1), "name")]
)
def test_a_weight_that_has_no_sum_is_refused(fit, weight, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        fit.mpp.intensity(weight=weight)
