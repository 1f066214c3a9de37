"""The search: CMA-ES, with every candidate of a generation on the same populations and noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

import numpy as np
from cmaes import CMA
from scipy.stats import linregress
from threadpoolctl import threadpool_limits

from spectrum_agents.toolkit import Purpose, batches, least_squares_gains
from spectrum_benchmarks.evaluation.welfare import Welfare
from spectrum_benchmarks.evaluation.welfare import welfare as measure
from spectrum_benchmarks.experiments.tune.space import Space
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.ray_cluster import RayPool
from spectrum_env import MediatorError, Networks
from spectrum_env.toolkit import Array

SPREAD = 0.2  # Of the first generation, in widths of a range
LEAST_REGRET = 0.01  # A game with less counts as if it had this much.
AIM = 0.75  # The share of `max_gain` that the search allows, since a stronger deviator judges it
PENALTY = 20.0  # The utility that a unit of gain beyond that costs
FEWEST_GENERATIONS = 8  # That can show a search to have levelled off


class Generation(TypedDict):
    """The candidates' points of the cube, and each one's loss or error."""

    points: list[list[float]]
    losses: list[float | str]


@dataclass(frozen=True)
class Game:
    """One game of the family: its `keywords`, the `episodes` of a candidate, and any `max_gain`."""

    keywords: dict[str, Any]
    episodes: int
    max_gain: float | None = None

    def under(self, options: Any) -> Networks:
        """The game with these values of the mediator's parameters."""
        return Networks(seats=0, mediator_options=options, **self.keywords)

    def excess(self, game: Networks, seed: int, populations: range) -> float:
        """By how much an application's gain passes the aim, under a deviator fitted to `game`."""
        if self.max_gain is None:
            return 0.0
        seeds = list(batches(game, Purpose.TRAINING, seed, populations))
        with threadpool_limits(1):
            gains = [least_squares_gains(game, each) for each in seeds]
        return max(np.average(gains, 0, list(map(len, seeds))).max() - AIM * self.max_gain, 0.0)


@dataclass(frozen=True)
class Objective:
    """(1 − `welfare`) regret − `welfare` utility + `PENALTY` × the excess gain.

    That is divided by each game's `scale`, and then averaged.
    """

    games: list[Game]
    welfare: float
    scales: list[float]
    seed: int

    @classmethod
    def of(cls, games: list[Game], welfare: float, start: Any, seed: int) -> "Objective":
        """A game's scale is its regret at the `start`, so one with little is not drowned out."""
        played = (
            measure(e.under(start), Purpose.VALIDATION, seed, range(e.episodes)) for e in games
        )
        return cls(games, welfare, [max(e.mean("regret"), LEAST_REGRET) for e in played], seed)

    def losses(self, played: Welfare, game: int) -> Array:
        """Of each population, without the penalty."""
        regret, utility = played.by_population("regret"), played.by_population("utility")
        return ((1 - self.welfare) * regret - self.welfare * utility) / self.scales[game]

    def attempt(self, generation: int, options: dict[str, Any]) -> float | str:
        """A candidate's loss, or the error that the mediator raised with its values."""
        total = 0.0
        for index, game in enumerate(self.games):
            fresh = range(generation * game.episodes, (generation + 1) * game.episodes)
            try:
                played = measure(own := game.under(options), Purpose.TRAINING, self.seed, fresh)
                excess = game.excess(own, self.seed, fresh)
            except (MediatorError, ValueError, TypeError, ArithmeticError) as error:
                return f"with {options!s:.500}: {error}"
            loss = self.losses(played, index).mean() + PENALTY * excess / self.scales[index]
            total += float(loss) / len(self.games)
        return total


def search(
    space: Space,
    objective: Objective,
    generations: int,
    history: list[Generation],
    pool: ProcessPool | RayPool,
    on_generation: Callable[[], None],
) -> tuple[dict[str, Any], int]:
    """The fitted values, and the generations run: fewer than asked if the search has converged.

    The values are the mean of the centres of the last quarter of those. The generations that are
    in the `history` already bring the optimiser back to where it was. It is told their stored
    points, since those that it draws depend on the processor.
    """
    size, centres = len(space.start), []
    centre = np.append(space.start, [0.5] if size == 1 else [])  # CMA-ES needs two dimensions.
    optimiser = CMA(
        centre,
        SPREAD,
        bounds=np.tile([0.0, 1.0], (len(centre), 1)),
        seed=objective.seed % 2**32,
        population_size=2 * round(3 + 1.5 * np.log(len(centre))),
    )
    for generation in range(generations):
        points = [optimiser.ask() for _ in range(optimiser.population_size)]
        if generation == len(history):
            candidates = [space.options(point[:size]) for point in points]
            losses = pool.map(partial(objective.attempt, generation), candidates)
            if all(isinstance(each, str) for each in losses):
                raise ValueError(f"a whole generation failed; narrow the ranges. One {losses[0]}")
            history.append({"points": np.array(points).tolist(), "losses": losses})
            on_generation()
        tried = np.array(history[generation]["points"])
        optimiser.tell(list(zip(tried, _ranked(history[generation]), strict=True)))
        centres.append(optimiser.mean[:size].clip(0, 1))
        with np.errstate(invalid="ignore"):  # A failed candidate's loss is infinite.
            if optimiser.should_stop():
                break
    return space.options(np.mean(centres[-max(len(centres) // 4, 1) :], axis=0)), len(centres)


def still_improving(history: list[Generation]) -> bool:
    """Whether the median loss fell over the last half of a search, or that is too short to tell."""
    if len(history) < FEWEST_GENERATIONS:
        return True
    medians = np.array([np.median(_ranked(each)) for each in history[len(history) // 2 :]])
    if not np.isfinite(medians).all():
        return True
    return bool(linregress(range(len(medians)), medians, alternative="less").pvalue < 0.1)


def _ranked(generation: Generation) -> list[float]:
    return [np.inf if isinstance(each, str) else each for each in generation["losses"]]
