"""Eight numbers at once, for kernels whose loops are too short or too tangled for the compiler to vectorise.

A `Lanes` is an LLVM vector, which becomes whatever vector instructions the machine has. Sums are taken in one fixed
order, so every machine rounds alike. All this exists only inside kernels, and becomes part of them: Numba's cache
does not notice a change here, so delete the `*.nbi` files after one.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from app.grid.arrays import Floats

LANES = 8
AHEAD = 16  # rows: how far ahead a walk down some columns of a table should `prefetch`
_NUMBERS, _BITS, _PLACES = (ir.VectorType(each, LANES) for each in (ir.DoubleType(), ir.IntType(1), ir.IntType(32)))


class _Vector(types.Type):  # type: ignore[misc]
    """Numba's type for numbers, or for the bits of a comparison."""


_lanes, _mask = _Vector("Lanes"), _Vector("Mask")
register_model(_Vector)(lambda known, kind: models.PrimitiveModel(known, kind, _NUMBERS if kind == _lanes else _BITS))


def _spread(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, _PLACES(None))


def _code(emit: Callable[..., Any]) -> Any:
    """A plain number among the operands stands in every lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            value if isinstance(kind, _Vector) else _spread(builder, context.cast(builder, value, kind, types.float64))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *operands)

    return code


def _operator(symbol: Any, result: Any, emit: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda context: lambda a, b: result if {a, b} & {_lanes, _mask} else None)
    for operands in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(symbol, *operands)(_code(emit))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _root(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.sqrt.v8f64", _NUMBERS, a)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(combine: Callable[..., Any]) -> Any:
    """Halves are combined until one number is left."""

    def emit(builder: Any, a: Any) -> Any:
        for half in (4, 2, 1):
            a = combine(builder, a, builder.shuffle_vector(a, a, _PLACES([n ^ half for n in range(LANES)])))
        return builder.extract_element(a, ir.IntType(32)(0))

    return intrinsic(lambda context, a: (types.float64(a), _code(emit)))


def _window(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of an array's item `at`, and which lanes from there are among the `count` that exist."""
    at, count = (context.cast(builder, values[n], signature.args[n], types.int64) for n in (1, 2))
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    places = ir.VectorType(count.type, LANES)(list(range(LANES)))
    return builder.gep(data, [at]), builder.icmp_signed("<", places, _spread(builder, count))


def _is_plain(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _load(context: Any, array: Any, at: Any, count: Any) -> Any:
    def code(context: Any, builder: Any, *call: Any) -> Any:
        address, exist = _window(context, builder, *call)
        return _call(builder, "llvm.masked.load.v8f64.p0", _NUMBERS, address, ir.IntType(32)(8), exist, _NUMBERS(None))

    return (_lanes(array, at, count), code) if _is_plain(array) else None


def _store(context: Any, array: Any, at: Any, count: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, exist = _window(context, builder, signature, values)
        _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), values[3], address, ir.IntType(32)(8), exist)
        return context.get_dummy_value()

    return (types.none(array, at, count, _lanes), code) if _is_plain(array) and array.mutable else None


def _prefetch(context: Any, array: Any, at: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, word = context.make_array(array)(context, builder, values[0]).data, ir.IntType(32)
        for lane in (0, LANES - 1):  # they may lie in two lines of the cache
            address = builder.gep(data, [builder.add(values[1], values[1].type(lane))])
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, word(0), word(2), word(1))
        return context.get_dummy_value()

    return types.none(array, types.int64), code


_operator(operator.add, _lanes, ir.IRBuilder.fadd)
_operator(operator.iadd, _lanes, ir.IRBuilder.fadd)
_operator(operator.sub, _lanes, ir.IRBuilder.fsub)
_operator(operator.isub, _lanes, ir.IRBuilder.fsub)
_operator(operator.mul, _lanes, ir.IRBuilder.fmul)
_operator(operator.truediv, _lanes, ir.IRBuilder.fdiv)
_operator(operator.and_, _mask, ir.IRBuilder.and_)
_operator(operator.lt, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_operator(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_operator(operator.le, _mask, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_operator(operator.ge, _mask, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))

if TYPE_CHECKING:

    class Mask:
        def __and__(self, other: Self) -> Self: ...

    class Lanes:
        def __add__(self, other: Self | float) -> Self: ...
        def __lt__(self, other: Self | float) -> Mask: ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__
        __gt__ = __le__ = __ge__ = __lt__

else:
    Lanes = Mask = Any

# `count` items of a C-ordered array, from its flat place `at` on; further lanes read 0, and are not written.
load: Callable[[Floats, int, int], Lanes] = intrinsic(_load)
store: Callable[[Floats, int, int, Lanes], None] = intrinsic(_store)
# Has the processor fetch the lanes from that place on for later. The place may be outside the array.
prefetch: Callable[[Floats, int], None] = intrinsic(_prefetch)
each: Callable[[float], Lanes] = intrinsic(lambda context, a: (_lanes(a), _code(lambda builder, a: a)))
where: Callable[[Mask, Lanes | float, Lanes | float], Lanes] = intrinsic(
    lambda context, mask, a, b: (_lanes(mask, a, b), _code(ir.IRBuilder.select))
)
root: Callable[[Lanes], Lanes] = intrinsic(lambda context, a: (_lanes(a), _code(_root)))
lesser: Callable[[Lanes, Lanes | float], Lanes] = intrinsic(lambda context, a, b: (_lanes(a, b), _code(_lesser)))
greater: Callable[[Lanes, Lanes | float], Lanes] = intrinsic(lambda context, a, b: (_lanes(a, b), _code(_greater)))
total: Callable[[Lanes], float] = _fold(ir.IRBuilder.fadd)
least: Callable[[Lanes], float] = _fold(_lesser)
most: Callable[[Lanes], float] = _fold(_greater)
