"""Effort and covariates, for the windowed kernel.

Events are recorded at the rate s(x) = effort(x) exp(beta . z(x)) times the mixture, so an atom's mass becomes
A E, where E is the mean of s under the cut normal. With s scaled to have mean 1, everything said of the windowed
kernel still holds, and given the atoms

    log p(beta) = log prior + beta . sum z(x_i) - N log mean(s) - sum_j (n_j - 1) log E_j

s is constant on the cells of a lattice and on slabs of time. E is a sum over cells, which are subdivided for narrow
normals. Taking it as a weighted mean, beside the exact A, makes it exact wherever s is constant.
"""

import math
from typing import Any

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, SingleCube, SingleTable, Table
from mpxr._compiled.families.interface import Block, call_update_hyper
from mpxr._compiled.families.window import (
    FIRST_PART,
    LOG_EXPOSURE,
    LOG_MASS,
    LOG_NORMALISER,
    MEMBERS,
    call_average,
    window_at,
)
from mpxr._compiled.families.window_part import PART_COLUMNS, W00, W10, W11, X, Y, is_flat
from mpxr._compiled.jit import entry, helper, implements
from mpxr._compiled.lanes import WIDTH, doubles, gather, load, nearest, positions, singles, smaller, store, total
from mpxr._compiled.special import LOG2_E, exp2_singles, scalar_normal_cdf
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import log_uniform, normal

START, STOP, LEVEL, LAYER = range(4)
_REACH = 5.5  # standard deviations
_SPACING = 0.8  # the most between nodes, in standard deviations
_MOST_NODES = 64.0  # along a cell's side
_LEAST_EXPOSURE = 1e-6  # an atom with less lies where nobody looked, and is left out of the prior

# Coordinates are the kernel's unit ones. Grids have a spare vector of zeros at the end of each row.


class Exposure(Struct):
    has_space: int
    time_column: int  # of the time part among an atom's parts; -1 if there is none
    left: float
    bottom: float
    cell_width: float
    cell_height: float
    columns: int
    coverage: SingleTable  # each cell's share inside the window
    effort: SingleCube  # (layer, y, x), times the coverage
    slabs: Table  # (slab, START | STOP | LEVEL | LAYER)
    in_space: SingleCube  # standardised covariates
    in_time: Table  # (covariate, slab)
    gain: SingleTable  # exp(beta . z)
    slab_gain: Floats
    log_mean: float
    coefficients: Floats  # of the covariates in space, and then of those in time
    event_sums: Floats
    events: float
    prior_precision: float
    step: Table  # shapes the random walk
    trial: Floats
    noise: Floats
    update_levels: int  # the windowed kernel's own hyperparameter update


exposure_at = pointer_to(Exposure)


@helper
def _mean_in_space(exposure: Any, shape: Any, layer: int) -> float:
    coverage, effort, gain = exposure.coverage, exposure.effort[layer], exposure.gain
    rows, width, height = coverage.shape[0], exposure.cell_width, exposure.cell_height
    weighted, weights = doubles(0.0), doubles(0.0)
    if not exposure.has_space or is_flat(shape) or rows * exposure.columns == 1:
        for row in range(rows):
            for first in range(0, exposure.columns, WIDTH):
                weighted += doubles(load(effort, (row, first)) * load(gain, (row, first)))
                weights += doubles(load(coverage, (row, first)))
        return total(weighted) / max(total(weights), 1e-300)
    across = int(min(width * math.hypot(shape[W00], shape[W10]) / _SPACING + 1.0, _MOST_NODES))
    up = int(min(height * shape[W11] / _SPACING + 1.0, _MOST_NODES))
    dx, dy, slope = width / across, height / up, -shape[W10] / shape[W11]
    # Sheppard's correction: a sum at the nodes of this slightly wider normal is the integral of the true one.
    xx = 1.0 / shape[W00] ** 2
    xy, yy = slope * xx, slope * slope * xx + 1.0 / shape[W11] ** 2 + dy * dy / 12.0
    spread_x, spread_y = math.sqrt(xx + dx * dx / 12.0 - xy * xy / yy), math.sqrt(yy)
    x, y = shape[X] - exposure.left, shape[Y] - exposure.bottom
    last = float(exposure.columns * across)
    bottom_line = int(min(max((y - _REACH * spread_y) / dy, 0.0), float(rows * up)))
    for line in range(bottom_line, int(min(max((y + _REACH * spread_y) / dy + 1.0, 0.0), float(rows * up)))):
        rise, row = (line + 0.5) * dy - y, line // up
        level, centre = (rise / spread_y) ** 2, x + rise * xy / yy
        half = spread_x * math.sqrt(max(_REACH**2 - level, 0.0))
        start, stop = min(max((centre - half) / dx, 0.0), last), min(max((centre + half) / dx + 1.0, 0.0), last)
        nodes, scores = singles(positions()), singles(positions()) * (dx / spread_x)
        line_weighted, line_weights = singles(0.0), singles(0.0)
        for first in range(int(start), int(stop), WIDTH):
            score = scores + ((first + 0.5) * dx - centre) / spread_x
            weight = exp2_singles((score * score + level) * (-0.5 * LOG2_E))
            if across == 1:
                line_weighted += weight * load(effort, (row, first)) * load(gain, (row, first))
                line_weights += weight * load(coverage, (row, first))
            else:
                cells = nearest((nodes + (first + 0.5)) * (1.0 / across) - 0.5)
                line_weighted += weight * gather(effort, (row, 0), cells) * gather(gain, (row, 0), cells)
                line_weights += weight * gather(coverage, (row, 0), cells)
        weighted, weights = weighted + doubles(line_weighted), weights + doubles(line_weights)
    return total(weighted) / max(total(weights), 1e-300)


@helper
def _mean_rate(exposure: Any, parts: Any) -> float:
    """The mean of s under the atom with these parts."""
    slabs, weighted, weights, in_space, layer = exposure.slabs, 0.0, 0.0, 0.0, -1
    for slab in range(slabs.shape[0]):
        weight = slabs[slab, STOP] - slabs[slab, START]
        if exposure.time_column >= 0 and slabs.shape[0] > 1 and not is_flat(parts[exposure.time_column :]):
            mean, root = parts[exposure.time_column + X], parts[exposure.time_column + W00]
            start, stop = (slabs[slab, START] - mean) * root, (slabs[slab, STOP] - mean) * root
            weight = scalar_normal_cdf(stop) - scalar_normal_cdf(start) if start < 6.0 and stop > -6.0 else 0.0
        if weight > 0.0:
            if layer != int(slabs[slab, LAYER]):
                layer = int(slabs[slab, LAYER])
                in_space = _mean_in_space(exposure, parts, layer)
            weighted, weights = (
                weighted + weight * slabs[slab, LEVEL] * exposure.slab_gain[slab] * in_space,
                weights + weight,
            )
    return weighted / max(weights, 1e-300)


@helper
def _set_coefficients(exposure: Any, coefficients: Any) -> None:
    gain, in_space, in_time = exposure.gain, exposure.in_space, exposure.in_time
    for row in range(gain.shape[0]):
        for first in range(0, exposure.columns, WIDTH):
            linear = singles(0.0)
            for k in range(in_space.shape[0]):
                linear += (coefficients[k] * LOG2_E) * load(in_space, (k, row, first))
            store(gain, (row, first), exp2_singles(smaller(linear, 100.0)))
    for slab in range(exposure.slab_gain.size):
        exponent = 0.0
        for k in range(in_time.shape[0]):
            exponent += coefficients[in_space.shape[0] + k] * in_time[k, slab]
        exposure.slab_gain[slab] = math.exp(exponent)
    for column in range(2 * PART_COLUMNS):
        exposure.noise[column] = 0.0  # a flat atom
    exposure.log_mean = math.log(_mean_rate(exposure, exposure.noise))


@helper
def _log_exposure(exposure: Any, parts: Any) -> float:
    value = math.log(_mean_rate(exposure, parts)) - exposure.log_mean
    return value if value > math.log(_LEAST_EXPOSURE) else -math.inf


@implements(call_average)
def log_exposure(address: int, parts: Floats) -> float:
    return _log_exposure(exposure_at(address), parts)


@helper
def _update_coefficients(exposure: Any, atoms: Any, used: int, rng: Any) -> None:
    current, trial, noise = exposure.coefficients, exposure.trial, exposure.noise
    gain, log_mean = 0.0, exposure.log_mean
    for a in range(current.size):
        noise[a], trial[a] = normal(rng), current[a]
        for b in range(a + 1):
            trial[a] += exposure.step[a, b] * noise[b]
        gain += (trial[a] - current[a]) * exposure.event_sums[a]
        gain -= 0.5 * exposure.prior_precision * (trial[a] ** 2 - current[a] ** 2)
    _set_coefficients(exposure, trial)
    gain -= exposure.events * (exposure.log_mean - log_mean)
    for slot in range(used):
        # The count of members is not needed again before it is next set, so its column holds the trial's exposure.
        atom = atoms[slot]
        others, atom[MEMBERS] = atom[MEMBERS] - 1.0, _log_exposure(exposure, atom[FIRST_PART:])
        gain -= others * (atom[MEMBERS] - atom[LOG_EXPOSURE]) if atom[MEMBERS] > -math.inf else math.inf
    if not log_uniform(rng) < gain:
        _set_coefficients(exposure, current)
        return
    for a in range(current.size):
        current[a] = trial[a]
    for slot in range(used):
        atom = atoms[slot]
        change, atom[LOG_EXPOSURE] = atom[MEMBERS] - atom[LOG_EXPOSURE], atom[MEMBERS]
        atom[LOG_MASS], atom[LOG_NORMALISER] = atom[LOG_MASS] + change, atom[LOG_NORMALISER] - change


@implements(call_update_hyper)
def exposed_update_hyper(block: Block, used: int, rng: Generator) -> None:
    exposure = exposure_at(window_at(block.extra).exposure)
    call_update_hyper(exposure.update_levels, block, used, rng)
    if used == 0:
        _set_coefficients(exposure, exposure.coefficients)
    elif exposure.coefficients.size:
        _update_coefficients(exposure, block.atoms, used, rng)


@entry
def mean_rates(exposure: Exposure, coefficients: Floats, parts: Table, out: Floats) -> None:
    """The mean of s under each row of parts, for these coefficients."""
    _set_coefficients(exposure, coefficients)
    for row in range(parts.shape[0]):
        out[row] = _mean_rate(exposure, parts[row])
