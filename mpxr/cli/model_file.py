"""A model from a TOML file. Names are looked up among mpxr's public classes, and nothing is evaluated."""

import inspect
import tomllib
from collections.abc import Callable
from typing import Any, TypeVar

from mpxr import Model, kernels, priors, regressions, transforms
from mpxr._errors import InputError
from mpxr.io.files import existing

Settings = dict[str, Any]
"""A TOML table."""
Made = TypeVar("Made")

_FAMILIES = {"kernel": kernels, "prior": priors, "transform": transforms, "regression": regressions}
_FOR_PROGRAMMERS = ("Regression", "register")


def read_model(path: str) -> Model:
    try:
        settings = tomllib.loads(existing(path).read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"The model file {path!r} is not valid TOML: {error}.") from error
    try:
        kernel_tables = settings.pop("kernels", [])
        regression_tables = settings.pop("regressions", [])
        parts = [*_parts("kernel", kernel_tables), *_parts("regression", regression_tables)]
        return _call(Model, parts, settings)
    except InputError as error:
        raise InputError(f"In the model file {path!r}: {error}") from error


def _parts(family: str, tables: object) -> list[object]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) and family in table for table in tables):
        raise InputError(f'Begin each {family} with [[{family}s]] and a line {family} = "NAME".')
    return [_build(family, table) for table in tables]


def _build(family: str, table: Settings) -> object:
    """The object that a table stands for. Its key `family` names the class, and the others are arguments."""
    module = _FAMILIES[family]
    name = table[family]
    choices = [each for each in module.__all__ if each not in _FOR_PROGRAMMERS]
    if name not in choices:
        raise InputError(f"{name!r} is not a {family}. Choose from {', '.join(choices)}.")
    return _call(getattr(module, name), [], {key: value for key, value in table.items() if key != family})


def _call(maker: Callable[..., Made], positional: list[object], settings: Settings) -> Made:
    _check_names(maker, settings)
    arguments = {name: _setting(name, value) for name, value in settings.items()}
    try:
        return maker(*positional, **arguments)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{maker.__name__} cannot take {settings} ({error}). Check the type of each.") from error


def _check_names(maker: Callable[..., object], settings: Settings) -> None:
    parameters = inspect.signature(maker).parameters
    named = {name: each for name, each in parameters.items() if each.kind != each.VAR_POSITIONAL}
    unknown = [name for name in settings if name not in named]
    if unknown:
        takes = ["[[kernels]]", "[[regressions]]", *named] if maker is Model else list(named)
        raise InputError(f"{maker.__name__} has no setting {unknown[0]!r}. It takes {', '.join(takes) or 'none'}.")
    missing = [name for name, each in named.items() if each.default is each.empty and name not in settings]
    if missing:
        raise InputError(f"{maker.__name__} needs {' and '.join(missing)}.")


def _setting(name: str, value: object) -> object:
    """An argument, with every table in it that stands for an object built."""
    if name == "variables" and isinstance(value, dict):  # its keys are the user's, and may be called anything
        return {variable: _setting("transform", each) for variable, each in value.items()}
    if name in ("transform", "base") and isinstance(value, str):
        return _build("transform", {"transform": value})
    if isinstance(value, list):
        return [_setting("", item) for item in value]
    if isinstance(value, dict):
        for family in _FAMILIES:
            if family in value:
                return _build(family, value)
    return value
