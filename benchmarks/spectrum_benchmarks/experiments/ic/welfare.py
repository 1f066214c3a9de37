"""What stands beside a setting's gains: welfare with no deviator, and the paper's slack."""

from typing import Any

import numpy as np

from spectrum_agents.toolkit import Purpose, batches
from spectrum_benchmarks.experiments.ic.ranges import best_case
from spectrum_benchmarks.experiments.ic.settings import Setting
from spectrum_env import Networks, Period, bounds
from spectrum_env.toolkit import Array

POPULATIONS = 16


def context(setting: Setting, game: Networks) -> dict[str, Any]:
    """Welfare under the setting's mediator and under `exact`, and what Theorem 8 allows."""
    unprivate: dict[str, Any] = setting.keywords | {"mediator": "exact", "mediator_options": None}
    own, ideal = _welfare(setting, game), _welfare(setting, Networks(seats=1, **unprivate))
    del ideal["utility_range"], ideal["headroom"]
    return own | {f"exact_{key}": value for key, value in ideal.items()} | _theorem(game, own)


def fairness(throughput: Array, active: Array) -> Array:
    """Jain's index over the last axis, of each user's sum over its `active` periods, if any."""
    share = throughput / np.maximum(active, 1)
    share /= np.maximum(share.max(axis=-1, keepdims=True), 1e-300)
    squares = np.count_nonzero(active, axis=-1) * (share**2).sum(axis=-1)
    return share.sum(axis=-1) ** 2 / np.maximum(squares, 1e-300)


def _welfare(setting: Setting, game: Networks) -> dict[str, float]:
    """Means over the periods in which a user is active, or the populations in which one is."""
    totals, rows, room = np.zeros(4), [], np.zeros(2)
    populations = range(min(POPULATIONS, setting.effort.populations))
    for seeds in batches(game, Purpose.TEST, setting.seed, populations):
        active, regret, throughput, _ = sums = np.zeros((4, len(seeds), game.layout.n_users))
        for period in setting.trials(game, seeds, setting.seats).truthful():
            sums += [period.active, period.regret, period.throughput, period.utility]
        totals += sums.sum(axis=(1, 2))
        room += (best_case(game, period) - period.reward).sum(), period.active.sum()
        spans = [_utility_range(game, period.select(b)) for b in range(len(seeds))]
        worst = (regret / np.maximum(active, 1)).max(axis=1)
        rows.append(np.array([active.any(axis=1), fairness(throughput, active), worst, spans]))
    anyone, fair, worst, span = np.concatenate(rows, axis=1)
    regret, throughput, utility = (totals[1:] / max(totals[0], 1)).tolist()
    return {
        "utility": utility,
        "throughput": throughput,
        "fairness": float(fair.sum() / max(anyone.sum(), 1)),
        "mean_regret": regret,
        "max_regret": float(worst.sum() / max(anyone.sum(), 1)),
        "headroom": float(room[0] / max(room[1], 1)),
        "utility_range": float(span.mean()),
    }


def _utility_range(game: Networks, period: Period) -> float:
    """L: the spread of U[i, d] over all users and the channels they can reach, or its range."""
    if game.utility_range:
        return game.utility_range[1] - game.utility_range[0]
    others = period.channel_load[period.cell] - period.load[:, None] * period.played
    users, channels = reachable = np.nonzero(period.rates)
    own = np.log(period.rates[reachable] * period.contention[users])
    return float(np.ptp(own - others[users, channels]))


def _theorem(game: Networks, welfare: dict[str, float]) -> dict[str, Any]:
    """What the paper's Theorem 8 allows at these parameters; in a city, in a cell of mean size."""
    public = game.public(max(game.layout.n_users // len(game.channels), 1))
    stage = public.epsilon / 2, public.delta / 2, public.beta
    eta = bounds.eta(public.n_users, public.n_channels, len(public.loads), public.gamma, *stage)
    slack = bounds.slack(eta, *stage, welfare["utility_range"])
    return {"eta": eta, "slack": slack, "slack_exceeds_range": slack > welfare["utility_range"]}
