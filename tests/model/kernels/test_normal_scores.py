import numpy as np
import pytest
from scipy import integrate, stats

import mpxr
from mpxr.model.distributions.marks import NormalDistribution
from mpxr.model.terms import Affine
from mpxr.transforms import Identity, Log, NormalScores

RNG = np.random.default_rng(0)
TWO_HUMPS = np.r_[RNG.lognormal(0, 0.2, 700), RNG.lognormal(3, 0.4, 300)]


@pytest.mark.parametrize(("values", "base"), [(TWO_HUMPS, Log()), (RNG.exponential(1, 1000) - 1, Identity())])
def test_an_awkward_mark_becomes_normal_and_comes_back(values, base):
    transform = NormalScores(base)._fitted(values)
    assert stats.kstest(base.forward(values), "norm", stats.norm.fit(base.forward(values))).pvalue < 1e-6
    assert stats.kstest(transform.forward(values), "norm").pvalue > 0.01
    far = np.append(values, [1e-9, 1e9])
    np.testing.assert_allclose(transform.inverse(transform.forward(far)), far, rtol=1e-7, atol=1e-12)


def test_a_normal_mark_is_left_alone():
    assert NormalScores(Log())._fitted(RNG.lognormal(2, 1, 1000)) == Log()


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (0.5, 0.3), (-1.5, 0.05), (2, 3)])
def test_density_and_mean_agree_with_quadrature(mean, sd):
    distribution = NormalDistribution(
        Affine(np.array([[mean]], float)), np.array([[sd]], float), NormalScores(Log())._fitted(TWO_HUMPS)
    )
    grid = np.geomspace(1e-4, 500, 400_001)
    density = distribution.density(grid)[0, 0]
    assert integrate.trapezoid(density, grid) == pytest.approx(distribution.mass(1e-4, 500).item(), rel=1e-4)
    assert integrate.trapezoid(density * grid, grid) == pytest.approx(
        distribution.moment(1, 0, 1e-4, 500).item(), rel=1e-3
    )


def test_a_two_humped_mark_that_ignores_place_splits_no_cluster():
    rng = np.random.default_rng(1)
    x, y = rng.uniform(10, 90, (2, 10)).repeat(100, axis=1) + rng.normal(0, 1, (2, 1000))
    events = mpxr.as_events(
        {"x": x, "y": y, "size": rng.permutation(TWO_HUMPS)}, marks=["size"], window=(0, 0, 100, 100)
    )
    plain = mpxr.Model(mpxr.kernels.Windowed(["x", "y"]), mpxr.kernels.LogNormal("size"))
    fits = [
        each.mpp.fit(model, seed=0, warmup=500, thin=10)
        for each, model in ((events.drop_vars("size"), None), (events, None), (events, plain))
    ]
    unmarked, default, log_normal = ((fit.component_size.values > 10).sum(axis=-1).mean() for fit in fits)
    assert abs(default - unmarked) < (log_normal - unmarked) / 4


def test_queries_of_a_mark_with_zeros_agree_with_its_simulated_events():
    rng = np.random.default_rng(2)
    size = rng.choice(TWO_HUMPS, 200, replace=False) * (rng.random(200) > 0.2)
    events = mpxr.as_events({"time": rng.random(200), "size": size}, time="time", marks=["size"], period=(0, 1))
    with pytest.warns(mpxr.ConvergenceWarning):
        fit = events.mpp.fit(seed=0, chains=1, draws=1, warmup=300, thin=1).isel(chain=0, draw=0)
    assert "Hurdle(Normal({'size': NormalScores(Log())}" in repr(fit.mpp.model)
    new = fit.mpp.simulate(seed=0, count=20_000)["size"].values
    error = 4 * 0.5 / np.sqrt(len(new))  # four standard errors of a share, at most

    zeros = fit.mpp.mark_density("size", 0, pooled=True)["density"]
    assert float(zeros) == pytest.approx(np.mean(new == 0), abs=error) and "exact zeros" in zeros.attrs["comment"]
    ends = fit.mpp.mark_quantile("size", [0.5, 0.9], pooled=True)["mark_quantile"].values
    assert (new[:, None] <= ends).mean(axis=0) == pytest.approx([0.5, 0.9], abs=error)
    total, counted = fit.mpp.mark_total("size", given={"size": slice(0, 50)})["mark_total"], new * (new <= 50)
    mean = float(total / fit["total_intensity"])
    assert mean == pytest.approx(counted.mean(), abs=4 * stats.sem(counted))
