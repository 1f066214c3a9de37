"""Gives results of format 1 the keys of format 2, in which a word means one thing everywhere.

No stored figure is dropped. One that format 1 did not measure is None.
"""

from typing import Any

from spectrum_benchmarks.experiments.scores.tasks import TASKS
from spectrum_env import SCENARIOS

Row = dict[str, Any]
ENDS = ("", "_low", "_high")
GAIN = ("gain", "ci_low", "ci_high")


def migrate(content: Row) -> None:
    """Change loaded results in place."""
    name = content["benchmark"]
    if content["format"] == 1 and name in _BENCHMARKS and "version" in content["configuration"]:
        _BENCHMARKS[name](content)
    elif content["format"] == 1 and name == "adversaries":
        for row in content["rows"]:
            row["epsilon_spent"] = None
    content["format"] = 2


def _rename(row: Row, old: str, new: tuple[str, ...] | str) -> None:
    """A mean with the two ends of its interval."""
    names = [new + end for end in ENDS] if isinstance(new, str) else new
    for end, name in zip(ENDS, names, strict=True):
        if old + end in row:
            row[name] = row.pop(old + end)


def _earnings(row: Row, keywords: Row, stored: str, prefix: str = "") -> None:
    """`stored` is what its `utility` was. The other of the two is the same if nothing costs."""
    scenario = keywords.get("scenario", "urban")
    named = isinstance(scenario, str) and scenario in SCENARIOS
    moving = SCENARIOS[scenario].move_cost if named else scenario.get("state", {}).get("move_cost")
    costs = keywords.get("report_cost") or keywords.get("move_cost", moving)
    for end in ENDS:
        if (key := f"{prefix}utility{end}") in row:
            value = row[key]
            for name in ("utility", "reward"):
                row[f"{prefix}{name}{end}"] = value if name == stored or not costs else None


def _budgets(row: Row, keywords: Row, periods: int, epsilon: float | None) -> None:
    each = epsilon if periods == 1 or keywords.get("budget") != "episode" else None
    row |= {"periods": periods, "epsilon_per_period": each}
    row.setdefault("epsilon_spent", None)


def _periods(keywords: Row, usual: int) -> int:
    rates = keywords.get("rates")
    shape = rates.get("shape", []) if isinstance(rates, dict) else []
    return keywords.get("periods", shape[0] if len(shape) == 3 else usual)


def _epsilon(keywords: Row) -> float | None:
    scenario = keywords.get("scenario", "urban")
    usual = (
        SCENARIOS[scenario].epsilon if isinstance(scenario, str) else scenario["state"]["epsilon"]
    )
    return keywords.get("epsilon") or usual


def _ic(content: Row) -> None:
    keywords, unjudged = content["configuration"]["keywords"], False
    for cell in content["cells"]:
        lacking = "gain_low", "gain_high", "needed", "covers", "withdrawn", "upper_end"
        for key in (*lacking, "conviction", "mixed_reports_add"):
            cell.setdefault(key, None)
        cell.setdefault("unit", "nats")
        cell.setdefault("doubts", [])
        cell |= {"decisions": {}, "users_tried": 0, "is_the_papers": cell["mediator"] == "paper"}
        _budgets(cell, keywords, cell["periods"], cell["epsilon"])
        _rename(cell.get("explanation", {}), "gain", GAIN)
        if cell["conviction"]:
            cell["conviction"]["user"] = None
        if unjudged := cell["effort"].get("samples") == 0:
            cell["verdict"] = None
    for row in content["rows"]:
        row.setdefault("too_few_users", [])
        row.setdefault("populations", None)
        if unjudged:
            row["verdict"] = None


def _compare(content: Row) -> None:
    keywords = content["configuration"]["keywords"]
    content.setdefault("unit", "nats")
    for row in (*content["rows"], *content["periods"]):
        _earnings(row, keywords, "utility")
    for row in content["rows"]:
        _budgets(row, keywords, _periods(keywords, 20), _epsilon(keywords))


def _tradeoff(content: Row) -> None:
    keywords = content["configuration"]["keywords"]
    for row in content["rows"]:
        _rename(row, "gain", "exploitability")
        _rename(row, "mean_gain", GAIN)
        _earnings(row, keywords, "reward")
        _budgets(row, keywords, keywords["periods"], content["epsilon"])


def _tune(content: Row) -> None:
    games = content["configuration"]["games"]
    content.setdefault("unit", "nats")
    for index, row in enumerate(content["rows"]):
        keywords = games[index % len(games)]
        _budgets(row, keywords, _periods(keywords, 20), _epsilon(keywords))
        for when in ("before", "after"):
            _rename(row, f"gain_{when}", f"exploitability_{when}")
            _rename(row, f"mean_gain_{when}", f"gain_{when}")


def _evolve(content: Row) -> None:
    keywords = content["configuration"]["keywords"]
    content["tolerance"] = 0.05
    for row in (*content["rows"], *content["curves"], *content["runs"]):
        _rename(row, "exploitability", GAIN)
        row |= dict.fromkeys(f"exploitability{end}" for end in ENDS)
        _earnings(row, keywords, "reward")
        _earnings(row, keywords, "reward", prefix="truthful_")
    for row in content["rows"]:
        _budgets(row, keywords, keywords["periods"], _epsilon(keywords))
    for row in content["runs"]:
        row["best_deviator"] = row.pop("deviator")


def _scores(content: Row) -> None:
    for row in content["rows"]:
        keywords = dict(TASKS[row["task"]])
        _budgets(row, keywords, keywords["periods"], _epsilon(keywords))


_BENCHMARKS = {
    "ic": _ic,
    "compare": _compare,
    "tradeoff": _tradeoff,
    "tune": _tune,
    "evolve": _evolve,
    "scores": _scores,
}
