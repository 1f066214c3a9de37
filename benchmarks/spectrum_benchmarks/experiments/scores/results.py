"""What `run_scores` returns."""

from typing import Any

from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Block, Numbers, Table, epsilons

OF_A_DEVIATOR = "A deviator's score of 0 is a follower's, and 1 the ceiling's."
OF_A_POPULATION = (
    "A shared policy's score of 0 is that of proportional, and 1 that of exact. In collisions-6 "
    "they are those of the best Aloha and of a perfect schedule."
)


class ScoresResults(Results):
    """Shows each task's references, and your own."""

    def _blocks(self, verbose: bool) -> list[Block]:
        tables, legends = list[Block](), []
        for task in dict.fromkeys(row["task"] for row in self["rows"]):
            own = [row for row in self["rows"] if row["task"] == task]
            shared = "policy" in own[0]
            tables.append(_of_policies(task, own) if shared else _of_deviators(task, own))
            legends.append(OF_A_POPULATION if shared else OF_A_DEVIATOR)
        return [*tables, "", *dict.fromkeys(legends)]


def _of_deviators(task: str, own: list[dict[str, Any]]) -> Table:
    numbers = Numbers()
    rows = [
        (
            row["role"],
            row["deviator"],
            numbers.plain(row["utility"]),
            numbers.within(row, "gain", "+"),
            f"{row['score']:.2f}",
        )
        for row in own
    ]
    headers = "reference", "<deviator", "utility, nats", "gain, nats", "score"
    return Table(f"{task}, {epsilons(own[0])}", headers, rows)


def _of_policies(task: str, own: list[dict[str, Any]]) -> Table:
    figures = "reward", "score"
    rows = [(e["role"], e["policy"], *(Numbers().within(e, k) for k in figures)) for e in own]
    headers = "reference", "<policy", f"reward, {own[0]['unit']}", "score"
    return Table(f"{task}, with 95% intervals", headers, rows)
