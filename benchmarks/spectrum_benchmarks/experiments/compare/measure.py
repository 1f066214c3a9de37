"""One contender's welfare over whole episodes, and one point of a mediator's adoption curve."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Purpose, batches
from spectrum_benchmarks.evaluation.welfare import WITH_THROUGHPUT, budgets, epsilon_spent, welfare
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Networks, Policy

METRICS = ("regret", "utility", "reward", "throughput", "fairness")
PROBES = 0.005  # The share of users who try following, and then each outsider's policy
Row = dict[str, Any]


def contender(game: dict[str, Any], role: int, episodes: int, seed: int, tick: Tick) -> Row:
    """Means over the users with this `role`: for the `whole` episode, and for its `periods`."""
    networks = Networks(seats=0, **game)
    played = welfare(
        networks, Purpose.TEST, seed, range(episodes), WITH_THROUGHPUT, role, tick=tick
    )
    whole = {"episodes": episodes, **played.columns(METRICS), **budgets(networks, seed)}
    if whole["regret"] is None:
        raise ValueError("under two episodes had an active user; raise episodes or user_arrival")
    periods = [
        {"period": t, **played.columns(METRICS, t), "epsilon_spent": spent}
        for t, spent in enumerate(epsilon_spent(networks, seed), 1)
    ]
    return {"whole": whole, "periods": periods}


def adoption(
    game: dict[str, Any], outsiders: Mapping[str, Policy], episodes: int, seed: int, tick: Tick
) -> Row:
    """What a few users earn as followers, and with the outsider's policy that pays them most."""
    networks = Networks(seats=1, **game)
    following: list[float] = []
    gains: dict[str, list[float]] = {name: [] for name in outsiders}
    for seeds in batches(networks, Purpose.TEST, seed, range(episodes)):
        tick(len(following) / episodes, "playing")
        trials = Trials(networks, seeds, max(round(PROBES * networks.layout.n_users), 1))
        reference = trials.reference
        # Best responses vary by type far more than regret does, so they are averaged over all.
        following += list(
            (reference.reward + reference.regret).mean(axis=1)
            - reference.regret[trials.seated].mean(axis=1)
        )
        for name, policy in outsiders.items():
            gains[name] += list(trials.gains(policy, together=True).gain.mean(axis=1))
    best = max(gains, key=lambda name: np.mean(gains[name]))
    return {
        "best_outsider": best,
        **interval("follower", Estimate.of(following)),
        **interval("outsider", Estimate.of(np.add(following, gains[best]))),
        **interval("joining", Estimate.of(-np.array(gains[best]))),
    }


def threshold(curve: list[Row], key: str = "joining") -> float | None:
    """The followers' share above which `key` stays positive; None if it does not end so."""
    if curve[-1][key] <= 0:
        return None
    for above, below in pairwise(reversed(curve)):
        if below[key] <= 0:
            part = below[key] / (below[key] - above[key])
            return below["share"] + part * (above["share"] - below["share"])
    return curve[0]["share"]
