"""The parameters that a mediator declares, as a unit cube for the optimiser."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.toolkit import Array, checks, name_of

MOST_NUMBERS = 500  # Of all parameters together. CMA-ES keeps a covariance for each pair.
MOST_CHOICES, HEAD_START = 32, 0.05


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


class Choices(NamedTuple):
    """One of some `values`. Each has an axis and the highest wins, so they need no order."""

    values: tuple[Any, ...]


class Space:
    """`ranges` by name, and the mediator's own `values`. An array has an axis for each entry.

    The search starts at those values, which must lie in their ranges, unless it starts `afresh`.
    """

    def __init__(
        self, mediator: Any, ranges: Mapping[str, Any] | None, afresh: bool = False
    ) -> None:
        name = name_of(mediator)
        ranges = getattr(mediator, "ranges", None) if ranges is None else ranges
        if not (isinstance(ranges, Mapping) and ranges):
            raise ValueError(
                f"mediator {name!r} needs the ranges of its parameters: give its class an "
                "attribute like ranges = {'step': (0.1, 2.0)}, or pass --range"
            )
        self.ranges: dict[str, Range | Choices] = {}
        self.values: dict[str, Any] = {}
        places: list[float] = []
        for key, given in ranges.items():
            if not (isinstance(key, str) and hasattr(mediator, key)):
                raise ValueError(f"mediator {name!r} has no parameter {key!r} to go with its range")
            value = checks.plain(getattr(mediator, key))
            listed = checks.sequence(f"the range of {key!r}", given, 2, MOST_CHOICES)
            add = self._add_range if _are_ends(listed) else self._add_choices
            places += add(key, listed, value, afresh)
        if len(places) > MOST_NUMBERS:
            raise ValueError(
                f"the parameters hold {len(places):,} numbers; the limit is {MOST_NUMBERS}"
            )
        self.start = np.array(places)

    def options(self, point: Array) -> dict[str, Any]:
        """The values at a point of the cube, with nested lists for arrays."""
        places, options = iter(point.tolist()), {}
        for key, each in self.ranges.items():
            if isinstance(each, Choices):
                options[key] = each.values[np.argmax([next(places) for _ in each.values])]
            else:
                values = [each.value(next(places)) for _ in range(np.size(self.values[key]))]
                options[key] = np.reshape(values, np.shape(self.values[key])).tolist()
        return options

    def _add_range(self, key: str, ends: tuple[Any, ...], value: Any, afresh: bool) -> list[float]:
        """Return the places of its entries at the start. That of a None is the middle."""
        label = f"the range of {key!r}"
        values = np.array(None) if value is None else checks.numeric(repr(key), value)
        if values.size > MOST_NUMBERS:
            raise ValueError(f"{key!r} holds {values.size:,} numbers; the limit is {MOST_NUMBERS}")
        if not values.size:
            raise ValueError(f"the parameter {key!r} is an empty array")
        low, high = (checks.number(f"each end of {label}", each, -1e12, 1e12) for each in ends)
        if high - low < 1e-12:
            raise ValueError(f"{label} must be (low, high) with low below high, got {ends}")
        given = [each for each in values.ravel().tolist() if each is not None]
        whole = all(isinstance(each, Integral) for each in (*ends, *given))
        if whole and values.ndim:
            checks.warn(f"{key!r} is searched in whole numbers; for others, make {label} floats")
        own = Range(int(low), int(high), True) if whole else Range(low, high, False)
        self.ranges[key], self.values[key] = own, values.tolist()
        if afresh or value is None:
            return [0.5] * values.size
        subject = f"each entry of {key!r}" if values.ndim else repr(key)
        subject = f"unless the search starts afresh, {subject}, by its range,"
        return [own.place(checks.number(subject, each, low, high)) for each in given]

    def _add_choices(
        self, key: str, values: tuple[Any, ...], own: Any, afresh: bool
    ) -> list[float]:
        """Return their places at the start, where the mediator's own is a little ahead."""
        if not all(isinstance(each, Real | str | None) for each in (*values, own)):
            raise TypeError(
                f"the range of {key!r} must be (low, high), or choices for one value that are "
                f"numbers, text, True, False or None; got {values!r:.60}"
            )
        if len(set(values)) < len(values):
            raise ValueError(f"give each choice for {key!r} once, got {values}")
        if not afresh and own not in values:
            raise ValueError(
                f"unless the search starts afresh, the choices for {key!r} must include its value, "
                f"{own!r}; got {values}"
            )
        self.ranges[key], self.values[key] = Choices(values), own
        return [0.5 + HEAD_START * (each == own and not afresh) for each in values]


def _are_ends(listed: tuple[Any, ...]) -> bool:
    """Two numbers are a range. Anything else lists choices."""
    return len(listed) == 2 and all(isinstance(e, Real) and not isinstance(e, bool) for e in listed)
