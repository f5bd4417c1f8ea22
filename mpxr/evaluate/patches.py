"""Cut a block of places into patches that are small enough to evaluate for every draw at once.

A *block* is one Dask chunk of places. A *tile* is a run of places that compiled code handles together: 16 x 16 on a
grid. A *patch* is up to 16 neighbouring tiles, and is what an evaluator is called with.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mpxr._compiled.lanes import WIDTH, padded
from mpxr.domain.clipping import CutCells
from mpxr.model.observed import hilbert_order

TILE_SIDE = WIDTH
PATCH_VALUES = 1 << 23  # held at once, over rows, draws and places
_SCATTERED_TILE = 4 * WIDTH
_MANY_PATCHES = 12
_LEAST_OCCUPIED = 1 / 3  # the share of a patch's tiles at which it is quicker to evaluate them all

Points = Mapping[str, np.ndarray]  # working coordinates, by axis


@dataclass(frozen=True)
class Footprints:
    """The cells that a block's places stand for, in the order of the flattened block."""

    sides: np.ndarray  # on (layer, place): the x and y of the side across, and then of the side down
    reach: np.ndarray  # the furthest in x and in y that any cell extends from its place
    cut: CutCells | None = None  # only for a block of cut cells, whose places are their centroids
    area: np.ndarray | None = None  # likewise


@dataclass(frozen=True, eq=False)
class Block:
    """Places to evaluate. The coordinates broadcast to `inside`, which has the block's whole shape."""

    points: Points
    inside: np.ndarray
    footprints: Footprints | None = None
    cells: Mapping[str, slice] | None = None  # for cells that are divided into pieces: which of the grid's they are

    @property
    def is_grid(self) -> bool:
        return self.inside.ndim >= 2 and min(self.inside.shape[-2:]) >= TILE_SIDE // 2

    def flat(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.inside.shape).ravel()


class Patch(Mapping[str, np.ndarray]):
    """Working coordinates by axis, each on (tile, place). Copies of places fill what would be left of a tile."""

    def __init__(self, block: Block, indices: np.ndarray, coordinates: Points) -> None:
        self.block = block
        self.indices = indices  # on (tile, place), in the flattened block
        self._coordinates = coordinates

    @property
    def shape(self) -> tuple[int, ...]:
        return self.indices.shape

    def first_visits(self) -> np.ndarray:
        """On (tile, place): true once for each place that is inside, and false for its copies."""
        is_first = np.zeros(self.indices.size, bool)
        is_first[np.unique(self.indices, return_index=True)[1]] = True
        return is_first.reshape(self.shape) & self.block.inside.flat[self.indices]

    def __getitem__(self, axis: str) -> np.ndarray:
        return self._coordinates[axis]

    def __iter__(self) -> Iterator[str]:
        return iter(self._coordinates)

    def __len__(self) -> int:
        return len(self._coordinates)


class GridPatch(Patch):
    """A patch of square tiles. If `width` is not 0, they fill a rectangle that many tiles wide, row by row.

    `compact` holds the coordinates on (tile, row, column), with one row or column where they do not vary.
    """

    def __init__(self, block: Block, indices: np.ndarray, compact: Points, width: int, is_one_of_many: bool) -> None:
        super().__init__(block, indices, compact)
        self.compact = compact
        self.width = width
        self.is_one_of_many = is_one_of_many  # so that it pays to find first which terms matter in the whole block

    def __getitem__(self, axis: str) -> np.ndarray:
        tiles = len(self.indices)
        return np.broadcast_to(self.compact[axis], (tiles, TILE_SIDE, TILE_SIDE)).reshape(tiles, -1)


# Gives single-precision values on (tile, row, draw, place). They last until the next call; one thread at a time.
Evaluator = Callable[[Patch], np.ndarray]


def patches_of(block: Block, depth: int, reaches_outside: bool) -> list[Patch]:
    """Patches that cover the places inside, for `depth` values at each place.

    With `reaches_outside`, places outside may be evaluated too, where that keeps a rectangle whole.
    """
    if not block.inside.any():
        return []
    return _grid_patches(block, depth, reaches_outside) if block.is_grid else _scattered_patches(block, depth)


def _tiles_along_a_side(depth: int, tile_size: int) -> int:
    """Of a patch: 1, 2 or 4, as memory allows."""
    tiles = PATCH_VALUES / (depth * tile_size)
    return 2 ** int(np.clip(np.log2(tiles) // 2, 0, 2))


def _scattered_patches(block: Block, depth: int) -> list[Patch]:
    """Runs of places along a space-filling curve, so that those in a tile are neighbours."""
    flat = {axis: block.flat(values) for axis, values in block.points.items()}
    places = np.flatnonzero(block.inside)
    if "x" in flat and "y" in flat:
        places = places[hilbert_order(flat["x"][places], flat["y"][places])]
    if block.footprints and "time" in flat:  # these are a grid's few times, and a tile at one time is quicker
        places = places[np.argsort(flat["time"][places], kind="stable")]
    tile_size = min(padded(len(places)), _SCATTERED_TILE)
    tiles = np.pad(places, (0, -len(places) % tile_size), mode="edge").reshape(-1, tile_size)
    patch_size = _tiles_along_a_side(depth, tile_size) ** 2
    runs = np.split(tiles, range(patch_size, len(tiles), patch_size))
    return [Patch(block, run, {axis: values[run] for axis, values in flat.items()}) for run in runs]


def _grid_patches(block: Block, depth: int, reaches_outside: bool) -> list[Patch]:
    """Rectangles of square tiles, or what is left of them. Places outside give way to copies unless they can stay."""
    flat = {axis: block.flat(values) for axis, values in block.points.items()}
    is_inside = block.inside.ravel()
    if reaches_outside and not is_inside.all():
        flat = {axis: each.clip(each[is_inside].min(), each[is_inside].max()) for axis, each in flat.items()}
    varying = {axis: _varying_part(values.shape) for axis, values in block.points.items()}
    rectangles = _rectangles_of(block.inside.shape, _tiles_along_a_side(depth, TILE_SIDE**2))

    patches: list[Patch] = []
    for tiles, width in rectangles:
        wanted = is_inside[tiles]
        is_occupied = wanted.any(axis=1)
        if not is_occupied.any():
            continue
        stays_whole = wanted.all() or (reaches_outside and is_occupied.mean() > _LEAST_OCCUPIED)
        has_copies = not stays_whole and not reaches_outside
        if not stays_whole:
            tiles, wanted, width = tiles[is_occupied], wanted[is_occupied], 0
        if has_copies:
            first_wanted = np.take_along_axis(tiles, wanted.argmax(axis=1)[:, None], axis=1)
            tiles = np.where(wanted, tiles, first_wanted)
        squares = tiles.reshape(-1, TILE_SIDE, TILE_SIDE)
        compact = {axis: values[squares if has_copies else squares[varying[axis]]] for axis, values in flat.items()}
        patches.append(GridPatch(block, tiles, compact, width, len(rectangles) >= _MANY_PATCHES))
    return patches


def _varying_part(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Of (tile, row, column): one row is enough for a coordinate that is the same down each column, and so on."""
    rows, columns = (1, 1, *shape)[-2:]
    return np.s_[:, : TILE_SIDE if rows > 1 else 1, : TILE_SIDE if columns > 1 else 1]


def _rectangles_of(shape: tuple[int, ...], side: int) -> list[tuple[np.ndarray, int]]:
    """Each patch's flat indices on (tile, place), and its width in tiles, over every layer of a grid."""
    in_a_layer = _rectangles_in_layer(*shape[-2:], side)
    layer_starts = range(0, math.prod(shape), math.prod(shape[-2:]))
    rectangles = [(tiles + start, width) for start in layer_starts for tiles, width in in_a_layer]
    layers_in_a_patch = side**2 // len(in_a_layer[0][0])
    if len(layer_starts) == 1 or len(in_a_layer) > 1 or layers_in_a_patch <= 2:
        return rectangles
    # Small layers share a patch, which is then no rectangle.
    groups = (rectangles[first : first + layers_in_a_patch] for first in range(0, len(rectangles), layers_in_a_patch))
    return [(np.vstack([tiles for tiles, _ in group]), 0) for group in groups]


@functools.lru_cache(maxsize=4)
def _rectangles_in_layer(height: int, width: int, side: int) -> list[tuple[np.ndarray, int]]:
    """Copies of the last row and column fill their tiles."""
    rows = np.minimum(np.arange(padded(height)), height - 1).reshape(-1, TILE_SIDE)
    columns = np.minimum(np.arange(padded(width)), width - 1).reshape(-1, TILE_SIDE)
    tiles = (rows[:, None, :, None] * width + columns[:, None]).reshape(len(rows), len(columns), -1)
    rectangles = [
        tiles[top : top + side, left : left + side]
        for top in range(0, len(rows), side)
        for left in range(0, len(columns), side)
    ]
    return [(rectangle.reshape(-1, TILE_SIDE**2), rectangle.shape[1]) for rectangle in rectangles]
