"""One run: all users learn from one start, and their policy is measured on fresh populations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Purpose, batches, replicate, self_play, with_population
from spectrum_baselines import POLICIES
from spectrum_benchmarks.evaluation.best_gain import best_gain
from spectrum_benchmarks.evaluation.deviators import default_deviators
from spectrum_benchmarks.evaluation.setting import Effort, Setting
from spectrum_benchmarks.evaluation.welfare import BEHAVIOUR, WITH_THROUGHPUT, budgets, welfare
from spectrum_benchmarks.experiments.evolve.starts import Start
from spectrum_benchmarks.runner.jobs import game_fingerprint, with_our_source
from spectrum_benchmarks.runner.progress import Tick
from spectrum_env import Networks, Policy

CURVE_USERS, TEST_FACTOR = 6000, 6  # A point's populations hold so many; the last test's, more.
MOST_POPULATIONS = 100  # Of a point
#: The periods that a deviator plays, its training steps, and the most seats of a population in
#: which all deviators are screened: at the end, and on the way.
LAST_EFFORT, EARLY_EFFORT = (2000, 12_000, 4), (200, 4000, 2)
FEW = 0.1  # The smaller share of the users who drop their lies
HONEST = ("opt_out", "access", "move")  # The parts of an action that are no lie
Row = dict[str, Any]


def is_point(generation: int) -> bool:
    """Whether the curve has it: each of the first 32, and then 16 of every doubling.

    That does not depend on a run's length, so a run that goes on has the curve of a longer one.
    """
    return generation % 2 ** max(generation.bit_length() - 5, 0) == 0


def is_tested(generation: int) -> bool:
    """Whether deviators are tried on the way: at the start, and at 4, 16, 64 and so on."""
    return generation in (0, *(4**power for power in range(1, 8)))


@dataclass(frozen=True)
class Run:
    """`keywords` are the game's. `policies` are the replicator's, or the menu's under PPO."""

    keywords: dict[str, Any]
    dynamics: str
    policies: Mapping[str, Policy]
    start: Start
    generations: int
    seed: int
    tolerance: float

    def fingerprint(self) -> str | None:
        return game_fingerprint(self.keywords, self.policies.values(), paired=True)

    def __call__(self, saved_as: str | None, shorter: Row | None, tick: Tick) -> Row:
        """The population's `end`, its `curve`, the `files` that hold it, and its `checkpoint`.

        It goes on from the checkpoint of a `shorter` run, if that was made by the same code.
        """
        game, follow = Networks(seats=0, **self.keywords), POLICIES["truthful"]
        size = round(CURVE_USERS / game.layout.n_users / game.layout.periods**0.5)
        size = min(max(size, 2), MOST_POPULATIONS)
        truthful = self._welfare(game, follow, range(size))
        code = with_our_source(self.fingerprint()) if saved_as else None
        if not (code and shorter and shorter["code"] == code):
            shorter = {"state": {}, "curve": []}
        state, curve = dict(shorter["state"]), list(shorter["curve"])
        learning = self._learning(len(game.layout.loads), state)
        for generation, population in enumerate(learning, state.get("generation", 0)):
            tick(0.6 * generation / self.generations, f"generation {generation}")
            if is_point(generation) or generation == self.generations:
                point = _beside(self._welfare(game, population, range(size)), truthful)
                point = {"generation": generation} | point
            if generation == self.generations:
                break
            if is_point(generation):
                found = self._best_gain(population, EARLY_EFFORT) if is_tested(generation) else {}
                curve.append(point | {key: found.get(key) for key in ("gain", "exploitability")})
        tick(0.6, "testing")
        fresh = range(size, size * (1 + TEST_FACTOR))
        end = _beside(self._welfare(game, population, fresh), self._welfare(game, follow, fresh))
        end |= self._lies(population, end["lie_rate"], fresh)
        tick(0.7, "training a deviator")
        end |= self._best_gain(population, LAST_EFFORT) | budgets(game, self.seed)
        point |= {key: end[key] for key in ("gain", "exploitability")}
        learned: Any = population
        if self.dynamics == "replicator":
            end["shares"] = dict(zip(self.policies, learned.shares.T, strict=True))
        files = {saved_as: learned.to_bytes()} if saved_as else {}
        return {
            "end": end | {"saved": saved_as},
            "curve": [*curve, point],
            "files": files,
            "checkpoint": {"code": code, "state": state, "curve": curve},
        }

    def _learning(self, applications: int, state: Row) -> Iterator[Policy]:
        if self.dynamics == "ppo" and self.start.network:
            return self_play(self.start.network, self.seed, state, **self.keywords)
        shares = self.start.over(list(self.policies), applications, self.seed)
        if self.dynamics == "ppo":
            return self_play(shares[0], self.seed, state, **self.keywords)
        return replicate(self.policies, shares, self.seed, state, **self.keywords)

    def _welfare(self, game: Networks, policy: Policy, populations: range) -> Row:
        """The means of the users who learn, if they all play this policy."""
        figures = {**BEHAVIOUR, **WITH_THROUGHPUT}
        played = welfare(game, Purpose.EXPLANATION, self.seed, populations, figures, policy=policy)
        return {name: played.mean(name) for name in figures}

    def _lies(self, population: Policy, rate: float, populations: range) -> Row:
        """What a lie gains its teller, and what each user loses by all the lies.

        Some users drop their lies, and keep the rest of their play. If a share s does, each gains
        its own part and s times the part that is due to the others. Two shares tell those apart.
        """
        if not rate:
            return {"lie_gain": None, "lie_harm": 0.0}
        keywords, role = with_population(self.keywords, population)
        game, means = Networks(seats=0, **keywords), []
        seeds = list(batches(game, Purpose.EXPLANATION, self.seed, populations))
        learners = int(Trials(game, [0], role=role).followers.sum())
        for seats in (few := max(round(FEW * learners), 1), learners):
            trials = (Trials(game, e, seats, role=role) for e in seeds)
            gains = [each.gains(population, population, True, keep=HONEST).gain for each in trials]
            means.append(float(np.vstack(gains).mean()))
        share = (few - 1) / max(learners - 1, 1)
        own = (means[0] - share * means[1]) / (1 - share)
        return {"lie_gain": -own / rate + 0.0, "lie_harm": means[1] - own}

    def _best_gain(self, population: Policy, effort: tuple[int, int, int]) -> Row:
        """Over the population's policy."""
        keywords, role = with_population(self.keywords, population)
        layout = Networks(seats=0, **keywords).layout
        deviators = default_deviators(layout, self.keywords, ["informed"], self.policies)
        spent = Effort.within(layout, *effort)
        return best_gain(Setting(keywords, deviators, spent, self.seed, role, 0, self.tolerance))


def _beside(own: Row, truthful: Row) -> Row:
    """With what the same users earn if all follow, and the `cost` of not doing so."""
    usual = {f"truthful_{key}": truthful[key] for key in ("utility", "reward", "throughput")}
    return own | usual | {"cost": truthful["reward"] - own["reward"]}
