"""A cell's memory, as the interpreter reads and writes it."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.support.checks import OWN, Array

#: Each array's name and shape; of a private one, the shape of one user's part.
Shapes = tuple[tuple[str, tuple[int, ...]], ...]
_NONE = np.zeros(0)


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
        public, own, shapes = [_NONE], [], []
        for name, each in named.items():
            array = np.asarray(each, float)
            if name.startswith(OWN):
                own.append(array.reshape(len(array), -1).T.ravel())
                shapes.append((name, array.shape[1:]))
            else:
                public.append(array.ravel())
                shapes.append((name, array.shape))
        return cls(tuple(shapes), np.concatenate(public + own))

    def named(self, n: int) -> dict[str, Any]:
        """Copies of the arrays, for n users."""
        (starts, public, _), values, named = arrange(self.shapes), self.values.copy(), {}
        for name, shape in self.shapes:
            start, size = starts[name], math.prod(shape)
            if name.startswith(OWN):
                rows = values[public + start * n : public + (start + size) * n]
                named[name] = rows.reshape(size, n).T.reshape(n, *shape)
            else:
                named[name] = (
                    values[start : start + size].reshape(shape) if shape else values[start]
                )
        return named

    def rows(self, n: int) -> Array:
        """The private rows, for n users."""
        return self.values[arrange(self.shapes).public :].reshape(-1, n)

    def with_rows(self, rows: Array) -> "Packed":
        """The same, for other users."""
        public = self.values[: arrange(self.shapes).public]
        return Packed(self.shapes, np.concatenate([public, rows.ravel()]))
