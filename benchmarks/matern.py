"""How often pointwise 90% intervals hold a log-Gaussian intensity, and whether the default fit converges on it.

The field is Matérn on the unit square, with smoothness 1, range 0.25 and sd 1. R-hat and the effective size are of the
intensity at a hundred random places. The loss is the nats an event by which the posterior mean trails the truth.

python -m benchmarks.matern [--replicates N] [--peer | --no-field] [EVENTS ...]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import fft

import mpxr
from benchmarks.cox import CoxFit
from mpxr.diagnostics import convergence

CELLS = 512
RANGE = 0.25
PROBES, MONITORED = 2000, 100


def matern_density(rng):
    """On (x, y) cells, with mean 1. The field is filtered white noise on a torus of twice the square's side."""
    frequencies = 2 * np.pi * fft.fftfreq(2 * CELLS, 1 / CELLS)
    spectrum = (8 / RANGE**2 + np.add.outer(frequencies**2, frequencies**2)) ** -2
    noise = fft.fft2(rng.standard_normal(spectrum.shape))
    field = fft.ifft2(noise * np.sqrt(spectrum / spectrum.mean())).real[:CELLS, :CELLS]
    return np.exp(field) / np.exp(field).mean()


def simulate(events, rng):
    """The events' places, some random probes, and the true intensity at those."""
    density = matern_density(rng)
    cells = np.repeat(np.arange(density.size), rng.poisson(events * density.ravel() / density.size))
    points = (np.column_stack(np.divmod(cells, CELLS)) + rng.random((len(cells), 2))) / CELLS
    probes = rng.integers(CELLS, size=(PROBES, 2))
    return points, (probes + 0.5) / CELLS, events * density[*probes.T]


def intensity_draws(fit, probes):
    """On (probe, chain, draw)."""
    at = {axis: xr.DataArray(values, dims="point") for axis, values in zip("xy", probes.T, strict=True)}
    return fit.mpp.intensity(per_draw=True, **at).intensity.transpose("point", "chain", "draw").values


def accuracy(draws, truth):
    draws = draws.reshape(len(truth), -1)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=1)
    mean = draws.mean(axis=1)
    loss = (truth * np.log(truth / mean) - truth + mean).sum() / truth.sum()
    return {"coverage": 100 * np.mean((lower <= truth) & (truth <= upper)), "loss": loss}


def mixing(draws):
    return {
        "worst R-hat": max(map(convergence.rhat, draws[:MONITORED])),
        "least ESS": min(map(convergence.effective_size, draws[:MONITORED])),
    }


def study(events, replicate, peer=False, **settings):
    rng = np.random.default_rng([events, replicate])
    points, probes, truth = simulate(events, rng)
    started = time.process_time()
    if peer:
        densities = CoxFit(points, shapely.box(0, 0, 1, 1)).densities(probes, 400, rng)
        return accuracy(densities * rng.gamma(len(points), size=400), truth)
    fit = mpxr.as_events({"x": points[:, 0], "y": points[:, 1]}, window=(0, 0, 1, 1)).mpp.fit(
        seed=replicate, **settings
    )
    cost = {"CPU seconds": time.process_time() - started, "share with a field": "windowed_field_sd" in fit}
    draws = intensity_draws(fit, probes)
    return accuracy(draws, truth) | mixing(draws) | cost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1000, 20_000, 100_000], metavar="EVENTS")
    parser.add_argument("--replicates", type=int, default=5)
    parser.add_argument("--peer", action="store_true", help="fit the log-Gaussian Cox process instead")
    parser.add_argument("--no-field", dest="field", action="store_false", default=None, help="fit the mixture alone")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for events in arguments.sizes:
        runs = pd.DataFrame(
            [
                study(events, replicate, arguments.peer, field=arguments.field)
                for replicate in range(arguments.replicates)
            ]
        )
        figures = (f"{name} {values.mean():.4g} ± {values.sem():.2g}" for name, values in runs.items())
        print(f"{events:>9,}", "   ".join(figures), flush=True)


if __name__ == "__main__":
    main()
