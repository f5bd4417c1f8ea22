"""The field on its lattice. Lengths here are in spacings of the lattice, and the package gives the symbols.

f is the inverse cosine transform of coefficients that are independent and normal under the prior. An array on the
lattice is flat: row after row, each `stride` long, with zeros in the padding.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Singles, Table
from mpxr._compiled.families.interface import FIRST_FEATURE
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDTH, Lanes, doubles, gather, larger, load, nearest, smaller, store, total, where
from mpxr._compiled.special import exp, log
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import fill_uniforms

# h. Any narrower, and equal weights would show the lattice: at this width they ripple by 0.16%.
NODE_SD = 0.6
REACH = 6  # nodes along each axis that an event sees; the next is over 5 h away
ROWS_AT_ONCE = 4  # in a product of matrices, whose rows are padded to a multiple of this
EVENT_X, EVENT_Y, LOG_FIELD = range(FIRST_FEATURE, FIRST_FEATURE + 3)  # rows of the features
_LEAST_DENSITY = 1e-300


class Field(Struct):
    rows: int
    columns: int
    stride: int
    # In the windowed kernel's unit coordinates: the first node, and the distance to the next.
    left: float
    bottom: float
    spacing: float
    masses: Floats  # A_c, or 0 for a node that is left out
    total_mass: float
    # The cosine transform along each axis, on (mode, node), and its inverse.
    forward_x: Floats
    inverse_x: Floats
    forward_y: Floats
    inverse_y: Floats

    # The prior, as `moves` has it.
    squared_frequencies: Floats
    sharpening: Floats
    kappa_rate: float
    sd_rate: float

    # The state, which lies in the block's `hyper`.
    settings: Floats  # see `moves`
    coefficients: Floats
    period: int  # sweeps from one update to the next

    # Scratch.
    weights: Floats  # exp(f_c) for the last coefficients that were tried
    counts: Floats  # the background's events at each node
    halfway: Floats
    residuals: Floats
    trial: Floats
    scores: Floats
    momenta: Floats
    gradient: Floats
    scales: Floats
    stiffness: Floats
    stencil: Table  # (3 REACH, WIDTH)
    places: Table  # (axis, WIDTH)
    uniforms: Singles  # (2 WIDTH)


field_at = pointer_to(Field)


@helper
def _multiply(left: Floats, right: Floats, out: Floats, rows: int, inner: int, stride: int) -> None:
    """out = left @ right, with `stride` columns. Rows of `left` are as long as `inner`, padded to whole vectors."""
    step = (inner + WIDTH - 1) // WIDTH * WIDTH
    for row in range(0, rows, ROWS_AT_ONCE):
        own = left[row * step : (row + ROWS_AT_ONCE) * step]
        for column in range(0, stride, WIDTH):
            first = second = third = fourth = doubles(0.0)
            for k in range(inner):
                values = load(right, k * stride + column)
                first += values * own[k]
                second += values * own[step + k]
                third += values * own[2 * step + k]
                fourth += values * own[3 * step + k]
            store(out, row * stride + column, first)
            store(out, (row + 1) * stride + column, second)
            store(out, (row + 2) * stride + column, third)
            store(out, (row + 3) * stride + column, fourth)


@helper
def set_weights(field: Field, coefficients: Floats) -> tuple[float, float]:
    """Returns the sums over the nodes of count * f, and of weight * mass."""
    weights, counts, masses = field.weights, field.counts, field.masses
    _multiply(coefficients, field.forward_x, field.halfway, field.rows, field.columns, field.stride)
    _multiply(field.inverse_y, field.halfway, weights, field.rows, field.rows, field.stride)
    at_events = in_window = doubles(0.0)
    for node in range(0, masses.size, WIDTH):
        value, mass = load(weights, node), load(masses, node)
        weight = where(mass > 0.0, exp(value), 0.0)
        store(weights, node, weight)
        at_events += value * load(counts, node)
        in_window += weight * mass
    return total(at_events), total(in_window)


@helper
def set_gradient(field: Field, events: float, in_window: float) -> None:
    """Of the counts' log likelihood with respect to the coefficients, at those of the last `set_weights`."""
    weights, counts, masses, residuals = field.weights, field.counts, field.masses, field.residuals
    for node in range(0, masses.size, WIDTH):
        expected = load(weights, node) * load(masses, node) * (events / in_window)
        store(residuals, node, load(counts, node) - expected)
    _multiply(residuals, field.inverse_x, field.halfway, field.rows, field.columns, field.stride)
    _multiply(field.forward_y, field.halfway, field.gradient, field.rows, field.rows, field.stride)


@inlined
def _along_axis(stencil: Table, first_row: int, position: Lanes, nodes: int) -> Lanes:
    """Each event's first node on one axis. Its normal at that node and the next ones goes in rows of the stencil."""
    first = smaller(larger(nearest(position - 0.5 * (REACH - 1)), 0.0), float(nodes - REACH))
    distance = position - first
    precision = 1.0 / NODE_SD**2
    # From one node to the next, a normal changes by a ratio that itself changes by a constant.
    height = exp(-0.5 * precision * distance * distance)
    ratio = exp(precision * (distance - 0.5))
    for k in range(REACH):
        store(stencil, (first_row + k, 0), height)
        height *= ratio
        ratio *= math.exp(-precision)
    return first


@inlined
def _sum_over_nodes(field: Field, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """For WIDTH events: the first node that each sees, and its sum of weight * normal.

    The stencil is left with the normals along x, those along y, and the running sum after each row of nodes.
    """
    stencil, weights, stride = field.stencil, field.weights, field.stride
    column = _along_axis(stencil, 0, (x - field.left) * (1.0 / field.spacing), field.columns)
    row = _along_axis(stencil, REACH, (y - field.bottom) * (1.0 / field.spacing), field.rows)
    first = row * float(stride) + column
    running = doubles(0.0)
    for up in range(REACH):
        in_row = doubles(0.0)
        for across in range(REACH):
            in_row += gather(weights, up * stride + across, first) * load(stencil, (across, 0))
        running += in_row * load(stencil, (REACH + up, 0))
        store(stencil, (2 * REACH + up, 0), running)
    return first, running


@helper
def set_log_densities(field: Field, features: Table, log_area: float) -> None:
    """At each event, the log of b over the flat density."""
    _, in_window = set_weights(field, field.coefficients)
    shift = log_area - math.log(2.0 * math.pi * (NODE_SD * field.spacing) ** 2 * in_window)
    for event in range(0, features.shape[1], WIDTH):
        _, height = _sum_over_nodes(field, load(features, (EVENT_X, event)), load(features, (EVENT_Y, event)))
        store(features, (LOG_FIELD, event), log(larger(height, _LEAST_DENSITY)) + shift)


@inlined
def _draw_nodes(field: Field, rng: Generator) -> Lanes:
    """For the events in `field.places`: a row of nodes by its share of the sum, and then a node in that row."""
    stencil, uniforms = field.stencil, field.uniforms
    fill_uniforms(uniforms, 2 * WIDTH, rng)
    node, height = _sum_over_nodes(field, load(field.places, (0, 0)), load(field.places, (1, 0)))
    target = height * doubles(load(uniforms, 0))
    for up in range(REACH - 1):
        node += where(load(stencil, (2 * REACH + up, 0)) < target, doubles(float(field.stride)), 0.0)

    running = doubles(0.0)
    for across in range(REACH):
        running += gather(field.weights, across, node) * load(stencil, (across, 0))
        store(stencil, (2 * REACH + across, 0), running)
    target = running * doubles(load(uniforms, WIDTH))
    for across in range(REACH - 1):
        node += where(load(stencil, (2 * REACH + across, 0)) < target, doubles(1.0), 0.0)
    return node


@helper
def allocate_to_nodes(field: Field, features: Table, members: Indices, rng: Generator) -> None:
    """Draw the node that each of the background's events came from, and count them. The weights must be current."""
    counts, places = field.counts, field.places
    for node in range(0, counts.size, WIDTH):
        store(counts, node, doubles(0.0))
    for first in range(0, members.size, WIDTH):
        filled = min(WIDTH, members.size - first)
        for position in range(WIDTH):
            event = members[first + min(position, filled - 1)]
            places[0, position] = features[EVENT_X, event]
            places[1, position] = features[EVENT_Y, event]
        store(places, (0, 0), _draw_nodes(field, rng))
        for position in range(filled):
            counts[int(places[0, position])] += 1.0
