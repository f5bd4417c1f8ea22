"""Recipes: what a query hands over to be evaluated."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpxr.evaluate.fields import Field
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior


@dataclass(frozen=True)
class Recipe:
    """How a quantity's field is made, for any version of a posterior and any places. It must pickle."""

    build: Callable[[Posterior, Request], Field]
    is_intensity: bool = False  # is a sum over the atoms, so that the unoccupied ones can be flattened
    needs_marks: bool = True  # depends on the atoms' marks, even if none is given
    other_fits: Sequence[Posterior] = ()  # that the field draws on as well
    most_pieces: int | None = None  # along each side of a map, for a field that is dear to average
    can_average: bool = True  # over cells

    def involves_marks(self, request: Request) -> bool:
        return self.needs_marks or bool(set(request.given) - {"time"})

    @classmethod
    def of(cls, field: Field) -> "Recipe":
        """For a field that is already made, and is evaluated at points."""
        return cls(functools.partial(_as_it_is, field), can_average=False)


def _as_it_is(field: Field, posterior: Posterior, request: Request) -> Field:
    return field
