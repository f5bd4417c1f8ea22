"""Kernels and hyperpriors that are chosen from the data, on marks that are awkward as well as on plain ones."""

import numpy as np
import pytest

import mpxr
from mpxr import kernels

pytestmark = pytest.mark.filterwarnings("ignore::mpxr.ConvergenceWarning", "error::RuntimeWarning")

N = 300
SHORT = {"chains": 2, "draws": 20, "warmup": 200, "thin": 5, "seed": 0}


def events_with(values, kind=None):
    times = np.random.default_rng(1).beta(2, 4, len(values))
    return mpxr.as_events({"time": times, "m": values}, marks={"m": kind}, period=(0, 1))


def assert_recovers_the_marks(fit, values):
    """The fitted marginal distribution is within the Kolmogorov 0.1% bound of the marks, and answers are finite."""
    values = values[~np.isnan(values)]
    points = np.unique(values)
    points = np.append((points[1:] + points[:-1]) / 2, points[-1] + 0.5)[:: 1 + len(points) // 20]
    cdf = fit.mpp.mark_cdf("m", points, pooled=True).cdf
    np.testing.assert_allclose(cdf, (values <= points[:, None]).mean(axis=1), atol=1.95 / np.sqrt(len(values)))
    for answer in (fit.mpp.mark_variance("m", time=[0.2, 1]), fit.mpp.mark_quantile("m", [0.1, 0.9], time=[0.2, 1])):
        assert np.isfinite(answer.to_dataarray()).all()


@pytest.mark.parametrize(
    ("make", "chosen"),
    [
        (lambda rng: rng.poisson(3, N), "NegativeBinomial('m', mean=Pooled("),
        (lambda rng: rng.negative_binomial(0.5, 1e-5, N), "NegativeBinomial('m', mean="),
        (lambda rng: rng.geometric(0.3, N), "NegativeBinomial('m', lower=1,"),
        (lambda rng: rng.poisson(20, N) * (rng.random(N) < 0.7), "Hurdle(NegativeBinomial('m', lower=1,"),
        (lambda rng: rng.binomial(6, 0.7, N), "Categorical('m',"),
        (lambda rng: rng.integers(1990, 2020, N), "Normal({'m': NormalScores(Log())}"),
        (lambda rng: rng.integers(2, size=N), "Bernoulli('m',"),
        (lambda rng: np.where(rng.random(N) < 0.2, np.nan, rng.integers(2, size=N)), "Bernoulli('m',"),
        (lambda rng: np.zeros(N, int), "Bernoulli('m',"),
        (lambda rng: np.full(N, 4), "Categorical('m',"),
        (lambda rng: np.full(N, 250), "Normal("),
        (lambda rng: np.full(N, 2.5), "Normal("),
        (lambda rng: (rng.lognormal(1, 2, N) * (rng.random(N) < 0.8)).round(2), "Hurdle(Normal({'m': Log()},"),
        (lambda rng: rng.lognormal(size=N), "Normal({'m': Log()}"),
        (lambda rng: rng.normal(size=N), "Normal({'m': Identity()}"),
    ],
)
def test_each_mark_gets_a_kernel_that_fits_it(make, chosen):
    values = make(np.random.default_rng(0))
    fit = events_with(values).mpp.fit(**SHORT)
    assert repr(fit.mpp.model.kernels[1]).startswith(chosen)
    assert_recovers_the_marks(fit, values.astype(float))


@pytest.mark.parametrize(
    ("kernel", "make"),
    [
        (kernels.Poisson("m", lower=1000), lambda rng: 1000 + rng.poisson(0.3, N)),
        (kernels.NegativeBinomial("m", lower=100), lambda rng: 99 + rng.geometric(0.01, N)),
        (kernels.NegativeBinomial("m"), lambda rng: np.zeros(N, int)),
        (kernels.Poisson("m"), lambda rng: rng.poisson(rng.choice([2, 5e7], N))),
        (kernels.Weibull("m"), lambda rng: (30 * rng.weibull(1.2, N)).round()),
        (kernels.Weibull("m"), lambda rng: 1e-9 * rng.weibull(8, N)),
        (kernels.Beta("m", bounds=(0, 100)), lambda rng: (100 * rng.beta(0.5, 0.8, N)).round()),
        (kernels.VonMises("m", period=360), lambda rng: np.degrees(rng.vonmises(3, 5, N))),
        (kernels.VonMises("m", period=24), lambda rng: rng.normal(rng.choice([6, 19], N), 0.2).round(1)),
    ],
    ids=lambda each: repr(each) if not callable(each) else "",
)
def test_default_hyperpriors_suit_awkward_marks(kernel, make):
    values = make(np.random.default_rng(0))
    fit = events_with(values).mpp.fit(mpxr.Model(kernels.Windowed("time"), kernel), **SHORT)
    assert_recovers_the_marks(fit, values.astype(float))
    assert np.isfinite(fit.mpp.simulate(prior=True, seed=0).m).all()


@pytest.mark.parametrize(
    "kernel",
    [kernels.Beta("time"), *(kernels.Uniform("time", direction=way) for way in ("decreasing", "increasing"))],
    ids=repr,
)
@pytest.mark.parametrize("times", [[0.0, 0.0, 1.0, 1.0, 1.0, 4.0, 5.0, 5.0], [5.0]])
def test_events_on_the_ends_of_the_period(kernel, times):
    fit = mpxr.as_events({"time": times}, period=(0, 5)).mpp.fit(mpxr.Model(kernel), **SHORT)
    assert np.isfinite(fit.mpp.intensity(time=[0, 2.5, 5]).to_dataarray()).all()


@pytest.mark.parametrize(("direction", "sign"), [("decreasing", -1), ("increasing", 1)])
def test_every_draw_of_a_uniform_mixture_is_monotone(direction, sign):
    fit = mpxr.datasets.coal().mpp.fit(mpxr.Model(kernels.Uniform("time", direction=direction)), **SHORT)
    draws = fit.mpp.intensity(per_draw=True).intensity
    assert (sign * draws.diff("time") >= -1e-5 * draws.max()).all()


def test_pooling_learns_how_alike_the_components_are():
    rng = np.random.default_rng(0)
    group = rng.integers(6, size=600)
    times, variation = rng.normal(group + 0.5, 0.05), {}
    for name, means in {"alike": np.full(6, 20), "unlike": np.array([3, 40, 10, 80, 5, 25])}.items():
        events = mpxr.as_events({"time": times, "m": rng.poisson(means[group])}, marks=["m"], period=(0, 6))
        fit = events.mpp.fit(mpxr.Model(kernels.Windowed("time"), kernels.NegativeBinomial("m")), **SHORT)
        variation[name] = float(fit.negative_binomial_mean_variation.median())
    # A hundred counts resolve a group's mean to 2%, and the unlike means vary by 100%.
    assert variation["alike"] < 0.1 and variation["unlike"] > 0.5


@pytest.mark.parametrize(("first", "period"), [(0, 24), (1, 12)])
def test_whole_hours_and_months_go_round(first, period):
    """The marks peak on the first of them, so a turn that cut or shifted it would show."""
    values = first + np.random.default_rng(0).normal(0, 1, N).round().astype(int) % period
    model = mpxr.Model(kernels.Windowed("time"), kernels.VonMises("m", period=period))
    simulated = events_with(values).mpp.fit(model, **SHORT).mpp.simulate(count=20_000, seed=0).m.values
    seen, drawn = (np.bincount(each - first, minlength=period) / len(each) for each in (values, simulated))
    np.testing.assert_allclose(drawn, seen, atol=4 * 0.5 / np.sqrt(N))


@pytest.mark.parametrize("kernel", [kernels.Beta(["x", "y"]), kernels.Sarmanov(["x", "y"])], ids=repr)
def test_a_beta_map_holds_the_events_where_they_are(kernel):
    trees = mpxr.datasets.longleaf().drop_vars("dbh")
    fit, seen = trees.mpp.fit(mpxr.Model(kernel), **SHORT), int(((trees.x <= 100) & (trees.y >= 100)).sum())
    assert float(fit.mpp.count(region=(0, 100, 100, 200)).expected_count) == pytest.approx(seen, abs=np.sqrt(seen))
    assert np.isfinite(fit.mpp.intensity(x=[0, 100, 200], y=[0, 200]).to_dataarray()).all()
