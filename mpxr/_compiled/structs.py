"""Named arrays and numbers that Python owns and compiled code reaches through one pointer.

Passing one pointer keeps calls cheap and gives every kernel family the same signature, so one cached sweep serves
all models. A struct is declared like a dataclass, with fields that are `int`, `float` or one of `arrays`:

    class Sample(Struct):
        values: Floats
        total: float

    sample = Sample(values=[1, 2, 3])

Compiled code reads any field, and writes to numbers and into arrays. Only Python can replace an array. In memory a
struct is a table with a row for each field: a number, or an array's address and shape.
"""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
from numba import types

from mpxr._compiled.internals.runtime import STRUCT_ROW, StructType, numba_types, struct_at


class Struct:
    """The Python side of a struct. It keeps its arrays alive; fields not given are 0 or empty."""

    _numba_type_: ClassVar[StructType]
    _table: np.ndarray
    _arrays: dict[str, np.ndarray]

    def __init_subclass__(cls) -> None:
        cls._numba_type_ = StructType(cls.__name__, numba_types(cls))

    def __init__(self, **values: object) -> None:
        table = np.zeros((len(self._numba_type_.fields), STRUCT_ROW), np.int64)
        vars(self).update(_table=table, _arrays={}, _address=table.ctypes.data)
        for name, value in values.items():
            setattr(self, name, value)

    @property
    def address(self) -> int:
        return vars(self)["_address"]

    def __setattr__(self, name: str, value: Any) -> None:
        field = self._numba_type_.fields[name]
        if isinstance(field, types.Array):
            array = np.ascontiguousarray(value, field.dtype.name)
            self._arrays[name] = array
            self._row(name)[: 1 + field.ndim] = (array.ctypes.data, *array.shape)
        else:
            self._row(name).view(field.name)[0] = value

    def __getattr__(self, name: str) -> Any:
        field = self._numba_type_.fields.get(name)
        if field is None:
            raise AttributeError(name)
        if isinstance(field, types.Array):
            return self._arrays[name]
        return self._row(name).view(field.name)[0].item()

    def _row(self, name: str) -> np.ndarray:
        return self._table[self._numba_type_.rows[name]]


AnyStruct = TypeVar("AnyStruct", bound=Struct)


def pointer_to(kind: type[AnyStruct]) -> Callable[[int], AnyStruct]:
    """A compiled function that turns a `Struct.address` back into the struct."""
    return struct_at(kind._numba_type_)
