"""Places with weights, and the rate of recording on them.

    s(place, slab) = effort(place, slab) exp(sum of the effects)

The places are one list: the cells of a lattice, row after row, or scattered points. Time is cut into slabs, each of
which reads one layer of the effort and of the gain.

An effect is a sum of columns times coefficients. A *feature* c of degree D stands for the columns T_1(c) to T_D(c),
which are Chebyshev's polynomials: T_0 = 1, T_1 = c, and T_k = 2 c T_(k-1) - T_(k-2). So any one column is a feature of
degree 1, and a whole series of cosines, cos(k u) = T_k(cos u), takes one number at each place.
"""

import math

from mpxr._compiled.arrays import Floats, Integers, IntegerTable, SingleCube, Singles, SingleTable, Table
from mpxr._compiled.jit import helper, inlined
from mpxr._compiled.lanes import WIDE, WIDTH, Lanes, doubles, load, load_wide, singles, smaller, store, total
from mpxr._compiled.special import LOG2_E, exp2_singles
from mpxr._compiled.structs import Struct, pointer_to

START, STOP, LEVEL, LAYER = range(4)  # a slab's ends, the effort in it, and its layer
LEAST_WEIGHT = 1e-300  # so that a mean over nothing is 0
_MOST_LOG2_GAIN = 100.0  # within single precision


class Effects(Struct):
    """Coordinates are the kernel's unit ones. The list of places is padded to whole wide vectors, with no weight."""

    has_space: int
    time_column: int  # of the time part among an atom's parts; -1 if there is none

    # The places' weights.
    coverage: Singles  # (place): a cell's share inside the window, or a point's share of all the points
    effort: SingleTable  # (layer, place), times the coverage. One layer may serve all the slabs
    slabs: Table  # (slab, column)

    # Where they are, if they are a lattice. Each row ends with a spare vector, so that vectors may run past it.
    left: float
    bottom: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int
    stride: int  # places from one row to the next; WIDE for scattered points

    # Where they are, if they are scattered. Neighbours in the list are near each other.
    points: SingleTable  # (axis, place): x, y, and time if they have times. Empty for a lattice
    boxes: Table  # (group, side): round each WIDE of them
    area: float  # of the window
    duration: float  # of the period

    # The columns, in this order.
    in_space: SingleTable  # (feature, place)
    in_both: SingleCube  # (layer, feature, place)
    in_time: Table  # (column, slab)
    degrees: Integers  # (feature), of the first two
    centres: Floats  # (column), of the first two: what is taken off each

    coefficients: Floats
    events: float  # N
    event_sums: Floats  # (column): over the events

    # Addresses.
    sampler: int  # the struct of whichever sampler moves the coefficients
    stand_ins: int  # for a survey, other `Effects`: see `patches`
    update_levels: int  # the windowed kernel's own hyperparameter update
    mean_rate: int  # `effects.compiled_mean_rate`
    set_gains: int  # `effects.compiled_set_gains`

    # What follows from the coefficients last set.
    log2_coefficients: Singles
    gain: SingleTable  # (layer, place): the exponential of the effects that vary in space
    slab_gain: Floats  # (slab): the same for those in time alone
    window_means: Floats  # (layer): of effort times gain
    log_mean: float  # of s

    # One atom's weight at each place, which is 0 but for the runs listed. See `footprints`.
    footprint: Singles
    runs: IntegerTable  # rows (START, STOP)
    run_count: int

    # The events that the atoms expect, from which the gradient comes.
    expected: SingleTable  # (layer, place), over the gain there
    expected_evenly: Floats  # (layer): what is yet to be added to that, for each unit of effort
    expected_in_slab: Floats  # (slab)

    flat_parts: Floats  # zeros: the gaussians of a flat atom
    slab_weights: Floats  # (slab), scratch
    layer_means: Floats  # (layer), scratch
    column_sums: SingleTable  # (column, WIDE), scratch


effects_at = pointer_to(Effects)


@inlined
def layer_of(table: SingleTable, layer: int) -> int:
    return min(layer, table.shape[0] - 1)


@inlined
def _add_series(
    log2_gain: Lanes, features: SingleTable, first: int, degrees: Integers, coefficients: Singles
) -> tuple[Lanes, int]:
    """For WIDE places, by Clenshaw's recurrence. Also returns the number of columns."""
    column = 0
    for feature in range(features.shape[0]):
        value = load_wide(features, (feature, first))
        if degrees[feature] == 1:
            log2_gain += coefficients[column] * value
        else:
            twice = value + value
            latest = before = value * 0.0
            for k in range(column + degrees[feature] - 1, column - 1, -1):
                latest, before = twice * latest + (coefficients[k] - before), latest
            log2_gain += value * latest - before
        column += degrees[feature]
    return log2_gain, column


@helper
def _set_gain(effects: Effects, coefficients: Floats) -> None:
    gain, scaled, degrees = effects.gain, effects.log2_coefficients, effects.degrees
    offset = 0.0
    for column in range(effects.centres.size):
        scaled[column] = coefficients[column] * LOG2_E
        offset -= coefficients[column] * LOG2_E * effects.centres[column]
    for first in range(0, gain.shape[1], WIDE):
        start = load_wide(effects.coverage, first) * 0.0 + offset
        in_space, used = _add_series(start, effects.in_space, first, degrees, scaled)
        for layer in range(gain.shape[0]):
            own_degrees = degrees[effects.in_space.shape[0] :]
            log2_gain, _ = _add_series(in_space, effects.in_both[layer], first, own_degrees, scaled[used:])
            store(gain, (layer, first), exp2_singles(smaller(log2_gain, _MOST_LOG2_GAIN)))


@helper
def _mean_over_window(effects: Effects, layer: int) -> float:
    coverage = effects.coverage
    effort, gain = effects.effort[layer_of(effects.effort, layer)], effects.gain[layer_of(effects.gain, layer)]
    rates = weights = doubles(0.0)
    for first in range(0, coverage.size, WIDTH):
        rates += doubles(load(effort, first) * load(gain, first))
        weights += doubles(load(coverage, first))
    return total(rates) / max(total(weights), LEAST_WEIGHT)


@helper
def set_gains(effects: Effects, coefficients: Floats) -> None:
    _set_gain(effects, coefficients)
    for layer in range(effects.window_means.size):
        effects.window_means[layer] = _mean_over_window(effects, layer)
    in_time = effects.in_time
    for slab in range(effects.slab_gain.size):
        log_gain = 0.0
        for k in range(in_time.shape[0]):
            log_gain += coefficients[effects.centres.size + k] * in_time[k, slab]
        effects.slab_gain[slab] = math.exp(log_gain)


@inlined
def _add_columns(weights: Lanes, features: SingleTable, first: int, degrees: Integers, sums: SingleTable) -> int:
    """Add WIDE places' weights times each column. Returns the number of columns."""
    column = 0
    for feature in range(features.shape[0]):
        value = load_wide(features, (feature, first))
        twice = value + value
        latest, before = weights * value, weights
        for k in range(column, column + degrees[feature]):
            store(sums, (k, 0), load_wide(sums, (k, 0)) + latest)
            latest, before = twice * latest - before, latest
        column += degrees[feature]
    return column


@helper
def _spread_even_share(effects: Effects) -> None:
    coverage = doubles(0.0)
    for first in range(0, effects.coverage.size, WIDTH):
        coverage += doubles(load(effects.coverage, first))
    for layer in range(effects.expected_evenly.size):
        expected = effects.expected[layer_of(effects.expected, layer)]
        effort = effects.effort[layer_of(effects.effort, layer)]
        share = effects.expected_evenly[layer] / total(coverage)
        for first in range(0, expected.size, WIDTH):
            store(expected, first, load(expected, first) + share * load(effort, first))
        effects.expected_evenly[layer] = 0.0


@helper
def take_gradient(effects: Effects, gradient: Floats) -> None:
    """Each column's sum over the events, less that over the expected events, which are then cleared."""
    _spread_even_share(effects)
    expected, sums, degrees = effects.expected, effects.column_sums, effects.degrees
    in_space = effects.in_space
    for first in range(0, expected.shape[1], WIDE):
        zeros = load_wide(effects.coverage, first) * 0.0
        over_layers = zeros
        for layer in range(expected.shape[0]):
            over_layers += load_wide(expected, (layer, first)) * load_wide(effects.gain, (layer, first))
        used = _add_columns(over_layers, in_space, first, degrees, sums)
        for layer in range(expected.shape[0]):
            weights = load_wide(expected, (layer, first)) * load_wide(effects.gain, (layer, first))
            _add_columns(weights, effects.in_both[layer], first, degrees[in_space.shape[0] :], sums[used:])
            store(expected, (layer, first), zeros)

    for column in range(effects.centres.size):
        gradient[column] = effects.event_sums[column] + effects.events * effects.centres[column]
        for position in range(0, WIDE, WIDTH):
            gradient[column] -= total(doubles(load(sums, (column, position))))
            store(sums, (column, position), singles(0.0))
    for k in range(effects.in_time.shape[0]):
        column = effects.centres.size + k
        gradient[column] = effects.event_sums[column]
        for slab in range(effects.slabs.shape[0]):
            gradient[column] -= effects.expected_in_slab[slab] * effects.in_time[k, slab]
    for slab in range(effects.slabs.shape[0]):
        effects.expected_in_slab[slab] = 0.0
