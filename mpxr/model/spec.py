"""Models as JSON: how a fit stores its model without pickle."""

import dataclasses
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from mpxr._errors import InputError

USER_NAMESPACE = "user"  # of classes that users register themselves
# The metadata of a field that a later release added. Left at None it is not written, so earlier releases can read it.
STORED_IF_SET = {"stored_if_set": True}

Setting = TypeVar("Setting")


class Spec:
    """A frozen dataclass that can be written as plain data, and rebuilt only as a registered class."""

    _classes: ClassVar[dict[str, type["Spec"]]] = {}  # by tag
    _namespace: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("mpxr."):
            Spec._classes[cls._tag()] = cls

    @classmethod
    def _tag(cls) -> str:
        return f"{cls._namespace}.{cls.__name__}"

    def _fields(self) -> dict[str, object]:
        """Those that are stored."""
        return {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if field.metadata != STORED_IF_SET or getattr(self, field.name) is not None
        }

    def _set(self, **values: object) -> None:
        """Normalise fields while the instance is being made."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _with(self, **values: object) -> Self:
        return dataclasses.replace(self, **values)  # type: ignore[type-var]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and encode(self) == encode(other)

    def __hash__(self) -> int:
        return hash(str(encode(self)))

    def __repr__(self) -> str:
        """As a call, without the settings that have their default values."""
        shown = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if field.default is dataclasses.MISSING:
                shown.append(_show(value))
            elif value is not None and encode(value) != encode(field.default):
                shown.append(f"{field.name}={_show(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def filled(setting: Setting | None) -> Setting:
    """A setting of a model whose defaults have been filled in."""
    if setting is None:
        raise InputError("The fit's model lacks one of its settings. Open the original fit again.")
    return setting


def _show(value: object) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, dict):
        pairs = (f"{name!r}: {_show(item)}" for name, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)


def encode(value: object) -> object:
    """As the plain data that JSON holds."""
    if isinstance(value, Spec):
        return {"type": value._tag(), **{name: encode(item) for name, item in value._fields().items()}}
    if isinstance(value, dict):  # as pairs, since a mark may be called "type"
        return {"pairs": [[name, encode(item)] for name, item in value.items()]}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value


def decode(data: object) -> Any:
    """Whatever was encoded."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    if "type" not in data:
        return {name: decode(item) for name, item in data["pairs"]}
    return _class_for(str(data["type"]))(**{name: decode(item) for name, item in data.items() if name != "type"})


def _class_for(tag: str) -> type[Spec]:
    if tag in Spec._classes:
        return Spec._classes[tag]
    namespace, _, name = tag.partition(".")
    if namespace == USER_NAMESPACE:
        raise InputError(
            f"The model uses {name!r}, a user's own class, and files hold no code. Define that class here, decorated "
            "with @mpxr.regressions.register."
        )
    raise InputError(f"The model uses {tag!r}, which this version of mpxr does not know. Upgrade mpxr.")
