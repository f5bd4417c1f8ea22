"""A model from a TOML file. Names are looked up among mpxr's public classes, and nothing is evaluated."""

import inspect
import tomllib
from collections.abc import Callable
from typing import Any

from mpxr import Model, kernels, priors, regressions, transforms
from mpxr._errors import InputError
from mpxr.io.files import existing

_FAMILIES = {"kernel": kernels, "prior": priors, "transform": transforms, "regression": regressions}
_FOR_PROGRAMMERS = ("Regression", "register")


def read_model(path: str) -> Model:
    try:
        settings = tomllib.loads(existing(path).read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"The model file {path!r} is not valid TOML: {error}.") from error
    try:
        parts = [part for family in ("kernel", "regression") for part in _parts(family, settings.pop(f"{family}s", []))]
        return _call(Model, parts, settings)
    except InputError as error:
        raise InputError(f"In the model file {path!r}: {error}") from error


def _parts(family: str, tables: Any) -> list[Any]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) and family in table for table in tables):
        raise InputError(f'Begin each {family} with [[{family}s]] and a line {family} = "NAME".')
    return [_build(family, table) for table in tables]


def _build(family: str, table: dict[str, Any]) -> Any:
    module, name = _FAMILIES[family], table[family]
    choices = [each for each in module.__all__ if each not in _FOR_PROGRAMMERS]
    if name not in choices:
        raise InputError(f"{name!r} is not a {family}. Choose from {', '.join(choices)}.")
    return _call(getattr(module, name), [], {key: value for key, value in table.items() if key != family})


def _call(maker: Callable[..., Any], positional: list[Any], settings: dict[str, Any]) -> Any:
    parameters = inspect.signature(maker).parameters
    named = {name: each for name, each in parameters.items() if each.kind != each.VAR_POSITIONAL}
    if unknown := [name for name in settings if name not in named]:
        takes = ", ".join([*(["[[kernels]]", "[[regressions]]"] if maker is Model else []), *named]) or "none"
        raise InputError(f"{maker.__name__} has no setting {unknown[0]!r}. It takes {takes}.")
    if missing := [name for name, each in named.items() if each.default is each.empty and name not in settings]:
        raise InputError(f"{maker.__name__} needs {' and '.join(missing)}.")
    arguments = {name: _setting(name, value) for name, value in settings.items()}
    try:
        return maker(*positional, **arguments)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{maker.__name__} cannot take {settings} ({error}). Check the type of each.") from error


def _setting(name: str, value: Any) -> Any:
    if name == "variables" and isinstance(value, dict):  # its keys are the user's, and may be called anything
        return {variable: _setting("transform", each) for variable, each in value.items()}
    if name in ("transform", "base") and isinstance(value, str):
        value = {"transform": value}
    if isinstance(value, list):
        return [_setting("", item) for item in value]
    family = next((family for family in _FAMILIES if family in value), None) if isinstance(value, dict) else None
    return value if family is None else _build(family, value)
