"""The learner `informed-mlp`: `informed`, with a network for what its linear model misses.

A mediator can hide what it knows in its advice, as in the order of some tiny weights. A linear
model cannot read that.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
import torch

from spectrum_agents import perceptron
from spectrum_agents.informed import InformedLearner
from spectrum_agents.labels import Labels
from spectrum_agents.ranked import Layers
from spectrum_agents.task import Task
from spectrum_env.toolkit import Array

MINIBATCHES = 128
RECENCY = 2  # In the mean of the networks so far, that of stretch t counts as t to this power.
RATE = 8e-3  # Adam's highest learning rate in each pass
EXPLORATION = 0.3  # The weight that labels share evenly: a hidden channel is not yet in question.


class InformedMlpLearner(InformedLearner):
    """After each of `informed`'s stretches, the network makes one pass over fresh labels.

    Each pass also fits their noise, so the deviator plays a mean of its weights (Polyak averaging).
    """

    def __init__(self, task: Task, seed: int) -> None:
        self._network: list[tuple[torch.Tensor, torch.Tensor]] = []
        self._mean: list[tuple[Array, Array]] = []
        super().__init__(task, seed)
        rng = np.random.default_rng(seed)
        for shape, size in perceptron.shapes(sum(self._shape)):
            scale = math.sqrt(2 / shape[1]) * (size != (1,))  # It starts with no correction.
            layer = scale * rng.standard_normal(shape), np.zeros(size)
            weights, bias = (torch.tensor(each, dtype=torch.float32) for each in layer)
            self._network.append((weights.requires_grad_(), bias.requires_grad_()))
            self._mean.append((weights.detach().numpy().copy(), bias.detach().numpy().copy()))
        self._fresh: list[Labels] = []
        self._refit()

    def _fit_on_followers(self, rng: np.random.Generator) -> None:
        super()._fit_on_followers(rng)
        labels, self._fresh = Labels.joined(self._fresh), []
        self._descend(labels.only(rng.permutation(len(labels.active))))
        share = (RECENCY + 1) / (RECENCY + 1 + self._stretches)
        for mean, latest in self._weights():
            mean += share * (latest - mean)
        self._refit()

    def _descend(self, labels: Labels) -> None:
        """Adam, on the weighted squared error of the differences between channels."""
        adam = torch.optim.Adam(chain(*self._network), fused=True)
        values = labels.features.values(self._model[:1])
        reachable = np.isfinite(values)
        linear = np.zeros(values.shape)
        np.subtract(labels.features.log_rates, values, out=linear, where=reachable)
        missed = (labels.others - linear).astype(np.float32)
        even = (reachable / reachable.sum(axis=1, keepdims=True)).astype(np.float32)
        parts = np.array_split(np.arange(len(values)), min(MINIBATCHES, len(values) or 1))
        for step, rows in enumerate(part for part in parts if len(part)):
            adam.param_groups[0]["lr"] = RATE * min((step + 1) / 8, 1 - step / len(parts))
            batch = labels.only(rows)
            given = torch.from_numpy(batch.features.inputs())
            correction = perceptron.output(self._network, given, torch.relu_)
            close = batch.weights(values[rows] - correction.detach().numpy())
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
        return (
            *super()._fitted(),
            *((weights.copy(), bias.copy()) for weights, bias in self._mean),
        )

    def state(self) -> dict[str, Array]:
        state = super().state()
        for index, (mean, latest) in enumerate(self._weights()):
            state |= {f"network/{index}": latest.copy(), f"mean/{index}": mean.copy()}
        return state

    def restore(self, state: dict[str, Array]) -> None:
        for index, (mean, latest) in enumerate(self._weights()):
            latest[:] = state[f"network/{index}"]
            mean[:] = state.get(f"mean/{index}", latest)  # A checkpoint need not have it.
        super().restore(state)

    def _weights(self) -> Iterator[tuple[Array, Array]]:
        """Each array of the mean, beside a view of the latest network's."""
        latest = (each.detach().numpy() for each in chain(*self._network))
        return zip(chain(*self._mean), latest, strict=True)
