"""A fixed population, and what everyone else is told as one user's report changes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spectrum_env import Guarantee, Networks, Public, Reports
from spectrum_env.toolkit import OPTED_OUT, Array, composed, consult, guarantee_of, senses

#: One user's load is then what it is in `urban` with 1,000 users on 15 channels.
USERS, CHANNELS = 200, 3


class Claim(NamedTuple):
    """The target's application, and the channels that it reports and transmits on, all alike.

    Application -1 opts out, and transmits with the heaviest load.
    """

    application: int
    channels: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The others' reports are fixed, they follow, and the adversary knows that.

    A run is the first `periods` periods of an episode.
    """

    mediator: Any
    public: Public
    application: Array
    strategy: Array
    target: int = 0
    periods: int = 1

    @classmethod
    def of(cls, mediator: Any, seed: int, periods: int = 1, **keywords: Any) -> "Neighbourhood":
        """Truthful `urban` users under this mediator."""
        networks = Networks(mediator=mediator, periods=periods, **keywords)
        seen = networks.layout.fields(networks.reset(seed)[0])
        rates = seen.next_rates.astype(np.float64)
        strategy = rates / rates.sum(axis=1, keepdims=True)
        return cls(networks.mediator, networks.public(), seen.application, strategy, 0, periods)

    def rehearse(self) -> None:
        """Refuse a mediator whose runs would share state, even if that shows only later."""
        public = self.public
        game: dict[str, Any] = {"n_users": public.n_users, "n_channels": public.n_channels}
        game |= {"epsilon": public.epsilon, "delta": public.delta, "periods": max(self.periods, 20)}
        Networks(mediator=self.mediator, **game).rehearse(paired=False)

    @property
    def pairs(self) -> dict[str, tuple[Claim, Claim]]:
        """Neighbouring reports that differ as much as the rules allow."""
        heavy, light = int(self.public.loads.argmax()), int(self.public.loads.argmin())
        every = tuple(range(self.public.n_channels))
        elsewhere = Claim(OPTED_OUT, (0,)), Claim(OPTED_OUT, (1,))
        return {
            "another application": (Claim(heavy, (0,)), Claim(light, (0,))),
            "another channel": (Claim(heavy, (0,)), Claim(heavy, (1,))),
            "opting out": (Claim(heavy, (0,)), Claim(OPTED_OUT, every)),
            "another application and channel": (Claim(heavy, (0,)), Claim(light, every[-1:])),
            "one channel or two": (Claim(heavy, (1,)), Claim(heavy, (0, 1))),
            "opting out or indifference": (Claim(light, every), Claim(OPTED_OUT, every)),
        } | ({"transmitting elsewhere": elsewhere} if senses(self.mediator) else {})

    @cached_property
    def publics(self) -> list[Public]:
        """What the mediator is told in each period of a run."""
        return [replace(self.public, period=period) for period in range(self.periods)]

    @property
    def entries(self) -> int:
        """How many numbers a run yields."""
        return self.strategy.size * self.periods

    def guarantee(self, fallback: Guarantee | None = None) -> Guarantee | None:
        """The mediator's claim for a whole run. A period without one is held to `fallback`."""
        claims = [guarantee_of(self.mediator, public) or fallback for public in self.publics]
        made = [claim for claim in claims if claim]
        return None if len(made) < len(claims) else composed(made) if made[1:] else made[0]

    def suggestions(self, claim: Claim, samples: int, rng: np.random.Generator) -> Array:
        """(samples, n, periods, k): everyone's suggestions, over independent runs."""
        application, strategy = self.application.copy(), self.strategy.copy(order="F")
        n, k = strategy.shape
        application[self.target] = claim.application
        strategy[self.target] = np.isin(np.arange(k), claim.channels) / len(claim.channels)
        load, sensing = self.public.loads_of(application), senses(self.mediator)
        own = (
            strategy[self.target] * np.where(application < 0, self.public.gamma, load)[self.target]
        )
        strategy[application < 0], rest = 1 / k, load * (np.arange(n) != self.target)
        result = np.empty((samples, n, self.periods, k), np.float32)
        for sample in result:
            memory = sensed = None
            for period, public in enumerate(self.publics):
                reports = Reports(application.copy(), load.copy(), strategy.copy(order="F"), sensed)
                sample[:, period], memory = consult(self.mediator, reports, public, rng, memory)
                sensed = rest @ sample[:, period] + own if sensing else None
        return result


def others(suggestions: Array, target: int = 0) -> Array:
    """One row per run: every suggestion but the target's."""
    return np.delete(suggestions, target, axis=1).reshape(len(suggestions), -1)
