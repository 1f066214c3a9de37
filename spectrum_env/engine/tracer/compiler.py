"""Turns a graph into a program: fuses its softmaxes, and gives each value a register."""

from collections import Counter, defaultdict
from itertools import chain, pairwise

import numpy as np

from spectrum_env.engine.kernels.lanes import FEW
from spectrum_env.engine.tracer import program as p
from spectrum_env.engine.tracer.graph import NARROW, VECTOR, WIDE, Graph, Kind, Node
from spectrum_env.engine.tracer.program import PRIVATE, Program

UNUSED, APPROXIMATE, EXACT = range(3)
#: The operands in which an operation is linear, so that five digits of them give five of it.
_LINEAR = {
    **{PRIVATE + op: (0, 1) for op in (p.ADD, p.SUBTRACT, p.MULTIPLY)},
    **{PRIVATE + p.DIVIDE: (0,), PRIVATE + p.WHERE: (1, 2), PRIVATE + p.FINISH: (0,)},
}
_EFFECTS = (p.REQUIRE, p.WRITE, *(PRIVATE + op for op in (p.WRITE, p.TOTAL, p.FINISH, p.APART)))
_LAZY = (p.READ, PRIVATE + p.READ, PRIVATE + p.SPREAD)
_MIXING = (PRIVATE + p.ADD, PRIVATE + p.MULTIPLY)
_SECOND = -1  # Not an instruction: the second sum of the `RESPOND` before it
_LONGEST = 200  # Responses that are added up in float32
_FAR = 200  # An input that was not used for so many instructions is read again, and not kept.


def compile_graph(graph: Graph, before: int, after: int) -> Program:
    """The program, whose memory has so many public numbers `before` and `after`."""
    fused = _Fusion(graph)
    _fuse_products(fused.nodes)
    code, places, constants, layers, rows = _allocate(fused.nodes, fused.constants, graph)
    arrays = np.array(code, np.int32), np.array(places), constants, np.array(layers, float)
    return Program(*arrays, graph.k, rows, graph.draws, before, after)


def _needs(graph: Graph) -> list[int]:
    """How well each node must be known. Only the way to the suggestions may be approximate."""
    needs = [UNUSED] * len(graph.nodes)
    for at in reversed(range(len(needs))):
        op, _, operands, _ = graph.nodes[at]
        if op in _EFFECTS:
            needs[at] = APPROXIMATE
        if needs[at] == UNUSED:
            continue
        linear = _LINEAR.get(op, ()) if needs[at] == APPROXIMATE else ()
        if op == PRIVATE + p.TOTAL and operands[0] in graph.responses:
            operands = *graph.responses[operands[0]], operands[1]
        elif at in graph.responses:
            operands, linear = graph.responses[at], ()
        for place, each in enumerate(operands):
            needs[each] = EXACT if place not in linear else needs[each] or APPROXIMATE
    return needs


class _Fusion:
    """The nodes that are needed, with `RESPOND` and `MIX` for a softmax wherever they will do."""

    def __init__(self, graph: Graph) -> None:
        self.nodes: list[Node] = []
        self.constants: dict[int, float | np.ndarray] = {}
        self._graph = graph
        self._new: dict[int, int] = {}  # By the graph's node
        self._used: dict[int, int] = {}
        #: A response, and the node of its public share or None, that is not yet computed.
        self._terms: dict[int, tuple[int, int | None]] = {}
        self._current = self._tabled = -1  # The response that the interpreter holds, and its score
        self._weights: list[int] = []
        #: The node that is a register plus the mixture; that register; and the mixture's length.
        self._open: tuple[int, int, int] | None = None
        self._zero = self._append(PRIVATE + p.SPREAD, Kind(True), self._constant(0.0))
        self._one, needs = self._constant(1.0), _needs(graph)
        self._exact = {at for at in graph.responses if needs[at] == EXACT}
        used = (node.operands for node, need in zip(graph.nodes, needs, strict=True) if need)
        self._uses = Counter(chain.from_iterable(used))
        for at, need in enumerate(needs):
            if need == APPROXIMATE and at in graph.responses:
                self._terms[at] = at, None
            elif need and graph.nodes[at].op not in _LAZY:
                self._lower(at)

    def _lower(self, at: int) -> None:
        nodes, terms = self._graph.nodes, self._terms
        op, kind, operands, details = nodes[at]
        if op == p.CONSTANT:
            self._new[at] = self._constant(self._graph.constants[at])
            return
        if at in self._exact:
            score, price, sharpness = map(self._value, self._graph.responses[at])
            prices = self._append(PRIVATE + p.SPREAD, Kind(True, False, True), price)
            factor = self._append(PRIVATE + p.SPREAD, Kind(True), sharpness)
            self._new[at] = self._append(PRIVATE + p.SOFTMAX, WIDE, score, prices, factor)
            return
        fused = op == PRIVATE + p.TOTAL and operands[0] in self._graph.responses
        if fused and operands[0] not in self._exact:
            if at not in self._new:  # Two sums of one response are taken together.
                pair = nodes[at + 1].op == op and nodes[at + 1].operands[0] == operands[0]
                self._respond(operands[0], *range(at, at + 1 + pair))
            return
        if op == PRIVATE + p.FINISH:
            value = self._value(operands[0])
            self._append(op, None, value, self._append(PRIVATE + p.VERIFY, NARROW, value))
            return
        for other, term in (operands, operands[::-1]) if op in _MIXING else ():
            if term in terms and op == PRIVATE + p.ADD:
                self._mix(at, other, *terms[term])
                return
            number = nodes[other].kind == Kind(True)
            if term in terms and op == PRIVATE + p.MULTIPLY and terms[term][1] is None and number:
                terms[at] = terms[term][0], nodes[other].operands[0]
                return
        self._new[at] = self._append(op, kind, *map(self._value, operands), details=details)

    def _value(self, at: int) -> int:
        """The new node of an old one, which is computed now if that was put off."""
        node = self._graph.nodes[at]
        if node.op == PRIVATE + p.READ and node.kind == WIDE:
            if len(self.nodes) - self._used.get(at, 0) > _FAR:
                self._new.pop(at, None)
            self._used[at] = len(self.nodes)
        if at in self._terms:
            self._mix(at, None, *self._terms.pop(at))
        if self._open and self._open[0] == at:
            self._collect()
        if at not in self._new:
            self._lower(at)
        return self._new[at]

    def _respond(self, response: int, *totals: int) -> None:
        score, *rest = map(self._value, self._graph.responses[response])
        weights = [self._value(self._graph.nodes[each].operands[1]) for each in totals]
        new = p.NEW_SCORE * (score != self._tabled)
        if weights and weights != self._weights:
            new, self._weights = new + p.NEW_WEIGHTS, weights
        kind = VECTOR if totals else None
        made = [self._append(PRIVATE + p.RESPOND, kind, score, *rest, *weights, details=(new,))]
        made += [self._append(_SECOND, VECTOR) for _ in totals[1:]]
        self._new.update(zip(totals, made, strict=False))
        self._current, self._tabled = response, score

    def _mix(self, at: int, before: int | None, response: int, share: int | None) -> None:
        """Let node `at` be the node `before` plus a share of a response."""
        if self._open and self._open[0] == before and self._uses[before] == 1:
            _, register, length = self._open
        else:
            register, length = self._zero if before is None else self._value(before), 0
            self._collect()
        factor = self._one if share is None else self._value(share)
        if self._current != response:
            self._respond(response)
        self._append(PRIVATE + p.MIX, None, factor)
        self._current, self._open = -1, (at, register, length + 1)
        if length == _LONGEST:
            self._collect()

    def _collect(self) -> None:
        if self._open:
            (at, register, _), self._open = self._open, None
            self._new[at] = self._append(PRIVATE + p.COLLECT, WIDE, register)

    def _constant(self, value: float | np.ndarray) -> int:
        node = self._append(p.CONSTANT, Kind(False, by_channel=isinstance(value, np.ndarray)))
        self.constants[node] = value
        return node

    def _append(self, op: int, kind: Kind | None, *operands: int, details: tuple = ()) -> int:
        self.nodes.append(Node(op, kind, operands, details))
        return len(self.nodes) - 1


def _fuse_products(nodes: list[Node]) -> None:
    """A private product that only the next sum uses is never stored."""
    uses = Counter(chain.from_iterable(node.operands for node in nodes))
    for at, (product, total) in enumerate(pairwise(nodes)):
        fits = product.op == PRIVATE + p.MULTIPLY and total.op == PRIVATE + p.ADD
        if fits and uses[at] == 1 and at in total.operands:
            (term,) = set(total.operands) - {at}
            nodes[at] = Node(p.CONSTANT, None)  # No instruction
            nodes[at + 1] = Node(PRIVATE + p.MULTIPLY_ADD, total.kind, (*product.operands, term))


def _allocate(
    nodes: list[Node], constants: dict[int, float | np.ndarray], graph: Graph
) -> tuple[list[list[int]], list[tuple[int, int, int]], np.ndarray, list[float], int]:
    """Give each value a register, which another may have once it is no longer needed."""
    k, layers = graph.k, list[float]()
    last = {each: at for at, node in enumerate(nodes) for each in node.operands}
    wide = [bool(node.kind and node.kind.by_channel) for node in nodes]
    homes: dict[int, int] = {}
    free: dict[Kind | None, list[int]] = defaultdict(list)
    code: list[list[int]] = []
    places, publics, rows = [(0, 0, 0)], FEW, 0

    def house(at: int) -> int:
        nonlocal publics, rows
        kind, width = nodes[at].kind, k if wide[at] else 1
        if kind is None:
            homes[at] = 0
        elif free[kind]:
            homes[at] = free[kind].pop()
        elif kind.private:
            homes[at] = len(places)
            places.append((rows, width * kind.by_user, int(kind.by_channel)))
            rows += width
        else:
            homes[at], publics = publics, publics + -(-width // FEW) * FEW
        return homes[at]

    def release(at: int) -> None:
        if nodes[at].kind and at not in constants:
            free[nodes[at].kind].append(homes[at])

    for at in constants:
        house(at)
    for at, (op, _, operands, details) in enumerate(nodes):
        if op in (p.CONSTANT, _SECOND):
            continue
        given, results = [homes[each] for each in operands], [at]
        for each in operands:
            if last[each] == at:
                last[each] = -1
                release(each)
        if at + 1 < len(nodes) and nodes[at + 1].op == _SECOND:
            results.append(at + 1)
        out, second, *_ = *map(house, results), 0
        if op == PRIVATE + p.RESPOND:
            code.append([op, out, *given[:3], *details, *[*given[3:], -1, -1][:2], second])
        elif op == PRIVATE + p.PERCEPTRON:
            own = graph.layers[details[0]]
            widest = max(len(weights) for weights, _ in own)
            code.append([op, out, len(layers), rows, widest, 0, 0, 0, 0])
            layers += [len(given), *given]
            for weights, bias in own:
                layers += [len(bias), *np.vstack([bias, weights]).T.ravel()]
            layers.append(0)
            rows += 2 * widest
        else:
            steps = [*[wide[each] for each in operands], 0, 0, 0][:3]
            row = [*[*given, *details, 0, 0, 0][:3], k if steps[0] or wide[at] else 1, *steps]
            code.append([op, out, *row])
        for each in results:
            if each not in last:
                release(each)
    values = np.zeros(publics)
    for at, value in constants.items():
        values[homes[at] : homes[at] + (k if wide[at] else FEW)] = value
    return code, places, values, layers, rows
