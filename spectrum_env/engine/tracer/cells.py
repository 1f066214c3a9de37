"""The cells of one step, and the two ways to run a function on them: by NumPy, and by its trace."""

import hashlib
import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.engine.tracer import interpreter
from spectrum_env.engine.tracer.memory import Packed, arrange
from spectrum_env.engine.tracer.parameters import RNG, ROWS
from spectrum_env.engine.tracer.program import KEPT_AT, Batch
from spectrum_env.engine.tracer.recording import Function, Inputs, Trace
from spectrum_env.engine.tracer.symbols import weighted_sums
from spectrum_env.support.checks import Array

_NO_SEEDS, _NO_LOG, _NOTHING = np.zeros((0, 0), np.uint64), np.zeros((0, 0)), np.zeros(0)
#: A trace, and the numbers that follow from one cell's parameters.
Instance = tuple[Trace, Array]


class Cells(NamedTuple):
    """Each of `places` is a cell's network, its first user, and its numbers of users and channels.

    The `table` is (networks, users, channels), and each of the `columns` (networks, users). A cell
    has a memory, and may have a row of `vectors`. `rng_of(c)` is its generator, from the start each
    time. Several cells also need the `seeds` of those generators. In a city, `sizes_vary`.
    """

    places: Sequence[tuple[int, int, int, int]]
    table: Array
    columns: Sequence[Array]
    vectors: Array | None
    memories: Sequence[Packed]
    rng_of: Callable[[int], np.random.Generator]
    seeds: Array | None = None
    sizes_vary: bool = False

    def public_rng(self, c: int) -> np.random.Generator:
        """Cell c's generator of public randomness."""
        return _public_rng(self.rng_of(c).bit_generator.state)

    def sample(self, c: int, count: int, turn: int) -> "Cells":
        """A copy of cell c, with `count` of its users: the first, and others in each `turn`."""
        network, first, n, k = self.places[c]
        users, memory = (np.arange(count) * n // count + turn * (count < n)) % n, self.memories[c]
        users[0] = 0  # A deviator has the first seat.
        return Cells(
            [(0, 0, count, k)],
            np.ascontiguousarray(self.table[network, first + users, :k].T).T[None],
            [each[network, first + users][None] for each in self.columns],
            None if self.vectors is None else self.vectors[c : c + 1],
            [memory.with_rows(memory.rows(n)[:, users])],
            lambda _: self.rng_of(c),
            None if self.seeds is None else self.seeds[c : c + 1],
        )


def _public_rng(start: Any) -> np.random.Generator:
    """From a one-way hash of the noise's seed. One of the noise would let a guess be tested."""
    digest = hashlib.blake2b(json.dumps(start, default=np.ndarray.tolist).encode()).digest()
    return np.random.default_rng(np.frombuffer(digest, np.uint32))


def in_numpy(
    function: Function,
    cells: Cells,
    c: int,
    parameters: dict[str, Any],
    sums: Callable[..., list[Array]] = weighted_sums,
) -> Packed:
    """Replace cell c's part of the table, and return its new memory."""
    network, first, n, k = cells.places[c]
    users, rng, drawn = slice(first, first + n), cells.rng_of(c), list[Array]()

    def noise(row: int, size: int | None) -> Any:
        drawn.extend(rng.standard_normal((max(row + 1 - len(drawn), 0), k)))
        return drawn[row][0] if size is None else drawn[row][:size]

    start = rng.bit_generator.state

    def other_rng() -> np.random.Generator:
        noise(0, k)  # The stream moves on, so its next use gets another.
        return _public_rng(start)

    cells.table[network, users, :k], memory = function(
        Inputs(
            *(n, k, {name: value for name, value in parameters.items() if name not in (ROWS, RNG)}),
            cells.table[network, users, :k].copy("K"),
            [each[network, users] for each in cells.columns],
            None if cells.vectors is None else cells.vectors[c, :k],
            cells.memories[c].named(n),
            noise,
            sums,
            lambda what: None,
            other_rng,
        )
    )
    return Packed.of(memory)


class Plan:
    """Which trace each cell runs, and where its numbers are. It serves for as long as it `fits`."""

    def __init__(self, cells: Cells, instances: Sequence[Instance]) -> None:
        self.instances, self._places = instances, cells.places
        self._shapes = [each.shapes for each in cells.memories]
        width = 0 if cells.vectors is None else cells.vectors.shape[1]
        rows, given, last = [], [], None
        groups: dict[Trace, list[int]] = {}
        end = memory_at = self.kept = self.largest = 0
        for c, (network, first, n, _) in enumerate(cells.places):
            if instances[c] is not last:
                trace, numbers = last = instances[c]
                given.append(numbers)
                start, end, group = end, end + len(numbers), groups.setdefault(trace, [])
                _, public, private = arrange(trace.shapes)
            group.append(c)
            rows.append((network, first, n, c * width, start, memory_at, self.kept))
            memory_at += len(cells.memories[c].values)
            self.kept, self.largest = self.kept + public + private * n, max(self.largest, n)
        self.rows, self.parameters, self.remembers = (
            np.array(rows),
            np.concatenate(given),
            memory_at,
        )
        self.groups = {trace: np.array(group) for trace, group in groups.items()}
        self.bounds = [*(row[KEPT_AT] for row in rows), self.kept]

    def fits(self, cells: Cells) -> bool:
        """Whether these cells are of the same sizes and forms."""
        shapes = [each.shapes for each in cells.memories]
        return cells.places == self._places and shapes == self._shapes


def by_trace(cells: Cells, plan: Plan, log: Array = _NO_LOG) -> list[Packed | None]:
    """The same for every cell. It is None, and the table is as it was, if the trace did not do."""
    memories = [each.values for each in cells.memories] if plan.remembers else [_NOTHING]
    table = np.ascontiguousarray(given := cells.table.mT, float)
    kept, failed = np.empty(plan.kept), np.zeros(len(plan.rows), bool)
    batch = Batch(
        *(plan.rows, table, np.array(cells.columns, float)),
        _NOTHING if cells.vectors is None else cells.vectors.astype(float, "C").ravel(),
        plan.parameters,
        np.concatenate(memories) if len(memories) > 1 else memories[0],
        *(kept, _NO_SEEDS if cells.seeds is None else cells.seeds, log, failed),
    )
    for trace, group in plan.groups.items():
        if program := trace.program:
            noise = None
            if cells.seeds is None:
                noise = cells.rng_of(0).standard_normal(program.draws * program.k)
            interpreter.run(program, batch, group, plan.largest, noise)
        else:
            failed[group] = True
    if table is not given:
        given[:] = table
    flags, bounds = failed.tolist(), plan.bounds
    if len(plan.groups) == 1 and not plan.kept and True not in flags:
        return [Packed(trace.shapes, kept)] * len(flags)
    return [
        None if flags[c] else Packed(each.shapes, kept[bounds[c] : bounds[c + 1]])
        for c, (each, _) in enumerate(plan.instances)
    ]
