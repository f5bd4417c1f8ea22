"""The mass of a bivariate normal inside a polygon, and of a univariate one inside intervals.

In coordinates that whiten the normal, Green's theorem makes the mass the integral of (1 - exp(-r^2 / 2)) / (2 pi) over
the angle that the boundary sweeps round the mean. Within REACH of the mean that takes Gauss-Legendre nodes. Beyond it
only the angle counts, which follows from where the boundary leaves that disc and enters it. The error is under 1e-9.
"""

import math
from typing import Any

import numpy as np

from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import (
    WIDTH,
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
from mpxr._compiled.special import exp
from mpxr._compiled.structs import Floats, Table, Void

REACH = math.sqrt(50)  # not round, so that no tidy boundary meets the disc exactly on the cut in atan2
_MOST_NODES = 2 * WIDTH
_SERIES = tuple((-0.5) ** k / (2 * math.factorial(k + 1)) for k in range(4, -1, -1))


def _rules() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row n has the n nodes and weights on [0, 1]. Last, the squared length up to which each errs by 1e-10."""
    nodes, weights = np.zeros((2, _MOST_NODES + 1, _MOST_NODES))
    longest = np.zeros(_MOST_NODES + 1)
    for n in range(1, _MOST_NODES + 1):
        own_nodes, own_weights = np.polynomial.legendre.leggauss(n)
        nodes[n, :n], weights[n, :n] = (own_nodes + 1) / 2, own_weights / 2
        derivative = math.prod(range(1, 2 * n, 2)) / (2 * n + 2)
        remainder = math.factorial(n) ** 4 / ((2 * n + 1) * math.factorial(2 * n) ** 3)
        longest[n] = (1e-10 / (derivative * remainder)) ** (1 / n)
    return nodes, weights, longest


_NODES, _WEIGHTS, _LONGEST = _rules()


def edge_table(rings: list[np.ndarray]) -> np.ndarray:
    """Rows x0, y0, x1, y1 for closed rings (outer ones anticlockwise), padded with edges of no length.

    Four more rows begin with a box round each vector of edges: its centre, half its width and half its height.
    """
    edges = np.concatenate([np.empty((0, 4))] + [np.hstack([ring[:-1], ring[1:]]) for ring in rings])
    table = np.zeros((8, padded(len(edges))))
    table[:4, : len(edges)] = edges.T
    for k, first in enumerate(range(0, len(edges), WIDTH)):
        points = edges[first : first + WIDTH].reshape(-1, 2)
        low, high = points.min(axis=0), points.max(axis=0)
        table[4:, k] = *(low + high) / 2, *(high - low) * 0.500001
    return table


@inlined
def cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@helper
def interval_mass(spans: Any, mean: float, precision_root: float) -> float:
    mass = 0.0
    for span in range(spans.shape[0]):
        mass += cdf((spans[span, 1] - mean) * precision_root) - cdf((spans[span, 0] - mean) * precision_root)
    return mass


@helper
def _sweep_rate(u: Any, v: Any) -> Any:
    """(1 - exp(-r^2 / 2)) / r^2."""
    squared = u * u + v * v
    return where(squared < 0.05, polynomial(squared, _SERIES), (1.0 - exp(-0.5 * squared)) / squared)


@helper
def _integrate(u: Any, v: Any, du: Any, dv: Any) -> float:
    """Over WIDTH segments within reach: all at once, or one by one if they are few and long."""
    squared, cross, value = du * du + dv * dv, u * dv - v * du, doubles(0.0)
    longest, waiting, count = largest(squared), bits(squared > 0.0), 1
    while count < _MOST_NODES and _LONGEST[count] < longest:
        count += 1
    if total(where(squared > 0.0, doubles(1.0), 0.0)) * (1 + (count > WIDTH)) >= count:
        for node in range(count):
            value += _WEIGHTS[count, node] * _sweep_rate(u + _NODES[count, node] * du, v + _NODES[count, node] * dv)
        return total(value * cross)
    while waiting:
        k = lowest_bit(waiting)
        count, waiting = WIDTH if lane(squared, k) < _LONGEST[WIDTH] else _MOST_NODES, waiting & (waiting - 1)
        for first in range(0, count, WIDTH):
            along = load(_NODES, (count, first))
            rate = _sweep_rate(lane(u, k) + along * lane(du, k), lane(v, k) + along * lane(dv, k))
            value += lane(cross, k) * load(_WEIGHTS, (count, first)) * rate
    return total(value)


@helper
def _angles(u: Any, v: Any, waiting: int) -> float:
    angle = 0.0
    while waiting:
        angle += math.atan2(lane(v, lowest_bit(waiting)) + 0.0, lane(u, lowest_bit(waiting)))  # -0 counts as 0
        waiting &= waiting - 1
    return angle


@helper
def _sweep(u0: Any, v0: Any, u1: Any, v1: Any) -> float:
    """What WIDTH edges add to 2 pi times the mass."""
    du, dv = u1 - u0, v1 - v0
    squared, starts_near, ends_near = du * du + dv * dv, u0 * u0 + v0 * v0 < REACH**2, u1 * u1 + v1 * v1 < REACH**2
    if not bits(squared > 0.0) & ~bits(starts_near & ends_near):
        return _integrate(u0, v0, du, dv)
    scale = where(squared > 0.0, 1.0 / root(squared), 0.0)
    du, dv = du * scale, dv * scale
    offset = u0 * dv - v0 * du
    chord = root(larger(REACH**2 - offset * offset, 0.0))
    start, stop = larger(u0 * du + v0 * dv, 0.0 - chord), smaller(u1 * du + v1 * dv, chord)
    # Beyond reach, the boundary passes the cut in atan2 once for each whole turn that its ends do not show.
    turns = where((v0 >= 0.0) & (v1 < 0.0), doubles(1.0), where((v0 < 0.0) & (v1 >= 0.0), doubles(-1.0), 0.0))
    angle = 2.0 * math.pi * total(where(turns * (offset + REACH * dv) > 0.0, turns, 0.0))
    touches = bits(starts_near | ends_near | (stop > start)) & bits(squared > 0.0)
    if not touches:
        return angle
    u, v, length = start * du + offset * dv, start * dv - offset * du, larger(stop - start, 0.0)
    angle += _angles(u, v, touches & ~bits(starts_near))
    angle -= _angles(u + length * du, v + length * dv, touches & ~bits(ends_near))
    return angle + _integrate(u, v, length * du, length * dv)


@helper
def polygon_mass(edges: Any, x: float, y: float, w00: float, w10: float, w11: float) -> float:
    """For the normal with mean (x, y) that the lower-triangular matrix w whitens."""
    swept, vectors = 0.0, edges.shape[1] // WIDTH
    for box in range(0, vectors, WIDTH):
        across, width = load(edges, (4, box)) - x, load(edges, (6, box))
        u, u_radius = w00 * across, w00 * width
        v = magnitude(w10 * across + w11 * (load(edges, (5, box)) - y)) - abs(w10) * width - w11 * load(edges, (7, box))
        # Boxes that meet neither the disc nor the cut add nothing.
        waiting = bits((u - u_radius < REACH) & (v < where(u + u_radius > -REACH, doubles(REACH), 1e-3)))
        waiting &= (1 << min(vectors - box, WIDTH)) - 1
        while waiting:
            first, waiting = (box + lowest_bit(waiting)) * WIDTH, waiting & (waiting - 1)
            x0, x1 = load(edges, (0, first)) - x, load(edges, (2, first)) - x
            v0, v1 = w10 * x0 + w11 * (load(edges, (1, first)) - y), w10 * x1 + w11 * (load(edges, (3, first)) - y)
            swept += _sweep(w00 * x0, v0, w00 * x1, v1)
    return swept / (2.0 * math.pi)


@entry(Void(Table, Table, Floats))
def polygon_masses(edges: Any, normals: Any, masses: Any) -> None:
    """Fill `masses` for rows (x, y, w00, w10, w11) of `normals`."""
    for row in range(normals.shape[0]):
        x, y = normals[row, 0], normals[row, 1]
        masses[row] = max(polygon_mass(edges, x, y, normals[row, 2], normals[row, 3], normals[row, 4]), 0.0)
