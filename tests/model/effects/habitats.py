"""A small landscape, and species whose responses to it are known."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import mpxr

SQUARE = (0, 0, 100, 100)
CENTRES = np.arange(1.25, 100, 2.5)
SHORT = {"chains": 2, "draws": 50, "warmup": 300, "thin": 4, "seed": 0}


def raster(function):
    x, y = np.meshgrid(CENTRES, CENTRES)
    return xr.DataArray(function(x, y), coords={"y": CENTRES, "x": CENTRES})


LAND = xr.Dataset(
    {
        "temp": raster(lambda x, y: 15 + 4 * np.sin(x / 2.3 + y / 7) + 3 * np.cos(y / 1.9)),
        "rain": raster(lambda x, y: 800 + 200 * np.sin(x / 1.7) * np.cos(y / 2.9 + x / 11)),
        "noise": raster(lambda x, y: np.random.default_rng(0).lognormal(0, 0.5, x.shape)),
        "soil": raster(lambda x, y: np.array(["clay", "clay", "peat", "sand"])[((x // 5 + y // 7.5) % 4).astype(int)]),
    }
)


def niche(temp):
    """On the log scale: a hump, which falls faster on its warm side."""
    return -0.5 * ((temp - 16) / np.where(temp > 16, 2.5, 4.0)) ** 2


LOG_RATE = niche(LAND.temp) + 0.004 * (LAND.rain - 800) + 0.7 * (LAND.soil == "peat")


def sites(log_rate, count, seed):
    """A table of so many places, drawn in proportion to the rate, with the land's covariates there."""
    rng = np.random.default_rng(seed)
    cells = LAND.assign(rate=np.exp(log_rate)).to_dataframe().reset_index()
    table = cells.sample(count, replace=True, weights="rate", random_state=rng).drop(columns="rate")
    table[["x", "y"]] += rng.uniform(-1.25, 1.25, (count, 2))
    return table.reset_index(drop=True)


def events_of(table: pd.DataFrame, **arguments):
    return mpxr.as_events(table, **{"x": "x", "y": "y", "window": SQUARE, **arguments})


def log_effect(fit, covariate, values):
    """On (chain, draw, value), less its mean over the values."""
    draws = np.log(fit.mpp.effect(covariate, values, per_draw=True).effect.values)
    return draws - draws.mean(axis=-1, keepdims=True)


def assert_curve_is(fit, covariate, values, truth):
    """Within 4 posterior standard deviations, which must be small beside the curve itself."""
    draws = log_effect(fit, covariate, values)
    sd = draws.std(axis=(0, 1))
    assert (np.abs(draws.mean(axis=(0, 1)) - (truth - truth.mean())) < 4 * sd).all()
    assert sd.max() < np.ptp(truth) / 8


def calibration_p_values(start, arguments, quantities, replicates, count=40):
    """Simulation-based calibration: a value drawn from the prior ranks uniformly among the draws that its data give.

    `quantities` gives a fit's values on (draw, quantity). There is a p-value for each, from its ranks in four classes.
    """
    model = mpxr.Model(alpha=mpxr.priors.Gamma(4, 2), coefficient_sd=2, tolerance=1e-2)
    prior = start.mpp.fit(model, chains=1, draws=1, warmup=0, **arguments).mpp.prior(draws=replicates, seed=0)
    ranks = []
    for replicate, truth in enumerate(quantities(prior)):
        events = prior.isel(chain=0, draw=replicate).mpp.simulate(count=count, seed=replicate)
        fit = events.mpp.fit(prior.mpp.model, chains=1, draws=7, warmup=150, thin=60, seed=replicate, **arguments)
        ranks.append((quantities(fit) < truth).sum(axis=0))
    return np.array([stats.chisquare(np.bincount(each // 2, minlength=4)).pvalue for each in np.transpose(ranks)])


def coefficients_and_scales(fit):
    return np.c_[fit.windowed_coefficient[0], fit.windowed_effect_scale[0], fit.alpha[0]]
