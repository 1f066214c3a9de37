"""What stands beside a setting's gains: welfare with no deviator, and the paper's slack."""

from typing import Any

import numpy as np

from spectrum_agents.toolkit import Purpose, batches
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.evaluation.welfare import WITH_THROUGHPUT, Figures, budgets, welfare
from spectrum_benchmarks.experiments.ic.ceiling import best_case
from spectrum_env import Networks, Period, bounds, mediators

POPULATIONS = 16


def context(setting: Setting) -> dict[str, Any]:
    """Welfare under the setting's mediator and under `exact`, and what Theorem 8 allows."""
    game, populations = setting.game, range(min(POPULATIONS, setting.effort.populations))
    trials = setting.trials(next(batches(game, Purpose.TEST, setting.seed, populations)))
    # If the background leaves no follower, its own users count.
    role = setting.role if (trials.start.roster().role == setting.role).any() else None

    def means(game: Networks, figures: Figures) -> dict[str, float]:
        found = welfare(game, Purpose.TEST, setting.seed, populations, figures, role).means()
        found["mean_regret"] = found.pop("regret")
        return found

    headroom = {"headroom": lambda period: best_case(game, period) - period.reward}
    own = means(game, {**WITH_THROUGHPUT, **headroom})
    unprivate: dict[str, Any] = setting.keywords | {"mediator": "exact", "mediator_options": None}
    ideal = means(Networks(seats=0, **unprivate), WITH_THROUGHPUT)
    period = next(trials.truthful())
    span = np.mean([_utility_range(game, period.select(b)) for b in range(len(trials.seeds))])
    own |= {f"exact_{key}": value for key, value in ideal.items()}
    return own | budgets(game, setting.seed) | _theorem(game, float(span))


def _utility_range(game: Networks, period: Period) -> float:
    """L: the spread of U[i, d] over all users and the channels they can reach, or its range."""
    if game.utility_range:
        return game.utility_range[1] - game.utility_range[0]
    others = period.channel_load[period.cell] - period.load[:, None] * period.played
    users, channels = reachable = np.nonzero(period.rates)
    own = np.log(period.rates[reachable] * period.contention[users])
    return float(np.ptp(own - others[users, channels]))


def _theorem(game: Networks, span: float) -> dict[str, Any]:
    """What the paper's Theorem 8 allows at these parameters; in a city, in a cell of mean size."""
    public = game.public(max(game.layout.n_users // len(game.channels), 1))
    stage = public.epsilon / 2, public.delta / 2, public.beta
    eta = bounds.eta(public.n_users, public.n_channels, len(public.loads), public.gamma, *stage)
    slack = bounds.slack(eta, *stage, span)
    return {
        "eta": eta,
        "slack": slack,
        "utility_range": span,
        "slack_exceeds_range": slack > span,
        "is_the_papers": isinstance(game.mediator, type(mediators.make("paper"))),
    }
