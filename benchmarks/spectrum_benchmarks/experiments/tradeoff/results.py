"""What `run_tradeoff` returns, and its picture."""

from spectrum_benchmarks import plotting
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import (
    GAINS,
    Block,
    Numbers,
    Table,
    earnings,
    epsilon_columns,
    epsilons,
)

NO_MEDIATOR = "no mediator"
MOST_SIZES = 12


class TradeoffResults(Results):
    """Shows each contender at each size."""

    _picture_file = "tradeoff.png"

    def _blocks(self, verbose: bool) -> list[Block]:
        (key, earned), (budget, spent) = earnings(self["rows"]), epsilon_columns(self["rows"])
        numbers = Numbers.near(row[key] for row in self["rows"])
        rows = [
            (
                row["contender"] + (f" ({row['rule']})" if "rule" in row else ""),
                f"{row['n_users']:,}",
                numbers.plain(row[key]),
                numbers.within(row, "lead", "+"),
                numbers.within(row, "gain"),
                numbers.within(row, "exploitability"),
                row["deviator"],
                *own,
            )
            for row, own in zip(self["rows"], spent, strict=True)
        ]
        headers = "contender", "users", earned, "lead", "gain", "exploitability", "<by", *budget
        return [
            Table(f"In {self['unit']}, with 95% intervals", headers, rows),
            f"The lead is over having no mediator. {GAINS}",
        ]

    def _picture(self) -> bytes:
        """Two panels for each size: what users earn, and what cheating gains."""
        rows, unit = self["rows"], plotting.label(self["unit"])
        sizes = list(dict.fromkeys(row["n_users"] for row in rows))[:MOST_SIZES]
        names = list(dict.fromkeys(row["contender"] for row in rows))
        key = "lead" if all(row["lead"] is not None for row in rows) else earnings(rows)[0]
        titles = {key: "lead over no mediator" if key == "lead" else key}
        titles["exploitability"] = "exploitability found"
        once, panel = rows[0]["periods"] == 1, (5.0, 0.8 + 0.19 * len(names))
        with plotting.picture(len(sizes), 2, panel, sharex="col", sharey="row") as result:
            for pair, n in zip(result.axes, sizes, strict=True):
                own = [row for row in rows if row["n_users"] == n]
                shown = [row["contender"] for row in own]
                colours = [_colour(name, names) for name in shown]
                at = f"{n:,} users" + (f", ε={self['epsilon']:g}" if once else "")
                for axes, (figure, title) in zip(pair, titles.items(), strict=True):
                    ends = [(row[f"{figure}_low"], row[f"{figure}_high"]) for row in own]
                    plotting.bars(axes, shown, [row[figure] for row in own], ends, colours)
                    axes.set_title(f"{at}: {title}, {unit}")
                if not once:
                    spent = [f"{plotting.label(e['contender'])}: {epsilons(e)}" for e in own]
                    pair[0].set_yticklabels(spent)
        return result.png


def _colour(name: str, names: list[str]) -> str:
    return "black" if name == NO_MEDIATOR else plotting.colour(names.index(name))
