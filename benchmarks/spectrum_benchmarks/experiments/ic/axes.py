"""The axes of the sweep, which say what setting a stored row or entry of `cells` belongs to."""

from collections.abc import Collection
from typing import Any

from spectrum_benchmarks.runner.tables import epsilons

BEST_REPORT = "best-report"
AXES = (
    *("mediator", "n_users", "n_channels", "epsilon", "seed"),
    *("periods", "coalition", "opt_out", "report_cost"),
)
USUAL = {"periods": 1, "coalition": 0, "opt_out": 0, "report_cost": 0}


def describe(axes: dict[str, Any], differing: Collection[str] = (), without: str = "") -> str:
    """A setting in a few words: the mediator, n, and whatever else differs or is unusual.

    One that was measured also has its ε, and what an episode spends.
    """
    symbols = {"n_users": "n", "n_channels": "k", "epsilon": "ε"}
    shown = {"n_users", *differing, *(key for key in USUAL if axes[key] != USUAL[key])}
    parts = [axes["mediator"]]
    for key in AXES[1:]:
        if key == "epsilon" != without and "epsilon_spent" in axes:
            parts.append(epsilons(axes))
        elif key in shown - {without}:
            parts.append(f"{symbols.get(key, key.replace('_', ' '))}={axes[key]:,.10g}")
    if "population" in axes:
        parts.append(f"all play {axes['population']}")
    return ", ".join(parts)


def varying(settings: list[dict[str, Any]]) -> set[str]:
    """The axes on which these settings differ."""
    return {key for key in AXES if len({setting[key] for setting in settings}) > 1}


def rows_of(rows: list[dict[str, Any]], setting: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows that belong to a setting."""
    return [row for row in rows if all(row[key] == setting[key] for key in AXES)]
