"""The mean of a normal in the plane over a cell.

A term of the default kernel is c exp(-|s|^2 / 2), where s = W x + b whitens the place x. If a point that is uniform
in the cell has the covariance C, then to fourth order in the cell's size the term's mean over the cell is

    c exp(-s' M^-1 s / 2) / sqrt(det M)        M = I + W C W'

at the cell's centre. That is again a normal, so a *wide* term is blurred once, for the grid's usual C, and then costs
no more than it does at a point. A *narrow* one is averaged over each cell by `mpxr._compiled.surface.cell_means`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned
from mpxr._compiled.surface import cell_means as compiled
from mpxr.domain.cells import CellShape
from mpxr.evaluate.patches import TILE_SIDE, Patch
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.terms import Affine, Coordinate, Feature, Request, Term
from mpxr.posterior.layout import Posterior

_X, _Y = Coordinate("x"), Coordinate("y")
# A term is narrow if trace(W'W) times the longest side squared is above this. The whole blur of a wide term is then
# under 0.5% at its peak, which bounds the error for a cell of another shape than the usual one.
_NARROW_FROM = 1 / 8


def has_normals_in_plane(posterior: Posterior) -> bool:
    return any(isinstance(kernel.spec, Windowed) and "x" in kernel.names for kernel in posterior.model.kernels)


def cell_shape_for(posterior: Posterior, request: Request) -> CellShape | None:
    """The shape of the pieces that the request's terms are to be averaged over, if they are normals in the plane."""
    if request.cells is None or "x" not in request.cells.pieces.axes or not has_normals_in_plane(posterior):
        return None
    return request.cells.pieces.shape


def blur_wide_normals(term: Term, shape: CellShape) -> Term:
    """With the two squares in x and y first, where compiled code looks for them."""
    first, second = (square for square in term.squares if _varies_in_plane(square))
    others = tuple(square for square in term.squares if not _varies_in_plane(square))
    is_wide = ~_is_narrow(first, second, shape)
    m11 = 1 + is_wide * _covariance(first, first, shape)
    m21 = is_wide * _covariance(second, first, shape)
    m22 = 1 + is_wide * _covariance(second, second, shape)

    # The new scores are L^-1 s, for the Cholesky factor L of M.
    l11 = np.sqrt(m11)
    l21 = m21 / l11
    l22 = np.sqrt(m22 - l21**2)
    first = first * (1 / l11)
    second = (second - first * l21) * (1 / l22)
    return replace(term, log_scale=term.log_scale - np.log(l11 * l22), squares=(first, second, *others))


def has_narrow_normals(blurred: Term, shape: CellShape) -> bool:
    first, second = blurred.squares[:2]
    return bool(np.any(_is_narrow(first, second, shape) & (blurred.log_scale.constant > -np.inf)))


def _varies_in_plane(square: Affine) -> bool:
    return _X in square.slopes or _Y in square.slopes


def _slopes(square: Affine) -> tuple[np.ndarray, np.ndarray]:
    return square.slopes.get(_X, 0.0), square.slopes.get(_Y, 0.0)


def _is_narrow(first: Affine, second: Affine, shape: CellShape) -> np.ndarray:
    trace = sum(np.square(slope) for slope in (*_slopes(first), *_slopes(second)))
    return np.asarray(trace > _NARROW_FROM / shape.longest_side**2)


def _covariance(first: Affine, second: Affine, shape: CellShape) -> np.ndarray:
    """Of two scores, at a point that is uniform in a cell."""
    (xx, xy), (_, yy) = shape.covariance
    first_x, first_y = _slopes(first)
    second_x, second_y = _slopes(second)
    return first_x * (xx * second_x + xy * second_y) + first_y * (xy * second_x + yy * second_y)


class NarrowNormals:
    """Tells compiled code the shape of each cell in a patch."""

    def __init__(self, features: Sequence[Feature], shape: CellShape) -> None:
        self._plane_features = [features.index(_X), features.index(_Y)]
        self._feature_count = len(features)
        self._struct = compiled.Footprints(
            mean_over_cells=compiled.mean_over_cells.address,
            x_feature=features.index(_X),
            y_feature=features.index(_Y),
            narrow_from=_NARROW_FROM / shape.longest_side**2,
            log_level=aligned(TILE_SIDE**2, float),
            factor=aligned(TILE_SIDE**2),
            corners=aligned((2, 2 * WIDTH), float),
        )

    def reach_in(self, patch: Patch) -> np.ndarray:
        """For each feature, the most that it departs within a cell from its value at the cell's place."""
        reach = np.zeros(self._feature_count)
        reach[self._plane_features] = patch.block.footprints.reach  # type: ignore[union-attr]
        return reach

    def footprints_of(self, patch: Patch) -> int:
        """The address of a `Footprints` struct, which holds this patch until the next call."""
        struct, footprints, places = self._struct, patch.block.footprints, patch.indices
        assert footprints is not None, "terms that were packed for cells are evaluated only on cells"
        struct.reach = self.reach_in(patch)
        struct.sides = footprints.sides.take(places, axis=1)
        struct.area = np.zeros((0, 0)) if footprints.area is None else footprints.area[places]
        if footprints.cut is not None:
            struct.first_edge = footprints.cut.first_edge[places]
            struct.edge_count = footprints.cut.edge_count[places]
            struct.outlines = footprints.cut.outlines
        return struct.address
