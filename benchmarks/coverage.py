"""How often the default fit's 90% intervals cover the truth, over simulated patterns.

python -m benchmarks.coverage [--replicates N] [NAME ...]
"""

import argparse
import functools
import warnings

import numpy as np
import shapely
import xarray as xr
from scipy import stats

import mpxr

SQUARE = shapely.box(0, 0, 1, 1)
HOLED = shapely.Polygon([(0, 0.1), (0.7, 0), (1, 0.4), (0.9, 1), (0.1, 0.9)]) - shapely.Point(0.5, 0.5).buffer(0.18)
CELLS = 400
X, Y = np.meshgrid(*[(np.arange(CELLS) + 0.5) / CELLS] * 2)
EVENTS = 500
# Shorter than the default run, so that hundreds of fits take minutes.
RUN = {"warmup": 600, "thin": 15, "chains": 2}


def waves(rng, longest, count=30):
    """A smooth random surface with unit variance."""
    frequencies, phases = rng.normal(0, 2 * np.pi / longest, (count, 2)), rng.uniform(0, 2 * np.pi, count)
    return np.sqrt(2 / count) * sum(
        np.cos(a * X + b * Y + phase) for (a, b), phase in zip(frequencies, phases, strict=True)
    )


def clusters(rng):
    """Exponential peaks, which no one normal component matches, on a background."""
    peaks = zip(rng.uniform(0, 1, (6, 2)), rng.uniform(0.015, 0.06, 6), strict=True)
    return 2 + sum(np.exp(-np.hypot(X - x, Y - y) / size) / (2 * np.pi * size**2) for (x, y), size in peaks)


SHAPES = {
    "flat": (SQUARE, lambda rng: np.ones(X.shape)),
    "gradient": (SQUARE, lambda rng: 1 + 4 * X),
    "clusters": (SQUARE, clusters),
    "hole": (HOLED, lambda rng: np.exp(0.7 * waves(rng, 1.5))),
}


def simulate(window, shape, level, rng):
    """Events, and their true intensity on the cells. Their number is the Poisson's quantile at `level`."""
    rate = shape * shapely.contains_xy(window, X, Y)
    rate = rate * EVENTS / rate.mean()
    counts = rng.multinomial(int(stats.poisson.ppf(level, EVENTS)), rate.ravel() / rate.sum())
    x, y = (np.repeat(each.ravel(), counts) + rng.uniform(-0.5, 0.5, counts.sum()) / CELLS for each in (X, Y))
    return mpxr.as_events({"x": x, "y": y}, window=window, outside="drop"), rate


def covered(result, name, truth):
    return float(((result[f"{name}_lower"] <= truth) & (truth <= result[f"{name}_upper"])).mean())


def intensity_coverage(name, level, rng):
    window, shape = SHAPES[name]
    events, rate = simulate(window, shape(rng), level, rng)
    fit = events.mpp.fit(seed=int(rng.integers(2**31)), **RUN)
    counts = rate.reshape(4, CELLS // 4, 4, CELLS // 4).sum(axis=(1, 3)).ravel() / CELLS**2
    boxes = [shapely.box(x / 4, y / 4, (x + 1) / 4, (y + 1) / 4) for y in range(4) for x in range(4)]
    kept = [k for k, box in enumerate(boxes) if (box & window).area > box.area / 5]
    probes = rng.choice(np.flatnonzero(rate), 200)
    at = {axis: xr.DataArray(values.ravel()[probes], dims="point") for axis, values in (("x", X), ("y", Y))}
    return {
        "regional": covered(fit.mpp.count(region=[boxes[k] for k in kept]).compute(), "expected_count", counts[kept]),
        "pointwise": covered(fit.mpp.intensity(**at).compute(), "intensity", rate.ravel()[probes]),
    }


def coefficient_coverage(level, rng):
    """Two covariates, beside a residual pattern that the fit is not told of."""
    truth, step = {"fine": 0.5, "broad": -0.3}, 8
    cells = {"fine": waves(rng, 0.2)[::step, ::step], "broad": waves(rng, 0.6)[::step, ::step]}
    linear = np.kron(sum(truth[name] * values for name, values in cells.items()), np.ones((step, step)))
    events, _ = simulate(SQUARE, np.exp(linear + 0.7 * waves(rng, 1.5)), level, rng)
    centres = (np.arange(CELLS // step) + 0.5) * step / CELLS
    rasters = {name: xr.DataArray(values, {"y": centres, "x": centres}) for name, values in cells.items()}
    found = events.mpp.fit(seed=int(rng.integers(2**31)), covariates=rasters, **RUN).mpp.coefficients()
    return {name: covered(found.sel(covariate=name), "coefficient", value) for name, value in truth.items()}


def curve_coverage(level, rng):
    """A hump, a threshold and a useless covariate, beside a residual pattern. Each band is judged at nine values."""
    truths = {
        "hump": lambda z: -0.5 * (z - 0.5) ** 2,
        "threshold": lambda z: 0.6 * np.tanh(2 * z),
        "none": np.zeros_like,
    }
    step = 8
    cells = {name: waves(rng, 0.3)[::step, ::step] for name in truths}
    log_rate = np.kron(sum(truths[name](values) for name, values in cells.items()), np.ones((step, step)))
    events, _ = simulate(SQUARE, np.exp(log_rate + 0.7 * waves(rng, 1.5)), level, rng)
    centres = (np.arange(CELLS // step) + 0.5) * step / CELLS
    rasters = {name: xr.DataArray(values, {"y": centres, "x": centres}) for name, values in cells.items()}
    fit = events.mpp.fit(seed=int(rng.integers(2**31)), covariates=rasters, effects="smooth", **RUN)
    shares = {}
    for name, truth in truths.items():
        values = np.quantile(cells[name], np.linspace(0.1, 0.9, 9))
        draws = np.log(fit.mpp.effect(name, values, per_draw=True)["effect"].values).reshape(-1, len(values))
        errors = draws - truth(values)
        lower, upper = np.quantile(errors - errors.mean(axis=1, keepdims=True), [0.05, 0.95], axis=0)
        shares[name] = np.mean((lower <= 0) & (upper >= 0))
    return shares


STUDIES = {"coefficients": coefficient_coverage, "curves": curve_coverage}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*SHAPES, *STUDIES])
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.names:
        streams = np.random.default_rng(list(name.encode())).spawn(arguments.replicates)
        # The number of events decides much of a pattern's coverage, so it is stratified. The errors shown ignore that.
        levels = (np.arange(arguments.replicates) + 0.5) / arguments.replicates
        study = functools.partial(intensity_coverage, name) if name in SHAPES else STUDIES[name]
        runs = list(map(study, levels, streams))
        shares = {kind: 100 * np.array([run[kind] for run in runs]) for kind in runs[0]}
        figures = (
            f"{kind} {each.mean():.1f}% ± {each.std(ddof=1) / len(each) ** 0.5:.1f}" for kind, each in shares.items()
        )
        print(f"{name:<14}", "   ".join(figures), flush=True)


if __name__ == "__main__":
    main()
