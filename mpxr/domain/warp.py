"""A polynomial stand-in for reprojecting a large grid, many times faster than PROJ and checked against it.

    u(x, y) = Σ c[i, j, 0] aⁱ bʲ        v(x, y) = Σ c[i, j, 1] aⁱ bʲ

where a and b are x and y scaled to [-1, 1] over a box. The polynomial matches PROJ at Chebyshev's nodes, and is held
in plain powers so that Horner's rule can evaluate it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from mpxr._errors import InputError
from mpxr.domain import shapes
from mpxr.domain.crs import Floats, is_lonlat, wrap
from mpxr.domain.mask import Bools
from mpxr.domain.space import Space

MAX_ERROR = 1e-9
"""As a share of the window's size."""
_DEGREES = (3, 5, 7, 10, 14, 19, 25)
_CHECKED_LINES = 97
_STRIP = 32_768  # cells at a time, so that Horner's passes stay in cache


@dataclass(frozen=True, eq=False)
class Warp:
    """The map from a CRS to the working plane, over a box that holds the whole window.

    One polynomial serves every block and is evaluated cell by cell, so chunking cannot change a bit.
    """

    bounds: tuple[float, float, float, float]
    lonlat: bool
    coefficients: Floats
    """Of (x power, y power, u or v), with x and y scaled to [-1, 1]."""

    def __call__(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Bools]:
        """u and v on the (len(y), len(x)) grid, and which cells are in the box. The others get values on its rim."""
        west, south, east, north = self.bounds
        x = wrap(x, (west + east) / 2) if self.lonlat else x
        covered = ((y >= south) & (y <= north))[:, None] & ((x >= west) & (x <= east))
        across = np.clip(np.nan_to_num((2 * x - west - east) / (east - west)), -1, 1)
        up = np.clip(np.nan_to_num((2 * y - south - north) / (north - south)), -1, 1)[:, None]
        columns = polynomial.polyval(across, self.coefficients)
        planes = np.empty((2, len(y), len(x)))
        rows = max(1, _STRIP // max(len(x), 1))
        for axis in range(2):
            for start in range(0, len(y), rows):
                strip, height = planes[axis, start : start + rows], up[start : start + rows]
                strip[:] = columns[-1, axis]
                for term in columns[-2::-1, axis]:
                    strip *= height
                    strip += term
        return planes[0], planes[1], covered


def fit_warp(space: Space, crs: str) -> Warp | None:
    """The lowest degree that matches PROJ on a dense lattice, or None if the map is not that smooth."""
    if space.plane.cylinder:  # it jumps at the seam
        return None
    try:
        bounds = space.bounds(crs, margin=0.01)
    except InputError:
        return None
    west, south, east, north = bounds

    def exact(at: Floats) -> tuple[Floats, Floats, Floats]:
        """x and y at these scaled positions, and PROJ's u and v on their grid."""
        x, y = np.interp(at, [-1, 1], [west, east]), np.interp(at, [-1, 1], [south, north])
        return x, y, np.array(space.plane.forward(x, y[:, None], crs))

    x, y, truth = exact(np.linspace(-1, 1, _CHECKED_LINES))
    if not np.isfinite(truth).all():
        return None
    for degree in _DEGREES:
        nodes = chebyshev.chebpts1(degree + 1)
        _, _, at_nodes = exact(nodes)
        warp = Warp(bounds, is_lonlat(crs), _interpolating_powers(nodes, at_nodes))
        # Half the allowance, to leave room for what the lattice misses.
        if np.abs(np.array(warp(x, y)[:2]) - truth).max() <= MAX_ERROR / 2 * shapes.size(space.window):
            return warp
    return None


def _interpolating_powers(nodes: Floats, at_nodes: Floats) -> Floats:
    """From values on (u or v, y node, x node) to coefficients on (x power, y power, u or v)."""
    degree = len(nodes) - 1
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    series = to_series @ at_nodes @ to_series.T
    to_powers = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, degree - k)) for k in range(degree + 1)]).T
    return np.ascontiguousarray((to_powers @ series @ to_powers.T).T)
