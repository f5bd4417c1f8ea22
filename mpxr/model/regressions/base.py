"""What every regression supplies, and the protocol for a user's own."""

import dataclasses
import json
from collections.abc import Mapping
from typing import ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.distributions.regressed import Frozen, RegressedDistribution, RegressedSciPy
from mpxr.model.kernels.base import Arrays
from mpxr.model.normal_scores import NormalScores
from mpxr.model.observed import Observed, extent
from mpxr.model.spec import USER_NAMESPACE, Spec, encode
from mpxr.model.transforms import Identity, Transform

Points = Mapping[str, np.ndarray]

_TRIAL_PLACES = 7  # at which a user's distribution is tried; an odd number shows up swapped axes


def axes_of(domain: Domain) -> list[str]:
    return [axis for axis in ("x", "y", "time") if axis in domain.axes]


def scaled(points: Points, domain: Domain) -> np.ndarray:
    """A row for each place and a column for each axis, running from -1 to 1 across the domain."""
    ends = np.array([extent(domain, axis) for axis in axes_of(domain)])
    columns = np.stack([np.ravel(points[axis]) for axis in axes_of(domain)], axis=-1)
    return (columns - ends.mean(axis=1)) / (np.ptp(ends, axis=1) / 2)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MarkModel(Spec):
    """One mark's distribution given the location. Its parameters are arrays with the draws along their first axis.

    Users subclass it through `Regression`, and may give their own members any plain name. So these have underscores,
    and the rest of mpxr reaches them through `BoundModel`.
    """

    mark: str

    _namespace = "regressions"

    def __post_init__(self) -> None:
        if not isinstance(self.mark, str):
            raise InputError(f"{type(self).__name__} takes the name of one mark, not {self.mark!r}.")

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.mark,)

    @property
    def _is_discrete(self) -> bool:
        return False

    def _resolve(self, observed: Observed) -> Self:
        """A copy with every default filled in from the data. Raises InputError if the data do not suit it."""
        raise NotImplementedError

    def _draw(self, observed: Observed, count: int, rng: np.random.Generator) -> Arrays:
        """From the posterior."""
        raise NotImplementedError

    def _distribution(self, parameters: Arrays, points: Points, domain: Domain) -> RegressedDistribution:
        """At places in working coordinates, flattened."""
        raise NotImplementedError

    def _check(self) -> None:
        """Raises InputError if a fit could not store this regression."""

    def _data(self, observed: Observed, transform: Transform | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Scaled places and values of the events that have the mark. Categories are their numbers."""
        if observed.kind(self.mark) == "categorical":
            if not self._is_discrete:
                raise InputError(
                    f"{self!r} is for numeric marks, but {self.mark!r} is categorical. Use kernels.Categorical, or "
                    "GLM with family='binomial' for two categories."
                )
            codes = observed.codes(self.mark)
            values = np.where(codes >= 0, codes, np.nan)
        elif transform is None or isinstance(transform, Identity):
            values = observed.exact(self.mark)
        else:  # only values on a bound need moving, but a regression is indifferent to ties
            values = transform.forward(observed.exact(self.mark))
            inside = transform.forward(observed.jittered(self.mark, *transform._support(), owner=repr(transform)))
            values = np.where(np.isinf(values), inside, values)
        known = ~np.isnan(values)
        return scaled(observed.locations, observed.domain)[known], values[known]


def checked_transform(transform: object, owner: str) -> Transform | None:
    if not isinstance(transform, Transform | None) or isinstance(transform, NormalScores):
        raise InputError(f"{owner}'s transform must be one such as transforms.Log(), not {transform!r}.")
    return transform


class Regression(MarkModel):
    """The base of a user's own regression: write `fit` and `distribution`, and decorate the class with `register`.

    Settings are annotated class attributes, as in a dataclass, and must be numbers, text, or lists or dicts of them.
    Set `discrete = True` for counts and categories. In both methods `places` has a row for each place and a column
    for each of x, y and time that the events have, scaled to run from -1 to 1 across the window's box and the period.
    """

    discrete: ClassVar[bool] = False
    _namespace = USER_NAMESPACE

    def fit(
        self, places: np.ndarray, values: np.ndarray, draws: int, rng: np.random.Generator
    ) -> Mapping[str, ArrayLike]:
        """Posterior draws: named arrays of numbers, each with `draws` rows. Categories come as 0, 1, 2, ..."""
        raise NotImplementedError(f"{type(self).__name__} must define fit(places, values, draws, rng).")

    def distribution(self, parameters: Mapping[str, np.ndarray], places: np.ndarray) -> Frozen:
        """A frozen SciPy distribution on (draw, place), from any selection of the rows that `fit` gave."""
        raise NotImplementedError(f"{type(self).__name__} must define distribution(parameters, places).")

    @property
    def _is_discrete(self) -> bool:
        return self.discrete

    def _check(self) -> None:
        if "__dataclass_fields__" not in vars(type(self)) or self._tag() not in Spec._classes:
            raise InputError(f"{type(self).__name__} is not registered. Decorate it with @mpxr.regressions.register.")
        try:
            json.dumps(encode(self))
        except TypeError as error:
            raise InputError(f"{self!r} has a setting that a file cannot hold ({error}). Use plain values.") from None

    def _resolve(self, observed: Observed) -> Self:
        self._data(observed)
        return self

    def _draw(self, observed: Observed, count: int, rng: np.random.Generator) -> Arrays:
        places, values = self._data(observed)
        owner = type(self).__name__
        drawn = self.fit(places, values, count, rng)
        if not isinstance(drawn, Mapping) or not drawn:
            raise InputError(f"{owner}.fit must return a mapping from names to arrays, not {drawn!r:.80}.")
        arrays = {name: np.asarray(values) for name, values in drawn.items()}
        for name, array in arrays.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError(f"{owner}.fit named an array {name!r}. Use letters, digits and underscores.")
            if array.dtype.kind not in "iuf" or array.shape[:1] != (count,) or not np.isfinite(array).all():
                raise InputError(
                    f"{owner}.fit gave {name!r} as {array.dtype} of shape {array.shape}. It must hold finite numbers, "
                    f"with a row for each of the {count} draws."
                )
        self._check_distribution(arrays, places[:_TRIAL_PLACES])
        return arrays

    def _check_distribution(self, parameters: Arrays, places: np.ndarray) -> None:
        owner = f"{type(self).__name__}.distribution"
        frozen = self.distribution(parameters, places)
        shape = _draws_in(parameters), len(places)
        needed = "pmf" if self.discrete else "pdf"
        if not (hasattr(frozen, "ppf") and hasattr(getattr(frozen, "dist", frozen), needed)):
            raise InputError(
                f"{owner} must return a frozen SciPy distribution with a {needed}, since the class has "
                f"discrete = {self.discrete}; it gave {frozen!r:.80}."
            )
        median = np.asarray(frozen.ppf(0.5))
        if median.shape not in (shape, (shape[0], 1)) or np.isnan(median).any():
            raise InputError(f"{owner} must have valid parameters on (draw, place), here {shape}, not {median.shape}.")

    def _distribution(self, parameters: Arrays, points: Points, domain: Domain) -> RegressedDistribution:
        places = scaled(points, domain)
        shape = _draws_in(parameters), len(places)
        return RegressedSciPy(self.distribution(parameters, places), shape, self.discrete)


def _draws_in(parameters: Arrays) -> int:
    return len(next(iter(parameters.values())))


Own = TypeVar("Own", bound=type[Regression])


def register(cls: Own) -> Own:
    """Class decorator that lets models use a `Regression`, and lets saved fits find it by its name.

    A file holds only the name, the settings and the draws. Opening one imports nothing, so register the class again
    in any program that queries the fit.
    """
    if not (isinstance(cls, type) and issubclass(cls, Regression)):
        raise InputError(f"register takes a subclass of mpxr.regressions.Regression, not {cls!r}.")
    if "__dataclass_fields__" not in vars(cls):
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    Spec._classes[cls._tag()] = cls
    return cls
