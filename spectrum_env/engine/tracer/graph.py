"""The record of what a function did with its symbols: a node for each operation."""

import sys
from typing import Any, NamedTuple, NoReturn

import numpy as np

from spectrum_env.engine.tracer import program as p
from spectrum_env.support.checks import Array

MOST_NODES = 2_000_000


class Reason(NamedTuple):
    """Why a function is slow, as the rest of a sentence about it, and the line that is to blame."""

    what: str
    file: str | None = None
    line: int = 0

    @classmethod
    def here(cls, what: str) -> "Reason":
        """With the innermost line of the traced function's own code that is running."""
        frame: Any = sys._getframe()
        while frame and frame.f_globals.get("__name__") != f"{__package__}.runner":
            if cls.is_own(frame):
                return cls(what, frame.f_code.co_filename, frame.f_lineno)
            frame = frame.f_back
        return cls(what)

    @staticmethod
    def is_own(frame: Any) -> bool:
        """Whether a frame runs a user's code, and not a library's."""
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        return package not in ("spectrum_env", "numpy", "scipy", *sys.stdlib_module_names)


class Untraceable(BaseException):
    """The code needs real values. No `except Exception` of its own should hide that."""


class Kind(NamedTuple):
    """Whether a value is `private`, and has an entry for each user and for each channel."""

    private: bool
    by_user: bool = False
    by_channel: bool = False


NUMBER, VECTOR = Kind(False), Kind(False, by_channel=True)
NARROW, WIDE = Kind(True, True), Kind(True, True, True)


class Node(NamedTuple):
    """An operation on earlier nodes. Its `kind` is None if it has no result."""

    op: int
    kind: Kind | None
    operands: tuple[int, ...] = ()
    details: tuple[int, ...] = ()


class Graph:
    """For `n` users and `k` channels. It has a `refusal` once something could not be recorded."""

    def __init__(self, n: Any, k: int) -> None:
        self.n, self.k, self.draws = n, k, 0
        self.nodes: list[Node] = []
        self.constants: dict[int, Any] = {}
        #: The nodes that are a softmax, with those of its score, price and sharpness.
        self.responses: dict[int, tuple[int, int, int]] = {}
        #: The nodes that follow from a sum over channels, which NumPy may round otherwise;
        #: and whether a difference has been taken since, which leaves that digit's size unknown.
        self.rounded: dict[int, bool] = {}
        self.layers: list[list[tuple[Array, Array]]] = []  # Of each perceptron
        self.whole: set[int] = set()  # Floats that are known to be whole numbers
        self.refusal: Reason | None = None
        self.symbols = 0  # Those that still exist
        self.replaced: Any = None  # A weak reference to an array that could not be written to
        self._known: dict[Any, int] = {}

    def refuse(self, what: str) -> NoReturn:
        """Give up."""
        self.refusal = self.refusal or Reason.here(what)
        raise Untraceable

    def constant(self, value: float | Array) -> int:
        """A public number, or one for each channel."""
        key = value.tobytes() if isinstance(value, np.ndarray) else value.hex()
        if (node := self._known.get(key)) is None:
            kind = VECTOR if isinstance(value, np.ndarray) else NUMBER
            node = self._known[key] = self.append(Node(p.CONSTANT, kind))
            self.constants[node] = value
        return node

    def emit(self, op: int, kind: Kind | None, *operands: int, details: Any = ()) -> int:
        """The node of an operation. One that is recorded already is reused."""
        self.check_replaced()
        if (node := self._known.get(key := (op, kind, operands, details))) is None:
            node = self._known[key] = self.append(Node(*key))
        return node

    def append(self, node: Node) -> int:
        """A new node."""
        if len(self.nodes) > MOST_NODES:
            self.refuse(f"has more than {MOST_NODES:,} operations")
        self.nodes.append(node)
        return len(self.nodes) - 1

    def check_replaced(self) -> None:
        """After `price += symbol`, the array that `price` was must be gone."""
        if self.replaced:
            (array, reason), self.replaced = self.replaced, None
            if array() is not None:
                self.refusal = self.refusal or reason
                raise Untraceable
