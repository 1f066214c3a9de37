"""A setting: one game, the deviators to try in it, and the effort to spend."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Purpose
from spectrum_benchmarks.evaluation.deviators import STRONGEST, default_deviators
from spectrum_benchmarks.evaluation.welfare import welfare
from spectrum_env import Layout, Networks, Policy

TOLERANCE = 0.05  # In nats, which is about this share of a user's throughput
STEPS, PERIODS = 60_000, 100_000  # Of a learner's training, and of a thorough estimate


@dataclass(frozen=True)
class Effort:
    """The most populations of an estimate and the fewest, the seats in each, and the training.

    If `thrifty`, training ends once more would change nothing. The last two are for a verdict: the
    users whose whole menu is tried, and its budget in periods of play.
    """

    populations: int
    fewest_populations: int
    seats: int
    steps: int
    runs: int = 1
    thrifty: bool = True
    menu_users: int = 0
    samples: int = 0

    @classmethod
    def of(cls, layout: Layout, given: dict[str, Any]) -> "Effort":
        """For `ic`. What is `given` is spent in full. The rest falls as each sample costs more."""
        size = max(layout.n_users * layout.n_channels / 15_000, 1)
        menu = len(layout.loads) * (layout.n_channels + 1) / 144
        fewest = given.get("populations", max(round(64 / size**0.35), 16))
        default = cls(
            populations=fewest * (8 if size <= 3 else 2),
            fewest_populations=fewest,
            seats=max((8 if size <= 3 else 4) // layout.periods, 1),
            menu_users=max(min(round(27 / size**0.4 / menu), 27), 9),
            steps=STEPS,
            runs=2,
            thrifty=not given.keys() & {"steps", "runs"},
            samples=round(250_000 / max(size / 10, 1)),
        )
        return replace(default, **given)

    @classmethod
    def within(cls, layout: Layout, periods: int, steps: int, seats: int = 8) -> "Effort":
        """A deviator plays at most so many `periods` among 100 users, and fewer among more."""
        entries = layout.n_users * layout.n_channels
        size = max(entries / 15_000, 1) ** 0.5
        seats = max(round(seats / size) // layout.periods, 2)
        most = int(periods / max(entries / 1500, 1) ** 0.6 / (seats * layout.periods))
        fewest = min(max(most // 8, 16), 64)
        return cls(max(most, fewest), fewest, seats, max(round(steps / size), 1))


@dataclass(frozen=True)
class Setting:
    """`keywords` name the game's `periods`. A deviator without a policy is a learner.

    Gains are over the policy of the background that has this `role`, or else over following. A
    `coalition` is the share of the users who deviate together.
    """

    keywords: dict[str, Any]
    deviators: dict[str, Policy | None]
    effort: Effort
    seed: int = 0
    role: int = -1
    coalition: float = 0.0
    given_tolerance: float | None = None

    @classmethod
    def thorough(
        cls,
        keywords: dict[str, Any],
        seed: int,
        role: int = -1,
        own: Mapping[str, Policy] | None = None,
        effort: float = 1.0,
    ) -> "Setting":
        """With the scripted deviators, the run's `own` policies and the strongest learners.

        The `effort` scales their training and their samples.
        """
        layout = Networks(seats=0, **keywords).layout
        deviators = default_deviators(layout, keywords, STRONGEST, own)
        spent = Effort.within(layout, round(effort * PERIODS), round(effort * STEPS))
        return cls(keywords, deviators, spent, seed, role)

    @cached_property
    def game(self) -> Networks:
        return Networks(seats=1, **self.keywords)

    @cached_property
    def tolerance(self) -> float:
        """The gain that counts as none."""
        return self.given_tolerance or min(usual_tolerance(self.keywords), TOLERANCE)

    @property
    def applications(self) -> list[int]:
        """Those that can occur."""
        pinned = self.keywords.get("applications")
        known = range(len(self.game.layout.loads)) if pinned is None else np.unique(pinned)
        return list(map(int, known))

    @property
    def keeps_users(self) -> bool:
        """Whether each user has its own rates in every episode, and deviates by itself."""
        survey, n = self.game.survey, self.game.layout.n_users
        own = len(survey.users) == n if survey else self.keywords.get("rates") is not None
        return own and not self.coalition

    @property
    def seats(self) -> int:
        """The users tried in each population: all at once if they are a coalition."""
        members = max(round(self.coalition * self.game.layout.n_users), 1)
        return members if self.coalition else self.effort.seats

    def trials(self, seeds: Any, seats: Any = 1, application: int | None = None) -> Trials:
        """Some populations of its game."""
        return Trials(self.game, seeds, seats, application, self.role)


def usual_tolerance(keywords: dict[str, Any]) -> float:
    """0.05 nats. In another unit, 5% of the size of a user's utility under `proportional`."""
    plain = {"mediator": "proportional", "mediator_options": None, "background": None}
    game = Networks(seats=0, **{**keywords, **plain})
    if game.unit == "nats":
        return TOLERANCE
    populations = range(min(max(4000 // (game.layout.n_users * game.layout.periods), 1), 64))
    size = {"size": lambda period: np.abs(period.utility)}
    played = welfare(game, Purpose.VALIDATION, 0, populations, size)
    return float(f"{TOLERANCE * played.mean('size'):.2g}") or TOLERANCE
