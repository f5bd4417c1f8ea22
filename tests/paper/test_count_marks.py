"""The paper's section 5.2. Its deaths are not available, so the count models are fitted to the quakes' stations."""

import numpy as np
import pytest

import mpxr
from mpxr import kernels
from mpxr.priors import Gamma

# The chains are short, and each test averages over far more than one place's intensity.
pytestmark = pytest.mark.filterwarnings("ignore::mpxr.ConvergenceWarning")

RUN = {"chains": 2, "warmup": 1000, "thin": 20, "seed": 0}
# The normal kernels are the margins of the paper's bivariate one.
TIME_KERNELS = {
    "beta": kernels.Beta("time", shape=2, rate=Gamma(1, 1 / 63)),
    "logit-normal": kernels.Normal("time", mean=0, kappa=0.1, nu=2.5, omega=Gamma(3, 10)),
}
COUNT_KERNELS = {
    "poisson": kernels.Poisson("stations", lower=10, mean=Gamma(1, 1 / 60)),
    "log-normal": kernels.LogNormal("stations", shift=9.5, mean=2.5, kappa=0.1, nu=2.5, omega=Gamma(3, 20)),
    "negative binomial": kernels.NegativeBinomial("stations", lower=10),
}


@pytest.fixture(scope="module")
def coal_fits():
    coal = mpxr.datasets.coal()
    return {name: coal.mpp.fit(mpxr.Model(each, alpha=Gamma(2, 1)), **RUN) for name, each in TIME_KERNELS.items()}


@pytest.fixture(scope="module")
def halves():
    quakes = mpxr.datasets.quakes().drop_vars(["depth", "mag"])
    return quakes.isel(event=slice(0, None, 2)), quakes.isel(event=slice(1, None, 2))


@pytest.fixture(scope="module")
def quake_fits(halves):
    places = kernels.Windowed(["x", "y"])
    models = {name: mpxr.Model(places, each, alpha=Gamma(2, 1)) for name, each in COUNT_KERNELS.items()}
    return {name: halves[0].mpp.fit(model, **RUN) for name, model in models.items()}


@pytest.mark.parametrize("name", TIME_KERNELS)
def test_the_disasters_fall_off_around_1890(coal_fits, name):
    fit, times = coal_fits[name], mpxr.datasets.coal().time.values
    for start, stop in ((1852, 1890), (1890, 1962)):
        seen = ((start <= times) & (times < stop)).sum()
        assert float(fit.mpp.count(period=(start, stop)).expected_count) == pytest.approx(seen, abs=np.sqrt(seen))
    assert fit.mpp.check(max_draws=50).passed.all()


def test_the_two_intensities_are_alike(coal_fits):
    beta, normal = (fit.mpp.intensity(time=np.arange(1855, 1960, 5)).compute() for fit in coal_fits.values())
    assert (abs(beta.intensity - normal.intensity) < beta.intensity_sd).all()


@pytest.mark.parametrize("name", COUNT_KERNELS)
def test_each_count_model_keeps_the_truncation_and_the_mean(quake_fits, halves, name):
    mpp, counts = quake_fits[name].mpp, halves[0].stations.values
    assert float(mpp.mark_cdf("stations", 9.4, pooled=True).cdf) == 0
    error = counts.std() / np.sqrt(len(counts))
    assert float(mpp.mark_mean("stations", pooled=True).mark_mean) == pytest.approx(counts.mean(), abs=3 * error)


def test_the_negative_binomial_mends_the_poisson(quake_fits, halves):
    """The paper finds that its log-normal model fits better than the Poisson, and proposes this remedy."""
    score = {name: fit.mpp.score(halves[1]).mark_score.item() for name, fit in quake_fits.items()}
    assert score["poisson"] < min(score["log-normal"], score["negative binomial"])
    assert quake_fits["negative binomial"].n_components.mean() < quake_fits["poisson"].n_components.mean()
    assert quake_fits["negative binomial"].mpp.check(max_draws=50).passed.sel(check="stations")
