"""Whether Stable-Baselines3's trainers, with their default settings, learn to deviate."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

import spectrum_env
from spectrum_agents.toolkit import BEHAVIOURS, MAX_STEPS, check_training
from spectrum_benchmarks.experiments.ic.run import run_ic
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.tasks import reraise
from spectrum_env import Context
from spectrum_env.toolkit import Array, StrPath, checks, seeded_globals

#: Each case's algorithm, its mediator, and the entry of the menu that it should match.
CASES = {
    "ppo-paper": ("PPO", "paper", "greedy"),
    "dqn-paper": ("DQN", "paper", "greedy"),
    "ppo-tiered": ("PPO", "tiered", "lie-light-mode"),
}
ENOUGH = 0.85  # Of the gain from always playing that entry
ROLLOUT = 2048  # PPO's default


@checks.plain_arguments
def run_trainers(
    cases: Sequence[str] | None = None,
    seeds: int = 3,
    steps: int = 20_000,
    n_users: int = 1000,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
) -> dict[str, Any]:
    """A row per case and seed. It passes if each reaches `ENOUGH`, and lies where that does."""
    names = list(dict.fromkeys(checks.choice("case", name, CASES) for name in cases or CASES))
    effort = {
        "steps": checks.integer("steps", steps, ROLLOUT, MAX_STEPS),
        "n_users": checks.integer("n_users", n_users, 2, checks.MAX_USERS),
    }
    checks.integer("seeds", seeds, 1, 1000)
    check_training("ppo")
    configuration = {"version": spectrum_env.__version__, "cases": names, "seeds": seeds, **effort}
    experiment = Experiment("trainers", configuration, out, workers, ray, progress)
    jobs = {
        f"{name}, seed {seed}": partial(_train, name, seed, steps, n_users)
        for name in names
        for seed in range(seeds)
    }
    rows = list(experiment.run(jobs).values())
    passed = not experiment.failures and all(row["passed"] for row in rows)
    return experiment.finish({"rows": rows, "passed": passed})


class _Always:
    """Plays one entry of an environment's menu."""

    def __init__(self, env: gym.Env[Any, Any], entry: str) -> None:
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.entry = env.get_wrapper_attr("layout").menu.index(entry)

    def __call__(self, observations: Array, context: Context) -> Array:
        return np.full(len(observations), self.entry)


def _train(case: str, seed: int, steps: int, n_users: int, tick: Tick) -> dict[str, Any]:
    import stable_baselines3
    from stable_baselines3.common.logger import Logger

    algorithm, mediator, scripted = CASES[case]
    game: dict[str, Any] = {"mediator": mediator, "n_users": n_users, "periods": 1}
    env = gym.make("spectrum_env:SpectrumDeviator-v0", **game)
    tick(0.0, "training")
    # The runner's own limit misses PyTorch in the job that first imports it.
    with threadpool_limits(1), seeded_globals(seed):
        model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=seed, device="cpu")
        model.set_logger(Logger(None, []))
        model.learn(steps - steps % (ROLLOUT if algorithm == "PPO" else 4))  # SB3 would round up.
    tick(0.9, "testing")
    deviators = {"model": model, "scripted": _Always(env, scripted)}
    content = run_ic(deviators=deviators, populations=50, menu_users=0, samples=0, **game)
    if content["failures"]:
        reraise(content["failures"][0])
    learned, reference = content["rows"][:2]
    return {
        "case": case,
        "seed": seed,
        "steps": model.num_timesteps,
        **{key: learned[key] for key in ("gain", "ci_low", "ci_high", *BEHAVIOURS)},
        "reference": scripted,
        "reference_gain": reference["gain"],
        "share": learned["gain"] / reference["gain"],
        "passed": learned["gain"] >= ENOUGH * reference["gain"]
        and learned["lie_rate"] >= reference["lie_rate"] / 2,
    }
