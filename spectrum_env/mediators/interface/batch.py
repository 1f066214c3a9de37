"""`BatchMediator`: the base of mediators that advise many cells in one call."""

from collections.abc import Callable, Iterable
from functools import partial
from types import MethodType
from typing import Any

import numpy as np

from spectrum_env.guards.snapshot import is_ours
from spectrum_env.mediators.interface import protocol
from spectrum_env.mediators.interface.protocol import MediatorError, Public, Reports
from spectrum_env.support.checks import Array

ROUNDING = 1e-3  # Of a probability


class BatchMediator:
    """A mediator without a memory that advises a batch of networks at once, which is faster.

    Write `suggest_batch`. A subclass that replaces `suggest` is called for each cell again.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if protocol.remembers(cls) and cls.suggest is _SUGGEST:
            raise TypeError(
                "a BatchMediator has no memory; for one, write suggest or use the board"
            )

    def suggest_batch(
        self, reports: Reports, public: Public, rngs: Iterable[np.random.Generator]
    ) -> Array:
        """Advise some cells of one size for one period, each from its own reports and noise.

        Parameters
        ----------
        reports : Reports
            Its arrays have a leading axis of cells.
        public : Public
            The public facts, which the cells share.
        rngs : iterable of numpy.random.Generator
            One for each cell. It can be gone through once.

        Returns
        -------
        ndarray, shape (cells, n, k)
            A distribution over the channels for each user.
        """
        raise NotImplementedError("a BatchMediator needs suggest_batch(reports, public, rngs)")

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """Advise one cell, as a batch of one."""
        batch = _each(reports, lambda part: np.asarray(part)[None])
        answer = np.asarray(self.suggest_batch(batch, public, [rng]))
        if answer.shape != batch.strategy.shape:
            raise MediatorError(
                f"suggest_batch must return (cells, n, k), here {batch.strategy.shape}; "
                f"got {answer.shape}"
            )
        return answer[0]


def runs_in_batches(mediator: Any) -> bool:
    """Whether it is a `BatchMediator` that keeps `suggest`."""
    return MethodType(_SUGGEST, mediator) == mediator.suggest and not protocol.remembers(mediator)


_SUGGEST = BatchMediator.suggest


def consult_batch(
    mediator: Any, reports: Reports, public: Public, rng_of: Callable[[int], np.random.Generator]
) -> Array:
    """The checked suggestions of a mediator that `runs_in_batches`. `rng_of` is a cell's generator.

    A user's must advise the first and the last cell as it does alone. Otherwise it could pool
    independent games.
    """
    shape, alone = reports.strategy.shape, {}
    if shape[0] > 1 and not is_ours(mediator):
        for c in (0, shape[0] - 1):
            one = _each(reports, partial(np.take, indices=c, axis=0))
            alone[c] = protocol.consult(mediator, one, public, rng_of(c))[0]
    rngs = map(rng_of, range(shape[0]))
    answer = protocol.asked(mediator, lambda: mediator.suggest_batch(reports, public, rngs))
    suggestion = protocol.distributions(mediator, answer, shape, reports)
    if any(np.abs(suggestion[c] - each).max() > ROUNDING for c, each in alone.items()):
        cause = ValueError(
            "suggest_batch advises a cell otherwise in a batch than alone. Each cell's advice must "
            "follow from its own reports and its own generator; users are on axis 1"
        )
        raise protocol.faulty(mediator, cause)
    return suggestion


def _each(reports: Reports, change: Callable[[Any], Array]) -> Reports:
    parts: Any = (None if part is None else change(part) for part in vars(reports).values())
    return Reports(*parts)
