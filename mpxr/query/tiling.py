"""Evaluate a field over one block of places, a patch of tiles at a time."""

import functools
from collections.abc import Iterator

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.surface.summary import summarise
from mpxr.model.observed import hilbert_order
from mpxr.query.fields import Field

_SIDE = 16
_PATCH_VALUES = 1 << 21  # held at once, over rows, draws and places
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
    out: np.ndarray = np.full((layers, count, inside.size), np.nan, dtype)
    flat = {axis: np.broadcast_to(values, inside.shape).ravel() for axis, values in points.items()}
    tiles, (field, factor) = _tiles(flat, inside), field.factored(points)
    reduce = (_FencedReducer if field.is_wild else _Reducer)(field.draws, interval)
    for start in range(0, count if len(tiles) else 0, _ROWS):
        own = slice(start, min(start + _ROWS, count))
        evaluate = field.evaluator(slice(rows.start + own.start, rows.start + own.stop))
        for patch in _patches(tiles, (own.stop - own.start) * field.draws):
            values = evaluate({axis: each[patch] for axis, each in flat.items()} or {"": np.zeros(patch.shape)})
            values = values.astype(float) if per_draw else reduce(values)[:, :, :layers]
            values *= field.scale
            if field.offset:
                values[:, :, [layer for layer in range(layers) if per_draw or layer != 1]] += field.offset
            out[:, own, patch] = values.transpose(2, 1, 0, 3)
    out = out.reshape(layers, count, *inside.shape)
    return out if factor is None else np.multiply(out, factor, out=out, casting="same_kind")


def _patches(tiles: np.ndarray, depth: int) -> Iterator[np.ndarray]:
    size = 4 ** int(np.clip(np.log2(_PATCH_VALUES / (depth * tiles.shape[1])) // 2, 0, 2))
    return (tiles[start : start + size] for start in range(0, len(tiles), size))


def _tiles(flat: dict[str, np.ndarray], inside: np.ndarray) -> np.ndarray:
    """Rows of neighbouring places, as flat indices. Places outside, or past the end, give way to copies of others."""
    if inside.ndim >= 2 and min(inside.shape[-2:]) >= _SIDE // 2:
        layer = _grid_tiles(*inside.shape[-2:])
        cells = inside.shape[-2] * inside.shape[-1]
        tiles = (layer + np.arange(0, inside.size, cells)[:, None, None]).reshape(-1, _SIDE**2)
        if inside.all():
            return tiles
        counted = inside.ravel()[tiles]
        tiles, counted = tiles[counted.any(axis=1)], counted[counted.any(axis=1)]
        return np.where(counted, tiles, np.take_along_axis(tiles, counted.argmax(axis=1)[:, None], axis=1))
    places = np.flatnonzero(inside)
    if not places.size:
        return np.zeros((0, WIDTH), int)
    if "x" in flat and "y" in flat:
        places = places[hilbert_order(flat["x"][places], flat["y"][places])]
    length = min(padded(len(places)), 4 * WIDTH)
    return np.pad(places, (0, -len(places) % length), mode="edge").reshape(-1, length)


@functools.lru_cache(maxsize=4)
def _grid_tiles(height: int, width: int) -> np.ndarray:
    """Square tiles along a Hilbert curve, so that any run of them is compact."""
    top, left = (each.ravel() for each in np.mgrid[0:height:_SIDE, 0:width:_SIDE])
    order, step = hilbert_order(left, top), np.arange(_SIDE)
    rows, columns = np.minimum(top[order, None] + step, height - 1), np.minimum(left[order, None] + step, width - 1)
    return (rows[:, :, None] * width + columns[:, None, :]).reshape(-1, _SIDE**2)


class _Reducer:
    """From (tile, row, draw, place) to the mean, sd, lower and upper bound on (tile, row, statistic, place)."""

    def __init__(self, draws: int, interval: float | None) -> None:
        self._position = -1.0 if interval is None else (1 - interval) / 2 * (draws - 1)
        self._lowest = aligned((min(int(self._position) + 2, draws), WIDTH))
        self._lists = np.tile(np.arange(draws + 1, dtype=np.int32), (2, 2, 1))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        tiles, rows, draws, places = values.shape
        out = np.empty((tiles * rows, 4, places))
        summarise(
            np.ascontiguousarray(values).reshape(-1, draws, places), self._position, out, self._lowest, self._lists
        )
        return out.reshape(tiles, rows, 4, places)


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
