"""Events that are known only to their polygons. Each sweep moves each of them among its polygon's places.

A place is proposed in proportion to its weight, and is accepted by the ratio of the rates k(x) u(x) exp(beta . z(x)),
for the normal k of the event's own atom. The event's features then follow it: see `patches`.
"""

import math

from numpy.random import Generator

from mpxr._compiled.arrays import Floats, Indices, Integers, IntegerTable, Table
from mpxr._compiled.families.interface import FIRST_FEATURE, Block, call_update, call_update_hyper
from mpxr._compiled.families.window.atoms import FIRST_PART, window_at
from mpxr._compiled.families.window.part import W00, W10, W11, X, Y
from mpxr._compiled.families.window.patches import Patches, patches_at
from mpxr._compiled.families.window.places import Effects, effects_at
from mpxr._compiled.jit import helper, implements
from mpxr._compiled.structs import Struct, pointer_to
from mpxr._compiled.variates import log_uniform, uniform


class Moves(Struct):
    # The addresses of the functions that these wrap.
    update: int
    update_hyper: int
    by_polygon: Integers  # the places, polygon after polygon
    running_shares: Floats  # in that order: each one's weight and those before it in its polygon, out of 1
    bounds: IntegerTable  # (place, 2): the first and last positions of its polygon, in that order
    design: Table  # (place, column)


moves_at = pointer_to(Moves)


@helper
def _propose(moves: Moves, place: int, rng: Generator) -> int:
    low, high, share = moves.bounds[place, 0], moves.bounds[place, 1], uniform(rng)
    while low < high:
        middle = (low + high) // 2
        if moves.running_shares[middle] > share:
            high = middle
        else:
            low = middle + 1
    return moves.by_polygon[low]


@helper
def _log_rate(effects: Effects, patches: Patches, gaussian: Floats, place: int) -> float:
    dx, dy = effects.points[X, place] - gaussian[X], effects.points[Y, place] - gaussian[Y]
    squares = (gaussian[W00] * dx) ** 2 + (gaussian[W10] * dx + gaussian[W11] * dy) ** 2
    return math.log(effects.gain[0, place] * (effects.effort[0, place] / patches.plain_effort[place])) - 0.5 * squares


@implements(call_update)
def hidden_update(block: Block, slot: int, members: Indices, rng: Generator) -> None:
    patches, effects = patches_at(block.size), effects_at(window_at(block.extra).effects)
    moves, features, gaussian = moves_at(patches.moves), block.features, block.atoms[slot][FIRST_PART:]
    last_row = features.shape[0] - 1
    for event in members:
        place = int(features[last_row, event])
        tried = _propose(moves, place, rng)
        if log_uniform(rng) < _log_rate(effects, patches, gaussian, tried) - _log_rate(
            effects, patches, gaussian, place
        ):
            features[FIRST_FEATURE + X, event] = effects.points[X, tried]
            features[FIRST_FEATURE + Y, event] = effects.points[Y, tried]
            features[last_row, event] = tried
    call_update(moves.update, block, slot, members, rng)


@implements(call_update_hyper)
def hidden_update_hyper(block: Block, used: int, rng: Generator) -> None:
    moves, effects = moves_at(patches_at(block.size).moves), effects_at(window_at(block.extra).effects)
    places, sums = block.features[block.features.shape[0] - 1], effects.event_sums
    for column in range(sums.size):
        sums[column] = 0.0
    for event in range(int(effects.events) if sums.size else 0):
        for column in range(sums.size):
            sums[column] += moves.design[int(places[event]), column]
    call_update_hyper(moves.update_hyper, block, used, rng)
