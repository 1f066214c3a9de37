"""One contender's welfare over whole episodes, and one point of a mediator's adoption curve."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Purpose, batches
from spectrum_benchmarks.experiments.ic.welfare import fairness
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array

METRICS = ("regret", "utility", "throughput", "fairness")
PROBES = 0.005  # The share of users who try following, and then each outsider's policy
Row = dict[str, Any]


def welfare(game: dict[str, Any], role: int, episodes: int, seed: int, tick: Tick) -> Row:
    """Means over the users with this `role`: for the `whole` episode, and for its `periods`."""
    networks, by_period = Networks(seats=0, **game), []
    whole: list[Array] = []
    count = networks.layout.periods
    spent: list[float | None] = [0.0] * count
    for seeds in batches(networks, Purpose.TEST, seed, range(episodes)):
        tick(len(whole) / episodes, "playing")
        batch = networks.fork(networks=[0] * len(seeds))
        batch.reset(seeds)
        counted, nobody = (
            batch.roster().role == role,
            np.stack([batch.layout.action(0)] * len(seeds)),
        )
        if not counted.any():
            raise ValueError("opt_out leaves no user to measure; lower it")
        batch.step(nobody)
        totals, periods = np.zeros((4, counted.sum())), []
        for t in range(count):
            # Every episode of one cell spends alike. In a city, the weakest of the first batch.
            if not whole and role < 0:
                spent[t] = claim.epsilon if (claim := batch.privacy_spent()) else None
            batch.step(nobody)
            period = batch.last_period
            assert period is not None
            values = np.array([period.regret, period.utility, period.throughput, period.active])
            values = values[:, counted]
            periods.append(_metrics(values, len(seeds)))
            totals += values
        by_period.append(np.array(periods))
        whole += list(_metrics(totals, len(seeds)).T)
    series = np.concatenate(by_period, axis=2)
    rows = [
        {"period": t + 1, **_columns(series[t]), "epsilon_spent": spent[t]} for t in range(count)
    ]
    if (means := _columns(np.transpose(whole)))["regret"] is None:
        raise ValueError("under two episodes had an active user; raise episodes or user_arrival")
    return {"whole": {"episodes": episodes, **means, "epsilon_spent": spent[-1]}, "periods": rows}


def _metrics(values: Array, networks: int) -> Array:
    """By network, the sums of the `METRICS` and of active periods, from each counted user's."""
    by_user = values.reshape(4, networks, -1)
    *sums, active = by_user.sum(axis=2)
    return np.array([*sums, fairness(by_user[2], by_user[3]), active])


def _columns(metrics: Array) -> Row:
    """Means per active period, and fairness per network with one; None if under two have any."""
    row, active = Row(), metrics[-1]
    for name, sums in zip(METRICS, metrics, strict=False):
        row |= interval(name, Estimate.of_ratio(sums, active > 0 if name == "fairness" else active))
    return row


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
