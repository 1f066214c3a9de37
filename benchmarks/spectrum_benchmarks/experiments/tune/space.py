"""The parameters that a mediator declares, as a unit cube for the optimiser."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.toolkit import Array, checks, name_of

MOST_PARAMETERS = 200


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
    """`ranges` by name, and the mediator's own `values`."""

    def __init__(self, mediator: Any, ranges: Mapping[str, Any] | None) -> None:
        name = name_of(mediator)
        ranges = getattr(mediator, "ranges", None) if ranges is None else ranges
        if not (isinstance(ranges, Mapping) and 0 < len(ranges) <= MOST_PARAMETERS):
            raise ValueError(
                f"mediator {name!r} needs the ranges of 1 to {MOST_PARAMETERS} parameters: give "
                "its class an attribute like ranges = {'step': (0.1, 2.0)}, or pass --range"
            )
        self.ranges: dict[str, Range] = {}
        self.values: dict[str, Any] = {}
        for key, ends in ranges.items():
            if not (isinstance(key, str) and hasattr(mediator, key)):
                raise ValueError(f"mediator {name!r} has no parameter {key!r} to go with its range")
            label, value = f"the range of {key!r}", checks.plain(getattr(mediator, key))
            ends = checks.sequence(label, ends, 2, 2)
            low, high = (checks.number(f"each end of {label}", e, -1e12, 1e12) for e in ends)
            if high - low < 1e-12:
                raise ValueError(f"{label} must be (low, high) with low below high, got {ends}")
            whole = all(isinstance(each, Integral) for each in ends)
            whole = whole and (value is None or isinstance(value, Integral))
            self.ranges[key] = (
                Range(int(low), int(high), True) if whole else Range(low, high, False)
            )
            if value is not None:
                checks.number(f"{key!r}, by its range,", value, low, high)
            self.values[key] = value

    def start(self, afresh: bool) -> Array:
        """The place of the mediator's values. It is the middle if `afresh`, and for a None."""
        return np.array(
            [
                0.5 if afresh or self.values[key] is None else each.place(self.values[key])
                for key, each in self.ranges.items()
            ]
        )

    def options(self, point: Array) -> dict[str, float]:
        """The values at a point of the cube."""
        pairs = zip(self.ranges.items(), point.tolist(), strict=True)
        return {key: each.value(place) for (key, each), place in pairs}
