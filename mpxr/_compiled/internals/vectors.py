"""The LLVM instructions behind `mpxr._compiled.lanes`, which says what each operation does."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpxr._compiled.internals.runtime import Intrinsic

WIDTH = 16
WIDE = 4 * WIDTH

_INT32 = ir.IntType(32)
_FUSE = ("contract",)  # lets a product and a sum become one instruction
_ALIGNMENT = 4  # bytes: a vector may start at any item of an array
_LONG_POLYNOMIAL = 8  # coefficients

Values = list[ir.Value]
Binary = Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]


class LanesType(types.Type):
    def __init__(self, dtype: types.Type, width: int = WIDTH) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"mpxr.Lanes[{dtype} x {width}]")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: LanesType) -> None:
        item = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(item, kind.width))


def _vector_among(*kinds: types.Type) -> LanesType | None:
    """The vector type of an operation; scalars take its precision."""
    vectors = {kind for kind in kinds if isinstance(kind, LanesType)}
    return vectors.pop() if len(vectors) == 1 else None


def _broadcast(context: BaseContext, builder: ir.IRBuilder, value: ir.Value, given: types.Type, kind: Any) -> ir.Value:
    """A scalar in every lane of a vector of this kind. A vector stays as it is."""
    if isinstance(given, LanesType):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    in_first_lane = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), _INT32(0))
    return builder.shuffle_vector(in_first_lane, empty, ir.VectorType(_INT32, kind.width)(None))


def _call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions, whose last argument is a vector."""
    vector = arguments[-1].type
    precision = "f32" if vector.element == ir.FloatType() else "f64"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}{precision}")
    return builder.call(function, arguments, fastmath=("reassoc",))


# Operations on two vectors, or on a vector and a scalar.


def _define(operation: Callable[..., Any], emit: Binary, gives_mask: bool = False) -> Any:
    def result_type(left: types.Type, right: types.Type) -> LanesType | None:
        kind = _vector_among(left, right)
        return LanesType(types.boolean, kind.width) if kind and gives_mask else kind

    def lower(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values) -> ir.Value:
        kind = _vector_among(*call.args)
        left = _broadcast(context, builder, args[0], call.args[0], kind)
        right = _broadcast(context, builder, args[1], call.args[1], kind)
        return emit(builder, left, right)

    type_callable(operation)(lambda context: result_type)
    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *pair)(lower)
    return operation


def _define_function(name: str, emit: Binary, gives_mask: bool = False) -> Any:
    def function(left: object, right: object) -> None:
        raise NotImplementedError(f"Only compiled code can call {name}.")

    function.__name__ = function.__qualname__ = name
    return _define(function, emit, gives_mask)


def _comparison(symbol: str) -> Binary:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _left_if(symbol: str) -> Binary:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _define_operators() -> None:
    for operation in (operator.add, operator.iadd):
        _define(operation, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
    for operation in (operator.sub, operator.isub):
        _define(operation, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
    for operation in (operator.mul, operator.imul):
        _define(operation, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
    for operation in (operator.truediv, operator.itruediv):
        _define(operation, lambda builder, a, b: builder.fdiv(a, b))
    _define(operator.and_, lambda builder, a, b: builder.and_(a, b))
    _define(operator.or_, lambda builder, a, b: builder.or_(a, b))
    for symbol, comparison in {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}.items():
        _define(comparison, _comparison(symbol), gives_mask=True)


_define_operators()
emit_larger = _define_function("emit_larger", _left_if(">"))
emit_smaller = _define_function("emit_smaller", _left_if("<"))
emit_same = _define_function("emit_same", lambda builder, a, b: builder.icmp_signed("==", a, b), gives_mask=True)


# Memory.


def _item_pointer(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values, checked: bool = True
) -> ir.Value:
    """The address of `array[index]`, for a call whose first two arguments are those."""
    array_type, index_type = call.args[:2]
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        given = [(args[1], index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    array = context.make_array(array_type)(context, builder, args[0])
    boundscheck = checked and context.enable_boundscheck
    return cgutils.get_item_pointer(context, builder, array_type, array, indices, boundscheck=boundscheck)


def _check_inside(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values, item: ir.Value) -> None:
    """With NUMBA_BOUNDSCHECK on, raise IndexError unless this address lies between the array's first and last."""
    if not context.enable_boundscheck:
        return
    array = context.make_array(call.args[0])(context, builder, args[0])
    span = array.itemsize
    shape, strides = cgutils.unpack_tuple(builder, array.shape), cgutils.unpack_tuple(builder, array.strides)
    for extent, stride in zip(shape, strides, strict=True):
        span = builder.add(span, builder.mul(builder.sub(extent, extent.type(1)), stride))
    offset = builder.sub(builder.ptrtoint(item, span.type), builder.ptrtoint(array.data, span.type))
    cgutils.do_boundscheck(context, builder, offset, span)


def _vector_pointer(
    context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values, kind: LanesType
) -> ir.Value:
    first = _item_pointer(context, builder, call, args)
    _check_inside(context, builder, call, args, builder.gep(first, [_INT32(kind.width - 1)]))
    return builder.bitcast(first, context.get_value_type(kind).as_pointer())


def emit_load(width: int) -> Any:
    @intrinsic
    def load(_typing: Context, array: types.Array, index: types.Type) -> Intrinsic:
        kind = LanesType(array.dtype, width)

        def lower(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values) -> ir.Value:
            return builder.load(_vector_pointer(context, builder, call, args, kind), align=_ALIGNMENT)

        return kind(array, index), lower

    return load


@intrinsic
def emit_store(_typing: Context, array: types.Array, index: types.Type, vector: LanesType) -> Intrinsic | None:
    def lower(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values) -> ir.Value:
        builder.store(args[2], _vector_pointer(context, builder, call, args, vector), align=_ALIGNMENT)
        return context.get_dummy_value()

    if vector.dtype != array.dtype:
        return None
    return types.void(array, index, vector), lower


@intrinsic
def emit_prefetch(_typing: Context, array: types.Array, index: types.Type) -> Intrinsic:
    for_reading, second_level, as_data = _INT32(0), _INT32(2), _INT32(1)

    def lower(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values) -> ir.Value:
        pointer = builder.bitcast(_item_pointer(context, builder, call, args, checked=False), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, for_reading, second_level, as_data])
        return context.get_dummy_value()

    return types.void(array, index), lower


@intrinsic
def emit_gather(_typing: Context, array: types.Array, index: types.Type, offsets: LanesType) -> Intrinsic:
    kind = LanesType(array.dtype)

    def lower(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Values) -> ir.Value:
        first = _item_pointer(context, builder, call, args)
        steps = builder.fptosi(args[2], ir.VectorType(_INT32, WIDTH))
        result = context.get_value_type(kind)(ir.Undefined)
        for position in map(_INT32, range(WIDTH)):
            item = builder.gep(first, [builder.extract_element(steps, position)])
            _check_inside(context, builder, call, args, item)
            result = builder.insert_element(result, builder.load(item), position)
        return result

    return kind(array, index, offsets), lower


# Making vectors and taking them apart.


def emit_conversion(dtype: types.Float) -> Any:
    kind = LanesType(dtype)

    @intrinsic
    def convert(_typing: Context, value: types.Type) -> Intrinsic:
        def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
            if not isinstance(value, LanesType) or value == kind:
                return _broadcast(context, builder, args[0], value, kind)
            resize = builder.fpext if dtype == types.float64 else builder.fptrunc
            return resize(args[0], context.get_value_type(kind))

        return kind(value), lower

    return convert


@intrinsic
def emit_lane(_typing: Context, vector: LanesType, position: types.Integer) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return builder.extract_element(args[0], args[1])

    return vector.dtype(vector, types.intp), lower


@intrinsic
def emit_positions(_typing: Context) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return ir.VectorType(ir.DoubleType(), WIDTH)([float(position) for position in range(WIDTH)])

    return LanesType(types.float64)(), lower


@intrinsic
def emit_where(_typing: Context, mask: LanesType, chosen: types.Type, otherwise: types.Type) -> Intrinsic | None:
    kind = _vector_among(chosen, otherwise)

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        if_set = _broadcast(context, builder, args[1], chosen, kind)
        if_clear = _broadcast(context, builder, args[2], otherwise, kind)
        return builder.select(args[0], if_set, if_clear)

    if kind is None:
        return None
    return kind(mask, chosen, otherwise), lower


@intrinsic
def emit_bits(_typing: Context, mask: LanesType) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def emit_lowest_bit(_typing: Context, flags: types.Integer) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.int64), lower


@intrinsic
def emit_total(_typing: Context, vector: LanesType) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        item = args[0].type.element
        return _call_llvm(builder, "vector.reduce.fadd", item, item(0.0), args[0])

    return vector.dtype(vector), lower


@intrinsic
def emit_largest(_typing: Context, vector: LanesType) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        # A knockout: each lane meets the one 8 away, then 4, 2 and 1.
        best = args[0]
        distance = WIDTH // 2
        while distance:
            opponents = ir.VectorType(_INT32, WIDTH)([position ^ distance for position in range(WIDTH)])
            best = _left_if(">")(builder, builder.shuffle_vector(best, best, opponents), best)
            distance //= 2
        return builder.extract_element(best, _INT32(0))

    return vector.dtype(vector), lower


# Mathematics, lane by lane.


def emit_unary(llvm_name: str) -> Any:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        return _call_llvm(builder, llvm_name, args[0].type, args[0])

    @intrinsic
    def apply(_typing: Context, vector: LanesType) -> Intrinsic:
        return vector(vector), lower

    return apply


def _horner(builder: ir.IRBuilder, point: ir.Value, coefficients: Values) -> ir.Value:
    result = coefficients[0]
    for coefficient in coefficients[1:]:
        result = builder.fadd(builder.fmul(result, point, flags=_FUSE), coefficient, flags=_FUSE)
    return result


@intrinsic
def emit_polynomial(_typing: Context, vector: LanesType, coefficients: types.UniTuple) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        point = args[0]
        scalars = cgutils.unpack_tuple(builder, args[1])
        terms = [_broadcast(context, builder, scalar, coefficients.dtype, vector) for scalar in scalars]
        if len(terms) < _LONG_POLYNOMIAL:
            return _horner(builder, point, terms)
        # Odd and even powers apart: two short chains run faster than one long one.
        square = builder.fmul(point, point)
        first_odd = len(terms) % 2
        odd = _horner(builder, square, terms[first_odd::2])
        even = _horner(builder, square, terms[1 - first_odd :: 2])
        return _horner(builder, point, [odd, even])

    return vector(vector, coefficients), lower


def _float_format(kind: LanesType) -> tuple[ir.VectorType, int, int]:
    """The integer vector of the same size, the bits in the mantissa, and the exponent's bias."""
    size = kind.dtype.bitwidth
    mantissa, bias = (23, 127) if size == 32 else (52, 1023)
    return ir.VectorType(ir.IntType(size), kind.width), mantissa, bias


@intrinsic
def emit_power_of_two(_typing: Context, whole: LanesType) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        integers, mantissa, bias = _float_format(whole)
        floats = args[0].type
        # Adding 2 ** mantissa leaves the integer in the low bits, without a slow conversion.
        biased = builder.fadd(args[0], floats([float(2**mantissa + bias)] * whole.width))
        as_exponent = builder.shl(builder.bitcast(biased, integers), integers([mantissa] * whole.width))
        return builder.bitcast(as_exponent, floats)

    return whole(whole), lower


@intrinsic
def emit_binary_exponent(_typing: Context, vector: LanesType) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Values) -> ir.Value:
        integers, mantissa, bias = _float_format(vector)
        biased = builder.lshr(builder.bitcast(args[0], integers), integers([mantissa] * vector.width))
        return builder.sitofp(builder.sub(biased, integers([bias] * vector.width)), args[0].type)

    return vector(vector), lower
