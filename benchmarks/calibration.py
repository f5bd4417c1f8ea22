"""Simulation-based calibration (Talts and others, 2018), through the public interface alone.

Draw a mixture from the prior, simulate events from it, and fit them. If the sampler and the draws of the mixing
distribution are right, the true value of any quantity has a uniform rank among its posterior draws.

    python benchmarks/calibration.py [--replicates 250]
"""

import argparse
import sys
import warnings

import numpy as np
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels, priors
from mpxr.priors import Gamma, Pooled
from mpxr.transforms import Identity, Logit

EVENTS, DRAWS, BINS = 60, 99, 10
SIGNIFICANCE = 0.01  # over all the quantities together
PROBES = [0.2, 0.7]
ALPHA = Gamma(2, 1)

# Every hyperprior is stated, since a default would depend on the simulated data.
MODELS = {
    "conjugate": mpxr.Model(
        kernels.Normal({"time": Logit(), "size": Identity()}, mean=0, kappa=0.3, nu=3, omega=priors.Wishart(3, [3, 3])),
        kernels.Bernoulli("flag", share=0.5, concentration=Gamma(4, 2)),
        alpha=ALPHA,
    ),
    "non-conjugate": mpxr.Model(
        kernels.Beta("time", shape=3, rate=Gamma(6, 0.1)),
        kernels.NegativeBinomial("count", lower=2, mean=Pooled(Gamma(4, 0.4), Gamma(2, 3)), dispersion=Gamma(2, 5)),
        alpha=ALPHA,
    ),
    "mixed": mpxr.Model(
        kernels.Windowed("time", smallest={"time": 0.01}),
        kernels.Weibull("life", scale=Pooled(Gamma(4, 1), Gamma(2, 4)), shape=Gamma(8, 3)),
        kernels.Normal("size", mean=0, kappa=Gamma(4, 8), nu=3, omega=Gamma(3, 1)),
        alpha=ALPHA,
    ),
}
# For each mark: values that show its kind, and the point at which its distribution function is ranked.
MARKS = {"size": ([0.3, 1.1], 0.5), "flag": ([0, 1], 0), "count": ([2, 5], 8), "life": ([0.3, 1.1], 3)}


def quantities(fit: xr.Dataset, marks: list[str]) -> dict[str, np.ndarray]:
    """Each one's draws: every hyperparameter that varies, the density of time, and each mark's distribution."""
    found = {
        str(name): values.values.reshape(fit.sizes["draw"], -1)[:, 0]
        for name, values in fit.drop_vars(["total_intensity", "n_components"]).data_vars.items()
        if "draw" in values.dims and "component" not in values.dims
    }
    density = fit.mpp.intensity(time=PROBES, per_draw=True).intensity.compute() / fit.total_intensity
    found |= {f"density at {time}": density.sel(time=time).values.ravel() for time in PROBES}
    for mark in marks:
        cdf = fit.mpp.mark_cdf(mark, MARKS[mark][1], time=PROBES[0], per_draw=True).cdf
        found[f"distribution of {mark}"] = cdf.values.ravel()
    return {name: values for name, values in found.items() if np.ptp(values) > 0}


def ranks(model: mpxr.Model, replicates: int, seed: int) -> dict[str, np.ndarray]:
    marks = [mark for mark in MARKS if f"'{mark}'" in repr(model)]
    table = {"time": PROBES} | {mark: MARKS[mark][0] for mark in marks}
    prior = mpxr.as_events(table, marks=marks, period=(0, 1)).mpp.prior(model, draws=max(replicates, 2), seed=seed)
    truth, rng = quantities(prior, marks), np.random.default_rng(seed)
    found = {name: np.zeros(replicates, int) for name in truth}
    for k in range(replicates):
        events = prior.isel(draw=[k]).mpp.simulate(count=EVENTS, seed=int(rng.integers(2**31)))
        fit = events.mpp.fit(model, chains=1, draws=DRAWS, warmup=300, thin=20, seed=int(rng.integers(2**31)))
        drawn = quantities(fit, marks)
        for name, values in truth.items():  # single precision makes ties, which are broken at random
            found[name][k] = rng.integers((drawn[name] < values[k]).sum(), (drawn[name] <= values[k]).sum() + 1)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replicates", type=int, default=250)
    parser.add_argument("--seed", type=int, default=0)
    options, p_values = parser.parse_args(), []
    warnings.simplefilter("ignore", mpxr.ConvergenceWarning)  # one short chain cannot show convergence
    print("| Model | Quantity | Ranks in each tenth | p |\n| --- | --- | --- | --- |")
    for label, model in MODELS.items():
        for name, values in ranks(model, options.replicates, options.seed).items():
            counts = np.bincount(values * BINS // (DRAWS + 1), minlength=BINS)
            p_values.append(stats.chisquare(counts).pvalue)
            print(f"| {label} | {name} | {' '.join(map(str, counts))} | {p_values[-1]:.3f} |", flush=True)
    bound = SIGNIFICANCE / len(p_values)
    print(f"\nThe least of {len(p_values)} p-values is {min(p_values):.4f}. One below {bound:.4f} fails.")
    return int(min(p_values) < bound)


if __name__ == "__main__":
    sys.exit(main())
