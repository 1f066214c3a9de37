"""`tiered`: a control under which lying pays."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spectrum_env.mediators.interface.protocol import Public, Reports
from spectrum_env.support.checks import Array


@dataclass(frozen=True)
class Tiered:
    """Reserves a fresh, secret half of the channels for the lightest third of the applications."""

    name: ClassVar[str] = "tiered"

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """Uniform over the half that a user's claim earns."""
        k, loads = public.n_channels, np.sort(public.loads)
        reserved = rng.permutation(k) < (k + 1) // 2
        halves = np.column_stack([~reserved if k > 1 else reserved, reserved])
        light = (reports.load <= loads[(len(loads) - 1) // 3]) & (reports.application >= 0)
        return (halves / halves.sum(axis=0)).take(light, axis=1).T
