"""Terms side by side in one array, as compiled code reads them, and their evaluation place by place."""

import copy
import math
from collections.abc import Iterable, Sequence

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.surface.direct_sum import DirectSum, sum_directly
from mpxr._compiled.surface.terms import LOG_SCALE
from mpxr._errors import InputError
from mpxr.domain.cells import CellShape
from mpxr.evaluate.cells.normals import NarrowNormals, blur_wide_normals, has_narrow_normals
from mpxr.evaluate.patches import Evaluator, Patch
from mpxr.model.distributions.marks import NormalDistribution
from mpxr.model.terms import Affine, Feature, Term

MOST_COEFFICIENTS = 400_000_000
_NORMAL_COLUMNS = 2  # after the affines: a normal mark's sd, and its share of exact zeros


class PackedTerms:
    """`columns` is on (draw, column, term), in the layout that `mpxr._compiled.surface.terms` describes.

    Each of the terms that are passed in has a coefficient for every draw and atom, and so packs into one run of atoms.
    """

    def __init__(
        self,
        terms: list[Term],
        shape: tuple[int, ...],
        cell_shape: CellShape | None,
        with_normals: bool = False,
        features: Iterable[Feature] = (),
    ) -> None:
        """`shape` is (draws, atoms). With `cell_shape`, the terms are normals in the plane, to average over cells.

        `with_normals` adds each term's normal distribution of a mark. The terms' features follow any that are given.
        """
        self.shape = shape
        self.squares = len(terms[0].squares)
        self.truncations = len(terms[0].truncations)
        self._cell_shape = cell_shape
        self._has_narrow_normals = False
        if cell_shape is not None:
            terms = [blur_wide_normals(term, cell_shape) for term in terms]
            self._has_narrow_normals = any(has_narrow_normals(term, cell_shape) for term in terms)

        affines = [_affines_of(term, with_normals) for term in terms]
        own_features = (feature for of_term in affines for affine in of_term for feature in affine.slopes)
        self.features: list[Feature] = list(dict.fromkeys([*features, *own_features]))
        self.feature_count = max(len(self.features), 1)  # compiled code needs one, even if nothing varies
        affine_size = 1 + self.feature_count
        column_count = len(affines[0]) * affine_size + _NORMAL_COLUMNS * with_normals
        self.columns = _empty_table((shape[0], column_count, padded(len(terms) * shape[1])))
        for position, of_each_term in enumerate(zip(*affines, strict=True)):
            self._fill(self.columns[:, position * affine_size :], of_each_term)
        if with_normals:
            self._fill(self.columns[:, -2:], [Affine(term.distribution.sd) for term in terms])
            self._fill(self.columns[:, -1:], [Affine(term.distribution.zero_share) for term in terms])

    @property
    def count(self) -> int:
        """Of the terms in each draw, with those that pad the last vector."""
        return self.columns.shape[2]

    def laid_out(self, affines: Sequence[Affine]) -> np.ndarray:
        """One affine for each term, on (draw, column, term)."""
        table = aligned((self.shape[0], 1 + len(self.features), self.count), float)
        self._fill(table, affines)
        return table

    def _fill(self, table: np.ndarray, affines: Sequence[Affine]) -> None:
        atoms = self.shape[1]
        for position, affine in enumerate(affines):
            own = table[:, :, position * atoms : (position + 1) * atoms]
            own[:, 0] = affine.constant
            for feature, slope in affine.slopes.items():
                own[:, 1 + self.features.index(feature)] = slope

    def joined(self, other: "PackedTerms") -> tuple["PackedTerms", np.ndarray]:
        """The terms of both, with those that they share held once; and which belongs to which, on (draw, 2, term)."""
        overlap = min(self.count, other.count)
        are_same = (self.columns[..., :overlap] == other.columns[..., :overlap]).all(axis=1)
        is_shared = np.pad(are_same, ((0, 0), (0, self.count - overlap)))
        is_other_alone = np.pad(~are_same, ((0, 0), (0, other.count - overlap)), constant_values=True)
        in_self = np.hstack([np.ones_like(is_shared), np.zeros_like(is_other_alone)])
        belongs = np.stack([in_self, np.hstack([is_shared, is_other_alone])], axis=1)
        columns = np.concatenate([self.columns, other.columns], axis=2)

        # Those in use come first, since compiled code stops at the padding.
        is_used = belongs.any(axis=1) & (columns[:, LOG_SCALE] > -np.inf)
        columns[:, LOG_SCALE][~is_used] = -np.inf
        order = np.argsort(~is_used, axis=1, kind="stable")[:, : padded(max(is_used.sum(axis=1).max(), 1))]
        both = copy.copy(self)
        both.columns = picked_terms(columns, order)
        both._has_narrow_normals |= other._has_narrow_normals
        return both, picked_terms(belongs.astype(np.float32), order)

    def narrow_normals(self) -> NarrowNormals | None:
        """What one evaluator needs to average the narrow terms over cells, if there are any."""
        if self._cell_shape is None or not self._has_narrow_normals:
            return None
        return NarrowNormals(self.features, self._cell_shape)

    def evaluator(self, cut: float, rows: int = 1, **for_marks: int | np.ndarray) -> Evaluator:
        """Of the terms' sum without their shared factors, skipping those that are `cut` nats below the largest.

        `for_marks` are the fields of `DirectSum` by which it answers questions about a mark instead.
        """
        draws, column_count, count = self.columns.shape
        narrow_normals = self.narrow_normals()
        job = DirectSum(
            terms=self.columns,
            features=self.feature_count,
            squares=self.squares,
            truncations=self.truncations,
            cut=cut,
            near=np.zeros((column_count, count + WIDTH)),
            near_index=np.zeros(count),
            kept=np.zeros(count),
            bounds=np.zeros((2, count)),
            quadratics=np.zeros((6, count)),
            out=np.zeros((0, 0, 0)),
            **for_marks,
        )

        def make_room(tiles: int, places: int) -> None:
            job.out = aligned((tiles, rows * draws, places))
            job.boxes = np.zeros((tiles + 1, 2, self.feature_count))
            job.varying = np.zeros((tiles, 3), np.int32)
            job.offsets = aligned((tiles, 2, places))
            job.references = np.zeros(places)
            job.weights = aligned((count if for_marks else 1, places))
            job.mass = aligned((places,))

        def evaluate(patch: Patch) -> np.ndarray:
            tiles, places = patch.shape
            if tiles > len(job.out) or places != job.out.shape[2]:
                make_room(tiles, places)
            job.places = np.stack([feature(patch) for feature in self.features] or [np.zeros(patch.shape)], axis=1)
            job.footprints = narrow_normals.footprints_of(patch) if narrow_normals else 0
            sum_directly(job)
            return job.out[:tiles].reshape(tiles, rows, draws, places)

        return evaluate


def picked_terms(table: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """From (draw, column, term), each draw's listed terms."""
    picked = aligned((*table.shape[:2], listed.shape[1]), table.dtype.type)
    for source, terms, target in zip(table, listed.astype(np.intp), picked, strict=True):
        source.take(terms, axis=1, out=target, mode="clip")
    return picked


def _affines_of(term: Term, with_normals: bool) -> list[Affine]:
    ends = [end for truncation in term.truncations for end in truncation]
    means = [term.distribution.mean] if with_normals and isinstance(term.distribution, NormalDistribution) else []
    return [term.log_scale, *term.squares, *ends, *means]


def _empty_table(shape: tuple[int, int, int]) -> np.ndarray:
    """In which every term is 0."""
    if math.prod(shape) > MOST_COEFFICIENTS:
        raise InputError(
            f"This query needs {math.prod(shape):,} coefficients, past the limit of {MOST_COEFFICIENTS:,}. Give fewer "
            "marks as slices, or ask fewer draws: fit.isel(draw=slice(None, None, 10))."
        )
    table = aligned(shape, float)
    table[:, 0] = -np.inf
    return table
