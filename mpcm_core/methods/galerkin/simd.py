"""Eight floats as one `Vector` inside kernels, so that a panel's coefficients fill a register.

Numba unrolls loops this short before it looks for vector instructions, and then finds none.
LLVM splits the type to fit whatever registers the processor has.

`load(array, start)` and `store(array, start, vector)` move eight neighbouring entries. `start` is
the full index of the first, or a single number that counts as if the array were flat. Like other
indices, it is checked only under NUMBA_BOUNDSCHECK=1. `splat(number)` repeats a number. Vectors
take +, -, * and /, with a vector or a float on the right. `pick(a, b, then, otherwise)` gives
`then` where a < b. `minimum(a, b)` and `maximum(a, b)` give b where a is NaN. All three take floats
too. `largest(vector)` and `summed(vector)` are floats, and `transpose(square)` turns an 8 × 8 array
over in place.
"""

import operator
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

# The Legendre polynomials on a panel, the points of a Gauss rule, and the floats in a vector.
ORDER = 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), ORDER)
_INDEX = ir.IntType(32)

Vector = Any


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM_VECTOR)


def _start_type(array: Any, start: Any) -> Any:
    if not (isinstance(array, types.Array) and array.is_c_contig and array.dtype == types.float64):
        raise TypeError(f"Vectors need a contiguous array of floats, not {array}.")
    return (
        types.UniTuple(types.intp, array.ndim) if isinstance(start, types.BaseTuple) else types.intp
    )


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    indices, shape = [arguments[1]], [array.nitems]
    if signature.args[1] != types.intp:
        indices, shape = (cgutils.unpack_tuple(builder, it) for it in (arguments[1], array.shape))
    offset = cgutils.intp_t(0)
    for index, length in zip(indices, shape, strict=True):
        offset = builder.add(builder.mul(offset, length), index)
    if context.enable_boundscheck:
        last = builder.add(indices[-1], cgutils.intp_t(ORDER - 1))
        for index, length in zip([*indices, last], [*shape, shape[-1]], strict=True):
            cgutils.do_boundscheck(context, builder, index, length)
    return builder.bitcast(builder.gep(array.data, [offset]), _LLVM_VECTOR.as_pointer())


def _load(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(array, _start_type(array, start)), emit


def _store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, _start_type(array, start), _VECTOR), emit


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _LLVM_VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_LLVM_VECTOR, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, ORDER), None))


def _splat(_: Any, value: Any) -> Any:
    return _VECTOR(types.float64), lambda _, builder, __, arguments: _spread(builder, arguments[0])


def _define(operation: Any, instruction: str) -> None:
    def typed(_: Any, a: Any, b: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            operands = [_spread(builder, argument) for argument in arguments]
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _VECTOR(a, b if b == _VECTOR else types.float64), emit

    compiled = intrinsic(typed)
    overload(operation)(lambda a, b: (lambda a, b: compiled(a, b)) if a == _VECTOR else None)


def _select(builder: Any, values: Any, order: tuple[int, ...]) -> Any:
    a, b, then, otherwise = (_spread(builder, values[index]) for index in order)
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _selection(kinds: tuple[Any, ...], order: tuple[int, ...]) -> Any:
    signature = _VECTOR(*(kind if kind == _VECTOR else types.float64 for kind in kinds))
    return signature, lambda _, builder, __, arguments: _select(builder, arguments, order)


def _pick(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return _selection((a, b, then, otherwise), (0, 1, 2, 3))


def _minimum(_: Any, a: Any, b: Any) -> Any:
    return _selection((a, b), (0, 1, 0, 1))


def _maximum(_: Any, a: Any, b: Any) -> Any:
    return _selection((a, b), (1, 0, 0, 1))


def _shuffle(builder: Any, a: Any, b: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, ORDER), places))


def _folding(combine: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        found = arguments[0]
        for bit in (4, 2, 1):
            other = _shuffle(builder, found, found, [n ^ bit for n in range(ORDER)])
            found = combine(builder, found, other)
        return builder.extract_element(found, _INDEX(0))

    return types.float64(_VECTOR), emit


def _largest(_: Any, vector: Any) -> Any:
    return _folding(lambda builder, a, b: _select(builder, (a, b), (1, 0, 0, 1)))


def _summed(_: Any, vector: Any) -> Any:
    return _folding(lambda builder, a, b: builder.fadd(a, b))


def _transpose(_: Any, square: Any) -> Any:
    flat = types.none(square, _start_type(square, types.intp))

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        starts = ((arguments[0], cgutils.intp_t(ORDER * n)) for n in range(ORDER))
        places = [_address(context, builder, flat, start) for start in starts]
        rows = [builder.load(place, align=8) for place in places]
        for bit in (1, 2, 4):  # Each bit of the row's index changes places with the column's.
            lower = [n + (ORDER - bit if n & bit else 0) for n in range(ORDER)]
            upper = [n + bit for n in lower]
            rows = [
                _shuffle(builder, rows[n & ~bit], rows[n | bit], upper if n & bit else lower)
                for n in range(ORDER)
            ]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)
        return context.get_dummy_value()

    return types.none(square), emit


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
splat: Any = intrinsic(_splat)
pick: Any = intrinsic(_pick)
minimum: Any = intrinsic(_minimum)
maximum: Any = intrinsic(_maximum)
largest: Any = intrinsic(_largest)
summed: Any = intrinsic(_summed)
transpose: Any = intrinsic(_transpose)
_define(operator.truediv, "fdiv")
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
