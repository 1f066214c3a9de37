"""Gradient ascent on the mean potential. With the loads w and the strategies P, that is

    Φ = Σ_i w[i] Σ_d P[i,d] ln C[i,d]  −  Σ_d Σ_{i<j} w[i] w[j] P[i,d] P[j,d]

Its gradient in P[i] is w[i] times user i's own payoff. So advice that maximises its mean is each
user's best reply to all that the advice was computed from, and no deviator is needed. With the
second sum counted twice, it is the users' total utility, each weighted by its load.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from spectrum_benchmarks.potential.differentiable import Board, Unadvised, Users, Value
from spectrum_benchmarks.potential.episodes import Cells, Episodes, Keywords, between
from spectrum_env import Public
from spectrum_env.toolkit import Neural, gaussian_mu

LEARNING_RATE, LONGEST_GRADIENT = 0.01, 0.1
WARMING = 0.15  # The share of the steps in which the learning rate rises
HOTTEST, COOLING = 0.2, 0.75  # The first temperature, and the share of the steps in which it falls
HORIZON = 100  # Later periods are taken to be like this one.
STRETCH = 100  # Steps between checkpoints
RESAMPLED = 0.25  # The share of the steps in which measured users are drawn with replacement


@dataclass(frozen=True)
class Ascent:
    """A fit of `steps` steps. `welfare` is how much more than once the interference counts."""

    family: Sequence[Keywords]
    steps: int
    seed: int
    welfare: float
    publishes: bool
    temperature: float  # The last

    def checkpoints(self, last: dict[str, Any] | None) -> Iterator[dict[str, Any]]:
        """Go on from the `last` one, as if the fit had never stopped.

        Each has the `weights`, and each game's `leads` over `proportional` in its latest steps.
        """
        drawn = between(self.family, np.random.default_rng(self.seed))
        given = [Episodes(each, self.seed) for each in self.family]
        games = given * max(len(drawn) // len(given), 1) + [Episodes(e, self.seed) for e in drawn]
        channels = max(each.game.layout.n_channels for each in games)
        shapes = Neural.shapes(channels if any(each.measured for each in games) else 0)
        flat = torch.tensor(last["flat"] if last else _start(shapes, self.seed), requires_grad=True)
        optimiser = torch.optim.Adam([flat], fused=True)
        if last:
            optimiser.state[flat] = {key: torch.tensor(e) for key, e in last["moments"].items()}
        leads = last["leads"] if last else [0.0] * len(games)

        for step in range(last["step"] if last else 0, self.steps):
            done, at = step / self.steps, step % len(games)
            mediator = self._cooled(done)
            vars(mediator)["arrays"] = {k: Value(e) for k, e in _named(flat, shapes).items()}
            rng = np.random.default_rng([self.seed, step])
            potential, lead = self._episode(mediator, games[at], step, len(games), rng)
            leads[at] += (lead - leads[at]) * min(20 * len(games) / self.steps, 1)
            optimiser.param_groups[0]["lr"] = _learning_rate(done)
            optimiser.zero_grad()
            (-potential).backward()
            torch.nn.utils.clip_grad_norm_(flat, LONGEST_GRADIENT, error_if_nonfinite=True)
            optimiser.step()
            if (step + 1) % STRETCH == 0 or step + 1 == self.steps:
                yield {
                    "step": step + 1,
                    "flat": flat.tolist(),
                    "moments": {key: each.tolist() for key, each in optimiser.state[flat].items()},
                    "leads": list(leads),
                    "weights": _rounded(_named(flat.detach(), shapes)),
                }

    def _cooled(self, done: float) -> Neural:
        """The mediator, with the temperature that it has by then."""
        temperature = HOTTEST * (self.temperature / HOTTEST) ** min(done / COOLING, 1)
        return Neural(publishes=self.publishes, temperature=temperature)

    def _episode(
        self, mediator: Neural, episodes: Episodes, step: int, games: int, rng: np.random.Generator
    ) -> tuple[Any, float]:
        """The potential and the lead in two periods. Early ones differ most, and come oftener."""
        horizon = min(episodes.game.layout.periods, HORIZON)
        scored = {int(horizon * each**1.5) for each in rng.random(2)}
        visit, at = divmod(step, games)
        number, place = divmod(visit, len(episodes.game.channels))  # A city's cells take turns.
        first, periods = episodes.cells(number * games + at, place, max(scored) + 1)
        if episodes.measured and rng.random() < RESAMPLED:
            periods = _resampled(periods, rng)
        shared, own = mediator.initial_memory(first), mediator.initial_user_memory(first)
        potential, lead = 0.0, 0.0
        for t, (arrays, mu) in enumerate(zip(periods, _budgets(mediator, first), strict=False)):
            now = Cells(*map(torch.from_numpy, arrays))
            users: Any = Users(now.report, now.load, now.joined, own, advised=t in scored)
            board: Any = Board(first, mu, shared, rng, episodes.scale)
            with suppress(Unadvised):
                advice = mediator.play(users, board, replace(first, period=t)).data
                entropy = -(advice * (advice + 1e-20).log()).sum(-1, keepdim=True)
                payoff = _payoff(advice, now, episodes.scale, (1 + self.welfare) / 2)
                potential += _mean(payoff + mediator.temperature * entropy, now.load * now.follows)
                with torch.no_grad():
                    after, before = (_payoff(e, now, episodes.scale) for e in (advice, now.report))
                    lead += float(_mean(after - before, now.follows))
        return potential / len(scored), lead / len(scored)


def _resampled(periods: list[Cells], rng: np.random.Generator) -> list[Cells]:
    """A bootstrap sample of the users, so that a fit leans less on exactly who was measured."""
    count, n, _ = periods[0].load.shape
    users = np.arange(count)[:, None], rng.integers(n, size=(count, n))
    return [Cells._make([*(part[users] for part in each[:-1]), each.fixed]) for each in periods]


def _payoff(played: Any, cells: Cells, scale: float, counted: float = 1.0) -> Any:
    """Each follower's utility less a constant, with so much of the other followers' load."""
    sent = played * (scale * cells.load * cells.follows)
    others = sent.sum(-2, keepdim=True) - sent
    return (played * (cells.log_rates - cells.fixed - counted * others)).sum(-1, keepdim=True)


def _mean(values: Any, weights: Any) -> Any:
    return (values * weights).sum() / weights.sum().clamp(min=1e-30)


def _budgets(mediator: Neural, public: Public) -> Any:
    """Each period's μ."""
    parts = mediator.spending(public) if public.budget == "episode" else np.ones(public.periods)
    return gaussian_mu(public.epsilon, public.delta) * np.sqrt(parts / parts.mean())


def _learning_rate(done: float) -> float:
    return LEARNING_RATE * min(0.04 + done / WARMING, 1) * (1 + math.cos(math.pi * done)) / 2


def _start(shapes: dict[str, tuple[int, ...]], seed: int) -> list[float]:
    """Random hidden layers. Every other weight is 0, and so both perceptrons answer 0."""
    rng, values = np.random.default_rng(seed), list[float]()
    for name, shape in shapes.items():
        hidden = name.removesuffix(" bias") in ("plan 1", "load 1", "load 2")
        values += (rng.uniform(-1, 1, math.prod(shape)) * hidden / math.sqrt(shape[0])).tolist()
    return values


def _named(flat: Any, shapes: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    parts = flat.split([math.prod(shape) for shape in shapes.values()])
    return {name: part.view(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


def _rounded(weights: dict[str, Any]) -> dict[str, Any]:
    return {name: each.double().round(decimals=5).tolist() for name, each in weights.items()}
