"""Sums of terms, and ratios of such sums, over the tiles of a grid: the Python side of the compiled panels."""

import functools
import math
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.surface import panels
from mpxr._compiled.surface.error_bounds import NOTE_ROWS, Sum
from mpxr._compiled.surface.grid_sum import sum_over_panels
from mpxr._terminal import is_watched
from mpxr.evaluate.mixture import Evaluator, PackedTerms, Patch

_COMPILING = threading.Lock()


class GridPatch(Mapping[str, np.ndarray]):
    """A patch of up to WIDTH square tiles. If `width` is not 0, they fill a rectangle that many tiles wide, by rows.

    `compact` holds the coordinates on (tile, row, column), with one row or column where they do not vary. `block`
    holds those of a larger region, if many patches lie in it.
    """

    def __init__(self, compact: dict[str, np.ndarray], tiles: int, width: int, block: Patch | None) -> None:
        self.compact, self.tiles, self.width, self.block = compact, tiles, width, block

    def __getitem__(self, axis: str) -> np.ndarray:
        return np.broadcast_to(self.compact[axis], (self.tiles, WIDTH, WIDTH)).reshape(self.tiles, -1)

    def __iter__(self) -> Iterator[str]:
        return iter(self.compact)

    def __len__(self) -> int:
        return len(self.compact)


@dataclass(frozen=True)
class Sums:
    """Several sums of the same terms."""

    terms: PackedTerms
    weights: np.ndarray | None = None  # on (draw, sum, term); by default one sum of them all
    factors: np.ndarray | None = None  # an affine that multiplies each term, from `PackedTerms.laid_out`
    is_ratio: bool = False  # the last sum divides the others


def on_grids(sums: Callable[[], Sums | None], otherwise: Evaluator) -> Evaluator:
    """`otherwise` gives the same values by weighing every term at every place.

    It serves off the grid, if there are no such sums, and where single precision cannot hold a ratio's divisor. Nothing
    is prepared for a grid until one is met.
    """

    @functools.cache
    def built() -> _PanelSums | None:
        own = sums()
        return _PanelSums(own) if own else None

    def evaluate(patch: Patch) -> np.ndarray:
        values = own(patch) if isinstance(patch, GridPatch) and (own := built()) else None
        return otherwise(patch) if values is None else values

    return evaluate


@functools.cache
def _compile() -> None:
    with _COMPILING:
        if is_watched() and not sum_over_panels.is_ready():
            print("mpxr is compiling its maps for this machine. This happens once.", file=sys.stderr, flush=True)
        sum_over_panels.load()


class _PanelSums:
    def __init__(self, sums: Sums) -> None:
        _compile()
        terms, features = sums.terms, max(len(sums.terms.features), 1)
        self._features, (draws, _, count) = terms.features, terms.columns.shape
        weights = np.ones((draws, 1, count), np.float32) if sums.weights is None else sums.weights
        self._places, rows = aligned((WIDTH, features, panels.CELLS), float), weights.shape[1]
        self._panels = panels.Panels(
            nodes=aligned((WIDTH + 1, features, panels.NODES), float),
            centres=aligned((2, features, WIDTH), float),
            boxes=aligned((2, features * panels.BOX_ROWS, WIDTH)),
            quality=aligned((2, 2, WIDTH)),
            bases=aligned((2 * WIDTH, 2 * panels.ORDER, WIDTH)),
            pair=np.zeros(2),
            units=np.zeros(2),
            offsets=aligned((WIDTH, 2, panels.CELLS)),
            node_offsets=aligned((WIDTH + 1, 2, panels.NODES)),
            line=np.zeros(2 * WIDTH**2),
            chosen=np.zeros((2, panels.ORDER)),
            trial=aligned(panels.NODES + panels.CELLS),
        )
        self._job = Sum(
            terms=terms.columns,
            squares=terms.squares,
            truncations=terms.truncations,
            factors=np.zeros((0, 0, 0)) if sums.factors is None else sums.factors,
            weights=weights,
            is_ratio=sums.is_ratio,
            references=np.zeros(draws),
            out=np.zeros((0, 0, 0)),
            notes=aligned((count, NOTE_ROWS, WIDTH)),
            values=aligned(panels.NODES),
            rough=np.zeros(count),
            at_nodes=aligned((WIDTH + 1, rows, panels.NODES)),
            floors=aligned((rows, WIDTH)),
            scales=aligned((rows, WIDTH)),
        )
        self._shape = rows - sums.is_ratio, draws
        self._block: Patch | None = None
        self._whole = {name: getattr(self._job, name) for name in ("terms", "weights", "factors")}

    def _narrow_to(self, block: Patch | None) -> None:
        """Keep only the terms that can matter in the block. On a fine grid they are a small share."""
        job, geometry, self._block = self._job, self._panels, block
        for name, table in self._whole.items():
            setattr(job, name, table)
        if block is None:
            return
        geometry.places = self._places
        for k, values in enumerate(feature(block) for feature in self._features):
            geometry.centres[panels.PATCH, k] = (values.max() + values.min()) / 2
            geometry.boxes[panels.PATCH, k * panels.BOX_ROWS + panels.HALF] = np.ptp(values) / 2
        job.listed = np.full(job.terms.shape[::2], -1, np.int32)
        sum_over_panels(job, geometry)
        count = padded(max((job.listed >= 0).any(axis=0).sum(), 1))
        listed, job.listed = job.listed[:, :count], np.zeros((0, 0), np.int32)
        if count < 0.8 * job.terms.shape[2]:
            for name, table in self._whole.items():
                setattr(job, name, _picked(table, listed) if table.size else table)
            job.terms[:, 0][listed < 0] = -np.inf

    def __call__(self, patch: GridPatch) -> np.ndarray | None:
        tiles, layers, job = patch.tiles, math.prod(self._shape), self._job
        if patch.block is not self._block:
            self._narrow_to(patch.block)
        for k, feature in enumerate(self._features):
            self._places.reshape(WIDTH, -1, WIDTH, WIDTH)[:tiles, k] = feature(patch.compact)
        self._panels.places, self._panels.width = self._places[:tiles], patch.width
        panels.measure_panels(self._panels)
        if tiles > len(job.out):
            job.out = aligned((tiles, layers + 1, panels.CELLS))  # the spare layer is the divisor's
        if not sum_over_panels(job, self._panels):
            return None
        return job.out[:tiles, :layers].reshape(tiles, *self._shape, -1)


def _picked(table: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """From (draw, column, term), each draw's listed terms."""
    picked = aligned((*table.shape[:2], listed.shape[1]), table.dtype.type)
    for source, terms, target in zip(table, listed.astype(np.intp), picked, strict=True):
        source.take(terms, axis=1, out=target, mode="clip")
    return picked
