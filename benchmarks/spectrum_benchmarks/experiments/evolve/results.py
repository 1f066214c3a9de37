"""What `run_evolve` returns: its tables and its picture."""

from typing import Any

import numpy as np

from spectrum_agents.toolkit import BEHAVIOURS
from spectrum_benchmarks import plotting
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import (
    GAINS,
    Block,
    Numbers,
    Table,
    earnings,
    epsilon_columns,
)
from spectrum_benchmarks.statistics import interval

MOST_ROWS = 10  # Of the picture
RATES = dict(zip(BEHAVIOURS, ("opt out", "lie", "disobey"), strict=True))


class EvolveResults(Results):
    """Shows where each run ended."""

    _picture_file = "evolve.png"

    def _blocks(self, verbose: bool) -> list[Block]:
        (key, earned), (budget, spent) = earnings(self["rows"]), epsilon_columns(self["rows"])
        numbers, ends, gains = Numbers.near([20 * self["tolerance"]]), [], []
        for row, epsilons in zip(self["rows"], spent, strict=True):
            place = row["mediator"], row["start"]
            rates = (f"{row[rate]:.0%}" for rate in BEHAVIOURS)
            earns = numbers.plain(row[key]), numbers.plain(row[f"truthful_{key}"])
            ends.append((*place, *rates, *earns, "yes" if row["settled"] else "no", *epsilons))
            figures = "gain", "exploitability", "lie_gain", "lie_harm"
            gains.append((*place, *(numbers.within(row, each) for each in figures), row["lie"]))
        headers = "mediator", "<start", *RATES.values(), earned, "all following", "settled", *budget
        columns = "mediator", "<start", "gain", "exploitability", "a lie's gain", "its harm", "<it"
        return [
            Table(f"Where each run ended, in {self['unit']}", headers, ends),
            Table("What deviating gains there, with 95% intervals over the seeds", columns, gains),
            f"{GAINS} The tolerance is {self['tolerance']:g}.",
        ]

    def _files(self) -> dict[str, bytes | str]:
        tables = {f"{name}.csv": storage.as_csv(self[name]) for name in ("curves", "runs")}
        return super()._files() | tables

    def _picture(self) -> bytes:
        """A line of panels for each mediator, with a curve for each start in each."""
        names = list(dict.fromkeys(row["mediator"] for row in self["rows"]))[:MOST_ROWS]
        starts, unit = list(dict.fromkeys(row["start"] for row in self["rows"])), self["unit"]
        titles = {key: f"share who {verb}" for key, verb in RATES.items()}
        titles |= {"cost": f"loss against all following, {unit}"}
        titles |= {"regret": f"regret, {unit}", "gain": f"best mean gain found, {unit}"}
        with plotting.picture(len(names), len(titles), (2.4, 2.4), sharex=True) as result:
            for line, name in zip(result.axes, names, strict=True):
                line[0].set_ylabel(plotting.label(name), fontweight="bold")
                for index, start in enumerate(starts):
                    own = [
                        e for e in self["curves"] if (e["mediator"], e["start"]) == (name, start)
                    ]
                    for axes, key in zip(line, titles, strict=True):
                        _curve(axes, own, key, color=plotting.colour(index), label=f"from {start}")
                for axes in line[: len(RATES)]:
                    axes.set_ylim(-0.03, 1.03)
                    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0%}")
                for axes in line[len(RATES) :]:
                    axes.axhline(0, color="black", linewidth=0.8)
            for top, bottom, title in zip(*result.axes[[0, -1]], titles.values(), strict=True):
                top.set_title(plotting.label(title), fontsize=9.5)
                bottom.set_xlabel("generation")
            legend = result.axes[0, 0].get_legend_handles_labels()
            result.figure.legend(*legend, loc="outside lower center", ncols=len(starts))
        return result.png


def _curve(axes: Any, points: list[dict[str, Any]], key: str, color: str, label: str) -> None:
    """The mean over the seeds, with its 95% interval."""
    keys = "generation", *interval(key, None)
    known = [each for each in points if each[key] is not None]
    generation, mean, low, high = (np.array([e[own] for e in known], float) for own in keys)
    axes.plot(generation, mean, ".-" if len(known) < len(points) else "-", color=color, label=label)
    limits = axes.dataLim.frozen()
    axes.fill_between(generation, low, high, color=color, alpha=0.15, linewidth=0)
    axes.dataLim.set(limits)  # A wide band must not flatten the curves.
