"""Effort and covariates, for the windowed kernel.

Events are recorded at the rate s(x) = effort(x) exp(beta . z(x)) times the mixture, for covariates z and coefficients
beta. So an atom's mass becomes A E, where E is its mean rate: the mean of s under the cut normal. With s scaled to have
mean 1, everything said of the windowed kernel still holds. Given the atoms, for N events and components of n_j members,

    log p(beta) = log prior + beta . sum z(x_i) - N log mean(s) - sum_j (n_j - 1) log E_j

s is constant on the cells of a lattice and on slabs of time. E is a sum over cells, which are subdivided for narrow
normals. Taking it as a weighted mean, beside the exact A, makes it exact wherever s is constant.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, SingleCube, SingleTable, Table
from mpxr._compiled.families.interface import Block, call_update_hyper
from mpxr._compiled.families.window.atoms import (
    FIRST_PART,
    LOG_MASS,
    LOG_MEAN_RATE,
    LOG_NORMALISER,
    MEMBERS,
    call_log_mean_rate,
    window_at,
)
from mpxr._compiled.families.window.part import W00, W10, W11, X, Y, is_flat
from mpxr._compiled.jit import entry, helper, implements, inlined
from mpxr._compiled.lanes import WIDTH, doubles, gather, load, nearest, positions, singles, smaller, store, total
from mpxr._compiled.special import LOG2_E, exp2_singles, scalar_normal_cdf
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import log_uniform, normal

START, STOP, LEVEL, LAYER = range(4)  # a slab's ends, the effort in it, and its layer of `effort`
_REACH_IN_SPACE, _REACH_IN_TIME = 5.5, 6.0  # standard deviations
_SPACING = 0.8  # the most between nodes, in standard deviations
_MOST_NODES = 64.0  # along a cell's side
_LEAST_WEIGHT = 1e-300  # so that a mean over nothing is 0
_LEAST_MEAN_RATE = 1e-6  # an atom with less lies where nobody looked, and is left out of the prior
_MOST_LOG2_GAIN = 100.0  # within single precision
# The count of members is not needed again before it is next set, so its column holds a trial's log E.
_TRIAL_LOG_MEAN_RATE = MEMBERS


class Effects(Struct):
    """Coordinates are the kernel's unit ones. Grids have a spare vector of zeros at the end of each row."""

    has_space: int
    time_column: int  # of the time part among an atom's parts; -1 if there is none

    # The lattice.
    left: float
    bottom: float
    cell_width: float
    cell_height: float
    columns: int
    coverage: SingleTable  # (y, x): each cell's share inside the window
    effort: SingleCube  # (layer, y, x), times the coverage
    slabs: Table  # (slab, column)
    in_space: SingleCube  # (covariate, y, x), standardised
    in_time: Table  # (covariate, slab)

    coefficients: Floats  # of the covariates in space, and then of those in time
    prior_precision: float
    events: float  # N
    event_sums: Floats  # (coefficient): sum z(x_i)
    step: Table  # (coefficient, coefficient), lower: shapes their random walk

    # What follows from the coefficients last set.
    gain: SingleTable  # (y, x): exp(beta . z) for the covariates in space
    slab_gain: Floats  # (slab): the same for those in time
    log_mean: float  # of s

    update_levels: int  # the address of the windowed kernel's own hyperparameter update
    flat_parts: Floats  # zeros: the gaussians of a flat atom
    trial: Floats  # (coefficient), scratch
    noise: Floats  # (coefficient), scratch


effects_at = pointer_to(Effects)


@inlined
def _clipped(value: float, most: float) -> int:
    return int(min(max(value, 0.0), most))


@helper
def _mean_over_window(effects: Effects, layer: int) -> float:
    """Of the part of s that varies in space."""
    coverage, effort, gain = effects.coverage, effects.effort[layer], effects.gain
    rates = weights = doubles(0.0)
    for row in range(coverage.shape[0]):
        for first in range(0, effects.columns, WIDTH):
            rates += doubles(load(effort, (row, first)) * load(gain, (row, first)))
            weights += doubles(load(coverage, (row, first)))
    return total(rates) / max(total(weights), _LEAST_WEIGHT)


@helper
def _mean_under_normal(effects: Effects, gaussian: Floats, layer: int) -> float:
    """The same weighted by a normal, as a sum along lines of nodes that cross its ellipse."""
    coverage, effort, gain = effects.coverage, effects.effort[layer], effects.gain

    # Each cell has `across` by `up` nodes, which are dx and dy apart.
    across = int(min(effects.cell_width * math.hypot(gaussian[W00], gaussian[W10]) / _SPACING + 1.0, _MOST_NODES))
    up = int(min(effects.cell_height * gaussian[W11] / _SPACING + 1.0, _MOST_NODES))
    dx, dy = effects.cell_width / across, effects.cell_height / up
    nodes_in_line = float(effects.columns * across)
    lines = float(coverage.shape[0] * up)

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
    first_line = _clipped((y - _REACH_IN_SPACE * sd_y) / dy, lines)
    stop_line = _clipped((y + _REACH_IN_SPACE * sd_y) / dy + 1.0, lines)
    for line in range(first_line, stop_line):
        row = line // up
        rise = (line + 0.5) * dy - y
        squared_rise = (rise / sd_y) ** 2
        centre = x + rise * xy / yy
        half_chord = sd_in_line * math.sqrt(max(_REACH_IN_SPACE**2 - squared_rise, 0.0))
        start = _clipped((centre - half_chord) / dx, nodes_in_line)
        stop = _clipped((centre + half_chord) / dx + 1.0, nodes_in_line)

        steps = nodes * (dx / sd_in_line)
        line_rates = line_weights = singles(0.0)
        for first in range(start, stop, WIDTH):
            score = steps + ((first + 0.5) * dx - centre) / sd_in_line
            weight = exp2_singles((score * score + squared_rise) * (-0.5 * LOG2_E))
            if across == 1:
                line_rates += weight * load(effort, (row, first)) * load(gain, (row, first))
                line_weights += weight * load(coverage, (row, first))
            else:
                cells = nearest((nodes + (first + 0.5)) * (1.0 / across) - 0.5)
                line_rates += weight * gather(effort, (row, 0), cells) * gather(gain, (row, 0), cells)
                line_weights += weight * gather(coverage, (row, 0), cells)
        rates += doubles(line_rates)
        weights += doubles(line_weights)
    return total(rates) / max(total(weights), _LEAST_WEIGHT)


@inlined
def _slab_weight(effects: Effects, gaussians: Floats, slab: int) -> float:
    """In proportion to the atom's mass in the slab."""
    start, stop = effects.slabs[slab, START], effects.slabs[slab, STOP]
    if effects.time_column < 0 or effects.slabs.shape[0] == 1:
        return stop - start
    in_time = gaussians[effects.time_column :]
    if is_flat(in_time):
        return stop - start
    low = (start - in_time[X]) * in_time[W00]
    high = (stop - in_time[X]) * in_time[W00]
    if low < _REACH_IN_TIME and high > -_REACH_IN_TIME:
        return scalar_normal_cdf(high) - scalar_normal_cdf(low)
    return 0.0


@helper
def _mean_rate(effects: Effects, gaussians: Floats) -> float:
    """The mean of s, before its scaling, under the atom with these parts."""
    slabs = effects.slabs
    is_one_cell = effects.coverage.shape[0] * effects.columns == 1
    is_even = not effects.has_space or is_flat(gaussians) or is_one_cell
    rates = weights = in_space = 0.0
    layer = -1
    for slab in range(slabs.shape[0]):
        weight = _slab_weight(effects, gaussians, slab)
        if weight > 0.0:
            if layer != int(slabs[slab, LAYER]):  # slabs often share one
                layer = int(slabs[slab, LAYER])
                if is_even:
                    in_space = _mean_over_window(effects, layer)
                else:
                    in_space = _mean_under_normal(effects, gaussians, layer)
            rates += weight * slabs[slab, LEVEL] * effects.slab_gain[slab] * in_space
            weights += weight
    return rates / max(weights, _LEAST_WEIGHT)


@helper
def _set_coefficients(effects: Effects, coefficients: Floats) -> None:
    gain, in_space, in_time = effects.gain, effects.in_space, effects.in_time
    for row in range(gain.shape[0]):
        for first in range(0, effects.columns, WIDTH):
            log2_gain = singles(0.0)
            for k in range(in_space.shape[0]):
                log2_gain += (coefficients[k] * LOG2_E) * load(in_space, (k, row, first))
            store(gain, (row, first), exp2_singles(smaller(log2_gain, _MOST_LOG2_GAIN)))
    for slab in range(effects.slab_gain.size):
        log_gain = 0.0
        for k in range(in_time.shape[0]):
            log_gain += coefficients[in_space.shape[0] + k] * in_time[k, slab]
        effects.slab_gain[slab] = math.exp(log_gain)
    effects.log_mean = math.log(_mean_rate(effects, effects.flat_parts))


@helper
def _log_mean_rate(effects: Effects, gaussians: Floats) -> float:
    """log E, or minus infinity if the prior leaves the atom out."""
    value = math.log(_mean_rate(effects, gaussians)) - effects.log_mean
    return value if value > math.log(_LEAST_MEAN_RATE) else -math.inf


@implements(call_log_mean_rate)
def log_mean_rate(effects: int, gaussians: Floats) -> float:
    return _log_mean_rate(effects_at(effects), gaussians)


@helper
def _update_coefficients(effects: Effects, atoms: Table, used: int, rng: Generator) -> None:
    """One random-walk Metropolis step, for all of them at once."""
    current, trial, noise = effects.coefficients, effects.trial, effects.noise
    log_ratio = 0.0
    for a in range(current.size):
        noise[a] = normal(rng)
        trial[a] = current[a]
        for b in range(a + 1):
            trial[a] += effects.step[a, b] * noise[b]
        log_ratio += (trial[a] - current[a]) * effects.event_sums[a]
        log_ratio -= 0.5 * effects.prior_precision * (trial[a] ** 2 - current[a] ** 2)

    old_log_mean = effects.log_mean
    _set_coefficients(effects, trial)
    log_ratio -= effects.events * (effects.log_mean - old_log_mean)
    for slot in range(used):
        atom = atoms[slot]
        tried = _log_mean_rate(effects, atom[FIRST_PART:])
        log_ratio -= (atom[MEMBERS] - 1.0) * (tried - atom[LOG_MEAN_RATE]) if tried > -math.inf else math.inf
        atom[_TRIAL_LOG_MEAN_RATE] = tried

    if not log_uniform(rng) < log_ratio:
        _set_coefficients(effects, current)
        return
    for a in range(current.size):
        current[a] = trial[a]
    for slot in range(used):
        atom = atoms[slot]
        change = atom[_TRIAL_LOG_MEAN_RATE] - atom[LOG_MEAN_RATE]
        atom[LOG_MEAN_RATE] = atom[_TRIAL_LOG_MEAN_RATE]
        atom[LOG_MASS] += change
        atom[LOG_NORMALISER] -= change


@implements(call_update_hyper)
def effects_update_hyper(block: Block, used: int, rng: Generator) -> None:
    effects = effects_at(window_at(block.extra).effects)
    call_update_hyper(effects.update_levels, block, used, rng)
    if used == 0:
        _set_coefficients(effects, effects.coefficients)
    elif effects.coefficients.size:
        _update_coefficients(effects, block.atoms, used, rng)


@entry
def mean_rates(effects: Effects, coefficients: Floats, gaussians: Table, out: Floats) -> None:
    """The mean of s under each row of gaussians, for these coefficients."""
    _set_coefficients(effects, coefficients)
    for row in range(gaussians.shape[0]):
        out[row] = _mean_rate(effects, gaussians[row])
