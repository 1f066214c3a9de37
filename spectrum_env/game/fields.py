"""The parts of an observation, and what follows from them alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spectrum_env.scenarios import radio
from spectrum_env.support.checks import Array

LOG_FLOOR = np.float32(np.log(radio.FLOOR_RATE))
LOG_CEILING = np.float32(np.log(radio.MAX_RATE))


@dataclass(frozen=True, eq=False)
class Fields:
    """An observation, or a batch of them, by name. `Layout.fields` makes one.

    Attributes
    ----------
    log_rates, next_log_rates : ndarray, shape (..., k)
        The logarithm of the rate on each channel, in the period to be accessed and in the one to be
        reported.
    suggestion : ndarray, shape (..., k)
        The mediator's, for the period to be accessed.
    application : ndarray
        The user's own.
    last_channel : ndarray
        The channel that it drew in the last period, or -1 if it was silent or idle.
    interference : ndarray or None
        The others' load on that channel. It is None in a game with `slots`.
    attempts, acks : ndarray or None
        In a game with `slots`, its transmissions in the last period, and those that got through.
    time_left : ndarray
        From 1 down to 0.
    cell_channels, cell_users : ndarray, shape (..., 7)
        In a city, the sizes of its cell and of the six around it.
    active, next_active : ndarray of bool
        Whether it plays in the period to be accessed, and in the one to be reported.
    """

    log_rates: Array
    next_log_rates: Array
    suggestion: Array
    application: Array
    last_channel: Array
    time_left: Array
    cell_channels: Array
    cell_users: Array
    active: Array
    next_active: Array
    interference: Any = None
    attempts: Any = None
    acks: Any = None

    @property
    def rates(self) -> Array:
        """Mbit/s in the period to be accessed; 0 is unreachable."""
        return np.exp(self.log_rates) * (self.log_rates > LOG_FLOOR)

    @property
    def next_rates(self) -> Array:
        """Mbit/s in the period to be reported; 0 is unreachable."""
        return np.exp(self.next_log_rates) * (self.next_log_rates > LOG_FLOOR)

    @cached_property
    def ranking(self) -> Array:
        """The channels from the fastest to the slowest, in the period to be accessed."""
        return np.argsort(-self.log_rates, axis=-1, kind="stable")

    @cached_property
    def next_ranking(self) -> Array:
        """The same in the period to be reported."""
        return np.argsort(-self.next_log_rates, axis=-1, kind="stable")

    @property
    def likeliest(self) -> Array:
        """The reachable channel with the most suggested weight; of equals, the fastest."""
        weight = np.where(self.log_rates > LOG_FLOOR, self.suggestion, -1)
        likeliest = weight == weight.max(axis=-1, keepdims=True)
        return np.where(likeliest, self.log_rates, -np.inf).argmax(axis=-1)

    @property
    def shortfall(self) -> Array:
        """The nats of rate that following gives up, against the fastest channel."""
        weight = (self.suggestion + np.float32(1e-12)) * (self.log_rates > LOG_FLOOR)
        gaps = self.log_rates.max(axis=-1, keepdims=True) - self.log_rates
        return (weight * gaps).sum(axis=-1) / weight.sum(axis=-1)
