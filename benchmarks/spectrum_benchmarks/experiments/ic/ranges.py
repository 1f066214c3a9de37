"""The range of a gain, on which every bound that assumes no distribution rests."""

import numpy as np

from spectrum_env import Networks, Period
from spectrum_env.toolkit import Array


def gain_span(game: Networks) -> float:
    """No sample of a gain is further from 0.

    Gains are per active period. Who is active depends on no action, so a mean over all periods is
    divided by the share of those.
    """
    return game.largest_gain / game.layout.activity


def best_case(game: Networks, period: Period) -> Array:
    """The most that each user could earn in a period, whatever the others did."""
    if game.utility_range:
        return game.utility_range[1] * period.active
    return np.log(period.rates.max(axis=-1) * period.contention) * period.active
