"""Environments to time. Each plays short bursts of random actions that were drawn beforehand.

Only `step` is timed, and only the agents alive in a step are counted.
"""

import importlib
import itertools
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

import spectrum_env
from spectrum_benchmarks.experiments.scores.tasks import TASKS

#: Plays a burst, and returns its agent-steps per second.
Burst = Callable[[], float]
#: The environments that the others are divided by, and the key of each ratio.
YARDSTICKS = {"MAgent2 battle_v4": "ratio", "JaxMARL simple_spread": "jaxmarl_ratio"}
USERS = 1000


def dict_burst(env: Any, steps: int) -> tuple[Burst, int]:
    """A burst of a PettingZoo parallel environment, and its number of agents."""
    env.reset(seed=0)
    agents = list(env.agents)
    for index, agent in enumerate(agents):
        env.action_space(agent).seed(index)
    menu = [{agent: env.action_space(agent).sample() for agent in agents} for _ in range(5)]

    def burst() -> float:
        env.reset(seed=0)
        seconds, count = 0.0, 0
        for step in range(steps):
            if not env.agents:
                env.reset()
            actions = {agent: menu[step % len(menu)][agent] for agent in env.agents}
            start = time.perf_counter()
            env.step(actions)
            seconds += time.perf_counter() - start
            count += len(actions)
        return count / seconds

    return burst, len(agents)


def array_burst(
    episodes: int = 5, count: int = 1, moving: float | None = None, **keywords: Any
) -> tuple[Burst, int]:
    """A burst of whole episodes on the array API, with `count` networks.

    With a share of users `moving` in each period, each episode is new, as are its cells' sizes.
    """
    networks = spectrum_env.Networks(count, **keywords)
    layout, space = networks.layout, networks.layout.action_space()
    choices = space.nvec if isinstance(space, spaces.MultiDiscrete) else len(layout.menu)
    shape = (5 if episodes > 1 else 1, count, layout.n_users, *np.shape(choices))
    rng = np.random.default_rng(0)
    menu, seeds = rng.integers(choices, size=shape), itertools.count()
    if moving is not None:
        menu[..., 4] = rng.integers(1, 7, shape[:-1]) * (rng.random(shape[:-1]) < moving)

    def burst() -> float:
        seconds = 0.0
        for episode in range(episodes):
            networks.reset(episode if moving is None else next(seeds))
            start = time.perf_counter()
            for step in range(layout.periods + 1):
                networks.step(menu[step % len(menu)])
            seconds += time.perf_counter() - start
        return episodes * (layout.periods + 1) * count * layout.n_users / seconds

    return burst, count * layout.n_users


class Floor:
    """The dict API's floor: reads the actions, builds the five dicts, and does nothing else."""

    def __init__(self) -> None:
        self.agents = [f"user_{i}" for i in range(USERS)]
        self._space = spaces.MultiDiscrete([2, 10, 16, 16])

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self._space

    def reset(self, seed: int | None = None) -> None:
        pass

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        np.concatenate([actions[agent] for agent in self.agents])
        return (
            dict(zip(self.agents, np.empty((USERS, 49), np.float32), strict=True)),
            dict(zip(self.agents, np.zeros(USERS).tolist(), strict=True)),
            dict.fromkeys(self.agents, False),
            dict.fromkeys(self.agents, False),
            {agent: {} for agent in self.agents},
        )


def _magent() -> tuple[Burst, int]:
    battle = importlib.import_module("magent2.environments.battle_v4")
    return dict_burst(battle.parallel_env(map_size=115), 105)


def _jaxmarl(count: int = 256, steps: int = 25) -> tuple[Burst, int]:
    """At its best: a batch, and a whole episode compiled as one scan."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    jax, jaxmarl = map(importlib.import_module, ("jax", "jaxmarl"))
    env = jaxmarl.make("MPE_simple_spread_v3")
    keys = jax.random.split(jax.random.PRNGKey(0), (steps, count))
    start, rng = jax.vmap(env.reset)(keys[0])[1], np.random.default_rng(0)
    actions = {agent: jax.numpy.array(rng.integers(5, size=(steps, count))) for agent in env.agents}

    def step(state: Any, given: Any) -> Any:
        # Like ours, it is timed without its reset, which `step` would compute every time.
        observations, state, rewards, *_ = jax.vmap(env.step_env)(given[0], state, given[1])
        return state, (observations, rewards)

    episode = jax.jit(partial(jax.lax.scan, step))

    def burst() -> float:
        began = time.perf_counter()
        jax.block_until_ready(episode(start, (keys, actions)))
        return steps * count * len(env.agents) / (time.perf_counter() - began)

    return burst, count * len(env.agents)


def _mpe() -> tuple[Burst, int]:
    spread = importlib.import_module("mpe2.simple_spread.simple_spread")
    return dict_burst(spread.parallel_env(N=30), 3)


def _mobile() -> tuple[Burst, int]:
    import gymnasium

    env: Any = gymnasium.make("mobile_env:mobile-large-ma-v0", disable_env_checker=True)
    users, steps = len(env.reset(seed=0)[0]), 5
    actions = env.action_space.sample()

    def burst() -> float:
        env.reset(seed=0)
        start = time.perf_counter()
        for _ in range(steps):
            env.step(actions)
        return steps * users / (time.perf_counter() - start)

    return burst, users


def _parallel(mediator: str) -> tuple[Burst, int]:
    return dict_burst(spectrum_env.parallel_env(mediator=mediator), 105)


CONTENDERS: dict[str, Callable[[], tuple[Burst, int]]] = {
    **dict(zip(YARDSTICKS, (_magent, _jaxmarl), strict=True)),
    "MPE2 simple_spread": _mpe,
    "mobile-env large": _mobile,
    "do-nothing floor": lambda: dict_burst(Floor(), 105),
    **{
        f"{view}, {mediator}": partial(build, mediator=mediator)
        for view, build in (
            ("ParallelEnv", _parallel),
            ("array API", array_burst),
            ("array API, city", partial(array_burst, scenario="city")),
            ("array API, city with moves", partial(array_burst, scenario="city", moving=0.02)),
            ("array API, 256 networks of 20", partial(array_burst, 2, 256, n_users=20)),
        )
        for mediator in ("paper", "billboard")
    },
    "array API, tracker": partial(array_burst, mediator="tracker"),
    "array API, city with moves, tracker": partial(
        array_burst, scenario="city", moving=0.02, mediator="tracker"
    ),
    "array API, personal": partial(array_burst, mediator="personal"),
    "array API, neural": partial(array_burst, mediator="neural"),
    "array API, no-regret": partial(array_burst, 1, mediator="no-regret"),
    "array API, 256 networks of 20, none": partial(
        array_burst, 2, 256, n_users=20, mediator="none"
    ),
    "array API, 256 of collisions-6": partial(array_burst, 2, 256, **TASKS["collisions-6"]),
}
