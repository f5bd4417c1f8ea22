"""A smooth field's part of the intensity. Its nodes are the same in every draw, so they are summed apart."""

from collections.abc import Callable

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned
from mpxr._compiled.surface import node_sum as compiled
from mpxr.evaluate.patches import Patch
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior
from mpxr.posterior.substituting import with_components


def has_nodes_to_sum(posterior: Posterior, request: Request) -> bool:
    """Other requests take the nodes as they do any other components."""
    is_plain_map = set(request.at) == {"x", "y"} and not request.given and request.region is None
    return is_plain_map and 0 < len(posterior.nodes) < posterior.weight.shape[1]


def without_nodes(posterior: Posterior) -> Posterior:
    others = np.s_[:, len(posterior.nodes) :]
    atoms = [{name: values[others] for name, values in own.items()} for own in posterior.atoms]
    return with_components(posterior, posterior.weight[others], atoms)


class NodeSum:
    def __init__(self, posterior: Posterior, totals: np.ndarray) -> None:
        """Each draw's density is multiplied by its entry of `totals`."""
        assert posterior.model.field is not None
        lattice, nodes = posterior.model.field.lattice, posterior.nodes
        self._sd = float(np.sqrt(lattice.covariance[0, 0]))
        self._origin = lattice.nodes[0]
        self._layout = {"rows": lattice.rows, "columns": lattice.columns, "spacing": lattice.spacing / self._sd}
        self._draws = posterior.count
        self.heights = np.zeros((lattice.size, self._draws + -self._draws % compiled.DRAWS_AT_ONCE), np.float32)
        peaks = 1 / (2 * np.pi * self._sd**2 * lattice.masses[nodes, None])
        self.heights[nodes, : self._draws] = peaks * posterior.weight[:, : len(nodes)].T * totals

    def evaluator(self) -> Callable[[Patch], np.ndarray]:
        """It gives values on (tile, draw, place)."""
        size, padded_draws = self.heights.shape
        struct = compiled.Nodes(
            heights=self.heights,
            listed=np.zeros(size),
            means=aligned((size, WIDTH)),
            exact=np.zeros((3, WIDTH + 1)),
            **self._layout,
        )

        def evaluate(patch: Patch) -> np.ndarray:
            self._describe(patch, struct)
            tiles, places = patch.shape
            values = np.empty((tiles, padded_draws, places), np.float32)
            compiled.sum_nodes(struct, values)
            return values[:, : self._draws]

        return evaluate

    def _describe(self, patch: Patch, struct: compiled.Nodes) -> None:
        """Give the compiled code the patch's places or cells, in its own units."""
        footprints, places = patch.block.footprints, patch.indices
        cells = np.zeros((compiled.LAYERS, *patch.shape))
        cells[compiled.X] = (patch["x"] - self._origin[0]) / self._sd
        cells[compiled.Y] = (patch["y"] - self._origin[1]) / self._sd
        struct.outlines = np.zeros((0, 0))
        if footprints is not None:
            cells[compiled.ACROSS_X : compiled.AREA] = footprints.sides.take(places, axis=1) / self._sd
            across_x, across_y, down_x, down_y = cells[compiled.ACROSS_X : compiled.AREA]
            cells[compiled.AREA] = np.abs(across_x * down_y - across_y * down_x)
        if footprints is not None and footprints.cut is not None and footprints.area is not None:
            cells[compiled.AREA] = footprints.area[places] / self._sd**2
            struct.first_edge = footprints.cut.first_edge[places]
            struct.edge_count = footprints.cut.edge_count[places]
            struct.outlines = (footprints.cut.outlines - np.tile(self._origin, 2)[:, None]) / self._sd
        struct.cells = cells
