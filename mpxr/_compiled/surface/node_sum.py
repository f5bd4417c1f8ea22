"""The sum of a smooth field's nodes at places, or its mean over cells, for every draw.

    value(draw, place) = sum over nodes of height(node, draw) * exp(-|place - node|^2 / 2)

Lengths are in the nodes' standard deviation, from the first node. The nodes are the same in every draw, so each is
averaged over a cell once, and then costs one multiplication a draw. A small cell is taken as a normal with its own
covariance, as in `cell_means`. A large or a cut one takes the normal's exact mass inside its outline.
"""

import math

from numba import uint32

from mpxr._compiled.arrays import Cube, Indices, IntegerTable, SingleCube, SingleTable, Table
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
    positions,
    root,
    singles,
    store,
    where,
)
from mpxr._compiled.polygons import boundary_integral
from mpxr._compiled.special import exp
from mpxr._compiled.structs import Struct
from mpxr._compiled.surface.clipping import END_X, END_Y, START_X, START_Y

X, Y, ACROSS_X, ACROSS_Y, DOWN_X, DOWN_Y, AREA, LAYERS = range(8)  # of `Nodes.cells`
DRAWS_AT_ONCE = 4
_REACH = 5.5  # a normal is 3e-7 of its peak there
_SMALL_SIDE = 0.35  # the normal that stands for such a cell is right within 3e-5 of the peak
_LEAST_AREA = 1e-5  # a smaller part's mass would be lost in the error of its integral, so it counts as a point
_LEAST_MASS = 1e-9


class Nodes(Struct):
    rows: int
    columns: int
    spacing: float
    heights: SingleTable  # (node, draw), with draws padded to a multiple of DRAWS_AT_ONCE
    cells: Cube  # (layer, tile, place). A point has sides and an area of 0
    # Only for cut cells, whose sides are those of a parallelogram round them.
    first_edge: IntegerTable  # (tile, place)
    edge_count: IntegerTable
    outlines: Table  # (column, edge), with a spare vector at the end
    # Scratch.
    listed: Indices  # the nodes that reach WIDTH places
    means: SingleTable  # (position in `listed`, WIDTH)
    exact: Table  # (3, WIDTH + 1): a cell's corners in x and in y, and the answers


@helper
def _mass_in_cell(nodes: Nodes, tile: int, place: int, node_x: float, node_y: float) -> float:
    """Times 2 pi."""
    if nodes.outlines.size:
        outlines, start = nodes.outlines, nodes.first_edge[tile, place]
        stop = start + nodes.edge_count[tile, place]
        swept = 0.0
        for first in range(start, stop, WIDTH):
            is_own = positions() < stop - first
            x0, y0 = load(outlines, (START_X, first)), load(outlines, (START_Y, first))
            x1 = where(is_own, load(outlines, (END_X, first)), x0)
            y1 = where(is_own, load(outlines, (END_Y, first)), y0)
            swept += boundary_integral(x0 - node_x, y0 - node_y, x1 - node_x, y1 - node_y)
        return abs(swept)

    cells, corners = nodes.cells, nodes.exact
    for axis in range(2):
        middle = cells[X + axis, tile, place] - (node_y if axis else node_x)
        across, down = 0.5 * cells[ACROSS_X + axis, tile, place], 0.5 * cells[DOWN_X + axis, tile, place]
        store(corners, (axis, 1), doubles(middle - across - down))  # the edges after the fourth have no length
        corners[axis, 0] = middle - across - down
        corners[axis, 1] = middle + across - down
        corners[axis, 2] = middle + across + down
        corners[axis, 3] = middle - across + down
    x0, y0, x1, y1 = load(corners, (0, 0)), load(corners, (1, 0)), load(corners, (0, 1)), load(corners, (1, 1))
    return abs(boundary_integral(x0, y0, x1, y1))


@inlined
def _nodes_near(position: Lanes, reach: Lanes, spacing: float, count: int) -> tuple[int, int]:
    """The first, and one past the last, along one axis. Places that are NaN are left out."""
    low = -largest(larger(reach - position, -math.inf)) / spacing
    high = largest(larger(position + reach, -math.inf)) / spacing
    return math.ceil(min(max(low, 0.0), count)), math.floor(max(min(high, count - 1.0), -1.0)) + 1


@helper
def _list_nodes(nodes: Nodes, tile: int, first: int) -> int:
    """List those that reach WIDTH places, with their means over the places' cells. Returns their number."""
    cells, spacing, exact = nodes.cells, nodes.spacing, nodes.exact
    x, y, area = load(cells, (X, tile, first)), load(cells, (Y, tile, first)), load(cells, (AREA, tile, first))
    across_x, across_y = load(cells, (ACROSS_X, tile, first)), load(cells, (ACROSS_Y, tile, first))
    down_x, down_y = load(cells, (DOWN_X, tile, first)), load(cells, (DOWN_Y, tile, first))
    half_width, half_height = (
        0.5 * (magnitude(across_x) + magnitude(down_x)),
        0.5 * (magnitude(across_y) + magnitude(down_y)),
    )
    longest = root(larger(across_x * across_x + across_y * across_y, down_x * down_x + down_y * down_y))
    are_cut = nodes.outlines.size > 0
    needs_outline = (area > _LEAST_AREA) & (longest > (0.0 if are_cut else _SMALL_SIDE))

    blur = 0.0 if are_cut else 1.0 / 12.0
    xx = 1.0 + (across_x * across_x + down_x * down_x) * blur
    xy = (across_x * across_y + down_x * down_y) * blur
    yy = 1.0 + (across_y * across_y + down_y * down_y) * blur
    inverse_determinant = 1.0 / (xx * yy - xy * xy)
    peak = root(inverse_determinant)

    left, right = _nodes_near(x, half_width + _REACH, spacing, nodes.columns)
    bottom, top = _nodes_near(y, half_height + _REACH, spacing, nodes.rows)
    count = 0
    for row in range(bottom, top):
        for column in range(left, right):
            u, v = x - column * spacing, y - row * spacing
            gap_x, gap_y = larger(0.0, magnitude(u) - half_width), larger(0.0, magnitude(v) - half_height)
            is_near = gap_x * gap_x + gap_y * gap_y < _REACH**2
            if not bits(is_near):
                continue
            squared = (u * (yy * u - 2.0 * xy * v) + xx * v * v) * inverse_determinant
            store(exact, (2, 0), where(is_near, peak * exp(-0.5 * squared), 0.0))
            waiting = bits(is_near & needs_outline)
            while waiting:
                own = lowest_bit(waiting)
                waiting &= waiting - 1
                mass = _mass_in_cell(nodes, tile, first + own, column * spacing, row * spacing)
                exact[2, own] = mass / lane(area, own) if mass > _LEAST_MASS else 0.0
            store(nodes.means, (count, 0), singles(load(exact, (2, 0))))
            nodes.listed[count] = row * nodes.columns + column
            count += 1
    return count


@entry
def sum_nodes(nodes: Nodes, out: SingleCube) -> None:
    """Fill `out`, on (tile, padded draw, place)."""
    heights, means, listed = nodes.heights, nodes.means, nodes.listed
    for tile in range(out.shape[0]):
        for first in range(0, out.shape[2], WIDTH):
            count = _list_nodes(nodes, tile, first)
            for draw in range(0, out.shape[1], DRAWS_AT_ONCE):
                a = b = c = d = singles(0.0)
                for k in range(count):
                    mean, node = load(means, (k, 0)), uint32(listed[k])
                    a += mean * heights[node, uint32(draw)]
                    b += mean * heights[node, uint32(draw + 1)]
                    c += mean * heights[node, uint32(draw + 2)]
                    d += mean * heights[node, uint32(draw + 3)]
                store(out, (tile, draw, first), a)
                store(out, (tile, draw + 1, first), b)
                store(out, (tile, draw + 2, first), c)
                store(out, (tile, draw + 3, first), d)
