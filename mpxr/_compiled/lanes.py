"""Sixteen numbers at once: an explicit SIMD vector type for Numba.

LLVM's own vectoriser gives up on the short loops, with sizes known only at run time, that mixtures are made of.
These vectors take the usual operators, mix with scalars, and are split by LLVM to fit whatever CPU is at hand.
`load_wide` gives four vectors as one. Their instructions interleave, which hides the latency of a long formula.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
WIDE = 4 * WIDTH
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"mpxr.Lanes[{dtype} x {width}]")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width))


def padded(count: int) -> int:
    """The length that whole vectors need to cover `count` numbers."""
    return -(-count // WIDTH) * WIDTH


def aligned(shape: int | tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros in which no vector straddles more cache lines than it must."""
    size, item = int(np.prod(shape)), np.dtype(dtype).itemsize
    room: np.ndarray = np.zeros(size + WIDTH, dtype)
    start = -room.ctypes.data % 64 // item
    return room[start : start + size].reshape(shape)


def _vector_among(*kinds: Any) -> Lanes | None:
    """The vector type of an operation; scalars take its precision."""
    vectors = {kind for kind in kinds if isinstance(kind, Lanes)}
    return vectors.pop() if len(vectors) == 1 else None


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, kind.width)(None))


def _call(builder: Any, name: str, result: Any, vector: Any, *arguments: Any) -> Any:
    suffix = "f32" if vector.type.element == ir.FloatType() else "f64"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.type.count}{suffix}")
    return builder.call(function, arguments, fastmath=("reassoc",))


def _define(operations: list[Any], emit: Any, compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        kind = _vector_among(left, right)
        return Lanes(types.boolean, kind.width) if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind: Any = _vector_among(*signature.args)
        return emit(
            builder, *(_spread(context, builder, *each, kind) for each in zip(args, signature.args, strict=True))
        )

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(operation, *pair)(lower)


def larger(left: Any, right: Any) -> Any:
    """Lane by lane; `right` where either is NaN."""
    raise NotImplementedError("compiled code only")


def smaller(left: Any, right: Any) -> Any:
    """Lane by lane; `right` where either is NaN."""
    raise NotImplementedError("compiled code only")


def same(left: Any, right: Any) -> Any:
    """Lane by lane, for integers."""
    raise NotImplementedError("compiled code only")


_FUSE = ("contract",)
_define([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define([operator.truediv, operator.itruediv], lambda builder, a, b: builder.fdiv(a, b))
_define([operator.and_], lambda builder, a, b: builder.and_(a, b))
_define([operator.or_], lambda builder, a, b: builder.or_(a, b))
_define([operator.lt], lambda builder, a, b: builder.fcmp_ordered("<", a, b), compares=True)
_define([operator.le], lambda builder, a, b: builder.fcmp_ordered("<=", a, b), compares=True)
_define([operator.gt], lambda builder, a, b: builder.fcmp_ordered(">", a, b), compares=True)
_define([operator.ge], lambda builder, a, b: builder.fcmp_ordered(">=", a, b), compares=True)
_define([same], lambda builder, a, b: builder.icmp_signed("==", a, b), compares=True)
_define([larger], lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define([smaller], lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _converter(dtype: Any) -> Any:
    kind = Lanes(dtype)

    @intrinsic
    def convert(_typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if not isinstance(value, Lanes) or value == kind:
                return _spread(context, builder, args[0], value, kind)
            resize = builder.fpext if dtype == types.float64 else builder.fptrunc
            return resize(args[0], context.get_value_type(kind))

        return kind(value), lower

    return convert


# A vector of this precision, from a scalar or from another vector.
singles, doubles = _converter(types.float32), _converter(types.float64)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    if isinstance(index_type, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, index), index_type, strict=True))
    else:
        pairs = [(index, index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    view = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, view, indices)


def _loader(width: int) -> Any:
    @intrinsic
    def read(_typing: Any, array: Any, index: Any) -> Any:
        kind = Lanes(array.dtype, width)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = _pointer(context, builder, array, args[0], index, args[1])
            return builder.load(builder.bitcast(pointer, context.get_value_type(kind).as_pointer()), align=4)

        return kind(array, index), lower

    return read


# The numbers that start at `array[index]`. The array must be padded to hold them.
load, load_wide = _loader(WIDTH), _loader(WIDE)


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, array, args[0], index, args[1])
        builder.store(args[2], builder.bitcast(pointer, args[2].type.as_pointer()), align=4)
        return context.get_dummy_value()

    return (types.void(array, index, vector), lower) if vector.dtype == array.dtype else None


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. Any index is safe."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(_pointer(context, builder, array, args[0], index, args[1]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT32(0), _INT32(2), _INT32(1)])
        return context.get_dummy_value()

    return types.void(array, index), lower


@intrinsic
def gather(_typing: Any, array: Any, index: Any, offsets: Any) -> Any:
    """The numbers that lie `offsets` (whole numbers, held as floats) past `array[index]`."""
    kind = Lanes(array.dtype)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, array, args[0], index, args[1])
        steps = builder.fptosi(args[2], ir.VectorType(_INT32, WIDTH))
        result = context.get_value_type(kind)(ir.Undefined)
        for position in map(_INT32, range(WIDTH)):
            item = builder.load(builder.gep(pointer, [builder.extract_element(steps, position)]))
            result = builder.insert_element(result, item, position)
        return result

    return kind(array, index, offsets), lower


@intrinsic
def lane(_typing: Any, vector: Any, position: Any) -> Any:
    return vector.dtype(vector, types.intp), lambda context, builder, signature, args: builder.extract_element(*args)


@intrinsic
def positions(_typing: Any) -> Any:
    """0, 1, ..., 15."""
    vector = ir.VectorType(ir.DoubleType(), WIDTH)([float(position) for position in range(WIDTH)])
    return Lanes(types.float64)(), lambda *_: vector


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    kind = _vector_among(chosen, otherwise)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        assert kind is not None
        options = _spread(context, builder, args[1], chosen, kind), _spread(context, builder, args[2], otherwise, kind)
        return builder.select(args[0], *options)

    return (kind(mask, chosen, otherwise), lower) if kind else None


@intrinsic
def bits(_typing: Any, mask: Any) -> Any:
    """A mask as an integer with one bit for each lane: 0 when no lane is set."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def lowest_bit(_typing: Any, flags: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), lower


@intrinsic
def total(_typing: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = args[0].type.element
        return _call(builder, "vector.reduce.fadd", item, args[0], item(0.0), args[0])

    return vector.dtype(vector), lower


@intrinsic
def largest(_typing: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        best, shift = args[0], WIDTH // 2
        while shift:
            order = ir.VectorType(_INT32, WIDTH)([position ^ shift for position in range(WIDTH)])
            other = builder.shuffle_vector(best, best, order)
            best, shift = builder.select(builder.fcmp_ordered(">", other, best), other, best), shift // 2
        return builder.extract_element(best, _INT32(0))

    return vector.dtype(vector), lower


def _unary(name: str) -> Any:
    @intrinsic
    def apply(_typing: Any, vector: Any) -> Any:
        return vector(vector), lambda context, builder, _, args: _call(builder, name, args[0].type, args[0], args[0])

    return apply


magnitude, root, nearest = _unary("fabs"), _unary("sqrt"), _unary("rint")


@intrinsic
def polynomial(_typing: Any, vector: Any, coefficients: Any) -> Any:
    """Horner's rule, unrolled over a tuple of coefficients with the highest power first."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalars = cgutils.unpack_tuple(builder, args[1])
        terms = [_spread(context, builder, each, coefficients.dtype, vector) for each in scalars]

        def horner(point: Any, own: list[Any]) -> Any:
            result = own[0]
            for term in own[1:]:
                result = builder.fadd(builder.fmul(result, point, flags=_FUSE), term, flags=_FUSE)
            return result

        if len(terms) < 8:
            return horner(args[0], terms)
        # Odd and even powers apart: two short chains run faster than one long one.
        square, odd = builder.fmul(args[0], args[0]), len(terms) % 2
        return horner(args[0], [horner(square, terms[odd::2]), horner(square, terms[1 - odd :: 2])])

    return vector(vector, coefficients), lower


def _float_format(kind: Lanes) -> tuple[Any, int, int]:
    """The integer vector of the same size, the bits in the mantissa, and the exponent's bias."""
    size = kind.dtype.bitwidth
    mantissa, bias = (23, 127) if size == 32 else (52, 1023)
    return ir.VectorType(ir.IntType(size), kind.width), mantissa, bias


@intrinsic
def power_of_two(_typing: Any, whole: Any) -> Any:
    """2 ** whole, for whole numbers in the exponent's range; the lowest one (-127 or -1023) gives 0."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers, mantissa, bias = _float_format(whole)
        # Adding 2 ** mantissa leaves the integer in the low bits, without a slow conversion.
        biased = builder.fadd(args[0], args[0].type([float(2**mantissa + bias)] * whole.width))
        return builder.bitcast(
            builder.shl(builder.bitcast(biased, integers), integers([mantissa] * whole.width)), biased.type
        )

    return whole(whole), lower


@intrinsic
def binary_exponent(_typing: Any, vector: Any) -> Any:
    """floor(log2(vector)), for positive numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers, mantissa, bias = _float_format(vector)
        field = builder.lshr(builder.bitcast(args[0], integers), integers([mantissa] * vector.width))
        return builder.sitofp(builder.sub(field, integers([bias] * vector.width)), args[0].type)

    return vector(vector), lower
