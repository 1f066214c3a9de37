"""The benchmark's pictures, each from the report's sections."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from spectrum_benchmarks.evaluation.best_gain import BEST_RESPONSE
from spectrum_benchmarks.experiments.ic.answer import PARTS, name_of
from spectrum_benchmarks.plotting import colour, label, picture, title

Sections = list[dict[str, Any]]
#: The colour of each kind of row, and its words in a legend.
_KINDS = {
    "given": (colour(0), "scripted, or your own"),
    "learned": (colour(1), "learned here"),
    "ceiling": ("#8a8a8a", "ceiling: knows every load"),
}


def explanation(section: dict[str, Any]) -> bytes:
    """The best deviator's gain by part, by application and by period, with 95% intervals."""
    found = section["setting"]["explanation"]
    keys = [key for key in PARTS if found.get(key) is not None]
    repeated = len(found["by_period"]) > 1
    panels: list[tuple[Any, Any, str]] = [
        (
            ["all of\nits play", *(PARTS[key].replace(" ", "\n", 1) for key in keys)],
            [
                [found["gain"], *(found[key] for key in keys)],
                [found["ci_high"], *(found[f"{key}_high"] for key in keys)],
            ],
            "",
        ),
        (
            range(len(found["by_application"])),
            [found["by_application"], found["by_application_high"]],
            "application",
        ),
        (
            range(1, len(found["by_period"]) + 1),
            [found["by_period"], found["by_period_high"]],
            "period",
        ),
    ][: 2 + repeated]
    with picture(1, len(panels), (9.6 / len(panels), 2.7), sharey=True) as result:
        for axes, (places, values, name) in zip(result.axes.flat, panels, strict=True):
            mean, high = np.array(values, float)  # What has no estimate is NaN, and has no bar.
            axes.bar(
                places,
                mean,
                yerr=high - mean,
                color=colour(0 if name else 1),
                error_kw={"linewidth": 0.8},
            )
            for place in (
                np.flatnonzero(np.isnan(mean))
                if 0 < len(mean) <= 12 and name == "application"
                else ()
            ):
                axes.text(place, 0, " too few users", rotation=90, ha="center", va="bottom", size=7)
            axes.axhline(0, color="black", linewidth=0.8)
            axes.set_xlabel(name)
            if name:
                axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
                axes.set_xlim(places[0] - 0.6, places[-1] + 0.6)
            else:
                axes.tick_params(axis="x", labelsize=8)
        result.axes[0, 0].set_ylabel(f"gain, {label(section['unit'])}")
        result.figure.suptitle(f"The gain of {label(found['deviator'])}", fontsize=10)
    return result.png


def gains(sections: Sections) -> bytes:
    """Every deviator's gain with its 95% interval, one panel a setting."""
    columns = min(len(sections), 2)
    panel = 5.6, 1.7 + 0.21 * max(len(section["rows"]) for section in sections)
    with picture(-(-len(sections) // columns), columns, panel) as result:
        for axes, section in zip(result.axes.flat, sections, strict=False):
            rows, setting = section["rows"], section["setting"]
            axes.barh(
                range(len(rows)),
                [row["gain"] for row in rows],
                xerr=[row["ci_high"] - row["gain"] for row in rows],
                color=[_KINDS[row["kind"]][0] for row in rows],
            )
            axes.set_yticks(range(len(rows)), [label(name_of(row)) for row in rows])
            axes.invert_yaxis()
            axes.axvline(0, color="black", linewidth=0.8)
            axes.axvline(setting["tolerance"], color="black", linewidth=0.8, linestyle=":")
            axes.set_title(f"{title(section['title'])}\n{setting['verdict'] or ''}", fontsize=10)
            axes.set_xlabel(f"mean gain, {label(section['unit'])}")
        for axes in result.axes.flat[len(sections) :]:
            axes.set_visible(False)
        kinds = {row["kind"] for section in sections for row in section["rows"]}
        legend: list[Any] = [
            Patch(color=shade, label=words)
            for key, (shade, words) in _KINDS.items()
            if key in kinds
        ]
        legend.append(Line2D([], [], color="black", label="95% interval"))
        legend.append(
            Line2D([], [], color="black", linewidth=0.8, linestyle=":", label="tolerance")
        )
        result.figure.legend(handles=legend, loc="outside lower center", ncols=1 + 2 * columns)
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
    with picture(1, 2, (4.5, 1 + 0.36 * len(settings)), sharey=True) as result:
        for axes, key in zip(result.axes.flat, ("throughput", "fairness"), strict=True):
            shares = [setting[key] / max(setting[f"exact_{key}"], 1e-300) for setting in settings]
            bars = axes.barh(range(len(settings)), shares, color=colour(5))
            axes.bar_label(bars, fmt="{:.0%}", label_type="center")
            axes.axvline(1, color="black", linewidth=0.8)
            axes.set(xlabel=f"{key}, as a share of exact's", xlim=(0, 1.05 * max(1, *shares)))
        axes.set_yticks(range(len(settings)), [title(section["title"]) for section in sections])
        axes.invert_yaxis()
    return result.png


def _row(section: dict[str, Any], deviator: str) -> dict[str, Any]:
    return next((row for row in section["rows"] if row["deviator"] == deviator), {})
