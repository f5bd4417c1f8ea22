"""One part, space or time, of the windowed kernel: its prior, its mass in the window, and proposals for it.

A part is flat, or a normal with precision P = U'U. Before the window tilts it, its prior is

    level h ~ pi      P | h ~ Wishart(freedom, I / psi_h)      mu ~ uniform over the whole plane

and the last of the WIDTH levels is the flat one. A part's columns in an atom are (x, y, w00, w10, w11, log mass);
the flat part has w = 0, and time uses x and w00 alone. Smoothing cuts the Wishart: see `window_floor`.
"""

import math
from typing import Any

from mpxr._compiled.arrays import Floats, Table
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDTH, doubles, largest, load, positions, store, total, where
from mpxr._compiled.polygons import interval_mass, polygon_mass
from mpxr._compiled.special import LOG_2PI, exp, log
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import gamma, normal, overrelaxed_gamma, overrelaxed_normal, uniform

X, Y, W00, W10, W11, LOG_PART_MASS, PART_COLUMNS = range(7)
FLAT = WIDTH - 1
# An atom that all but misses the window has a mass too small to integrate well. The prior gives such atoms about
# this probability, and they are left out of it.
LEAST_MASS = 1e-5
_CLEAR = 5.5  # standard deviations from the boundary at which the mass is 1, within 3e-7


class Part(Struct):
    d: int
    row: int  # of its first coordinate in the features
    column: int  # of its parameters in an atom
    log_measure: float  # the window's area or the period's length
    outline: Table  # edges in space, spans in time
    clearance: Table  # over the square [-1/2, 1/2]^2: each cell's least distance to the outside
    freedom: float
    psi: Floats
    log_psi: Floats
    concentration: Floats  # of the Dirichlet prior on pi
    log_pi: Floats
    scratch: Floats
    least_variance: float  # in any direction; 0 with no smoothing
    log_kept: Floats  # of each level's Wishart, the share that smoothing allows


part_at = pointer_to(Part)

# A set of members is summarised as (n, mean x, mean y, sum xx, sum xy, sum yy), the sums being about the mean.
Moments = tuple[float, float, float, float, float, float]


@helper
def moments(part: Any, features: Any, members: Any) -> Moments:
    xs, ys = features[part.row], features[part.row + part.d - 1]
    n, x0, y0 = float(members.size), xs[members[0]], ys[members[0]]
    sx = sy = xx = xy = yy = 0.0
    for event in members:
        x, y = xs[event] - x0, ys[event] - y0
        sx, sy, xx, xy, yy = sx + x, sy + y, xx + x * x, xy + x * y, yy + y * y
    if part.d == 1:
        return n, x0 + sx / n, 0.0, xx - sx * sx / n, 0.0, 0.0
    return n, x0 + sx / n, y0 + sy / n, xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n


@inlined
def is_flat(shape: Any) -> bool:
    return shape[W00] == 0.0


@inlined
def precision_of(shape: Any) -> tuple[float, float, float]:
    return shape[W00] ** 2 + shape[W10] ** 2, shape[W10] * shape[W11], shape[W11] ** 2


@inlined
def variances(shape: Any) -> tuple[float, float]:
    across = 1.0 / shape[W00] ** 2
    return across, (1.0 + shape[W10] ** 2 * across) / shape[W11] ** 2


@helper
def log_peak(part: Any, shape: Any) -> float:
    """The log density at the mean, before the cut to the window."""
    if is_flat(shape):
        return -part.log_measure
    return math.log(shape[W00] * (shape[W11] if part.d == 2 else 1.0)) - 0.5 * part.d * LOG_2PI


@helper
def clearance_at(part: Any, x: float, y: float) -> float:
    if part.d == 1 or abs(x) >= 0.5 or abs(y) >= 0.5:
        return 0.0
    cells = part.clearance.shape[0]
    return part.clearance[int((y + 0.5) * cells), int((x + 0.5) * cells)]


@inlined
def _is_too_narrow(part: Any, shape: Any) -> bool:
    p00, p01, p11 = precision_of(shape)
    sharpest = 0.5 * (p00 + p11) + math.sqrt(0.25 * (p00 - p11) ** 2 + p01 * p01)
    return not sharpest * part.least_variance < 1.0


@helper
def measure_mass(part: Any, shape: Any) -> bool:
    """Set the part's log mass in the window, and say whether the prior allows it."""
    shape[LOG_PART_MASS] = 0.0
    if is_flat(shape):
        return True
    if part.least_variance > 0.0 and _is_too_narrow(part, shape):
        return False
    if part.d == 1:
        mass = interval_mass(part.outline, shape[X], shape[W00])
    else:
        across, up = variances(shape)
        widest = 0.5 * (across + up) + math.sqrt(0.25 * (across - up) ** 2 + (across * shape[W10] / shape[W11]) ** 2)
        if clearance_at(part, shape[X], shape[Y]) ** 2 > _CLEAR**2 * widest:
            return True
        mass = polygon_mass(part.outline, shape[X], shape[Y], shape[W00], shape[W10], shape[W11])
    if not (mass > LEAST_MASS or mass > LEAST_MASS * math.exp(log_peak(part, shape) + part.log_measure)):
        return False
    shape[LOG_PART_MASS] = math.log(mass)
    return True


@helper
def log_sum(part: Any, log_terms: Any) -> float:
    """Sum over the levels, leaving their shares in `part.scratch` for `pick_level`."""
    top = largest(log_terms)
    terms = exp(log_terms - top)
    mass = total(terms)
    store(part.scratch, 0, terms * (1.0 / mass))
    return top + math.log(mass)


@helper
def pick_level(part: Any, rng: Any) -> int:
    shares, remaining, chosen = part.scratch, uniform(rng), 0
    for level in range(WIDTH):
        if shares[level] > 0.0 and remaining >= 0.0:
            chosen = level
        remaining -= shares[level]
    return chosen


@inlined
def _log_level_weights(part: Any) -> Any:
    """What multiplies each level's uncut Wishart in the prior."""
    return load(part.log_pi, 0) - load(part.log_kept, 0)


@inlined
def log_evidence_constant(part: Any, n: float) -> float:
    """The part of a normal's log marginal likelihood that depends on neither the level nor the members' scatter."""
    before, after = 0.5 * part.freedom, 0.5 * (part.freedom + n - 1.0)
    shared = -0.5 * part.d * ((n - 1.0) * math.log(math.pi) + math.log(n)) - part.log_measure
    if part.d == 1:
        return shared + (math.lgamma(after) - math.lgamma(before))
    return shared + (math.lgamma(2.0 * after - 1.0) - math.lgamma(2.0 * before - 1.0) - (n - 1.0) * math.log(2.0))


@helper
def log_evidence(part: Any, summary: Moments) -> float:
    """The members' marginal likelihood if the window cut nothing off, summed over the levels."""
    n, _, _, xx, xy, yy = summary
    if n == 1.0:
        return log_sum(part, _log_level_weights(part)) - part.log_measure
    d, before, after, psi = part.d, 0.5 * part.freedom, 0.5 * (part.freedom + n - 1.0), load(part.psi, 0)
    determinant = psi + xx if d == 1 else (psi + xx) * (psi + yy) - xy * xy
    normals = log_evidence_constant(part, n) + before * d * load(part.log_psi, 0) - after * log(determinant)
    return log_sum(part, _log_level_weights(part) + where(positions() < FLAT, normals, doubles(-n * part.log_measure)))


@inlined
def _next_normal(score: float, overshoots: bool, rng: Any) -> float:
    return overrelaxed_normal(score, rng) if overshoots else normal(rng)


@inlined
def _next_root(root: float, freedom: float, scatter: float, overshoots: bool, rng: Any) -> float:
    """Its square times the scatter is chi-squared."""
    half = (
        overrelaxed_gamma(0.5 * root * root * scatter, 0.5 * freedom, rng) if overshoots else gamma(0.5 * freedom, rng)
    )
    return math.sqrt(2.0 * half / scatter)


@helper
def draw_shape(part: Any, summary: Moments, level: int, overshoots: bool, shape: Any, rng: Any) -> None:
    """From the posterior at this level, if the window cut nothing off: afresh, or overrelaxed from the shape."""
    n, x, y, xx, xy, yy = summary
    dx, dy, w00, w10, w11 = shape[X] - x, shape[Y] - y, shape[W00], shape[W10], shape[W11]
    for column in range(PART_COLUMNS):
        shape[column] = 0.0
    if level == FLAT:
        return
    freedom, psi, root_n = part.freedom + n - 1.0, part.psi[level], math.sqrt(n)
    shape[W00] = _next_root(w00, freedom - part.d + 1.0, psi + xx, overshoots, rng)
    offset = _next_normal(root_n * w00 * dx, overshoots, rng) / (root_n * shape[W00])
    shape[X] = x + offset
    if part.d == 2:
        slope, spread = xy / (psi + xx), math.sqrt(psi + xx)
        shape[W11] = _next_root(w11, freedom, psi + yy - slope * xy, overshoots, rng)
        shape[W10] = _next_normal((w10 + w11 * slope) * spread, overshoots, rng) / spread - shape[W11] * slope
        score = _next_normal(root_n * (w10 * dx + w11 * dy), overshoots, rng)
        shape[Y] = y + (score / root_n - shape[W10] * offset) / shape[W11]


@helper
def log_scale_prior(part: Any, shape: Any) -> float:
    """The part of the precision's log prior that the level affects, summed over the levels that are not flat."""
    p00, _, p11 = precision_of(shape)
    terms = 0.5 * (part.d * part.freedom * load(part.log_psi, 0) - (p00 + p11) * load(part.psi, 0))
    return log_sum(part, where(positions() < FLAT, _log_level_weights(part) + terms, -math.inf))


@helper
def log_likelihood(part: Any, summary: Moments, shape: Any) -> float:
    """Before the cut to the window."""
    n, x, y, xx, xy, yy = summary
    p00, p01, p11 = precision_of(shape)
    dx, dy = x - shape[X], y - shape[Y]
    squares = p00 * (xx + n * dx * dx) + 2.0 * p01 * (xy + n * dx * dy) + p11 * (yy + n * dy * dy)
    return n * log_peak(part, shape) - 0.5 * squares


@helper
def nudge(part: Any, summary: Moments, shape: Any, rng: Any) -> bool:
    """A symmetric step in the natural parameters (P, P (mu - mean)); False if P stops being positive definite.

    A cut normal is an exponential family, whose information is the covariance of its sufficient statistics. The
    members' own spread therefore scales the step well, however much of the normal lies outside the window.
    """
    n, x, y, xx, xy, yy = summary
    size = 2.4 / math.sqrt(n * (2.0 + 3.0 * (part.d - 1))) * (1.0 if uniform(rng) < 0.7 else 0.3)
    p00, p01, p11 = precision_of(shape)
    dx, dy = shape[X] - x, shape[Y] - y
    pull_x, pull_y = p00 * dx + p01 * dy, p01 * dx + p11 * dy
    a = math.sqrt(n / (xx + 1e-20))  # (a, 0; b, c) whitens the members
    pull_x += size * a * normal(rng)
    p00 += 1.5 * size * a * a * normal(rng)
    if part.d == 1:
        if not p00 > 0.0:
            return False
        shape[X], shape[W00] = x + pull_x / p00, math.sqrt(p00)
        return True
    slope = xy / (xx + 1e-20)
    c = math.sqrt(n / (abs(yy - slope * xy) + 1e-20))
    b, along, square, cross = -c * slope, size * normal(rng), 1.5 * size * normal(rng), size * normal(rng)
    pull_x, pull_y = pull_x + b * along, pull_y + c * along
    p00, p01, p11 = p00 + b * (b * square + 2.0 * a * cross), p01 + c * (b * square + a * cross), p11 + c * c * square
    determinant = p00 * p11 - p01 * p01
    if not (p11 > 0.0 and determinant > 0.0):
        return False
    shape[X], shape[Y] = (
        x + (p11 * pull_x - p01 * pull_y) / determinant,
        y + (p00 * pull_y - p01 * pull_x) / determinant,
    )
    shape[W00], shape[W10], shape[W11] = math.sqrt(determinant / p11), p01 / math.sqrt(p11), math.sqrt(p11)
    return True


@helper
def log_natural_prior(part: Any, shape: Any) -> float:
    """The prior density of the natural parameters, before the window tilts it, up to a constant."""
    return log_scale_prior(part, shape) + (part.freedom - part.d - 3.0) * log_peak(part, shape)
