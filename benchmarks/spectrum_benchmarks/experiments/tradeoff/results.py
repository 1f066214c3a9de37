"""What `run_tradeoff` returns, and its picture."""

from typing import Any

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
MOST_PANELS = 12
LINEAR = 0.01  # The gain under which the axis is linear, so that it has a 0
MARKERS = "osD^vP<>Xph"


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
        """A panel for each size. The best corner is the upper left."""
        rows, unit = self["rows"], plotting.label(self["unit"])
        sizes = list(dict.fromkeys(row["n_users"] for row in rows))[:MOST_PANELS]
        names, columns = list(dict.fromkeys(row["contender"] for row in rows)), min(len(sizes), 3)
        key = "lead" if all(row["lead"] is not None for row in rows) else earnings(rows)[0]
        linear = LINEAR * 1000 / 10 ** Numbers.near(row["reward"] for row in rows).places
        once = rows[0]["periods"] == 1
        size, handles = (max(3.7, 7 / columns), 4.0), {}
        with plotting.picture(-(-len(sizes) // columns), columns, size, sharex=True) as result:
            for axes, n in zip(result.axes.flat, sizes, strict=False):
                for row in (row for row in rows if row["n_users"] == n):
                    name = row["contender"]
                    handles[name] = _point(axes, row, key, names.index(name))
                if key == "lead":
                    axes.axhline(0, color="black", linewidth=0.8, linestyle=":")
                axes.set_xscale("symlog", linthresh=linear, linscale=0.5)
                axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
                highest = max(linear, *(row["exploitability_high"] for row in rows))
                axes.set_xlim(-linear / 4, 2 * highest)
                axes.set_title(f"{n:,} users" + (f", ε={self['epsilon']:g}" if once else ""))
                axes.set_xlabel(f"exploitability found, {unit} (log scale)")
            for axes in result.axes[:, 0]:
                axes.set_ylabel(f"{'lead over no mediator' if key == 'lead' else key}, {unit}")
            for axes in result.axes.flat[len(sizes) :]:
                axes.set_visible(False)
            labels = list(map(plotting.label, handles))
            if not once:
                spent = {row["contender"]: epsilons(row) for row in rows}
                labels = [f"{plotting.label(name)}: {spent[name]}" for name in handles]
            result.figure.legend(
                handles.values(), labels, loc="outside lower center", ncols=4 if once else 2
            )
        return result.png


def _point(axes: Any, row: dict[str, Any], key: str, index: int) -> Any:
    """With its 95% intervals. The markers are hollow, so that one hides no other."""
    alone = row["contender"] == NO_MEDIATOR
    gain, low, high = (row[f"exploitability{end}"] for end in ("", "_low", "_high"))
    return axes.errorbar(
        gain,
        row[key],
        row[f"{key}_high"] - row[key],
        [[gain - low], [high - gain]],
        marker="*" if alone else MARKERS[index % len(MARKERS)],
        color="black" if alone else plotting.colour(index),
        linestyle="none",
        markersize=9,
        markerfacecolor="none",
        markeredgewidth=1.6,
        elinewidth=1,
    )
