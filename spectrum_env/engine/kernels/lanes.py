"""Thirty-two users at a time: a vector type for kernels.

A value of this type holds one number for each user of a block. Operators act on each lane, as
NumPy's do, and a plain number takes the type of the lanes beside it. LLVM maps that to whatever
vector unit the processor has. Nothing is reordered, and the one liberty taken is a fused
multiply-add, so NaN and infinity behave as IEEE says.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
#: A value by channel is short, so it goes in narrower vectors: see `few`.
FEW = 8
#: What a kernel's annotations call such a value.
Lanes = Any
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _common(*kinds: Any) -> _LanesType | None:
    """The one type of lanes among these, if the others are plain numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    return found.pop() if len(found) == 1 and isinstance(next(iter(found)), _LanesType) else None


def _as(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType) -> Any:
    """A number in every lane, or lanes converted to another type."""
    target, new = context.get_value_type(wanted), wanted.dtype
    if not isinstance(kind, _LanesType):
        one = builder.insert_element(
            target(None), context.cast(builder, value, kind, new), _INDEX(0)
        )
        return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, wanted.count)(None))
    if value.type == target:
        return value
    old = kind.dtype
    floats = isinstance(old, types.Float), isinstance(new, types.Float)
    if new == types.boolean:
        return builder.icmp_signed("!=", value, value.type(None))
    signed, wider = getattr(old, "signed", False), getattr(old, "bitwidth", 1) < new.bitwidth
    name = {
        (True, True): "fpext" if wider else "fptrunc",
        (True, False): "fptosi",
        (False, True): "sitofp" if signed else "uitofp",
        (False, False): ("sext" if signed else "zext") if wider else "trunc",
    }[floats]
    return getattr(builder, name)(value, target)


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    """Make a function of two values work on lanes. `emit` gets the builder and both operands."""

    @type_callable(function)
    def _(_: Any) -> Any:
        def result(first: Any, second: Any) -> Any:
            kind = _common(first, second)
            return _LanesType(types.boolean, kind.count) if kind and compares else kind

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        assert kind is not None
        pairs = zip(values, signature.args, strict=True)
        both = [_as(context, builder, value, own, kind) for value, own in pairs]
        return emit(builder, isinstance(kind.dtype, types.Float), *both)

    for other in (_LanesType, types.Number, types.Boolean):
        lower_builtin(function, _LanesType, other)(lower)
        if other is not _LanesType:
            lower_builtin(function, other, _LanesType)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, floats: bool, first: Any, second: Any) -> Any:
        if floats:
            return getattr(builder, f"f{name}")(first, second, flags=["contract"])
        return getattr(builder, name)(first, second)

    return emit


def _comparison(symbol: str, selects: bool = False) -> Callable[..., Any]:
    def emit(builder: Any, floats: bool, first: Any, second: Any) -> Any:
        holds = (builder.fcmp_ordered if floats else builder.icmp_signed)(symbol, first, second)
        return builder.select(holds, first, second) if selects else holds

    return emit


_OPERATORS = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div", "and": "and_"}
_OPERATORS |= {"or": "or_", "xor": "xor", "lshift": "shl", "rshift": "lshr"}  # >> brings in zeros.
for _python, _llvm in _OPERATORS.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, f"__{_prefix}{_python}__"), _arithmetic(_llvm))
for _python, _llvm in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _python), _comparison(_llvm), compares=True)


def maximum(first: Lanes, second: Lanes) -> Lanes:
    """The larger in each lane, or of two numbers: it compiles faster than `max`."""


def minimum(first: Lanes, second: Lanes) -> Lanes:
    """The smaller."""


def _define_extreme(function: Any, symbol: str) -> None:
    emit = _comparison(symbol, selects=True)
    _define(function, emit)

    @type_callable(function)
    def _(typing: Any) -> Any:
        return lambda a, b: None if _common(a, b) else typing.unify_types(a, b)

    @lower_builtin(function, types.Number, types.Number)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, pairs = signature.return_type, zip(values, signature.args, strict=True)
        both = [context.cast(builder, value, own, kind) for value, own in pairs]
        return emit(builder, isinstance(kind, types.Float), *both)


_define_extreme(maximum, ">")
_define_extreme(minimum, "<")


def _address(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> Any:
    """Of `array[index]`, with 0 for the indices that are left out."""
    # Lanes are vectors already, so unrolling their loops would only cost time to compile.
    builder.function.attributes.add("optsize")
    index = index + [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), index
    )


def _indices(index: tuple[Any, ...]) -> Any:
    return types.StarArgTuple.from_types([types.intp] * len(index))


def _move(context: Any, builder: Any, kind: Any, array: Any, index: Any, stored: Any = None) -> Any:
    """Load lanes, or store them. With an index for every axis, stop at the end of the row."""
    index, vector = (
        cgutils.unpack_tuple(builder, index),
        context.get_value_type(_LanesType(kind.dtype)),
    )
    at = builder.bitcast(_address(context, builder, kind, array, index), vector.as_pointer())
    if len(index) == kind.ndim:
        shape = context.make_array(kind)(context, builder, array).shape
        left = builder.sub(builder.extract_value(shape, kind.ndim - 1), index[-1])
        short = builder.icmp_signed("<", left, left.type(LANES))
        # The end of a row goes through a spare block, so that the usual way stays one instruction.
        row, spare = at, cgutils.alloca_once(builder, vector)
        at = builder.select(short, spare, row)
        if stored is not None:
            builder.store(stored, at, align=1)
        with builder.if_then(short, likely=False):
            if stored is None:
                builder.store(_first_of(context, builder, kind, row, left), spare)
            else:  # A masked store is slow on processors without AVX-512.
                count = builder.select(
                    builder.icmp_signed(">", left, left.type(0)), left, left.type(0)
                )
                cgutils.raw_memcpy(builder, row, spare, count, kind.dtype.bitwidth // 8)
    elif stored is not None:
        builder.store(stored, at, align=1)
    return builder.load(at, align=1) if stored is None else None


def _first_of(context: Any, builder: Any, kind: Any, row: Any, count: Any) -> Any:
    """Load so many entries of a row, and 0 for the rest."""
    counts = _as(context, builder, count, types.intp, _LanesType(types.int32))
    mask = builder.icmp_signed("<", counts.type(list(range(LANES))), counts)
    vector = context.get_value_type(_LanesType(kind.dtype))
    arguments = row, _INDEX(1), mask, vector(None)
    element = f"{'f' if isinstance(kind.dtype, types.Float) else 'i'}{kind.dtype.bitwidth}"
    signature = ir.FunctionType(vector, [each.type for each in arguments])
    name = f"llvm.masked.load.v{LANES}{element}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def get(_: Any, array: Any, *index: Any) -> Any:
    """`get(array, i, j)`: the 32 entries of a C array from `array[i, j]` on; 0 past its row's end.

    Without the last index, it is the start of a row that must hold 32.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _move(context, builder, array, *values)

    return (_LanesType(array.dtype)(array, _indices(index)), lower) if array.layout == "C" else None


@intrinsic
def put(_: Any, value: Any, array: Any, *index: Any) -> Any:
    """`put(value, array, i, j)`: store lanes or a number there, in the array's type."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = _as(context, builder, values[0], value, _LanesType(array.dtype))
        _move(context, builder, array, values[1], values[2], stored)

    return (types.none(value, array, _indices(index)), lower) if array.layout == "C" else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Ask for a row of 32 float32 to be brought into the cache. The row need not exist."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bytes_ = ir.IntType(8).as_pointer()
        at = builder.bitcast(_address(context, builder, array, values[0], [values[1]]), bytes_)
        kind = ir.FunctionType(ir.VoidType(), [bytes_, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in (0, 64):  # To be read, into the second cache, and data
            builder.call(function, [builder.gep(at, [_INDEX(line)]), *map(_INDEX, (0, 2, 1))])

    return types.none(array, types.intp), lower


def _few_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    vector = context.get_value_type(_LanesType(kind.dtype, FEW))
    return builder.bitcast(_address(context, builder, kind, array, [index]), vector.as_pointer())


@intrinsic
def few(_: Any, array: Any, index: Any) -> Any:
    """`few(array, i)`: the 8 entries of a flat array from i on. It must hold that many."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_few_at(context, builder, array, *values), align=1)

    return _LanesType(array.dtype, FEW)(array, types.intp), lower


@intrinsic
def put_few(_: Any, value: Any, array: Any, index: Any) -> Any:
    """`put_few(value, array, i)`: store 8 lanes there, or a number 8 times."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = _as(context, builder, values[0], value, _LanesType(array.dtype, FEW))
        builder.store(stored, _few_at(context, builder, array, *values[1:]), align=1)

    return types.none(value, array, types.intp), lower


def _halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    places = (ir.VectorType(_INDEX, half)(list(range(at, at + half))) for at in (0, half))
    return [builder.shuffle_vector(value, value, each) for each in places]


def _reduce(builder: Any, value: Any, operation: str = "fadd") -> Any:
    while value.type.count > 1:
        value = getattr(builder, operation)(*_halves(builder, value))
    return builder.extract_element(value, _INDEX(0))


@intrinsic
def fold(_: Any, value: Any, array: Any, *index: Any) -> Any:
    """Add both halves of float lanes to the 16 entries there: half the traffic of `put`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = _address(context, builder, array, values[1], cgutils.unpack_tuple(builder, values[2]))
        halves = _halves(builder, values[0])
        total = builder.load(at := builder.bitcast(at, halves[0].type.as_pointer()), align=1)
        for half in halves:
            total = _arithmetic("add")(builder, True, total, half)
        builder.store(total, at, align=1)

    fits = array.layout == "C" and array.dtype == value.dtype
    return (types.none(value, array, _indices(index)), lower) if fits else None


@intrinsic
def drain(_: Any, array: Any, *index: Any) -> Any:
    """The sums of what `fold` has added there and in the next 7 rows, which are cleared."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        *outer, first = cgutils.unpack_tuple(builder, values[1])
        half, rows = ir.VectorType(context.get_value_type(array.dtype), LANES // 2), []
        for row in range(FEW):
            place = [*outer, builder.add(first, first.type(row))]
            at = builder.bitcast(
                _address(context, builder, array, values[0], place), half.as_pointer()
            )
            rows.append(builder.fadd(*_halves(builder, builder.load(at, align=1))))
            builder.store(half(None), at, align=1)
        even, odd = (ir.VectorType(_INDEX, FEW)(list(range(at, 2 * FEW, 2))) for at in (0, 1))
        while len(rows) > 1:  # Two rows become one, of the sums of their neighbouring entries.
            rows = [
                builder.fadd(builder.shuffle_vector(a, b, even), builder.shuffle_vector(a, b, odd))
                for a, b in zip(rows[::2], rows[1::2], strict=True)
            ]
        return rows[0]

    result = _LanesType(array.dtype, FEW)
    return (result(array, _indices(index)), lower) if array.layout == "C" else None


@intrinsic
def take(_: Any, row: Any, index: Any) -> Any:
    """`row[index]` in each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = context.get_value_type(signature.return_type)(None)
        places = _as(context, builder, values[1], index, _LanesType(types.intp))
        for lane in map(_INDEX, range(LANES)):
            at = _address(context, builder, row, values[0], [builder.extract_element(places, lane)])
            result = builder.insert_element(result, builder.load(at), lane)
        return result

    return _LanesType(row.dtype)(row, index), lower


@intrinsic
def pick(_: Any, value: Any, lane: Any) -> Any:
    """The number in one lane."""
    return value.dtype(value, types.intp), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def flagged(_: Any, value: Any) -> Any:
    """An integer with a bit for each lane that is true."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(value.count)), ir.IntType(64))

    return types.int64(value), lower


@intrinsic
def lanes(_: Any, value: Any, dtype: Any) -> Any:
    """`lanes(value, np.float32)`: a number in every lane, or lanes converted to that type."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as(context, builder, values[0], value, signature.return_type)

    return _LanesType(dtype.instance_type, getattr(value, "count", LANES))(value, dtype), lower


@intrinsic
def view(_: Any, value: Any, dtype: Any) -> Any:
    """The same bits as another type of that width."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return _LanesType(dtype.instance_type, value.count)(value, dtype), lower


@intrinsic
def words(_: Any, value: Any) -> Any:
    """The first 16 lanes of 64 bits, as 32 of int32: each one's low half, and then its high."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_halves(builder, values[0])[0], ir.VectorType(_INDEX, LANES))

    return _LanesType(types.int32)(value), lower


@intrinsic
def counting(_: Any) -> Any:
    """0 to 31."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_value_type(signature.return_type)(list(range(LANES)))

    return _LanesType(types.int64)(), lower


@intrinsic
def where(_: Any, condition: Any, first: Any, second: Any) -> Any:
    """As NumPy's. One of the two choices must be lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        kinds = _LanesType(types.boolean, result.count), result, result
        parts = zip(values, signature.args, kinds, strict=True)
        return builder.select(*(_as(context, builder, *part) for part in parts))

    kind = _common(first, second)
    return kind and (kind(condition, first, second), lower)


@intrinsic
def least(_: Any, value: Any) -> Any:
    """The smallest of floating-point lanes, if none is NaN."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = values[0]
        while found.type.count > 1:
            found = _comparison("<", selects=True)(builder, True, *_halves(builder, found))
        return builder.extract_element(found, _INDEX(0))

    return value.dtype(value), lower


@intrinsic
def summed(_: Any, value: Any) -> Any:
    """The sum of floating-point lanes, by halves."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _reduce(builder, values[0])

    return value.dtype(value), lower


@intrinsic
def product(_: Any, value: Any) -> Any:
    """Their product."""
    return value.dtype(value), lambda _, builder, __, values: _reduce(builder, values[0], "fmul")


@intrinsic
def root(_: Any, value: Any) -> Any:
    """The square root in each lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{value.count}f{value.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, values)

    return value(value), lower


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """c[0] + c[1] x + c[2] x² + ..., by Horner's rule."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, values[1])
        *rest, result = (_as(context, builder, each, coefficients.dtype, x) for each in terms)
        for term in reversed(rest):
            result = _arithmetic("mul")(builder, True, result, values[0])
            result = _arithmetic("add")(builder, True, result, term)
        return result

    return x(x, coefficients), lower
