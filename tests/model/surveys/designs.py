"""Small surveys of a 100 x 100 square, and what their tests share."""

import geopandas
import numpy as np
import shapely

import mpxr
from mpxr.diagnostics.rhat import effective_size

WINDOW = (0, 0, 100, 100)
SHORT = {"chains": 2, "warmup": 200, "thin": 4, "draws": 200, "seed": 0}
# Every component is flat, so the posterior has a form that quadrature can check.
FLAT = mpxr.Model(mpxr.kernels.Windowed(["x", "y"], concentration=1e-12, flat=1.0), alpha=1)


def squares(per_side, side):
    """At the centres of an even grid."""
    x, y = (np.indices((per_side, per_side)).reshape(2, -1) + 0.5) * 100 / per_side
    return shapely.box(x - side / 2, y - side / 2, x + side / 2, y + side / 2)


def frame(shapes, crs=None, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


def scattered_in(boxes, counts, rng):
    bounds = np.repeat(shapely.bounds(boxes), counts, axis=0)
    return dict(zip("xy", rng.uniform(bounds[:, :2], bounds[:, 2:]).T, strict=True))


def abundance(fit, **options):
    return fit.mpp.count(per_draw=True, **options).expected_count.values


def assert_mean(draws, expected):
    """Within four Monte Carlo errors. The draws are on (chain, draw)."""
    draws = np.asarray(draws)
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(effective_size(draws))
