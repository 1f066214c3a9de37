"""What `run_tune` returns, and its picture of utility against gain."""

from typing import Any

from spectrum_benchmarks import plotting
from spectrum_benchmarks.runner.results import Results, Table

MOST_PANELS = 12


class TuneResults(Results):
    """Shows each game before and after."""

    @property
    def _picture_file(self) -> str | None:  # type: ignore[override]
        return "frontier.png" if self.get("fits") else None

    def _gist(self) -> Table:
        limited = bool(self.get("fits"))
        first = "gain" if limited else "regret"
        names = (f"{name}_{when}" for name in (first, "utility") for when in ("before", "after"))
        columns = ("game", *["max_gain"] * limited, *names)
        return columns, [tuple(map(row.get, columns)) for row in self["rows"]]

    def _picture(self) -> bytes:
        if not self.get("fits"):
            raise ValueError("the results of tune have a plot only with max_gain")
        games = list(dict.fromkeys(row["game"] for row in self["rows"]))[:MOST_PANELS]
        columns = min(len(games), 2 if len(games) == 4 else 3)
        with plotting.picture(-(-len(games) // columns), columns, (5.6, 4.4)) as result:
            for axes, game in zip(result.axes.flat, games, strict=False):
                _frontier(axes, [row for row in self["rows"] if row["game"] == game])
                axes.set(
                    title=plotting.label(f"{self['mediator']}, {game}"),
                    xlabel=f"the best gain found for any application, {self['unit']}",
                    ylabel=f"utility, {self['unit']}",
                )
            for axes in result.axes.flat[len(games) :]:
                axes.set_visible(False)
        return result.png


def _frontier(axes: Any, rows: list[dict[str, Any]]) -> None:
    """One game's fits. The bars are 95% intervals: of the gain, and of the change in utility."""

    def draw(row: dict[str, Any], when: str, **style: Any) -> None:
        gain, low, high = (row[f"gain_{when}{end}"] for end in ("", "_low", "_high"))
        change = (row["utility_change_high"] - row["utility_change"]) * (when == "after")
        axes.errorbar(gain, row[f"utility_{when}"], change, [[gain - low], [high - gain]], **style)

    draw(rows[0], "before", fmt="s", color="black", label="before")
    axes.plot(*zip(*((e["gain_after"], e["utility_after"]) for e in rows), strict=True), c="0.7")
    for index, row in enumerate(rows):
        limit, colour = row["max_gain"], plotting.colour(index)
        missed = limit is not None and row["gain_after"] > limit
        label = "after" if limit is None else f"max_gain={limit:g}" + ", missed" * missed
        draw(row, "after", fmt="x" if missed else "o", markersize=8, color=colour, label=label)
        if limit is not None:
            axes.axvline(limit, color=colour, linestyle=":", linewidth=1)
    axes.set_xlim(left=0)
    axes.locator_params(nbins=5)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3)
