"""A fit is an ordinary Dataset, so any xarray operation may have been applied to it before it is queried.

Those that only rearrange it, such as transpose and concat, are undone here. Those that spoil it are refused: a
component's position means nothing from one draw to the next, so the mean of two draws is not a draw of anything.
"""

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.model.bound import BoundModel
from mpxr.posterior.names import RASTERS, SAMPLE, SEAL, ZERO_PADDED
from mpxr.posterior.origin import require_one_posterior

SEAL_VALUE = -np.pi  # negative and not round, so that abs, clip and round change it too

_LEADING_DIMS = (*SAMPLE, "component")
_RASTER_AXES = ("time", "y", "x")
_MEND = (
    "Query the fit as it was made, and reduce or scale the result; per_draw=True gives each draw's. To use fewer "
    "draws, select them with isel or sel."
)


def restored(fit: xr.Dataset) -> xr.Dataset:
    """The fit as it was laid out, however it has since been transposed or joined to another."""
    require_one_posterior(fit)
    changed = {}
    for name, variable in fit.variables.items():
        mended = _in_order(variable)
        if _is_shared_by_draws(str(name), variable):
            mended = _without_copies(str(name), mended)
        if name in ZERO_PADDED and "component" in variable.dims and _has_gaps(mended):
            mended = _zero_padded(str(name), mended)
        if mended is not variable:
            changed[name] = mended
    if not changed:
        return fit
    coords = {name: changed.pop(name) for name in fit.coords if name in changed}
    return fit.assign_coords(coords).assign(changed)


def _in_order(variable: xr.Variable) -> xr.Variable:
    """Chain, draw and component come first. A raster's axes have their own order, and the rest that of their names."""

    def rank(dim: str) -> tuple[int, int, str]:
        axis = dim.rpartition("_")[2]
        leading = _LEADING_DIMS.index(dim) if dim in _LEADING_DIMS else len(_LEADING_DIMS)
        return leading, _RASTER_AXES.index(axis) if dim.startswith(RASTERS) and axis in _RASTER_AXES else 0, dim

    dims = tuple(sorted(map(str, variable.dims), key=rank))
    return variable if dims == variable.dims else variable.transpose(*dims)


def _is_shared_by_draws(name: str, variable: xr.Variable) -> bool:
    return "event" in variable.dims or name.startswith(f"{RASTERS}_")


def _without_copies(name: str, variable: xr.Variable) -> xr.Variable:
    """xr.concat repeats marks and rasters along the dimension that it joins."""
    repeated = [dim for dim in SAMPLE if dim in variable.dims]
    if not repeated or variable.size == 0:
        return variable
    first = variable.isel(dict.fromkeys(repeated, 0))
    if "event" in variable.dims and not variable.broadcast_equals(first):
        raise InputError(f"{name!r} differs between this fit's chains or draws, so they are not of one fit. {_MEND}")
    return first


def _has_gaps(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "f" and bool(np.isnan(variable.values).any())


def _zero_padded(name: str, variable: xr.Variable) -> xr.Variable:
    """xr.concat pads the narrower fit's components with NaN."""
    values = np.nan_to_num(variable.values)
    return variable.copy(data=values.astype(np.int32) if name == "component_size" else values)


def require_unspoiled(fit: xr.Dataset, model: BoundModel) -> None:
    """Refuse a restored fit whose variables are no longer draws."""
    for name in ("total_intensity", "weight"):
        require_variable(fit, name)
    _require_own_dims(fit, model)
    if not np.isfinite(fit.variables["total_intensity"].values).all():
        raise InputError(
            "Some of this fit's draws are missing, as they are after where() or shift(), or after joining chains of "
            "different lengths. Select draws that every chain has, with isel."
        )
    if SEAL in fit.variables and not np.allclose(fit.variables[SEAL].values, SEAL_VALUE, rtol=1e-6):
        raise InputError(f"Arithmetic or a reduction has changed this fit's numbers, so they are not draws. {_MEND}")
    # Every mean, median, quantile or interpolation of whole numbers comes out in double precision.
    if "n_components" in fit.variables and fit.variables["n_components"].dtype == np.float64:
        raise InputError(f"This fit has been averaged or rescaled, so its numbers are not draws. {_MEND}")
    if not np.allclose(fit.variables["weight"].values.sum(axis=-1), 1):
        raise InputError(
            f"The fit's weights do not sum to 1, so it has been reduced or has lost some components. {_MEND}"
        )


def require_variable(fit: xr.Dataset, name: str) -> None:
    if name not in fit.variables:
        raise InputError(f"The fit has lost its variable {name!r}. Query the whole fit, not a part of its variables.")


def _require_own_dims(fit: xr.Dataset, model: BoundModel) -> None:
    dims = fit.variables["weight"].dims
    if "component" not in dims:
        raise InputError(f"This fit has lost its dimension 'component', which every query needs whole. {_MEND}")
    foreign = [dim for dim in dims if dim not in _LEADING_DIMS]
    if foreign:
        raise InputError(
            f"This fit's draws lie along {foreign[0]!r}, but queries know only 'chain' and 'draw'. Select or unstack "
            f"{foreign[0]!r}, or join fits along 'chain'."
        )
    for kernel, prefix in zip(model.kernels, model.prefixes(), strict=True):
        for dim, labels in kernel.labels().items():
            name = f"{prefix}_{dim}"
            if name not in fit.dims or (name in fit.variables and fit.variables[name].values.tolist() != labels):
                raise InputError(f"This fit has been reduced, selected or sorted along {name!r}. {_MEND}")
