"""The contract's rows: one or more for each kernel. A new kernel adds its own here.

A row has kernels with proper hyperpriors, and `atom_density(fit)`: the density of each atom of a one-draw fit, built
from SciPy and the fit's stored variables alone.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy import special, stats

import mpxr
from mpxr import kernels, priors
from mpxr.priors import Gamma, Pooled
from mpxr.transforms import Identity, Log, Logit

PERIOD, BOX = (2.0, 12.0), (1.0, -2.0, 7.0, 2.0)
SPANS = [(2.0, 5.0), (6.0, 7.0), (9.0, 12.0)]
HOLED = shapely.Polygon([(1, -2), (7, -2), (6, 2), (3, 0.5), (1, 2)], [[(3, -1.5), (5, -1.5), (4, 0)]])
CLOCK = kernels.Windowed("time")


@dataclass
class Row:
    kernels: list
    atom_density: Callable  # fit -> (function of the variables, by name -> each atom's density along a new last axis)
    marks: dict = field(default_factory=dict)  # name -> (kind, function of (rng, count) that makes some)
    window: object = None
    period: object = None
    support: tuple = (-np.inf, np.inf)  # of the first mark
    missing: dict = field(default_factory=dict)  # the positions, in ten, at which each mark is missing

    @property
    def model(self):
        return mpxr.Model(*self.kernels)

    @functools.cached_property
    def events(self):
        rng, count, table = np.random.default_rng(0), 60, {}
        if self.window is not None:
            x, y = 1 + 6 * rng.beta(2, 3, 10 * count), -2 + 4 * rng.beta(2, 2, 10 * count)
            inside = shapely.contains_xy(HOLED, x, y)
            table |= {"x": x[inside][:count], "y": y[inside][:count]}
        if self.period is not None:
            table["time"] = np.append(rng.uniform(2, 5, 40), rng.uniform(9, 11, count - 40))
        for name, (kind, make) in self.marks.items():
            gaps = np.isin(np.arange(count) % 10, self.missing.get(name, []))
            values = make(rng, count)
            table[name] = np.where(gaps, None if kind == "categorical" else np.nan, np.sort(values))
        kinds = {name: kind for name, (kind, _) in self.marks.items()}
        return mpxr.as_events(table, marks=kinds, window=self.window, period=self.period)


def _last(values):
    return np.asarray(values, float)[..., None]


def _windowed_time(fit, spans=(PERIOD,)):
    mean, sd = fit.windowed_time_mean.values[:, 0], np.sqrt(fit.windowed_time_covariance.values[:, 0, 0])
    normal = stats.norm(mean, np.where(np.isinf(sd), 1e6, sd))
    mass = sum(normal.cdf(stop) - normal.cdf(start) for start, stop in spans)
    return lambda time: normal.pdf(_last(time)) / mass


def _normal_density(mean, covariance, *values):
    points = np.stack(np.broadcast_arrays(*values), axis=-1)
    each = [stats.multivariate_normal(m, c).pdf(points) for m, c in zip(mean, covariance, strict=True)]
    return np.stack(each, axis=-1).reshape(*points.shape[:-1], -1)


def _windowed_space(fit, area):
    """It trusts the stored masses, which the test of normalisation checks."""
    covariance = fit.windowed_space_covariance.values
    flat = np.isinf(covariance[:, 0, 0])
    mean, covariance = fit.windowed_space_mean.values, np.where(flat[:, None, None], np.eye(2), covariance)
    return lambda x, y: np.where(
        flat, 1 / area, _normal_density(mean, covariance, x, y) / fit.windowed_space_mass.values
    )


def _tied_normal(fit):
    root = fit.tied_root.values
    mean, variance = 1 + fit.tied_offset.values @ root[1], root[1] @ root[1]
    return lambda time, m: (
        _windowed_time(fit)(time) * stats.lognorm(np.sqrt(variance), scale=np.exp(mean)).pdf(_last(m))
    )


def _space_time(fit):
    return lambda x, y, time: _windowed_space(fit, 24)(x, y) * _windowed_time(fit)(time)


def _beta(fit, name, lower, upper, prefix="beta"):
    own = fit.sel({f"{prefix}_variable": name})
    mean, scale = own[f"{prefix}_mean"].values, own[f"{prefix}_scale"].values
    return stats.beta(mean * scale, (1 - mean) * scale, lower, upper - lower)


def _beta_product(fit):
    return lambda x, y: _beta(fit, "x", 1, 7).pdf(_last(x)) * _beta(fit, "y", -2, 2).pdf(_last(y))


def _sarmanov(fit):
    across, up = _beta(fit, "x", 1, 7, "sarmanov"), _beta(fit, "y", -2, 2, "sarmanov")

    def density(x, y):
        x, y = _last(x), _last(y)
        return across.pdf(x) * up.pdf(y) * (1 + fit.sarmanov_rho.values * (x - across.mean()) * (y - up.mean()) / 24)

    return density


def _uniform(start):
    def atom_density(fit):
        width = 10 * fit.uniform_theta.values
        return lambda time: stats.uniform(start(width), width).pdf(_last(time))

    return atom_density


def _logit_normal(fit):
    def density(x, y):
        s, t = (np.asarray(x) - 1) / 6, (np.asarray(y) + 2) / 4
        normal = _normal_density(
            fit.normal_mean.values, fit.normal_covariance.values, special.logit(s), special.logit(t)
        )
        return normal / _last(24 * s * (1 - s) * t * (1 - t))

    return density


def _joint_normal(fit):
    """Of time and m. The other mark is integrated out."""

    def density(time, m):
        t, mean, covariance = (np.asarray(time) - 2) / 10, fit.normal_mean.values, fit.normal_covariance.values
        normal = _normal_density(mean[:, :2], covariance[:, :2, :2], special.logit(t), np.log(m))
        return normal / _last(10 * t * (1 - t) * m)

    return density


def marked(kernel, kind, make, density, support=(-np.inf, np.inf)):
    """A row for a kernel of the mark "m", beside the default one for time. `density` takes the fit and the mark."""

    def atom_density(fit):
        return lambda time, m: _windowed_time(fit)(time) * density(fit, _last(m))

    return Row(
        [CLOCK, kernel], atom_density, {"m": (kind, make)}, period=PERIOD, support=support, missing={"m": [1, 4]}
    )


def _cut(distribution, lower, m):
    return distribution.pmf(m) * (m >= lower) / distribution.sf(lower - 1)


def _negative_binomial(fit, prefix="negative_binomial"):
    size = 1 / fit[f"{prefix}_dispersion"].values
    return stats.nbinom(size, size / (size + fit[f"{prefix}_mean"].values))


def _log_normal(fit, prefix, shift=0):
    return stats.lognorm(np.sqrt(fit[f"{prefix}_variance"].values), shift, np.exp(fit[f"{prefix}_mean"].values))


def _weibull(fit, prefix):
    return stats.weibull_min(fit[f"{prefix}_shape"].values, scale=fit[f"{prefix}_scale"].values)


def _hurdle(rest):
    def density(fit, m):
        zero = fit.hurdle_zero_probability.values
        return np.where(m == 0, zero, (1 - zero) * rest(fit, np.where(m == 0, 1, m)))

    return density


def _table(fit, m):
    probability = fit.categorical_probability.values
    return (probability * (m[..., None] == np.arange(probability.shape[1]))).sum(axis=-1)


def _von_mises(fit, m):
    angles = (m - fit.von_mises_direction.values) * np.pi / 12
    return stats.vonmises(fit.von_mises_concentration.values).pdf(angles) * np.pi / 12


def _sizes(rng, count):
    return rng.gamma(3, size=count)


def _sizes_and_zeros(rng, count):
    return _sizes(rng, count) * (rng.random(count) < 0.7)


def _counts(lower):
    return lambda rng, count: lower + rng.negative_binomial(2, 0.4, count)


_POOLED = Pooled(Gamma(4, 1), Gamma(4, 10))
_SPREAD = {"mean": priors.Normal(1, 0.3), "kappa": Gamma(6, 8), "nu": Gamma(12, 2), "omega": Gamma(6, 4)}
_WEIBULL = kernels.Weibull("m", scale=_POOLED, shape=Pooled(Gamma(12, 4), Gamma(8, 40)))
_POSITIVE = (0, np.inf)

ROWS = {
    "windowed-rectangle": Row([kernels.Windowed(["x", "y"])], lambda fit: _windowed_space(fit, 24), window=BOX),
    "windowed-hole": Row([kernels.Windowed(["x", "y"])], lambda fit: _windowed_space(fit, HOLED.area), window=HOLED),
    "windowed-gaps": Row([CLOCK], lambda fit: _windowed_time(fit, SPANS), period=SPANS),
    "windowed-space-time": Row([kernels.Windowed(["x", "y", "time"])], _space_time, window=BOX, period=PERIOD),
    "smoothed-hole": Row(
        [kernels.Windowed(["x", "y"], smoothing={"space": 0.7})],
        lambda fit: _windowed_space(fit, HOLED.area),
        window=HOLED,
    ),
    "smoothed-space-time": Row(
        [kernels.Windowed(["x", "y", "time"], smoothing={"space": 0.35, "time": 1.2})],
        _space_time,
        window=BOX,
        period=PERIOD,
    ),
    "beta": Row(
        [kernels.Beta("time", shape=Gamma(12, 4), rate=Gamma(6, 0.2))],
        lambda fit: lambda time: _beta(fit, "time", *PERIOD).pdf(_last(time)),
        period=PERIOD,
    ),
    "beta-product": Row([kernels.Beta(["x", "y"], shape=[3, 4], rate=Gamma(6, 0.2))], _beta_product, window=BOX),
    "sarmanov": Row([kernels.Sarmanov(["x", "y"], shape=6, rate=Gamma(12, 0.3))], _sarmanov, window=BOX),
    "decreasing": Row([kernels.Uniform("time", direction="decreasing")], _uniform(lambda width: 2), period=PERIOD),
    "increasing": Row(
        [kernels.Uniform("time", direction="increasing", mean=0.8, scale=3)],
        _uniform(lambda width: 12 - width),
        period=PERIOD,
    ),
    "logit-normal": Row(
        [kernels.Normal(["x", "y"], mean=0, kappa=0.5, nu=4, omega=priors.Wishart(5, [3, 4]))],
        _logit_normal,
        window=BOX,
    ),
    "joint-normal": Row(
        [
            kernels.Normal(
                {"time": Logit(), "m": Log(), "other": Identity()},
                mean=priors.Normal([0, 1, 0], [0.3, 0.3, 1]),
                kappa=Gamma(6, 8),
                nu=Gamma(12, 3),
                omega=priors.Wishart(5, [3, 4, 2]),
            )
        ],
        _joint_normal,
        {"m": ("continuous", _sizes), "other": ("continuous", lambda rng, count: rng.normal(size=count))},
        period=PERIOD,
        support=_POSITIVE,
        missing={"m": [4, 7], "other": [1, 4, 5]},
    ),
    "tied-normal": Row(
        [
            CLOCK,
            kernels.TiedNormal({"other": Identity(), "m": Log()}, mean=[0, 1], kappa=Gamma(6, 8), nu=6, omega=[4, 1]),
        ],
        _tied_normal,
        marks={"m": ("continuous", _sizes), "other": ("continuous", lambda rng, count: rng.normal(size=count))},
        period=PERIOD,
        support=_POSITIVE,
        missing={"m": [2, 5], "other": [5, 7]},
    ),
    "normal": marked(
        kernels.Normal("m", **_SPREAD),
        "continuous",
        _sizes,
        lambda fit, m: stats.norm(fit.normal_mean[:, 0], np.sqrt(fit.normal_covariance[:, 0, 0])).pdf(m),
    ),
    "log-normal": marked(
        kernels.LogNormal("m", shift=-1, **_SPREAD),
        "continuous",
        _sizes,
        lambda fit, m: _log_normal(fit, "log_normal", -1).pdf(m),
        (-1, np.inf),
    ),
    "categorical": marked(
        kernels.Categorical("m", concentration=Gamma(2, 1)),
        "categorical",
        lambda rng, count: rng.choice(["ash", "elm", "oak"], count),
        _table,
        (0, 2),
    ),
    "categorical-count": marked(
        kernels.Categorical("m", concentration=[1, 2, 1, 0.5, 0.5]),
        "count",
        lambda rng, count: rng.binomial(3, 0.5, count),
        _table,
        (0, 4),
    ),
    "bernoulli": marked(
        kernels.Bernoulli("m", share=0.3, concentration=Gamma(3, 1)),
        "count",
        lambda rng, count: rng.integers(2, size=count),
        lambda fit, m: stats.bernoulli(fit.bernoulli_probability.values).pmf(m),
        (0, 1),
    ),
    "beta-mark": marked(
        kernels.Beta("m", bounds=(-5, 15), shape=6, rate=Gamma(12, 0.1)),
        "continuous",
        _sizes,
        lambda fit, m: _beta(fit, "m", -5, 15).pdf(m),
        (-5, 15),
    ),
    "poisson": marked(
        kernels.Poisson("m", mean=_POOLED),
        "count",
        _counts(0),
        lambda fit, m: stats.poisson(fit.poisson_mean.values).pmf(m),
        _POSITIVE,
    ),
    "poisson-cut": marked(
        kernels.Poisson("m", lower=10, mean=Gamma(2, 0.15)),
        "count",
        _counts(10),
        lambda fit, m: _cut(stats.poisson(fit.poisson_mean.values), 10, m),
        (10, np.inf),
    ),
    "negative-binomial": marked(
        kernels.NegativeBinomial("m", mean=_POOLED, dispersion=Pooled(Gamma(4, 8), Gamma(4, 8))),
        "count",
        _counts(0),
        lambda fit, m: _negative_binomial(fit).pmf(m),
        _POSITIVE,
    ),
    "negative-binomial-cut": marked(
        kernels.NegativeBinomial("m", lower=5, mean=Pooled(Gamma(4, 0.5), 0.7), dispersion=Gamma(2, 4)),
        "count",
        _counts(5),
        lambda fit, m: _cut(_negative_binomial(fit), 5, m),
        (5, np.inf),
    ),
    "weibull": marked(_WEIBULL, "continuous", _sizes, lambda fit, m: _weibull(fit, "weibull").pdf(m), _POSITIVE),
    "von-mises": marked(
        kernels.VonMises("m", period=24, spread=Gamma(2, 2), concentration=_POOLED),
        "continuous",
        lambda rng, count: rng.normal(23, 3, count) % 24,
        _von_mises,
        (0, 24),
    ),
    "hurdle-log-normal": marked(
        kernels.Hurdle(kernels.LogNormal("m", **_SPREAD), concentration=Gamma(4, 1)),
        "continuous",
        _sizes_and_zeros,
        _hurdle(lambda fit, m: _log_normal(fit, "hurdle").pdf(m)),
        _POSITIVE,
    ),
    "hurdle-exponential": marked(
        kernels.Hurdle(kernels.Weibull("m", scale=_POOLED, shape=1), share=0.3, concentration=2),
        "continuous",
        _sizes_and_zeros,
        _hurdle(lambda fit, m: _weibull(fit, "hurdle").pdf(m)),
        _POSITIVE,
    ),
    "hurdle-count": marked(
        kernels.Hurdle(kernels.NegativeBinomial("m", lower=1, mean=_POOLED, dispersion=Gamma(2, 4)), concentration=3),
        "count",
        _counts(0),
        _hurdle(lambda fit, m: _cut(_negative_binomial(fit, "hurdle"), 1, m)),
        _POSITIVE,
    ),
}
