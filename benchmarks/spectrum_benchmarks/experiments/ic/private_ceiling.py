"""The ceiling from privacy, over all reports and with no menu. docs/verdicts.md has the proof.

F is a user's reward on its best channel, and T that with no interference. Runs 1 and 2 are truthful
and differ in the mediator's noise alone. With g = F₂ − F₁ and any s > 0 and K > 1,

    gain ≤ E[F₁ − reward₁ + g + ψ(g) + s (exp μ² − 1) / 2 + (T − F₁) δ(ln K)],

where ψ(g) is the largest y g − s y² / 2 for y from −1 to K − 1.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Purpose, batches, carries_over
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.experiments.ic.ceiling import best_case, gain_span
from spectrum_benchmarks.experiments.ic.samplers import RARE, Loads
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
from spectrum_env import Networks
from spectrum_env.toolkit import Array, composed, gaussian_delta, guarantee_of

PILOT, PILOT_USERS = 16, 300  # Populations, and users of each, on which s and K are chosen
SLOPES, CUTS = np.geomspace(1e-4, 3, 16), np.geomspace(1.2, 300, 12)
LEAST_CHANCE = 1 / 16  # Of a second run


class Run(NamedTuple):
    """By population, stretch and user: F, T − F, and F less what a follower gets.

    A stretch is the episode if a report can matter later, and else each period.
    """

    best: Array
    room: Array
    regret: Array

    @classmethod
    def of(cls, trials: Trials, noise: int, whole: bool) -> "Run":
        rows: list[Array] = []
        for period in trials.truthful(noise):
            best = period.utility + period.regret
            top = best_case(trials.start, period)
            row = np.array([best, np.maximum(top - best, 0), best - period.reward])
            rows = [rows[0] + row] if whole and rows else [*rows, row]
        return cls(*np.stack(rows, axis=2) * (len(rows) / trials.active_periods))


@dataclass(frozen=True)
class PrivateCeiling:
    """Samples of each application's ceiling. `mu` is a stretch's, `slope` is s and `cut` is K.

    The second run is played only by chance, and its terms are divided by that. The chance is what
    keeps the sample within `limit`. Where even certainty would not, the sample is T − reward.
    """

    game: Networks
    size_bias: SizeBias
    loads: Loads
    mu: float
    role: int = -1
    slope: float = 1.0
    cut: float = 2.0
    limit: float = math.inf
    chance: float = 1.0
    estimate: float = math.inf

    @classmethod
    def fitted(cls, setting: Setting) -> "PrivateCeiling":
        """With the s and K that are best on other populations than it will be tested on."""
        game = setting.game
        public, whole = game.public(), carries_over(game)
        times = range(public.periods if whole or public.budget == "episode" else 1)
        claims: Any = [guarantee_of(game.mediator, replace(public, period=t)) for t in times]
        mu = composed(claims).mu if whole else max(claim.mu for claim in claims)
        size_bias = SizeBias.within(setting, setting.trials([0]).followers.sum())
        blank, parts = cls(game, size_bias, Loads.of(setting), mu or 0.0, setting.role), []
        for seeds in batches(game, Purpose.TEST, setting.seed, range(PILOT)):
            trials = setting.trials(seeds)
            users = np.argsort(~trials.followers, axis=1, kind="stable")[
                :, : min(PILOT_USERS, trials.followers[0].sum())
            ]
            runs = (np.array(Run.of(trials, noise, whole))[:, :, :4] for noise in (0, 1))
            parts.append([np.take_along_axis(each, users[None, :, None], axis=3) for each in runs])
        first, second = (Run(*np.concatenate(each, axis=1)) for each in zip(*parts, strict=True))
        # F₂ − F₁ has mean 0, so both orders are samples, and their chance difference cancels.
        first, second = (
            Run(*np.concatenate(pair, axis=1)) for pair in ((first, second), (second, first))
        )
        options = [
            replace(blank, slope=s, cut=k).tried_on(first, second) for s, k in product(SLOPES, CUTS)
        ]
        # Time goes with the limit and the runs. That of a usual game counts as half the tolerance.
        price = setting.tolerance / 2 / 45
        return min(options, key=lambda each: each.estimate + price * each.limit * (1 + each.chance))

    def tried_on(self, first: Run, second: Run) -> "PrivateCeiling":
        """With the `limit` that these runs need, and the `chance` and `estimate` that they give."""

        def mean(values: Array) -> Array:
            return values.mean(axis=(1, 2))

        base, most = mean(self._base(first)), mean(self._bonus(first.room))
        # With a margin, as an application has fewer users
        limit = max(gain_span(self.game) - self.loads.spare, 1.25 * (base + most).max(), 1e-6)
        chance = np.maximum(most / (limit - base), LEAST_CHANCE).mean()
        estimate = (base + mean(self._bonus(second.best - first.best))).mean()
        return replace(self, limit=float(limit), chance=float(chance), estimate=float(estimate))

    @property
    def span(self) -> float:
        return self.limit + (self.size_bias.left_out.max() + RARE / self.kept) * self.loads.spare

    @property
    def kept(self) -> float:
        return self.size_bias.least_kept

    def cost(self, keys: int) -> float:
        return self.game.layout.periods * (1 + self.chance)

    def sample(self, seeds: list[int], keys: list[Any]) -> tuple[Array, int]:
        return self.read(Trials(self.game, seeds, role=self.role), keys)

    def read(self, trials: Trials, keys: list[Any]) -> tuple[Array, int]:
        """The samples of these trials, and the periods played."""
        seeds, whole = trials.seeds, carries_over(self.game)
        first, counted = (
            Run.of(trials, 0, whole),
            self.size_bias.counted(trials, trials.followers)[:, keys],
        )

        def means(values: Array, populations: Any = slice(None)) -> Array:
            own = np.where(trials.followers, trials.application, -1)[populations]
            members = own[:, None] == np.array(keys)[:, None]
            return (members @ values.mean(axis=1)[..., None])[..., 0] / np.maximum(
                members.sum(axis=2), 1
            )

        base, most = means(self._base(first)), means(self._bonus(first.room))
        fits = base + most < self.limit
        needed = np.where(fits, most / np.maximum(self.limit - base, 1e-300), 0)
        chance = np.maximum(needed.max(axis=1), LEAST_CHANCE)
        coins = np.array([np.random.default_rng([seed, 2**32 + 1]).random() for seed in seeds])
        again = np.flatnonzero((coins < chance) & fits.any(axis=1))
        if again.size:
            g = Run.of(trials.only(again), 1, whole).best - first.best[again]
            base[again] += means(self._bonus(g), again) / chance[again, None]
        values = np.where(fits, base, means(first.regret + first.room))
        values = self.size_bias.at_least(-values, keys, -gain_span(self.game))
        values = self.loads.cut_off(values, self.span, self.kept)
        return np.where(counted, values, np.nan), (len(seeds) + again.size) * trials.layout.periods

    def _base(self, run: Run) -> Array:
        spread = self.slope * math.expm1(min(self.mu**2, 700)) / 2
        return run.regret + spread + run.room * gaussian_delta(math.log(self.cut), self.mu)

    def _bonus(self, g: Array) -> Array:
        """g + ψ(g), which never falls as g grows."""
        y = np.clip(g / self.slope, -1, self.cut - 1)
        return g + y * (g - self.slope * y / 2)
