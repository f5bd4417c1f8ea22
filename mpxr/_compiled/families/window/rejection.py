"""Draw events from atoms under effort and covariates, by rejection on the lattice of `places`.

A trial comes from the atom's normals, and is kept with the chance s / (the highest s). Curves can make that chance very
small, which is why this is compiled. Whether a place is inside the window's outline is left to Python.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Table
from mpxr._compiled.families.window.effects import set_coefficients
from mpxr._compiled.families.window.part import W00, W10, W11, X, Y, is_flat
from mpxr._compiled.families.window.places import LAYER, LEVEL, START, STOP, Effects, layer_of
from mpxr._compiled.jit import entry, helper, inlined
from mpxr._compiled.variates import normal, uniform

TIME, RATE, EVENT_COLUMNS = range(2, 5)  # after X and Y
_MOST_TRIALS = 1_000_000  # for one event in one call, so that Ctrl-C is never far away


@inlined
def _rate_at(effects: Effects, layer: int, place: int) -> float:
    """The part of s that varies in space."""
    if effects.coverage[place] == 0.0:
        return 0.0
    effort = effects.effort[layer_of(effects.effort, layer), place] / effects.coverage[place]
    return float(effort) * effects.gain[layer_of(effects.gain, layer), place]


@helper
def _highest_rate(effects: Effects) -> float:
    highest = in_layer = 0.0
    layer = -1
    for slab in range(effects.slabs.shape[0]):
        if layer != int(effects.slabs[slab, LAYER]):
            layer = int(effects.slabs[slab, LAYER])
            in_layer = 0.0
            for place in range(effects.coverage.size):
                in_layer = max(in_layer, _rate_at(effects, layer, place))
        highest = max(highest, in_layer * effects.slabs[slab, LEVEL] * effects.slab_gain[slab])
    return highest


@inlined
def _try_place(effects: Effects, gaussian: Floats, event: Floats, rng: Generator) -> int:
    """Its cell, or -1 if it is rejected. A normal that is broader than the lattice tries a uniform place instead."""
    width, height = effects.columns * effects.cell_width, effects.rows * effects.cell_height
    if gaussian[W00] * gaussian[W11] * width * height < 2.0 * math.pi:
        event[X] = effects.left + width * uniform(rng)
        event[Y] = effects.bottom + height * uniform(rng)
        dx, dy = event[X] - gaussian[X], event[Y] - gaussian[Y]
        squares = (gaussian[W00] * dx) ** 2 + (gaussian[W10] * dx + gaussian[W11] * dy) ** 2
        if not is_flat(gaussian) and uniform(rng) > math.exp(-0.5 * squares):
            return -1
    else:
        dx = normal(rng) / gaussian[W00]
        event[X] = gaussian[X] + dx
        event[Y] = gaussian[Y] + (normal(rng) - gaussian[W10] * dx) / gaussian[W11]
    column, row = (event[X] - effects.left) / effects.cell_width, (event[Y] - effects.bottom) / effects.cell_height
    if not (0.0 <= column < effects.columns and 0.0 <= row < effects.rows):
        return -1
    return int(row) * effects.stride + int(column)


@inlined
def _try_time(effects: Effects, gaussian: Floats, event: Floats, rng: Generator) -> int:
    """The same for a slab."""
    slabs = effects.slabs
    start, stop = slabs[0, START], slabs[slabs.shape[0] - 1, STOP]
    if gaussian[W00] * (stop - start) < math.sqrt(2.0 * math.pi):
        event[TIME] = start + (stop - start) * uniform(rng)
        if uniform(rng) > math.exp(-0.5 * (gaussian[W00] * (event[TIME] - gaussian[X])) ** 2):
            return -1
    else:
        event[TIME] = gaussian[X] + normal(rng) / gaussian[W00]
    low, high = 0, slabs.shape[0]
    while high - low > 1:
        middle = (low + high) // 2
        if slabs[middle, START] <= event[TIME]:
            low = middle
        else:
            high = middle
    return low if slabs[low, START] <= event[TIME] < slabs[low, STOP] else -1


@entry
def draw_on_lattice(effects: Effects, coefficients: Floats, gaussians: Table, events: Table, rng: Generator) -> None:
    """One event for each row of gaussians, in unit coordinates, with s there. An s of 0 means that none was found."""
    set_coefficients(effects, coefficients)
    highest = _highest_rate(effects)
    for row in range(gaussians.shape[0]):
        event = events[row]
        event[RATE] = 0.0
        for _ in range(_MOST_TRIALS):
            place = _try_place(effects, gaussians[row], event, rng) if effects.has_space else 0
            slab = 0
            if place >= 0 and effects.time_column >= 0:
                slab = _try_time(effects, gaussians[row, effects.time_column :], event, rng)
            if place < 0 or slab < 0:
                continue
            in_time = effects.slabs[slab, LEVEL] * effects.slab_gain[slab]
            rate = _rate_at(effects, int(effects.slabs[slab, LAYER]), place) * in_time
            if uniform(rng) * highest < rate:
                event[RATE] = rate
                break
