"""Effort, a background and covariates as a fit holds them. docs/fit-format.md is the reference."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.model.effects.background import Background
from mpxr.model.effects.bases import Categories, Effect, Line, effect_from_json
from mpxr.model.effects.layers import Layer
from mpxr.model.effects.surfaces import Effects
from mpxr.model.surveys.survey import Survey

INFO = "exposure"
"""The name of the coordinate that describes them, and the start of their own names."""


def effects_to_dataset(effects: Effects) -> xr.Dataset:
    about: dict[str, object] = {"gaps": effects.gaps}
    if effects.is_plain:
        about |= {"columns": [asdict(each) for each in effects.columns], "references": effects.references}
    else:
        about |= {"effects": [each.to_json() for each in effects.terms], "is_singular": effects.is_singular}
    parts = [layer.to_dataset(f"{INFO}_covariate{k}") for k, layer in enumerate(effects.covariates)]
    if effects.effort:
        parts.append(effects.effort.to_dataset(f"{INFO}_effort"))
    if effects.background:
        about["background_axes"] = list(effects.background.places)
        parts.append(effects.background.to_dataset(f"{INFO}_background"))
    if effects.survey:
        about["survey"] = effects.survey.to_json()
        parts.append(effects.survey.to_dataset(f"{INFO}_survey"))
    info = {
        "long_name": "how effort and covariates were read",
        "covariates": len(effects.covariates),
        "about": json.dumps(about),
        "effort": int(bool(effects.effort)),
    }
    return xr.merge(parts, combine_attrs="drop_conflicts").assign_coords({INFO: ((), np.int32(0), info)})


def effects_from_dataset(fit: xr.Dataset, domain: Domain) -> Effects | None:
    if INFO not in fit.variables:
        return None
    info = fit.variables[INFO].attrs
    about = json.loads(info["about"])
    background = survey = None
    try:
        effort = Layer.from_dataset(fit, f"{INFO}_effort") if info["effort"] else None
        covariates = tuple(Layer.from_dataset(fit, f"{INFO}_covariate{k}") for k in range(info["covariates"]))
        if "effects" in about:
            terms = tuple(map(effect_from_json, about["effects"]))
        else:
            terms = tuple(_plain_effect(layer, about) for layer in covariates)
        if "background_axes" in about:
            names = [effect.covariate for effect in terms]
            background = Background.from_dataset(fit, f"{INFO}_background", about["background_axes"], names)
        if "survey" in about:
            names = [effect.covariate for effect in terms]
            survey = Survey.from_dataset(fit, f"{INFO}_survey", about["survey"], names, domain)
    except KeyError as error:
        raise InputError(f"The fit has lost one of its rasters or points ({error}). Query the whole fit.") from error
    is_singular = about.get("is_singular", False)
    return Effects(domain, effort, covariates, about["gaps"], terms, background, is_singular, survey=survey)


def _plain_effect(layer: Layer, about: dict[str, Any]) -> Effect:
    """From format 1, which lists only the columns."""
    columns = [column for column in about["columns"] if column["covariate"] == layer.name]
    if not layer.categories:
        return Line(layer.name, layer.units, columns[0]["centre"], columns[0]["scale"])
    names = (dict(about["references"])[layer.name], *(column["category"] for column in columns))
    return Categories(layer.name, layer.units, names, tuple(column["centre"] for column in columns))
