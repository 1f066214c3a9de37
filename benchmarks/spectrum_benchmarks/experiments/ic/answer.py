"""What `ic` says: the answer for each setting, and its details. Both are tables and sentences."""

import math
from typing import Any

from spectrum_agents.toolkit import BEHAVIOURS
from spectrum_benchmarks.experiments.ic.axes import describe, varying
from spectrum_benchmarks.experiments.ic.explanation import for_whom
from spectrum_benchmarks.experiments.ic.verdicts import INCONCLUSIVE, PROFITABLE
from spectrum_benchmarks.runner.tables import Block, Numbers, Table

Row = dict[str, Any]
#: The figures of an explanation that are shown side by side, by their keys.
PARTS = {
    "report_alone": "report alone",
    "access_alone": "access alone",
    "opt_out_alone": "opting out alone",
    "move_alone": "moving alone",
}


def answer(cell: Row, title: str) -> list[Block]:
    """Whether each decision pays, the verdict, and the best deviator."""
    numbers = _numbers(cell)
    rows = [
        (name.replace("_", " "), *_gain(each, numbers), each["deviator"])
        for name, each in cell["decisions"].items()
    ]
    headers = "does it pay to", f"gain, {cell['unit']}", "95% interval", "<best play"
    blocks: list[Block] = [Table(title, headers, rows) if rows else title, verdict_line(cell)]
    if "explanation" in cell:
        blocks.append(cell["explanation"]["text"])
    if better := _beyond_the_run(cell):
        blocks.append(f"The run's deviators gained less than {better}; name it to have it judged.")
    if cell["withdrawn"]:
        blocks.append(f"Note: {cell['withdrawn']}.")
    if 0 < cell["users_tried"] < cell["n_users"] and cell["verdict"] != PROFITABLE:
        tried = f"{cell['users_tried']:,} with most regret"
        blocks.append(f"Of single users, only the {tried} were tried; raise --populations.")
    return blocks + [f"In doubt: {each}." for each in cell["doubts"]]


def _beyond_the_run(cell: Row) -> str | None:
    """A scripted play of a decision that clearly beats all the deviators that were named."""
    best = max(cell["decisions"].values(), key=lambda each: each["ci_low"], default=None)
    if not best or best["deviator"] in (cell["deviator"], cell["best_deviator"]):
        return None
    beaten = max(cell["tolerance"], cell["exploitability_high"])
    return best["deviator"] if best["ci_low"] > beaten else None


def overview(cells: list[Row]) -> Table:
    """A line for each setting."""
    differing = varying(cells)
    rows = [
        (
            describe(cell, differing),
            _numbers(cell).plain(cell.get("gain", cell["best_gain"])),
            interval(cell),
            _label(cell),
        )
        for cell in cells
    ]
    headers = "setting", "best mean gain", "exploitability, at 95%", "<verdict"
    return Table(f"All settings, in {cells[0]['unit']}", headers, rows)


def interval(cell: Row) -> str:
    """The certified ends of the exploitability, rounded outward."""
    if cell["gain_low"] is None:
        return "not measured"
    numbers = _numbers(cell)
    scale = 10**numbers.places
    low = math.floor(scale * cell["gain_low"]) / scale
    if cell["gain_high"] is None:
        return f"{numbers.plain(low)} or more"
    return numbers.span(low, math.ceil(scale * cell["gain_high"]) / scale)


def verdict_line(cell: Row) -> str:
    """A setting's verdict and interval, and what follows from them."""
    if cell["verdict"] is None:
        return "There is no verdict, since it was given no samples."
    line = f"Verdict: {_label(cell)}. At 95%, the exploitability is {interval(cell)}, against a "
    line += f"tolerance of {cell['tolerance']:g} {cell['unit']}."
    if cell["verdict"] == PROFITABLE and (found := cell["conviction"]):
        whose = for_whom(found["application"], found["user"])
        return f"{line} That was shown of {found['deviator']}, {whose}."
    if cell["verdict"] != INCONCLUSIVE:
        return line
    if cell["needed"]:
        return f"{line} More samples may settle it: add --samples {cell['needed']}."
    if cell["uncovered"]:
        return f"{line} No ceiling covers {cell['uncovered']}."
    if (cell["mixed_reports_add"] or 0) > cell["tolerance"]:
        return f"{line} Mixed reports may pay; to try them, add --actions continuous."
    return f"{line} The ceiling seems to be above that, so more samples may well not settle it."


def _label(cell: Row) -> str:
    label = cell["verdict"] or "none"
    if cell["doubts"]:
        label += " (survey in doubt)"
    return f"{label} (ceiling withdrawn)" if cell["withdrawn"] else label


def theorem_line(cells: list[Row]) -> str | None:
    """What the paper's theorem allows, if its mediator is judged, and the range of utilities."""
    cells = [each for each in cells if each["is_the_papers"] and each["unit"] == "nats"]
    if not cells:
        return None

    def span(key: str) -> str:
        values = [each[key] for each in cells]
        return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(values), max(values))))

    return (
        f"Theorem 8 allows the paper's mediator a gain of {span('slack')} nats here, where "
        f"utilities span {span('utility_range')}."
    )


def details(cell: Row, rows: list[Row]) -> list[Block]:
    """Every deviator, what the verdict covers, and welfare."""
    numbers, gain = _numbers(cell), f"gain, {cell['unit']}"
    each = [
        (
            name_of(row),
            *_gain(row, numbers),
            *(f"{row[rate]:.0%}" if rate in row else "" for rate in BEHAVIOURS),
            row["populations"],
        )
        for row in rows
    ]
    headers = "deviator", gain, "95% interval", "opts out", "lies", "disobeys", "populations"
    blocks: list[Block] = [
        Table("Every deviator, on the populations that picked the best", headers, each),
        "A deviator uses only what a real user can know. A ceiling knows every load, and "
        "best-report the noise too, so no policy need reach it.",
    ]
    if covers := cell["covers"]:
        blocks.append(
            f"The verdict is {covers['notion']}. Reports: {covers['reports']}. "
            f"Periods: {covers['periods']}. Whose gain: {covers['mean']}."
        )
    if parts := _parts(cell.get("explanation", {}), numbers):
        title = f"The play of {cell['explanation']['deviator']}, with one part kept at a time"
        blocks.append(Table(title, ("part", gain, "95% interval"), parts))
    if split := cell["upper_end"]:
        meanings = {
            "deviator": "earned by a real deviator",
            "loads": "due to knowing the realised loads",
            "lie": "what a lie could move, or opting out could save",
            "margin": "the sampling margin, which alone more samples shrink",
        }
        parts = [(meaning, numbers.plain(split[key])) for key, meaning in meanings.items()]
        blocks.append(Table("What the upper end is made of", ("part", cell["unit"]), parts))
    if reports := next((row["reports"] for row in rows if "reports" in row), None):
        parts = [(e["report"], e["users"], numbers.plain(e["adds"])) for e in reports]
        blocks.append(Table("The reports that best-report picked", ("it", "users", "adds"), parts))
    figures = "utility", "reward", "throughput", "fairness", "mean_regret", "max_regret"
    welfare = [
        (name, *(cell.get(prefix + key) for key in figures))
        for name, prefix in ((cell["mediator"], ""), ("exact", "exact_"))
    ]
    headers = "under", "utility", "less costs", "Mbit/s", "fairness", "regret", "worst regret"
    return [*blocks, Table("Welfare with no deviator", headers, welfare)]


def by_application(cell: Row, rows: list[Row]) -> Table:
    """Each deviator's gain for each application."""
    numbers = _numbers(cell)
    found = [
        dict.fromkeys(row["too_few_users"], "too few users")
        | {each["application"]: numbers.within(each, "gain") for each in row["by_application"]}
        for row in rows
    ]
    known = sorted({j for each in found for j in each})
    entries = [(name_of(row), *map(own.get, known)) for row, own in zip(rows, found, strict=True)]
    return Table("Gain by application", ("deviator", *map(str, known)), entries)


def name_of(row: Row) -> str:
    """A row's deviator, with what it is if its name does not say."""
    if row["kind"] == "ceiling":
        return f"{row['deviator']} (ceiling)"
    return f"{row['deviator']} (as {row['plays_as']})" if row.get("plays_as") else row["deviator"]


def _parts(explanation: Row, numbers: Numbers) -> list[tuple[Any, ...]]:
    parts = [
        (
            name,
            numbers.plain(mean, "+"),
            numbers.span(explanation[f"{key}_low"], explanation[f"{key}_high"], "+"),
        )
        for key, name in PARTS.items()
        if (mean := explanation.get(key)) is not None
    ]
    return [("all of its play", *_gain(explanation, numbers)), *parts] if parts else []


def _gain(row: Row, numbers: Numbers) -> tuple[str, str]:
    return numbers.plain(row["gain"], "+"), numbers.span(row["ci_low"], row["ci_high"], "+")


def _numbers(cell: Row) -> Numbers:
    return Numbers.near([20 * cell["tolerance"]])
