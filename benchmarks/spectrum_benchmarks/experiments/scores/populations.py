"""The scores of a task for a whole population: what all earn if they share one policy."""

from functools import partial
from typing import Any

from spectrum_agents.toolkit import Purpose, seed_for, train_shared
from spectrum_baselines import POLICIES, Learned
from spectrum_benchmarks.evaluation.welfare import WITH_THROUGHPUT, Welfare, welfare
from spectrum_benchmarks.experiments.scores.tasks import TASKS
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Networks, Policy

#: The references that are trained by PPO, and whether each has a memory.
PPO = {"ppo": False, "ppo-memory": True}
STEPS = 2_000_000  # Of single users
#: By the unit of a task's utility: PPO's discount. Under the log utility a choice
#: is paid at once, and a schedule pays later.
DISCOUNTS = {"nats": 0.0, "Mbit/s": 0.97}


def game_of(task: str, **changed: Any) -> dict[str, Any]:
    """A task's keywords without its view. A model finds that by its spaces."""
    return {k: each for k, each in TASKS[task].items() if k not in ("actions", "ranked")} | changed


def references(task: str, trained: bool) -> list[str]:
    """The names of ours that suit a task."""
    game = Networks(**game_of(task))
    names = ["aloha", "musical-chairs"] if game.layout.slots else ["aloha"]
    if game.unit == "nats":
        names += ["opt-out-greedy", "selfish-thompson", "fictitious-play", Learned.name]
    return [*names, *PPO] if trained else names


def population_score(
    task: str, name: str, policy: Policy | None, effort: dict[str, Any], tick: Tick
) -> dict[str, Any]:
    """The row of a user's `policy`, or with None that of the reference of this name."""
    game, role, seed = game_of(task), "yours", effort["seed"]
    if policy is None and name in PPO:
        training = effort["steps"] or STEPS, seed, PPO[name], DISCOUNTS[Networks(**game).unit]
        policy, role = (
            train_shared(*training, lambda done: tick(done, "training"), **game),
            "learned",
        )
    elif policy is None and name == Learned.name:
        policy, role = Learned.fit(partial(seed_for, Purpose.TRAINING, seed), **game), "learned"
    elif policy is None:
        policy, role = POLICIES[name], "scripted"
    played = _played(game, effort, policy)
    earned, (nothing, best) = played.by_population("reward"), _ends(task, effort)
    row = {"task": task, "role": role, "policy": name, "unit": Networks(**game).unit}
    row |= played.columns(("reward", "throughput"))
    return row | interval("score", Estimate.of_ratio(earned - nothing, best - nothing + 0 * earned))


def _played(game: dict[str, Any], effort: dict[str, Any], policy: Policy | None = None) -> Welfare:
    populations = range(effort["populations"])
    networks = Networks(seats=0, **game)
    return welfare(
        networks, Purpose.TEST, effort["seed"], populations, WITH_THROUGHPUT, policy=policy
    )


def _ends(task: str, effort: dict[str, Any]) -> Any:
    """The mean rewards that score 0 and 1.

    They are those of `proportional` and `exact` in each population; or, where users must take
    turns, those of the best Aloha and of a perfect schedule.
    """
    layout = Networks(**game_of(task)).layout
    if layout.silence:
        n, perfect = layout.n_users, layout.n_channels / layout.n_users
        return (1 - 1 / n) ** (n - 1) * perfect, perfect
    games = (game_of(task, mediator=each) for each in ("proportional", "exact"))
    return [_played(each, effort).by_population("reward") for each in games]
