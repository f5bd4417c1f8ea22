"""The paper's section 5.3: one normal kernel for the pines' places and diameters, under the paper's prior."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels, priors
from mpxr.transforms import Log, Logit

# These tests rest on averages that settle long before the intensity at every probe does.
pytestmark = pytest.mark.filterwarnings("ignore::mpxr.ConvergenceWarning")

MODEL = mpxr.Model(
    kernels.Normal(
        {"x": Logit(), "y": Logit(), "dbh": Log(shift=2)},
        mean=[0, 0, 1],
        kappa=0.01,
        nu=4,
        omega=priors.Wishart(4, [0.1, 0.1, 0.1]),
    ),
    alpha=priors.Gamma(2, 1),
)


@pytest.fixture(scope="module")
def fit():
    return mpxr.datasets.longleaf().mpp.fit(MODEL, warmup=5000, thin=100, seed=0)


def assert_agrees_with_one_chain(by_chain, figure, rounding):
    """An independent implementation's figure comes from one chain, taken to err as much as one of these does."""
    error = np.std(by_chain, ddof=1) * np.sqrt(1 + 1 / len(by_chain))
    assert np.mean(by_chain) == pytest.approx(figure, abs=rounding + stats.t.isf(0.01, len(by_chain) - 1) * error)


def test_about_28_components(fit):
    by_chain = fit.n_components.mean("draw").values
    assert_agrees_with_one_chain(by_chain, 28, rounding=0.5)


def test_the_diameters_fit_decently(fit):
    gaps = [fit.isel(chain=chain).mpp.check(max_draws=50).distance.sel(check="dbh") for chain in fit.chain.values]
    assert_agrees_with_one_chain(gaps, 0.048, rounding=0.0005)


def test_juveniles_make_a_sharp_peak_where_they_cluster(fit):
    trees = mpxr.datasets.longleaf()
    x, y, dbh = trees.x.values, trees.y.values, trees.dbh.values
    near = (np.hypot(x - x[:, None], y - y[:, None]) < 15).astype(int)
    chosen = [(near @ (dbh < 5)).argmax(), ((near @ (dbh > 30)) * (near @ (dbh < 10) == 0)).argmax()]
    places = {"x": xr.DataArray(x[chosen], dims="stand"), "y": xr.DataArray(y[chosen], dims="stand")}
    values = 2 + np.geomspace(0.01, 300, 200)
    density = fit.mpp.mark_density("dbh", values, **places, interval=None).density.compute()
    np.testing.assert_allclose(density.integrate("dbh"), 1, atol=0.01)
    # As the paper finds, every stand's density may rise sharply at the least diameters, so the old one's mode may too.
    assert density.isel(stand=0).idxmax("dbh") < 5
    young, old = density.sel(dbh=slice(None, 10)).integrate("dbh").values
    assert young > 0.5 and old < 0.1
    assert density.isel(stand=1).sel(dbh=slice(30, None)).integrate("dbh") > 0.5
