import numba
import numpy as np
import pytest
import shapely
from scipy import special, stats

from mpxr._compiled import special as lanes_special
from mpxr._compiled.lanes import WIDTH, load, store
from mpxr.model.distributions.gaussian import Gaussian, edges_of


@pytest.mark.parametrize(
    ("name", "exact", "points", "tolerance"),
    [
        ("exp", np.exp, np.linspace(-700, 700, 4096), 1e-12),
        ("log", np.log, np.geomspace(1e-300, 1e300, 4096), 1e-13),
        ("normal_cdf", special.ndtr, np.linspace(-37, 9, 4096), 1e-11),
        ("exp2_singles", np.exp2, np.linspace(-120, 120, 4096, dtype=np.float32), 5e-6),
    ],
)
def test_polynomials_match_scipy(name, exact, points, tolerance):
    function = getattr(lanes_special, name)

    @numba.njit
    def apply(values, out):
        for first in range(0, values.size, WIDTH):
            store(out, first, function(load(values, first)))

    out = np.empty_like(points)
    apply(points, out)
    np.testing.assert_allclose(out, exact(points.astype(float)), rtol=tolerance)


@pytest.mark.parametrize("longest_edge", [np.inf, 0.01])
def test_polygon_mass_matches_scipy_on_a_turned_frame(longest_edge):
    """A rectangle with a rectangular hole, turned together with the normal, which leaves the mass as it was."""
    rng, angle = np.random.default_rng(0), 0.7
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    frame = shapely.box(0, 0, 2, 1) - shapely.box(0.5, 0.3, 1.2, 0.6)
    frame = frame if np.isinf(longest_edge) else shapely.segmentize(frame, longest_edge)
    edges = edges_of(shapely.transform(frame, lambda points: points @ turn.T))
    for scale in np.geomspace(0.003, 30, 40):
        mean, root = rng.uniform(-0.2, 1.5, 2), scale * rng.normal(size=(2, 2))
        normal = stats.multivariate_normal(mean, root @ root.T, abseps=1e-12, releps=1e-12)
        exact = normal.cdf([2, 1], lower_limit=[0, 0]) - normal.cdf([1.2, 0.6], lower_limit=[0.5, 0.3])
        turned = Gaussian.of(("x", "y"), (turn @ mean)[None], (turn @ root @ root.T @ turn.T)[None])
        assert turned.polygon_mass(edges)[0] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("shear", [0.0, 0.3])
@pytest.mark.parametrize("pieces", [1, 7, 300])
def test_polygon_mass_with_the_mean_on_edges_and_corners(shear, pieces):
    """A sheared box, under a normal sheared alike, has the product of two normal masses."""
    box = shapely.segmentize(shapely.box(0, 0, 1, 1), 1 / pieces)
    edges = edges_of(shapely.transform(box, lambda points: points @ [[1, shear], [0, 1]]))
    places, sds = [-1, 0, 0.5, 1, 2], [1e-3, 0.1, 1 / 7, 0.2, 1, 1e3]
    x, y, sd = (each.ravel() for each in np.meshgrid(places, places, sds))
    covariance = sd[:, None, None] ** 2 * np.array([[1, shear], [shear, 1 + shear**2]])
    masses = Gaussian.of(("x", "y"), np.c_[x, y + shear * x], covariance).polygon_mass(edges)
    across, up = (stats.norm.cdf(1, mean, sd) - stats.norm.cdf(0, mean, sd) for mean in (x, y))
    np.testing.assert_allclose(masses, across * up, atol=1e-9)
