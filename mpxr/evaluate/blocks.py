"""Evaluate a field over one block of places, and summarise its draws a patch at a time.

Only one patch's draws are ever held, which is why a map's memory does not grow with its cells times its draws.
"""

import math
from collections.abc import Mapping

import numpy as np

from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.surface.summary import SD
from mpxr.evaluate.fields import Field
from mpxr.evaluate.patches import PATCH_VALUES, TILE_SIDE, Block, patches_of
from mpxr.evaluate.summaries import EVERY_DRAW, FencedSummariser, Summariser, Summary

MOST_ROWS = 8  # evaluated together


def evaluate_block(field: Field, rows: slice, block: Block, summary: Summary) -> np.ndarray:
    """Values in the user's units on (layer, row, *the block's shape), and NaN outside.

    Of two `Stacked` fields, the first gives the interval, and the second the mean and sd.
    """
    layers, row_count = summary.layers(field.draws), rows.stop - rows.start
    out = np.full((layers, row_count, *block.inside.shape), np.nan, summary.dtype)
    if not out.size or not block.inside.any():
        return out
    field, factor = field.factored(block.points)

    rows_together = _rows_together(row_count, field.draws, block)
    patches = patches_of(block, rows_together * field.draws, field.reaches_outside)
    summarise = (FencedSummariser if field.is_wild else Summariser)(field.draws, summary.interval)
    flat_out = out.reshape(layers, row_count, -1)
    for start in range(0, row_count, rows_together):
        stop = min(start + rows_together, row_count)
        own_rows = slice(rows.start + start, rows.start + stop)
        evaluate = field.evaluator(own_rows)
        for patch in patches:
            values = evaluate(patch)
            if summary.per_draw:
                values = values.astype(float)
            else:
                values = summarise(values[:, : stop - start], for_moments=values[:, start - stop :])
            values = _in_user_units(values[:, :, :layers], field, summary)
            flat_out[:, start:stop, patch.indices] = values.transpose(2, 1, 0, 3)

    if block.is_grid and not block.inside.all():
        out[:, :, ~block.inside] = np.nan
    if factor is not None:
        np.multiply(out, factor, out=out, casting="same_kind")
    return out


def _rows_together(row_count: int, draws: int, block: Block) -> int:
    """On a grid, whole patches save more than rows that are evaluated together. The groups are made even."""
    most = MOST_ROWS
    if block.is_grid:
        most = int(np.clip(PATCH_VALUES // (draws * WIDTH * TILE_SIDE**2), 1, MOST_ROWS))
    return math.ceil(row_count / math.ceil(row_count / most))


def _in_user_units(values: np.ndarray, field: Field, summary: Summary) -> np.ndarray:
    """For values on (tile, row, layer, place), which are changed in place."""
    values *= field.scale
    if field.offset:
        shifted = [layer for layer in range(values.shape[2]) if summary.per_draw or layer != SD]
        values[:, :, shifted] += field.offset
    return values


def pooled_draws(field: Field) -> np.ndarray:
    """The values of a field that has no places, on (draw, row)."""
    return evaluate_block(field, slice(0, field.rows), Block({}, np.ones((), bool)), EVERY_DRAW)


def scattered_draws(field: Field, points: Mapping[str, np.ndarray]) -> np.ndarray:
    """A field's values on (draw, row, place), at a list of points in any order."""
    inside = np.ones(len(next(iter(points.values()))), bool)
    return evaluate_block(field, slice(0, field.rows), Block(points, inside), EVERY_DRAW)


def draws_at(field: Field, rows: slice, points: Mapping[str, np.ndarray]) -> np.ndarray:
    """A field's values on (draw, row, place), at points of any shape whose neighbours in space are near in order."""
    flat = {axis: values.ravel() for axis, values in points.items()}
    count = len(next(iter(flat.values())))
    # Tiles at a single time take the evaluator's fast path.
    order = np.argsort(flat["time"], kind="stable") if "time" in flat else np.arange(count)
    tiles = np.pad(order, (0, -count % TILE_SIDE**2), mode="edge").reshape(-1, TILE_SIDE, TILE_SIDE)
    block = Block({axis: values[tiles] for axis, values in flat.items()}, np.ones(tiles.shape, bool))
    values = evaluate_block(field, rows, block, EVERY_DRAW)
    values = values.reshape(*values.shape[:2], -1)
    return values.take(np.argsort(order), axis=2) if "time" in flat else values[..., :count]
