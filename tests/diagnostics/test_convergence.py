"""A fit is called converged only if its chains are seen to agree, on the marks as well as on the map."""

import numpy as np
import pytest

import mpxr
from mpxr import kernels
from mpxr.diagnostics import convergence
from mpxr.posterior.layout import Posterior

RUN = {"warmup": 1500, "thin": 40, "seed": 0}


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    table = {"time": rng.random(200), "size": rng.normal(size=200), "kind": rng.choice(["ash", "elm", "oak"], 200)}
    return mpxr.as_events(table, marks=["size", "kind"], period=(0, 1))


@pytest.fixture(scope="module")
def fit(events):
    model = mpxr.Model(kernels.Windowed("time"), kernels.Normal("size"), kernels.Categorical("kind"))
    return events.mpp.fit(model, **RUN)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_draws_that_are_not_finite_have_no_rhat(bad):
    draws = np.random.default_rng(0).normal(size=(4, 100))
    draws[2, 7] = bad
    for values in (draws, np.full((4, 100), bad)):
        assert np.isnan(convergence.rhat(values))
        assert np.isnan(convergence.effective_size(values))


def test_one_missing_rhat_is_never_taken_for_agreement(events, fit, monkeypatch):
    probe_intensities = convergence.probe_intensities

    def with_one_lost(posterior):
        probes, intensities = probe_intensities(posterior)
        intensities[:, 5] = np.nan
        return probes, intensities

    assert fit.mpp.check(max_draws=1).converged
    monkeypatch.setattr(convergence, "probe_intensities", with_one_lost)
    with pytest.warns(mpxr.ConvergenceWarning, match="unknown: there is no R-hat for the intensity at event"):
        events.mpp.fit(warmup=10, thin=1, draws=10, seed=0)
    assert not fit.mpp.check(max_draws=1).converged
    assert "chains agree on" not in str(fit.mpp.summary())


@pytest.mark.parametrize(
    ("name", "change", "label"),
    [
        ("normal_mean", lambda values: values + 1, "size up to"),
        ("normal_covariance", lambda values: values * 9, "size up to"),
        ("categorical_probability", lambda values: values**8 / (values**8).sum(axis=-1, keepdims=True), "kind="),
    ],
)
def test_chains_that_agree_on_the_map_but_not_on_a_mark_have_not_converged(fit, name, change, label):
    apart = fit.copy(deep=True)
    apart[name][0] = change(fit[name].values[0])
    rhat, quantity = convergence.worst_rhat(apart)
    assert convergence.worst_rhat(fit)[0] < 1.1 < rhat
    assert f"share with {label}" in quantity
    assert not apart.mpp.check(max_draws=1).converged
    assert "NOT converged" in str(apart.mpp.summary())


def test_a_watched_share_is_the_marks_own_probability(fit):
    shares = {
        name: draws
        for name, draws in convergence.monitored(Posterior(fit)).items()
        if name.startswith("share with kind")
    }
    assert len(shares) == convergence.PROBES
    for name, draws in shares.items():
        category, event = name.removeprefix("share with kind=").split(" at event ")
        queried = fit.mpp.mark_probability("kind", time=float(fit.time[int(event)]), per_draw=True).probability
        np.testing.assert_allclose(draws, queried.sel(kind=category), atol=6e-4)  # rounded to three decimals


def test_a_mark_that_never_varies_does_not_hold_up_the_verdict(events):
    constant = events.assign(kind=events.kind.copy(data=np.full(200, "ash")), size=events["size"] * 0 + 2)
    fit = mpxr.as_events(constant, marks=["size", "kind"]).mpp.fit(warmup=10, thin=1, draws=10, seed=0)
    rhat, quantity = convergence.worst_rhat(fit)
    assert np.isfinite(rhat)
    assert quantity.startswith("the intensity")
