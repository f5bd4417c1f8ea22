"""From the model that a user states to the one that is fitted, with every default filled in from the events."""

from collections.abc import Mapping

import numpy as np

from mpxr._errors import InputError
from mpxr.model import defaults
from mpxr.model.kernels.base import Kernel
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.model import Model
from mpxr.model.observed import AXES, Observed
from mpxr.model.priors import Gamma
from mpxr.model.regressions.base import MarkModel


def resolve(model: Model, observed: Observed, smoothing: Mapping[str, float], field: bool | None = None) -> Model:
    """Raises InputError if the model does not suit the events. `field` adds a smooth field, or takes it away."""
    _require_values(observed)
    marks = _marks_in_the_mixture(model, observed)
    kernels = list(model.kernels) or defaults.default_kernels(observed, marks)
    _require_each_variable(kernels, observed, marks)
    kernels = [_smoothed(kernel, smoothing) for kernel in kernels]
    _refuse_smoothed_regressions(kernels, model.regressions)
    for kernel in kernels:
        kernel._check_suits(observed)
    kernels.sort(key=lambda kernel: not isinstance(kernel, Windowed))  # the sampler shortlists by the first
    kernels = kernels if field is None else _with_field(kernels, field)
    return Model(
        *(kernel._resolve(observed) for kernel in kernels),
        *(regression._resolve(observed) for regression in model.regressions),
        alpha=_alpha_for(model, kernels),
        total_intensity=model.total_intensity,
        tolerance=model.tolerance,
        coefficient_sd=model.coefficient_sd,
    )


def has_field(kernel: Kernel) -> bool:
    return isinstance(kernel, Windowed) and bool(kernel.field)


def _with_field(kernels: list[Kernel], is_wanted: bool) -> list[Kernel]:
    """The first kernel is the windowed one, if there is any."""
    first, *others = kernels
    if is_wanted and not isinstance(first, Windowed):
        raise InputError("field=True needs the default location kernel. Use kernels.Windowed(['x', 'y']).")
    return kernels if is_wanted == has_field(first) else [first._with(field=is_wanted), *others]


def _alpha_for(model: Model, kernels: list[Kernel]) -> float | Gamma:
    """A fit's own model has its default filled in. That goes when its field does."""
    with_field = has_field(kernels[0])
    beside_field = defaults.ALPHA_BESIDE_FIELD if len(kernels) == 1 else defaults.ALPHA_BESIDE_FIELD_WITH_MARKS
    lost_field = any(map(has_field, model.kernels)) and not with_field
    if model.alpha is None or (lost_field and model.alpha == beside_field):
        return beside_field if with_field else defaults.ALPHA
    return model.alpha


def variables_of(kernel: Kernel) -> tuple[str, ...]:
    """The location axes and marks that a stated kernel holds."""
    return kernel._names


def kernels_needing_a_box(model: Model, axes: tuple[str, ...]) -> list[Kernel]:
    """Those that hold any of these axes, and take only a rectangle or a period with no gaps."""
    return [kernel for kernel in model.kernels if set(kernel._names) & set(axes) and not kernel._fits_any_window]


def _require_values(observed: Observed) -> None:
    for name in observed.marks:
        is_categorical = observed.kind(name) == "categorical"
        is_known = observed.codes(name) >= 0 if is_categorical else np.isfinite(observed.exact(name))
        if not is_known.any():
            raise InputError(f"The mark {name!r} is missing for every event. Leave it out of the events.")


def _marks_in_the_mixture(model: Model, observed: Observed) -> list[str]:
    regressed = [regression.mark for regression in model.regressions]
    for name in regressed:
        if name not in observed.marks:
            raise InputError(f"The model has a regression for {name!r}, but the marks are {observed.marks}.")
    return [name for name in observed.marks if name not in regressed]


def _require_each_variable(kernels: list[Kernel], observed: Observed, marks: list[str]) -> None:
    variables = [*observed.domain.axes, *marks]
    modelled = [name for kernel in kernels for name in kernel._names]
    for name in modelled:
        if name not in variables:
            raise InputError(f"The model has a kernel for {name!r}, but the events have only {variables}.")
    for name in variables:
        if name not in modelled:
            mend = "" if name in observed.domain.axes else f", or drop it with events.drop_vars({name!r})"
            raise InputError(f"{name!r} is in no kernel of the model. Add a kernel for it{mend}.")
    if sum(isinstance(kernel, Windowed) for kernel in kernels) > 1:
        raise InputError("Give space and time to one kernel: Windowed(['x', 'y', 'time']).")


def _smoothed(kernel: Kernel, smoothing: Mapping[str, float]) -> Kernel:
    """With the smoothing of whichever of space and time it holds, in place of its own."""
    held = {"time" if name == "time" else "space" for name in kernel._names if name in AXES}
    own = {part: size for part, size in smoothing.items() if part in held}
    if not own:
        return kernel
    if not isinstance(kernel, Windowed):
        axes = "['x', 'y']" if "space" in own else "'time'"
        raise InputError(
            f"{type(kernel).__name__} has no least width, so it cannot honour smoothing. Use kernels.Windowed({axes}), "
            "or leave out smoothing."
        )
    return kernel._with(smoothing={**(kernel.smoothing or {}), **own})


def _refuse_smoothed_regressions(kernels: list[Kernel], regressions: tuple[MarkModel, ...]) -> None:
    if regressions and any(isinstance(kernel, Windowed) and kernel.smoothing for kernel in kernels):
        raise InputError(
            f"smoothing cannot hold for {regressions[0]!r}, which is fitted apart from the mixture and may show finer "
            f"detail. Give {regressions[0].mark!r} a kernel instead, or leave out smoothing."
        )
