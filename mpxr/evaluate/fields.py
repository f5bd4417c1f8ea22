"""Fields: quantities that have a value for each draw at each place."""

import copy
from collections.abc import Callable

import numpy as np

from mpxr.evaluate.grid_sums import Sums, on_grids
from mpxr.evaluate.mixture import Evaluator, PackedTerms, Patch, mixture_terms
from mpxr.model.observed import extent
from mpxr.model.terms import Affine, Request, Term
from mpxr.posterior.layout import Posterior

# Terms this many nats below the largest are skipped. Hundreds of them together stay under 1e-4 of the value.
INTENSITY_CUT = 15.0


class Field:
    """The user's values are `offset + scale *` the evaluator's, which stay near 1 to suit single precision.

    A field may have several rows, such as a density at several values. It must pickle, to reach Dask's workers.
    """

    draws: int
    rows: int = 1
    scale: float = 1.0
    offset: float = 0.0
    is_wild: bool = False  # has rare draws so large that its posterior has no mean: see `tiling._FencedReducer`
    reaches_outside: bool = False  # is cheap and safe to evaluate in the window's holes and bays, to keep a grid whole

    def evaluator(self, rows: slice) -> Evaluator:
        raise NotImplementedError

    def factored(self, places: Patch) -> tuple["Field", np.ndarray | None]:
        """A cheaper field, and the positive factor that all its draws lack here. Summaries commute with it."""
        return self, None


class IntensityField(Field):
    def __init__(self, posterior: Posterior, request: Request) -> None:
        domain, self.draws = posterior.domain, posterior.count
        spatial = sum(axis in request.at for axis in "xy")
        measure = (domain.area ** (spatial / 2) if spatial else 1.0) * (
            domain.duration if "time" in request.at else 1.0
        )
        self.scale = float(posterior.total.mean() / measure)
        terms = mixture_terms(posterior, request)
        # The shared factors carry units. Their value at the centre moves into the terms, so both stay near 1.
        centre = {axis: np.mean(extent(domain, axis), keepdims=True) for axis in domain.axes}
        self._log_shift = sum(float(feature(centre)[0]) for feature in terms[0].shared)
        total = Term(Affine(np.log(posterior.total / self.scale)[:, None] + self._log_shift))
        terms = [total * term for term in terms]
        self._gain, self._shared = terms[0].gain, terms[0].shared
        self.reaches_outside = not self._gain
        self._terms = PackedTerms(terms, posterior.weight.shape)

    def evaluator(self, rows: slice) -> Evaluator:
        evaluate = on_grids(lambda: Sums(self._terms), self._terms.evaluator(INTENSITY_CUT))
        gain = self._gain and self._gain()

        def scaled(patch: Patch) -> np.ndarray:
            values = evaluate(patch)
            if self._shared:
                values *= self._shared_factor(patch).astype(np.float32)[:, None, None]
            if gain:
                values *= gain(patch)[:, None]
            return values

        return scaled

    def _shared_factor(self, places: Patch) -> np.ndarray:
        return np.exp(sum(feature(places) for feature in self._shared) - self._log_shift)

    def factored(self, places: Patch) -> tuple[Field, np.ndarray | None]:
        if not self._shared:
            return self, None
        bare = copy.copy(self)
        bare._shared = ()
        return bare, self._shared_factor(places)


class Formula(Field):
    """A function of other fields' values, draw by draw. A field with one row serves every row."""

    def __init__(
        self, function: Callable[..., np.ndarray], *fields: Field, scale: float = 1.0, offset: float = 0.0
    ) -> None:
        self._function, self._fields, self.scale, self.offset = function, fields, scale, offset
        self.draws, self.rows = fields[0].draws, max(field.rows for field in fields)
        self.reaches_outside = all(field.reaches_outside for field in fields)

    def evaluator(self, rows: slice) -> Evaluator:
        parts = [field.evaluator(rows if field.rows == self.rows else slice(0, 1)) for field in self._fields]

        def evaluate(patch: Patch) -> np.ndarray:
            with np.errstate(all="ignore"):
                return self._function(*(part(patch) for part in parts)).astype(np.float32, copy=False)

        return evaluate
