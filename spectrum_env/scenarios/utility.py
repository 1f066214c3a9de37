"""What a channel is worth to a user: a utility by its name, or a function of the user's own.

The named ones are α-fair in the throughput x = C p exp(-interference): x^(1 - α) / (1 - α), and
ln x at α = 1. `throughput` is α = 0, and `log` is α = 1.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from spectrum_env.support import checks
from spectrum_env.support.checks import Array

NAMES = {"log": 1.0, "throughput": 0.0, "alpha-fair": None}
MOST_TRIED = 5_000_000  # Entries, for each way in which rows are changed
LARGEST = 1e100  # Sums of such values, and their squares, stay finite.


def check_utility(utility: Any, alpha: Any, stated: Any) -> tuple[float, float] | None:
    """Check the three keywords, and return the range as a tuple."""
    if not (callable(utility) or (isinstance(utility, str) and utility in NAMES)):
        raise ValueError(
            f"unknown utility {utility!r:.60}; choose from {', '.join(NAMES)}, or in Python give a "
            "function (rates, contention, interference)"
        )
    if utility == "alpha-fair":
        checks.number("with utility='alpha-fair', alpha", alpha, 0, 10)
    elif alpha is not None:
        raise ValueError("alpha has no effect here; it needs utility='alpha-fair'")
    if stated is None:
        return None
    low, high = (
        checks.number("each end of utility_range", each, -1e12, 1e12)
        for each in checks.sequence("utility_range", stated, 2, 2)
    )
    if low >= high:
        raise ValueError(f"utility_range must be (low, high) with low below high, got {stated!r}")
    return low, high


def alpha_fair(alpha: float, rates: Array, contention: Array, interference: Array) -> Array:
    """The formula above."""
    log = np.log(rates * contention) - interference
    return log if alpha == 1 else np.exp((1 - alpha) * log) / (1 - alpha)


@dataclass(frozen=True, eq=False)
class Utility:
    """A `function` whose values are checked, against their `range` if one is known.

    A user's own has no `alpha`.
    """

    name: str
    function: Callable[[Array, Array, Array], Any]
    range: tuple[float, float] | None
    alpha: float | None = None

    @classmethod
    def of(cls, utility: Any, alpha: Any, stated: Any, most: float) -> "Utility | None":
        """None for the plain logarithm, which the rules spell out. No throughput passes `most`."""
        if callable(utility):
            return cls(checks.function_name(utility), utility, stated)
        alpha = NAMES[utility] if alpha is None else alpha
        if alpha == 1 and stated is None:
            return None
        known = (0.0, 1.001 * most ** (1 - alpha) / (1 - alpha)) if alpha < 1 else None
        return cls(utility, partial(alpha_fair, alpha), stated or known, alpha)

    @property
    def unit(self) -> str:
        """What its values are in."""
        if self.alpha is None:
            return f"units of {self.name}"
        return {0.0: "Mbit/s", 1.0: "nats"}.get(self.alpha, f"(Mbit/s)^{1 - self.alpha:g}")

    def is_finite(self, contention: float, interference: float) -> bool:
        """Whether it has a value for a user with these, at a rate of 1."""
        given = np.ones((2, 2)), np.full((2, 1), contention), np.full((2, 2), interference)
        with np.errstate(all="ignore"), suppress(Exception):
            return bool(np.isfinite(self.function(*given)).all())
        return False

    def mixes_rows(self, rates: Array, contention: Array, interference: Array) -> bool:
        """Whether changing some users' rows of these was seen to change another's values.

        The users are halved by each bit of their number, so that any two are parted once.
        """
        n, given = len(rates), (rates, contention, interference)

        def values(changed: Array, factors: tuple[float, ...]) -> Array:
            scaled = (np.where(changed[:, None], f, 1.0) for f in factors)
            with np.errstate(all="ignore"):
                return np.array(self.function(*map(np.multiply, given, scaled)), float)

        usual, again = (values(np.zeros(n, bool), (1, 1, 1)) for _ in range(2))
        if not np.array_equal(usual, again, equal_nan=True):  # It has noise, which hides the rest.
            return False
        tolerance = 1e-9 * np.nanmax(np.abs(usual))
        for bit in range(min((n - 1).bit_length(), MOST_TRIED // rates.size + 1)):
            for side, factors in product((0, 1), ((0.3, 0.7, 4), (2, 1, 0))):
                changed = (np.arange(n) >> bit) & 1 == side
                if (np.abs(values(changed, factors) - usual)[~changed] > tolerance).any():
                    return True
        return False

    def __call__(self, rates: Array, contention: Array, interference: Array) -> Array:
        """One network's (users, channels) values. The function may change what it is given."""
        who = f"utility {self.name!r}"
        try:
            with np.errstate(all="ignore"):
                answer = self.function(rates, contention, interference)
        except Exception as error:
            raise ValueError(f"{who} raised {error!r}") from error
        values = checks.numeric(f"the values of {who}", answer)
        if values.shape != rates.shape:
            raise ValueError(
                f"{who} must return shape (users, channels) = {rates.shape}, got {values.shape}"
            )
        low, high = self.range or (-LARGEST, LARGEST)
        if not low <= values.min() <= values.max() <= high:
            user, d = np.argwhere(~((low <= values) & (values <= high)))[0]
            valid = f"within utility_range=({low:g}, {high:g})" if self.range else "within ±1e100"
            raise ValueError(
                f"{who} gave {values[user, d]} for user_{user} on channel {d}; a value must be "
                f"finite, not NaN, and {valid}"
            )
        return values
