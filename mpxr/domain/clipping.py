"""Cut the cells of a grid to the window: the Python side of `mpxr._compiled.surface.clipping`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray

from mpxr._compiled.lanes import WIDTH
from mpxr._compiled.surface import clipping as compiled
from mpxr.domain import shapes
from mpxr.domain.crs import Floats

_FIRST_ROOM = 4096  # cut cells; the lists are doubled until they suffice


@dataclass(frozen=True)
class CutCells:
    """The cells that the window's boundary passes through, and their parts inside it."""

    index: NDArray[np.intp]
    """In the flattened block of cells."""
    x: Floats
    y: Floats
    """The centroid of each part."""
    first_edge: NDArray[np.intp]
    edge_count: NDArray[np.intp]
    outlines: Floats
    """On (x0 y0 x1 y1, edge), with a spare vector at the end. Each part's outline is a run of these edges."""

    def only(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> "CutCells":
        first_edge, edge_count = self.first_edge[chosen], self.edge_count[chosen]
        return CutCells(self.index[chosen], self.x[chosen], self.y[chosen], first_edge, edge_count, self.outlines)


@dataclass(frozen=True)
class ClippedCells:
    area: Floats
    """On (row, column): of each cell's part in the window."""
    parallelograms: Floats
    """On (layer, row, column): the x and y of each whole cell's centre, of its side across, and of its side down."""
    cut: CutCells


def clip_to_window(corners: Floats, window_wkb: bytes, sliver: float) -> ClippedCells:
    """For corners on (x or y, rows + 1, columns + 1). A part under the share `sliver` of its cell is only rounding."""
    window = _edges_of(window_wkb)
    shape = corners.shape[1] - 1, corners.shape[2] - 1
    room = _FIRST_ROOM
    while True:
        job = compiled.Clipping(
            window=window,
            corners=corners,
            sliver=sliver,
            area=np.empty(shape),
            shapes=np.empty((compiled.SHAPE_LAYERS, *shape)),
            cut_cells=np.empty((room, compiled.CUT_COLUMNS)),
            outlines=np.empty((2 * len(window) + 16 * room, 4)),
            quadrilateral=np.empty((4, 2)),
            scratch=np.empty((compiled.SCRATCH_LISTS, 2 * len(window) + room, 4)),
        )
        compiled.clip_cells(job)
        if not job.ran_out_of_room:
            return ClippedCells(job.area, job.shapes, _cut_cells(job))
        room *= 2


def _cut_cells(job: compiled.Clipping) -> CutCells:
    records = job.cut_cells[: job.cut_count]
    outlines = np.zeros((4, job.outline_count + WIDTH))
    outlines[:, : job.outline_count] = job.outlines[: job.outline_count].T
    return CutCells(
        index=records[:, compiled.CELL].astype(np.intp),
        x=records[:, compiled.CENTROID_X],
        y=records[:, compiled.CENTROID_Y],
        first_edge=records[:, compiled.FIRST_EDGE].astype(np.intp),
        edge_count=records[:, compiled.EDGE_COUNT].astype(np.intp),
        outlines=outlines,
    )


@lru_cache(maxsize=8)
def _edges_of(window_wkb: bytes) -> Floats:
    """On (edge, x0 y0 x1 y1). A window's rings already run with its inside on their left."""
    rings = [ring for part in shapes.polygons(shapely.from_wkb(window_wkb)) for ring in shapes.rings(part)]
    return np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
