"""The PettingZoo views: every user is an agent."""

import copy
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Unpack, cast

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from spectrum_env.envs.networks import Networks
from spectrum_env.envs.view import NetworkView, check_render_mode, fresh_metadata, wants_mask
from spectrum_env.game.config import check_max_cycles
from spectrum_env.game.keywords import GameKeywords, ParallelKeywords, spelled_out
from spectrum_env.game.layout import Layout
from spectrum_env.game.observations import global_space
from spectrum_env.support import checks
from spectrum_env.support.atomic import all_or_nothing
from spectrum_env.support.checks import Array


class _Spaces(Mapping[str, spaces.Space[Any]]):
    """One space per agent, built when it is first asked for."""

    def __init__(self, agents: list[str], build: Callable[[], spaces.Space[Any]]) -> None:
        self._spaces: dict[str, spaces.Space[Any] | None] = dict.fromkeys(agents)
        self._build = build

    def __getitem__(self, agent: str) -> spaces.Space[Any]:
        if agent not in self._spaces:
            raise KeyError(f"unknown agent {agent!r}; agents are user_0 to user_{len(self) - 1}")
        space = self._spaces[agent]
        if space is None:
            space = self._spaces[agent] = self._build()
        return space

    def __iter__(self) -> Iterator[str]:
        return iter(self._spaces)

    def __len__(self) -> int:
        return len(self._spaces)


class _FlatlyMasked(spaces.MultiDiscrete):
    """Its `sample` also takes the masks of all parts side by side."""

    def sample(self, mask: Any = None, probability: Any = None) -> Array:
        if isinstance(mask, np.ndarray):
            mask = tuple(np.split(mask, np.cumsum(self.nvec)[:-1]))
        return super().sample(mask, probability)


def _masked_space(layout: Layout, flat: bool) -> spaces.Dict:
    """PettingZoo's convention for an observation with a mask."""
    actions: Any = layout.action_space()
    mask: spaces.Space[Any]
    if layout.menu:
        mask = spaces.Box(0, 1, (len(layout.menu),), np.int8)
    elif flat:
        mask = spaces.Box(0, 1, (int(actions.nvec.sum()),), np.int8)
    else:
        mask = spaces.Tuple(spaces.Box(0, 1, (size,), np.int8) for size in actions.nvec.tolist())
    return spaces.Dict(observation=layout.observation_space(), action_mask=mask)


class SpectrumParallelEnv(NetworkView, ParallelEnv):
    """The mediated game. docs/environment.md lists the keywords."""

    metadata = fresh_metadata(name="spectrum_sharing_v0", is_parallelizable=True)

    @spelled_out
    def __init__(self, **keywords: Unpack[ParallelKeywords]) -> None:
        self.render_mode = check_render_mode(keywords.pop("render_mode", None))
        self._metrics, masks = keywords.pop("metrics", True), keywords.pop("action_mask", False)
        self._networks = Networks(1, metrics=self._metrics, **cast(GameKeywords, keywords))
        self._networks._view |= {"render_mode": self.render_mode, "action_mask": masks}
        self._networks._by_rows = True
        self._flat = isinstance(masks, str) and checks.choice("action_mask", masks, ["flat"])
        self._masks = wants_mask(bool(self._flat) or masks, self.layout)
        #: For wrappers. The game draws nothing from it.
        self.np_random = np.random.default_rng()
        self.metadata = dict(self.metadata)
        self.possible_agents = [f"user_{i}" for i in range(self.layout.n_users)]
        self.agents: list[str] = []
        self._blank = dict.fromkeys(self.possible_agents, False)
        self._in_order = itemgetter(*self.possible_agents)
        build = (
            partial(_masked_space, self.layout, bool(self._flat))
            if self._masks
            else self.layout.observation_space
        )
        self.observation_spaces: Any = _Spaces(self.possible_agents, build)
        actions: Any = self.layout.action_space
        if self._flat and not self.layout.menu:
            actions = partial(_FlatlyMasked, actions().nvec)
        self.action_spaces: Any = _Spaces(self.possible_agents, actions)

    @property
    def max_cycles(self) -> int | None:
        """The number of steps after which an episode is truncated."""
        return self._networks.max_cycles

    @max_cycles.setter
    def max_cycles(self, value: int | None) -> None:
        self._networks.max_cycles = check_max_cycles(value)

    @cached_property
    def state_space(self) -> spaces.Box:
        """The space of `state()`."""
        return global_space(self._networks._config)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Array:
        """Every user's observation, then the last period's load on every channel."""
        return self._networks.state()[0]

    @all_or_nothing("_networks")
    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        observations = self._networks.reset([seed], options)
        if seed is not None:
            self.np_random = np.random.default_rng(int(seed))
        self.agents = list(self.possible_agents)
        self._show()
        return self._observations(observations[0]), {agent: {} for agent in self.agents}

    @all_or_nothing("_networks")
    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:  # type: ignore[override]
        if not self.agents:
            raise RuntimeError("no episode is running; call reset() first")
        step = self._networks.step(self._gather(actions)[None])
        agents = self.possible_agents
        if step.terminated or step.truncated:
            self.agents = []
        self._show()
        return (
            self._observations(step.observations[0]),
            self._by_agent(step.rewards[0].tolist()),
            dict.fromkeys(agents, True) if step.terminated else self._blank.copy(),
            dict.fromkeys(agents, True) if step.truncated else self._blank.copy(),
            self._infos(),
        )

    def _observations(self, observations: Array) -> dict[str, Any]:
        rows = np.ascontiguousarray(observations)
        if not self._masks:
            return self._by_agent(rows)
        flat = self.layout.action_mask(rows).astype(np.int8)
        masks = flat if self._flat else map(self.layout.encoding.sample_mask, flat)
        pairs = zip(rows, masks, strict=True)
        return self._by_agent([{"observation": row, "action_mask": mask} for row, mask in pairs])

    def _infos(self) -> dict[str, dict[str, float]]:
        means = self._networks.metrics() if self._metrics and not self.agents else {}
        if not means:
            return {agent: {} for agent in self.possible_agents}
        rows = zip(*(each[0].tolist() for each in means.values()), strict=True)
        if len(means) > 5:
            return self._by_agent([dict(zip(means, row, strict=True)) for row in rows])
        a, b, c, d, e = means  # A literal is the quickest way to a dict.
        return self._by_agent([{a: v, b: w, c: x, d: y, e: z} for v, w, x, y, z in rows])

    def _by_agent(self, values: Any) -> dict[str, Any]:
        result: dict[str, Any] = self._blank.copy()  # Sized already, so it never grows.
        result.update(zip(self.possible_agents, values, strict=True))
        return result

    def _gather(self, actions: Mapping[str, Any]) -> Array:
        """The actions as one array, in the order of the users."""
        agents, encoding = self.possible_agents, self.layout.encoding
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions must be a dict by agent, got {type(actions).__name__}")
        try:
            if len(actions) == len(agents) > 1:
                rows = self._in_order(actions)
                if self.layout.menu:
                    return checks.numeric("actions", rows).reshape(len(agents))
                array = np.concatenate(rows).reshape(len(agents), encoding.size)
                if set(map(len, rows)) == {encoding.size} and np.ndim(rows[0]) == 1:
                    return checks.numeric("actions", array)
        except (KeyError, TypeError, ValueError):
            pass  # The slow way below finds the agent at fault.
        everyone = f"give one action for each of user_0 to {agents[-1]}"
        for agent in actions:
            if agent not in self._blank:
                raise ValueError(f"action for unknown agent {agent!r}; {everyone}")
        for agent in agents:
            if agent not in actions:
                raise ValueError(f"the action of {agent} is missing; {everyone}")
        return np.array([encoding.check_one(actions[agent], agent) for agent in agents])


class SpectrumAECEnv(parallel_to_aec_wrapper):
    """The same game, one agent at a time. A bad action is refused on its own turn."""

    @spelled_out
    def __init__(self, **keywords: Unpack[ParallelKeywords]) -> None:
        super().__init__(SpectrumParallelEnv(**keywords))

    @property
    def max_cycles(self) -> int | None:
        """The number of cycles after which an episode is truncated."""
        return self.unwrapped.max_cycles

    @max_cycles.setter
    def max_cycles(self, value: int | None) -> None:
        self.unwrapped.max_cycles = value

    def observe(self, agent: str) -> Any:
        seen = super().observe(agent)
        return copy.deepcopy(seen) if isinstance(seen, dict) else seen.copy()

    @all_or_nothing("env")
    @all_or_nothing("env._networks")
    def step(self, action: Any) -> None:
        if not self.env.agents and not getattr(self, "agents", None):
            raise RuntimeError("no episode is running; call reset() first")
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            action = self.unwrapped.layout.encoding.check_one(action, agent)
        super().step(action)
