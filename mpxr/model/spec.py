"""Models as JSON: how a fit stores its model without pickle."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from mpxr._errors import InputError

USER_NAMESPACE = "user"  # of classes that users register themselves
# The metadata of a field that a later release added. Left at None it is not written, so earlier releases can read it.
STORED_IF_SET = {"stored_if_set": True}


class Spec:
    """A frozen dataclass that can be written as plain data, and rebuilt only as a registered class."""

    _classes: ClassVar[dict[str, type["Spec"]]] = {}
    _namespace: ClassVar[str]

    _name: ClassVar[str]

    def __init_subclass__(cls, stands_in: bool = False) -> None:
        """A class that `stands_in` for its parent is stored and printed as the parent."""
        if not stands_in:
            cls._name = cls.__name__
            if cls.__module__.startswith("mpxr."):
                Spec._classes[cls._tag()] = cls

    @classmethod
    def _tag(cls) -> str:
        return f"{cls._namespace}.{cls._name}"

    def _fields(self) -> dict[str, Any]:
        return {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if field.metadata != STORED_IF_SET or getattr(self, field.name) is not None
        }

    def _set(self, **values: Any) -> None:
        """Normalise fields while the instance is being made."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _with(self, **values: Any) -> Any:
        return dataclasses.replace(self, **values)  # type: ignore[type-var]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and encode(self) == encode(other)

    def __hash__(self) -> int:
        return hash(str(encode(self)))

    def __repr__(self) -> str:
        shown = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if field.default is dataclasses.MISSING:
                shown.append(_show(value))
            elif value is not None and encode(value) != encode(field.default):
                shown.append(f"{field.name}={_show(value)}")
        return f"{self._name}({', '.join(shown)})"


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name!r}: {_show(item)}' for name, item in value.items())}}}"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)


def encode(value: Any) -> Any:
    if isinstance(value, Spec):
        return {"type": value._tag(), **{name: encode(item) for name, item in value._fields().items()}}
    if isinstance(value, dict):  # as pairs, since a mark may be called "type"
        return {"pairs": [[name, encode(item)] for name, item in value.items()]}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [encode(item) for item in value] if isinstance(value, list | tuple) else value


def decode(data: Any) -> Any:
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    if "type" not in data:
        return {name: decode(item) for name, item in data["pairs"]}
    if data["type"] not in Spec._classes:
        if str(data["type"]).startswith(f"{USER_NAMESPACE}."):
            raise InputError(
                f"The model uses {data['type'].partition('.')[2]!r}, a user's own class, and files hold no code. "
                "Define that class here, decorated with @mpxr.regressions.register."
            )
        raise InputError(f"The model uses {data['type']!r}, which this version of mpxr does not know. Upgrade mpxr.")
    return Spec._classes[data["type"]](**{name: decode(item) for name, item in data.items() if name != "type"})
