"""The sum of effort times gain over the places, each weighted by an atom's normal. `places` has the arrays.

Each sum comes with the divisor that makes it a mean under the cut normal:

lattice     the same sum of the cells' coverage. The mean is then exact wherever the rate is constant
scattered   A / (|W| x the normal's peak), for its mass A in the window W. The points stand for W, in their own density

An atom's weights can be kept as its *footprint*, to serve again for other layers and for the gradient.
"""

import math

from mpxr._compiled.arrays import Floats
from mpxr._compiled.families.interface import BOTTOM, LEFT, RIGHT, TOP
from mpxr._compiled.families.window.part import LOG_PART_MASS, W00, W10, W11, X, Y, is_flat, variances
from mpxr._compiled.families.window.places import LEAST_WEIGHT, START, STOP, Effects, layer_of
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import (
    WIDE,
    WIDTH,
    doubles,
    gather,
    lane,
    load,
    nearest,
    positions,
    singles,
    store,
    total,
)
from mpxr._compiled.special import LOG2_E, exp2_singles

_REACH = 5.5  # standard deviations
_REACH_AMONG_POINTS = 7.0  # further, since the nearest points may all lie in the tail
_SPACING = 0.8  # the most between nodes, in standard deviations
_MOST_NODES = 64.0  # along a cell's side
_TIME = 2  # the row of `points`


@inlined
def _clipped(value: float, most: float) -> int:
    return int(min(max(value, 0.0), most))


@helper
def _add_run(effects: Effects, start: int, stop: int) -> None:
    """List these places as part of the footprint, in whole vectors. Runs come in order, and may overlap."""
    start -= start % WIDTH
    stop += -stop % WIDTH
    runs, last = effects.runs, effects.run_count - 1
    if last >= 0 and start // effects.stride == runs[last, START] // effects.stride:
        runs[last, START] = min(runs[last, START], start)
        runs[last, STOP] = max(runs[last, STOP], stop)
    else:
        runs[last + 1, START] = start
        runs[last + 1, STOP] = stop
        effects.run_count += 1


@helper
def _sum_over_lattice(effects: Effects, gaussian: Floats, layer: int, keeps: bool) -> tuple[float, float]:
    """Along lines of nodes that cross the normal's ellipse."""
    coverage, footprint = effects.coverage, effects.footprint
    effort, gain = effects.effort[layer_of(effects.effort, layer)], effects.gain[layer_of(effects.gain, layer)]

    # Each cell has `across` by `up` nodes, which are dx and dy apart.
    across = int(min(effects.cell_width * math.hypot(gaussian[W00], gaussian[W10]) / _SPACING + 1.0, _MOST_NODES))
    up = int(min(effects.cell_height * gaussian[W11] / _SPACING + 1.0, _MOST_NODES))
    dx, dy = effects.cell_width / across, effects.cell_height / up
    nodes_in_line = float(effects.columns * across)
    lines = float(effects.rows * up)

    # Sheppard's correction: a sum at the nodes of this slightly wider normal is the integral of the true one.
    slope = -gaussian[W10] / gaussian[W11]
    xx = 1.0 / gaussian[W00] ** 2
    xy = slope * xx
    yy = slope * slope * xx + 1.0 / gaussian[W11] ** 2 + dy * dy / 12.0
    sd_in_line = math.sqrt(xx + dx * dx / 12.0 - xy * xy / yy)
    sd_y = math.sqrt(yy)
    x, y = gaussian[X] - effects.left, gaussian[Y] - effects.bottom

    nodes = singles(positions())
    rates = weights = doubles(0.0)
    first_line = _clipped((y - _REACH * sd_y) / dy, lines)
    stop_line = _clipped((y + _REACH * sd_y) / dy + 1.0, lines)
    for line in range(first_line, stop_line):
        row = line // up * effects.stride
        rise = (line + 0.5) * dy - y
        squared_rise = (rise / sd_y) ** 2
        centre = x + rise * xy / yy
        half_chord = sd_in_line * math.sqrt(max(_REACH**2 - squared_rise, 0.0))
        start = _clipped((centre - half_chord) / dx, nodes_in_line)
        stop = _clipped((centre + half_chord) / dx + 1.0, nodes_in_line)
        if keeps and start < stop:
            _add_run(effects, row + start // across, row + (stop + WIDTH - 2) // across + 1)

        steps = nodes * (dx / sd_in_line)
        line_rates = line_weights = singles(0.0)
        for first in range(start, stop, WIDTH):
            score = steps + ((first + 0.5) * dx - centre) / sd_in_line
            weight = exp2_singles((score * score + squared_rise) * (-0.5 * LOG2_E))
            if across == 1:
                line_rates += weight * load(effort, row + first) * load(gain, row + first)
                line_weights += weight * load(coverage, row + first)
                if keeps:
                    store(footprint, row + first, load(footprint, row + first) + weight)
            else:
                cells = nearest((nodes + (first + 0.5)) * (1.0 / across) - 0.5)
                line_rates += weight * gather(effort, row, cells) * gather(gain, row, cells)
                line_weights += weight * gather(coverage, row, cells)
                for position in range(WIDTH if keeps else 0):
                    footprint[row + int(lane(cells, position))] += lane(weight, position)
        rates += doubles(line_rates)
        weights += doubles(line_weights)
    return total(rates), max(total(weights), LEAST_WEIGHT)


@helper
def _sum_over_points(effects: Effects, gaussians: Floats, keeps: bool) -> tuple[float, float]:
    """A flat part has a whitener of 0, which weighs all the points alike."""
    points, boxes, effort, gain = effects.points, effects.boxes, effects.effort[0], effects.gain[0]
    x, y, w00, w10, w11 = gaussians[X], gaussians[Y], gaussians[W00], gaussians[W10], gaussians[W11]
    divisor = 1.0
    half_width = half_height = math.inf
    if not is_flat(gaussians):
        divisor = math.exp(gaussians[LOG_PART_MASS]) * 2.0 * math.pi / (w00 * w11 * effects.area)
        of_x, of_y = variances(gaussians)
        half_width, half_height = _REACH_AMONG_POINTS * math.sqrt(of_x), _REACH_AMONG_POINTS * math.sqrt(of_y)
    time = time_whitener = 0.0
    if weighs_times(effects, gaussians):
        in_time = gaussians[effects.time_column :]
        time, time_whitener = in_time[X], in_time[W00]
        divisor *= math.exp(in_time[LOG_PART_MASS]) * math.sqrt(2.0 * math.pi) / (time_whitener * effects.duration)

    rates = doubles(0.0)
    for group in range(boxes.shape[0]):
        if boxes[group, LEFT] > x + half_width or boxes[group, RIGHT] < x - half_width:
            continue
        if boxes[group, BOTTOM] > y + half_height or boxes[group, TOP] < y - half_height:
            continue
        group_rates = singles(0.0)
        for first in range(group * WIDE, (group + 1) * WIDE, WIDTH):
            dx = load(points, (X, first)) - x
            u, v = w00 * dx, w10 * dx + w11 * (load(points, (Y, first)) - y)
            squares = u * u + v * v
            if time_whitener > 0.0:
                score = time_whitener * (load(points, (_TIME, first)) - time)
                squares += score * score
            weight = exp2_singles(squares * (-0.5 * LOG2_E))
            group_rates += weight * load(effort, first) * load(gain, first)
            if keeps:
                store(effects.footprint, first, weight)
        rates += doubles(group_rates)
        if keeps:
            _add_run(effects, group * WIDE, (group + 1) * WIDE)
    return total(rates), divisor


@inlined
def weighs_times(effects: Effects, gaussians: Floats) -> bool:
    """Whether the places have times of their own, and the atom is not flat in time."""
    return effects.points.shape[0] > _TIME and not is_flat(gaussians[effects.time_column :])


@inlined
def sum_under_atom(effects: Effects, gaussians: Floats, layer: int, keeps: bool) -> tuple[float, float]:
    """The sum and its divisor. If it `keeps` the footprint, that must be cleared before the next."""
    if effects.points.shape[0]:
        return _sum_over_points(effects, gaussians, keeps)
    return _sum_over_lattice(effects, gaussians, layer, keeps)


@helper
def sum_over_footprint(effects: Effects, layer: int) -> float:
    effort, gain = effects.effort[layer_of(effects.effort, layer)], effects.gain[layer_of(effects.gain, layer)]
    rates = doubles(0.0)
    for run in range(effects.run_count):
        run_rates = singles(0.0)
        for first in range(effects.runs[run, START], effects.runs[run, STOP], WIDTH):
            run_rates += load(effects.footprint, first) * load(effort, first) * load(gain, first)
        rates += doubles(run_rates)
    return total(rates)


@helper
def expect_over_footprint(effects: Effects, layer: int, share: float) -> None:
    """Add this multiple of the footprint, times the effort, to the events that are expected."""
    effort = effects.effort[layer_of(effects.effort, layer)]
    expected = effects.expected[layer_of(effects.expected, layer)]
    for run in range(effects.run_count):
        for first in range(effects.runs[run, START], effects.runs[run, STOP], WIDTH):
            store(expected, first, load(expected, first) + share * load(effects.footprint, first) * load(effort, first))


@helper
def clear_footprint(effects: Effects) -> None:
    for run in range(effects.run_count):
        for first in range(effects.runs[run, START], effects.runs[run, STOP], WIDTH):
            store(effects.footprint, first, singles(0.0))
    effects.run_count = 0
