"""A fixed population, and what everyone else is told as one user's report changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spectrum_env import Guarantee, Networks, Public, Reports, mediators
from spectrum_env.toolkit import (
    OPTED_OUT,
    Array,
    Neural,
    composed,
    consult,
    consult_many,
    guarantee_of,
    runs_on_board,
    senses,
)

#: One user's load is then what it is in `urban` with 1,000 users on 15 channels.
USERS, CHANNELS = 200, 3
IDLE = -2  # Stands for the application of a user who is idle
BATCH, MOST_RUNS = 300_000, 500  # Entries, and runs, that the board is given at once
WATCHED = 240  # In a larger cell, about so many entries of a period are seen one by one.


class Claim(NamedTuple):
    """The target's application, and the channels that it reports and transmits on, all alike.

    Application -1 opts out, and transmits with the heaviest load. With no channels, the target
    keeps the strategy that it has in the population. One that is `IDLE` does not transmit.
    """

    application: int
    channels: tuple[int, ...]


def reports_of(public: Public, application: Array, strategy: Array) -> Reports:
    """What the mediator is given of users who may be `IDLE`."""
    claimed = np.maximum(application, OPTED_OUT)
    return Reports(claimed, public.loads_of(claimed), strategy, None, application != IDLE)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The others' reports are fixed, they follow, and the adversary knows that.

    A run is the first `periods` periods of an episode, less those before `first`, which only a
    mediator with no memory may skip. The target's claim differs in all of them, or `only` in one.
    The adversary sees the `witnesses`' suggestions and the mean of all others', from period `seen`.
    """

    mediator: Any
    public: Public
    application: Array
    strategy: Array
    target: int = 0
    periods: int = 1
    first: int = 0
    only: int | None = None
    seen: int = 0
    witnesses: tuple[int, ...] = ()

    @classmethod
    def of(cls, mediator: Any, seed: int, periods: int = 1, **keywords: Any) -> "Neighbourhood":
        """Truthful `urban` users under this mediator. A fit is as private there as in its games."""
        if isinstance(made := mediators.make(mediator), Neural):
            mediator = mediators.make(made, {"anywhere": True})
        networks = Networks(mediator=mediator, periods=periods, **keywords)
        seen = networks.layout.fields(networks.reset(seed)[0])
        rates = seen.next_rates.astype(np.float64)
        strategy = rates / rates.sum(axis=1, keepdims=True)
        return cls(networks.mediator, networks.public(), seen.application, strategy, 0, periods)

    def fingerprint(self) -> str | None:
        """The mediator's. It refuses one whose runs would share state, even if that shows late."""
        public = self.public
        game: dict[str, Any] = {"n_users": public.n_users, "n_channels": public.n_channels}
        game |= {"epsilon": public.epsilon, "delta": public.delta, "periods": max(self.periods, 20)}
        return Networks(mediator=self.mediator, **game).rehearse(paired=False)

    @property
    def pairs(self) -> dict[str, tuple[Claim, Claim]]:
        """Neighbouring reports that differ as much as the rules allow."""
        heavy, light = int(self.public.loads.argmax()), int(self.public.loads.argmin())
        every = tuple(range(self.public.n_channels))
        sensed = {  # Without sensing, all of these look like opting out.
            "transmitting elsewhere": (Claim(OPTED_OUT, (0,)), Claim(OPTED_OUT, (1,))),
            "falling idle": (Claim(heavy, (0,)), Claim(IDLE, ())),
        }
        return {
            "another application": (Claim(heavy, (0,)), Claim(light, (0,))),
            "another channel": (Claim(heavy, (0,)), Claim(heavy, (1,))),
            "opting out": (Claim(heavy, (0,)), Claim(OPTED_OUT, every)),
            "another application and channel": (Claim(heavy, (0,)), Claim(light, every[-1:])),
            "one channel or two": (Claim(heavy, (1,)), Claim(heavy, (0, 1))),
            "opting out or indifference": (Claim(light, every), Claim(OPTED_OUT, every)),
        } | (sensed if senses(self.mediator) else {})

    @cached_property
    def publics(self) -> list[Public]:
        """What the mediator is told in each period of a run."""
        return [replace(self.public, period=period) for period in range(self.first, self.periods)]

    @cached_property
    def watched(self) -> Array:
        """The users whose suggestions are seen one by one: all but the target, unless too many."""
        n, k = self.strategy.shape
        near = [*self.witnesses, self.target - 1, self.target + 1, 0, 1, 2, -1, -2]
        order = dict.fromkeys(
            [each % n for each in near] + np.random.default_rng(0).permutation(n).tolist()
        )
        most = n if n * k <= USERS * CHANNELS else max(WATCHED // k, 8)
        return np.sort([each for each in order if each != self.target][:most])

    @property
    def entries(self) -> int:
        """How many numbers the adversary sees of a run."""
        shown = self.periods - max(self.first, self.seen)
        return (len(self.watched) + 1) * self.strategy.shape[1] * shown

    @property
    def cost(self) -> float:
        """Of a run, in calls on a tiny cell."""
        return (self.periods - self.first) * (1 + self.strategy.size / 2500)

    def guarantee(self, fallback: Guarantee | None = None) -> Guarantee | None:
        """The mediator's claim for the periods that differ. One without is held to `fallback`."""
        publics = self.publics
        if self.only is not None:  # A user's own memory takes its report into later periods.
            lasts = hasattr(self.mediator, "initial_user_memory")
            publics = publics[self.only - self.first :][: None if lasts else 1]
        claims = [guarantee_of(self.mediator, public) or fallback for public in publics]
        made = [claim for claim in claims if claim]
        return None if len(made) < len(claims) else composed(made) if made[1:] else made[0]

    def reports(self, claim: Claim | None) -> tuple[Reports, Array]:
        """Everyone's reports if the target makes this claim, or its own; and its true loads."""
        application, strategy = self.application.copy(), self.strategy.copy(order="F")
        k, target = strategy.shape[1], self.target
        if claim:
            application[target] = claim.application
        if claim and claim.channels:
            strategy[target] = np.isin(np.arange(k), claim.channels) / len(claim.channels)
        reports = reports_of(self.public, application, strategy)
        load = self.public.gamma if application[target] < 0 else reports.load[target]
        own = strategy[target] * load * reports.active[target]
        strategy[application < 0] = 1 / k
        return reports, own

    def runs(
        self, claim: Claim, samples: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, int, Array]]:
        """Over independent runs: some runs, the period, and their (runs, n, k) suggestions."""
        changed, usual, sensing = self.reports(claim), self.reports(None), senses(self.mediator)
        others = np.arange(self.public.n_users) != self.target
        # A control that only misinforms a mediator on the board is run as that one is.
        inner, told = getattr(self.mediator, "misinformed", (self.mediator, lambda public: public))
        many = runs_on_board(inner)
        size = min(BATCH // self.strategy.size + 1, MOST_RUNS) if many else 1
        for first in range(0, samples, size):
            runs = slice(first, min(first + size, samples))
            memory: Any = [None] * (runs.stop - first) if many else None
            sensed = None
            for public in self.publics:
                given, own = changed if self.only in (None, public.period) else usual
                parts = given.application.copy(), given.load.copy(), given.strategy.copy("K")
                reports = Reports(*parts, sensed, given.active.copy())
                if many:
                    advice, memory = consult_many(inner, reports, told(public), rng, memory)
                else:
                    advice, memory = consult(self.mediator, reports, public, rng, memory)
                if sensing:
                    sensed = (given.load * (others & given.active)) @ advice + own
                yield runs, public.period, advice if many else advice[None]

    def suggestions(self, claim: Claim, samples: int, rng: np.random.Generator) -> Array:
        """(samples, n, periods, k): everyone's suggestions."""
        n, k = self.strategy.shape
        result = np.empty((samples, n, len(self.publics), k), np.float32)
        for runs, period, advice in self.runs(claim, samples, rng):
            result[runs, :, period - self.first] = advice
        return result

    def view(self, claim: Claim, samples: int, rng: np.random.Generator) -> Array:
        """One row per run: what the adversary sees. Nothing in it depends on the target's own."""
        (n, k), start = self.strategy.shape, max(self.first, self.seen)
        result = np.zeros((samples, self.periods - start, len(self.watched) + 1, k), np.float32)
        others = (np.arange(n) != self.target) / (n - 1)
        for runs, period, advice in self.runs(claim, samples, rng):
            if period >= start:
                result[runs, period - start, 1:] = advice[:, self.watched]
                if len(self.watched) < n - 1:
                    result[runs, period - start, 0] = others @ advice
        return result.reshape(samples, -1)
