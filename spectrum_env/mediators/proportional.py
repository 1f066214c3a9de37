"""`proportional`: advice that coordinates nobody, and so spends no privacy."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spectrum_env.mediators.interface.batch import BatchMediator
from spectrum_env.mediators.interface.protocol import Public, Reports
from spectrum_env.privacy import Guarantee
from spectrum_env.support.checks import Array


@dataclass(frozen=True)
class Proportional(BatchMediator):
    """Hands each user its own report: what users can do with no mediator and no learning."""

    name: ClassVar[str] = "proportional"

    def guarantee(self, public: Public) -> Guarantee:
        """No suggestion depends on anyone else."""
        return Guarantee(0.0, 0.0)

    def suggest_batch(
        self, reports: Reports, public: Public, rngs: Iterable[np.random.Generator]
    ) -> Array:
        """Each channel in proportion to one's own rate, which is what was reported."""
        return reports.strategy
