"""Runs a function that is written for one cell on many, by tracing it once.

The function is called with symbols, and what it did is replayed by `machine`. It runs on real
arrays instead, cell by cell, if it needs a real value, keeps a symbol, changes anything that its
owner holds, or does something else on a second call; and for a cell whose replay fails. So tracing
changes its speed and its rounding, and nothing else.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from spectrum_env.engine import jit, machine
from spectrum_env.engine.lanes import LANES
from spectrum_env.engine.machine import PRIVATE, READ, WRITE
from spectrum_env.engine.symbols import Symbol, as_symbol
from spectrum_env.engine.tape import Kind, Program, Tape, Untraceable
from spectrum_env.engine.threads import spread
from spectrum_env.support.checks import Array
from spectrum_env.support.holdings import Holdings, is_ours

#: In the name of an array, this marks a private one, which has users first.
OWN = "user: "
Shapes = tuple[tuple[str, tuple[int, ...]], ...]
#: `draw(row, size)`: standard normal noise, the first `size` of a row of k, or a number for None.
Draw = Callable[[int, int | None], Any]
#: (table, columns, vector, memory, draw) -> (table, memory). The table must hold distributions.
Function = Callable[[Any, Sequence[Any], Any, dict[str, Any], Draw], tuple[Any, dict[str, Any]]]
MOST_NOISE, MOST_STORED, MOST_POOL = 2**20, 2**22, 2**18  # Numbers, instructions and rows
_room = threading.local()


class Packed(NamedTuple):
    """Named arrays of floats: the `public` ones end to end, and the `private` ones as rows."""

    shapes: Shapes
    public: Array
    private: Array

    @classmethod
    def of(cls, named: dict[str, Any], n: int) -> "Packed":
        """For n users."""
        shapes = tuple((name, np.shape(value)) for name, value in named.items())
        places, sizes = _places(shapes)
        packed = cls(shapes, np.empty(sizes[0]), np.empty((sizes[1], n)))
        for name, (own, at, _) in places.items():
            (packed.private if own else packed.public)[at] = (
                np.reshape(named[name], (n, -1)).T if own else np.ravel(named[name])
            )
        return packed

    def named(self) -> dict[str, Any]:
        """Copies of the arrays."""
        return {
            name: (self.private if own else self.public)[at].T.reshape(shape).copy("K")[()]
            for name, (own, at, shape) in _places(self.shapes)[0].items()
        }


@lru_cache(maxsize=256)
def _places(shapes: Shapes) -> tuple[dict[str, tuple[bool, slice, tuple[int, ...]]], list[int]]:
    """Whether each is private, its entries or rows, and its shape; and how many there are."""
    places, ends = {}, [0, 0]
    for name, shape in shapes:
        first = ends[own := name.startswith(OWN)]
        ends[own] += math.prod(shape[own:])
        places[name] = own, slice(first, ends[own]), shape
    return places, ends


class _Trace(NamedTuple):
    """A program, and the shapes and the two sizes of the memory that it leaves."""

    program: Program
    shapes: Shapes
    sizes: list[int]


class Replayer:
    """Keeps the traces of an `owner`'s code for as long as what it holds stays the same."""

    def __init__(self, owner: Any) -> None:
        self._owner, self._holdings = owner, None if is_ours(owner) else Holdings(owner)
        self._traces: dict[Hashable, _Trace | None] = {}
        self._stored, self._pure = 0, True
        #: For whatever else is worked out from the owner.
        self.notes: dict[Hashable, Any] = {}

    def refresh(self) -> None:
        """Forget everything if the owner has changed."""
        if self._holdings and (not self._pure or self._holdings.changed()):
            self._traces, self._stored, self.notes = {}, 0, {}
            self._holdings = Holdings(self._owner) if self._pure else self._holdings

    def run(
        self,
        function: Function,
        key: Callable[[], Hashable],
        table: Array,
        columns: Sequence[Array],
        vectors: Array | None,
        memories: Sequence[Packed],
        rng_of: Callable[[int], np.random.Generator],
    ) -> list[Packed]:
        """Replace each cell's part of `table`, and return its new memory.

        A cell also has private `columns`, and may have one of the public `vectors`. `key()` names
        all else that the function depends on. Every memory has the same shapes. `rng_of(c)` is
        asked again if a replay fails.
        """
        (count, n, k), form = table.shape, (len(columns), vectors is not None, memories[0].shapes)
        trace: Any = self._traces.get((key(), form), False)
        if trace is False:
            trace = self._trace(function, n, k, *form) if self._pure and jit.ENABLED else None
            self._stored += len(trace.program.code) + 1000 if trace else 1000
            if self._stored > MOST_STORED:
                self._traces, self._stored = {}, 0
            self._traces[key(), form] = trace
        after: list[Any] = []
        draws = trace.program.draws if trace else 0
        size = MOST_NOISE // (draws * k + 1) + 1 if trace else 1
        for first in range(0, count, size):
            part, noise = (
                slice(first, first + size),
                np.empty((min(size, count - first), k * draws)),
            )
            for at in range(len(noise)):
                rng_of(first + at).standard_normal(out=noise[at])
            after += (
                _replay(trace, part, table, columns, vectors, memories[part], noise)
                if trace
                else [None]
            )
            for c in range(first, len(after)):
                if after[c] is None:
                    draw = _drawer(rng_of(c), k)
                    given = [each[c] for each in columns], None if vectors is None else vectors[c]
                    table[c], named = function(
                        table[c].copy("K"), *given, memories[c].named(), draw
                    )
                    after[c] = Packed.of(named, n)
        return after

    def _trace(self, function: Function, *form: Any) -> _Trace | None:
        first = _record(function, *form)
        if self._holdings is None:
            return first
        again = _record(function, *form)
        if self._holdings.changed():
            self._holdings.restore()
            self._pure = False
        alike = first and again and all(map(np.array_equal, first.program, again.program))  # type: ignore[arg-type]
        return first if alike and self._pure else None


def _drawer(rng: np.random.Generator, k: int) -> Draw:
    rows: list[Array] = []

    def draw(row: int, size: int | None) -> Any:
        rows.extend(rng.standard_normal((max(row + 1 - len(rows), 0), k)))
        return rows[row][0] if size is None else rows[row][:size]

    return draw


def _record(function: Function, n: int, k: int, *form: Any) -> _Trace | None:
    tape = Tape(n, k)
    try:
        shapes = _call(function, tape, *form)
    except (Untraceable, Exception):  # With real arrays it will work, or say what is wrong.
        return None
    escaped = tape.symbols or any(each() is not None for each in tape.replaced)
    return None if tape.broken or escaped else _Trace(tape.program(), shapes, _places(shapes)[1])


def _call(function: Function, tape: Tape, columns: int, vector: bool, shapes: Shapes) -> Shapes:
    """The machine's inputs are the memory, and then the vector or the columns."""
    n, k = tape.n, tape.k

    def read(own: bool, first: int, shape: tuple[int, ...], given: bool = True) -> Symbol:
        if shape[own:] not in ((), (1,), (k,)):
            tape.refuse()
        kind = Kind(own, own, shape[own:] > (1,))
        return Symbol(tape, tape.emit(PRIVATE * own + READ, kind, first, int(given)), shape, own)

    def draw(row: int, size: int | None) -> Symbol:
        tape.draws = max(tape.draws, row + 1)
        return read(False, row * k, (size,) if size else (), given=False)

    places, ends = _places(shapes)
    memory = {name: read(own, at.start, shape) for name, (own, at, shape) in places.items()}
    given = [read(True, ends[1] + row, (n,)) for row in range(columns)]
    table, memory = function(
        read(True, -1, (n, k)), given, read(False, ends[0], (k,)) if vector else None, memory, draw
    )
    shapes = tuple((name, np.shape(value)) for name, value in memory.items())
    for name, (own, at, shape) in _places(shapes)[0].items():
        if (value := as_symbol(tape, memory[name])).shape != shape:
            tape.refuse()
        tape.emit(PRIVATE * own + WRITE, None, value.node, at.start)
    tape.emit(PRIVATE + machine.FINISH, None, as_symbol(tape, table).as_private())
    return shapes


def _replay(
    trace: _Trace,
    part: slice,
    whole: Array,
    columns: Sequence[Array],
    vectors: Array | None,
    memories: Sequence[Packed],
    noise: Array,
) -> list[Packed | None]:
    """Each cell's new memory; None if it failed, and its part of the table is as it was."""
    table, (_, public, private) = whole[part].mT, memories[0]
    (count, k, n), size, rows = table.shape, len(public), len(private)
    given, own = np.empty((count, size + k)), np.empty((count, rows + len(columns), n), np.float32)
    for row, column in enumerate(columns, rows):
        own[:, row] = column[part]
    if vectors is not None:
        given[:, size:] = vectors[part]
    if size:
        given[:, :size] = public if count == 1 else [each.public for each in memories]
    for c, memory in enumerate(memories if rows else ()):
        own[c, :rows] = memory.private
    kept, own_kept = np.empty((count, trace.sizes[0])), np.empty((count, trace.sizes[1], n))
    ordered, failed = np.ascontiguousarray(table, float), np.empty(count, bool)
    arrays = noise, given, kept, ordered, own, own_kept, failed
    spread(_on_machine, np.arange(count), table.size, trace.program, *arrays)
    if ordered is not table:
        table[:] = ordered
    return [
        None if bad else Packed(trace.shapes, kept[c], own_kept[c])
        for c, bad in enumerate(failed.tolist())
    ]


def _on_machine(cells: Array, program: Program, *arrays: Array) -> None:
    """A thread keeps its room for the next call, unless that is large."""
    k, kept = arrays[3].shape[1], cast(Any, getattr(_room, "kept", (0, ())))
    size, room = kept
    if size != k or len(room[0]) < program.rows:
        flat = np.empty((program.rows + 1) * LANES, np.float32)
        pool = flat[-flat.ctypes.data % 64 // 4 :][: program.rows * LANES].reshape(-1, LANES)
        factors = np.zeros((machine.ANCHOR + 1, k + LANES), np.float32)
        room = pool, factors, np.zeros((4, max(k, machine.RUN), LANES), np.float32)
        _room.kept = (k, room) if program.rows <= MOST_POOL else (0, ())
    machine.run(cells, program.code, program.places, program.public.copy(), *room, *arrays)
