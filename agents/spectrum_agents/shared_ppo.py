"""One policy of Stable-Baselines3's PPO that all users share, and that chooses only their access.

Without memory it sees the game's ranked view. With memory it also sees what each channel has been
like so far, by rank: stacked frames would not do, since a rank is another channel in each period.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from spectrum_agents.evaluation.seeds import Purpose, seed_for
from spectrum_agents.ppo import ADAM
from spectrum_agents.training import alone
from spectrum_agents.vec_env import SpectrumVecEnv
from spectrum_baselines import sensed_excess
from spectrum_env import Context, Layout, Networks
from spectrum_env.toolkit import Array, seeded_globals

ROLLOUT, MINIBATCHES, EPOCHS, LEARNING_RATE = 5000, 5, 4, 5e-3
FADING = 0.3  # The rate of the moving averages of attempts and ACKs


@lru_cache(maxsize=32)
def _view(layout: Layout) -> Layout:
    return replace(layout, actions="access", ranked=True)


def features(observations: Array, context: Context, memory: bool) -> Array:
    """What the network sees of a plain game. Call it once in a step."""
    layout, kept = context.layout, context.memory
    seen, shown = layout.fields(observations), _view(layout).show(observations)
    if not memory:
        return shown
    count = kept["count"] = kept.get("count", 0) + 1
    usual = kept.setdefault("usual", np.zeros(seen.log_rates.shape))
    usual += (np.maximum(seen.next_log_rates, 0) - usual) / count
    tables = [seen.log_rates - usual, sensed_excess(seen, context)]
    if layout.slots:
        on = seen.last_channel[:, None] == np.arange(layout.n_channels)
        for name, now in (("attempts", seen.attempts), ("acks", seen.acks)):
            mean = kept.setdefault(name, np.zeros(on.shape))
            mean += FADING * (on * now[:, None] - mean)
            tables.append(mean)
    ranked = [np.take_along_axis(each, seen.ranking, axis=1) for each in tables]
    return np.concatenate([shown, *ranked], axis=1, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class SharedPpo:
    """A trained policy. Each user draws its action."""

    model: Any
    scaling: Any
    memory: bool

    def __call__(self, observations: Array, context: Context) -> Array:
        given = self.scaling.normalize_obs(features(observations, context, self.memory))
        with seeded_globals(int(context.rng.integers(2**32))):
            choices = self.model.predict(given, deterministic=False)[0]
        layout = context.layout
        return _view(layout).translate(choices, layout.fields(observations), layout)


class _Features(VecEnvWrapper):
    """Shows PPO the `features`, and takes its ranked choices."""

    def __init__(self, venv: SpectrumVecEnv, memory: bool) -> None:
        self._layout, self._memory = venv.layout, memory
        size = self._see(venv.reset(), fresh=True).shape[1]
        seen = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        super().__init__(venv, seen, _view(venv.layout).action_space())

    def reset(self) -> Array:
        return self._see(self.venv.reset(), fresh=True)

    def step_async(self, actions: Array) -> None:
        layout = self._layout
        self.venv.step_async(_view(layout).translate(actions, layout.fields(self._seen), layout))

    def step_wait(self) -> Any:
        observations, rewards, ended, _ = self.venv.step_wait()
        return self._see(observations, fresh=ended[0]), rewards, ended, [{} for _ in rewards]

    def _see(self, observations: Any, fresh: bool) -> Array:
        if fresh:
            self._context = Context(self._layout, np.random.default_rng(0))
        self._seen = observations
        return features(observations, self._context, self._memory)


def train_shared(
    steps: int,
    seed: int,
    memory: bool,
    gamma: float,
    on_progress: Callable[[float], None],
    **keywords: Any,
) -> SharedPpo:
    """Train for about so many `steps` of single users, in a plain game."""
    layout = Networks(**keywords).layout
    episode = layout.periods + 1
    count = max(round(ROLLOUT / (episode * layout.n_users)), 1)
    rollout = count * layout.n_users * episode
    seen = _Features(SpectrumVecEnv(count, metrics=False, **keywords), memory)
    env = VecNormalize(seen, gamma=gamma)
    updates = max(round(steps / rollout), 1)
    with alone(seed):
        model = PPO(
            "MlpPolicy",
            env,
            n_steps=episode,
            batch_size=rollout // next(e for e in range(MINIBATCHES, 0, -1) if rollout % e == 0),
            n_epochs=EPOCHS,
            gamma=gamma,
            policy_kwargs={"optimizer_kwargs": ADAM},
            seed=seed,
            device="cpu",
        )
        model.set_logger(Logger(None, []))
        env.seed(seed_for(Purpose.TRAINING, seed))
        for update in range(updates):
            on_progress(update / updates)
            model.lr_schedule = ConstantSchedule(LEARNING_RATE * (1 - update / updates))
            model.learn(rollout, reset_num_timesteps=False)
    return SharedPpo(model, env, memory)
