"""One part, space or time, of the windowed kernel: its columns, its likelihood and its mass in the window.

A part is flat, or a normal in d dimensions with mean mu = (x, y) and precision P = U'U, where U = (w00, 0; w10, w11)
whitens it. For n members with mean m, and S their sums of squares and products about m, before the cut to the window

    log likelihood = n log(|U| / (2 pi)^(d / 2)) - trace(P (S + n (m - mu) (m - mu)')) / 2

Coordinates are scaled so that the window lies in the square [-1/2, 1/2]^2.

gaussian    a part's columns in an atom: x, y, w00, w10, w11, log mass. Flat has w = 0, and time uses x and w00 alone
"""

import math
from typing import NamedTuple

from mpxr._compiled.arrays import Floats, Indices, Table
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.polygons import interval_mass, polygon_mass
from mpxr._compiled.special import LOG_2PI
from mpxr._compiled.structs import Struct, pointer_to

X, Y, W00, W10, W11, LOG_PART_MASS, PART_COLUMNS = range(7)
# An atom that all but misses the window has a mass too small to integrate well. The prior gives such atoms about
# this probability, and they are left out of it.
LEAST_MASS = 1e-5
_CLEAR = 5.5  # standard deviations from the boundary at which the mass is 1, within 3e-7


class Part(Struct):
    d: int
    row: int  # of its first coordinate in the features
    column: int  # of its gaussian in an atom
    log_measure: float  # the window's area or the period's length
    outline: Table  # edges in space, spans in time: see `polygons`
    clearance: Table  # (y, x) over the square: each cell's least distance to the outside
    least_variance: float  # in any direction; 0 with no smoothing
    # The prior, as `levels` has it. Each array is (level).
    freedom: float
    psi: Floats
    log_psi: Floats
    log_kept: Floats  # of each level's Wishart, the share that smoothing allows
    concentration: Floats  # of the Dirichlet prior on pi
    log_pi: Floats
    level_shares: Floats  # scratch


part_at = pointer_to(Part)


class Moments(NamedTuple):
    """Of a set of members: their number, their mean, and their sums of squares and products about it."""

    n: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float


@helper
def moments_of(part: Part, features: Table, members: Indices) -> Moments:
    xs, ys = features[part.row], features[part.row + part.d - 1]
    x0, y0 = xs[members[0]], ys[members[0]]  # sums about the first member lose no digits
    sum_x = sum_y = xx = xy = yy = 0.0
    for event in members:
        x, y = xs[event] - x0, ys[event] - y0
        sum_x += x
        sum_y += y
        xx += x * x
        xy += x * y
        yy += y * y
    n = float(members.size)
    mean_x = x0 + sum_x / n
    xx -= sum_x * sum_x / n
    if part.d == 1:
        return Moments(n, mean_x, 0.0, xx, 0.0, 0.0)
    return Moments(n, mean_x, y0 + sum_y / n, xx, xy - sum_x * sum_y / n, yy - sum_y * sum_y / n)


@inlined
def is_flat(gaussian: Floats) -> bool:
    return gaussian[W00] == 0.0


@inlined
def precision_of(gaussian: Floats) -> tuple[float, float, float]:
    """P's entries 00, 01 and 11."""
    return gaussian[W00] ** 2 + gaussian[W10] ** 2, gaussian[W10] * gaussian[W11], gaussian[W11] ** 2


@inlined
def variances(gaussian: Floats) -> tuple[float, float]:
    """Of x and of y."""
    of_x = 1.0 / gaussian[W00] ** 2
    return of_x, (1.0 + gaussian[W10] ** 2 * of_x) / gaussian[W11] ** 2


@inlined
def _larger_eigenvalue(first: float, cross: float, second: float) -> float:
    """Of a symmetric 2 x 2 matrix."""
    return 0.5 * (first + second) + math.sqrt(0.25 * (first - second) ** 2 + cross * cross)


@helper
def log_peak(part: Part, gaussian: Floats) -> float:
    """The log density at the mean, before the cut to the window."""
    if is_flat(gaussian):
        return -part.log_measure
    determinant = gaussian[W00] * (gaussian[W11] if part.d == 2 else 1.0)
    return math.log(determinant) - 0.5 * part.d * LOG_2PI


@helper
def log_likelihood(part: Part, moments: Moments, gaussian: Floats) -> float:
    """Before the cut to the window."""
    n = moments.n
    p00, p01, p11 = precision_of(gaussian)
    dx, dy = moments.x - gaussian[X], moments.y - gaussian[Y]
    squares = (
        p00 * (moments.xx + n * dx * dx) + 2.0 * p01 * (moments.xy + n * dx * dy) + p11 * (moments.yy + n * dy * dy)
    )
    return n * log_peak(part, gaussian) - 0.5 * squares


@helper
def clearance_at(part: Part, x: float, y: float) -> float:
    """A lower bound on the distance to the outside of the window."""
    if part.d == 1 or abs(x) >= 0.5 or abs(y) >= 0.5:
        return 0.0
    cells = part.clearance.shape[0]
    return part.clearance[int((y + 0.5) * cells), int((x + 0.5) * cells)]


@helper
def measure_mass(part: Part, gaussian: Floats) -> bool:
    """Set the part's log mass in the window, and say whether the prior allows it."""
    gaussian[LOG_PART_MASS] = 0.0
    if is_flat(gaussian):
        return True
    if part.least_variance > 0.0:
        p00, p01, p11 = precision_of(gaussian)
        if not _larger_eigenvalue(p00, p01, p11) * part.least_variance < 1.0:
            return False

    x, y = gaussian[X], gaussian[Y]
    if part.d == 1:
        mass = interval_mass(part.outline, x, gaussian[W00])
    else:
        of_x, of_y = variances(gaussian)
        widest = _larger_eigenvalue(of_x, -of_x * gaussian[W10] / gaussian[W11], of_y)
        if clearance_at(part, x, y) ** 2 > _CLEAR**2 * widest:
            return True
        mass = polygon_mass(part.outline, x, y, gaussian[W00], gaussian[W10], gaussian[W11])

    # A very broad normal has little mass anywhere, so it is judged against the most that it could have.
    if not (mass > LEAST_MASS or mass > LEAST_MASS * math.exp(log_peak(part, gaussian) + part.log_measure)):
        return False
    gaussian[LOG_PART_MASS] = math.log(mass)
    return True
