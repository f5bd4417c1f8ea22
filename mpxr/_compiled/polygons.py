"""The mass of a bivariate normal inside a polygon, and of a univariate one inside intervals.

A lower-triangular matrix w whitens the normal: (u, v) = w (point - mean) is standard normal. By Green's theorem,

    mass = 1 / (2 pi) * integral round the boundary of (1 - exp(-r^2 / 2)) d(angle)

where r and the angle are the polar coordinates of (u, v). Within REACH of the mean, the integral along an edge takes
Gauss-Legendre nodes. Beyond it only the angle counts, which follows from where the boundary leaves that disc and
enters it, and from how often it crosses the negative u axis: the cut in atan2. The error is under 1e-9.

edges    (8, edge), from `edge_table`
spans    (span, start or stop)
"""

import math

import numpy as np

from mpxr._compiled.arrays import Floats, Table
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import (
    WIDTH,
    Lanes,
    bits,
    doubles,
    lane,
    larger,
    largest,
    load,
    lowest_bit,
    magnitude,
    padded,
    polynomial,
    root,
    smaller,
    total,
    where,
)
from mpxr._compiled.special import exp, scalar_normal_cdf

# Rows of the table of edges. The last four have a column for each vector of edges, and give a box round it.
_X0, _Y0, _X1, _Y1, _BOX_X, _BOX_Y, _HALF_WIDTH, _HALF_HEIGHT, _EDGE_ROWS = range(9)

REACH = math.sqrt(50)  # not round, so that no tidy boundary meets the disc exactly on the cut in atan2
_NEAR_CUT = 1e-3  # standard deviations: a box this close may cross the cut, once rounded
_MOST_NODES = 2 * WIDTH
_RULE_ERROR = 1e-10
# Below this r^2 the integrand would lose digits, and comes from its Taylor series.
_SERIES_BELOW = 0.05
_SERIES = tuple((-0.5) ** k / (2 * math.factorial(k + 1)) for k in range(4, -1, -1))


def _gauss_legendre_rules() -> tuple[Table, Table, Floats]:
    """Row n has the n nodes and weights on [0, 1]. Last, the greatest squared length that each rule serves."""
    nodes, weights = np.zeros((2, _MOST_NODES + 1, _MOST_NODES))
    longest = np.zeros(_MOST_NODES + 1)
    for n in range(1, _MOST_NODES + 1):
        own_nodes, own_weights = np.polynomial.legendre.leggauss(n)
        nodes[n, :n] = (own_nodes + 1) / 2
        weights[n, :n] = own_weights / 2
        # The rule errs by `remainder` times the integrand's derivative of order 2n, which grows as length^2n.
        derivative = math.prod(range(1, 2 * n, 2)) / (2 * n + 2)
        remainder = math.factorial(n) ** 4 / ((2 * n + 1) * math.factorial(2 * n) ** 3)
        longest[n] = (_RULE_ERROR / (derivative * remainder)) ** (1 / n)
    return nodes, weights, longest


_NODES, _WEIGHTS, _LONGEST = _gauss_legendre_rules()


def edge_table(rings: list[np.ndarray]) -> Table:
    """The edges of closed rings (outer ones anticlockwise), padded to whole vectors with edges of no length."""
    edges = np.concatenate([np.empty((0, 4))] + [np.hstack([ring[:-1], ring[1:]]) for ring in rings])
    table = np.zeros((_EDGE_ROWS, padded(len(edges))))
    table[:_BOX_X, : len(edges)] = edges.T
    for box, first in enumerate(range(0, len(edges), WIDTH)):
        points = edges[first : first + WIDTH].reshape(-1, 2)
        low, high = points.min(axis=0), points.max(axis=0)
        table[[_BOX_X, _BOX_Y], box] = (low + high) / 2
        table[[_HALF_WIDTH, _HALF_HEIGHT], box] = (high - low) * 0.500001  # a little over half, against rounding
    return table


@helper
def interval_mass(spans: Table, mean: float, precision_root: float) -> float:
    mass = 0.0
    for span in range(spans.shape[0]):
        start = (spans[span, 0] - mean) * precision_root
        stop = (spans[span, 1] - mean) * precision_root
        mass += scalar_normal_cdf(stop) - scalar_normal_cdf(start)
    return mass


@helper
def _integrand(u: Lanes, v: Lanes) -> Lanes:
    """(1 - exp(-r^2 / 2)) / r^2, since d(angle) = (u dv - v du) / r^2."""
    squared = u * u + v * v
    return where(squared < _SERIES_BELOW, polynomial(squared, _SERIES), (1.0 - exp(-0.5 * squared)) / squared)


@helper
def _integrate_segments(u: Lanes, v: Lanes, du: Lanes, dv: Lanes) -> float:
    """Over WIDTH segments within reach: a segment to each lane, or if they are few and long, a node to each lane."""
    squared_length = du * du + dv * dv
    cross = u * dv - v * du
    longest = largest(squared_length)
    nodes = 1
    while nodes < _MOST_NODES and _LONGEST[nodes] < longest:
        nodes += 1
    segments = total(where(squared_length > 0.0, doubles(1.0), 0.0))
    vectors_of_nodes = 2 if nodes > WIDTH else 1

    value = doubles(0.0)
    if nodes <= segments * vectors_of_nodes:
        for node in range(nodes):
            share = _NODES[nodes, node]
            value += _WEIGHTS[nodes, node] * _integrand(u + share * du, v + share * dv)
        return total(value * cross)

    waiting = bits(squared_length > 0.0)
    while waiting:
        k = lowest_bit(waiting)
        waiting &= waiting - 1
        nodes = WIDTH if lane(squared_length, k) < _LONGEST[WIDTH] else _MOST_NODES
        for first in range(0, nodes, WIDTH):
            shares = load(_NODES, (nodes, first))
            integrand = _integrand(lane(u, k) + shares * lane(du, k), lane(v, k) + shares * lane(dv, k))
            value += lane(cross, k) * load(_WEIGHTS, (nodes, first)) * integrand
    return total(value)


@helper
def _sum_of_angles(u: Lanes, v: Lanes, chosen: int) -> float:
    """Of the points whose bits are set in `chosen`."""
    angle = 0.0
    while chosen:
        k = lowest_bit(chosen)
        chosen &= chosen - 1
        angle += math.atan2(lane(v, k) + 0.0, lane(u, k))  # adding 0 turns -0 into 0
    return angle


@helper
def boundary_integral(u0: Lanes, v0: Lanes, u1: Lanes, v1: Lanes) -> float:
    """What WIDTH whitened edges, from (u0, v0) to (u1, v1), add to 2 pi times the mass.

    Only the sum over all the edges of closed rings has a meaning.
    """
    du, dv = u1 - u0, v1 - v0
    squared_length = du * du + dv * dv
    has_length = bits(squared_length > 0.0)
    starts_near = bits(u0 * u0 + v0 * v0 < REACH**2)
    ends_near = bits(u1 * u1 + v1 * v1 < REACH**2)
    if not has_length & ~(starts_near & ends_near):
        return _integrate_segments(u0, v0, du, dv)

    # Measure along each edge's line from its nearest point to the mean. From `enters` to `leaves` is within reach.
    inverse_length = where(squared_length > 0.0, 1.0 / root(squared_length), 0.0)
    unit_u, unit_v = du * inverse_length, dv * inverse_length
    distance = u0 * unit_v - v0 * unit_u  # of the line from the mean, with a sign
    half_chord = root(larger(REACH**2 - distance * distance, 0.0))
    enters = larger(u0 * unit_u + v0 * unit_v, 0.0 - half_chord)
    leaves = smaller(u1 * unit_u + v1 * unit_v, half_chord)

    # Beyond reach, the boundary passes the cut in atan2 once for each whole turn that its ends do not show.
    goes_down = (v0 >= 0.0) & (v1 < 0.0)
    goes_up = (v0 < 0.0) & (v1 >= 0.0)
    turns = where(goes_down, doubles(1.0), where(goes_up, doubles(-1.0), 0.0))
    passes_cut = turns * (distance + REACH * unit_v) > 0.0
    angle = 2.0 * math.pi * total(where(passes_cut, turns, 0.0))

    meets_disc = (starts_near | ends_near | bits(leaves > enters)) & has_length
    if not meets_disc:
        return angle
    u = enters * unit_u + distance * unit_v
    v = enters * unit_v - distance * unit_u
    length = larger(leaves - enters, 0.0)
    angle += _sum_of_angles(u, v, meets_disc & ~starts_near)
    angle -= _sum_of_angles(u + length * unit_u, v + length * unit_v, meets_disc & ~ends_near)
    return angle + _integrate_segments(u, v, length * unit_u, length * unit_v)


@inlined
def _boxes_that_matter(edges: Table, first: int, x: float, y: float, w00: float, w10: float, w11: float) -> int:
    """A bit for each of WIDTH boxes. Those that meet neither the disc nor the cut add nothing."""
    dx = load(edges, (_BOX_X, first)) - x
    dy = load(edges, (_BOX_Y, first)) - y
    half_width = load(edges, (_HALF_WIDTH, first))
    half_height = load(edges, (_HALF_HEIGHT, first))
    u, u_radius = w00 * dx, w00 * half_width
    least_v = magnitude(w10 * dx + w11 * dy) - abs(w10) * half_width - w11 * half_height
    v_limit = where(u + u_radius > -REACH, doubles(REACH), _NEAR_CUT)
    return bits((u - u_radius < REACH) & (least_v < v_limit))


@helper
def polygon_mass(edges: Table, x: float, y: float, w00: float, w10: float, w11: float) -> float:
    """For the normal with mean (x, y) that the lower-triangular matrix w whitens."""
    integral = 0.0
    boxes = edges.shape[1] // WIDTH
    for first_box in range(0, boxes, WIDTH):
        real_boxes = (1 << min(boxes - first_box, WIDTH)) - 1
        waiting = _boxes_that_matter(edges, first_box, x, y, w00, w10, w11) & real_boxes
        while waiting:
            first = (first_box + lowest_bit(waiting)) * WIDTH
            waiting &= waiting - 1
            x0, x1 = load(edges, (_X0, first)) - x, load(edges, (_X1, first)) - x
            v0 = w10 * x0 + w11 * (load(edges, (_Y0, first)) - y)
            v1 = w10 * x1 + w11 * (load(edges, (_Y1, first)) - y)
            integral += boundary_integral(w00 * x0, v0, w00 * x1, v1)
    return integral / (2.0 * math.pi)


@entry
def polygon_masses(edges: Table, normals: Table, masses: Floats) -> None:
    """Fill `masses` for rows (x, y, w00, w10, w11) of `normals`."""
    for row in range(normals.shape[0]):
        x, y, w00, w10, w11 = normals[row]
        masses[row] = max(polygon_mass(edges, x, y, w00, w10, w11), 0.0)
