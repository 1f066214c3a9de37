"""Stand-ins for arrays, which record in a graph what NumPy is asked to do with them.

A public symbol is a number or has an entry for each channel. A private one has users first. Each
has the `dtype` that NumPy would give it, though the interpreter holds them all as float64.
Whatever the interpreter cannot do, and whatever needs a real value, is refused.
"""

import operator
import weakref
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spectrum_env.engine.tracer import program as p
from spectrum_env.engine.tracer.graph import NARROW, NUMBER, VECTOR, WIDE, Graph, Kind, Node, Reason
from spectrum_env.engine.tracer.parameters import Parameter
from spectrum_env.support.checks import Array

BOOL, INT, FLOAT = _DTYPES = np.dtype(bool), np.dtype(np.int64), np.dtype(float)
_ARITHMETIC = (p.ADD, p.SUBTRACT, p.MULTIPLY, p.DIVIDE, p.ROOT, p.EXP, p.LOG, p.POWER)
_EXTREMES = (p.LARGEST, p.SMALLEST)
_PLAIN = (float, int, bool, list, tuple, np.ndarray, np.generic, Parameter)


class Symbol(NDArrayOperatorsMixin):
    """The value of a `node`."""

    __slots__ = ("by_channel", "dtype", "graph", "ndim", "node", "private", "shape")

    def __init__(
        self, graph: Graph, node: int, shape: tuple[Any, ...], private: bool, dtype: Any = FLOAT
    ) -> None:
        self.graph, self.node, self.shape = graph, node, shape
        self.private, self.dtype = private, dtype
        self.ndim, self.by_channel = len(shape), len(shape) > private and shape[-1] > 1
        graph.symbols += 1

    def __del__(self) -> None:
        self.graph.symbols -= 1

    def as_private(self) -> int:
        """The node, as an operand of a private operation."""
        if self.private:
            return self.node
        return self.graph.emit(p.PRIVATE + p.SPREAD, Kind(True, False, self.by_channel), self.node)

    def like(self, shape: tuple[Any, ...], dtype: Any) -> "Symbol":
        """The same numbers."""
        return Symbol(self.graph, self.node, shape, self.private, dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        for each in inputs:
            if type(each) is not Symbol and not issubclass(type(each), _PLAIN):
                return NotImplemented
        graph, name, (out,) = self.graph, ufunc.__name__, keywords.pop("out", (None,))
        if method != "__call__" or keywords or ufunc not in _UFUNCS:
            graph.refuse(_uses(name if method == "__call__" else f"{name}.{method}", keywords))
        if ufunc is np.power and not np.ndim(inputs[1]) and type(inputs[1]) is not Symbol:
            inputs = inputs[0], _small_power(inputs[1])
        operands = _operands(graph, inputs)
        if (dtype := _result_type(ufunc, *[each.dtype for each in operands])) not in _DTYPES:
            graph.refuse(f"uses np.{name} for a result in {dtype}")
        result = _UFUNCS[ufunc](*operands)
        if dtype.kind == "i":  # An integer has no −0.
            result = _elementwise(p.ADD, result, as_symbol(graph, 0))
        if ufunc in (np.add, np.subtract, np.multiply) and all(map(_is_whole, operands)):
            graph.whole.add(result.node)
        if dtype is not FLOAT or result is operands[0]:
            result = result.like(result.shape, dtype)
        return result if out is None else _written(result, out)

    def __array_function__(self, function: Any, kinds: Any, args: Any, keywords: Any) -> Any:
        if not all(kind in (Symbol, Parameter, np.ndarray) for kind in kinds):
            return NotImplemented
        if function not in _FUNCTIONS:
            self.graph.refuse(_uses(function.__name__))
        try:
            return _FUNCTIONS[function](*args, **keywords)
        except TypeError:
            self.graph.refuse(f"uses np.{function.__name__} with those arguments")

    def __getitem__(self, index: Any) -> "Symbol":
        index = index if type(index) is tuple else (index,)
        last = index[-1]
        if self.private and len(index) == 2 and last is None and self.ndim == 1:
            return self.like((*self.shape, 1), self.dtype)
        whole = isinstance(last, int | np.integer) and not isinstance(last, bool)
        if whole and len(index) == self.ndim == 1 + self.private:
            only = np.eye(self.shape[-1], dtype=bool)[operator.index(last)]
            picked = _reduced(p.LARGEST, _where(only, self, -np.inf), -1)
            return picked.like(picked.shape, self.dtype)
        self.graph.refuse("takes a slice, or adds an axis")

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name not in _METHODS:
            self.graph.refuse(f"uses .{name}")
        return lambda *args, **keywords: getattr(np, name)(self, *args, **keywords)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """What `isinstance` would be told of the real value."""
        return np.ndarray if self.shape else self.dtype.type


def _is_whole(a: Symbol) -> bool:
    """Whether it is known to hold whole numbers, whose sums are exact."""
    if a.dtype != FLOAT or a.node in a.graph.whole:
        return True
    return type(value := a.graph.constants.get(a.node)) is float and value.is_integer()


def _uses(name: str, keywords: Any = ()) -> str:
    return f"uses np.{name}" + "".join(f" with {each}=" for each in list(keywords)[:1])


def _refusing(what: str) -> Callable[..., Any]:
    return lambda self, *_, **__: self.graph.refuse(what)


def _in_place(name: str) -> Callable[[Symbol, Any], Any]:
    """A NumPy scalar is never changed in place."""
    mixin = NDArrayOperatorsMixin
    return lambda a, b: getattr(mixin, f"__i{name}__" if a.shape else f"__{name}__")(a, b)


for _names, _what in {
    "bool": "branches on a published value, as if, max and min do",
    "float int index round complex": "makes a Python number of a published value",
    "array": "makes a new array of published values",
    "iter contains": "goes through a published value",
    "repr format": "prints a published value",
    "setitem": "sets an entry of a published value",
    "hash reduce_ex": "stores or copies a published value",
}.items():
    for _name in _names.split():
        setattr(Symbol, f"__{_name}__", _refusing(_what))
for _name in ("add", "sub", "mul", "truediv", "pow", "and", "or"):
    setattr(Symbol, f"__i{_name}__", _in_place(_name))


def as_symbol(graph: Graph, value: Any) -> Symbol:
    """A symbol, a parameter or a constant, as a symbol."""
    if type(value) is Symbol:
        return value if value.graph is graph else graph.refuse("keeps a value from another call")
    if type(value) is float:
        return Symbol(graph, graph.constant(value), (), False)
    if type(value) is int and abs(value) <= 2**53:
        return Symbol(graph, graph.constant(float(value)), (), False, INT)
    parameter = value if type(value) is Parameter and value.live else None
    array = np.asarray(value.value if type(value) is Parameter else value)
    if array.shape not in ((), (1,), (graph.k,)):
        graph.refuse(f"uses an array of shape {array.shape}")
    kind = array.dtype.kind
    if kind not in "biuf" or array.itemsize > 8 or (kind in "iu" and np.abs(array).max() > 2**53):
        graph.refuse(f"uses a value that float64 cannot hold, of type {array.dtype}")
    if parameter is None:
        node = graph.constant(array.astype(float) if array.size > 1 else float(array.item()))
    else:
        details = parameter.derivation.offset(parameter), p.PARAMETER
        node = graph.emit(p.READ, VECTOR if array.size > 1 else NUMBER, details=details)
    return Symbol(graph, node, array.shape, False, array.dtype)


def for_everyone(graph: Graph, value: Any) -> Any:
    """The one row of a plain matrix that gives all users the same; anything else as it is."""
    if type(value) is Symbol or np.ndim(value) != 2:
        return value
    rows = np.asarray(value)
    alike = rows.tobytes() == rows[0].tobytes() * len(rows)
    return rows[0] if alike and (len(rows) == 1 or len(rows) == graph.n) else rows


def _operands(graph: Graph, values: Any) -> list[Symbol]:
    for value in values:
        if type(value) is Symbol and value.ndim == 2:
            return [as_symbol(graph, for_everyone(graph, each)) for each in values]
    return [as_symbol(graph, each) for each in values]


@cache
def _result_type(function: Any, *dtypes: Any) -> Any:
    """It raises what NumPy does, as for booleans that are subtracted."""
    return function(*(np.ones(1, each) for each in dtypes)).dtype


def _written(result: Symbol, out: Any) -> Any:
    """What is left of `out += ...`."""
    graph, what = result.graph, "changes an array in place; write x = x + ..., not x += ..."
    if out.shape != result.shape or result.private or out.dtype != result.dtype:
        graph.refuse(what)
    if type(out) is Symbol:
        out.node = result.node
        return out
    if type(out) is not np.ndarray or out.base is not None or not out.flags.writeable:
        graph.refuse(what)
    graph.replaced = weakref.ref(out), Reason.here(what)
    return result


def _elementwise(op: int, *operands: Symbol) -> Symbol:
    graph, ndim, by_channel, private = operands[0].graph, 0, False, False
    for each in operands:
        ndim = max(ndim, each.ndim)
        by_channel, private = by_channel or each.by_channel, private or each.private
    width = graph.k if by_channel else 1
    if not private:
        node = graph.emit(op, VECTOR if by_channel else NUMBER, *[each.node for each in operands])
        return Symbol(graph, node, (width,)[:ndim], False)
    if (by_channel or ndim == 2) and any(each.private and each.ndim == 1 for each in operands):
        graph.refuse("pairs users with channels")
    nodes = [each.as_private() for each in operands]
    node = graph.emit(p.PRIVATE + op, WIDE if by_channel else NARROW, *nodes)
    if op in _ARITHMETIC and (since := [graph.rounded[e] for e in nodes if e in graph.rounded]):
        graph.rounded[node] = any(since) or op in (p.ADD, p.SUBTRACT)
    return Symbol(graph, node, (graph.n, width)[:ndim], True)


def _plainly(op: int) -> Callable[..., Symbol]:
    return lambda *operands: _elementwise(op, *operands)


def _compared(op: int) -> Callable[[Symbol, Symbol], Symbol]:
    """A tie that rounding decides, as of a uniform strategy with its mean, is left to NumPy."""

    def compare(a: Symbol, b: Symbol) -> Symbol:
        graph, result = a.graph, _elementwise(op, a, b)
        since = [graph.rounded[each.node] for each in (a, b) if each.node in graph.rounded]
        picks = any(graph.nodes[each.node].op % p.PRIVATE in _EXTREMES for each in (a, b))
        if since and a.node != b.node and not picks:
            scale = as_symbol(graph, float(any(since))).as_private()
            graph.emit(p.PRIVATE + p.APART, None, a.as_private(), b.as_private(), scale)
        return result

    return compare


def _add(a: Symbol, b: Symbol) -> Symbol:
    return _elementwise(p.MAXIMUM if a.dtype == b.dtype == BOOL else p.ADD, a, b)


def _small_power(exponent: Any) -> Any:
    """An exponent from 1 to 4 as a constant, even if it is a parameter."""
    if type(exponent) is Parameter and exponent in (1, 2, 3, 4):
        return exponent.derivation.guard(lambda value: value, exponent)
    return exponent


def _power(base: Symbol, exponent: Symbol) -> Symbol:
    if not exponent.shape and (known := base.graph.constants.get(exponent.node)) in (1, 2, 3, 4):
        result = base
        for _ in range(1, int(known)):
            result = _elementwise(p.MULTIPLY, result, base)
        return result
    if np.result_type(base.dtype, exponent.dtype) != FLOAT:
        base.graph.refuse("takes a high or negative power of an integer")
    return _elementwise(p.POWER, base, exponent)


def _product(a: Symbol, b: Symbol) -> Symbol:
    if b.ndim != 1 or b.private or a.ndim != 1 + a.private or a.shape[-1] != b.shape[0]:
        a.graph.refuse("multiplies matrices")
    return _reduced(p.LARGEST if a.dtype == b.dtype == BOOL else p.SUM, a * b, -1)


def _logical(op: int) -> Callable[..., Any]:
    def apply(a: Symbol, b: Symbol | None = None) -> Symbol:
        if any(each.dtype != BOOL for each in (a, a if b is None else b)):
            a.graph.refuse("uses logic on values that are not booleans")
        return _elementwise(op, a, as_symbol(a.graph, 0.0) if b is None else b)

    return apply


def _reduced(op: int, a: Symbol, axis: int | None = None, *, keepdims: bool = False) -> Symbol:
    if axis not in ((1, -1) if a.private else (None, 0, -1)) or a.ndim != 1 + a.private:
        a.graph.refuse("reduces along that axis")
    shape = (*a.shape[:-1], 1) if keepdims else a.shape[:-1]
    dtype = INT if op == p.SUM and a.dtype == BOOL else a.dtype
    if not a.by_channel:
        return (a + 0 if op == p.SUM else a).like(shape, dtype)
    node = a.graph.emit(p.PRIVATE * a.private + op, NARROW if a.private else NUMBER, a.node)
    if op == p.SUM and a.private and a.node not in a.graph.whole and dtype == FLOAT:
        a.graph.rounded[node] = False
    return Symbol(a.graph, node, shape, a.private, dtype)


def _variance(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    return ((a - a.mean(axis, keepdims=True)) ** 2).mean(axis, keepdims=keepdims)


def _mixed(*values: Any) -> list[Symbol]:
    """Three operands or so, of which some may be plain."""
    graph = next(each.graph for each in values if type(each) is Symbol)
    operands = _operands(graph, values)
    if any(each.dtype not in _DTYPES for each in operands):
        graph.refuse("uses an array that is not of float64, int64 or bool")
    return operands


def _where(*values: Any) -> Symbol:
    condition, this, that = _mixed(*values)
    result = _elementwise(p.WHERE, condition, this, that)
    if _is_whole(this) and _is_whole(that):
        result.graph.whole.add(result.node)
    return result.like(result.shape, np.result_type(this.dtype, that.dtype))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    a_min, a_max = (min if a_min is None else a_min), (max if a_max is None else a_max)
    a, *limits = _mixed(a, *(each for each in (a_min, a_max) if each is not None))
    if not limits:
        a.graph.refuse("uses np.clip with no limit")
    a = a if a_min is None else np.maximum(a, limits[0])
    return a if a_max is None else np.minimum(a, limits[-1])


def _filled(value: float) -> Callable[[Symbol], Symbol]:
    return lambda a: _where(True, value, a).like(a.shape, a.dtype)


_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: _plainly(p.SUBTRACT),
    np.multiply: _plainly(p.MULTIPLY),
    np.divide: _plainly(p.DIVIDE),
    np.power: _power,
    np.maximum: _plainly(p.MAXIMUM),
    np.minimum: _plainly(p.MINIMUM),
    np.sqrt: _plainly(p.ROOT),
    np.exp: _plainly(p.EXP),
    np.log: _plainly(p.LOG),
    np.less: _compared(p.LESS),
    np.less_equal: _compared(p.AT_MOST),
    np.equal: _compared(p.EQUAL),
    np.greater: lambda a, b: b < a,
    np.greater_equal: lambda a, b: b <= a,
    np.not_equal: lambda a, b: ~(a == b),
    np.negative: lambda a: -1.0 * a,
    np.square: lambda a: a * a,
    np.absolute: lambda a: np.maximum(a, -1.0 * a) + 0.0,
    np.isfinite: lambda a: _elementwise(p.EQUAL, 0.0 * a, as_symbol(a.graph, 0.0)),
    np.matmul: _product,
    **dict.fromkeys((np.invert, np.logical_not), _logical(p.EQUAL)),
    **dict.fromkeys((np.bitwise_and, np.logical_and), _logical(p.MULTIPLY)),
    **dict.fromkeys((np.bitwise_or, np.logical_or), _logical(p.MAXIMUM)),
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.sum: lambda *a, **k: _reduced(p.SUM, *a, **k),
    np.max: lambda *a, **k: _reduced(p.LARGEST, *a, **k),
    np.min: lambda *a, **k: _reduced(p.SMALLEST, *a, **k),
    np.mean: lambda a, *rest, **k: a.sum(*rest, **k) / a.shape[-1],
    np.ptp: lambda a, *rest, **k: a.max(*rest, **k) - a.min(*rest, **k),
    np.var: _variance,
    np.std: lambda *a, **k: np.sqrt(_variance(*a, **k)),
    np.clip: _clip,
    np.dot: np.matmul,
    np.copy: lambda a: a.like(a.shape, a.dtype) if a.shape else a.graph.refuse("copies a number"),
    np.zeros_like: _filled(0.0),
    np.ones_like: _filled(1.0),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
}
_METHODS = ("sum", "max", "min", "mean", "var", "std", "clip", "dot", "copy")


# Four operations that the interpreter has whole. With real arrays, these are their definitions.


def holds(condition: Any) -> bool:
    """Whether a public condition is true. A program that finds it false fails there."""
    if type(condition) is not Symbol:
        return bool(condition)
    condition.graph.emit(p.REQUIRE, None, condition.node)
    return True


def response(score: Any, price: Any, sharpness: Any) -> Any:
    """softmax(sharpness × (score − price)) over each user's channels. A score of -inf gets 0."""
    sharpness, valid = np.maximum(sharpness, 1e-12), price
    if type(price) is Symbol:  # A softmax that is fused looks at its prices anyway.
        node = price.graph.emit(p.PRICE, VECTOR if price.by_channel else NUMBER, price.node)
        valid = Symbol(price.graph, node, price.shape, False, price.dtype)
    elif not np.min(price) > -np.inf:
        raise ValueError(f"a price must not be NaN or -inf, got {price}")
    value = score - valid
    weights = np.exp(sharpness * (value - value.max(axis=1, keepdims=True)))
    result = weights / weights.sum(axis=1, keepdims=True)
    if type(score) is Symbol and score.by_channel:
        graph = score.graph
        whole = np.shape(price) == (graph.k,)
        prices = as_symbol(graph, price if whole else price + np.zeros(graph.k))
        graph.responses[result.node] = score.node, prices.node, as_symbol(graph, sharpness).node
    return result


def perceptron(inputs: Sequence[Any], layers: Sequence[tuple[Array, Array]]) -> Any:
    """A network of rectifiers with one output, applied to each entry of inputs that broadcast."""
    if not any(type(each) is Symbol for each in inputs):
        values = np.stack(np.broadcast_arrays(*inputs), axis=-1)
        for weights, bias in layers[:-1]:
            values = np.maximum(values @ weights + bias, 0)
        return (values @ layers[-1][0] + layers[-1][1])[..., 0]
    operands = _mixed(*inputs)
    graph, wide = operands[0].graph, any(each.by_channel for each in operands)
    graph.layers.append(list(layers))
    nodes, details = [each.as_private() for each in operands], (len(graph.layers) - 1,)
    node = graph.emit(p.PRIVATE + p.PERCEPTRON, WIDE if wide else NARROW, *nodes, details=details)
    ndim = max(each.ndim for each in operands)
    return Symbol(graph, node, (graph.n, graph.k if wide else 1)[:ndim], True)


def weighted_sums(values: Any, *weights: Any) -> list[Array]:
    """For each of up to two weights, the sum over users of weight × values. A NaN counts as 0."""
    if type(values) is not Symbol:
        known = np.nan_to_num(values) if np.isnan(values.sum()) else values
        return [each @ known if np.ndim(each) else each * known.sum(axis=0) for each in weights]
    graph, present = values.graph, []
    for each in weights:
        if np.ndim(each) and not (type(each) is Symbol and each.private):
            graph.refuse("publishes with a public weight for each user")
        present.append(
            graph.emit(p.PRIVATE + p.PRESENT, NARROW, as_symbol(graph, each).as_private())
        )
    kind = VECTOR if values.by_channel else NUMBER
    nodes = [graph.append(Node(p.PRIVATE + p.TOTAL, kind, (values.node, each))) for each in present]
    return [Symbol(graph, node, values.shape[1:], False) for node in nodes]  # type: ignore[misc]
