"""Choose the pieces into which a grid's cells must be divided for their means to be accurate."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpxr.domain.cells import CellGrid
from mpxr.domain.crs import same
from mpxr.domain.division import Division
from mpxr.evaluate.cells.normals import has_normals_in_plane
from mpxr.model.effects.layers import Layer
from mpxr.posterior.layout import Posterior

# Pieces across the whole window, or the whole period.
MOST_PIECES = 1024
_MOST_IN_TIME = 1 << 16
_LEAST_IF_CURVED = 128  # chords then follow a cell's curved edge to 1e-4 of the window
_LEAST_IF_REGRESSED = 64  # a regression is smooth, and dear to evaluate
_PIECES_IN_A_SD = 4  # the midpoint rule then errs by 0.3% at a normal's peak

_PROBED_COMPONENTS, _PROBES = 1024, 32  # simulated events that measure the components, and how many from each
_NARROW_SHARE = 0.01  # of events, in components that may be narrower than the pieces were chosen for
_GRADED_FROM, _GRADED_STEPS = 4, 44  # pieces from the edge; and steps of sqrt(2), which reach 1e-6 of a piece
_UNGRADED_SHARE = 2e-4  # of events, that may lie beyond the last of those steps
_PILED_UP = 1.5  # events in the outermost piece, as a multiple of those in each of the next few

Cuts = dict[str, list[np.ndarray]]


def divide_by_geometry(cells: CellGrid) -> Division:
    """The pieces that the grid needs for any fit, so that its cells' areas are the same in every result."""
    return divide_cells(cells, [])


def divide_cells(
    cells: CellGrid, posteriors: Sequence[Posterior], needs_marks: bool = False, most_pieces: int | None = None
) -> Division:
    """One division that serves all these fits. `most_pieces` limits the cost of a dear quantity, along each side."""
    cuts: Cuts = {axis: [] for axis in cells.axes}
    across = 1.0
    for posterior in posteriors:
        across = max(across, _follow_rasters(cells, posterior, cuts), _follow_components(cells, posterior, cuts))
        if needs_marks and posterior.model.regressed_marks:
            across = max(across, _LEAST_IF_REGRESSED)
    if "time" in cuts:
        across = min(across, _MOST_IN_TIME)
    elif most_pieces is None:
        across = min(across, MOST_PIECES)
    else:
        across = most_pieces if any(cuts.values()) else min(across, most_pieces)
        cuts = {axis: [] for axis in cuts}
    across = max(across, _follow_domain(cells, cuts))
    return Division.of(cells, _longest_pieces(cells, across), cuts)


def _follow_domain(cells: CellGrid, cuts: Cuts) -> float:
    """Cut at the gaps in the period, and at the seam of a world map. Returns the pieces across that curves need."""
    if "time" in cuts:
        cuts["time"].append(np.ravel(cells.domain.need_clock().period))
        return 1.0
    seam = cells.domain.need_space().plane.seam
    if seam is not None and cells.is_longitude("x"):
        cuts["x"].append(np.array([seam]))
    return _LEAST_IF_CURVED if cells.is_curved else 1.0


def _longest_pieces(cells: CellGrid, across: float) -> dict[str, float]:
    """For `across` pieces along the window's longer side. In another CRS the sides cannot be compared."""
    spans = {axis: high - low for axis, (low, high) in cells.extent.items()}
    if cells.is_curved:
        spans_on_ground = {axis: cells.length_in_plane(axis) for axis in spans}
        longer = max(spans_on_ground.values())
        return {axis: spans[axis] * longer / spans_on_ground[axis] / across for axis in spans}
    return dict.fromkeys(spans, max(spans.values()) / across)


def _size_in_plane(cells: CellGrid) -> float:
    """The domain's longer side, or its span of time, in working units."""
    if "time" in cells.axes:
        return float(np.ptp(cells.extent["time"]))
    left, bottom, right, top = cells.domain.window.bounds
    return max(right - left, top - bottom)


def _follow_rasters(cells: CellGrid, posterior: Posterior, cuts: Cuts) -> float:
    """Cut at the edges of each raster that lies along the grid. Returns the pieces across that any others need."""
    if posterior.effects is None:
        return 1.0
    across = 1.0
    for layer in posterior.effects.layers:
        if not set(cells.axes) <= set(layer.edges):
            continue
        if _lies_along(cells, layer):
            for axis in cells.axes:
                cuts[axis].append(layer.edges[axis])
        else:
            lattice = posterior.effects.sampled.lattice
            across = 2 * _size_in_plane(cells) / min(lattice.width, lattice.height)
    return across


def _lies_along(cells: CellGrid, layer: Layer) -> bool:
    """Whether the raster's edges are lines of the grid's own coordinates, and few enough to follow."""
    if "time" in cells.axes:
        return True
    own_crs = cells.domain.need_space().plane.crs
    if own_crs is not None and not same(layer.crs or own_crs, cells.crs or own_crs):
        return False
    return all(cells.is_within_extent(axis, layer.edges[axis]).sum() <= 2 * MOST_PIECES for axis in cells.axes)


def _follow_components(cells: CellGrid, posterior: Posterior, cuts: Cuts) -> float:
    """The pieces across that the midpoint rule needs for the narrow components. Cuts finely where events pile up."""
    if "x" in cells.axes and has_normals_in_plane(posterior):
        return 1.0
    probes = _simulate_components(posterior, cells.axes)
    points = np.stack([probes[axis] for axis in cells.axes], axis=-1)
    centred = points - points.mean(axis=1, keepdims=True)
    variances = np.linalg.eigvalsh(centred.transpose(0, 2, 1) @ centred / (_PROBES - 1))
    narrow_sd = np.sqrt(max(np.quantile(variances[:, 0], _NARROW_SHARE), 1e-300))
    across = _PIECES_IN_A_SD * _size_in_plane(cells) / narrow_sd
    if not cells.is_curved:
        scale = cells.domain.need_space().plane.scale if "x" in cells.axes else 1.0
        for axis, longest in _longest_pieces(cells, across).items():
            piece = min(longest, float(np.abs(np.diff(cells.edges[axis])).max()))
            cuts[axis] += _graded_cuts(probes[axis].ravel() / scale, cells.extent[axis], piece)
    return across


def _simulate_components(posterior: Posterior, axes: tuple[str, ...]) -> Mapping[str, np.ndarray]:
    """Working coordinates on (component, event), for components that are chosen by their weight from all the draws."""
    rng = np.random.default_rng(0)  # the same fit always gets the same pieces
    chances = posterior.weight.ravel() / posterior.weight.sum()
    chosen = np.repeat(rng.choice(chances.size, _PROBED_COMPONENTS, p=chances), _PROBES)
    draw, component = np.unravel_index(chosen, posterior.weight.shape)
    simulated: dict[str, np.ndarray] = {}
    for kernel, atoms in zip(posterior.model.kernels, posterior.atoms, strict=True):
        if set(kernel.names) & set(axes):
            own_atoms = {name: values[draw, component] for name, values in atoms.items()}
            simulated |= kernel.draw_events(own_atoms, rng)
    return {axis: simulated[axis].reshape(_PROBED_COMPONENTS, _PROBES) for axis in axes}


def _graded_cuts(simulated: np.ndarray, extent: tuple[float, float], piece: float) -> list[np.ndarray]:
    """Ever finer cuts towards each end at which the density grows without bound, as a beta's can."""
    steps = _GRADED_FROM * 2 ** (-np.arange(_GRADED_STEPS) / 2)
    cuts = []
    for end, inwards in zip(extent, (1, -1), strict=True):
        depths = inwards * (simulated - end) / piece
        outermost = np.count_nonzero(depths < 1)
        next_few = np.count_nonzero((depths >= 1) & (depths < _GRADED_FROM)) / (_GRADED_FROM - 1)
        if outermost > _PILED_UP * next_few + 3 * np.sqrt(next_few + 1):
            needed = max(np.count_nonzero(steps > np.quantile(depths, _UNGRADED_SHARE)) + 1, 2)
            cuts.append(end + inwards * piece * steps[:needed])
    return cuts
