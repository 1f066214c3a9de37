"""The search for single users who gain, where each keeps its own rates from episode to episode.

One truthful run gives every user's regret, which shows who could gain by its access. A lie must be
tried for each user. So all are tried a little, and the quarter who gain most are tried again.
"""

import math
from collections.abc import Collection

import numpy as np

from spectrum_agents.toolkit import Purpose, batches
from spectrum_benchmarks.evaluation.sample import MOST_SEATS, Play, Sample
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.runner.pool import ProcessPool

FINALISTS = 4  # By regret, and as many by what they gained
MOST_TRIES = 2048  # Of a deviator in one round


def users_tried(setting: Setting) -> int:
    """How many users get a try with each deviator: all, or so many of those with most regret."""
    return min(_tries(setting), setting.game.layout.n_users) if setting.keeps_users else 0


def _tries(setting: Setting) -> int:
    return min(setting.effort.fewest_populations * max(setting.seats, MOST_SEATS), MOST_TRIES)


def finalists(setting: Setting, plays: Collection[Play], pool: ProcessPool) -> Sample:
    """A sample of the users who may gain most, on populations that did not pick them."""
    first = min(setting.effort.fewest_populations, MOST_TRIES)
    regret, periods = np.zeros((2, setting.game.layout.n_users))
    for seeds in batches(setting.game, Purpose.SINGLE_USERS, setting.seed, range(first)):
        trials = setting.trials(seeds)
        regret += trials.reference.regret.sum(axis=0, where=trials.followers)
        periods += trials.followers.sum(axis=0)
    by_regret = np.argsort(-regret / np.maximum(periods, 1), kind="stable").tolist()

    users, populations = by_regret[: users_tried(setting)], math.ceil(_tries(setting) / MOST_SEATS)
    while len(users) > FINALISTS:
        tried = Sample(setting, Purpose.SINGLE_USERS, pool, populations, users=users, first=first)
        tried.extend(plays, populations)
        means = [
            tally.totals.sum(axis=0) / np.maximum(tally.counts.sum(axis=0), 1)
            for tally in tried.tallies.values()
        ]
        order = np.argsort(-np.max(means, axis=0), kind="stable")
        users = [users[place] for place in order[: max(len(users) // 4, FINALISTS)]]
        first += populations
    users = sorted({*users, *by_regret[:FINALISTS]})
    most = setting.effort.populations
    return Sample(setting, Purpose.SINGLE_USERS, pool, most, users=users, first=first)
