"""Panels: blocks of a grid over which smooth functions are interpolated from 8 x 8 of the cells.

There are two levels: a whole patch, which is a rectangle of up to WIDTH tiles, and each tile. Along each side a panel's
parameter is the feature that varies most there, scaled to [-1, 1], and its nodes are the cells nearest to the Chebyshev
points. Nothing is assumed of the places: the panel measures how well it reproduces their features, and places that form
no smooth grid give it a misfit that no term can pass.
"""

import math
from typing import Any

from mpxr._compiled.arrays import Cube, Floats, Integers, IntegerTable, SingleCube, Singles
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import WIDTH, doubles, larger, largest, load, magnitude, singles, store
from mpxr._compiled.structs import Struct
from mpxr._compiled.surface.tiles import feature_range

ORDER = 8
NODES, CELLS = ORDER * ORDER, WIDTH * WIDTH
TILE, PATCH = 0, 1  # levels
# For each feature: half its range, its slopes in the two parameters, and its greatest departure from that plane.
HALF, ACROSS, DOWN, BEND, BOX_ROWS = range(5)
# The error in interpolating a function whose eighth derivatives are at most 1; and a feature, over its half-width.
SLACK, MISFIT = range(2)
_MOST_LEBESGUE = 5.0

# Panels are numbered by their tile, and the patch is panel WIDTH.


class Panels(Struct):
    places: Cube  # (tile, feature, cell)
    width: int  # tiles in a row of the patch, or 0 if they form no rectangle
    nodes: Cube  # (panel, feature, node)
    # These three repeat the patch's values for every tile.
    centres: Cube  # (level, feature, tile)
    boxes: SingleCube  # (level, feature * BOX_ROWS + row, tile)
    quality: SingleCube  # (level, SLACK or MISFIT, tile)
    bases: SingleCube  # (level * WIDTH + tile, node across and then node down, cell)
    # How many features vary within panels, and the first two. Offsets are theirs, from the centre, over `units`.
    varying: int
    pair: Integers
    units: Floats
    offsets: SingleCube  # (tile, 2, cell)
    node_offsets: SingleCube  # (panel, 2, node)
    # Scratch.
    line: Floats
    chosen: IntegerTable
    trial: Singles


@inlined
def _dot(values: tuple[Any, ...], weights: Any, first: int, step: int) -> Any:
    near = values[0] * weights[first] + values[1] * weights[first + step] + values[2] * weights[first + 2 * step]
    far = values[4] * weights[first + 4 * step] + values[5] * weights[first + 5 * step]
    near += values[3] * weights[first + 3 * step]
    return near + (far + values[6] * weights[first + 6 * step] + values[7] * weights[first + 7 * step])


@inlined
def along_rows(at_nodes: Any, bases: Any) -> tuple[Any, ...]:
    """Interpolate each row of nodes to a tile's columns."""
    left = load(bases, (0, 0)), load(bases, (1, 0)), load(bases, (2, 0)), load(bases, (3, 0))
    across = left + (load(bases, (4, 0)), load(bases, (5, 0)), load(bases, (6, 0)), load(bases, (7, 0)))  # noqa: RUF005
    return (
        _dot(across, at_nodes, 0, 1),
        _dot(across, at_nodes, ORDER, 1),
        _dot(across, at_nodes, 2 * ORDER, 1),
        _dot(across, at_nodes, 3 * ORDER, 1),
        _dot(across, at_nodes, 4 * ORDER, 1),
        _dot(across, at_nodes, 5 * ORDER, 1),
        _dot(across, at_nodes, 6 * ORDER, 1),
        _dot(across, at_nodes, 7 * ORDER, 1),
    )


@inlined
def down_columns(rows: tuple[Any, ...], bases: Any, out: Any, adding: bool) -> None:
    """Interpolate those to the tile's cells."""
    down = bases[ORDER]  # the rows that follow it are reached through it
    for row in range(WIDTH):
        value = _dot(rows, down, row, WIDTH)
        store(out, row * WIDTH, load(out, row * WIDTH) + value if adding else value)


@helper
def _cell(panels: Any, first: int, feature: int, row: int, column: int) -> float:
    tile = first + row // WIDTH * panels.width + column // WIDTH
    return panels.places[tile, feature, row % WIDTH * WIDTH + column % WIDTH]


@helper
def _lay_side(panels: Any, level: int, first: int, rows: int, columns: int, side: int) -> float:
    """Choose the nodes across (0) or down (1) and fill their bases. Returns the slack, or NaN if they are unsound."""
    line, chosen, count, span = panels.line[side * WIDTH**2 :], panels.chosen[side], rows if side else columns, 0.0
    for feature in range(panels.places.shape[1]):
        start = _cell(panels, first, feature, 0 if side else rows // 2, columns // 2 if side else 0)
        stop = _cell(panels, first, feature, rows - 1 if side else rows // 2, columns // 2 if side else columns - 1)
        if abs(stop - start) > span:
            span = abs(stop - start)
            for k in range(count):
                value = _cell(panels, first, feature, k if side else rows // 2, columns // 2 if side else k)
                line[k] = 2.0 * (value - start) / (stop - start) - 1.0
    for node in range(ORDER):
        goal, chosen[node] = -math.cos(math.pi * (node + 0.5) / ORDER), 0
        for k in range(count):
            chosen[node] = k if abs(line[k] - goal) < abs(line[chosen[node]] - goal) else chosen[node]
    worst, sound = 0.0, span > 0.0
    for k in range(0, count, WIDTH):
        cells, product, lebesgue = load(line, k), doubles(1.0), doubles(0.0)
        for node in range(ORDER):
            basis, divisor = doubles(1.0), 1.0
            for other in range(ORDER):
                if other != node:
                    basis *= cells - line[chosen[other]]
                    divisor *= line[chosen[node]] - line[chosen[other]]
            sound &= divisor != 0.0
            basis *= 1.0 / divisor
            product, lebesgue = product * (cells - line[chosen[node]]), lebesgue + magnitude(basis)
            for crossing in range((columns if side else rows) // WIDTH):
                tile = k // WIDTH * panels.width + crossing if side else crossing * panels.width + k // WIDTH
                store(panels.bases, (level * WIDTH + first + tile, side * ORDER + node, 0), singles(basis))
        worst, sound = max(worst, largest(magnitude(product))), sound and largest(lebesgue) < _MOST_LEBESGUE
    return worst / math.gamma(ORDER + 1.0) if sound else math.nan


@helper
def _fit_feature(panels: Any, level: int, first: int, tiles: int, feature: int) -> float:
    """Fill the feature's nodes and slopes, and return its misfit."""
    nodes, chosen, trial = panels.nodes[WIDTH if level else first, feature], panels.chosen, panels.trial
    box, line = panels.boxes[level][feature * BOX_ROWS :], panels.line
    centre, scale = panels.centres[level, feature, first], 1.0 / (box[HALF, first] + 1e-300)
    for node in range(NODES):
        nodes[node] = _cell(panels, first, feature, chosen[1, node // ORDER], chosen[0, node % ORDER])
        trial[node] = (nodes[node] - centre) * scale
    left, top, bend = line[chosen[0, 0]], line[WIDTH**2 + chosen[1, 0]], 0.0
    across = (nodes[ORDER - 1] - nodes[0]) / (line[chosen[0, ORDER - 1]] - left)
    down = (nodes[NODES - ORDER] - nodes[0]) / (line[WIDTH**2 + chosen[1, ORDER - 1]] - top)
    for node in range(NODES):
        plane = across * (line[chosen[0, node % ORDER]] - left) + down * (
            line[WIDTH**2 + chosen[1, node // ORDER]] - top
        )
        bend = max(bend, abs(nodes[node] - nodes[0] - plane))
    box[ACROSS, first], box[DOWN, first], box[BEND, first], misfit = across, down, bend, doubles(0.0)
    for tile in range(first, first + tiles):
        bases = panels.bases[level * WIDTH + tile]
        down_columns(along_rows(trial, bases), bases, trial[NODES:], False)
        for cell in range(0, CELLS, WIDTH):
            exact = (load(panels.places, (tile, feature, cell)) - centre) * scale
            misfit = larger(magnitude(doubles(load(trial, NODES + cell)) - exact), misfit)
    return largest(misfit)


@helper
def _measure(panels: Any, level: int, first: int, tiles: int, width: int) -> None:
    places, boxes, quality = panels.places, panels.boxes[level], panels.quality[level]
    slack, misfit = math.nan, 0.0
    if width:
        rows, columns = tiles // width * WIDTH, width * WIDTH
        slack = _lay_side(panels, level, first, rows, columns, 0) + _lay_side(panels, level, first, rows, columns, 1)
    for feature in range(places.shape[1]):
        (least, most), box = feature_range(places, feature, first, tiles), boxes[feature * BOX_ROWS :]
        panels.centres[level, feature, first], box[HALF, first] = 0.5 * (least + most), 0.5 * (most - least)
        if slack >= 0.0:
            misfit = max(misfit, _fit_feature(panels, level, first, tiles, feature))
    quality[SLACK, first], quality[MISFIT, first] = slack, misfit


@helper
def _offset(panels: Any, level: int, tile: int, features: Any, out: Any) -> None:
    for rank in range(2):
        feature, unit = panels.pair[rank], panels.units[rank]
        centre, scale = panels.centres[level, feature, tile], 1.0 / unit if unit else 0.0
        for first in range(0, out.shape[1], WIDTH):
            store(out, (rank, first), singles((load(features, (feature, first)) - centre) * scale))


@entry
def measure_panels(panels: Panels) -> None:
    """Fill in the rest from `places` and `width`."""
    tiles, boxes, quality = panels.places.shape[0], panels.boxes, panels.quality
    for tile in range(tiles):
        _measure(panels, TILE, tile, 1, 1)
    _measure(panels, PATCH, 0, tiles, panels.width)
    for row in range(boxes.shape[1]):
        store(boxes, (PATCH, row, 0), singles(boxes[PATCH, row, 0]))
    for row in range(2):
        store(quality, (PATCH, row, 0), singles(quality[PATCH, row, 0]))
        panels.pair[row], panels.units[row] = 0, 0.0
    panels.varying = 0
    for feature in range(panels.places.shape[1]):
        store(panels.centres, (PATCH, feature, 0), doubles(panels.centres[PATCH, feature, 0]))
        half = boxes[PATCH, feature * BOX_ROWS + HALF, 0] if panels.width else 0.0
        for tile in range(tiles):
            half = max(half, boxes[TILE, feature * BOX_ROWS + HALF, tile])
        if half > 0.0 and panels.varying < 2:
            panels.pair[panels.varying], panels.units[panels.varying] = feature, half
        panels.varying += half > 0.0
    for tile in range(tiles):
        _offset(panels, TILE, tile, panels.places[tile], panels.offsets[tile])
        _offset(panels, TILE, tile, panels.nodes[tile], panels.node_offsets[tile])
    _offset(panels, PATCH, 0, panels.nodes[WIDTH], panels.node_offsets[WIDTH])
