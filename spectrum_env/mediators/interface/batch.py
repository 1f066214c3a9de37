"""`BatchMediator`: the base of mediators that advise many cells in one call."""

from collections.abc import Callable, Iterable
from types import MethodType
from typing import Any

import numpy as np

from spectrum_env.guards.snapshot import is_ours
from spectrum_env.mediators.interface import protocol
from spectrum_env.mediators.interface.protocol import Public, Reports
from spectrum_env.support.checks import Array

ROUNDING = 1e-3  # Of a probability


class BatchMediator:
    """A mediator without a memory that advises a batch of networks at once, which is faster.

    Write `suggest_batch`. A subclass that replaces `suggest` is called for each cell again.
    """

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
        return self.suggest_batch(batch, public, [rng])[0]


def runs_in_batches(mediator: Any) -> bool:
    """Whether it is a `BatchMediator` that keeps `suggest`."""
    kept = MethodType(_SUGGEST, mediator) == mediator.suggest
    return kept and not protocol.remembers(mediator)


_SUGGEST = BatchMediator.suggest


def consult_batch(
    mediator: Any, reports: Reports, public: Public, rng_of: Callable[[int], np.random.Generator]
) -> Array:
    """The checked suggestions of a mediator that `runs_in_batches`. `rng_of` is a cell's generator.

    A user's must advise the last cell as it does alone. Otherwise it could pool independent games.
    """
    shape, alone = reports.strategy.shape, None
    if (last := shape[0] - 1) and not is_ours(mediator):
        one = _each(reports, lambda part: part[last].copy())
        alone = protocol.consult(mediator, one, public, rng_of(last))[0]
    rngs = map(rng_of, range(shape[0]))
    answer = protocol.asked(mediator, lambda: mediator.suggest_batch(reports, public, rngs))
    suggestion = protocol.distributions(mediator, answer, shape, reports)
    if alone is not None and np.abs(suggestion[last] - alone).max() > ROUNDING:
        cause = ValueError(
            "suggest_batch advises a cell otherwise in a batch than alone. Each cell's advice must "
            "follow from its own reports and its own generator; users are on axis 1"
        )
        raise protocol.faulty(mediator, cause)
    return suggestion


def _each(reports: Reports, change: Callable[[Any], Array]) -> Reports:
    parts: Any = (None if part is None else change(part) for part in vars(reports).values())
    return Reports(*parts)
