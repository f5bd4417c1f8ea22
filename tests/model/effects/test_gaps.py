"""A raster is said to lack values only where the window has none."""

import warnings

import numpy as np
import pytest
import xarray as xr

import mpxr

BRIEFLY = {"chains": 1, "draws": 1, "warmup": 1, "thin": 1, "seed": 0}


def fit_with_raster(window):
    rng = np.random.default_rng(0)
    cells = {"lat": np.arange(50.05, 52, 0.1), "lon": np.arange(10.05, 13, 0.1)}
    height = xr.DataArray(rng.normal(size=(20, 30)), cells)
    table = {"lon": rng.uniform(10, 13, 50), "lat": rng.uniform(50, 52, 50)}
    events = mpxr.as_events(table, x="lon", y="lat", crs=4326, window=window)
    with warnings.catch_warnings(action="ignore", category=mpxr.ConvergenceWarning):
        return events.mpp.fit(covariates={"height": height}, **BRIEFLY)


@pytest.mark.filterwarnings("error::mpxr.InputWarning")
def test_a_raster_in_degrees_that_just_covers_the_window_has_no_slivers():
    assert np.isfinite(fit_with_raster((10, 50, 13, 52))["coefficient"]).all()


def test_one_that_falls_short_has_some():
    with pytest.warns(mpxr.InputWarning, match="slivers"):
        fit_with_raster((10, 50, 13.04, 52))
