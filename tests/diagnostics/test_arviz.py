"""The DataTree, and R-hat and effective sizes against ArviZ's."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from mpxr.diagnostics import convergence

pytestmark = pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing:FutureWarning")


@pytest.fixture(scope="module")
def az():
    return pytest.importorskip("arviz")


def readable(az, tree):
    return az.from_datatree(tree) if az.__version__.startswith("0.") else tree


@pytest.mark.parametrize(("memory", "offset"), [(0, 0), (0.8, 0), (-0.3, 0), (0.5, 1)])
def test_diagnostics_of_autoregressive_chains(az, memory, offset):
    noise = np.random.default_rng(0).standard_t(3, (4, 501))
    chains = signal.lfilter([1], [1, -memory], noise) + offset * np.arange(4)[:, None]
    assert convergence.rhat(chains) == pytest.approx(az.rhat(chains), rel=1e-3)
    assert convergence.effective_size(chains) == pytest.approx(az.ess(chains), rel=0.02)


def test_arviz_reads_the_tree_and_agrees_with_check(az, marked_fit):
    tree = marked_fit.mpp.to_datatree()
    summary = az.summary(readable(az, tree), var_names=["alpha", "intensity"], round_to=6)
    names = ["alpha", *(f"intensity at event {probe}" for probe in tree["posterior"]["probe"].values)]
    np.testing.assert_allclose(marked_fit.mpp.check().rhat.sel(quantity=names), summary["r_hat"], rtol=1e-4)


def test_tree_holds_label_free_draws_and_the_events(marked_fit, tmp_path):
    tree = marked_fit.mpp.to_datatree()
    posterior, probe = tree["posterior"], int(tree["posterior"]["probe"][3])
    assert "component" not in posterior.dims and set(tree["observed_data"].data_vars) == {"x", "y", "size", "kind"}
    at_probe = marked_fit.mpp.intensity(x=marked_fit.x[probe].item(), y=marked_fit.y[probe].item(), per_draw=True)
    np.testing.assert_allclose(posterior["intensity"].sel(probe=probe), at_probe.intensity, rtol=1e-4)
    tree.to_netcdf(tmp_path / "tree.nc")
    with xr.open_datatree(tmp_path / "tree.nc") as opened:
        assert opened.equals(tree)


def test_one_chain_and_the_prior(coal_fit):
    assert coal_fit.isel(chain=1).mpp.to_datatree()["posterior"]["chain"].values.tolist() == [1]
    assert set(coal_fit.mpp.prior(draws=10, seed=0).mpp.to_datatree().children) == {"prior", "observed_data"}
