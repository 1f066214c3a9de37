"""The benchmark's pictures, each from the report's sections."""

from typing import Any

from spectrum_benchmarks.experiments.ic.settings import (
    AXES,
    BEST_REPORT,
    BEST_RESPONSE,
    describe,
    varying,
)
from spectrum_benchmarks.plotting import colour, label, log_axis, picture

Sections = list[dict[str, Any]]
_KINDS = {"given": colour(0), "learned": colour(1), "ceiling": "#8a8a8a"}


def gains(sections: Sections) -> bytes:
    """Every deviator's gain with its 95% interval, one panel a setting."""
    columns = min(len(sections), 2)
    panel = 5.6, 1.3 + 0.21 * max(len(section["rows"]) for section in sections)
    with picture(-(-len(sections) // columns), columns, panel) as result:
        for axes, section in zip(result.axes.flat, sections, strict=False):
            rows, setting = section["rows"], section["setting"]
            axes.barh(
                range(len(rows)),
                [row["gain"] for row in rows],
                xerr=[row["ci_high"] - row["gain"] for row in rows],
                color=[_KINDS[row["kind"]] for row in rows],
            )
            names = [
                label(row["deviator"]) + " (ceiling)" * (row["kind"] == "ceiling") for row in rows
            ]
            axes.set_yticks(range(len(rows)), names)
            axes.invert_yaxis()
            axes.axvline(0, color="black", linewidth=0.8)
            axes.axvline(setting["tolerance"], color="black", linewidth=0.8, linestyle=":")
            axes.set_title(f"{label(section['title'])}\n{setting['verdict']}", fontsize=10)
            axes.set_xlabel(
                f"gain in {label(section['unit'])} (dotted: tolerance; Theorem 8 allows "
                f"{setting['slack']:.3g})"
            )
        for axes in result.axes.flat[len(sections) :]:
            axes.set_visible(False)
    return result.png


def trend(sections: Sections, axis: str, name: str) -> bytes | None:
    """The best gain found along one axis, between its floor (following, 0) and its ceiling."""
    others = varying([section["setting"] for section in sections])
    if axis not in others:
        return None
    series: dict[tuple[Any, ...], Sections] = {}
    for section in sorted(sections, key=lambda section: section["setting"][axis]):
        series.setdefault(tuple(section["setting"][key] for key in AXES if key != axis), []).append(
            section
        )
    with picture(1, 1, (9, 3.8)) as result:
        axes = result.axes[0, 0]
        for index, line in enumerate(series.values()):
            x = [section["setting"][axis] for section in line]
            found = [_row(section, section["setting"]["best_deviator"]) for section in line]
            top = [(_row(each, BEST_REPORT) or _row(each, BEST_RESPONSE))["gain"] for each in line]
            axes.errorbar(
                x,
                [row["gain"] for row in found],
                [row["ci_high"] - row["gain"] for row in found],
                marker="o",
                color=colour(index),
                label=label(describe(line[0]["setting"], others, without=axis)),
            )
            axes.plot(x, top, "v--", color=colour(index), markerfacecolor="white")
            axes.fill_between(x, 0, top, color=colour(index), alpha=0.08)
        axes.axhline(0, color="black", linewidth=0.8, label="floor: following")
        axes.axhline(
            sections[0]["setting"]["tolerance"], color="black", linestyle=":", label="tolerance"
        )
        axes.plot([], [], "v--", color="black", markerfacecolor="white", label="ceiling")
        log_axis(axes.xaxis, [section["setting"][axis] for section in sections])
        axes.set(xlabel=name, ylabel=f"best gain found, {label(sections[0]['unit'])}")
        if len(series) <= 16:
            result.figure.legend(loc="outside right upper")
    return result.png


def curves(rows: list[dict[str, Any]], unit: str) -> bytes | None:
    """Each learner's validation gain over training, one line a run."""
    learners = [row for row in rows if "curves" in row]
    if not learners:
        return None
    with picture(1, 1, (9, 2.8)) as result:
        axes = result.axes[0, 0]
        for index, row in enumerate(learners):
            for run, curve in enumerate(row["curves"]):
                name = None if run else row["deviator"]
                axes.plot(*zip(*curve, strict=True), color=colour(index), label=name)
        ceiling = _row({"rows": rows}, BEST_RESPONSE)["gain"]
        axes.axhline(ceiling, color="black", linestyle="--", linewidth=1, label=BEST_RESPONSE)
        axes.set(xlabel="training steps", ylabel=f"validation gain, {label(unit)}")
        result.figure.legend(loc="outside right upper")
    return result.png


def welfare(sections: Sections) -> bytes:
    """Throughput and fairness as shares of those under `exact`, which keeps nothing private."""
    settings = [section["setting"] for section in sections]
    with picture(1, 2, (4.5, 1 + 0.28 * len(settings)), sharey=True) as result:
        for axes, key in zip(result.axes.flat, ("throughput", "fairness"), strict=True):
            shares = [setting[key] / max(setting[f"exact_{key}"], 1e-300) for setting in settings]
            bars = axes.barh(range(len(settings)), shares, color=colour(5))
            axes.bar_label(bars, fmt="{:.0%}", label_type="center")
            axes.axvline(1, color="black", linewidth=0.8)
            axes.set(xlabel=f"{key}, as a share of exact's", xlim=(0, 1.05 * max(1, *shares)))
        axes.set_yticks(range(len(settings)), [label(section["title"]) for section in sections])
        axes.invert_yaxis()
    return result.png


def _row(section: dict[str, Any], deviator: str) -> dict[str, Any]:
    return next((row for row in section["rows"] if row["deviator"] == deviator), {})
