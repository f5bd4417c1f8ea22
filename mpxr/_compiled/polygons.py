"""The mass of a bivariate normal inside a polygon, and of a univariate one inside intervals.

In coordinates (u, v) that whiten the normal, Green's theorem makes the mass the integral of Phi(u) phi(v) dv round
the boundary. Edges that miss the band |v| < REACH, or lie left of it, add nothing. The error is under 1e-9.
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
    load,
    lowest_bit,
    magnitude,
    padded,
    smaller,
    total,
    where,
)
from mpxr._compiled.special import exp, normal_cdf
from mpxr._compiled.structs import Floats, Table, Void

REACH = 6.5
_SHORT = 0.3  # an edge this short needs three nodes, so sixteen such edges are done at once
_PANEL = 5.0  # the length that sixteen nodes integrate
_DENSITY = 1 / math.sqrt(2 * math.pi)


def _rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2 * _DENSITY


_NODES, _WEIGHTS = _rule(WIDTH)
_FEW_NODES, _FEW_WEIGHTS = _rule(3)


def edge_table(rings: list[np.ndarray]) -> np.ndarray:
    """Rows x0, y0, x1, y1 for closed rings (outer ones anticlockwise), padded with edges of no length."""
    edges = np.concatenate([np.empty((0, 4))] + [np.hstack([ring[:-1], ring[1:]]) for ring in rings])
    table = np.zeros((4, padded(len(edges))))
    table[:, : len(edges)] = edges.T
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
def _long_edge(u: float, v: float, du: float, dv: float) -> float:
    near, far = (-REACH - v) / dv, (REACH - v) / dv
    start, stop = max(min(near, far), 0.0), min(max(near, far), 1.0)
    if abs(du) < 1e-12:
        return cdf(u) * (cdf(v + stop * dv) - cdf(v + start * dv))
    # Right of the band Phi(u) is 1, and the integral is a difference of distribution functions.
    left = min(max((-REACH - u) / du, start), stop)
    right = min(max((REACH - u) / du, start), stop)
    beyond = (right, stop) if du > 0 else (start, right)
    mass = cdf(v + beyond[1] * dv) - cdf(v + beyond[0] * dv) if beyond[1] > beyond[0] else 0.0
    start, length = min(left, right), abs(right - left)
    panels = math.ceil(length * math.sqrt(du * du + dv * dv) / _PANEL)
    for panel in range(panels):
        along = start + (load(_NODES, 0) + panel) * (length / panels)
        height = v + along * dv
        integrand = normal_cdf(u + along * du) * exp(-0.5 * height * height)
        mass += total(integrand * load(_WEIGHTS, 0)) * dv * length / panels
    return mass


@helper
def polygon_mass(edges: Any, x: float, y: float, w00: float, w10: float, w11: float) -> float:
    """For the normal with mean (x, y) that the lower-triangular matrix w whitens."""
    mass, short_sum = 0.0, doubles(0.0)
    for first in range(0, edges.shape[1], WIDTH):
        x0, x1 = load(edges, (0, first)) - x, load(edges, (2, first)) - x
        u0, u1 = w00 * x0, w00 * x1
        v0 = w10 * x0 + w11 * (load(edges, (1, first)) - y)
        v1 = w10 * x1 + w11 * (load(edges, (3, first)) - y)
        du, dv = u1 - u0, v1 - v0
        counts = (smaller(v0, v1) < REACH) & (larger(v0, v1) > -REACH) & (larger(u0, u1) > -REACH)
        counts = counts & (magnitude(dv) > 1e-14)
        if not bits(counts):
            continue
        short = counts & (du * du + dv * dv < _SHORT**2)
        if bits(short):
            for node in range(3):
                height = v0 + _FEW_NODES[node] * dv
                integrand = normal_cdf(u0 + _FEW_NODES[node] * du) * exp(-0.5 * height * height)
                short_sum += where(short, _FEW_WEIGHTS[node] * integrand * dv, 0.0)
        waiting = bits(counts) ^ bits(short)
        while waiting:
            edge = lowest_bit(waiting)
            waiting &= waiting - 1
            mass += _long_edge(lane(u0, edge), lane(v0, edge), lane(du, edge), lane(dv, edge))
    return mass + total(short_sum)


@entry(Void(Table, Table, Floats))
def polygon_masses(edges: Any, normals: Any, masses: Any) -> None:
    """Fill `masses` for rows (x, y, w00, w10, w11) of `normals`."""
    for row in range(normals.shape[0]):
        x, y = normals[row, 0], normals[row, 1]
        masses[row] = max(polygon_mass(edges, x, y, normals[row, 2], normals[row, 3], normals[row, 4]), 0.0)
