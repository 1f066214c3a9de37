"""The board in PyTorch, so that a mediator's own `play` has a gradient, for many cells at once.

Every value has three axes: cells, users and channels. An axis that it lacks has a length of 1.
Users come last in memory, where PyTorch is faster over channels.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.lib.mixins import NDArrayOperatorsMixin

from spectrum_env import Public

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.add: torch.add,
    np.subtract: torch.sub,
    np.multiply: torch.mul,
    np.divide: torch.div,
    np.power: torch.pow,
    np.negative: torch.neg,
    np.matmul: torch.matmul,
    np.maximum: torch.maximum,
    np.minimum: torch.minimum,
    np.less: torch.lt,
    np.exp: torch.exp,
    np.log: torch.log,
    np.tanh: torch.tanh,
    np.sqrt: lambda x: torch.sqrt(x + 1e-20),  # Its slope at 0 is infinite.
    np.where: torch.where,
}


def tensor(value: Any) -> Any:
    """A `Value`, a number or an array, as a tensor."""
    return value.data if type(value) is Value else torch.as_tensor(value, dtype=torch.float32)


class Value(NDArrayOperatorsMixin):
    """A tensor that takes NumPy's functions, as the board's values do."""

    __slots__ = ("data",)

    def __init__(self, data: Any) -> None:
        self.data = data

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> "Value":
        return Value(_FUNCTIONS[function](*map(tensor, operands)))

    def __array_function__(self, function: Any, kinds: Any, args: Any, keywords: Any) -> "Value":
        return Value(_FUNCTIONS[function](*map(tensor, args)))

    def __getitem__(self, index: Any) -> "Value":
        return Value(self.data[index])

    def __iter__(self) -> Iterator["Value"]:
        return map(Value, self.data.unbind())

    def max(self, axis: int) -> "Value":
        return Value(self.data.amax(axis, keepdim=True))

    def mean(self, axis: int) -> "Value":
        return Value(self.data.mean(axis, keepdim=True))

    def std(self, axis: int) -> "Value":
        return np.sqrt(((self - self.mean(axis)) ** 2).mean(axis))


class Unadvised(Exception):
    """Ends a period once it has published, if nobody needs its advice."""


class Users:
    """As the board's. Unless they are to be `advised`, a perceptron raises `Unadvised`."""

    def __init__(
        self, strategy: Any, load: Any, joined: Any, memory: dict[str, Any], advised: bool = True
    ) -> None:
        self.strategy, self.score = Value(strategy), Value(strategy.clamp(min=1e-30).log())
        self.load, self.application = Value(load), Value(joined - 1)
        self.memory, self._advised = memory, advised

    def respond(self, price: Any, sharpness: Any = 1.0, score: Any = None) -> Value:
        value = (self.score if score is None else score) - price
        return Value(torch.softmax(tensor(sharpness * value).mT, -2).mT)

    def perceptron(self, inputs: Sequence[Any], layers: Sequence[tuple[Any, Any]]) -> Value:
        """An input that is one number for all only adds to the first biases."""
        if not self._advised:
            raise Unadvised
        (weights, bias), *rest = [(tensor(weights), tensor(bias)) for weights, bias in layers]
        given = list(map(tensor, inputs))
        numbers = [at for at, each in enumerate(given) if not each.ndim]
        arrays = [at for at, each in enumerate(given) if each.ndim]
        bias = bias + torch.stack([given[at] for at in numbers]) @ weights[numbers]
        stacked = torch.stack(
            [e.mT for e in torch.broadcast_tensors(*(given[at] for at in arrays))]
        )
        values = torch.addmm(bias[:, None], weights[arrays].T, stacked.flatten(1))
        for weights, bias in rest:
            values = torch.addmm(bias[:, None], weights.T, values.relu_())
        return Value(values.reshape(stacked.shape[1:]).mT)


class Board:
    """As the real one, for values within its bounds. Each user stands for `scale` users."""

    def __init__(
        self,
        public: Public,
        mu: float,
        memory: dict[str, Any],
        rng: np.random.Generator,
        scale: float = 1.0,
    ) -> None:
        self.mu, self.memory = mu, memory
        self._gamma, self._rng, self._scale = public.gamma, rng, scale

    def sigma(self, share: float) -> float:
        return self._gamma * math.sqrt(2 / share) / self.mu

    def publish(self, values: Value, *, weight: Value, share: float) -> Value:
        total = Value(tensor(weight).mT @ tensor(values) * self._scale)
        return total + self.sigma(share) * self._rng.standard_normal(total.data.shape)
