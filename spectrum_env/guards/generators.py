"""The random generators that a user's code can draw from without being handed one."""

import pickle
import random
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

_GLOBALS_IN_USE = threading.RLock()


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and PyTorch for a while, and then put them back.

    Stable-Baselines3 draws from those and takes no other. Threads that do this take turns.
    """
    with _GLOBALS_IN_USE, ExitStack() as after:
        after.callback(random.setstate, random.getstate())
        after.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            for generator in (torch.default_generator, *torch.cuda.default_generators):
                after.callback(generator.set_state, generator.get_state())
                generator.manual_seed(seed)
        yield


def is_generator(thing: Any) -> bool:
    """Whether it is one of NumPy's, Python's or PyTorch's."""
    torch = getattr(sys.modules.get("torch"), "Generator", ())
    return isinstance(thing, (np.random.Generator, np.random.RandomState, random.Random, torch))


class Generators:
    """The libraries' global generators, and those that are `held`."""

    def __init__(self, held: Iterable[Any]) -> None:
        torch = getattr(sys.modules.get("torch"), "default_generator", None)
        self._all: list[Any] = [np.random, random, *held]
        if torch is not None:
            self._all.append(torch)

    def states(self) -> list[bytes]:
        """Where each stands."""
        return [pickle.dumps(_state(each)) for each in self._all]

    def restore(self, states: list[bytes]) -> bool:
        """Put them back, and return whether any had moved."""
        moved = False
        for each, now, before in zip(self._all, self.states(), states, strict=True):
            if now != before:
                moved, state = True, pickle.loads(before)
                if isinstance(each, np.random.Generator):
                    each.bit_generator.state = state
                elif hasattr(each, "setstate"):
                    each.setstate(state)
                elif isinstance(state, np.ndarray):
                    each.set_state(sys.modules["torch"].from_numpy(state))
                else:
                    each.set_state(state)
        return moved


def _state(generator: Any) -> Any:
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "getstate"):
        return generator.getstate()
    if generator is np.random or isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.get_state().numpy()
