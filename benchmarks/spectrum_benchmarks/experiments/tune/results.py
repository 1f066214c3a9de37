"""What `run_tune` returns, and its picture of utility against gain."""

from typing import Any

import numpy as np

from spectrum_benchmarks import plotting
from spectrum_benchmarks.evaluation.welfare import Welfare
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import (
    GAINS,
    Block,
    Numbers,
    Table,
    epsilon_columns,
    epsilons,
)
from spectrum_benchmarks.statistics import Estimate, interval

MOST_PANELS = 12
NOT_PRIVATE = (
    "it was fitted on a survey or on given rates, and fitting is not private: the values may "
    "reveal something of the users who were measured"
)


def before_and_after(
    before: Welfare, after: Welfare, gains: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """A game's row. `gains` has the figures of `best_gain`, under "before" and "after"."""
    row: dict[str, Any] = {}
    for name in ("regret", "utility"):
        was, now = before.by_population(name), after.by_population(name)
        row |= {f"{name}_before": float(was.mean()), f"{name}_after": float(now.mean())}
        row |= interval(f"{name}_change", Estimate.of(now - was))
    for when, figures in gains.items():
        row |= {_timed(key, when): value for key, value in figures.items()}
    return row | {"episodes": len(was)}


def _timed(key: str, when: str) -> str:
    """A key of `best_gain`, with "before" or "after" in it."""
    name, _, end = key.rpartition("_")
    if end not in ("low", "high"):
        return f"{key}_{when}"
    return f"{'gain' if name == 'ci' else name}_{when}_{end}"


class TuneResults(Results):
    """Shows each game before and after."""

    @property
    def _picture_file(self) -> str | None:  # type: ignore[override]
        return "frontier.png" if self.get("fits") else None

    def _blocks(self, verbose: bool) -> list[Block]:
        if "steps" in self:
            return self._of_neural()
        fits = self.get("fits") or [self]
        values = [self["before"], *(each["options"] for each in fits)]
        after = [f"for {each['max_gain']:g}" for each in fits] if fits[1:] else ["after"]
        rows = [(key, *(_shown(each.get(key)) for each in values)) for key in self["options"]]
        parameters = Table("Parameters", ("name", "before", *after), rows)

        numbers = Numbers.near(row["utility_after"] for row in self["rows"])
        budget, spent = epsilon_columns(self["rows"])
        rows = [
            (row["game"], *_change(row, "regret", numbers), *_change(row, "utility", numbers), *own)
            for row, own in zip(self["rows"], spent, strict=True)
        ]
        title = f"Before and after, on fresh populations, in {self['unit']}, with 95% intervals"
        welfare = Table(title, ("game", "regret", "change", "utility", "change", *budget), rows)
        if not self.get("fits"):
            return [parameters, welfare]
        rows = [_gains(row, numbers) for row in self["rows"]]
        headers = "game", "max_gain", "gain", "exploitability", "interval after", "<by"
        return [parameters, welfare, Table("What deviators find", headers, rows), GAINS]

    def _of_neural(self) -> list[Block]:
        numbers = Numbers.near(row["utility_after"] for row in self["rows"])
        budget, spent = epsilon_columns(self["rows"])
        rows = [
            (
                row["game"],
                numbers.plain(row["utility_after"]),
                numbers.within(row, "utility_change", "+"),
                numbers.within(row, "gain_after"),
                numbers.within(row, "exploitability_after"),
                row["deviator_after"],
                *own,
            )
            for row, own in zip(self["rows"], spent, strict=True)
        ]
        headers = "game", "utility", "lead", "gain", "exploitability", "<by", *budget
        title = "The fit, on fresh populations, in nats, with 95% intervals"
        return [Table(title, headers, rows), f"The lead is over proportional. {GAINS}"]

    def _picture(self) -> bytes:
        if not self.get("fits"):
            raise ValueError("the results of tune have a plot only with max_gain")
        games = list(dict.fromkeys(row["game"] for row in self["rows"]))[:MOST_PANELS]
        columns = min(len(games), 2 if len(games) == 4 else 3)
        with plotting.picture(-(-len(games) // columns), columns, (5.6, 4.4)) as result:
            for axes, game in zip(result.axes.flat, games, strict=False):
                _frontier(axes, rows := [row for row in self["rows"] if row["game"] == game])
                spent = "" if rows[0]["periods"] == 1 else f"\n{epsilons(rows[0])}"
                axes.set(
                    title=plotting.label(f"{self['mediator']}, {game}") + spent,
                    xlabel=f"exploitability found, {self['unit']}",
                    ylabel=f"utility, {self['unit']}",
                )
            for axes in result.axes.flat[len(games) :]:
                axes.set_visible(False)
        return result.png


def _shown(value: Any) -> str:
    if isinstance(value, list) and len(str(value)) > 40:
        return f"{np.array(value, object).size} numbers"
    return "" if value is None else str(value)


def _change(row: dict[str, Any], name: str, numbers: Numbers) -> tuple[str, str]:
    both = numbers.span(row[f"{name}_before"], row[f"{name}_after"])
    return both, numbers.within(row, f"{name}_change", "+")


def _gains(row: dict[str, Any], numbers: Numbers) -> tuple[str, ...]:
    limit = "none" if row["max_gain"] is None else f"{row['max_gain']:g}"
    if row["max_gain"] is not None and row["exploitability_after"] > row["max_gain"]:
        limit += ", missed"
    return (
        row["game"],
        limit,
        numbers.span(row["gain_before"], row["gain_after"]),
        numbers.span(row["exploitability_before"], row["exploitability_after"]),
        numbers.span(row["exploitability_after_low"], row["exploitability_after_high"]),
        row["deviator_after"],
    )


def _frontier(axes: Any, rows: list[dict[str, Any]]) -> None:
    """One game's fits. The bars are 95% intervals: of the gain, and of the change in utility."""

    def draw(row: dict[str, Any], when: str, **style: Any) -> None:
        gain, low, high = (row[f"exploitability_{when}{end}"] for end in ("", "_low", "_high"))
        change = (row["utility_change_high"] - row["utility_change"]) * (when == "after")
        axes.errorbar(gain, row[f"utility_{when}"], change, [[gain - low], [high - gain]], **style)

    draw(rows[0], "before", fmt="s", color="black", label="before")
    axes.plot(
        *zip(*((e["exploitability_after"], e["utility_after"]) for e in rows), strict=True), c="0.7"
    )
    for index, row in enumerate(rows):
        limit, colour = row["max_gain"], plotting.colour(index)
        missed = limit is not None and row["exploitability_after"] > limit
        label = "after" if limit is None else f"max_gain={limit:g}"
        if missed:
            label += ", missed"
        draw(row, "after", fmt="x" if missed else "o", markersize=8, color=colour, label=label)
        if limit is not None:
            axes.axvline(limit, color=colour, linestyle=":", linewidth=1)
    axes.set_xlim(left=0)
    axes.locator_params(nbins=5)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3)
