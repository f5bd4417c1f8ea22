"""Which fit each chain came from, so that chains joined by xr.concat are used only if they belong together.

xr.concat keeps the first fit's attributes, and with them its model and window. So every chain has its own copy of
what matters in a coordinate, which is compared with those attributes.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from mpxr._errors import InputError, warn
from mpxr.model.effects.surfaces import Effects
from mpxr.model.kernels.hurdle import Hurdle
from mpxr.model.kernels.normal import Normal
from mpxr.model.model import Model, model_from_json, model_to_json
from mpxr.model.transforms import Transform
from mpxr.posterior.names import INFO, ORIGIN, ORIGIN_FIELD

_COPIED = ("data_fingerprint", "stated_model_fingerprint", "model", "settings")
_SAME_MODEL = "Give the second fit the first one's model: events.mpp.fit(first.mpp.model)."


@dataclass(frozen=True)
class Fingerprints:
    """Digests of what was fitted. Neither depends on the seed, as the defaults that a model fills in may."""

    data: str  # the events, their window and period, effort and covariates
    stated_model: str  # before its defaults were filled in

    @classmethod
    def of(
        cls, events: xr.Dataset, effects: Effects | None, model: Model, smoothing: Mapping[str, float]
    ) -> "Fingerprints":
        data: list[ArrayLike] = [events.variables[name].values for name in sorted(map(str, events.variables))]
        data += [value for _, value in sorted(events.variables["domain"].attrs.items())]
        if effects and effects.background:
            background = effects.background
            data += [*background.places.values(), background.weights, *background.values.values()]
        elif effects:
            sampled = effects.sampled
            data += [sampled.effort, sampled.levels, *sampled.values.values()]
        if effects and effects.survey:
            points = effects.survey.points
            data += [*points.places.values(), points.weights, effects.survey.mean_effort, effects.survey.to_json()]
        if effects and not effects.is_plain:
            data += [group.name for group in effects.groups(1.0)]
        return cls(_digest(data), _digest([model_to_json(model), json.dumps(smoothing, sort_keys=True)]))

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, str]) -> "Fingerprints | None":
        """None for a fit from mpxr 0.1, which has none."""
        if "data_fingerprint" not in attrs:
            return None
        return cls(attrs["data_fingerprint"], attrs["stated_model_fingerprint"])

    def to_attrs(self) -> dict[str, str]:
        return {"data_fingerprint": self.data, "stated_model_fingerprint": self.stated_model}


def _digest(parts: list[ArrayLike]) -> str:
    """Of the values alone, since a file may give them back in another type."""
    digest = hashlib.sha256()
    for part in parts:
        values = np.asarray(part)
        if values.dtype.kind in "biuf":
            digest.update(np.where(np.isnan(values), np.inf, values.astype(float)).tobytes())
        elif values.dtype.kind == "M":
            digest.update(values.astype("datetime64[us]").tobytes())
        else:
            digest.update("\0".join(map(str, values.ravel().tolist())).encode())
    return digest.hexdigest()[:16]


def origin_variable(attrs: Mapping[str, object], chains: int) -> xr.Variable:
    copies = [[attrs[name] for name in _COPIED]] * chains
    return xr.Variable(("chain", ORIGIN_FIELD), copies, {"long_name": f"each chain's own {', '.join(_COPIED)}"})


def _other_origins(fit: xr.Dataset) -> list[dict[str, str]]:
    """Of the chains that are not from the fit whose attributes these are."""
    if ORIGIN not in fit.variables:
        return []
    rows = fit.variables[ORIGIN].transpose(..., ORIGIN_FIELD, missing_dims="ignore").values.reshape(-1, len(_COPIED))
    own = tuple(fit.variables[INFO].attrs.get(name) for name in _COPIED)
    others = {tuple(map(str, row)) for row in rows} - {own}
    return [dict(zip(_COPIED, row, strict=True)) for row in sorted(others)]


def has_other_chains(fit: xr.Dataset) -> bool:
    return bool(_other_origins(fit))


def require_one_posterior(fit: xr.Dataset) -> None:
    """Refuse chains of different data or models. Their seeds and lengths of run may differ."""
    own = fit.variables[INFO].attrs
    for other in _other_origins(fit):
        try:
            is_prior = [bool(json.loads(each["settings"]).get("prior")) for each in (own, other)]
        except ValueError:
            raise InputError(
                "Some of this fit's chains do not say which fit they are from. Join only whole fits, along chain."
            ) from None
        if other["data_fingerprint"] != own.get("data_fingerprint"):
            raise InputError(
                "This Dataset joins fits of different data: their events, window, period, effort or covariates differ. "
                "Query each fit by itself, and join the results."
            )
        if is_prior[0] != is_prior[1]:
            raise InputError("This Dataset joins a fit and draws from the prior. Query each by itself.")
        if other["model"] == own["model"]:
            continue
        # One stated model can fill in slightly different defaults, since the seed decides how rounding is undone.
        own_model, other_model = model_from_json(own["model"]), model_from_json(other["model"])
        is_stated_alike = other["stated_model_fingerprint"] == own["stated_model_fingerprint"]
        have_one_field = len({getattr(each.kernels[0], "field", None) for each in (own_model, other_model)}) == 1
        if not (is_stated_alike and have_one_field) or own_model.regressions != other_model.regressions:
            raise InputError(f"This Dataset joins fits of different models. {_SAME_MODEL}")


def warn_of_other_transforms(fit: xr.Dataset, events: xr.Dataset) -> None:
    """Every chain is read with the first fit's transforms. Say so if that moves a mark by more than its own error."""
    own_model = fit.variables[INFO].attrs["model"]
    for other_model in {other["model"] for other in _other_origins(fit)} - {own_model}:
        others = _transforms(model_from_json(other_model))
        for mark, own in _transforms(model_from_json(own_model)).items():
            if mark in events.data_vars and own != others.get(mark, own):
                _warn_if_apart(mark, events[mark].values, own, others[mark])


def _transforms(model: Model) -> dict[str, Transform]:
    kernels = [kernel.positive if isinstance(kernel, Hurdle) else kernel for kernel in model.kernels]
    stated = [kernel.variables for kernel in kernels if isinstance(kernel, Normal)]
    return {name: each for own in stated if isinstance(own, Mapping) for name, each in own.items() if each}


def _warn_if_apart(mark: str, values: np.ndarray, own: Transform, other: Transform) -> None:
    scores = np.array([own.forward(values), other.forward(values)])
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    shares = special.ndtr((scores - scores[0].mean()) / scores[0].std())
    gap = np.abs(shares[0] - shares[1]).max()
    standard_error = 0.5 / np.sqrt(scores.shape[1])  # of a share near a half, among all the events
    if gap > standard_error:
        warn(
            f"The joined fits undid the rounding of {mark!r} differently, so for some chains its distribution function "
            f"is off by up to {gap:.2g}. The intensity of all events is not affected. {_SAME_MODEL}"
        )
