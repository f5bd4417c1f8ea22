"""The mixture's intensity as a field. In each draw,

    intensity(place) = total * gain(place) * sum over atoms of weight * kernel(place, what is given)

where the gain is that of effort and covariates (the paper's section 2.2).
"""

import copy

import numpy as np

from mpxr.domain import Domain
from mpxr.evaluate.cells.normals import cell_shape_for
from mpxr.evaluate.fields import Field, one_after_another
from mpxr.evaluate.grid_sums import Sums, on_grids
from mpxr.evaluate.mixture import mixture_terms
from mpxr.evaluate.node_sums import NodeSum, has_nodes_to_sum, without_nodes
from mpxr.evaluate.packed_terms import PackedTerms
from mpxr.evaluate.patches import Evaluator, Patch, Points
from mpxr.model.observed import extent
from mpxr.model.terms import Affine, Request, Term
from mpxr.posterior.layout import Posterior

# Terms this many nats below the largest are skipped. Hundreds of them together stay under 1e-4 of the value.
_INTENSITY_CUT = 15.0


class IntensityField(Field):
    def __init__(self, posterior: Posterior, request: Request) -> None:
        domain = posterior.domain
        self.draws = posterior.count
        measure = _measure_along(domain, request.at)
        totals = np.full(posterior.count, measure) if posterior.is_relative else posterior.total
        self.scale = float(totals.mean() / measure)
        self._nodes: list[NodeSum | None] = [None]  # for each of `_mixtures`
        if has_nodes_to_sum(posterior, request):
            self._nodes = [NodeSum(posterior, totals / self.scale)]
            posterior = without_nodes(posterior)
        terms = mixture_terms(posterior, request)
        self._gain = terms[0].gain
        self._shared = terms[0].shared
        self.reaches_outside = not self._gain

        # The shared factors carry units. Their value at the centre moves into the terms, so both stay near 1.
        centre = {axis: np.mean(extent(domain, axis), keepdims=True) for axis in domain.axes}
        self._log_shift = sum(float(feature(centre)[0]) for feature in self._shared)
        total = Term(Affine(np.log(totals / self.scale)[:, None] + self._log_shift))
        scaled_terms = [total * term for term in terms]
        terms_of_one = PackedTerms(scaled_terms, posterior.weight.shape, cell_shape_for(posterior, request))
        self._mixtures = [terms_of_one]  # or two, for two fields side by side
        self._sums = Sums(terms_of_one)

    def beside(self, other: Field) -> Field:
        """On a grid, the terms that two versions of one posterior share are evaluated once."""
        if not isinstance(other, IntensityField):
            return super().beside(other)
        both = copy.copy(self)
        both._mixtures = [*self._mixtures, *other._mixtures]
        both._nodes = [*self._nodes, *(_shared_if_same(each, self._nodes[0]) for each in other._nodes)]
        both._sums = Sums(*self._sums.terms.joined(other._sums.terms))
        return both

    def evaluator(self, rows: slice) -> Evaluator:
        directly = one_after_another([terms.evaluator(_INTENSITY_CUT) for terms in self._mixtures])
        sum_terms = on_grids(lambda: self._sums, directly)
        gain = self._gain and self._gain()
        sum_nodes = {nodes: nodes.evaluator() for nodes in self._nodes if nodes}

        def evaluate(patch: Patch) -> np.ndarray:
            values = sum_terms(patch)
            for nodes, sum_own in sum_nodes.items():
                of_nodes = sum_own(patch)
                for row in (row for row, each in enumerate(self._nodes) if each is nodes):
                    values[:, row] += of_nodes
            if self._shared:
                values *= self._shared_factor(patch).astype(np.float32)[:, None, None]
            if gain:
                values *= gain(patch)[:, None]
            return values

        return evaluate

    def _shared_factor(self, points: Points) -> np.ndarray:
        return np.exp(sum(feature(points) for feature in self._shared) - self._log_shift)

    def factored(self, points: Points) -> tuple[Field, np.ndarray | None]:
        if not self._shared:
            return self, None
        bare = copy.copy(self)
        bare._shared = ()
        return bare, self._shared_factor(points)


def _shared_if_same(nodes: NodeSum | None, first: NodeSum | None) -> NodeSum | None:
    return first if nodes and first and np.array_equal(nodes.heights, first.heights) else nodes


def _measure_along(domain: Domain, axes: tuple[str, ...]) -> float:
    """The domain's size in the units that an intensity along these axes is per."""
    spatial_axes = sum(axis in axes for axis in "xy")
    return domain.area ** (spatial_axes / 2) * (domain.duration if "time" in axes else 1.0)
