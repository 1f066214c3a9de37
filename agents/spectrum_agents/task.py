"""What every learner shares: the game it trains on, and validation on other populations."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from spectrum_agents.deviator import Deviator
from spectrum_agents.ranked import RankedView
from spectrum_agents.seeds import Purpose, seed_for
from spectrum_baselines import truthful
from spectrum_env import Context, Layout, Networks
from spectrum_env.toolkit import Array, checks, looks_back

DEVIATING_SHARE = 0.02  # Few enough that each seat meets an almost truthful population.
MOST_SEATS = 1000
SLOTS = 256
VALIDATION_SAMPLES = 2560
BATCH_ENTRIES = 200_000  # Networks x users x channels that stay in the processor's cache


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
    def _validation(self) -> list[tuple[Networks, Networks, Array]]:
        """Each validation batch at its start, after truthful reports, and what followers earn."""
        game, batches = Networks(self.networks, seats=0, **self.keywords), []
        per_batch = self.networks * self.seats * self.layout.periods
        for batch in range(min(max(VALIDATION_SAMPLES // per_batch, 2), 10)):
            game.reset(seed := seed_for(Purpose.VALIDATION, self.seed, batch))
            users = np.random.default_rng(seed).choice(self.layout.n_users, self.seats, False)
            start = game.fork(users)
            follow = self.layout.action(self.networks * self.seats)
            follow = follow.reshape(self.networks, self.seats, -1)
            (reported := start.fork()).step(follow)
            batches.append((start, reported, self._earned(start, reported, truthful, batch)))
        return batches

    def _earned(
        self, start: Networks, reported: Networks, policy: Callable[..., Array], batch: int
    ) -> Array:
        game, context = start.fork(), Context(self.layout, np.random.default_rng(batch))
        observations, total = game.observe(), np.zeros(())
        for time in range(self.layout.periods + 1):
            actions = policy(flat(observations), context).reshape(*observations.shape[:2], -1)
            if time == 0 and reports_truly(self.layout, actions):
                game = reported.fork()
                observations = game.observe()
                continue
            step = game.step(actions)
            observations, total = step.observations, total + step.rewards
        return total / self.layout.periods / self.layout.activity

    def validate(self, deviator: Deviator) -> tuple[float, float]:
        """The mean gain on the validation populations, and its standard error."""
        gains = [
            self._earned(start, reported, deviator, batch) - following
            for batch, (start, reported, following) in enumerate(self._validation)
        ]
        gain = np.concatenate(gains)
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


def flat(array: Array) -> Array:
    """(networks, seats, size) as (slots, size)."""
    return array.reshape(-1, array.shape[-1])


def reports_truly(layout: Layout, actions: Array) -> bool:
    """Whether these actions tell the mediator what followers' would."""
    chosen = layout.encoding.decode(actions)
    parts = chosen.opt_out, chosen.application, chosen.misreports, chosen.move
    return not any(part is not None and part.any() for part in parts)


def batch_size(layout: Layout) -> int:
    """How many networks of this game are best stepped together."""
    return max(min(BATCH_ENTRIES // (layout.n_users * layout.n_channels), 256), 1)


def carries_over(game: Networks) -> bool:
    """Whether what a user does in one period can change the mediator's advice in a later one."""
    return game.layout.periods > 1 and looks_back(game.mediator)


def usual_periods(keywords: dict[str, Any]) -> int:
    """Deviators meet the one-shot game, unless its rates run over time."""
    rates = keywords.get("rates")
    shape = () if rates is None or callable(rates) else checks.numeric("rates", rates).shape
    return shape[0] if len(shape) == 3 else 1


def check_plain(keywords: dict[str, Any]) -> None:
    """Refuse the options of a seat's view, where scripted policies play and gains are measured."""
    menu = isinstance(keywords.get("actions"), str) and keywords["actions"] == "menu"
    for name in ("actions",) * menu + ("ranked", "paired", "metrics"):
        if keywords.get(name):
            raise ValueError(
                f"{name}={keywords[name]!r} is an option of a view, and does not apply here; "
                "leave it out, as a model plays through the view that its spaces show"
            )
