"""One run: a population learns from one start, and is measured on populations that it never saw."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from spectrum_agents import Trials, train
from spectrum_agents.toolkit import (
    BEHAVIOURS,
    Purpose,
    all_play,
    batches,
    quick_deviator,
    replicate,
    self_play,
    with_followers,
    with_population,
)
from spectrum_baselines import POLICIES
from spectrum_benchmarks.experiments import best_gain
from spectrum_benchmarks.runner.progress import Tick
from spectrum_env import Networks, Policy

#: The policy that most users play at each start. At "random" none is favoured.
STARTS = {"truthful": "truthful", "opted-out": "opt-out-greedy", "random": None}
MOST_AT_START = 0.9
POINTS = 20  # Of a curve, after its start
TESTED = [0, 1, 3, 10]  # The points before the last at which a deviator is trained
CURVE_USERS, TEST_FACTOR = 6000, 6  # A point's populations hold so many; the last test's, more.
DEVIATOR_STEPS, DEVIATOR_SAMPLES = 12_000, 1600
EARLY_STEPS, EARLY_SHARE = 2000, 0.02  # At those points: its training, and the users who play it
RIVALS = ("truthful", "greedy", "mode", "opt-out-greedy")  # What the learner must not fall short of
FEW = 0.1  # The smaller share of the users who drop their lies
HONEST = ("opt_out", "access", "move")  # The parts of an action that are no lie
Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """`keywords` are the game's. `policies` are the replicator's, or the menu's under PPO."""

    keywords: dict[str, Any]
    dynamics: str
    policies: Mapping[str, Policy]
    start: str
    generations: int
    seed: int

    def __call__(self, saved_as: str | None, tick: Tick) -> Row:
        """The population's `end`, its `curve`, and the `files` that hold it."""
        game, follow = Networks(seats=0, **self.keywords), POLICIES["truthful"]
        size = max(round(CURVE_USERS / game.layout.n_users / game.layout.periods**0.5), 2)
        marked = np.linspace(0, self.generations, POINTS + 1).round()
        truthful = self._welfare(game, follow, range(size))
        curve = []
        learning = islice(self._learning(len(game.layout.loads)), self.generations + 1)
        for generation, population in enumerate(learning):
            tick(0.6 * generation / self.generations, f"generation {generation}")
            if generation in marked:
                point = _beside(self._welfare(game, population, range(size)), truthful)
                tested = generation in marked[TESTED] and generation < self.generations
                gain = self._early_gain(population, range(2 * size)) if tested else None
                curve.append({"generation": generation} | point | {"exploitability": gain})
        tick(0.6, "testing")
        fresh = range(size, size * (1 + TEST_FACTOR))
        end = _beside(self._welfare(game, population, fresh), self._welfare(game, follow, fresh))
        end |= self._lies(population, end["lie_rate"], fresh)
        tick(0.7, "training a deviator")
        end |= self._exploitability(population)
        curve[-1]["exploitability"] = end["exploitability"]
        learned: Any = population
        if self.dynamics == "replicator":
            end["shares"] = dict(zip(self.policies, learned.shares.T, strict=True))
        files = {saved_as: learned.to_bytes()} if saved_as else {}
        return {"end": end | {"saved": saved_as}, "curve": curve, "files": files}

    def _learning(self, applications: int) -> Iterator[Policy]:
        count, rng = len(self.policies), np.random.default_rng([self.seed, 1])
        if (favoured := STARTS[self.start]) is None:
            shares = rng.dirichlet(np.ones(count), applications)
        else:
            usual = np.array([name == favoured for name in self.policies])
            shares = np.where(usual, MOST_AT_START, (1 - MOST_AT_START) / (count - 1))
            shares = np.tile(shares, (applications, 1))
        if self.dynamics == "ppo":
            return self_play(shares[0], self.seed, **self.keywords)
        return replicate(self.policies, shares, self.seed, **self.keywords)

    def _welfare(self, game: Networks, policy: Policy, populations: range) -> Row:
        """The learners' means per active period. Their utility is less their costs."""
        totals, rng = np.zeros(6), np.random.default_rng([self.seed, 2, populations.start])
        for seeds in self._seeds(game, populations):
            batch = game.fork(networks=[0] * len(seeds))
            batch.reset(seeds)
            learns = batch.roster().role < 0
            for period in all_play(with_followers(batch, game.layout.n_users, rng), policy, rng):
                flags = period.opted_out, period.lied, period.disobeyed
                figures = *flags, period.reward, period.regret, period.active
                totals += np.sum(figures, axis=(1, 2), where=learns)
        means = totals[:-1] / max(totals[-1], 1)
        return dict(zip((*BEHAVIOURS, "utility", "regret"), means.tolist(), strict=True))

    def _lies(self, population: Policy, rate: float, populations: range) -> Row:
        """What a lie gains its teller, and what each user loses by all the lies.

        Some users drop their lies, and keep the rest of their play. If a share s does, each gains
        its own part and s times the part that is due to the others. Two shares tell those apart.
        """
        if not rate:
            return {"lie_gain": None, "lie_harm": 0.0}
        keywords, role = with_population(self.keywords, population)
        game, means = Networks(seats=0, **keywords), []
        learners = int(Trials(game, [0], role=role).followers.sum())
        for seats in (few := max(round(FEW * learners), 1), learners):
            trials = (Trials(game, e, seats, role=role) for e in self._seeds(game, populations))
            gains = [each.gains(population, population, True, keep=HONEST).gain for each in trials]
            means.append(float(np.vstack(gains).mean()))
        share = (few - 1) / max(learners - 1, 1)
        own = (means[0] - share * means[1]) / (1 - share)
        return {"lie_gain": -own / rate + 0.0, "lie_harm": means[1] - own}

    def _seeds(self, game: Networks, populations: range) -> Iterator[list[int]]:
        return batches(game, Purpose.EXPLANATION, self.seed, populations)

    def _early_gain(self, population: Policy, populations: range) -> float:
        """The exploitability at less cost: a short training, and a few who deviate at once."""
        keywords, role = with_population(self.keywords, population)
        policies = quick_deviator(EARLY_STEPS, self.seed, **keywords), *RIVALS
        game, gains = Networks(seats=0, **keywords), []
        for seeds in self._seeds(game, populations):
            trials = Trials(game, seeds, max(int(EARLY_SHARE * game.layout.n_users), 1), role=role)
            gains.append([trials.gains(each, together=True).gain for each in policies])
        return float(np.concatenate(gains, axis=1).mean(axis=(1, 2)).max())

    def _exploitability(self, population: Policy) -> Row:
        """The best mean gain over the population's policy, of `informed` or of a simple rival."""
        keywords, role = with_population(self.keywords, population)
        # It is validated, since the last fit of a deviator who opts out can be a poor one.
        learner = train(
            "informed", steps=DEVIATOR_STEPS, seed=self.seed, run=best_gain.RUN, **keywords
        )
        policies = {"informed": learner.deviator} | {name: POLICIES[name] for name in RIVALS}
        game = Networks(seats=0, **keywords)
        gains = best_gain.measure(game, policies, self.seed, role, DEVIATOR_SAMPLES, seats=4)
        best = max(gains, key=lambda name: gains[name].overall.mean)
        return {"exploitability": gains[best].overall.mean, "deviator": best}


def _beside(own: Row, truthful: Row) -> Row:
    """With what the same users earn if all follow, and the `cost` of not doing so."""
    usual = truthful["utility"]
    return own | {"truthful_utility": usual, "cost": usual - own["utility"]}
