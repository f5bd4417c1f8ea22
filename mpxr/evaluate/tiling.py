"""Evaluate a field over one block of places, a patch of tiles at a time."""

import functools
import math

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.surface.summary import summarise
from mpxr.evaluate.fields import Field
from mpxr.evaluate.grid_sums import GridPatch
from mpxr.evaluate.mixture import Patch
from mpxr.model.observed import hilbert_order

_SIDE = WIDTH
_PATCH_VALUES = 1 << 23  # held at once, over rows, draws and places
_MANY_PATCHES = 12
_ROWS = 8  # evaluated together


def evaluate_block(
    field: Field,
    rows: slice,
    points: dict[str, np.ndarray],
    inside: np.ndarray,
    interval: float | None,
    per_draw: bool,
    dtype: type,
) -> np.ndarray:
    """Values on (draw or statistic, row, *the block's shape), NaN outside. `inside` has the block's whole shape."""
    layers, count = field.draws if per_draw else 1 if interval is None else 4, rows.stop - rows.start
    out: np.ndarray = np.full((layers, count, *inside.shape), np.nan, dtype)
    if not inside.any():
        return out
    (field, factor), is_grid = field.factored(points), inside.ndim >= 2 and min(inside.shape[-2:]) >= _SIDE // 2
    reduce = (_FencedReducer if field.is_wild else _Reducer)(field.draws, interval)
    # On a grid, whole patches save more than rows that are evaluated together.
    together = int(np.clip(_PATCH_VALUES // (field.draws * WIDTH * _SIDE**2), 1, _ROWS)) if is_grid else _ROWS
    together = math.ceil(count / math.ceil(count / together)) if count else 1
    depth = together * field.draws
    patches = _grid_patches(points, inside, depth, field.reaches_outside) if is_grid else _runs(points, inside, depth)
    flat = out.reshape(layers, count, inside.size)
    for start in range(0, count, together):
        own = slice(start, min(start + together, count))
        evaluate = field.evaluator(slice(rows.start + own.start, rows.start + own.stop))
        for indices, patch in patches:
            values = evaluate(patch or {"": np.zeros(indices.shape)})
            values = values.astype(float) if per_draw else reduce(values)[:, :, :layers]
            values *= field.scale
            if field.offset:
                values[:, :, [layer for layer in range(layers) if per_draw or layer != 1]] += field.offset
            flat[:, own, indices] = values.transpose(2, 1, 0, 3)
    if is_grid and not inside.all():
        out[:, :, ~inside] = np.nan
    return out if factor is None else np.multiply(out, factor, out=out, casting="same_kind")


def _side_for(depth: int, places: int) -> int:
    """Of a patch, in tiles."""
    return 2 ** int(np.clip(np.log2(_PATCH_VALUES / (depth * places)) // 2, 0, 2))


def _flat(points: dict[str, np.ndarray], inside: np.ndarray) -> dict[str, np.ndarray]:
    return {axis: np.broadcast_to(values, inside.shape).ravel() for axis, values in points.items()}


def _runs(points: dict[str, np.ndarray], inside: np.ndarray, depth: int) -> list[tuple[np.ndarray, Patch]]:
    """Patches of neighbouring places, with their flat indices. Copies of the last place fill the last tile."""
    flat, places = _flat(points, inside), np.flatnonzero(inside)
    if "x" in flat and "y" in flat:
        places = places[hilbert_order(flat["x"][places], flat["y"][places])]
    length = min(padded(len(places)), 4 * WIDTH)
    tiles, size = np.pad(places, (0, -len(places) % length), mode="edge").reshape(-1, length), _side_for(depth, length)
    runs = np.split(tiles, range(size**2, len(tiles), size**2))
    return [(run, {axis: values[run] for axis, values in flat.items()}) for run in runs]


def _grid_patches(
    points: dict[str, np.ndarray], inside: np.ndarray, depth: int, reaches_outside: bool
) -> list[tuple[np.ndarray, Patch]]:
    """Rectangles of square tiles, or what is left of them. Places outside give way to copies unless they can stay."""
    flat, counted, side = _flat(points, inside), inside.ravel(), _side_for(depth, _SIDE**2)
    if reaches_outside and not counted.all():
        flat = {axis: each.clip(each[counted].min(), each[counted].max()) for axis, each in flat.items()}
    layer, starts = _rectangles(*inside.shape[-2:], side), range(0, inside.size, math.prod(inside.shape[-2:]))
    blocks = [(tiles + start, width) for start in starts for tiles, width in layer]
    if len(starts) > 1 and len(layer) == 1 and (together := side**2 // len(layer[0][0])) > 2:  # small layers share
        blocks = [
            (np.vstack([each for each, _ in blocks[k : k + together]]), 0) for k in range(0, len(blocks), together)
        ]
    cuts = {axis: np.where(np.greater((1, 1, *each.shape)[-2:], 1), _SIDE, 1) for axis, each in points.items()}
    block = points if len(blocks) >= _MANY_PATCHES else None
    patches: list[tuple[np.ndarray, Patch]] = []
    for tiles, width in blocks:
        wanted, cut = counted[tiles], cuts
        occupied = wanted.any(axis=1)
        if not occupied.any():
            continue
        if not (wanted.all() or (reaches_outside and occupied.mean() > 1 / 3)):
            tiles, wanted, width = tiles[occupied], wanted[occupied], 0
            if not reaches_outside:
                tiles = np.where(wanted, tiles, np.take_along_axis(tiles, wanted.argmax(axis=1)[:, None], axis=1))
                cut = dict.fromkeys(cuts, np.full(2, _SIDE))
        cells = tiles.reshape(-1, _SIDE, _SIDE)
        compact = {axis: flat[axis][cells[:, :rows, :columns]] for axis, (rows, columns) in cut.items()}
        patches.append((tiles, GridPatch(compact, len(tiles), width, block)))
    return patches


@functools.lru_cache(maxsize=4)
def _rectangles(height: int, width: int, side: int) -> list[tuple[np.ndarray, int]]:
    """Each patch's flat indices on (tile, place), and its width in tiles. The last row and column fill their tiles."""
    rows, columns = (np.minimum(np.arange(padded(size)), size - 1).reshape(-1, _SIDE) for size in (height, width))
    tiles = (rows[:, None, :, None] * width + columns[:, None]).reshape(len(rows), len(columns), -1)
    blocks = (
        tiles[i : i + side, j : j + side] for i in range(0, len(rows), side) for j in range(0, len(columns), side)
    )
    return [(block.reshape(-1, _SIDE**2), block.shape[1]) for block in blocks]


class _Reducer:
    """From (tile, row, draw, place) to the mean, sd, lower and upper bound on (tile, row, statistic, place)."""

    def __init__(self, draws: int, interval: float | None) -> None:
        self._position = -1.0 if interval is None else (1 - interval) / 2 * (draws - 1)
        self._lowest = aligned((min(int(self._position) + 2, draws), WIDTH))
        self._lists = np.tile(np.arange(draws + 1, dtype=np.int32), (2, 3, 1))
        self._limits = aligned((2, _SIDE**2))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        tiles, rows, _, places = values.shape
        out = np.empty((tiles, rows, 4, places))
        whole = values if values[0, 0].flags.c_contiguous else np.ascontiguousarray(values)
        summarise(whole, self._position, out, self._lowest, self._limits, self._lists)
        return out


class _FencedReducer(_Reducer):
    """The mean and sd count no draw as more than the top of the central 90% plus its width. The bounds are untouched.

    For a normal posterior that fence is 4.9 sd above the mean, so it changes nothing unless some draws are wild.
    """

    def __init__(self, draws: int, interval: float | None) -> None:
        super().__init__(draws, interval)
        self._central, self._moments = None if interval == 0.9 else _Reducer(draws, 0.9), _Reducer(draws, None)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        out = super().__call__(values)
        central = self._central(values) if self._central else out
        fence = (2 * central[:, :, 3:] - central[:, :, 2:3]).astype(np.float32)
        out[:, :, :2] = self._moments(np.minimum(values, fence, out=values))[:, :, :2]
        return out
