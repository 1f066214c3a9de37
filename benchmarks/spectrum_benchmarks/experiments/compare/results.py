"""What `run_compare` returns."""

from typing import Any

from spectrum_benchmarks.experiments.compare import plots
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Block, Numbers, Table, earnings, epsilon_columns


class CompareResults(Results):
    """Shows each contender at each size, and when joining pays."""

    _picture_file = "compare.png"

    def _blocks(self, verbose: bool) -> list[Block]:
        (key, earned), (budget, spent) = earnings(self["rows"]), epsilon_columns(self["rows"])
        numbers = Numbers.near(row[key] for row in self["rows"])
        rows = [
            (
                row["contender"] if row["mediated"] else f"{row['contender']} (no mediator)",
                f"{row['n_users']:,}",
                *(numbers.within(row, name) for name in ("regret", key, "throughput", "fairness")),
                *epsilons,
            )
            for row, epsilons in zip(self["rows"], spent, strict=True)
        ]
        headers = "contender", "users", "regret", earned, "Mbit/s", "fairness", *budget
        title = f"Means per user and period, in {self['unit']}, with 95% intervals"
        blocks: list[Block] = [Table(title, headers, rows)]
        if self["adoption"]:
            blocks.append(_adoption(self["adoption"], numbers))
        return [*blocks, *map(_threshold, self["thresholds"])]

    def _picture(self) -> bytes:
        return plots.overview(self)

    def _files(self) -> dict[str, bytes | str]:
        tables = {f"{name}.csv": storage.as_csv(self[name]) for name in ("periods", "adoption")}
        return super()._files() | tables


def _adoption(curves: list[dict[str, Any]], numbers: Numbers) -> Table:
    rows = [
        (
            row["contender"],
            f"{row['share']:.0%}",
            numbers.plain(row["follower"]),
            numbers.plain(row["outsider"]),
            numbers.within(row, "joining"),
            row["best_outsider"],
        )
        for row in curves
    ]
    headers = (
        "mediator",
        "who follow",
        "follower",
        "outsider",
        "gain from joining",
        "<outsider's play",
    )
    return Table(f"Adoption among {curves[0]['n_users']:,} users", headers, rows)


def _threshold(found: dict[str, Any]) -> str:
    name, share, sure = found["contender"], found["share"], found["surely_above"]
    if share is None:
        return f"{name}: joining does not pay at the largest share tried."
    surely = "but not surely" if sure is None else f"and surely above {sure:.0%}"
    return f"{name}: joining pays above a share of {share:.0%}, {surely}."
