"""How Numba compiles `lanes`.

This code becomes part of the kernels that use it. Numba's cache does not notice a change here, so delete the `*.nbi`
files after one.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
_WORD = ir.IntType(32)
_NUMBERS, _BITS, _PLACES = (ir.VectorType(each, LANES) for each in (ir.DoubleType(), ir.IntType(1), _WORD))

F = TypeVar("F", bound=Callable[..., Any])
Emit = Callable[..., Any]  # writes instructions with a builder and its operands, and returns their result


class _Vector(types.Type):  # type: ignore[misc]
    """Numba's type for numbers, or for the bits of a comparison."""


_lanes, _mask = _Vector("Lanes"), _Vector("Mask")
register_model(_Vector)(lambda known, kind: models.PrimitiveModel(known, kind, _NUMBERS if kind == _lanes else _BITS))


def _define(function: F, typer: Callable[..., Any], code: Callable[..., Any], *forms: tuple[Any, ...]) -> F:
    type_callable(function)(lambda context: typer)
    for operands in forms or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *operands)(code)
    return function


def _spread(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, _WORD(0))
    return builder.shuffle_vector(one, one, _PLACES(None))


def _on_vectors(emit: Emit) -> Callable[..., Any]:
    """A plain number among the operands stands in every lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            value if isinstance(kind, _Vector) else _spread(builder, context.cast(builder, value, kind, types.float64))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *operands)

    return code


def _typer(function: Callable[..., Any], result: Callable[[Any], Any]) -> Callable[..., Any]:
    """Gives the result's type from the first argument's. Numba reads the number of arguments from it."""
    typers: list[Callable[..., Any]] = [
        lambda a: result(a),
        lambda a, b: result(a),
        lambda a, b, c: result(a),
        lambda a, b, c, d: result(a),
    ]
    return typers[function.__code__.co_argcount - 1]


def lanewise(emit: Emit) -> Callable[[F], F]:
    return lambda function: _define(function, _typer(function, lambda _: _lanes), _on_vectors(emit))


def folding(combine: Emit) -> Callable[[F], F]:
    """Halves are combined until one number is left."""

    def emit(builder: Any, a: Any) -> Any:
        for half in (4, 2, 1):
            a = combine(builder, a, builder.shuffle_vector(a, a, _PLACES([n ^ half for n in range(LANES)])))
        return builder.extract_element(a, _WORD(0))

    return lambda function: _define(function, lambda a: types.float64, _on_vectors(emit))


def on_array(emit: Emit, returns: bool = True) -> Callable[[F], F]:
    """`emit` gets the address of the array's item, and then the further arguments."""

    def result(array: Any) -> Any:
        is_plain = isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"
        return (_lanes if returns else types.none) if is_plain else None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at, *others = (
            value if isinstance(kind, _Vector) else context.cast(builder, value, kind, types.int64)
            for value, kind in zip(values[1:], signature.args[1:], strict=True)
        )
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        made = emit(builder, builder.gep(data, [at]), *others)
        return made if returns else context.get_dummy_value()

    return lambda function: _define(function, _typer(function, result), code)


class _Starts(types.SimpleIteratorType):  # type: ignore[misc]
    """Numba's type for `lanes.starts`. Its data are the address of the next place, and the end."""


_starts = _Starts("Starts", types.int64)
_PLACE = ir.IntType(64)
_STATE = ir.LiteralStructType([_PLACE.as_pointer(), _PLACE])
register_model(_Starts)(lambda known, kind: models.PrimitiveModel(known, kind, _STATE))


def counting(function: F) -> F:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place, end = (
            cgutils.alloca_once_value(builder, _PLACE(0)),
            context.cast(builder, *values, *signature.args, types.int64),
        )
        return builder.insert_value(builder.insert_value(_STATE(None), place, 0), end, 1)

    return _define(function, lambda a: _starts, code)


@lower_builtin("iternext", _Starts)  # type: ignore[untyped-decorator]
@iternext_impl(RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _next_start(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    address, end = (builder.extract_value(values[0], n) for n in range(2))
    place = builder.load(address)
    result.set_valid(builder.icmp_signed("<", place, end))
    result.yield_(place)
    # The empty instruction hides the number of rounds, so that the compiler does not unroll the loop.
    following = builder.add(place, _PLACE(LANES))
    builder.store(builder.asm(ir.FunctionType(_PLACE, [_PLACE]), "", "=r,0", [following], side_effect=False), address)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _first(builder: Any, count: Any) -> Any:
    """A mask of so many lanes."""
    return builder.icmp_signed("<", ir.VectorType(count.type, LANES)(list(range(LANES))), _spread(builder, count))


def load(builder: Any, address: Any, count: Any) -> Any:
    operands = address, _WORD(8), _first(builder, count), _NUMBERS(None)
    return _call(builder, "llvm.masked.load.v8f64.p0", _NUMBERS, *operands)


def gather(builder: Any, address: Any, count: Any, stride: Any) -> Any:
    """One by one, which is faster than the processor's own gather. Further lanes read the first item and drop it."""
    lanes = _NUMBERS(None)
    for lane in range(LANES):
        offset = builder.select(
            builder.icmp_signed(">", count, _PLACE(lane)), builder.mul(stride, _PLACE(lane)), _PLACE(0)
        )
        lanes = builder.insert_element(lanes, builder.load(builder.gep(address, [offset])), _WORD(lane))
    return builder.select(_first(builder, count), lanes, _NUMBERS(None))


def store(builder: Any, address: Any, count: Any, lanes: Any) -> None:
    _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), lanes, address, _WORD(8), _first(builder, count))


def prefetch(builder: Any, address: Any) -> None:
    for lane in (0, LANES - 1):  # they may lie in two lines of the cache
        operands = builder.gep(address, [_WORD(lane)]), _WORD(0), _WORD(2), _WORD(1)  # data to read, into level 2
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), *operands)


def root(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.sqrt.v8f64", _NUMBERS, a)


def lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


add, select = ir.IRBuilder.fadd, ir.IRBuilder.select


def _operator(symbol: Callable[..., Any], result: Any, emit: Emit) -> None:
    forms = (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)
    _define(symbol, lambda a, b: result if {a, b} & {_lanes, _mask} else None, _on_vectors(emit), *forms)


_operator(operator.add, _lanes, add)
_operator(operator.iadd, _lanes, add)
_operator(operator.sub, _lanes, ir.IRBuilder.fsub)
_operator(operator.isub, _lanes, ir.IRBuilder.fsub)
_operator(operator.mul, _lanes, ir.IRBuilder.fmul)
_operator(operator.truediv, _lanes, ir.IRBuilder.fdiv)
_operator(operator.and_, _mask, ir.IRBuilder.and_)
_operator(operator.lt, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_operator(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_operator(operator.le, _mask, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_operator(operator.ge, _mask, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))
