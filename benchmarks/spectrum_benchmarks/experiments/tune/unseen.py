"""A survey's users in two halves, so that a fit to one can be judged on the other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spectrum_benchmarks.evaluation.welfare import all_periods
from spectrum_benchmarks.potential.episodes import under
from spectrum_env import Networks
from spectrum_env.toolkit import Array

FEWEST_USERS, MOST_USERS = 4, 4000
READINGS = 64  # That are drawn of each user and channel
#: The keywords that say how a survey is read, each as it is without one.
_NO_SURVEY: dict[str, Any] = dict.fromkeys(
    ("measurements", "measured", "columns", "not_heard", "weight_by_pdr")
) | {"skip_bad_rows": False}


@dataclass(frozen=True, eq=False)
class Half:
    """Rates from the (readings, users, channels) of some users, drawn as a survey's are.

    If the users are `fixed`, each episode has all of them, as often as it takes.
    """

    readings: Array
    fixed: bool

    def __call__(self, n: int, k: int, periods: int, rng: np.random.Generator) -> Array:
        count = self.readings.shape[1]
        users = np.arange(n) % count if self.fixed else rng.choice(count, n, replace=n > count)
        return self.readings[rng.integers(READINGS, size=(periods, n)), users]


def halves(keywords: dict[str, Any], seed: int) -> list[dict[str, Any]]:
    """The game on each half of its survey's users; none if it has no survey, or too few of them."""
    game = under("none", keywords)
    if not game.survey or (rows := len(game.survey.users)) < FEWEST_USERS:
        return []
    radio = "bandwidth_mhz", "noise_dbm"
    read = {name: getattr(game.scenario, name) for name in (*_NO_SURVEY, *radio)}
    survey = Networks(seats=0, n_users=min(rows, MOST_USERS), periods=READINGS, **read)
    survey.reset(seed)
    readings = np.array([period.rates[0] for period in all_periods(survey)])

    n = game.layout.n_users
    own = {name: each for name, each in keywords.items() if name not in read}
    own |= {"scenario": replace(game.scenario, **_NO_SURVEY), "n_channels": game.layout.n_channels}
    sized = game.scenario.cell_users or keywords.get("applications") is not None
    own["n_users"] = n if sized else min(n, MOST_USERS)
    users = np.array_split(np.random.default_rng(seed).permutation(readings.shape[1]), 2)
    return [own | {"rates": Half(readings[:, each], fixed=n == rows)} for each in users]
