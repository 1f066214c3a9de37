"""A cell of the sweep: one game, the deviators to try in it, and the effort to spend."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from spectrum_agents import LEARNERS
from spectrum_benchmarks.ic.verdicts import FEWEST_POPULATIONS
from spectrum_env import Layout, Policy

BEST_RESPONSE, BEST_REPORT = "best-response", "best-report"
AXES = (
    *("mediator", "n_users", "n_channels", "epsilon", "seed"),
    *("periods", "coalition", "opt_out", "report_cost"),
)
SCRIPTED = (
    *("truthful", "greedy", "lie-light", "lie-heavy", "lie-channel", "lie-random"),
    *("opt-out", "opt-out-greedy", "opt-out-random"),
)


def default_deviators(repeated: bool, coalition: bool, continuous: bool) -> list[str]:
    """Every built-in deviator that makes sense in such a game."""
    scripted = [*SCRIPTED, *["opt-out-sensing"] * repeated, *["decoy"] * coalition]
    return scripted + [name for name in LEARNERS if not (continuous and name == "bandit")]


@dataclass(frozen=True)
class Effort:
    """Test populations, seats in each, users whose whole menu is tried, and training."""

    populations: int
    seats: int
    menu_users: int
    steps: int
    runs: int

    @classmethod
    def default(cls, layout: Layout) -> "Effort":
        """Fewer samples where each costs more: in larger games and longer episodes."""
        size = max(layout.n_users * layout.n_channels / 15_000, 1)
        menu = len(layout.loads) * (layout.n_channels + 1) / 144
        return cls(
            populations=max(round(128 / size**0.35), 24),
            seats=max((8 if size <= 3 else 4) // layout.periods, 1),
            menu_users=max(
                min(round(48 / size**0.4 / menu), 48),
                len(layout.loads) * (size <= 3),
                FEWEST_POPULATIONS,
            ),
            steps=60_000,
            runs=2,
        )


@dataclass(frozen=True)
class Cell:
    """`axes` places it in the sweep. A deviator without a policy is a learner, to be trained."""

    axes: dict[str, Any]
    keywords: dict[str, Any]
    deviators: dict[str, Policy | None]
    effort: Effort
    tolerance: float


def describe(axes: dict[str, Any], differing: Collection[str] = (), without: str = "") -> str:
    """A cell in a few words: the mediator, n, ε, and whatever else differs or is unusual."""
    usual = {"periods": 1, "coalition": 0, "opt_out": 0, "report_cost": 0}
    symbols = {"n_users": "n", "n_channels": "k", "epsilon": "ε"}
    shown = {"n_users", "epsilon", *differing, *(key for key in usual if axes[key] != usual[key])}
    parts = [
        f"{symbols.get(key, key.replace('_', ' '))}={axes[key]:,.10g}"
        for key in AXES[1:]
        if key in shown - {without}
    ]
    return ", ".join([axes["mediator"], *parts])


def varying(cells: list[dict[str, Any]]) -> set[str]:
    """The axes on which these cells differ."""
    return {key for key in AXES if len({cell[key] for cell in cells}) > 1}


def rows_of(rows: list[dict[str, Any]], cell: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows that belong to a cell."""
    return [row for row in rows if all(row[key] == cell[key] for key in AXES)]
