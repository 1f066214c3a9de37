"""Replicator dynamics: each application's mix over some policies moves toward those that pay.

    share[a, p] ← share[a, p] × exp(RATE × (what p earns users of a, less what their mix does))

That lead is a moving average over the generations. Otherwise users overshoot, and swing for ever.
A generation plays fresh populations twice, and the users draw their policies anew for each. So each
user is compared with itself, and no probe disturbs the mix that is measured.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from spectrum_agents.evaluation.paired import flat
from spectrum_agents.evaluation.seeds import Purpose, batches, seed_for
from spectrum_agents.labels import with_followers
from spectrum_agents.population import Mix, all_play
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array

#: Per nat, or per mean load of a channel if that is more. Under another utility, it is per standard
#: deviation of the first rewards.
RATE = 3.0
SMOOTHING = 0.3  # The weight of the last generation in a lead
LONGEST_STEP = 1.0  # In the logarithm of a share
MUTATION = 0.002  # The share that is dealt evenly, so that a policy which died out can come back
USERS, MOST_POPULATIONS = 6000, 200  # Of a generation of one period
RUN = 2  # Its populations are not those of a search, or of a deviator that judges the result.


def replicate(
    policies: Mapping[str, Policy],
    shares: Array,
    seed: int,
    state: dict[str, Any] | None = None,
    **keywords: Any,
) -> Iterator[Policy]:
    """Let all users who have no `background` learn a mix over some policies.

    `shares` is (applications, policies). It yields the population at the start and after each
    generation, without end. It keeps the dict `state` up to date as JSON, and goes on from there if
    it is given that again.
    """
    game, mix, rate = Networks(seats=0, **keywords), Mix(dict(policies), shares), None
    layout = game.layout
    size = min(max(round(USERS / layout.n_users / layout.periods**0.5), 1), MOST_POPULATIONS)
    step, crowding = np.zeros(shares.shape), max(game.public().channel_load / len(game.channels), 1)
    rng = np.random.default_rng(seed_for(Purpose.TRAINING, seed, RUN << 22))
    state = {} if state is None else state
    if state:
        mix, rate = replace(mix, shares=np.array(state["shares"])), state["rate"]
        step, rng.bit_generator.state = np.array(state["step"]), state["rng"]
    for generation in count(state.get("generation", 0)):
        state |= {"generation": generation, "shares": mix.shares.tolist(), "rate": rate}
        state |= {"step": step.tolist(), "rng": rng.bit_generator.state}
        yield mix
        first = (RUN << 22) + generation * size
        total, tried = np.zeros((2, *mix.shares.shape))
        for seeds in batches(game, Purpose.TRAINING, seed, range(first, first + size)):
            start = game.fork(networks=[0] * len(seeds))
            start.reset(seeds)
            start = with_followers(start, None, rng)
            application = layout.fields(flat(start.observe())).application
            drawn = [mix.draw(application, rng) for _ in range(2)]
            one, other = (_rewards(start.fork(), mix, each, rng) for each in drawn)
            rate = rate or RATE / ((one.std() or 1) if game.utility_range else crowding)
            for policy, lead in zip(drawn, (one - other, other - one), strict=True):
                np.add.at(total, (application, policy), lead)
                np.add.at(tried, (application, policy), 1)
        step += SMOOTHING * (rate * total / np.maximum(tried, 1) - step)
        grown = mix.shares * np.exp(np.clip(step, -LONGEST_STEP, LONGEST_STEP))
        grown /= grown.sum(axis=1, keepdims=True)
        mix = replace(mix, shares=(1 - MUTATION) * grown + MUTATION / len(policies))


def _rewards(game: Networks, mix: Mix, drawn: Array, rng: np.random.Generator) -> Array:
    """Each seat's reward per active period, if it plays the policy that was `drawn` for it."""
    seats = np.arange(game.n_networks)[:, None], game.seats
    total = sum(period.reward[seats] for period in all_play(game, mix, rng, drawn=drawn))
    return np.ravel(total) / (game.layout.periods * game.layout.activity)
