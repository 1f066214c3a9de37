"""Calls a function with symbols, and so makes a trace of it."""

import operator
import traceback
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.engine.tracer import program as p
from spectrum_env.engine.tracer.compiler import compile_graph
from spectrum_env.engine.tracer.graph import Graph, Kind, Reason, Untraceable
from spectrum_env.engine.tracer.memory import Shapes, arrange, shapes_of
from spectrum_env.engine.tracer.parameters import MOST_OUTCOMES, RNG, ROWS, SIZES, Derivation
from spectrum_env.engine.tracer.symbols import FLOAT, Symbol, as_symbol, for_everyone, weighted_sums
from spectrum_env.support.checks import OWN, Array


class Inputs(NamedTuple):
    """What the function is given for one cell, of `n` users and `k` channels.

    The `table` is (n, k), a column is (n), and the public `vector` is (k) or None. `parameters`
    are public numbers, with the cell's `n_users` among them. `noise(row, size)` gives the first
    `size` of a row of k standard normal variates, or one number for None. `sums` takes the place
    of `weighted_sums`. `untraced(what)` must be called before what no trace can do. `rng()`
    makes a generator that tells nothing of the noise.
    """

    n: Any
    k: int
    parameters: dict[str, Any]
    table: Any
    columns: Sequence[Any]
    vector: Any
    memory: dict[str, Any]
    noise: Callable[[int, int | None], Any]
    sums: Callable[..., list[Array]]
    untraced: Callable[[str], None]
    rng: Callable[[], Any]


#: It returns the new table, which must hold distributions, and the new memory.
Function = Callable[[Inputs], tuple[Any, dict[str, Any]]]


class Form(NamedTuple):
    """All about the inputs that is the same wherever a trace is used."""

    k: int
    columns: tuple[np.dtype, ...]
    has_vector: bool
    shapes: Shapes
    sizes_vary: bool


@dataclass(eq=False)
class Trace:
    """A `program` with the `shapes` of the memory that it leaves, or None for NumPy.

    It holds for all parameters that pass the guards of its `derivation`. `branches` has the traces
    for those that fail one. If it is `slow`, that says why.
    """

    derivation: Derivation
    program: p.Program | None = None
    shapes: Shapes = ()
    slow: Reason | None = None
    checked: bool = False
    branches: dict[Hashable, "Trace"] = field(default_factory=dict)


def record(function: Function, parameters: dict[str, Any], form: Form) -> Trace:
    """Trace a function. A parameter that cannot be followed is given as it is, in a new attempt."""
    as_they_are: dict[str, Reason] = {}
    shapes: Shapes = ()
    while True:
        derivation = Derivation(parameters, form.sizes_vary)
        graph, failure = Graph(None, form.k), None
        try:
            given: dict[str, Any] = {name: derivation.parameter(name) for name in parameters}
            for name, reason in as_they_are.items():
                if name != RNG:
                    derivation.fix(given[name], reason)
                    given[name] = parameters[name]
            given[RNG] = partial(_Generator, graph, derivation, RNG in as_they_are)
            shapes = _call(function, graph, given, form)
        except Untraceable:
            pass
        except Exception as error:  # With real values it will work, or say what is wrong.
            failure = _reason_for(error)
            derivation.lost = dict.fromkeys(parameters, failure)
        derivation.finish()
        if derivation.lost.keys() <= as_they_are.keys():
            break
        as_they_are = derivation.lost | as_they_are
    slow = derivation.refusal or graph.refusal or failure
    if not slow and graph.symbols:
        slow = Reason("keeps a published value outside the memory")
    if slow:
        return Trace(derivation, slow=slow)
    program = compile_graph(graph, arrange(form.shapes).public, arrange(shapes).public)
    if form.sizes_vary and (sizes := sorted(SIZES & derivation.fixed.keys())):
        slow = derivation.fixed[sizes[0]]._replace(what="needs the exact number of users")
    return Trace(derivation, program, shapes, slow)


class _Generator:
    """Stands in for a generator. A whole number of a short range is a parameter, or is `exact`."""

    def __init__(self, graph: Graph, derivation: Derivation, exact: bool) -> None:
        self._graph, self._draw, self._exact = graph, derivation.drawing(), exact
        self._outcomes = 1
        graph.draws = max(graph.draws, 1)  # The stream moves on, so its next use gets another.

    def integers(self, low: Any, high: Any = None, *rest: Any, **keywords: Any) -> Any:
        if rest or keywords or np.ndim(low) or np.ndim(high):
            self._graph.refuse(_DRAWS)
        low, high = map(operator.index, (0, low) if high is None else (low, high))
        self._outcomes *= high - low
        if not 0 < self._outcomes <= MOST_OUTCOMES:
            self._graph.refuse(_DRAWS)
        drawn = self._draw(lambda rng: rng.integers(low, high))
        return drawn.real() if self._exact else drawn

    def __getattr__(self, name: str) -> Any:
        self._graph.refuse(_DRAWS)


_DRAWS = f"draws from board.rng more than whole numbers with {MOST_OUTCOMES} outcomes in all"


def _reason_for(error: Exception) -> Reason:
    what = f"raises {type(error).__name__} while it is traced"
    for frame, line in reversed(list(traceback.walk_tb((error.__cause__ or error).__traceback__))):
        if Reason.is_own(frame):
            return Reason(what, frame.f_code.co_filename, line)
    return Reason(what)


def _call(function: Function, graph: Graph, parameters: dict[str, Any], form: Form) -> Shapes:
    n, k, rng = parameters.pop(ROWS), form.k, parameters.pop(RNG)
    graph.n = n

    def read(source: int, first: int, shape: Any, own: bool = False, dtype: Any = FLOAT) -> Symbol:
        if shape not in ((), (1,), (k,)):
            graph.refuse(f"has a memory of shape {shape}")
        kind = Kind(own, own, shape > (1,))
        node = graph.emit(p.PRIVATE * own + p.READ, kind, details=(first, source))
        return Symbol(graph, node, (n, *shape) if own else shape, own, dtype)

    def noise(row: int, size: int | None) -> Symbol:
        graph.draws = max(graph.draws, row + 1)
        return read(p.NOISE, row * k, (size,) if size else ())

    starts = arrange(form.shapes).starts
    table, memory = function(
        Inputs(
            *(n, k, parameters, read(p.TABLE, 0, (k,), True)),
            [read(p.COLUMN, at, (), True, dtype) for at, dtype in enumerate(form.columns)],
            read(p.VECTOR, 0, (k,)) if form.has_vector else None,
            {
                name: read(p.MEMORY, starts[name], shape, name.startswith(OWN))
                for name, shape in form.shapes
            },
            *(noise, weighted_sums, graph.refuse, rng),
        )
    )
    shapes = shapes_of(memory)
    for name, start in arrange(shapes).starts.items():
        if isinstance(memory[name], list | tuple):
            graph.refuse("has a list in its memory")
        value = as_symbol(graph, memory[name])
        graph.emit(p.PRIVATE * value.private + p.WRITE, None, value.node, details=(start,))
    graph.emit(
        p.PRIVATE + p.FINISH, None, as_symbol(graph, for_everyone(graph, table)).as_private()
    )
    return shapes
