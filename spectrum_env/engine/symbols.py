"""Stand-ins for arrays, which record on a tape what NumPy is asked to do with them.

A public symbol is a number or has an entry for each channel. A private one has users first.
Whatever the machine cannot do, and whatever needs a real value, is `Untraceable`.
"""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spectrum_env.engine import machine as m
from spectrum_env.engine.tape import NARROW, NUMBER, VECTOR, WIDE, Node, Tape
from spectrum_env.support.checks import Array

_PLAIN = (float, int, bool, list, tuple, np.ndarray, np.generic)


class Symbol(NDArrayOperatorsMixin):
    """A value on a tape. A response has a `recipe` and a `share`, and a node only once needed."""

    __slots__ = ("_node", "boolean", "private", "recipe", "shape", "share", "tape")

    def __init__(
        self,
        tape: Tape,
        node: Node | None,
        shape: tuple[int, ...],
        private: bool,
        boolean: bool = False,
    ) -> None:
        self.tape, self._node, self.shape = tape, node, shape
        self.private, self.boolean = private, boolean
        self.recipe: tuple[Node, ...] = ()
        self.share: Node | None = None
        tape.symbols += 1

    def __del__(self) -> None:
        self.tape.symbols -= 1

    @property
    def node(self) -> Node:
        if self._node is None:
            self._node = _mixed(as_symbol(self.tape, 0.0), self)._node
        return self._node  # type: ignore[return-value]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def by_channel(self) -> bool:
        return self.ndim > self.private and self.shape[-1] > 1

    def as_private(self) -> Node:
        return self.tape.private(self.node, self.by_channel)

    def shaped(self, shape: tuple[int, ...], boolean: bool = False) -> "Symbol":
        return Symbol(self.tape, self.node, shape, self.private, boolean)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if not all(type(each) is Symbol or issubclass(type(each), _PLAIN) for each in inputs):
            return NotImplemented
        (out,) = keywords.pop("out", (None,))
        if method != "__call__" or keywords or ufunc not in _UFUNCS:
            self.tape.refuse()
        result = _UFUNCS[ufunc](*[as_symbol(self.tape, each) for each in inputs])
        if out is None:
            return result
        if out.shape != result.shape or result.boolean or result.private:
            self.tape.refuse()
        if type(out) is Symbol and not out.boolean:
            out._node = result.node
            return out
        if type(out) is not np.ndarray or out.base is not None or out.dtype != float:
            self.tape.refuse()
        self.tape.replaced.append(weakref.ref(out))  # As in `price += ...`: fine if it is dropped.
        return result

    def __array_function__(self, function: Any, kinds: Any, args: Any, keywords: Any) -> Any:
        if not all(kind in (Symbol, np.ndarray) for kind in kinds):
            return NotImplemented
        if function not in _FUNCTIONS:
            self.tape.refuse()
        if function is np.where:
            args = [as_symbol(self.tape, each) for each in args]
        return _FUNCTIONS[function](*args, **keywords)

    def __getitem__(self, index: Any) -> "Symbol":
        index = index if type(index) is tuple else (index,)
        last = index[-1]
        if self.private and len(index) == 2 and last is None and self.ndim == 1:
            return self.shaped((*self.shape, 1), self.boolean)
        if type(last) is int and len(index) == self.ndim == 1 + self.private and not self.boolean:
            return np.where(np.eye(self.shape[-1], dtype=bool)[last], self, 0).sum(axis=-1)
        self.tape.refuse()

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if (function := getattr(np, name, None)) not in _FUNCTIONS:
            self.tape.refuse()
        return lambda *args, **keywords: function(self, *args, **keywords)  # type: ignore[misc]

    def _refuse(self, *_: Any, **__: Any) -> Any:
        self.tape.refuse()

    __array__ = __bool__ = __float__ = __int__ = __index__ = __iter__ = __round__ = _refuse
    __repr__ = __format__ = __hash__ = __setitem__ = __reduce_ex__ = _refuse

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """What `isinstance` would be told of the real value."""
        return np.ndarray if self.shape else np.bool_ if self.boolean else np.float64


def _in_place(name: str) -> Callable[[Symbol, Any], Any]:
    """A NumPy scalar is never changed in place."""
    mixin = NDArrayOperatorsMixin
    return lambda a, b: getattr(mixin, f"__i{name}__" if a.shape else f"__{name}__")(a, b)


for _name in ("add", "sub", "mul", "truediv", "pow"):
    setattr(Symbol, f"__i{_name}__", _in_place(_name))


def as_symbol(tape: Tape, value: Any) -> Symbol:
    if type(value) is Symbol:
        return value if value.tape is tape else tape.refuse()
    if type(value) in (float, int):
        return Symbol(tape, tape.constant(float(value)), (), False)
    array = np.asarray(value)
    if array.ndim == 2 and (array == array[0]).all():  # The same for every user
        array = array[0]
    if array.dtype.kind not in "biuf" or array.shape not in ((), (1,), (tape.k,)):
        tape.refuse()
    node = tape.constant(array.astype(float) if array.size > 1 else float(array.item()))
    return Symbol(tape, node, array.shape, False, array.dtype == bool)


def _elementwise(op: int, *operands: Symbol, boolean: bool = False) -> Symbol:
    tape, by_channel = operands[0].tape, any(each.by_channel for each in operands)
    ndim, private = max(each.ndim for each in operands), any(each.private for each in operands)
    if private:
        if by_channel and any(each.private and each.ndim == 1 for each in operands):
            tape.refuse()
        a, b, c = ([each.as_private() for each in operands] * 3)[:3]
        node = tape.emit(m.PRIVATE + op, WIDE if by_channel else NARROW, a, b, c)
        return Symbol(tape, node, (tape.n, tape.k if by_channel else 1)[:ndim], True, boolean)
    a, b, c = ([each.node for each in operands] * 3)[:3]
    node = tape.emit(op, VECTOR if by_channel else NUMBER, a, b, c)
    return Symbol(tape, node, (tape.k if by_channel else 1,)[:ndim], False, boolean)


def _mixed(before: Symbol, response: Symbol) -> Symbol:
    tape = before.tape
    share = tape.constant(1.0) if response.share is None else response.share
    return Symbol(tape, tape.mix(before.as_private(), response.recipe, share), response.shape, True)


def _add(a: Symbol, b: Symbol) -> Symbol:
    if a.boolean and b.boolean:
        return _elementwise(m.MAXIMUM, a, b, boolean=True)
    for before, last in ((a, b), (b, a)):
        if last._node is None and not (before.private and before.ndim == 1):
            return _mixed(before, last)
    return _elementwise(m.ADD, a, b)


def _multiply(a: Symbol, b: Symbol) -> Symbol:
    for one, other in ((a, b), (b, a)):
        if not (one.shape or one.boolean or other._node is None) and a.tape.value_of(one.node) == 1:
            return other.shaped(other.shape)
    for share, response in ((a, b), (b, a)):
        if response._node is None and response.share is None and not share.shape:
            scaled = Symbol(a.tape, None, response.shape, True)
            scaled.recipe, scaled.share = response.recipe, share.node
            return scaled
    return _elementwise(m.MULTIPLY, a, b, boolean=a.boolean and b.boolean)


def _power(base: Symbol, exponent: Symbol) -> Any:
    known = None if exponent.shape else base.tape.value_of(exponent.node)
    if known in (1, 2, 3, 4):
        return base * (base ** (known - 1) if known > 1 else 1.0)
    if known == 0.5:
        return np.sqrt(base)
    if base.private or exponent.private:
        return np.exp(exponent * np.log(base))
    return _elementwise(m.POWER, base, exponent)


def _reduced(op: int, a: Symbol, axis: int | None = None, *, keepdims: bool = False) -> Symbol:
    if axis not in ((1, -1) if a.private else (None, 0, -1)) or a.ndim != 1 + a.private:
        a.tape.refuse()
    shape, boolean = a.shape[:-1] + (1,) * keepdims, a.boolean and op == m.LARGEST
    if not a.by_channel:
        return a.shaped(shape, boolean)
    node = a.tape.emit(m.PRIVATE * a.private + op, NARROW if a.private else NUMBER, a.node)
    return Symbol(a.tape, node, shape, a.private, boolean)


def _variance(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    return ((a - a.mean(axis, keepdims=True)) ** 2).mean(axis, keepdims=keepdims)


def _plainly(op: int, boolean: bool = False) -> Callable[..., Symbol]:
    return lambda *operands: _elementwise(op, *operands, boolean=boolean)


def _logical(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *all_: function(*all_) if all(e.boolean for e in all_) else all_[0].tape.refuse()


_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: _plainly(m.SUBTRACT),
    np.multiply: _multiply,
    np.divide: _plainly(m.DIVIDE),
    np.power: _power,
    np.maximum: _plainly(m.MAXIMUM),
    np.minimum: _plainly(m.MINIMUM),
    np.sqrt: _plainly(m.ROOT),
    np.exp: _plainly(m.EXP),
    np.log: _plainly(m.LOG),
    np.less: _plainly(m.LESS, True),
    np.less_equal: _plainly(m.AT_MOST, True),
    np.equal: _plainly(m.EQUAL, True),
    np.greater: lambda a, b: b < a,
    np.greater_equal: lambda a, b: b <= a,
    np.not_equal: lambda a, b: ~(a == b),
    np.negative: lambda a: -1.0 * a,
    np.square: lambda a: a * a,
    np.absolute: lambda a: np.maximum(a, -a),
    np.isfinite: lambda a: a - a == 0,
    np.matmul: lambda a, b: (a * b).sum(-1) if a.shape[-1:] == b.shape else a.tape.refuse(),
    **dict.fromkeys((np.invert, np.logical_not), _logical(lambda a: a == 0)),
    **dict.fromkeys((np.bitwise_and, np.logical_and), _logical(_multiply)),
    **dict.fromkeys((np.bitwise_or, np.logical_or), _logical(_add)),
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda a, b, c: _elementwise(m.WHERE, a, b, c, boolean=b.boolean and c.boolean),
    np.sum: lambda *a, **k: _reduced(m.SUM, *a, **k),
    np.max: lambda *a, **k: _reduced(m.LARGEST, *a, **k),
    np.min: lambda a, *rest, **k: -(-a).max(*rest, **k),
    np.mean: lambda a, *rest, **k: a.sum(*rest, **k) / a.shape[-1],
    np.ptp: lambda a, *rest, **k: a.max(*rest, **k) - a.min(*rest, **k),
    np.var: _variance,
    np.std: lambda *a, **k: np.sqrt(_variance(*a, **k)),
    np.clip: lambda a, low=None, high=None: np.minimum(
        np.maximum(a, -np.inf if low is None else low), np.inf if high is None else high
    ),
    np.dot: np.matmul,
    np.copy: lambda a: a.shaped(a.shape, a.boolean),
    np.zeros_like: lambda a: np.where(True, 0.0, a),
    np.ones_like: lambda a: np.where(True, 1.0, a),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
}


# Three operations that the machine has whole. With real arrays, these are their plain definitions.


def holds(condition: Any) -> bool:
    """Whether a public condition is true. A program that finds it false fails there."""
    if type(condition) is not Symbol:
        return bool(condition)
    condition.tape.emit(m.REQUIRE, None, condition.node)
    return True


def response(score: Any, price: Any, sharpness: Any) -> Any:
    """softmax(sharpness × (score − price)) over each user's channels. A score of -inf gets 0."""
    if type(score) is not Symbol:
        value = score - price
        value -= value.max(axis=1, keepdims=True)
        weights = np.exp(max(sharpness, 1e-12) * value, dtype=np.float32)
        return weights / weights.sum(axis=1, keepdims=True, dtype=float)
    result = Symbol(tape := score.tape, None, (tape.n, tape.k), True)
    price = price if np.shape(price) else price + np.zeros(tape.k)
    result.recipe = score.node, as_symbol(tape, price).node, as_symbol(tape, sharpness).node
    return result


def weighted_sums(values: Any, *weights: Any) -> list[Array]:
    """For each of up to two weights, the sum over users of weight × values. A NaN is an error."""
    if type(values) is not Symbol:
        sums = [np.broadcast_to(each, len(values)) @ values for each in weights]
        if np.isnan(sums).any():
            raise ValueError("what is published holds NaN, as after a price or weight of 0 / 0")
        return sums
    tape = values.tape
    own = [as_symbol(tape, each).as_private() for each in weights]
    present = [tape.emit(m.PRIVATE + m.PRESENT, NARROW, each, each, each) for each in own]
    if values.recipe and values.share is None:
        nodes = tape.respond(values.recipe, *present)
    else:
        nodes = [
            tape.emit(
                m.PRIVATE + m.TOTAL, VECTOR if values.by_channel else NUMBER, values.node, each
            )
            for each in present
        ]
    return [Symbol(tape, node, values.shape[1:], False) for node in nodes]  # type: ignore[misc]
