"""A kernel as users state it: a few settings. `protocol` has what the rest of mpxr does with one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from mpxr._errors import InputError
from mpxr.model.observed import AXES, Observed
from mpxr.model.spec import Spec

Arrays = dict[str, np.ndarray]


class Kernel(Spec):
    """One factor of the mixture's product kernel, with its base measure.

    Every plain name on a subclass is a promise to users. So these members have underscores, and are for `mpxr.model`
    alone.
    """

    _namespace = "kernels"
    _prefix: ClassVar[str]  # of its variables in a fit
    _kinds: ClassVar[tuple[str, ...]]  # of variable that it takes: location, continuous, count, categorical
    _fits_any_window: ClassVar[bool] = False  # otherwise its locations need a rectangle, and a period with no gaps

    @property
    def _names(self) -> tuple[str, ...]:
        """Of its variables."""
        raise NotImplementedError

    def _resolve(self, observed: Observed) -> Self:
        """A copy with every default filled in from the data. Raises InputError if the data do not suit it."""
        raise NotImplementedError

    def _check_suits(self, observed: Observed) -> None:
        """Refuse variables of the wrong kind, and a window or period of the wrong shape."""
        owner = type(self).__name__
        for name in self._names:
            kind = observed.kind(name)
            if kind not in self._kinds:
                raise InputError(
                    f"{owner} takes {' or '.join(self._kinds)} variables, but {name!r} is a {kind} one. Choose another "
                    f"kernel, or state the mark's kind when reading the events: marks={{{name!r}: ...}}."
                )
            if name not in AXES or self._fits_any_window:
                continue
            if name == "time" and len(observed.domain.need_clock().period) > 1:
                raise InputError(f"{owner} cannot model {name!r} on a period with gaps. Use kernels.Windowed for it.")
            if name != "time" and not observed.domain.is_rectangle:
                raise InputError(
                    f"{owner} cannot model {name!r} on a window that is not a rectangle on the ground. Use "
                    "kernels.Windowed for it."
                )


@dataclass(frozen=True, eq=False, repr=False)
class MarkKernel(Kernel):
    """A kernel of one mark."""

    variable: str

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str):
            raise InputError(
                f"{type(self).__name__} takes the name of one mark, not {self.variable!r}. Give each its own kernel."
            )

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.variable,)


def names_from(variables: str | Iterable[str], owner: str) -> tuple[str, ...]:
    is_several = isinstance(variables, Iterable) and not isinstance(variables, str)
    names: tuple = tuple(variables) if is_several else (variables,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{owner} needs the names of its variables, not {variables!r}.")
    return names
