"""Direct float64 SciPy evaluation of a fit's stored draws, sharing no code with the fast path."""

import numpy as np
from scipy import special, stats


def one_draw(fit, chain, draw):
    one = fit.isel(chain=chain, draw=draw)
    return one.isel(component=one.weight.values > 0)


def logit_normal_terms(one, x, y, side=200.0, log_mark=None):
    """Each atom's weighted density on (atom, y, x), jointly with a transformed mark if one is given."""
    u, v = np.meshgrid(x / side, y / side)
    columns = [special.logit(u), special.logit(v)] + ([] if log_mark is None else [np.full(u.shape, log_mark)])
    points, d = np.stack(columns, axis=-1), len(columns)
    atoms = zip(one.weight.values, one.normal_mean.values, one.normal_covariance.values, strict=True)
    terms = [
        w * stats.multivariate_normal(mean[:d], cov[:d, :d], allow_singular=False).pdf(points) for w, mean, cov in atoms
    ]
    return np.array(terms) / (u * (1 - u) * v * (1 - v) * side**2)


def log_marks_beyond(one, x, y, limit):
    """At one place, the chance that the transformed mark is further than this from 0."""
    weights, place, chances = logit_normal_terms(one, x, y), special.logit(np.append(x, y) / 200), []
    for mean, cov in zip(one.normal_mean.values, one.normal_covariance.values, strict=True):
        slopes = np.linalg.solve(cov[:2, :2], cov[:2, 2])
        mark = stats.norm(mean[2] + (place - mean[:2]) @ slopes, np.sqrt(cov[2, 2] - slopes @ cov[:2, 2]))
        chances.append(mark.cdf(-limit) + mark.sf(limit))
    return np.average(chances, weights=weights.ravel())


def windowed_terms(one, x, y, area):
    points = np.stack(np.meshgrid(x, y), axis=-1)
    names = ("weight", "windowed_space_mean", "windowed_space_covariance", "windowed_space_mass")
    return np.array(
        [
            np.full(points.shape[:2], w / area)
            if np.isinf(cov[0, 0])
            else w * stats.multivariate_normal(mean, cov).pdf(points) / mass
            for w, mean, cov, mass in zip(*(one[name].values for name in names), strict=True)
        ]
    )


def assert_close_above_floor(fast, exact):
    """Within 1e-4 wherever the value is above 1e-9 of the peak."""
    counted = exact > 1e-9 * exact.max()
    np.testing.assert_allclose(np.asarray(fast)[counted], exact[counted], rtol=1e-4)
