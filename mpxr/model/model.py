"""A model as users state it: a product of kernels, mixed by a Dirichlet process."""

import json
from collections import Counter
from dataclasses import dataclass

from mpxr._errors import InputError
from mpxr.model.kernels.base import Kernel
from mpxr.model.priors import Gamma, number_or_gamma
from mpxr.model.regressions.base import MarkModel
from mpxr.model.spec import Spec, decode, encode
from mpxr.model.validation import positive

_DEFAULTS = {"tolerance": 1e-4, "coefficient_sd": 2.5}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model(Spec):
    """intensity(place, marks) = total_intensity * integral of the product of the kernels dG, G ~ DP(alpha, G0).

    Parameters
    ----------
    *parts : kernels and regressions
        From `mpxr.kernels`, with each location axis and each mark in exactly one. With no kernels, they are chosen
        from the data. A mark in a regression from `mpxr.regressions` is modelled apart from the mixture.
    alpha : float or priors.Gamma, optional
        The precision of the Dirichlet process: the larger, the more components. Learned by default.
    total_intensity : priors.Gamma, optional
        The prior of the expected number of events. By default it is the reference prior.
    tolerance : float
        Each draw of G keeps enough atoms that the weight left for the last one is expected to be under this.
    coefficient_sd : float
        Of the coefficients' normal priors, for each standard deviation of a continuous covariate or for each category.

    Examples
    --------
    >>> from mpxr import kernels, priors
    >>> Model(kernels.Windowed(["x", "y"]), kernels.Categorical("species"), alpha=priors.Gamma(2, 1))
    Model(
        Windowed(['x', 'y']),
        Categorical('species'),
        alpha=Gamma(2, 1),
    )
    """

    kernels: tuple[Kernel, ...]
    regressions: tuple[MarkModel, ...]
    alpha: float | Gamma | None
    total_intensity: Gamma | None
    tolerance: float
    coefficient_sd: float

    _namespace = "model"

    def __init__(
        self,
        *parts: Kernel | MarkModel,
        alpha: float | Gamma | None = None,
        total_intensity: Gamma | None = None,
        tolerance: float = _DEFAULTS["tolerance"],
        coefficient_sd: float = _DEFAULTS["coefficient_sd"],
    ) -> None:
        _check_parts(parts)
        if total_intensity is not None and not isinstance(total_intensity, Gamma):
            raise InputError(f"total_intensity takes a priors.Gamma or None, not {total_intensity!r}.")
        if not 1e-12 <= positive(tolerance, "tolerance") < 1:
            raise InputError(f"tolerance={tolerance!r} must be from 1e-12 up to 1.")
        self._set(
            kernels=tuple(part for part in parts if isinstance(part, Kernel)),
            regressions=tuple(part for part in parts if isinstance(part, MarkModel)),
            alpha=number_or_gamma(alpha, "alpha"),
            total_intensity=total_intensity,
            tolerance=float(tolerance),
            coefficient_sd=positive(coefficient_sd, "coefficient_sd"),
        )

    def __repr__(self) -> str:
        lines = [repr(part) for part in (*self.kernels, *self.regressions)]
        for name, value in self._fields().items():
            if name not in ("kernels", "regressions") and value != _DEFAULTS.get(name):
                lines.append(f"{name}={value!r}")
        return "Model(\n" + "".join(f"    {line},\n" for line in lines) + ")" if lines else "Model()"


def _check_parts(parts: tuple[Kernel | MarkModel, ...]) -> None:
    for part in parts:
        if isinstance(part, MarkModel):
            part._check()
        elif not isinstance(part, Kernel):
            raise InputError(
                f"Model takes kernels from mpxr.kernels and regressions, one to an argument, not {part!r}."
            )
    for name, count in Counter(name for part in parts for name in part._names).items():
        if count > 1:
            raise InputError(f"{name!r} is in {count} kernels or regressions. Each variable belongs in exactly one.")


def model_to_json(model: Model) -> str:
    return json.dumps(encode(model._fields()), ensure_ascii=False)


def model_from_json(text: str) -> Model:
    fields = decode(json.loads(text))
    return Model(*fields.pop("kernels"), *fields.pop("regressions", ()), **fields)
