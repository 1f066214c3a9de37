"""`none`: advice that carries no information."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spectrum_env.mediators.interface.batch import BatchMediator
from spectrum_env.mediators.interface.protocol import Public, Reports
from spectrum_env.privacy import Guarantee
from spectrum_env.support.checks import Array


@dataclass(frozen=True)
class Uniform(BatchMediator):
    """No mediation: the uniform strategy for everyone."""

    name: ClassVar[str] = "none"

    def guarantee(self, public: Public) -> Guarantee:
        """No suggestion depends on anyone."""
        return Guarantee(0.0, 0.0)

    def suggest_batch(
        self, reports: Reports, public: Public, rngs: Iterable[np.random.Generator]
    ) -> Array:
        """1/k everywhere."""
        return np.full_like(reports.strategy, 1 / public.n_channels, float)
