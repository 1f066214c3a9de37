"""The learner `informed-mlp`: `informed`, with a network for what its linear model misses.

A mediator can hide what it knows in its advice, as in the order of some tiny weights. A linear
model cannot read that.
"""

import math

import numpy as np
import torch

from spectrum_agents import perceptron
from spectrum_agents.informed import InformedLearner
from spectrum_agents.labels import Labels
from spectrum_agents.ranked import Layers
from spectrum_agents.task import Task
from spectrum_env.toolkit import Array

MINIBATCHES = 128
RATE, HALVED_AFTER = 4e-3, 4  # Adam's first learning rate, and the stretches that halve it
EXPLORATION = 0.3  # The weight that labels share evenly: a hidden channel is not yet in question.


class InformedMlpLearner(InformedLearner):
    """After each of `informed`'s stretches, the network makes one pass over fresh labels."""

    def __init__(self, task: Task, seed: int) -> None:
        self._network: list[tuple[torch.Tensor, torch.Tensor]] = []
        super().__init__(task, seed)
        rng = np.random.default_rng(seed)
        for shape, size in perceptron.shapes(sum(self._shape)):
            scale = math.sqrt(2 / shape[1]) * (size != (1,))  # It starts with no correction.
            layer = scale * rng.standard_normal(shape), np.zeros(size)
            weights, bias = (torch.tensor(each, dtype=torch.float32) for each in layer)
            self._network.append((weights.requires_grad_(), bias.requires_grad_()))
        self._fresh: list[Labels] = []
        self._refit()

    def learn(self, steps: int, seed: int) -> int:
        steps = super().learn(steps, seed)
        rng = np.random.default_rng([seed, 1])
        labels, self._fresh = Labels.joined(self._fresh), []
        self._descend(labels.only(rng.permutation(len(labels.active))))
        self._refit()
        return steps

    def _descend(self, labels: Labels) -> None:
        """Adam, on the weighted squared error of the differences between channels."""
        rate = RATE / (1 + (self._stretches - 1) / HALVED_AFTER)
        adam = torch.optim.Adam([each for layer in self._network for each in layer], fused=True)
        features = labels.features
        values = features.values(self._model[:1])
        reachable = np.isfinite(values)
        linear = np.subtract(features.log_rates, values, out=0 * labels.others, where=reachable)
        given, missed = features.inputs(), (labels.others - linear).astype(np.float32)
        even = (reachable / reachable.sum(axis=1, keepdims=True)).astype(np.float32)
        parts = np.array_split(np.arange(len(given)), min(MINIBATCHES, len(given) or 1))
        for step, rows in enumerate(part for part in parts if len(part)):
            adam.param_groups[0]["lr"] = rate * min((step + 1) / 8, 1 - step / len(parts))
            batch = torch.from_numpy(given[rows])
            correction = perceptron.output(self._network, batch, torch.relu_)
            close = labels.only(rows).weights(values[rows] - correction.detach().numpy())
            weight = torch.from_numpy((1 - EXPLORATION) * close + EXPLORATION * even[rows])
            error = correction - torch.from_numpy(missed[rows])
            error = error - (weight * error).sum(1, keepdim=True)
            adam.zero_grad()
            (weight * error**2).sum(1).mean().backward()
            adam.step()

    def _label(self, labels: Labels, values: Array) -> None:
        super()._label(labels, values)
        self._fresh.append(labels)  # Among these are the liars'.

    def _fitted(self) -> Layers:
        network = ((w.detach().numpy().copy(), b.detach().numpy().copy()) for w, b in self._network)
        return (*super()._fitted(), *network)

    def state(self) -> dict[str, Array]:
        arrays = (each for layer in self._model[1:] for each in layer)
        network = {f"network/{index}": each for index, each in enumerate(arrays)}
        return super().state() | network

    def restore(self, state: dict[str, Array]) -> None:
        for index, tensor in enumerate(each for layer in self._network for each in layer):
            tensor.data.copy_(torch.tensor(state[f"network/{index}"]))
        super().restore(state)
