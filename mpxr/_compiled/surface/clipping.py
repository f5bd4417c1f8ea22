"""The part of each cell of a grid that lies in the window: its area, its centroid and its outline.

A cell is the quadrilateral between its four corners in the working plane. The window is a list of directed edges, in
no order, with its inside on their left. It is cut to a convex shape one side at a time (Sutherland and Hodgman, 1974).
Where it leaves that side or comes back, a new edge joins the crossing to one fixed point on the side's line. Those new
edges may overlap, but they cancel in any integral round the outline, which is all that the outline is used for:

    area = sum over edges of (x0 y1 - x1 y0) / 2        area * centroid = sum of (x0 y1 - x1 y0) (p0 + p1) / 6

The window is cut to a large square of cells, that to a small square, and that to each cell, so that a cell only ever
meets the few edges that are near it.
"""

import math

from mpxr._compiled.arrays import Cube, Table
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.structs import Struct

START_X, START_Y, END_X, END_Y = range(4)  # the columns of a list of edges
# The layers of `shapes`: a cell's centre, and the vectors that span it along its row and along its column.
CENTRE_X, CENTRE_Y, ACROSS_X, ACROSS_Y, DOWN_X, DOWN_Y, SHAPE_LAYERS = range(7)
# The columns of `cut_cells`: the cell's flat index, the centroid of its part, and its rows in `outlines`.
CELL, CENTROID_X, CENTROID_Y, FIRST_EDGE, EDGE_COUNT, CUT_COLUMNS = range(6)
# The lists in `scratch`.
_IN_LARGE_SQUARE, _IN_SMALL_SQUARE, _IN_CELL, _HALF_CUT, SCRATCH_LISTS = range(5)
_LARGE_SIDE, _SMALL_SIDE = 64, 8  # in cells
_ROUNDING = 1e-11  # of a square's area


class Clipping(Struct):
    window: Table  # (edge, column)
    corners: Cube  # (x or y, rows + 1, columns + 1)
    sliver: float  # a part, or a missing part, under this share of its cell is only rounding
    area: Table  # (row, column): of the part in the window
    shapes: Cube  # (layer, row, column)
    cut_cells: Table  # (cell that the boundary cuts, column)
    cut_count: int
    outlines: Table  # (edge, column), for all those cells
    outline_count: int
    ran_out_of_room: int  # in one of the lists, so that nothing here can be trusted
    quadrilateral: Table  # (corner, x or y), anticlockwise: what is being cut to
    scratch: Cube  # (list, edge, column)


@inlined
def _append(job: Clipping, edges: Table, count: int, x0: float, y0: float, x1: float, y1: float) -> int:
    if count == edges.shape[0]:
        job.ran_out_of_room = 1
        return count
    edges[count, START_X] = x0
    edges[count, START_Y] = y0
    edges[count, END_X] = x1
    edges[count, END_Y] = y1
    return count + 1


@helper
def _cut_to_side(job: Clipping, side: int, edges: Table, count: int, kept: Table) -> int:
    """Keep what lies to the left of one side of the quadrilateral. Returns the number of edges kept."""
    side_x = job.quadrilateral[side, 0]
    side_y = job.quadrilateral[side, 1]
    along_x = job.quadrilateral[(side + 1) % 4, 0] - side_x
    along_y = job.quadrilateral[(side + 1) % 4, 1] - side_y
    found = 0
    for edge in range(count):
        x0, y0 = edges[edge, START_X], edges[edge, START_Y]
        x1, y1 = edges[edge, END_X], edges[edge, END_Y]
        start_depth = along_x * (y0 - side_y) - along_y * (x0 - side_x)
        end_depth = along_x * (y1 - side_y) - along_y * (x1 - side_x)
        if start_depth >= 0.0 and end_depth >= 0.0:
            found = _append(job, kept, found, x0, y0, x1, y1)
        elif start_depth >= 0.0 or end_depth >= 0.0:
            share = start_depth / (start_depth - end_depth)
            x, y = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
            if start_depth >= 0.0:
                found = _append(job, kept, found, x0, y0, x, y)
                found = _append(job, kept, found, x, y, side_x, side_y)
            else:
                found = _append(job, kept, found, side_x, side_y, x, y)
                found = _append(job, kept, found, x, y, x1, y1)
    return found


@helper
def _cut_to_quadrilateral(job: Clipping, edges: Table, count: int, kept: Table) -> int:
    half_cut = job.scratch[_HALF_CUT]
    count = _cut_to_side(job, 0, edges, count, half_cut)
    count = _cut_to_side(job, 1, half_cut, count, kept)
    count = _cut_to_side(job, 2, kept, count, half_cut)
    return _cut_to_side(job, 3, half_cut, count, kept)


@helper
def _area_and_centroid(job: Clipping, edges: Table, count: int) -> tuple[float, float, float]:
    """Measured from a corner of the quadrilateral, since far from the origin the products would lose their digits."""
    origin_x, origin_y = job.quadrilateral[0, 0], job.quadrilateral[0, 1]
    twice_area = moment_x = moment_y = 0.0
    for edge in range(count):
        x0, y0 = edges[edge, START_X] - origin_x, edges[edge, START_Y] - origin_y
        x1, y1 = edges[edge, END_X] - origin_x, edges[edge, END_Y] - origin_y
        cross = x0 * y1 - x1 * y0
        twice_area += cross
        moment_x += cross * (x0 + x1)
        moment_y += cross * (y0 + y1)
    return twice_area / 2.0, origin_x + moment_x / (3.0 * twice_area), origin_y + moment_y / (3.0 * twice_area)


@helper
def _cut_to_square(
    job: Clipping, top: int, left: int, side: int, edges: Table, count: int, kept: Table
) -> tuple[int, float]:
    """Cut to the box round a square of cells. Returns the edges kept, and the share of the box that they enclose."""
    corners, box = job.corners, job.quadrilateral
    for axis in range(2):
        least, most = math.inf, -math.inf
        for row in range(top, min(top + side + 1, corners.shape[1])):
            for column in range(left, min(left + side + 1, corners.shape[2])):
                least = min(least, corners[axis, row, column])
                most = max(most, corners[axis, row, column])
        box[0, axis] = least
        box[1, axis] = least if axis else most
        box[2, axis] = most
        box[3, axis] = most if axis else least
    box_area = (box[2, 0] - box[0, 0]) * (box[2, 1] - box[0, 1])
    if box_area == 0.0:
        return 0, 0.0
    count = _cut_to_quadrilateral(job, edges, count, kept)
    return count, _area_and_centroid(job, kept, count)[0] / box_area


@inlined
def _centre_and_sides(corners: Table, row: int, column: int) -> tuple[float, float, float]:
    """One coordinate of the parallelogram that is nearest to a cell."""
    top_left, top_right = corners[row, column], corners[row, column + 1]
    bottom_left, bottom_right = corners[row + 1, column], corners[row + 1, column + 1]
    diagonal = bottom_right - top_left
    other_diagonal = top_right - bottom_left
    centre = 0.25 * ((top_left + top_right) + (bottom_left + bottom_right))
    return centre, 0.5 * (diagonal + other_diagonal), 0.5 * (diagonal - other_diagonal)


@helper
def _measure_whole_cells(job: Clipping) -> None:
    """Leaves signed areas, which are negative where a cell's corners run clockwise."""
    area, shapes, corners = job.area, job.shapes, job.corners
    for row in range(area.shape[0]):
        for column in range(area.shape[1]):
            x, across_x, down_x = _centre_and_sides(corners[0], row, column)
            y, across_y, down_y = _centre_and_sides(corners[1], row, column)
            area[row, column] = across_x * down_y - across_y * down_x
            shapes[CENTRE_X, row, column] = x
            shapes[CENTRE_Y, row, column] = y
            shapes[ACROSS_X, row, column] = across_x
            shapes[ACROSS_Y, row, column] = across_y
            shapes[DOWN_X, row, column] = down_x
            shapes[DOWN_Y, row, column] = down_y


@helper
def _record_cut_cell(job: Clipping, cell: int, x: float, y: float, edges: Table, count: int) -> None:
    if job.cut_count == job.cut_cells.shape[0]:
        job.ran_out_of_room = 1
        return
    record = job.cut_cells[job.cut_count]
    job.cut_count += 1
    record[CELL] = cell
    record[CENTROID_X] = x
    record[CENTROID_Y] = y
    record[FIRST_EDGE] = job.outline_count
    record[EDGE_COUNT] = count
    for index in range(count):
        edge = edges[index]
        job.outline_count = _append(
            job, job.outlines, job.outline_count, edge[START_X], edge[START_Y], edge[END_X], edge[END_Y]
        )


@helper
def _cut_cell(job: Clipping, row: int, column: int, edges: Table, count: int) -> float:
    """The area of the cell's part in the window."""
    whole = abs(job.area[row, column])
    is_clockwise = job.area[row, column] < 0.0
    for axis in range(2):
        job.quadrilateral[0, axis] = job.corners[axis, row, column]
        job.quadrilateral[3 if is_clockwise else 1, axis] = job.corners[axis, row, column + 1]
        job.quadrilateral[2, axis] = job.corners[axis, row + 1, column + 1]
        job.quadrilateral[1 if is_clockwise else 3, axis] = job.corners[axis, row + 1, column]
    outline = job.scratch[_IN_CELL]
    count = _cut_to_quadrilateral(job, edges, count, outline)
    part, x, y = _area_and_centroid(job, outline, count)
    if part <= job.sliver * whole:
        return 0.0
    if part >= (1.0 - job.sliver) * whole:
        return whole
    _record_cut_cell(job, row * job.area.shape[1] + column, x, y, outline, count)
    return part


@inlined
def _is_cut(share: float) -> bool:
    return _ROUNDING < share < 1.0 - _ROUNDING


@helper
def _settle_square(job: Clipping, top: int, left: int, side: int, share: float, edges: Table, count: int) -> None:
    """Give each cell of a square its area in the window, which covers `share` of the square's box."""
    area = job.area
    for row in range(top, min(top + side, area.shape[0])):
        for column in range(left, min(left + side, area.shape[1])):
            if _is_cut(share):
                area[row, column] = _cut_cell(job, row, column, edges, count)
            else:
                area[row, column] = abs(area[row, column]) if share > 0.5 else 0.0


@helper
def _measure_large_square(job: Clipping, top: int, left: int) -> None:
    edges, near_edges = job.scratch[_IN_LARGE_SQUARE], job.scratch[_IN_SMALL_SQUARE]
    count, share = _cut_to_square(job, top, left, _LARGE_SIDE, job.window, job.window.shape[0], edges)
    if not _is_cut(share):
        _settle_square(job, top, left, _LARGE_SIDE, share, edges, count)
        return
    for row in range(top, min(top + _LARGE_SIDE, job.area.shape[0]), _SMALL_SIDE):
        for column in range(left, min(left + _LARGE_SIDE, job.area.shape[1]), _SMALL_SIDE):
            near_count, share = _cut_to_square(job, row, column, _SMALL_SIDE, edges, count, near_edges)
            _settle_square(job, row, column, _SMALL_SIDE, share, near_edges, near_count)


@entry
def clip_cells(job: Clipping) -> None:
    """Fill in the areas, the shapes and the cut cells, from `window` and `corners`."""
    _measure_whole_cells(job)
    for top in range(0, job.area.shape[0], _LARGE_SIDE):
        for left in range(0, job.area.shape[1], _LARGE_SIDE):
            _measure_large_square(job, top, left)
