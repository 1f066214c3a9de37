"""The parameters that a mediator declares, as a unit cube for the optimiser."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.toolkit import Array, checks, name_of

MOST_NUMBERS = 500  # Of all parameters together. CMA-ES keeps a covariance for each pair.


class Range(NamedTuple):
    """Whole numbers if `whole`. A positive range of a factor of ten or more is searched in logs."""

    low: float
    high: float
    whole: bool

    @property
    def _in_logs(self) -> bool:
        return 0 < 9.999 * self.low <= self.high

    def value(self, place: float) -> float:
        """At a place from 0 to 1, to four figures of the range."""
        low, high, _ = self
        value = low * (high / low) ** place if self._in_logs else low + (high - low) * place
        digits = 3 - math.floor(math.log10(value if self._in_logs else high - low))
        return min(max(round(value) if self.whole else round(float(value), digits), low), high)

    def place(self, value: float) -> float:
        """The inverse of `value`."""
        low, high, _ = self
        return math.log(value / low, high / low) if self._in_logs else (value - low) / (high - low)


class Space:
    """`ranges` by name, and the mediator's own `values`. An array has an axis for each entry."""

    def __init__(self, mediator: Any, ranges: Mapping[str, Any] | None) -> None:
        name = name_of(mediator)
        ranges = getattr(mediator, "ranges", None) if ranges is None else ranges
        if not (isinstance(ranges, Mapping) and ranges):
            raise ValueError(
                f"mediator {name!r} needs the ranges of its parameters: give its class an "
                "attribute like ranges = {'step': (0.1, 2.0)}, or pass --range"
            )
        own: dict[str, Array] = {}
        for key in ranges:
            if not (isinstance(key, str) and hasattr(mediator, key)):
                raise ValueError(f"mediator {name!r} has no parameter {key!r} to go with its range")
            value = getattr(mediator, key)
            own[key] = np.array(None) if value is None else checks.numeric(repr(key), value)
            if not own[key].size:
                raise ValueError(f"the parameter {key!r} of mediator {name!r} is an empty array")
        if (count := sum(each.size for each in own.values())) > MOST_NUMBERS:
            raise ValueError(f"the parameters hold {count:,} numbers; the limit is {MOST_NUMBERS}")
        self.ranges = {key: _range(key, ends, own[key]) for key, ends in ranges.items()}
        self.values = {key: each.tolist() for key, each in own.items()}

    def start(self, afresh: bool) -> Array:
        """The place of the mediator's values. It is the middle if `afresh`, and for a None."""
        return np.array(
            [
                0.5 if afresh or value is None else each.place(value)
                for key, each in self.ranges.items()
                for value in np.ravel(self.values[key])
            ]
        )

    def options(self, point: Array) -> dict[str, Any]:
        """The values at a point of the cube, with nested lists for arrays."""
        places, options = iter(point.tolist()), {}
        for key, each in self.ranges.items():
            values = [each.value(next(places)) for _ in range(np.size(self.values[key]))]
            options[key] = np.reshape(values, np.shape(self.values[key])).tolist()
        return options


def _range(key: str, ends: Any, values: Array) -> Range:
    """A checked range, which holds the parameter's values."""
    label = f"the range of {key!r}"
    ends = checks.sequence(label, ends, 2, 2)
    low, high = (checks.number(f"each end of {label}", each, -1e12, 1e12) for each in ends)
    if high - low < 1e-12:
        raise ValueError(f"{label} must be (low, high) with low below high, got {ends}")
    given = [each for each in values.ravel().tolist() if each is not None]
    for value in given:
        checks.number(
            f"{'each entry of ' * bool(values.ndim)}{key!r}, by its range,", value, low, high
        )
    whole = all(isinstance(each, Integral) for each in (*ends, *given))
    if whole and values.ndim:
        checks.warn(f"{key!r} is searched in whole numbers; for others, make {label} floats")
    return Range(int(low), int(high), True) if whole else Range(low, high, False)
