"""What the figures share."""

from collections.abc import Iterator
from typing import Any

from spectrum_benchmarks.evaluation.welfare import all_periods
from spectrum_env import Networks, Period

MEDIATORS = ("paper", "billboard")
Rows = list[dict[str, Any]]
#: A figure's PNG and its data.
Drawn = tuple[bytes, Rows]


def periods_of(networks: Networks, seed: int) -> Iterator[Period]:
    """Play an episode in which the background controls everyone, and yield each period."""
    networks.reset(seed)
    for period in all_periods(networks):
        yield period.select(0)


def one_shots(runs: int, seed: int, **keywords: Any) -> Iterator[Period]:
    """One period of each of `runs` populations, in the scenario `paper` by default."""
    keywords.setdefault("scenario", "paper")
    networks = Networks(seats=0, periods=1, **keywords)
    for run in range(runs):
        yield from periods_of(networks, seed << 32 | run)
