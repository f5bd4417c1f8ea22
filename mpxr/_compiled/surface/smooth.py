"""Terms that are gentle over a tile are summed at 4 x 4 Chebyshev nodes, one vector, and interpolated together.

Most of the terms that matter to a tile of a fine grid are of this kind, and each then costs a sixteenth as much.
"""

from typing import Any

import numpy as np

from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDTH, lane, load, magnitude, singles, store

_NODES = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
NODES_U, NODES_V = np.tile(_NODES, 4).astype(np.float32), np.repeat(_NODES, 4).astype(np.float32)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# Row k is node k's share in each coefficient; that of u^a v^b is at 4 b + a.
_SHARES = np.ascontiguousarray(np.kron(_TO_POWERS, _TO_POWERS).T, np.float32)


@inlined
def interpolation_error(by_u: Any, by_v: Any, by_uu: Any, by_uv: Any, by_vv: Any) -> Any:
    """A bound for exp(quadratic) on [-1, 1]^2, relative to its largest value: the fourth derivative over 192."""
    curve_u, curve_v, twist = magnitude(by_uu), magnitude(by_vv), magnitude(by_uv)
    slope_u, slope_v = magnitude(by_u) + twist + 2.0 * curve_u, magnitude(by_v) + twist + 2.0 * curve_v
    along, across = slope_u * slope_u + 6.0 * curve_u, slope_v * slope_v + 6.0 * curve_v
    return (along * along + across * across) * (1.0 / 192.0)


@inlined
def _cubic(powers: Any, first: int, u: Any) -> Any:
    return lane(powers, first) + u * (
        lane(powers, first + 1) + u * (lane(powers, first + 2) + u * lane(powers, first + 3))
    )


@helper
def interpolate(at_nodes: Any, offsets: Any, out: Any) -> None:
    level = lane(at_nodes, 5)  # taken out first, so that rounding acts on the small differences
    powers, gaps = singles(0.0), at_nodes - level
    for node in range(WIDTH):
        powers += lane(gaps, node) * load(_SHARES, (node, 0))
    for first in range(0, out.size, WIDTH):
        u, v = load(offsets, (0, first)), load(offsets, (1, first))
        rest = _cubic(powers, 4, u) + v * (_cubic(powers, 8, u) + v * _cubic(powers, 12, u))
        store(out, first, level + (_cubic(powers, 0, u) + v * rest))
