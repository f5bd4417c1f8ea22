"""Fields: quantities that have a value for each draw at each place. Every query at places is made of them."""

from collections.abc import Callable

import numpy as np

from mpxr.evaluate.patches import Evaluator, Patch, Points


class Field:
    """The user's values are `offset + scale *` the evaluator's, which stay near 1 to suit single precision.

    A field may have several rows, such as a density at several values. It must pickle, to reach Dask's workers.
    """

    draws: int
    rows: int = 1
    scale: float = 1.0
    offset: float = 0.0
    is_wild: bool = False  # has rare draws so large that its posterior has no mean: see `FencedSummariser`
    reaches_outside: bool = False  # is cheap and safe to evaluate in the window's holes and bays, to keep a grid whole

    def evaluator(self, rows: slice) -> Evaluator:
        """A function from a patch to these rows' values. It owns scratch space, so each thread makes its own."""
        raise NotImplementedError

    def beside(self, other: "Field") -> "Field":
        """Both, as `Stacked` gives them. A field may know a cheaper way."""
        return Stacked(self, other)

    def factored(self, points: Points) -> tuple["Field", np.ndarray | None]:
        """A cheaper field, and the positive factor that all its draws lack here. Summaries commute with it."""
        return self, None


class Stacked(Field):
    """Two fields with as many rows as each other. Asked for some rows, it gives the first's and then the second's."""

    def __init__(self, first: Field, second: Field) -> None:
        self._fields = first, second
        self.draws, self.rows = first.draws, first.rows
        self.scale, self.offset = first.scale, first.offset
        self.reaches_outside = first.reaches_outside and second.reaches_outside

    def evaluator(self, rows: slice) -> Evaluator:
        return one_after_another([field.evaluator(rows) for field in self._fields])


def one_after_another(evaluators: list[Evaluator]) -> Evaluator:
    """The rows of each in turn."""
    if len(evaluators) == 1:
        return evaluators[0]
    return lambda patch: np.concatenate([evaluate(patch) for evaluate in evaluators], axis=1)


class Sum(Field):
    """Of fields that have one scale. Each is evaluated in its turn, so that memory does not grow with their number."""

    def __init__(self, fields: list[Field]) -> None:
        self._fields = fields
        self.draws, self.rows, self.scale = fields[0].draws, fields[0].rows, fields[0].scale

    def evaluator(self, rows: slice) -> Evaluator:
        def evaluate(patch: Patch) -> np.ndarray:
            total = self._fields[0].evaluator(rows)(patch).copy()
            for field in self._fields[1:]:
                total += field.evaluator(rows)(patch)
            return total

        return evaluate


class Formula(Field):
    """A function of other fields' values, draw by draw. A field with one row serves every row."""

    def __init__(
        self, function: Callable[..., np.ndarray], *fields: Field, scale: float = 1.0, offset: float = 0.0
    ) -> None:
        self._function = function
        self._fields = fields
        self.scale = scale
        self.offset = offset
        self.draws = fields[0].draws
        self.rows = max(field.rows for field in fields)
        self.reaches_outside = all(field.reaches_outside for field in fields)

    def evaluator(self, rows: slice) -> Evaluator:
        arguments = [field.evaluator(rows if field.rows == self.rows else slice(0, 1)) for field in self._fields]

        def evaluate(patch: Patch) -> np.ndarray:
            with np.errstate(all="ignore"):
                values = self._function(*(argument(patch) for argument in arguments))
            return values.astype(np.float32, copy=False)

        return evaluate
