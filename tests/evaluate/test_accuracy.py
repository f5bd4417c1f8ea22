"""The tuned evaluation against SciPy, and the laws that results must obey."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import mpxr
from tests.evaluate.reference import (
    assert_close_above_floor,
    log_marks_beyond,
    logit_normal_terms,
    one_draw,
    windowed_terms,
)

# From tiles that span the window to tiles far smaller than any component, and one that hugs a corner.
GRIDS = {
    "coarse": (np.linspace(1, 199, 23), np.linspace(2, 198, 19)),
    "map": (np.linspace(0.4, 199.6, 250), np.linspace(60, 160, 130)),
    "fine": (np.linspace(150, 190, 200), np.linspace(85, 105, 100)),
    "finest": (np.linspace(160, 163, 90), np.linspace(134, 137, 90)),
    "corner": (np.geomspace(1e-3, 5, 40), 200 - np.geomspace(1e-3, 5, 40)),
}


@pytest.mark.parametrize("chunks", [None, 37, {"x": 5, "y": -1}])
@pytest.mark.parametrize("grid", GRIDS)
def test_logit_normal_intensity_matches_scipy(paper_fit, grid, chunks):
    x, y = GRIDS[grid]
    fit = paper_fit.isel(draw=[0, 7])
    fast = fit.mpp.intensity(x=x, y=y, per_draw=True, chunks=chunks).intensity.values
    for chain, draw in np.ndindex(2, 2):
        one = one_draw(fit, chain, draw)
        assert_close_above_floor(fast[chain, draw], one.total_intensity.item() * logit_normal_terms(one, x, y).sum(0))


@pytest.mark.parametrize("grid", GRIDS)
def test_windowed_intensity_and_mark_density_match_scipy(log_fit, grid):
    x, y = GRIDS[grid]
    fit, values = log_fit.isel(draw=[0, 7]), np.array([2.5, 30.0, 90.0])
    intensity = fit.mpp.intensity(x=x, y=y, per_draw=True).intensity.values
    density = fit.mpp.mark_density("dbh", values, x=x, y=y, per_draw=True).density.values
    for chain, draw in np.ndindex(2, 2):
        one = one_draw(fit, chain, draw)
        terms = windowed_terms(one, x, y, 200.0**2)
        assert_close_above_floor(intensity[chain, draw], one.total_intensity.item() * terms.sum(0))
        marks = stats.lognorm(np.sqrt(one.normal_covariance.values[:, 0]), scale=np.exp(one.normal_mean.values)).pdf(
            values
        )
        assert_close_above_floor(density[chain, draw], np.einsum("kv,kyx->vyx", marks, terms) / terms.sum(0))


@pytest.mark.parametrize("grid", ["coarse", "fine"])
def test_joint_normal_mark_density_matches_scipy(paper_fit, grid):
    x, y = GRIDS[grid]
    values, one = np.array([2.2, 10.0, 60.0]), one_draw(paper_fit, 1, 3)
    fast = paper_fit.isel(chain=1, draw=3).mpp.mark_density("dbh", values, x=x, y=y, per_draw=True).density
    joint = [logit_normal_terms(one, x, y, log_mark=np.log(value - 2)).sum(0) / (value - 2) for value in values]
    assert_close_above_floor(fast, np.array(joint) / logit_normal_terms(one, x, y).sum(0))


def test_each_default_draw_integrates_to_its_total(default_fit):
    surface = default_fit.mpp.intensity(resolution=0.25, per_draw=True).intensity
    np.testing.assert_allclose(surface.astype(float).sum(["x", "y"]) * 0.25**2, default_fit.total_intensity, rtol=2e-4)


def test_each_logit_normal_draw_integrates_to_its_total(paper_fit):
    # Nodes even on the logit scale follow the mass that lies within a hair of the edge.
    logits = np.linspace(-22, 22, 1500)
    nodes = 200 / (1 + np.exp(-logits))
    widths = xr.DataArray(nodes * (1 - nodes / 200) * (logits[1] - logits[0]), dims="x")
    fit = paper_fit.isel(draw=slice(0, 4))
    surface = fit.mpp.intensity(x=nodes, y=nodes, per_draw=True).intensity
    # Atoms from the prior, with under 1% of the weight, can lie beyond even these nodes.
    mean, sd = fit.normal_mean[..., :2], np.sqrt(np.einsum("...aa->...a", fit.normal_covariance.values[..., :2, :2]))
    beyond = (fit.weight * (stats.norm.cdf(-22, mean, sd) + stats.norm.sf(22, mean, sd)).sum(-1)).sum("component")
    share = (surface * widths * widths.rename(x="y")).sum(["x", "y"]) / fit.total_intensity
    assert (abs(share - 1) <= beyond + 2e-4).all()


@pytest.mark.parametrize(("name", "shift"), [("paper_fit", 2.0), ("default_fit", 0.0)])
def test_each_conditional_density_integrates_to_one(request, name, shift):
    logs = np.linspace(-25, 25, 5001)
    places = {"x": xr.DataArray([20, 160, 100], dims="point"), "y": xr.DataArray([20, 135, 190], dims="point")}
    fit = request.getfixturevalue(name).isel(draw=slice(0, 3))
    density = fit.mpp.mark_density("dbh", shift + np.exp(logs), per_draw=True, **places).density
    whole = integrate.trapezoid(density.values * np.exp(logs)[:, None], logs, axis=2)
    # An atom from the paper's prior can put some of its marks beyond even these values.
    for chain, draw, point in np.ndindex(whole.shape) if name == "paper_fit" else ():
        x, y = (places[axis].values[[point]] for axis in "xy")
        whole[chain, draw, point] += log_marks_beyond(one_draw(fit, chain, draw), x, y, logs[-1])
    np.testing.assert_allclose(whole, 1, atol=3e-4)


@pytest.mark.parametrize("draws", [1, 2, 3, 20])
@pytest.mark.parametrize("interval", [0.9, 0.5, 0.999, 0.01])
def test_summaries_are_those_of_the_draws(default_fit, draws, interval):
    fit = default_fit.isel(draw=slice(0, draws), chain=slice(0, min(draws, 2)))
    where = {"shape": (40, 50), "cell_method": "point"}
    each = fit.mpp.intensity(per_draw=True, **where).intensity.values.reshape(-1, 40, 50).astype(float)
    summary = fit.mpp.intensity(interval=interval, **where).compute()
    np.testing.assert_allclose(summary.intensity, each.mean(0), rtol=1e-6)
    np.testing.assert_allclose(summary.intensity_sd, each.std(0), rtol=1e-4, atol=1e-7 * each.mean())
    bounds = np.quantile(each, [0.5 - interval / 2, 0.5 + interval / 2], axis=0)
    np.testing.assert_allclose([summary.intensity_lower, summary.intensity_upper], bounds, rtol=1e-6)


@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.filterwarnings("ignore:.*heaps")
def test_conditional_quantities_stay_finite_far_from_all_events(joint):
    rng = np.random.default_rng(0)
    table = {"x": rng.normal(50, 0.05, 80), "y": rng.normal(50, 0.05, 80), "size": rng.lognormal(0, 1, 80)}
    events = mpxr.as_events(
        table | {"kind": rng.choice(["a", "b"], 80)}, marks=["size", "kind"], window=(0, 0, 1000, 1000)
    )
    kernel = mpxr.kernels.Normal(
        {"x": None, "y": None, "size": mpxr.transforms.Log()}, kappa=1, nu=20, omega=[1e-5, 1e-5, 20]
    )
    model = mpxr.Model(kernel, mpxr.kernels.Categorical("kind")) if joint else None
    fit, where = events.mpp.fit(model, seed=0, warmup=200, thin=2, draws=20), {"x": [0, 500, 1000], "y": [0, 999.9]}
    probability = fit.mpp.mark_probability("kind", **where)
    np.testing.assert_allclose(probability.probability.sum("kind"), 1, atol=1e-5)
    for result in (probability, fit.mpp.mark_density("size", [1.0], **where), fit.mpp.mark_mean("size", **where)):
        assert np.isfinite(result.to_array()).all()
