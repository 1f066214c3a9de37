"""What `run_tradeoff` returns, and its picture."""

from typing import Any

from spectrum_benchmarks import plotting
from spectrum_benchmarks.runner.results import Results

NO_MEDIATOR = "no mediator"
MOST_PANELS = 12
LINEAR = 0.01  # The gain under which the axis is linear, so that it has a 0
MARKERS = "osD^vP<>Xph"


class TradeoffResults(Results):
    """Shows each contender at each size."""

    _columns = "contender", "n_users", "utility", "lead", "gain", "mean_gain", "deviator"
    _picture_file = "tradeoff.png"

    def _picture(self) -> bytes:
        """A panel for each size. The best corner is the upper left."""
        rows, unit = self["rows"], plotting.label(self["unit"])
        sizes = list(dict.fromkeys(row["n_users"] for row in rows))[:MOST_PANELS]
        names, columns = list(dict.fromkeys(row["contender"] for row in rows)), min(len(sizes), 3)
        key = "lead" if all(row["lead"] is not None for row in rows) else "utility"
        size, handles = (max(3.7, 7 / columns), 4.0), {}
        with plotting.picture(-(-len(sizes) // columns), columns, size, sharex=True) as result:
            for axes, n in zip(result.axes.flat, sizes, strict=False):
                for row in (row for row in rows if row["n_users"] == n):
                    name = row["contender"]
                    handles[name] = _point(axes, row, key, names.index(name))
                if key == "lead":
                    axes.axhline(0, color="black", linewidth=0.8, linestyle=":")
                axes.set_xscale("symlog", linthresh=LINEAR, linscale=0.5)
                axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
                axes.set_xlim(-LINEAR / 4, 2 * max(LINEAR, *(row["gain_high"] for row in rows)))
                axes.set_title(f"{n:,} users, ε={self['epsilon']:g}")
                axes.set_xlabel(f"the best gain found, {unit} (log scale)")
            for axes in result.axes[:, 0]:
                axes.set_ylabel(f"utility{' over no mediator' * (key == 'lead')}, {unit}")
            for axes in result.axes.flat[len(sizes) :]:
                axes.set_visible(False)
            labels = list(map(plotting.label, handles))
            result.figure.legend(handles.values(), labels, loc="outside lower center", ncols=4)
        return result.png


def _point(axes: Any, row: dict[str, Any], key: str, index: int) -> Any:
    """With its 95% intervals. The markers are hollow, so that one hides no other."""
    alone = row["contender"] == NO_MEDIATOR
    return axes.errorbar(
        row["gain"],
        row[key],
        row[f"{key}_high"] - row[key],
        [[row["gain"] - row["gain_low"]], [row["gain_high"] - row["gain"]]],
        marker="*" if alone else MARKERS[index % len(MARKERS)],
        color="black" if alone else plotting.colour(index),
        linestyle="none",
        markersize=9,
        markerfacecolor="none",
        markeredgewidth=1.6,
        elinewidth=1,
    )
