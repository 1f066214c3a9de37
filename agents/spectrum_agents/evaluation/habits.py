"""What a policy does, in words: which lies it tells, and which channels it plays."""

from collections import defaultdict
from functools import partial

import numpy as np

from spectrum_agents.evaluation.paired import PARTS, flat
from spectrum_env import Layout
from spectrum_env.toolkit import Array

PURE = 0.9  # A mix with this weight on one channel counts as that channel.
ALWAYS, OFTEN = 0.9, 0.5  # The shares of the gain that a phrase must account for
NEARLY = 0.98  # A more specific phrase is preferred if it has this share of the best one's.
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
            accesses & (spread | (played >= 0)),
            {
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
    """Counts what a policy does, by its users' applications, to put that in words.

    Parameters
    ----------
    layout : Layout
        That of a plain game.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # By application: how often a phrase fitted, and what was gained in those periods.
        by_application = partial(np.zeros, (len(layout.loads), 2))
        self._fits: dict[str, dict[str, Array]] = {e: defaultdict(by_application) for e in PARTS}
        self._uses = {part: np.zeros((len(layout.loads), layout.periods)) for part in PARTS}
        self._watched: list[tuple[int, Array, Array, dict[str, dict[str, Array]]]] = []

    def watch(self, step: int, seats: Array, observations: Array, actions: Array) -> None:
        """Note one step. This is for the argument `watch` of `Trials.gains`; `credit` follows it.

        Parameters
        ----------
        step, seats, observations, actions
            As `Trials.gains` gives them.
        """
        layout, observations = self._layout, flat(observations)
        own = layout.fields(observations).application
        self._watched.append((step, seats, own, phrases(layout, observations, flat(actions))))

    def credit(self, gains: Array) -> None:
        """Count what was watched, with what it gained.

        Parameters
        ----------
        gains : ndarray, shape (populations, seats, periods)
            The `by_period` of the call that was watched.
        """
        size = len(self._layout.loads)
        for step, seats, own, found in self._watched:
            for part, fitting in found.items():
                period = step - (part == "access")  # A report is for the period after.
                if not 0 <= period < self._layout.periods:
                    continue
                gain = gains[:, seats, period].ravel()
                for phrase, fits in fitting.items():
                    sums = [np.bincount(own, each, size) for each in (fits, fits * gain)]
                    self._fits[part][phrase] += np.transpose(sums)
                self._uses[part][:, period] += sums[0]  # The last phrase fits every use.
        self._watched = []

    def add(self, other: "Habits") -> None:
        """Count what another has, too.

        Parameters
        ----------
        other : Habits
            Of the same game.
        """
        uses, fits = other._uses, other._fits  # noqa: SLF001
        for part in PARTS:
            self._uses[part] += uses[part]
            for phrase, count in fits[part].items():
                self._fits[part][phrase] += count

    def uses(self, part: str, application: int | None = None) -> Array:
        """How often a part of the action differed from a follower's.

        Parameters
        ----------
        part : str
            One that `Trials.gains` can keep.
        application : int, optional
            Count only this application's users.

        Returns
        -------
        ndarray, shape (periods,)
            The count in each period.
        """
        return _of(self._uses[part], application)

    def phrase(self, part: str, application: int | None = None) -> str:
        """What the policy does with a part that it uses, in those uses that gain.

        Parameters
        ----------
        part, application
            As for `uses`.

        Returns
        -------
        str
            Such as "claims the lightest application".
        """
        *specific, (general, (uses, gained)) = (
            (phrase, _of(sums, application)) for phrase, sums in self._fits[part].items()
        )
        if gained <= ROUNDING * uses:  # It pays in other periods, so any use may be the cause.
            return next((phrase for phrase, (count, _) in specific if count == uses), general)
        shares = {phrase: min(gain / gained, 1) for phrase, (_, gain) in specific}
        if (best := max(shares.values(), default=0)) <= OFTEN:
            return general
        phrase = next(phrase for phrase, share in shares.items() if share >= NEARLY * best)
        return phrase if shares[phrase] >= ALWAYS else f"mostly {phrase}"


def _of(counts: Array, application: int | None) -> Array:
    return counts.sum(axis=0) if application is None else counts[application]
