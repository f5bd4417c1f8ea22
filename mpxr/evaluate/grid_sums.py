"""Sums of terms, and ratios of such sums, over the tiles of a grid: the Python side of the compiled panels."""

import functools
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.surface import panels
from mpxr._compiled.surface.error_bounds import BOUND_ROWS, GridSum
from mpxr._compiled.surface.grid_sum import sum_over_panels
from mpxr._compiled.surface.terms import LOG_SCALE
from mpxr._terminal import is_watched
from mpxr.evaluate.packed_terms import PackedTerms, picked_terms
from mpxr.evaluate.patches import TILE_SIDE, Block, Evaluator, GridPatch, Patch

_COMPILING = threading.Lock()
_WORTH_NARROWING = 0.8  # the share of the terms below which copying those that matter pays
_UNLISTED = -1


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
    def prepared() -> _PanelSums | None:
        wanted = sums()
        return _PanelSums(wanted) if wanted else None

    def evaluate(patch: Patch) -> np.ndarray:
        if not isinstance(patch, GridPatch):
            return otherwise(patch)
        over_panels = prepared()
        values = over_panels(patch) if over_panels else None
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
        terms = sums.terms
        self._features = terms.features
        self._narrow_normals = terms.narrow_normals()
        self._places = aligned((WIDTH, terms.feature_count, panels.CELLS), float)
        self._panels = _empty_panels(terms.feature_count)
        self._job = _job_for(sums)
        self._draws = terms.shape[0]
        self._rows = self._job.weights.shape[1] - sums.is_ratio
        self._all_terms = {name: getattr(self._job, name) for name in ("terms", "weights", "factors")}
        self._narrowed_to: Block | None = None

    def __call__(self, patch: GridPatch) -> np.ndarray | None:
        job, tiles, layers = self._job, patch.shape[0], self._rows * self._draws
        if self._narrow_normals:
            job.footprints = self._narrow_normals.footprints_of(patch)
            self._panels.reach = self._narrow_normals.reach_in(patch)
        block = patch.block if patch.is_one_of_many else None
        if block is not self._narrowed_to:
            self._narrow_to(block)
        self._lay_panels(patch)
        if tiles > len(job.out):
            job.out = aligned((tiles, layers + 1, panels.CELLS))  # the spare layer is the divisor's
        if not sum_over_panels(job, self._panels):
            return None
        return job.out[:tiles, :layers].reshape(tiles, self._rows, self._draws, -1)

    def _lay_panels(self, patch: GridPatch) -> None:
        tiles = patch.shape[0]
        as_squares = self._places.reshape(WIDTH, -1, TILE_SIDE, TILE_SIDE)
        for position, feature in enumerate(self._features):
            as_squares[:tiles, position] = feature(patch.compact)
        self._panels.places = self._places[:tiles]
        self._panels.width = patch.width
        panels.measure_panels(self._panels)

    def _narrow_to(self, block: Block | None) -> None:
        """Keep only the terms that can matter in the block. On a fine grid they are a small share."""
        job, self._narrowed_to = self._job, block
        for name, table in self._all_terms.items():
            setattr(job, name, table)
        if block is None:
            return
        listed = self._terms_that_matter(block)
        if listed.shape[1] < _WORTH_NARROWING * job.terms.shape[2]:
            for name, table in self._all_terms.items():
                setattr(job, name, picked_terms(table, listed) if table.size else table)
            job.terms[:, LOG_SCALE][listed == _UNLISTED] = -np.inf

    def _terms_that_matter(self, block: Block) -> np.ndarray:
        """On (draw, term). They are bounded over the block's box as they would be over a patch's."""
        job, boxes = self._job, self._panels
        boxes.places = self._places
        for position, feature in enumerate(self._features):
            values = feature(block.points)
            half_width = np.ptp(values) / 2 + boxes.reach[position]
            boxes.centres[panels.PATCH, position] = (values.max() + values.min()) / 2
            boxes.boxes[panels.PATCH, position * panels.BOX_ROWS + panels.HALF] = half_width
        listed = np.full((self._draws, job.terms.shape[2]), _UNLISTED, np.int32)
        job.listed = listed
        sum_over_panels(job, boxes)
        job.listed = np.zeros((0, 0), np.int32)
        longest = (listed != _UNLISTED).any(axis=0).sum()
        return listed[:, : padded(max(longest, 1))]


def _empty_panels(features: int) -> panels.Panels:
    return panels.Panels(
        reach=np.zeros(features),
        nodes=aligned((WIDTH + 1, features, panels.NODES), float),
        centres=aligned((2, features, WIDTH), float),
        boxes=aligned((2, features * panels.BOX_ROWS, WIDTH)),
        quality=aligned((2, 2, WIDTH)),
        bases=aligned((2 * WIDTH, 2 * panels.ORDER * WIDTH)),
        pair=np.zeros(2),
        units=np.zeros(2),
        offsets=aligned((WIDTH, 2, panels.CELLS)),
        node_offsets=aligned((WIDTH + 1, 2, panels.NODES)),
        parameters=np.zeros((2, panels.LONGEST_SIDE)),
        chosen=np.zeros((2, panels.ORDER)),
        trial=aligned(panels.NODES + panels.CELLS),
    )


def _job_for(sums: Sums) -> GridSum:
    terms = sums.terms
    draws = terms.shape[0]
    weights = np.ones((draws, 1, terms.count), np.float32) if sums.weights is None else sums.weights
    rows = weights.shape[1]
    return GridSum(
        terms=terms.columns,
        squares=terms.squares,
        truncations=terms.truncations,
        factors=np.zeros((0, 0, 0)) if sums.factors is None else sums.factors,
        weights=weights,
        is_ratio=sums.is_ratio,
        references=np.zeros(draws),
        out=np.zeros((0, 0, 0)),
        bounds=aligned((terms.count, BOUND_ROWS, WIDTH)),
        values=aligned(panels.NODES),
        rough=np.zeros(terms.count),
        at_nodes=aligned((WIDTH + 1, rows, panels.NODES)),
        floors=aligned((rows, WIDTH)),
        scales=aligned((rows, WIDTH)),
    )
