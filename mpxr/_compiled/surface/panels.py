"""Panels: blocks of a grid over which smooth functions are interpolated from 8 x 8 of the cells, their *nodes*.

    f(cell) = sum over nodes (i, j) of f(node) * L_i(across) * L_j(down)

for the Lagrange polynomials L. Along one side the error is at most the *slack*, max |product of (t - t_i)| / 8!, times
the greatest eighth derivative of f in that side's parameter t.

There are two levels: a whole patch, which is a rectangle of up to WIDTH tiles, and each tile. Along each side a panel's
parameter is the feature that varies most there, scaled to [-1, 1], and its nodes are the cells nearest to the Chebyshev
points. Nothing is assumed of the places: the panel measures how well it reproduces their features, and places that form
no smooth grid give it a *misfit* that no term can pass.
"""

import math

from mpxr._compiled.arrays import Cube, Floats, Integers, IntegerTable, SingleCube, Singles, SingleTable, Table
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.lanes import WIDTH, Lanes, doubles, larger, largest, load, magnitude, singles, store
from mpxr._compiled.structs import Struct
from mpxr._compiled.surface.terms import feature_range

ORDER = 8
NODES, CELLS = ORDER * ORDER, WIDTH * WIDTH
TILE, PATCH = range(2)  # the levels
PATCH_PANEL = WIDTH  # the other panels are numbered by their tile
# For each feature: half its range, its slopes in the two parameters, and its greatest departure from that plane.
HALF, ACROSS, DOWN, BEND, BOX_ROWS = range(5)
# The rows of `quality`. The misfit is the error in interpolating a feature, over its half-width.
SLACK, MISFIT = range(2)
LONGEST_SIDE = WIDTH * WIDTH  # in cells
_TOP_SIDE, _LEFT_SIDE = range(2)  # along which the parameters run across, and down
_MOST_LEBESGUE = 5.0  # the factor by which interpolating may magnify the errors at the nodes

Eight = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


class Panels(Struct):
    places: Cube  # (tile, feature, cell)
    width: int  # tiles in a row of the patch, or 0 if they form no rectangle
    reach: Floats  # for each feature, how far the cells extend beyond their places
    nodes: Cube  # (panel, feature, node)
    # These three repeat the patch's values for every tile.
    centres: Cube  # (level, feature, tile)
    boxes: SingleCube  # (level, feature * BOX_ROWS + row, tile)
    quality: SingleCube  # (level, SLACK or MISFIT, tile); the slack is NaN if the panel cannot interpolate
    bases: SingleTable  # (level * WIDTH + tile, WIDTH cells for each node across and then down): the polynomials L
    # How many features vary within panels, and the first two. Offsets are theirs, from the centre, over `units`.
    varying: int
    pair: Integers
    units: Floats
    offsets: SingleCube  # (tile, 2, cell)
    node_offsets: SingleCube  # (panel, 2, node)
    # Scratch.
    parameters: Table  # (side, cell along it)
    chosen: IntegerTable  # (side, node): the cell along that side
    trial: Singles  # a feature at the nodes, and then interpolated to a tile's cells


@inlined
def _dot(values: Eight, weights: Singles, first: int, step: int) -> Lanes:
    """In two halves, which the processor can work on together."""
    near = values[0] * weights[first] + values[1] * weights[first + step] + values[2] * weights[first + 2 * step]
    far = values[4] * weights[first + 4 * step] + values[5] * weights[first + 5 * step]
    near += values[3] * weights[first + 3 * step]
    return near + (far + values[6] * weights[first + 6 * step] + values[7] * weights[first + 7 * step])


@inlined
def along_rows(at_nodes: Singles, bases: Singles) -> Eight:
    """Interpolate each row of nodes to a tile's columns. Tuples keep the vectors in registers."""
    across = (
        load(bases, 0),
        load(bases, WIDTH),
        load(bases, 2 * WIDTH),
        load(bases, 3 * WIDTH),
        load(bases, 4 * WIDTH),
        load(bases, 5 * WIDTH),
        load(bases, 6 * WIDTH),
        load(bases, 7 * WIDTH),
    )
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
def down_columns(rows: Eight, bases: Singles, out: Singles, adding: bool) -> None:
    """Interpolate those to the tile's cells."""
    for row in range(WIDTH):
        value = _dot(rows, bases, ORDER * WIDTH + row, WIDTH)
        store(out, row * WIDTH, load(out, row * WIDTH) + value if adding else value)


@helper
def _feature_at(panels: Panels, first_tile: int, feature: int, row: int, column: int) -> float:
    tile = first_tile + row // WIDTH * panels.width + column // WIDTH
    return panels.places[tile, feature, row % WIDTH * WIDTH + column % WIDTH]


@helper
def _along_middle(panels: Panels, first_tile: int, feature: int, shape: tuple[int, int], side: int, k: int) -> float:
    """The feature at the k-th cell of the panel's middle row, or of its middle column."""
    rows, columns = shape
    if side == _TOP_SIDE:
        return _feature_at(panels, first_tile, feature, rows // 2, k)
    return _feature_at(panels, first_tile, feature, k, columns // 2)


@helper
def _choose_parameter(panels: Panels, first_tile: int, shape: tuple[int, int], side: int, length: int) -> bool:
    """Returns whether any feature varies along this side."""
    widest_span = 0.0
    for feature in range(panels.places.shape[1]):
        start = _along_middle(panels, first_tile, feature, shape, side, 0)
        stop = _along_middle(panels, first_tile, feature, shape, side, length - 1)
        if abs(stop - start) > widest_span:
            widest_span = abs(stop - start)
            for k in range(length):
                value = _along_middle(panels, first_tile, feature, shape, side, k)
                panels.parameters[side, k] = 2.0 * (value - start) / (stop - start) - 1.0
    return widest_span > 0.0


@helper
def _choose_nodes(parameters: Floats, length: int, chosen: Integers) -> None:
    for node in range(ORDER):
        chebyshev_point = -math.cos(math.pi * (node + 0.5) / ORDER)
        nearest = 0
        for k in range(length):
            if abs(parameters[k] - chebyshev_point) < abs(parameters[nearest] - chebyshev_point):
                nearest = k
        chosen[node] = nearest


@inlined
def _lagrange(parameters: Floats, chosen: Integers, node: int, at: Lanes) -> tuple[Lanes, bool]:
    """The node's polynomial, and whether the node differs from all the others."""
    product = doubles(1.0)
    divisor = 1.0
    for other in range(ORDER):
        if other != node:
            product *= at - parameters[chosen[other]]
            divisor *= parameters[chosen[node]] - parameters[chosen[other]]
    return product * (1.0 / divisor), divisor != 0.0


@helper
def _lay_side(panels: Panels, level: int, first_tile: int, shape: tuple[int, int], side: int) -> float:
    """Choose the nodes along one side and fill their bases. Returns the slack, or NaN if they are unsound."""
    length, breadth = (shape[1], shape[0]) if side == _TOP_SIDE else shape
    tile_step, crossing_step = (1, panels.width) if side == _TOP_SIDE else (panels.width, 1)
    parameters, chosen = panels.parameters[side], panels.chosen[side]
    is_sound = _choose_parameter(panels, first_tile, shape, side, length)
    _choose_nodes(parameters, length, chosen)

    worst_product = 0.0
    for k in range(0, length, WIDTH):
        at = load(parameters, k)
        product = doubles(1.0)
        lebesgue = doubles(0.0)
        for node in range(ORDER):
            basis, is_distinct = _lagrange(parameters, chosen, node, at)
            is_sound &= is_distinct
            product *= at - parameters[chosen[node]]
            lebesgue += magnitude(basis)
            for crossing in range(breadth // WIDTH):
                tile = first_tile + k // WIDTH * tile_step + crossing * crossing_step
                store(panels.bases, (level * WIDTH + tile, (side * ORDER + node) * WIDTH), singles(basis))
        worst_product = max(worst_product, largest(magnitude(product)))
        is_sound &= largest(lebesgue) < _MOST_LEBESGUE
    return worst_product / math.gamma(ORDER + 1.0) if is_sound else math.nan


@inlined
def _from_first_node(panels: Panels, side: int, node: int) -> float:
    """The change in a side's parameter."""
    parameters, chosen = panels.parameters[side], panels.chosen[side]
    return parameters[chosen[node]] - parameters[chosen[0]]


@inlined
def _fit_plane(panels: Panels, nodes: Floats) -> tuple[float, float, float]:
    """A feature's slopes in the two parameters, and its greatest departure from that plane at the nodes."""
    across = (nodes[ORDER - 1] - nodes[0]) / _from_first_node(panels, _TOP_SIDE, ORDER - 1)
    down = (nodes[NODES - ORDER] - nodes[0]) / _from_first_node(panels, _LEFT_SIDE, ORDER - 1)
    bend = 0.0
    for node in range(NODES):
        rise_across = across * _from_first_node(panels, _TOP_SIDE, node % ORDER)
        rise_down = down * _from_first_node(panels, _LEFT_SIDE, node // ORDER)
        bend = max(bend, abs(nodes[node] - nodes[0] - (rise_across + rise_down)))
    return across, down, bend


@helper
def _fit_feature(panels: Panels, level: int, first_tile: int, tiles: int, feature: int) -> float:
    """Fill the feature's nodes and slopes, and return its misfit."""
    nodes = panels.nodes[PATCH_PANEL if level == PATCH else first_tile, feature]
    box, trial = panels.boxes[level][feature * BOX_ROWS :], panels.trial
    centre = panels.centres[level, feature, first_tile]
    scale = 1.0 / (box[HALF, first_tile] + 1e-300)
    for node in range(NODES):
        row, column = panels.chosen[_LEFT_SIDE, node // ORDER], panels.chosen[_TOP_SIDE, node % ORDER]
        nodes[node] = _feature_at(panels, first_tile, feature, row, column)
        trial[node] = (nodes[node] - centre) * scale
    box[ACROSS, first_tile], box[DOWN, first_tile], box[BEND, first_tile] = _fit_plane(panels, nodes)

    misfit = doubles(0.0)
    for tile in range(first_tile, first_tile + tiles):
        bases = panels.bases[level * WIDTH + tile]
        down_columns(along_rows(trial, bases), bases, trial[NODES:], False)
        for cell in range(0, CELLS, WIDTH):
            exact = (load(panels.places, (tile, feature, cell)) - centre) * scale
            misfit = larger(magnitude(doubles(load(trial, NODES + cell)) - exact), misfit)
    return largest(misfit)


@helper
def _measure_panel(panels: Panels, level: int, first_tile: int, tiles: int, width: int) -> None:
    slack = math.nan
    if width:
        shape = tiles // width * WIDTH, width * WIDTH
        slack = _lay_side(panels, level, first_tile, shape, _TOP_SIDE)
        slack += _lay_side(panels, level, first_tile, shape, _LEFT_SIDE)
    misfit = 0.0
    for feature in range(panels.places.shape[1]):
        least, most = feature_range(panels.places, feature, first_tile, tiles)
        panels.centres[level, feature, first_tile] = 0.5 * (least + most)
        panels.boxes[level, feature * BOX_ROWS + HALF, first_tile] = 0.5 * (most - least) + panels.reach[feature]
        if slack >= 0.0:
            misfit = max(misfit, _fit_feature(panels, level, first_tile, tiles, feature))
    panels.quality[level, SLACK, first_tile] = slack
    panels.quality[level, MISFIT, first_tile] = misfit


@helper
def _repeat_patch_for_tiles(panels: Panels) -> None:
    boxes, quality, centres = panels.boxes[PATCH], panels.quality[PATCH], panels.centres[PATCH]
    for row in range(boxes.shape[0]):
        store(boxes, (row, 0), singles(boxes[row, 0]))
    for row in range(quality.shape[0]):
        store(quality, (row, 0), singles(quality[row, 0]))
    for feature in range(centres.shape[0]):
        store(centres, (feature, 0), doubles(centres[feature, 0]))


@helper
def _find_varying_features(panels: Panels) -> None:
    panels.varying = 0
    for rank in range(2):
        panels.pair[rank] = 0
        panels.units[rank] = 0.0
    for feature in range(panels.places.shape[1]):
        half_row = feature * BOX_ROWS + HALF
        half = panels.boxes[PATCH, half_row, 0] if panels.width else 0.0
        for tile in range(panels.places.shape[0]):
            half = max(half, panels.boxes[TILE, half_row, tile])
        if half > 0.0 and panels.varying < 2:
            panels.pair[panels.varying] = feature
            panels.units[panels.varying] = half
        panels.varying += half > 0.0


@helper
def _find_offsets(panels: Panels, level: int, tile: int, features: Table, out: SingleTable) -> None:
    for rank in range(2):
        feature, unit = panels.pair[rank], panels.units[rank]
        centre = panels.centres[level, feature, tile]
        scale = 1.0 / unit if unit else 0.0
        for first in range(0, out.shape[1], WIDTH):
            store(out, (rank, first), singles((load(features, (feature, first)) - centre) * scale))


@entry
def measure_panels(panels: Panels) -> None:
    """Fill in the rest from `places`, `width` and `reach`."""
    tiles = panels.places.shape[0]
    for tile in range(tiles):
        _measure_panel(panels, TILE, tile, 1, 1)
    _measure_panel(panels, PATCH, 0, tiles, panels.width)
    _repeat_patch_for_tiles(panels)
    _find_varying_features(panels)
    for tile in range(tiles):
        _find_offsets(panels, TILE, tile, panels.places[tile], panels.offsets[tile])
        _find_offsets(panels, TILE, tile, panels.nodes[tile], panels.node_offsets[tile])
    _find_offsets(panels, PATCH, 0, panels.nodes[PATCH_PANEL], panels.node_offsets[PATCH_PANEL])
