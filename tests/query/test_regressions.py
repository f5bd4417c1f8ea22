"""Semiparametric marks: the regressions' posteriors, their life in a fit, and a user's own."""

import pickle
import sys

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats
from sklearn.gaussian_process.kernels import RBF

import mpxr
from mpxr import kernels
from mpxr.regressions import GLM, GaussianProcess, Regression, register
from mpxr.transforms import Log, Logit

SIZE = "tree size"
DRAWS = 2000


def timed(mark, count=40, **options):
    rng = np.random.default_rng(0)
    time = rng.uniform(10, 20, count)
    return mpxr.as_events(
        {"time": time, "m": mark(rng, time)}, time="time", marks=options.get("marks", ["m"]), period=(10, 20)
    )


@pytest.fixture
def draws_of(fit_briefly):
    return lambda events, regression: fit_briefly(
        events, mpxr.Model(regression), chains=1, draws=DRAWS, thin=1, warmup=5
    )


def assert_moments(draws, mean, sd, inflation=1.0):
    """`inflation` allows for dependent draws."""
    error = 4.5 * np.sqrt(inflation / DRAWS)
    assert (np.abs(draws.mean(axis=0) - mean) < error * sd).all()
    assert (np.abs(draws.std(axis=0) / sd - 1) < error).all()


def test_a_normal_glm_has_the_students_t_posterior(draws_of):
    events = timed(lambda rng, time: rng.normal((time - 14) ** 2), 15)
    events["m"][3] = np.nan
    known, times = events.dropna("event"), np.array([10.0, 15, 19])
    fit = draws_of(events, GLM("m", degree=2))
    expected = sm.OLS(known.m.values, np.vander(known.time, 3)).fit().get_prediction(np.vander(times, 3))
    means = fit.mpp.mark_mean("m", time=times, per_draw=True).mark_mean.values[0]
    assert stats.kstest((means[:, 0] - expected.predicted_mean[0]) / expected.se_mean[0], stats.t(11).cdf).pvalue > 1e-5
    high = expected.conf_int(obs=True, alpha=0.2)[1, 1]
    chances = fit.mpp.mark_cdf("m", high, time=15).compute()
    assert abs(chances.cdf - 0.9) < 4.5 * chances.cdf_sd / np.sqrt(DRAWS)


@pytest.mark.parametrize(("family", "trials"), [("poisson", None), ("binomial", None), ("binomial", 3)])
def test_glm_draws_match_quadrature_of_a_skewed_posterior(draws_of, family, trials):
    def distribution(linear):
        return stats.poisson(np.exp(linear)) if family == "poisson" else stats.binom(trials or 1, special.expit(linear))

    events = timed(lambda rng, time: distribution(0.3 * (time - 18)).rvs(random_state=rng), 30, marks={"m": "count"})
    fit = draws_of(events, GLM("m", family=family, trials=trials))
    grid = np.stack(np.meshgrid(np.linspace(-8, 3, 200), np.linspace(-4, 12, 200)), axis=-1).reshape(-1, 2)
    linear = grid @ [np.ones(30), (events.time.values - 15) / 5]
    weights = special.softmax(distribution(linear).logpmf(events.m.values).sum(axis=1))
    mean = weights @ grid
    draws = fit.regression_coefficient.values[0]
    assert_moments(draws, mean, np.sqrt(weights @ (grid - mean) ** 2), inflation=2)
    expected = distribution(draws @ [1, 0.8])
    for query, truth in (
        (fit.mpp.mark_mean("m", time=19, per_draw=True), expected.mean()),
        (fit.mpp.mark_variance("m", time=19, per_draw=True), expected.var()),
        (fit.mpp.mark_quantile("m", 0.83, time=19, per_draw=True), expected.ppf(0.83)),
        (fit.mpp.mark_density("m", 1, time=19, per_draw=True), expected.pmf(1)),
    ):
        np.testing.assert_allclose(query.to_dataarray().squeeze(), truth, rtol=1e-4, atol=1e-5)


def test_gaussian_process_draws_match_exact_kriging(draws_of):
    rng, count, ratio = np.random.default_rng(0), 60, 2.0
    places, new = rng.uniform(0, [100, 50], (count, 2)), np.array([[0, 0], [50, 25], [52, 27], [100, 30.0]])
    values = 5 + np.sin(places[:, 0] / 12) + rng.normal(0, 0.3, count)
    table = {"x": places[:, 0], "y": places[:, 1], "m": np.exp(values)}
    process = GaussianProcess("m", transform=Log(), length_scale={"x": 15, "y": 40}, signal_to_noise=ratio)
    fit = draws_of(mpxr.as_events(table, marks=["m"], window=(0, 0, 100, 50)), process)

    def covariance(first, second):  # a huge constant is a flat prior on the mean
        return ratio**2 * RBF([15, 40])(first, second) + 1e4

    inverse = np.linalg.inv(covariance(places, places) + np.eye(count))
    noise, gain = values @ inverse @ values / (count - 3), covariance(new, places) @ inverse
    spread = noise * (covariance(new, new) - gain @ covariance(places, new))
    where = {axis: xr.DataArray(column, dims="point") for axis, column in zip("xy", new.T, strict=True)}
    draws = np.log(fit.mpp.mark_quantile("m", 0.5, per_draw=True, **where).mark_quantile.values[0])
    contrasts = np.vstack([np.eye(4), [0, 1, -1, 0]])  # the last shows that each draw is one smooth function
    assert_moments(draws @ contrasts.T, contrasts @ gain @ values, np.sqrt(np.diag(contrasts @ spread @ contrasts.T)))
    assert (fit.regression_sd**2).mean() == pytest.approx(noise, rel=4.5 * np.sqrt(2 / (count - 5) / DRAWS))


def test_a_gaussian_process_learns_its_length_scale_and_noise(fit_briefly):
    def mark(rng, time):
        return rng.multivariate_normal(np.zeros(len(time)), RBF(0.2)(time[:, None]) + 0.01 * np.eye(len(time)))

    fit = fit_briefly(timed(mark, 400), mpxr.Model(GaussianProcess("m")), warmup=5)
    # The estimate's standard error, from Fisher's information on the logs of the length and of the two variances.
    smooth, slope = RBF(0.2)(fit.time.values[:, None], eval_gradient=True)
    noise = 0.01 * np.eye(400)
    changes = [np.linalg.solve(smooth + noise, each) for each in (slope[..., 0], smooth, noise)]
    information = [[np.trace(first @ second) / 2 for first in changes] for second in changes]
    error = np.sqrt(np.linalg.inv(information)[0, 0])
    assert abs(np.log(fit.mpp.model.regressions[0].length_scale["time"] / 0.2)) < 4 * error
    assert fit.regression_sd.mean() == pytest.approx(0.1, rel=4.5 / np.sqrt(2 * 330))


def test_predictive_intervals_adapt_in_the_mixture_but_not_in_the_gaussian_process(fit_briefly):
    """The paper's 5.1. The true central 90% of the mark is 3.3 wide at time 0.05, and 8.2 wide at time 0.85."""

    def marks(rng, time):
        z = rng.random(len(time)) < time**2
        return {"m": -10 * (1 - time) ** 4 + np.where(z, rng.gamma(4, size=len(time)), rng.normal(size=len(time)))}

    def intensity(time):
        return 250 * (stats.beta.pdf(time, 1, 10) + stats.beta.pdf(time, 4, 3))

    events, ratios = mpxr.simulate(intensity, period=(0, 1), marks=marks, seed=0), []
    for model in (None, mpxr.Model(GaussianProcess("m"))):
        ends = fit_briefly(events, model, draws=50, warmup=1000).mpp.mark_quantile("m", [0.05, 0.95], time=[0.05, 0.85])
        early, late = ends.mark_quantile.diff("quantile").values[0]
        ratios.append(late / early)
    assert ratios[0] > 1.5
    assert ratios[1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["regressed"])
class TestInAFit:
    @pytest.mark.parametrize(
        "given", [{}, {"alive": "True", "kind": "oak"}, {"nests": slice(2, 6), "time": slice(1, 3)}], ids=str
    )
    @pytest.mark.parametrize("where", [{"pooled": True}, {"y": 4.0}], ids=str)
    def test_counts_and_categories_match_a_simulated_pattern(self, sample, given, where):
        chosen = sample.meets(given | ({"y": slice(3.93, 4.07)} if "y" in where else {}))
        mpp, table, options = sample.mpp, sample.table[chosen], {"given": given, **where}
        sample.assert_mean(mpp.mark_mean("nests", **options).mark_mean, table.nests)
        sample.assert_mean(mpp.mark_density("nests", 3, **options).density, table.nests == 3)
        sample.assert_mean(
            mpp.mark_probability("alive", **options).probability.sel(alive="True"), table.alive == "True"
        )
        median, error = mpp.mark_quantile("nests", 0.5, **options).mark_quantile.values, 2.25 / np.sqrt(len(table))
        assert (table.nests < median).mean() - error < 0.5 < (table.nests <= median).mean() + error

    def test_totals_given_a_count(self, sample):
        chosen = sample.meets({"nests": 2})
        sample.assert_mean(sample.mpp.count(given={"nests": 2}).expected_count / sample.total, chosen)
        total = sample.mpp.mark_total("nests", np.square, given={"alive": False}).mark_total
        sample.assert_mean(total / sample.total, sample.meets({"alive": "False"}) * sample.table.nests**2)

    def test_files_extension_and_workers(self, fit, tmp_path):
        def answer(fit):
            return fit.mpp.mark_mean(SIZE, x=[1, 2], y=7, given={"nests": 1}, per_draw=True).mark_mean

        fit.to_netcdf(tmp_path / "fit.nc")
        with xr.open_dataset(tmp_path / "fit.nc") as stored, pytest.warns(mpxr.ConvergenceWarning):
            assert stored.mpp.model == fit.mpp.model
            xr.testing.assert_equal(answer(stored), answer(fit))
            longer = stored.mpp.extend(2)
        xr.testing.assert_allclose(answer(longer).isel(draw=slice(4)), answer(fit), rtol=1e-4)
        assert len(np.unique(longer.regression_sd)) == 12
        xr.testing.assert_equal(pickle.loads(pickle.dumps(answer(fit))), answer(fit))

    def test_checks_and_scores(self, fit):
        events = fit.mpp.events
        score = fit.mpp.score(events).event_mark_score.sel(mark="nests").values[:3]
        rates = fit.mpp.mark_mean(
            "nests", x=events.x[:3], y=events.y[:3], time=events.time[:3], per_draw=True
        ).mark_mean
        weights = fit.mpp.intensity(x=events.x[:3], y=events.y[:3], time=events.time[:3], per_draw=True).intensity
        weights = (weights / fit.total_intensity).values
        expected = np.average(stats.poisson.pmf(events.nests[:3], rates), axis=(0, 1), weights=weights)
        np.testing.assert_allclose(score, np.log(expected), atol=1e-4)
        assert fit.mpp.check().sizes


def test_regressions_go_with_other_location_kernels_and_with_effort(fit_briefly, sample_of):
    events = timed(lambda rng, time: special.expit(rng.normal(time - 15)), 200)
    effort = xr.DataArray([1.0, 3.0], {"time": [12.5, 17.5]})
    for parts, options in (([kernels.Beta("time")], {}), ([], {"effort": effort})):
        sample = sample_of(fit_briefly(events, mpxr.Model(*parts, GLM("m", transform=Logit())), **options))
        sample.assert_mean(sample.mpp.mark_mean("m", pooled=True, recorded=True).mark_mean, sample.table.m)


def test_a_prior_says_that_its_regression_is_not_one():
    with pytest.warns(mpxr.InputWarning, match="posterior ones"):
        prior = timed(lambda rng, time: rng.normal(time)).mpp.prior(mpxr.Model(GLM("m")), draws=3, seed=0)
    assert np.isfinite(prior.mpp.simulate(seed=0).m).all()


@register
class Exponential(Regression):
    """A rate before a time, and another after it."""

    change: float = 0.0

    def fit(self, places, values, draws, rng):
        late = (places[:, 0] > self.change).astype(int)
        return {"rate": rng.gamma(np.bincount(late), 1 / np.bincount(late, values), (draws, 2))}

    def distribution(self, parameters, places):
        return stats.expon(scale=1 / parameters["rate"][:, (places[:, 0] > self.change).astype(int)])


@pytest.fixture(scope="module")
def own_fit(fit_briefly):
    return fit_briefly(
        timed(lambda rng, time: rng.exponential(1 + 5 * (time > 17.5)), 200), mpxr.Model(Exponential("m", change=0.5))
    )


def test_a_users_regression_answers_queries(own_fit, sample_of):
    means = own_fit.mpp.mark_mean("m", time=[17, 18], per_draw=True).mark_mean
    np.testing.assert_allclose(means, 1 / own_fit.regression_rate, rtol=1e-6)
    sample, given = sample_of(own_fit), {"m": slice(1, 8)}
    values = sample.table.m[sample.meets(given)]
    sample.assert_mean(sample.mpp.mark_mean("m", given=given, pooled=True).mark_mean, values)
    sample.assert_mean(0.7, values <= sample.mpp.mark_quantile("m", 0.7, given=given, pooled=True).mark_quantile.values)


@pytest.mark.parametrize(("tag", "message"), [("user.this.Unknown", "register"), ("this.s", "does not know")])
def test_a_file_cannot_name_code_to_import(own_fit, tmp_path, tag, message):
    fit = own_fit.copy(deep=True)
    fit.mpxr_fit.attrs["model"] = fit.mpxr_fit.model.replace("user.Exponential", tag)
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as stored, pytest.raises(mpxr.InputError, match=message):
        stored.mpp.intensity()
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"fit": lambda *_: {"rate": np.ones(3)}}, "a row for each"),
        ({"fit": lambda *_: np.ones(8)}, "mapping"),
        ({"distribution": lambda *_: stats.poisson(1)}, "with a pdf"),
        ({"distribution": lambda _, parameters, __: stats.expon(parameters["rate"][:, 0, None].T)}, "draw, place"),
    ],
)
def test_a_users_mistakes_are_named(fit_briefly, methods, message):
    broken = type("Broken", (Exponential,), methods)
    with pytest.raises(mpxr.InputError, match="not registered"):
        mpxr.Model(broken("m"))
    with pytest.raises(mpxr.InputError, match=message):
        fit_briefly(timed(lambda rng, time: time), mpxr.Model(register(broken)("m")), warmup=5)


@pytest.mark.parametrize(
    ("mark", "parts", "message"),
    [
        (np.sin, lambda: [GLM("m", family="gamma")], "not a choice"),
        (np.sin, lambda: [GLM("m", trials=3)], "only with family='binomial'"),
        (np.sin, lambda: [GLM("m"), kernels.Normal("m")], "in 2 kernels"),
        (np.sin, lambda: [GLM("time")], "the marks are"),
        (np.sin, lambda: [GLM("m", family="poisson")], "whole numbers"),
        (np.sin, lambda: [GaussianProcess("m", transform=Log())], "lie outside"),
        (np.sin, lambda: [GaussianProcess("m", length_scale={"x": 1})], "Give .'time'."),
        (np.sin, lambda: [GaussianProcess("m", length_scale={"time": 1e-5})], "basis functions"),
        (np.sin, lambda: [Exponential("m", change=np.sin)], "cannot hold"),
        (np.ones_like, lambda: [GaussianProcess("m")], "to vary"),
        (lambda time: 2 * time, lambda: [GLM("m")], "exactly"),
        (lambda time: time > 15, lambda: [GLM("m")], "separates"),
        (lambda time: time > 15, lambda: [GaussianProcess("m")], "categorical"),
        (lambda time: np.array(list("abcd") * 10), lambda: [GLM("m")], "two categories"),
    ],
)
def test_unsuitable_regressions_are_refused(mark, parts, message):
    with pytest.raises(mpxr.InputError, match=message):
        timed(lambda rng, time: mark(time)).mpp.fit(mpxr.Model(*parts()))
