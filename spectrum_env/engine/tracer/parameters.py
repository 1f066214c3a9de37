"""Stand-ins for the public numbers that differ between calls, such as a cell's size.

A parameter has its real value, and notes each step that Python or NumPy takes with it. For other
values those steps are taken again, which costs far less than a trace. Where the code needs the real
thing, as for a branch or a `range`, the step becomes a guard: the trace holds while that comes out
the same.
"""

import math
import operator
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.engine.tracer.graph import Reason, Untraceable
from spectrum_env.support.checks import Array

_NUMBERS = (int, float, bool, np.float64, np.int64, np.bool_)
#: The names of a cell's size: as the length of its arrays, and as a public fact.
ROWS, N_USERS = "rows", "n_users"
SIZES = {ROWS, N_USERS}
RNG = "rng"  # The name of what makes a cell's generator of public randomness
MOST_OUTCOMES = 128  # Of all its draws together, since each outcome may need a trace
_FREE, _RAISED = "any value", "an error"


class _Step(NamedTuple):
    """`result` and `operands` are places among the values. A guard has no result."""

    function: Callable[..., Any]
    operands: tuple[int, ...]
    result: int | None
    outcome: Hashable


class Derivation:
    """All the steps that a function took with some named parameters.

    Where `sizes_vary`, a trace for one size in one period would hardly ever be used again. It is
    not made, and the `refusal` says so.
    """

    def __init__(self, given: dict[str, Any], sizes_vary: bool) -> None:
        self.names, self.recording, self._sizes_vary = tuple(given), True, sizes_vary
        self.refusal: Reason | None = None
        #: The names that any step depends on.
        self.used: set[str] = set()
        #: Those whose exact value was needed, and where.
        self.fixed: dict[str, Reason] = {}
        #: Those that cannot be followed, and must be given as they are.
        self.lost: dict[str, Reason] = {}
        #: What is drawn from the generator, in order.
        self.draws: list[Callable[[Any], Any]] = []
        self.width = 0  # Of the numbers that the program reads
        self._values: list[Any] = list(given.values())
        self._steps: list[_Step] = []
        self._known: dict[Any, Any] = {}
        self._read: dict[int, int] = {}

    def parameter(self, name: str) -> "Parameter":
        """The stand-in for one of the given."""
        return Parameter(self, self.names.index(name), frozenset([name]))

    def evaluate(self, given: dict[str, Any]) -> Array | tuple[int, Hashable]:
        """The numbers that the program reads; or the step that came out otherwise, and how."""
        values = [*given.values(), *self._values[len(given) :]]
        fetch = values.__getitem__
        with np.errstate(all="ignore"):
            for at, (function, operands, result, expected) in enumerate(self._steps):
                try:
                    outcome = function(*map(fetch, operands))
                except Exception:
                    outcome = _RAISED
                else:
                    if result is not None:
                        values[result], outcome = outcome, _FREE
                if outcome != expected:
                    return at, outcome
        numbers = np.empty(self.width)
        for place, first in self._read.items():
            if type(value := values[place]) is np.ndarray:
                numbers[first : first + value.size] = value
            else:
                numbers[first] = value
        return numbers

    def drawing(self) -> Callable[[Callable[[Any], Any]], "Parameter"]:
        """Make the generator, and return what takes a step that draws from it."""
        maker = self.names.index(RNG)
        generator = self._keep(self._values[maker]())
        self._steps.append(_Step(operator.call, (maker,), generator, _FREE))

        def draw(call: Callable[[Any], Any]) -> Parameter:
            self.draws.append(call)
            return self.apply(call, (Parameter(self, generator, frozenset([RNG])),))

        return draw

    def finish(self) -> None:
        """Note no more steps, and let go of the generator's maker, which holds its step's cells."""
        self.recording = False
        self._values[self.names.index(RNG)] = None

    def offset(self, parameter: "Parameter") -> int:
        """Where a parameter is among the numbers that the program reads."""
        if parameter.place not in self._read:
            self.guard(_form if type(parameter.value) is np.ndarray else type, parameter)
            self._read[parameter.place] = self.width
            self.width += np.size(parameter.value)
        return self._read[parameter.place]

    def guard(self, function: Callable[[Any], Hashable], parameter: "Parameter") -> Any:
        """`function` of a parameter's value, which must be the same whenever the trace is used."""
        outcome = function(parameter.value)
        if parameter.live and (key := (function, parameter.place, None)) not in self._known:
            self._known[key] = outcome
            self._steps.append(_Step(function, (parameter.place,), None, outcome))
            self.used |= parameter.sources
        return outcome

    def fix(self, parameter: "Parameter", reason: Reason | None = None) -> None:
        """Make the trace hold for this value alone."""
        if parameter.live:
            reason = reason or Reason.here("")
            fixed = dict.fromkeys(parameter.sources, reason) | self.fixed
            if self._sizes_vary and fixed.keys() & SIZES and fixed.keys() - SIZES:
                other = "draw" if RNG in fixed else "period"
                what = f"needs the exact number of users and the exact {other}"
                self.refusal = self.refusal or reason._replace(what=what)
                raise Untraceable
            self.guard(_exactly, parameter)
            self.fixed, parameter.settled = fixed, True

    def lose(self, sources: frozenset[str]) -> Any:
        """Give up following some names."""
        self.lost = dict.fromkeys(sources, Reason.here("")) | self.lost
        raise Untraceable

    def apply(self, function: Callable[..., Any], operands: tuple[Any, ...]) -> Any:
        """Take a step, and return its result as a parameter."""
        live = [each for each in operands if type(each) is Parameter and each.live]
        sources = frozenset().union(*(each.sources for each in live))
        places = tuple(map(self._place, operands))
        if (found := self._known.get((function, places))) is None:
            self.used |= sources
            try:
                value = function(*(self._values[each] for each in places))
            except Exception:
                self.lose(sources)
            if type(value) not in (*_NUMBERS, np.ndarray) or np.result_type(value) not in _NUMBERS:
                self.lose(sources)
            found = self._known[function, places] = self._keep(value)
            self._steps.append(_Step(function, places, found, _FREE))
        return Parameter(self, found, sources)

    def _place(self, operand: Any) -> int:
        if type(operand) is Parameter and operand.live:
            return operand.place
        value = operand.value if type(operand) is Parameter else operand
        if (key := _exactly(value)) not in self._known:
            self._known[key] = self._keep(value.copy() if type(value) is np.ndarray else value)
        return self._known[key]

    def _keep(self, value: Any) -> int:
        if type(value) is np.ndarray:
            value.flags.writeable = False  # So a step that would change it fails.
        self._values.append(value)
        return len(self._values) - 1


def _form(value: Array) -> tuple[Any, ...]:
    return value.shape, value.dtype


def _exactly(value: Any) -> tuple[Any, ...]:
    return (
        (*_form(value), value.tobytes())
        if type(value) is np.ndarray
        else (type(value), repr(value))
    )


class Parameter:
    """A number or an array that follows from the `sources`, and acts as its `value` does."""

    __slots__ = ("derivation", "place", "settled", "sources", "value")

    def __init__(self, derivation: Derivation, place: int, sources: frozenset[str]) -> None:
        self.derivation, self.place, self.sources = derivation, place, sources
        self.value, self.settled = derivation._values[place], False

    @property
    def live(self) -> bool:
        """Whether its steps are still noted."""
        return self.derivation.recording and not self.settled

    def real(self) -> Any:
        """Its value, for code that needs just that. An array cannot be written."""
        self.derivation.fix(self)
        return self.value

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if _foreign((*inputs, *keywords.get("out", ())), "__array_ufunc__"):
            if any(type(each) is Parameter for each in keywords.get("out", ())):
                self._change()
            return NotImplemented
        if "out" in keywords or method == "at":
            self._change(*inputs)
        return _call(ufunc if method == "__call__" else getattr(ufunc, method), inputs, keywords)

    def __array_function__(self, function: Any, kinds: Any, args: Any, keywords: Any) -> Any:
        if not all(kind in (Parameter, np.ndarray) for kind in kinds):
            return NotImplemented
        if function in (np.shape, np.ndim, np.size) and len(args) == 1:
            return function(self._shaped())
        if function is np.stack and len(args) == 1:
            return _call(_stacked, tuple(args[0]), keywords)
        return _call(function, args, keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in ("shape", "ndim", "size", "dtype"):
            return getattr(self._shaped(), name)
        if callable(getattr(self.value, name)):
            method = getattr(type(self.value), name)
            return lambda *args, **keywords: _call(method, (self, *args), keywords)
        return getattr(self.real(), name)

    def __bool__(self) -> bool:
        return self.derivation.guard(bool, self)

    def __index__(self) -> int:
        return self._whole(operator.index)

    def __int__(self) -> int:
        return self._whole(int)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return operator.floordiv(self, other), operator.mod(self, other)

    def __len__(self) -> int:
        return self.derivation.guard(len, self)

    def __iter__(self) -> Any:
        return iter([_call(operator.getitem, (self, at), {}) for at in range(len(self))])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.real(), dtype, copy=copy)

    def __format__(self, specification: str) -> str:
        return format(self.real(), specification)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.real().__reduce_ex__(protocol)

    def __setitem__(self, index: Any, value: Any) -> None:
        self._change()

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """What `isinstance` would be told of the real value."""
        return type(self.value)

    def _shaped(self) -> Any:
        if type(self.value) is np.ndarray:
            self.derivation.guard(_form, self)
        return self.value

    def _whole(self, convert: Callable[[Any], int]) -> int:
        """A whole number that was derived, such as a count of rounds, serves many values."""
        if self.place < len(self.derivation.names):
            return convert(self.real())
        return self.derivation.guard(convert, self)

    def _change(self, *others: Any) -> None:
        """An array is changed in place, and others may share it."""
        involved = [each for each in (self, *others) if type(each) is Parameter]
        self.derivation.lose(frozenset().union(*(each.sources for each in involved)))


def _stacked(*values: Any, **keywords: Any) -> Array:
    return np.stack(values, **keywords)


def _foreign(operands: tuple[Any, ...], protocol: str) -> bool:
    """Whether one of them, such as a symbol, has the say."""
    return any(
        type(each) not in (Parameter, np.ndarray) and hasattr(type(each), protocol)
        for each in operands
    )


def _call(function: Callable[..., Any], operands: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """A step if the operands are numbers and arrays, and otherwise a call with real values."""
    live = [each for each in operands if type(each) is Parameter and each.live]
    kinds = Parameter, np.ndarray, *_NUMBERS, type(None), slice
    simple = all(type(each) in kinds for each in operands)
    if live and simple and all(type(each) in (int, bool) for each in keywords.values()):
        step = partial(function, **keywords) if keywords else function
        return live[0].derivation.apply(step, operands)
    return function(*_real(operands), **{name: _real(each) for name, each in keywords.items()})


def _real(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_real, value))
    return value.real() if type(value) is Parameter else value


def _operator(function: Callable[..., Any], swapped: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if _foreign(operands, "__array_ufunc__"):
            return NotImplemented
        return _call(function, operands[::-1] if swapped else operands, {})

    return method


def _in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Parameter, other: Any) -> Any:
        return self._change() if type(self.value) is np.ndarray else function(self, other)

    return method


for _name in "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split():  # noqa: SIM905
    _function = getattr(operator, f"__{_name}__")
    setattr(Parameter, f"__{_name}__", _operator(_function))
    setattr(Parameter, f"__r{_name}__", _operator(_function, swapped=True))
    setattr(Parameter, f"__i{_name}__", _in_place(_function))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert", "getitem"):
    setattr(Parameter, f"__{_name}__", _operator(getattr(operator, _name)))
for _function in (round, math.floor, math.ceil, math.trunc):
    setattr(Parameter, f"__{_function.__name__}__", _operator(_function))
for _function in (float, complex, hash, str, repr):
    setattr(Parameter, f"__{_function.__name__}__", lambda self, f=_function: f(self.real()))
