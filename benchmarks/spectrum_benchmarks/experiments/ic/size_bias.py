"""Size-biased sampling, which makes a mean over populations that over an application's users.

A user is likelier to find itself in a population where its application has many. So a population
with N of them counts with probability min(N, cap) / cap. A cap at the largest possible N would be
exact, and would waste most populations. Ours leaves out a known, tiny share of the users, and
whoever needs a sure bound counts them at the worst.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spectrum_agents import Trials
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_env.toolkit import Array


@dataclass(frozen=True)
class SizeBias:
    """By application: the `cap`, the share of users `left_out`, and that of populations `kept`."""

    cap: Array
    left_out: Array
    kept: Array

    @classmethod
    def of(cls, drawn: int, applications: int, pinned: Any, most_left_out: float) -> "SizeBias":
        """For so many users, `drawn` at random. Applications are equally likely, or `pinned`."""
        if pinned is None:
            share = 1 / applications
            rows = [
                _cap(
                    drawn * (share == 1),
                    drawn,
                    drawn * share,
                    lambda size: special.bdtrc(size, drawn, share),
                    most_left_out,
                )
            ]
        else:
            from scipy.stats import hypergeom  # Its import is slow.

            counts = np.bincount(np.asarray(pinned, int), minlength=applications)
            laws = [hypergeom(counts.sum(), count, drawn) for count in counts]
            means = drawn * counts / counts.sum()
            rows = [
                _cap(law.a, law.b, mean, law.sf, most_left_out)
                for law, mean in zip(laws, means, strict=True)
            ]
        return cls(*np.transpose(np.broadcast_to(rows, (applications, 3))))

    @classmethod
    def within(cls, setting: Setting, drawn: int) -> "SizeBias":
        """For so many users of a setting's game. What it leaves out is 0.2% of the tolerance."""
        game, tolerance = setting.game, setting.tolerance
        share = 1e-3 * tolerance / max(game.largest_gain, tolerance)
        return cls.of(drawn, len(game.layout.loads), setting.keywords.get("applications"), share)

    @property
    def least_kept(self) -> float:
        """Of the applications that have users."""
        return float(self.kept[self.kept > 0].min())

    def counted(self, trials: Trials, among: Array) -> Array:
        """(populations, applications): whether each counts toward the mean of those users."""
        rows = zip(trials.seeds, trials.application, among, strict=True)
        size = len(self.cap)
        return np.array([self.counts(s, np.bincount(own[i], None, size)) for s, own, i in rows])

    def counts(self, seed: int, users: Array) -> Array:
        """Whether the population `seed` counts for each application, from its number of `users`."""
        return np.random.default_rng([seed, 2**32]).random() * self.cap < users

    def at_least(self, values: Array, application: Any, floor: float) -> Array:
        """Values whose mean is at most that over all users, none of whom is below `floor`."""
        return values + self.left_out[application] * (floor - values)


def _cap(
    low: int, high: int, mean: float, chance_above: Callable[[Array], Array], most_left_out: float
) -> tuple[float, float, float]:
    """For a headcount from `low` to `high`, whose variance is at most its `mean`."""
    if low == high:
        return max(high, 1), 0.0, float(high > 0)
    reach = 40 * mean**0.5 + 40  # Further out, the mass is below any float.
    sizes = np.arange(max(low, 1, int(mean)), min(high, int(mean + reach)) + 1)
    beyond = chance_above(sizes)[::-1].cumsum()[::-1] / mean  # E max(N - size, 0) / E N
    first = (beyond <= most_left_out).argmax()
    return sizes[first], beyond[first], mean * (1 - beyond[first]) / sizes[first]
