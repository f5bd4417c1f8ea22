import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr

import mpxr


@pytest.fixture(autouse=True)
def off_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def short_fit(events, **rasters):
    with warnings.catch_warnings(action="ignore", category=mpxr.ConvergenceWarning):
        return events.mpp.fit(seed=0, chains=2, draws=20, warmup=60, thin=2, **rasters)


@pytest.fixture(scope="session")
def longleaf():
    return short_fit(mpxr.datasets.longleaf())


@pytest.fixture(scope="session")
def coal():
    return short_fit(mpxr.datasets.coal())


@pytest.fixture(scope="session")
def quakes():
    return short_fit(mpxr.datasets.quakes().drop_vars(["mag", "stations"]))


@pytest.fixture(scope="session")
def survey():
    """Simulated: dated events in UTM, in a triangle with a hole, with names that markup would misread."""
    rng = np.random.default_rng(0)
    triangle = shapely.Polygon([(500_000, 5_000_000), (504_000, 5_000_000), (500_000, 5_003_000)])
    window = triangle - shapely.box(500_500, 5_000_500, 501_000, 5_001_000)
    x, y = rng.uniform(500_000, 504_000, 300), rng.uniform(5_000_000, 5_003_000, 300)
    x, y = x[inside := shapely.contains_xy(window, x, y)], y[inside]
    table = {
        "x": x,
        "y": y,
        "time": np.datetime64("2020-01-01") + rng.integers(0, 366, x.size),
        "kind": rng.choice(["<script>alert(1)</script>", r"$\nonsense$", "_red"], x.size),
    }
    domain = {"window": window, "crs": 32632, "period": ("2020", "2021")}
    return short_fit(mpxr.as_events(table, x="x", y="y", time="time", marks=["kind"], **domain))


@pytest.fixture(scope="session")
def surveyed():
    """The pines west of x = 150, under made-up effort and covariates."""
    events, centres = mpxr.datasets.longleaf().drop_vars("dbh"), np.arange(5.0, 200, 10)
    east = xr.DataArray(np.tile(centres, (20, 1)), {"y": centres, "x": centres}, ("y", "x"))
    covariates = {"height": east.assign_attrs(units="m"), "soil": xr.where(east["y"] + 0 * east < 60, "clay", "sand")}
    return short_fit(events.isel(event=events["x"] < 149), effort=1.0 * (east < 150), covariates=covariates)
