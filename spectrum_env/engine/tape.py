"""Records operations, and turns them into a program for `machine`."""

from collections import defaultdict
from typing import Any, NamedTuple, NoReturn

import numpy as np

from spectrum_env.engine import machine as m
from spectrum_env.engine.lanes import LANES
from spectrum_env.support.checks import Array

MOST_STEPS = 1_000_000


class Untraceable(BaseException):
    """The code needs real values. No `except Exception` of its own should hide that."""


class Kind(NamedTuple):
    """Whether a register is `private`, and has an entry for each user and for each channel."""

    private: bool
    by_user: bool = False
    by_channel: bool = False


NUMBER, VECTOR = Kind(False), Kind(False, by_channel=True)
NARROW, WIDE = Kind(True, True), Kind(True, True, True)


class Node(int):
    """A value on the tape. Any other integer in an instruction stands for itself."""


class Program(NamedTuple):
    """The arguments of `machine.run` that are fixed; the rows of its pool; and those of noise."""

    code: Array
    places: Array
    public: Array
    rows: int
    draws: int


class Tape:
    """For n users and k channels. It is `broken` once something could not be recorded."""

    def __init__(self, n: int, k: int) -> None:
        self.n, self.k, self.draws, self.broken = n, k, 0, False
        self.symbols = 0  # Those that still exist
        self.replaced: list[Any] = []  # Weak references to arrays that could not be written to
        self.kinds: list[Kind] = []
        self._steps: list[tuple[int, ...]] = []
        self._known: dict[Any, Node] = {}
        self._constants: dict[Node, Any] = {}
        self._current: tuple[Node, ...] | None = None  # The response that the machine holds
        self._tabled: Node | None = None

    def refuse(self) -> NoReturn:
        """Give up."""
        self.broken = True
        raise Untraceable

    def constant(self, value: float | Array) -> Node:
        """A public number, or one for each channel."""
        key = value.tobytes() if isinstance(value, np.ndarray) else value.hex()
        if (node := self._known.get(key)) is None:
            node = self._known[key] = self._node(
                VECTOR if isinstance(value, np.ndarray) else NUMBER
            )
            self._constants[node] = value.copy() if isinstance(value, np.ndarray) else value
        return node

    def value_of(self, node: Node) -> Any:
        """What a constant is; None for any other node."""
        return self._constants.get(node)

    def emit(self, op: int, kind: Kind | None, a: int, b: int = 0, c: int = 0) -> Node:
        """The result, of this `kind`, of an operation. One that is recorded already is reused."""
        key = op, kind, a, b, c
        if (node := self._known.get(key)) is None:
            if len(self._steps) > MOST_STEPS or (
                self.replaced and self.replaced.pop()() is not None
            ):
                self.refuse()
            node = self._known[key] = self._node(kind or NUMBER)
            steps = [int(type(each) is Node and self.kinds[each].by_channel) for each in (a, b, c)]
            width = self.k if steps[0] or self.kinds[node].by_channel else 1
            self._steps.append((op, node if kind else 0, a, b, c, width, *steps))
        return node

    def private(self, node: Node, by_channel: bool) -> Node:
        """As an operand of a private operation."""
        if self.kinds[node].private:
            return node
        sizes = np.abs(self._constants.get(node, 0.0))
        if np.any((sizes > 0) & (sizes < 1e-37) | (sizes > 1e38) & (sizes < np.inf)):
            self.refuse()  # float32 cannot hold it.
        return self.emit(m.PRIVATE + m.SPREAD, Kind(True, False, by_channel), node)

    def respond(self, recipe: tuple[Node, ...], *weights: Node) -> list[Node]:
        """The sums of a response, with up to two weights. Its recipe: score, price, sharpness."""
        sums, fresh = [self._node(VECTOR) for _ in weights], int(recipe[0] != self._tabled)
        (first, second), both = (*sums, 0, 0)[:2], (*weights, -1, -1)[:2]
        self._steps.append((m.PRIVATE + m.RESPOND, first, *recipe, fresh, *both, second))
        self._current, self._tabled = recipe, recipe[0]
        return sums

    def mix(self, before: Node, recipe: tuple[Node, ...], share: Node) -> Node:
        """`before` plus a public `share` of a response."""
        if self._current != recipe:
            self.respond(recipe)
        self._steps.append(
            (m.PRIVATE + m.MIX, node := self._node(WIDE), before, share, 0, 0, -1, -1, 0)
        )
        self._current = None
        return node

    def program(self) -> Program:
        """Give each value a register, which another may have once it is no longer needed."""
        blocks, k, steps = -(-self.n // LANES), self.k, self._read_late()
        last = {each: at for at, step in enumerate(steps) for each in step if type(each) is Node}
        responding = (m.PRIVATE + m.RESPOND, m.PRIVATE + m.MIX)
        table_used = max((at for at, step in enumerate(steps) if step[0] in responding), default=0)
        homes: dict[Node, int] = {}
        free: dict[Kind, list[int]] = defaultdict(list)
        places, code, publics, rows = [(0, 0, 0)], [], 1, blocks * (k + m.STAGE)

        def house(node: Node) -> None:
            nonlocal publics, rows
            if free[kind := self.kinds[node]]:
                homes[node] = free[kind].pop()
            elif kind.private:
                homes[node], width = len(places), k if kind.by_channel else 1
                places.append((rows, width * kind.by_user, int(kind.by_channel)))
                rows += width * (blocks if kind.by_user else 1)
            else:
                homes[node], publics = publics, publics + (k if kind.by_channel else 1)

        def release(nodes: set[Node], at: int) -> None:
            for node in sorted(nodes):
                if last[node] == at and node not in self._constants:
                    free[self.kinds[node]].append(homes[node])

        for node in self._constants:
            house(node)
        for at, step in enumerate(steps):
            if at == table_used + 1:  # The table of exponentials becomes a register.
                free[WIDE].insert(0, len(places))
                places.append((0, k, 1))
            results = {each for each in (step[1], step[8]) if type(each) is Node}
            release({each for each in step[2:8] if type(each) is Node}, at)
            for node in sorted(results):
                house(node)
            row = [homes[each] if type(each) is Node else each for each in step]
            if step[0] == m.PRIVATE + m.MIX and row[1] != row[2]:  # It adds in place, so copy.
                code.append([m.PRIVATE + m.MAXIMUM, row[1], *[row[2]] * 3, *row[5:]])
            code.append(row)
            release(results, at)
        public = np.zeros(publics)
        for node, value in self._constants.items():
            public[homes[node] : homes[node] + np.size(value)] = value
        arrays = np.array(code, np.int32), np.array(places), public
        return Program(*arrays, rows, self.draws)

    def _read_late(self) -> list[tuple[int, ...]]:
        """The steps, with each input read once it is needed. A large one is not kept waiting."""
        reads = {step[1]: step for step in self._steps if step[0] % m.PRIVATE == m.READ}
        steps: list[tuple[int, ...]] = []
        held: dict[int, tuple[Node, int]] = {}
        for step in self._steps:
            if step[0] % m.PRIVATE == m.READ:
                continue
            for each in step[2:]:
                if type(each) is Node and each in reads:
                    node, used = held.get(each, (None, 0))
                    if node is None or (self.n > 10_000 and len(steps) - used > 200):
                        steps.append(
                            (reads[each][0], node := self._node(self.kinds[each]), *reads[each][2:])
                        )
                    held[each] = node, len(steps)
            steps.append(tuple(held[e][0] if type(e) is Node and e in held else e for e in step))
        return steps

    def _node(self, kind: Kind) -> Node:
        self.kinds.append(kind)
        return Node(len(self.kinds) - 1)
