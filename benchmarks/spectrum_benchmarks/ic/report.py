"""The benchmark's outputs for people: sentences, a plot, tidy CSV and one HTML file."""

import base64
import json
import math
from pathlib import Path
from typing import Any

import jinja2

from spectrum_benchmarks import results
from spectrum_benchmarks.display import SHOWN, Results, Table
from spectrum_benchmarks.ic import plots
from spectrum_benchmarks.ic.cells import AXES, describe, rows_of, unit_of, varying
from spectrum_benchmarks.ic.verdicts import BOUNDED, INCONCLUSIVE, PROFITABLE
from spectrum_env.toolkit import write_atomically

MOST_PANELS = 12
MOST_CURVES = 24


def interval(cell: dict[str, Any]) -> str:
    """The best gain of any application, at 95% confidence. Both ends are rounded outward."""
    low, high = math.floor(1000 * cell["gain_low"]) / 1000, cell["gain_high"]
    return (
        f"{low:.3f} or more"
        if high is None
        else f"{low:.3f} to {math.ceil(1000 * high) / 1000:.3f}"
    )


def verdict_line(cell: dict[str, Any]) -> str:
    """A cell's interval, its verdict, and why."""
    said = f"{cell['verdict'].capitalize()}: {_why(cell)}"
    doubts = "".join(f" In doubt: {each}." for each in cell.get("doubts", ()))
    withdrawn = f" Note that {cell['withdrawn']}." if cell.get("withdrawn") else ""
    gain = f"{interval(cell)} {unit_of(cell)}"
    return f"Best gain, at 95% confidence: {gain}. {said}.{withdrawn}{doubts}"


def _why(cell: dict[str, Any]) -> str:
    tolerance, found = f"{cell['tolerance']:g} {unit_of(cell)}", cell["conviction"]
    ceiling = "the ceiling " + ("from privacy" if cell["ceiling"] == "privacy" else "over lies")
    if cell["verdict"] == PROFITABLE:
        why = (
            f"{found['deviator']} gains {found['gain']:.3f} {unit_of(cell)} on "
            f"{found['populations']:,} fresh populations, and surely more than {tolerance}"
        )
    elif cell["verdict"] == BOUNDED:
        why = f"even {ceiling} is surely under {tolerance}, for every application"
    elif cell["uncovered"]:
        why = f"no deviator surely gains {tolerance}, but no ceiling covers {cell['uncovered']}"
    else:
        gap = (
            "is not surely under that" if cell["needed"] else "seems over that for some application"
        )
        why = f"no deviator surely gains {tolerance}, but {ceiling} {gap}"
    return why


def verdict(cell: dict[str, Any]) -> str:
    """The verdict as a table shows it."""
    marks = {"doubts": " (survey in doubt)", "withdrawn": " (ceiling withdrawn)"}
    return cell["verdict"] + "".join(mark for key, mark in marks.items() if cell.get(key))


def scope_line(cell: dict[str, Any]) -> str:
    """What a verdict covers or, if there is none, what would bring one."""
    if covers := cell["covers"]:
        real = covers["notion"] == "interim"
        knows = "the deviator knows " + ("only what a real user can" if real else "every load")
        return (
            f"This is {covers['notion']}: {knows}. Reports: {covers['reports']}. "
            f"Periods: {covers['periods']}. Whose gain: {covers['mean']}."
        )
    if cell["needed"]:
        return (
            f"About {cell['needed']:,} samples should settle it, and it had "
            f"{cell['effort']['samples']:,}: add --samples {cell['needed']}."
        )
    if (
        cell["uncovered"] != "mixed reports"
        and (cell["mixed_reports_add"] or 0) > cell["tolerance"]
    ):
        return (
            f"Mixed reports add {cell['mixed_reports_add']:.3f} {unit_of(cell)} to the ceiling, "
            "and this game's deviators cannot send them: add --actions continuous."
        )
    why = (
        "Such a game cannot be acquitted"
        if cell["uncovered"]
        else "More samples are unlikely to settle it"
    )
    return f"{why}. A better deviator could convict it (--steps, --deviator)."


def theorem_line(cell: dict[str, Any]) -> str:
    """What the paper's theorem allows, beside the range of utilities."""
    empty = ": the slack exceeds the range, so it rules nothing out" * cell["slack_exceeds_range"]
    return (
        f"The paper's Theorem 8 allows its own mediator a gain of {cell['slack']:.3g} "
        f"{unit_of(cell)}; utilities span {cell['utility_range']:.3g}{empty}."
    )


def sections(content: dict[str, Any]) -> list[dict[str, Any]]:
    """Each cell with its title, its rows and its sentences."""
    differing = varying(content["cells"])
    return [
        {
            "cell": cell,
            "title": describe(cell, differing),
            "rows": rows_of(content["rows"], cell),
            "interval": interval(cell),
            "unit": unit_of(cell),
            "label": verdict(cell),
            "verdict": verdict_line(cell),
            "scope": scope_line(cell),
            "theorem": theorem_line(cell),
        }
        for cell in content["cells"]
    ]


class IcResults(Results):
    """Shows each cell's interval and verdict."""

    def _gist(self) -> Table:
        differing = varying(self["cells"])
        return ("cell", "best gain, at 95%", "verdict"), [
            (describe(e, differing), interval(e) if "gain_low" in e else "not measured", verdict(e))
            for e in self["cells"]
        ]

    def _remarks(self, rows: int) -> list[str]:
        reasons = [
            f"Inconclusive: {_why(cell)}."
            for cell in self["cells"][:SHOWN]
            if cell["verdict"] == INCONCLUSIVE and "gain_low" in cell
        ]
        reasons += [f"Note: {e['withdrawn']}." for e in self["cells"][:SHOWN] if e.get("withdrawn")]
        return [*dict.fromkeys(reasons), *super()._remarks(rows)]

    def _picture(self) -> bytes:
        return plots.gains(sections(self)[:MOST_PANELS])


def write(content: dict[str, Any], folder: Path) -> None:
    """Write applications.csv, gains.png and report.html."""
    by_application = [
        {key: row[key] for key in (*AXES, "deviator")} | each
        for row in content["rows"]
        for each in row["by_application"]
    ]
    results.write_csv(folder / "applications.csv", by_application)
    parts, pictures = sections(content), {}
    if parts:
        gains = plots.gains(parts[:MOST_PANELS])
        pictures = {
            "gains": gains,
            "n_users": plots.trend(parts, "n_users", "users, n"),
            "epsilon": plots.trend(parts, "epsilon", "ε"),
            "welfare": plots.welfare(parts[: 4 * MOST_PANELS]),
        }
        write_atomically(folder / "gains.png", gains)
    for part in parts[:MOST_CURVES]:
        part["curves"] = plots.curves(part["rows"], part["unit"])
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("spectrum_benchmarks.ic", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["png"] = lambda png: "data:image/png;base64," + base64.b64encode(png).decode()
    pages.filters["describe"] = describe
    setup = json.dumps({key: content[key] for key in ("configuration", "versions")}, indent=1)
    page = pages.get_template("report.html.jinja").render(
        content, sections=parts, pictures=pictures, setup=setup, most=MOST_PANELS
    )
    write_atomically(folder / "report.html", page)
