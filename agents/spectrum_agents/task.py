"""What every learner shares: the game it trains on, and validation on other populations."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from spectrum_agents.deviator import Deviator
from spectrum_agents.evaluation.paired import Trials
from spectrum_agents.evaluation.seeds import Purpose, seed_for
from spectrum_agents.ranked import RankedView
from spectrum_env import Layout, Networks
from spectrum_env.toolkit import Array, checks

DEVIATING_SHARE = 0.02  # Few enough that each seat meets an almost truthful population.
MOST_SEATS = 1000
SLOTS = 256
VALIDATION_SAMPLES = 2560


@dataclass(frozen=True)
class Task:
    """`keywords` are those of `Networks`. A `coalition` is the share that deviates as a team."""

    name: str
    view: RankedView
    layout: Layout
    keywords: dict[str, Any]
    coalition: float
    seed: int

    @property
    def seats(self) -> int:
        """How many users of a network deviate at once."""
        n = self.layout.n_users
        alone = min(math.floor(DEVIATING_SHARE * n), MOST_SEATS)
        return max(round(self.coalition * n) if self.coalition else alone, 1)

    @property
    def networks(self) -> int:
        """The batch that gives about `SLOTS` seats."""
        room = checks.MAX_ENTRIES // (10 * self.layout.n_users * self.layout.n_channels)
        return max(min(SLOTS // self.seats, 64, room), 1)

    @property
    def paired(self) -> Literal[True, "team"]:
        """How the seats are paid: their own gains, or as a team."""
        return "team" if self.coalition else True

    def game(self) -> Networks:
        """A fresh batch that pays gains."""
        return Networks(self.networks, seats=self.seats, paired=self.paired, **self.keywords)

    @cached_property
    def _validation(self) -> list[Trials]:
        game, batches = Networks(seats=0, **self.keywords), []
        per_batch = self.networks * self.seats * self.layout.periods
        for batch in range(min(max(VALIDATION_SAMPLES // per_batch, 2), 10)):
            seed = seed_for(Purpose.VALIDATION, self.seed, batch)
            users = np.random.default_rng(seed).choice(self.layout.n_users, self.seats, False)
            batches.append(Trials(game, range(seed, seed + self.networks), users))
        return batches

    def validate(self, deviator: Deviator) -> tuple[float, float]:
        """The mean gain on the validation populations, and its standard error."""
        gain = np.concatenate([e.gains(deviator, together=True).gain for e in self._validation])
        # Populations are the independent unit, but large games have too few to trust alone.
        errors = (each.std(ddof=1) / math.sqrt(each.size) for each in (gain, gain.mean(axis=1)))
        return float(gain.mean()), float(max(errors))


class Learner(Protocol):
    """Trains in stretches. Each is seeded by its number, so a resumed run repeats a whole one."""

    def learn(self, steps: int, seed: int) -> int:
        """Train for about `steps` seat-steps, and return how many it took."""
        ...

    def deviator(self) -> Deviator:
        """The present policy."""
        ...

    def state(self) -> dict[str, Array]:
        """Everything that `restore` needs."""
        ...

    def restore(self, state: dict[str, Array]) -> None:
        """Go on from a stored state."""
        ...
