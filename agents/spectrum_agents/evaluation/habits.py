"""What a policy does, in words: which lies it tells, and which channels it plays."""

import numpy as np

from spectrum_agents.evaluation.paired import PARTS, flat
from spectrum_env import Layout
from spectrum_env.toolkit import Array

PURE = 0.9  # A mix with this weight on one channel counts as that channel.
MOSTLY = 0.8  # The share of a part's uses that a more specific phrase must fit
ROUNDING = 1e-6  # A smaller gain is none.


def phrases(
    layout: Layout, observations: Array, actions: Array, numbered: bool = True
) -> dict[str, dict[str, Array]]:
    """For each part, which of a batch of actions each phrase fits.

    The most specific phrases come first, and the last fits every use of the part that has an
    effect. With `numbered`, some phrases name a channel by its number.
    """
    seen, chosen = layout.fields(observations), layout.encoding.decode(actions[None])
    step = np.rint((1 - seen.time_left) * (layout.periods + 1))
    reports, accesses = seen.next_active & (step < layout.periods), seen.active & (step > 0)
    out, claim = chosen.opt_out[0] > 0, chosen.application[0] - 1
    own, claimed = layout.loads[seen.application], layout.loads[claim]
    channel, mixed = _channel(chosen.report[0])
    played, spread = _channel(chosen.access[0])
    silent = np.zeros(len(played), bool) if chosen.silent is None else chosen.silent[0]
    numbers = range(layout.n_channels * numbered)
    uses = {
        "opt_out": (reports & out, {}, "opts out"),
        "application": (
            reports & ~out & (claim >= 0) & (claim != seen.application),
            {
                "claims the lightest application": (claimed < own)
                & (claimed == layout.loads.min()),
                "claims the heaviest application": (claimed > own)
                & (claimed == layout.loads.max()),
                "claims a lighter application": claimed < own,
                "claims a heavier application": claimed > own,
            },
            "claims another application",
        ),
        "strategy": (
            reports & ~out & (mixed | (channel >= 0)),
            {
                f"claims its {rank} channel alone": fits
                for rank, fits in _ranks(seen.next_log_rates, channel).items()
            }
            | {f"claims channel {d} alone": channel == d for d in numbers}
            | {"claims one channel alone": channel >= 0, "claims a false mix of channels": mixed},
            "misreports its channels",
        ),
        "access": (
            accesses & (spread | (played >= 0) | silent),
            {"stays silent": silent}
            | {
                f"plays its {rank} channel": fits
                for rank, fits in _ranks(seen.log_rates, played).items()
            }
            | {
                "plays the likeliest channel of its suggestion": (played == seen.likeliest)
                & (np.ptp(seen.suggestion, axis=1) > 0)
            }
            | {f"plays channel {d}": played == d for d in numbers},
            "picks its own channels",
        ),
        "move": (
            reports & (chosen.move is not None and chosen.move[0] > 0),
            {},
            "moves to another cell",
        ),
    }
    return {
        part: {phrase: used & fits for phrase, fits in specific.items()} | {general: used}
        for part, (used, specific, general) in uses.items()
    }


def _channel(choice: Array) -> tuple[Array, Array]:
    """The one channel that each decoded choice names or -1, and whether it is a mix instead."""
    if choice.ndim == 1:
        return choice - 1, np.zeros(len(choice), bool)
    pure = choice.max(axis=1) >= PURE * np.maximum(choice.sum(axis=1), 1)
    return np.where(pure, choice.argmax(axis=1), -1), ~pure & choice.any(axis=1)


def _ranks(rates: Array, channel: Array) -> dict[str, Array]:
    """A user whose channels are all alike has no fastest one."""
    own, ordered = rates[np.arange(len(rates)), channel], np.sort(rates, axis=1)
    told = (channel >= 0) & (ordered[:, 0] < ordered[:, -1])
    return {
        "fastest": told & (own == ordered[:, -1]),
        "second-fastest": told & (own == ordered[:, -2:][:, 0]) & (own < ordered[:, -1]),
        "slowest": told & (own == ordered[:, 0]),
    }


class Habits:
    """Counts what a policy does, by its users' applications, to put that in words."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._active = layout, np.zeros(len(layout.loads))
        self._fits: dict[str, dict[str, Array]] = {part: {} for part in PARTS}

    def watch(self, step: int, seats: Array, observations: Array, actions: Array) -> None:
        """Count one step. This is for the argument `watch` of `Trials.gains`."""
        seen, size = self._layout.fields(flat(observations)), len(self._active)
        self._active += np.bincount(seen.application, seen.active & (step > 0), size)
        for part, fitting in phrases(self._layout, flat(observations), flat(actions)).items():
            for phrase, fits in fitting.items():
                count = np.bincount(seen.application, fits, size)
                self._fits[part][phrase] = self._fits[part].get(phrase, 0) + count

    def add(self, other: "Habits") -> None:
        """Count what another has, too."""
        self._active += other._active  # noqa: SLF001
        for part, fitting in other._fits.items():  # noqa: SLF001
            for phrase, count in fitting.items():
                self._fits[part][phrase] = self._fits[part].get(phrase, 0) + count

    def shares(self, application: int | None = None) -> dict[str, tuple[str, float]]:
        """For each part of the action that it uses: a phrase, and the share of periods it fits."""
        users = slice(None) if application is None else application
        found = {}
        for part, fitting in self._fits.items():
            counts = {phrase: count[users].sum() for phrase, count in fitting.items()}
            if uses := max(counts.values(), default=0):
                phrase = next(each for each, count in counts.items() if count >= MOSTLY * uses)
                found[part] = phrase, counts[phrase] / self._active[users].sum()
        return found
