"""Keeps an owner's traces, checks them now and then, and uses NumPy where none serves.

Which way a cell is run depends on the code and its inputs, never on what ran before. Only a
mismatch changes that.
"""

import os
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from spectrum_env.engine import jit
from spectrum_env.engine.tracer.cells import Cells, Instance, Plan, by_trace, in_numpy
from spectrum_env.engine.tracer.check import Mismatch, check
from spectrum_env.engine.tracer.graph import Reason
from spectrum_env.engine.tracer.memory import Packed
from spectrum_env.engine.tracer.parameters import N_USERS, RNG, ROWS, Derivation
from spectrum_env.engine.tracer.recording import Form, Function, Trace, record
from spectrum_env.guards.side_effects import watching
from spectrum_env.guards.snapshot import Snapshot, is_ours
from spectrum_env.support import checks

MOST_STORED = 2**22  # Instructions, or numbers that take as much room
#: Step 4 is checked, then step 16, and so on, but never more than so many steps apart.
CHECK_GROWTH, LONGEST_INTERVAL = 4, 1024
#: Traces that an edit has ended so many times, after fewer steps than this, cost more than NumPy.
RESTLESS_EDITS, RESTLESS_STEPS = 10, 5
_IN_NUMPY = "So it runs as plain NumPy, which is several times slower"


class Runner:
    """Runs the code of an `owner`, which warnings call `name`. `code` is where that starts."""

    def __init__(self, owner: Any, name: str, code: Any) -> None:
        self._owner, self._name = owner, name
        self._start = Reason("", code.co_filename, code.co_firstlineno) if code else Reason("")
        self._warned = is_ours(owner)
        self._mismatched = False
        self._steps = self._checks = self._checked_at = 0  # Steps count if they use a trace.
        self._next_check = CHECK_GROWTH
        self.reset()

    def reset(self) -> None:
        """Forget all that was worked out from the owner."""
        self._impure: Reason | None = None
        self._edits = self._edited_at = 0
        self._forget()

    def refresh(self) -> None:
        """Do so if anything that the owner can read has changed."""
        if not self._snapshot:
            return
        if self._impure or self._mismatched:
            self.notes.clear()
        elif _environment() != self._environment or self._settings.changed():
            self._edits = self._edits + 1 if self._steps - self._edited_at < RESTLESS_STEPS else 0
            self._edited_at = self._steps
            self._forget()

    def run(
        self, function: Function, key: Hashable, parameters: dict[str, Any], cells: Cells
    ) -> Sequence[Packed]:
        """Replace each cell's part of the table, and return its new memory.

        `key` names all that the function depends on, beside its inputs and what the owner holds.
        """

        def of(c: int) -> dict[str, Any]:
            n = cells.places[c][2]
            return {ROWS: n, N_USERS: n, RNG: partial(cells.public_rng, c), **parameters}

        after: list[Any] = [None] * len(cells.places)
        traces: Collection[Trace] = ()
        if jit.ENABLED and not (self._impure or self._mismatched):
            traces = (plan := self._plan(function, key, parameters, of, cells)).groups
            if not self._impure and self._agrees(function, of, cells, plan):
                after = by_trace(cells, plan)
        if in_plain := None in after:
            after = [each or in_numpy(function, cells, c, of(c)) for c, each in enumerate(after)]
        if not (self._warned or self._mismatched) and jit.ENABLED:
            self._say_if_slow(traces, in_plain)
        return after

    def _forget(self) -> None:
        self._snapshot = None if is_ours(self._owner) else Snapshot(self._owner)
        self._watch_settings()
        self._environment = dict(_environment())
        #: For whatever else is worked out from the owner.
        self.notes: dict[Hashable, Any] = {}
        self._drop_traces()

    def _watch_settings(self) -> None:
        """All that the owner can read, in its own code and in libraries."""
        self._settings = Snapshot(*[self._owner] if self._snapshot else [], settings=True)

    def _drop_traces(self) -> None:
        self._roots: dict[Hashable, Trace] = {}
        #: An instance, or the next draw, whose outcome lengthens the key.
        self._known: dict[Hashable, dict[Hashable, Any]] = {}
        self._used: set[str] = set()  # The parameters that any trace depends on
        self._last: tuple[Hashable, Plan] | None = None
        self._stored = 0

    def _plan(
        self,
        function: Function,
        key: Hashable,
        parameters: dict[str, Any],
        of: Callable[[int], dict[str, Any]],
        cells: Cells,
    ) -> Plan:
        """The last step's, if that still fits."""
        columns, has_vector = tuple([e.dtype for e in cells.columns]), cells.vectors is not None
        width = cells.vectors.shape[1] if cells.vectors is not None else 0
        used = [each for each in parameters.items() if each[0] in self._used]
        stamp = key, columns, width, cells.sizes_vary, *used
        last = None if RNG in self._used else self._last
        if last and last[0] == stamp and last[1].fits(cells):
            return last[1]
        if self._stored > MOST_STORED:
            self._drop_traces()
        known, instances = self._known.setdefault(stamp, {}), []
        for c, (_, _, n, k) in enumerate(cells.places):
            shapes = cells.memories[c].shapes
            if (instance := _looked_up(known, (n, k, shapes), cells, c)) is None:
                form = Form(k, columns, has_vector, shapes, cells.sizes_vary)
                instance = self._instance(function, (key, form), of(c), form)
                _enter(known, (n, k, shapes), cells, c, instance)
                self._stored += 20 + len(instance[1]) // 4
            instances.append(instance)
        self._last = last = stamp, Plan(cells, instances)
        return last[1]

    def _instance(
        self, function: Function, key: Hashable, parameters: dict[str, Any], form: Form
    ) -> Instance:
        """Follow the guards to the trace for these parameters, and record it if there is none."""
        traces = self._roots
        while trace := traces.get(key):
            if isinstance(found := trace.derivation.evaluate(parameters), np.ndarray):
                return trace, found
            traces, key = trace.branches, found
        trace = self._record(function, parameters, form)
        self._watch_settings()  # Recording may have imported a module.
        if not isinstance(found := trace.derivation.evaluate(parameters), np.ndarray):
            trace, found = _in_numpy(parameters, Reason("gives two answers for one input"))
        traces[key] = trace
        self._used |= trace.derivation.used
        self._stored += 1000 + (len(trace.program.code) if trace.program else 0)
        return trace, found

    def _record(self, function: Function, parameters: dict[str, Any], form: Form) -> Trace:
        if self._snapshot is None:
            return record(function, parameters, form)
        for _ in range(0 if self._impure else 2):  # The first call may import, or fill a cache.
            with watching(self._snapshot, Reason.here) as outside:
                trace = record(function, parameters, form)
            if changed := self._snapshot.changed():
                filled = _cached_properties(self._owner)
                self._snapshot.restore()
                if filled := filled - _cached_properties(self._owner):  # Those are no state.
                    for name in filled:
                        getattr(self._owner, name)
                    self._snapshot = Snapshot(self._owner)
                    return self._record(function, parameters, form)
                self._impure = Reason(f"changes {changed} outside its memory")
                break
            if not outside:
                return trace
        else:
            self._impure = self._impure or outside[0]
        return _in_numpy(parameters, self._impure)[0]

    def _agrees(
        self, function: Function, of: Callable[[int], dict[str, Any]], cells: Cells, plan: Plan
    ) -> bool:
        """Whether traces may be used. Each is checked at its first use, and one cell when due."""
        checked = [each.checked for each in plan.groups if each.program]
        if not checked:
            return False
        instances, count = plan.instances, len(cells.places)
        due = self._steps + 1 >= self._next_check
        try:
            for turn in range(count) if due or False in checked else ():
                trace = instances[c := (turn + self._checks) % count][0]
                wanted = trace.program and (due or not trace.checked)
                if wanted and check(function, cells, c, of(c), instances[c], self._checks):
                    trace.checked, self._checked_at = True, self._steps + 1
                    if due:
                        step, due = self._checked_at, False
                        self._next_check = min(CHECK_GROWTH * step, step + LONGEST_INTERVAL)
        except Mismatch as mismatch:
            self._say_of(mismatch)
            self._mismatched = True
            return False
        self._checks += self._checked_at > self._steps
        self._steps += 1
        return True

    def _say_of(self, mismatch: Mismatch) -> None:
        earlier = "No earlier step used the trace, so none is in doubt"
        if self._steps:
            earlier = (
                f"Earlier steps are in doubt: {self._steps:,} used a trace, and the last that was "
                f"checked and found right is step {self._checked_at:,}"
            )
        checks.warn(
            f"the trace of {self._name} differs from plain NumPy: {mismatch}. It runs as NumPy "
            f"from now on. {earlier}; see docs/board.md#speed",
            checks.TraceMismatch,
        )

    def _say_if_slow(self, traces: Collection[Trace], in_plain: bool) -> None:
        slow, effect = next((each for each in traces if each.slow), None), _IN_NUMPY
        reason = self._impure or (slow and slow.slow)
        if slow and slow.program and not self._impure:
            effect = "So it is traced anew for each size of a cell"
        elif not reason and in_plain:
            effect = "So such a cell runs as plain NumPy, which is several times slower"
            reason = Reason(
                "meets values that only NumPy can settle, such as a tie within rounding"
            )
        elif not reason and self._edits >= RESTLESS_EDITS:
            reason = Reason("reads a value that changes every few steps")
            effect = "So it is traced anew each time"
        if reason:
            _, file, line = reason if reason.file else self._start
            self._warned, where = True, f" at {os.path.basename(file)}, line {line}" if file else ""
            message = f"{self._name}{where} {reason.what}. {effect}; see docs/board.md#speed"
            checks.warn(message, checks.SlowMediator, (file, line) if file else None)


def _looked_up(known: dict[Hashable, Any], key: Hashable, cells: Cells, c: int) -> Instance | None:
    """Cell c's instance, if one is known for this key and for all that the cell draws."""
    rng = cells.public_rng(c) if callable(known.get(key)) else None
    while callable(found := known.get(key)):
        key = key, found(rng)
    return found


def _enter(known: dict[Hashable, Any], key: Hashable, cells: Cells, c: int, new: Instance) -> None:
    draws = new[0].derivation.draws
    rng = cells.public_rng(c) if draws else None
    for draw in draws:
        known[key] = draw
        key = key, draw(rng)
    known[key] = new


def _in_numpy(parameters: dict[str, Any], reason: Reason | None) -> Instance:
    return Trace(Derivation(dict.fromkeys(parameters), False), slow=reason), np.zeros(0)


def _cached_properties(owner: Any) -> set[str]:
    """Those that have been worked out."""
    held, kind = getattr(owner, "__dict__", ()), type(owner)
    return {name for name in held if isinstance(getattr(kind, name, None), cached_property)}


def _environment() -> Any:
    """The environment's variables. CPython keeps them in a dict, which is quick to compare."""
    return getattr(os.environ, "_data", os.environ)
