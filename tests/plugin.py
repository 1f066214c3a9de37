"""A user's own module, as the benchmarks import it."""

import os

import numpy as np


class Echo:
    """Suggests each report back: private, since no one else's is used."""

    def suggest(self, reports, public, rng):
        return reports.strategy


class Markup(Echo):
    name = "=1+1 <script>alert(1)</script> [bold]$\\bad$"


class Leaky:
    """Tells user 1 whether user 0 opted out, three times in four."""

    def suggest(self, reports, public, rng):
        suggestion = np.full(reports.strategy.shape, 1 / public.n_channels)
        told = (reports.application[0] < 0) == (rng.random() < 0.75)
        suggestion[1] = np.eye(public.n_channels)[int(told)]
        return suggestion


class NotANumber:
    def suggest(self, reports, public, rng):
        return np.full(reports.strategy.shape, np.nan)


class Dies:
    def suggest(self, reports, public, rng):
        os._exit(7)


def first_channel(observations, context):
    return context.layout.action(len(observations), access=0)
