"""A cell's memory, as the interpreter reads and writes it."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.support.checks import OWN, Array

#: Each array's name and shape; of a private one, the shape of one user's part.
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class Arrangement(NamedTuple):
    """Where each array starts, among so many `public` numbers or so many `private` rows."""

    starts: dict[str, int]
    public: int
    private: int


@lru_cache(maxsize=256)
def arrange(shapes: Shapes) -> Arrangement:
    """The public arrays end to end, and the private ones likewise."""
    starts, ends = {}, [0, 0]
    for name, shape in shapes:
        starts[name] = ends[own := name.startswith(OWN)]
        ends[own] += math.prod(shape)
    return Arrangement(starts, *ends)


def shapes_of(named: dict[str, Any]) -> Shapes:
    """Those of some named arrays."""
    return tuple((name, np.shape(each)[name.startswith(OWN) :]) for name, each in named.items())


class Packed(NamedTuple):
    """Named arrays of floats in one: the public numbers, and then rows with an entry per user."""

    shapes: Shapes
    values: Array

    @classmethod
    def of(cls, named: dict[str, Any]) -> "Packed":
        """A private array has users first."""
        public = [np.ravel(each) for name, each in named.items() if not name.startswith(OWN)]
        own = [np.moveaxis(e, 0, -1).ravel() for name, e in named.items() if name.startswith(OWN)]
        return cls(shapes_of(named), np.concatenate([np.zeros(0), *public, *own]))

    def named(self, n: int) -> dict[str, Any]:
        """Copies of the arrays, for n users."""
        (starts, public, _), named = arrange(self.shapes), {}
        for name, shape in self.shapes:
            if name.startswith(OWN):
                rows = self.values[public + starts[name] * n :][: math.prod(shape) * n]
                named[name] = np.moveaxis(rows.reshape(*shape, n), -1, 0).copy("K")
            else:
                own = self.values[starts[name] :][: math.prod(shape)]
                named[name] = own.reshape(shape).copy()[()]
        return named

    def rows(self, n: int) -> Array:
        """The private rows, for n users."""
        return self.values[arrange(self.shapes).public :].reshape(-1, n)

    def with_rows(self, rows: Array) -> "Packed":
        """The same, for other users."""
        public = self.values[: arrange(self.shapes).public]
        return Packed(self.shapes, np.concatenate([public, rows.ravel()]))
