"""How compiled code runs without Numba's runtime: its compiler options, structs, calls by address and the stack."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Context, Signature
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

Lowering = Callable[[BaseContext, ir.IRBuilder, Signature, list[ir.Value]], ir.Value]
Intrinsic = tuple[Signature, Lowering]

# Compiler options.
NO_REFERENCE_COUNTING = {"_nrt": False}
NOT_FROM_PYTHON = {"no_cpython_wrapper": True}
NOT_BY_ADDRESS = {"no_cfunc_wrapper": True}

STRUCT_ROW = 4  # words for each field of a struct: a number, or an array's address and up to three extents
_WORD = ir.IntType(64)
_PLAIN_TYPES = {
    type(None): types.void,
    int: types.int64,
    float: types.float64,
    np.random.Generator: types.NumPyRandomGeneratorType("NumPyRandomGeneratorType"),
}


def numba_types(annotated: Callable[..., object]) -> dict[str, types.Type]:
    """Numba's type for each annotation of a function or a struct."""
    annotations = get_type_hints(annotated, include_extras=True)
    return {name: _numba_type(annotation) for name, annotation in annotations.items() if not name.startswith("_")}


def _numba_type(annotation: Any) -> types.Type:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    return _PLAIN_TYPES.get(annotation) or annotation._numba_type_


def signature_of(function: Callable[..., object]) -> Signature:
    """Numba's signature for a function, from its annotations."""
    arguments = numba_types(function)
    result = arguments.pop("return")
    return result(*arguments.values())


def compile_once_for_all_integers(dispatcher: Dispatcher) -> None:
    """Numba would compile a copy for each literal integer passed, and for each width of integer."""
    if not isinstance(dispatcher, Dispatcher):  # NUMBA_DISABLE_JIT leaves a plain function
        return
    specialise = dispatcher.get_call_template

    def widened(kind: types.Type) -> types.Type:
        return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)

    dispatcher.get_call_template = lambda kinds, named: specialise(tuple(map(widened, kinds)), named)


def checks_bounds() -> bool:
    """Whether NUMBA_BOUNDSCHECK is on."""
    return bool(numba.config.BOUNDSCHECK)


@contextlib.contextmanager
def caching_in(folder: Path | None) -> Iterator[None]:
    """Numba reads the cache's place from its configuration as it wraps a function."""
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or previous)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous


def call_by_address(callee: Signature) -> Any:
    """A compiled function call(address, *arguments), for C functions of this signature."""

    @intrinsic
    def call(_typing: Context, address: types.Type, *arguments: types.Type) -> Intrinsic:
        def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list[ir.Value]) -> ir.Value:
            passed = zip(cgutils.unpack_tuple(builder, args[1]), arguments, callee.args, strict=True)
            values = [context.cast(builder, value, given, wanted) for value, given, wanted in passed]
            kind = ir.FunctionType(context.get_value_type(callee.return_type), [value.type for value in values])
            return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

        return callee.return_type(address, types.StarArgTuple.from_types(arguments)), lower

    return call


def stack_zeros(size: int) -> Any:
    """A compiled function that gives `size` zeros, on the stack of the function that calls it."""
    kind = types.float64[::1]

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list[ir.Value]) -> ir.Value:
        item = context.get_data_type(kind.dtype)
        room = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, [item(0.0)] * size))
        return _array_at(context, builder, kind, cgutils.gep_inbounds(builder, room, 0, 0), [_WORD(size)])

    @intrinsic
    def zeros(_typing: Context) -> Intrinsic:
        return kind(), lower

    return zeros


def _array_at(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, data: ir.Value, shape: list[ir.Value]
) -> ir.Value:
    """A C-contiguous array over memory that something else owns."""
    item_size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [item_size]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
    return array._getvalue()


class StructType(types.Type):
    """Numba's type for one kind of struct. To compiled code, its value is the address of the struct's table."""

    def __init__(self, name: str, fields: dict[str, types.Type]) -> None:
        self.fields = fields
        self.rows = {field: row for row, field in enumerate(fields)}
        super().__init__(name=f"mpxr.{name}")


register_model(StructType)(models.OpaqueModel)


def struct_at(kind: StructType) -> Any:
    """A compiled function that turns an address into a struct of this kind."""

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list[ir.Value]) -> ir.Value:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    @intrinsic
    def at(_typing: Context, address: types.Type) -> Intrinsic:
        return kind(address), lower

    return at


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> types.Type | None:
        return kind.fields.get(name)


def _word_pointer(builder: ir.IRBuilder, struct: ir.Value, row: int, column: int, holding: ir.Type) -> ir.Value:
    words = builder.bitcast(struct, _WORD.as_pointer())
    word = builder.gep(words, [_WORD(row * STRUCT_ROW + column)])
    return builder.bitcast(word, holding.as_pointer())


@lower_getattr_generic(StructType)
def _get_field(context: BaseContext, builder: ir.IRBuilder, kind: StructType, struct: ir.Value, name: str) -> ir.Value:
    field = kind.fields[name]

    def read(column: int, holding: ir.Type) -> ir.Value:
        return builder.load(_word_pointer(builder, struct, kind.rows[name], column, holding))

    if not isinstance(field, types.Array):
        return read(0, context.get_value_type(field))
    shape = [read(1 + axis, _WORD) for axis in range(field.ndim)]
    data = read(0, context.get_data_type(field.dtype).as_pointer())
    return _array_at(context, builder, field, data, shape)


@lower_setattr_generic(StructType)
def _set_number(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value], name: str) -> None:
    kind, given = call.args
    value = context.cast(builder, args[1], given, kind.fields[name])
    builder.store(value, _word_pointer(builder, args[0], kind.rows[name], 0, value.type))


@unbox(StructType)
def _unbox_struct(kind: StructType, struct: ir.Value, boxer: Any) -> NativeValue:
    address = boxer.pyapi.object_getattr_string(struct, "address")
    pointer = boxer.pyapi.long_as_voidptr(address)
    boxer.pyapi.decref(address)
    return NativeValue(pointer)
