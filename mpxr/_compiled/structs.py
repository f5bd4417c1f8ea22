"""Named arrays and numbers that Python owns and compiled code reaches through one pointer.

Passing one pointer keeps calls cheap and gives every kernel family the same signature, so one cached sweep serves
all models. In memory a struct is a table with a row for each field: a number, or an array's address and shape.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.numpy_support import as_dtype

_ROW = 4  # words: an address and up to three extents
_WORD = ir.IntType(64)

Int, Float, Void = types.int64, types.float64, types.void
Floats, Table, Cube = Float[::1], Float[:, ::1], Float[:, :, ::1]
Indices = types.int32[::1]


class StructType(types.Type):
    """The fields of one kind of struct."""

    def __init__(self, name: str, **fields: Any) -> None:
        self.fields = fields
        self.rows = {field: row for row, field in enumerate(fields)}
        super().__init__(name=f"mpxr.{name}")


class Struct:
    """The Python side of a struct. It keeps its arrays alive; fields not given are 0 or empty."""

    _numba_type_: StructType
    address: int
    _table: np.ndarray
    _arrays: dict[str, np.ndarray]

    def __init__(self, kind: StructType, **values: Any) -> None:
        table = np.zeros((len(kind.fields), _ROW), np.int64)
        vars(self).update(_numba_type_=kind, _table=table, _arrays={}, address=table.ctypes.data)
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        field, row = self._numba_type_.fields[name], self._table[self._numba_type_.rows[name]]
        if isinstance(field, types.Array):
            array = self._arrays[name] = np.ascontiguousarray(value, as_dtype(field.dtype))
            row[: 1 + field.ndim] = (array.ctypes.data, *array.shape)
        else:
            row.view(as_dtype(field))[0] = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._numba_type_.fields:
            raise AttributeError(name)
        field = self._numba_type_.fields[name]
        if isinstance(field, types.Array):
            return self._arrays[name]
        return self._table[self._numba_type_.rows[name]].view(as_dtype(field))[0].item()


register_model(StructType)(models.OpaqueModel)


def pointer_to(kind: StructType) -> Any:
    """A compiled function that turns a `Struct.address` back into the struct."""

    @intrinsic
    def at(_typing: Any, address: Any) -> Any:
        return kind(address), lambda context, builder, signature, args: builder.inttoptr(args[0], cgutils.voidptr_t)

    return at


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.fields.get(name)


def _word(builder: Any, kind: StructType, struct: Any, name: str, column: int, as_type: Any) -> Any:
    words = builder.bitcast(struct, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(kind.rows[name] * _ROW + column)]), as_type.as_pointer())


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: StructType, struct: Any, name: str) -> Any:
    field = kind.fields[name]
    if not isinstance(field, types.Array):
        return builder.load(_word(builder, kind, struct, name, 0, context.get_value_type(field)))
    item = context.get_data_type(field.dtype)
    shape = [builder.load(_word(builder, kind, struct, name, 1 + axis, _WORD)) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    array = context.make_array(field)(context, builder)
    data = builder.load(_word(builder, kind, struct, name, 0, item.as_pointer()))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given = signature.args
    value = context.cast(builder, args[1], given, kind.fields[name])
    builder.store(value, _word(builder, kind, args[0], name, 0, value.type))


@unbox(StructType)
def _unbox(kind: StructType, struct: Any, boxer: Any) -> Any:
    address = boxer.pyapi.object_getattr_string(struct, "address")
    pointer = boxer.pyapi.long_as_voidptr(address)
    boxer.pyapi.decref(address)
    return NativeValue(pointer)
