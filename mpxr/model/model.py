"""A model: a product of kernels, mixed by a Dirichlet process."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpxr._errors import InputError
from mpxr.model import defaults
from mpxr.model.kernels.base import Kernel
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.observed import AXES, Observed
from mpxr.model.priors import Gamma, number_or_gamma
from mpxr.model.regressions.base import MarkModel
from mpxr.model.spec import Spec, decode, encode
from mpxr.model.validation import positive

_DEFAULTS = {"tolerance": 1e-4, "coefficient_sd": 2.5}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model(Spec):
    """intensity(place, marks) = total_intensity * integral of the product of the kernels dG, G ~ DP(alpha, G0).

    With no kernels, they are chosen from the data. `alpha` is a number or a `priors.Gamma`. `total_intensity` is a
    `priors.Gamma`, or None for the reference prior. Each draw of G keeps enough atoms that the weight left for the last
    one is expected to be under `tolerance`. A regression from `mpxr.regressions` may stand among the kernels: its mark
    is then modelled apart from the mixture. Coefficients have normal priors with sd `coefficient_sd`, for each
    standard deviation of a continuous covariate or for each category.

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
    alpha: Any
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
        for part in parts:
            if isinstance(part, MarkModel):
                part._check()
            elif not isinstance(part, Kernel):
                raise InputError(
                    f"Model takes kernels from mpxr.kernels and regressions, one to an argument, not {part!r}."
                )
        for name, count in Counter(name for part in parts for name in part._names).items():
            if count > 1:
                raise InputError(
                    f"{name!r} is in {count} kernels or regressions. Each variable belongs in exactly one."
                )
        kernels = tuple(part for part in parts if isinstance(part, Kernel))
        self._set(regressions=tuple(part for part in parts if isinstance(part, MarkModel)))
        if total_intensity is not None and not isinstance(total_intensity, Gamma):
            raise InputError(f"total_intensity takes a priors.Gamma or None, not {total_intensity!r}.")
        if not 1e-12 <= positive(tolerance, "tolerance") < 1:
            raise InputError(f"tolerance={tolerance!r} must be from 1e-12 up to 1.")
        alpha = number_or_gamma(alpha, "alpha")
        self._set(kernels=kernels, alpha=alpha, total_intensity=total_intensity, tolerance=float(tolerance))
        self._set(coefficient_sd=positive(coefficient_sd, "coefficient_sd"))

    def __repr__(self) -> str:
        settings = {name: value for name, value in self._settings().items() if value != _DEFAULTS.get(name)}
        lines = [
            *map(repr, self.kernels + self.regressions),
            *(f"{name}={value!r}" for name, value in settings.items()),
        ]
        return "Model(\n" + "".join(f"    {line},\n" for line in lines) + ")" if lines else "Model()"

    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in self._fields().items() if name not in ("kernels", "regressions")}

    def _prefixes(self) -> list[str]:
        """Of each kernel's variables in a fit: its family's name, numbered from the second of a family on."""
        names = [kernel._prefix for kernel in self.kernels]
        return [f"{name}{names[:k].count(name) + 1}" if name in names[:k] else name for k, name in enumerate(names)]

    def _regression_prefixes(self) -> list[str]:
        return [f"regression{k + 1 if k else ''}" for k in range(len(self.regressions))]

    def _regression_of(self, name: str | None) -> MarkModel | None:
        return next((each for each in self.regressions if each.mark == name), None)

    def _kernel_of(self, name: str) -> Kernel:
        return next(kernel for kernel in self.kernels if name in kernel._names)

    def _is_discrete(self, mark: str) -> bool:
        regression = self._regression_of(mark)
        return regression._is_discrete if regression else self._kernel_of(mark)._is_discrete(mark)

    def _heavy_tail_start(self, mark: str) -> float | None:
        return None if self._regression_of(mark) else self._kernel_of(mark)._heavy_tail_start(mark)

    def _resolve(self, observed: Observed, smoothing: Mapping[str, float]) -> "Model":
        """The model with every default filled in, once it is known to suit the events."""
        for name in observed.marks:
            values = observed.codes(name) if observed.kind(name) == "categorical" else observed.exact(name)
            if not (values >= 0 if observed.kind(name) == "categorical" else np.isfinite(values)).any():
                raise InputError(f"The mark {name!r} is missing for every event. Leave it out of the events.")
        regressed = [regression.mark for regression in self.regressions]
        if unknown := [name for name in regressed if name not in observed.marks]:
            raise InputError(f"The model has a regression for {unknown[0]!r}, but the marks are {observed.marks}.")
        marks = [name for name in observed.marks if name not in regressed]
        kernels = list(self.kernels) or defaults.default_kernels(observed, marks)
        variables, modelled = [*observed.domain.axes, *marks], [name for k in kernels for name in k._names]
        for name in modelled:
            if name not in variables:
                raise InputError(f"The model has a kernel for {name!r}, but the events have only {variables}.")
        for name in variables:
            if name not in modelled:
                mend = "" if name in observed.domain.axes else f", or drop it with events.drop_vars({name!r})"
                raise InputError(f"{name!r} is in no kernel of the model. Add a kernel for it{mend}.")
        if sum(isinstance(kernel, Windowed) for kernel in kernels) > 1:
            raise InputError("Give space and time to one kernel: Windowed(['x', 'y', 'time']).")
        kernels = [_smoothed(kernel, smoothing) for kernel in kernels]
        if self.regressions and any(isinstance(kernel, Windowed) and kernel.smoothing for kernel in kernels):
            raise InputError(
                f"smoothing cannot hold for {self.regressions[0]!r}, which is fitted apart from the mixture and may "
                f"show finer detail. Give {self.regressions[0].mark!r} a kernel instead, or leave out smoothing."
            )
        for kernel in kernels:
            kernel._check_suits(observed)
        kernels.sort(key=lambda kernel: not isinstance(kernel, Windowed))  # the sampler shortlists by the first
        settings: dict[str, Any] = self._settings() | {"alpha": self.alpha or defaults.ALPHA}
        parts: list[Kernel | MarkModel] = [*kernels, *self.regressions]
        return Model(*(part._resolve(observed) for part in parts), **settings)


def model_to_json(model: Model) -> str:
    return json.dumps(encode(model._fields()), ensure_ascii=False)


def model_from_json(text: str) -> Model:
    fields = decode(json.loads(text))
    return Model(*fields.pop("kernels"), *fields.pop("regressions", ()), **fields)


def _smoothed(kernel: Kernel, smoothing: Mapping[str, float]) -> Kernel:
    """With the smoothing of whichever of space and time it holds, in place of its own."""
    held = {"time" if name == "time" else "space" for name in kernel._names if name in AXES}
    own = {part: size for part, size in smoothing.items() if part in held}
    if not own:
        return kernel
    if not isinstance(kernel, Windowed):
        axes = "['x', 'y']" if "space" in own else "'time'"
        raise InputError(
            f"{kernel._name} has no least width, so it cannot honour smoothing. Use kernels.Windowed({axes}), or "
            "leave out smoothing."
        )
    return kernel._with(smoothing=(kernel.smoothing or {}) | own)
