"""The main learner: Stable-Baselines3's PPO on the paired gain."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper

from spectrum_agents.deviator import Deviator
from spectrum_agents.ranked import KINDS, WORST_GAP, Layers, RankedView
from spectrum_agents.task import Task
from spectrum_agents.vec_env import SpectrumVecEnv
from spectrum_env import Context
from spectrum_env.toolkit import Array

ROLLOUT = 2048
MINIBATCHES = 4
ADAM = {"eps": 1e-5, "fused": True}  # Stable-Baselines3's own, in one kernel
#: The untrained policy leaves each part of the action at its default this often.
TRUTHFUL_START = 0.7
#: The odds of `mode` against following. A rare option with a small edge loses ground to the
#: default for as long as both are gaining from the others.
MODE_START = 0.7


class RankedVecEnv(VecEnvWrapper):
    """Shows the learner ranked features, and takes its ranked choices."""

    def __init__(self, venv: SpectrumVecEnv, view: RankedView) -> None:
        features = spaces.Box(-WORST_GAP, WORST_GAP, (view.n_features,), np.float32)
        super().__init__(venv, features, view.action_space())
        self._view, self._layout = view, venv.layout

    def reset(self) -> Array:
        return self._see(self.venv.reset(), fresh=True)

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(self._view.actions(actions, self._seen, self._layout))

    def step_wait(self) -> Any:
        observations, rewards, ended, _ = self.venv.step_wait()
        # Training episodes always terminate, so PPO needs no final observation.
        infos: list[dict[str, Any]] = [{} for _ in rewards]
        return self._see(observations, fresh=ended[0]), rewards, ended, infos

    def _see(self, observations: Any, fresh: bool) -> Array:
        if fresh:
            self._context = Context(self._layout, np.random.default_rng(0))
        self._seen = observations
        return self._view.features(observations, self._context)


def linear_layers(model: PPO) -> list[torch.nn.Linear]:
    """Those of its policy's network."""
    layers = (*model.policy.mlp_extractor.policy_net, model.policy.action_net)
    return [each for each in layers if isinstance(each, torch.nn.Linear)]


def layers_of(model: PPO) -> Layers:
    """A copy of its policy's network, for NumPy."""
    return tuple(
        (layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy())
        for layer in linear_layers(model)
    )


def state_of(model: PPO) -> dict[str, Array]:
    """Its weights, and its optimiser's moments."""
    tensors = {f"policy/{name}": value for name, value in model.policy.state_dict().items()}
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        tensors |= {f"adam/{index}/{name}": value for name, value in moments.items()}
    return {name: tensor.numpy() for name, tensor in tensors.items()}


def restore(model: PPO, state: dict[str, Array]) -> None:
    """Give it what `state_of` returned."""
    weights, adam = {}, model.policy.optimizer.state_dict()
    for key, array in state.items():
        kind, *path = key.split("/")
        if kind == "policy":
            weights[path[0]] = torch.tensor(array)
        elif kind == "adam":
            adam["state"].setdefault(int(path[0]), {})[path[1]] = torch.tensor(array)
    model.policy.load_state_dict(weights)
    model.policy.optimizer.load_state_dict(adam)


class PPOLearner:
    """Starts near the truthful action: from a random start PPO can settle below following."""

    def __init__(self, task: Task, seed: int) -> None:
        game: dict[str, Any] = task.keywords | {"paired": task.paired, "metrics": False}
        venv = SpectrumVecEnv(task.networks, seats=task.seats, **game)
        self._task, self.env = task, RankedVecEnv(venv, task.view)
        episode = task.layout.periods + 1
        n_steps = episode * max(round(ROLLOUT / (episode * self.env.num_envs)), 1)
        self._rollout = n_steps * self.env.num_envs
        parts = next(count for count in (MINIBATCHES, 2, 1) if self._rollout % count == 0)
        self._model = PPO(
            "MlpPolicy",
            self.env,
            n_steps=n_steps,
            batch_size=self._rollout // parts,
            learning_rate=2e-3,
            gamma=1.0 if episode == 2 else 0.6,  # A report pays off in the very next step.
            gae_lambda=0.8,
            policy_kwargs={"log_std_init": math.log(0.6), "optimizer_kwargs": ADAM},
            seed=seed % 2**32,
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))
        bias = self._model.policy.action_net.bias.data
        if task.view.continuous:
            bias.fill_(-0.6)
            return
        odds = TRUTHFUL_START / (1 - TRUTHFUL_START)
        for first, size in zip(np.cumsum([0, *task.view.heads]), task.view.heads, strict=False):
            bias[first] = math.log(odds * (size - 1))
        if task.view.mode and "access" in KINDS[task.view.kind]:
            bias[-1] = math.log(MODE_START * odds * (task.view.heads[-1] - 1))

    def learn(self, steps: int, seed: int) -> int:
        self._model.set_random_seed(int(np.random.default_rng(seed).integers(2**32)))
        self.env.seed(seed)
        self._model.learn(max(round(steps / self._rollout), 1) * self._rollout)
        return self._model.num_timesteps

    def deviator(self) -> Deviator:
        return Deviator(self._task.name, self._task.view, layers_of(self._model))

    def state(self) -> dict[str, Array]:
        return state_of(self._model)

    def restore(self, state: dict[str, Array]) -> None:
        restore(self._model, state)
