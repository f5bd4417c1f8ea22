"""Lay a block of cells out as places, once for each of a query's times."""

from dataclasses import dataclass

import numpy as np

from mpxr.domain.cells import CellParts
from mpxr.evaluate.patches import Block, Footprints, Points


@dataclass(frozen=True)
class Times:
    """The times at which a block of cells is mapped. Both broadcast to (*times, row, column)."""

    points: Points  # empty if the map is summed over time
    are_watched: np.ndarray


@dataclass(frozen=True)
class CellPlaces:
    """Some of a block's cells, as places to evaluate."""

    block: Block
    index: np.ndarray | None = None
    """Where its places belong in the flattened (*times, row, column). None if it has that shape itself."""


def places_of(parts: CellParts, times: Times) -> list[CellPlaces]:
    """The whole cells as a grid; and then any that the boundary cuts, as a list of their centroids."""
    is_inside = (parts.measure > 0) & times.are_watched
    if parts.cut is None or not parts.cut.index.size:
        return [CellPlaces(_whole_cells(parts, times, is_inside))]
    is_cut = np.zeros(parts.measure.shape, bool)
    is_cut.flat[parts.cut.index] = True
    return [CellPlaces(_whole_cells(parts, times, is_inside & ~is_cut)), _cut_cells(parts, times, is_inside)]


def _whole_cells(parts: CellParts, times: Times, is_inside: np.ndarray) -> Block:
    leading = (None,) * (is_inside.ndim - parts.measure.ndim)
    points = {**times.points, **{axis: centres[leading] for axis, centres in parts.centres.items()}}
    if parts.sides is None:
        return Block(points, is_inside)
    sides = np.zeros((len(parts.sides), *is_inside.shape), np.float32)
    for layer, side in zip(sides, parts.sides, strict=True):
        np.copyto(layer, side, where=is_inside, casting="same_kind")
    return Block(points, is_inside, _footprints(sides.reshape(len(sides), -1)))


def _cut_cells(parts: CellParts, times: Times, is_inside: np.ndarray) -> CellPlaces:
    assert parts.cut is not None and parts.sides is not None
    layers = is_inside.size // parts.measure.size
    cut = parts.cut.only(np.tile(np.arange(parts.cut.index.size), layers))
    index = cut.index + parts.measure.size * np.repeat(np.arange(layers), parts.cut.index.size)
    points = {axis: np.broadcast_to(values, is_inside.shape).flat[index] for axis, values in times.points.items()}
    points |= {"y": cut.y, "x": cut.x}

    # A centroid may lie anywhere in its cell, so only a parallelogram of twice the size is sure to hold the part.
    sides = np.array([2 * np.broadcast_to(side, parts.measure.shape).flat[cut.index] for side in parts.sides])
    around = _footprints(sides.astype(np.float32))
    footprints = Footprints(around.sides, around.reach, cut, parts.measure.flat[cut.index])
    return CellPlaces(Block(points, is_inside.flat[index], footprints), index)


def _footprints(sides: np.ndarray) -> Footprints:
    longest = np.maximum(sides.max(axis=1), -sides.min(axis=1))
    return Footprints(sides, reach=(longest[:2] + longest[2:]) / 2)
