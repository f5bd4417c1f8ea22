"""How often the checks flag right and wrong models: python -m tests.diagnostics.calibration STUDY [PATTERNS]."""

import sys
import warnings

import numpy as np
import pandas as pd

import mpxr
from tests.diagnostics import patterns


def from_prior(rng):
    """Events from the very prior that is then fitted, so that every p-value within a draw is exactly uniform."""
    model = mpxr.Model(
        mpxr.kernels.Normal(["x", "y", "size"], mean=0, kappa=0.5, nu=4, omega=1),
        alpha=2,
        total_intensity=mpxr.priors.Gamma(200, 1),
    )
    template = patterns.spatial(rng.uniform(0, 10, (5, 2)), size=rng.normal(size=5))
    seeds = rng.integers(1 << 31, size=2).tolist()
    return template.mpp.prior(model, draws=1, seed=seeds[0]).mpp.simulate(seed=seeds[1]), model


def checks(fit):
    result = fit.mpp.check()
    return {**(result.p_value < 0.05).to_series(), "any, by passed": not result.passed.all()}


def k_tests(fit):
    return {
        each: bool(fit.mpp.k_function(correction=each, simulations=99).p_value <= 0.05)
        for each in ("translation", "border")
    }


STUDIES = {
    "prior": (from_prior, checks),
    "polygon": (lambda rng: (patterns.marked_hill(rng, 300), None), checks),
    "ties": (lambda rng: (patterns.tied_peak(rng, 300), None), checks),
    "monotone": (
        lambda rng: (patterns.tied_peak(rng, 300), mpxr.Model(mpxr.kernels.Uniform("time", direction="decreasing"))),
        checks,
    ),
    "poisson": (
        lambda rng: (patterns.spatial(patterns.hill(rng, 200, patterns.NOTCHED), patterns.NOTCHED), None),
        k_tests,
    ),
    "inhibited": (lambda rng: (patterns.spatial(patterns.inhibited(rng, 200, 0.2)), None), k_tests),
}


def flagged(study, count):
    make, judge = STUDIES[study]
    rows = []
    for seed in range(count):
        events, model = make(np.random.default_rng(seed))
        rows.append(judge(events.mpp.fit(model, seed=seed, **patterns.QUICK)))
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mpxr.ConvergenceWarning)
    print(flagged(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 200).mean().round(3).to_string())
