"""What stands beside a cell's gains: welfare with no deviator, and the paper's slack."""

from typing import Any

import numpy as np

from spectrum_agents.seeds import Purpose
from spectrum_benchmarks.ic.cells import Cell
from spectrum_benchmarks.ic.trials import Trials, batches
from spectrum_env import Networks, Period, bounds
from spectrum_env.toolkit import Array

POPULATIONS = 16


def context(cell: Cell, game: Networks) -> dict[str, Any]:
    """Welfare under the cell's mediator and under `exact`, and what Theorem 8 allows."""
    unprivate: dict[str, Any] = cell.keywords | {"mediator": "exact", "mediator_options": None}
    own, ideal = _welfare(cell, game), _welfare(cell, Networks(seats=1, **unprivate))
    del ideal["utility_range"], ideal["headroom"]
    return own | {f"exact_{key}": value for key, value in ideal.items()} | _theorem(game, own)


def fairness(throughput: Array) -> Array:
    """Jain's index over the last axis."""
    share = throughput / np.maximum(throughput.max(axis=-1, keepdims=True), 1e-300)
    return share.mean(axis=-1) ** 2 / np.maximum((share**2).mean(axis=-1), 1e-300)


def _welfare(cell: Cell, game: Networks) -> dict[str, float]:
    count, rows = game.layout.periods, []
    populations = range(min(POPULATIONS, cell.effort.populations))
    for seeds in batches(game, Purpose.TEST, cell.seed, populations):
        regret, throughput, utility = np.zeros((3, len(seeds), game.layout.n_users))
        for period in Trials(game, seeds, cell.seats).truthful():
            utility += period.utility / count
            regret += period.regret / count
            throughput += period.throughput / count
        best = np.log(period.rates.max(axis=-1) * period.contention)
        rows.append(
            {
                "utility": utility.mean(axis=1),
                "throughput": throughput.mean(axis=1),
                "fairness": fairness(throughput),
                "mean_regret": regret.mean(axis=1),
                "max_regret": regret.max(axis=1),
                "headroom": (best - period.reward).mean(axis=1),
                "utility_range": [_utility_range(period.select(b)) for b in range(len(seeds))],
            }
        )
    return {key: float(np.concatenate([row[key] for row in rows]).mean()) for key in rows[0]}


def _utility_range(period: Period) -> float:
    """L: the spread of U[i, d] over all users and the channels they can reach."""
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
