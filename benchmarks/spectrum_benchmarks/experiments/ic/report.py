"""The benchmark's outputs for people: sentences, a plot, tidy CSV and one HTML file."""

import base64
import json
import math
from typing import Any

import jinja2

from spectrum_benchmarks.experiments.ic import plots
from spectrum_benchmarks.experiments.ic.settings import AXES, describe, rows_of, unit_of, varying
from spectrum_benchmarks.experiments.ic.verdicts import BOUNDED, INCONCLUSIVE, PROFITABLE
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.results import SHOWN, Results, Table

MOST_PANELS = 12
MOST_CURVES = 24


def interval(setting: dict[str, Any]) -> str:
    """The best gain of any application, at 95% confidence. Both ends are rounded outward."""
    low, high = math.floor(1000 * setting["gain_low"]) / 1000, setting["gain_high"]
    return (
        f"{low:.3f} or more"
        if high is None
        else f"{low:.3f} to {math.ceil(1000 * high) / 1000:.3f}"
    )


def verdict_line(setting: dict[str, Any]) -> str:
    """A setting's interval, its verdict, and why."""
    said = f"{setting['verdict'].capitalize()}: {_why(setting)}"
    doubts = "".join(f" In doubt: {each}." for each in setting.get("doubts", ()))
    withdrawn = f" Note that {setting['withdrawn']}." if setting.get("withdrawn") else ""
    gain = f"{interval(setting)} {unit_of(setting)}"
    return f"Exploitability, at 95% confidence: {gain}. {said}.{withdrawn}{doubts}"


def _why(setting: dict[str, Any]) -> str:
    tolerance, found = f"{setting['tolerance']:g} {unit_of(setting)}", setting["conviction"]
    ceiling = "the ceiling " + ("from privacy" if setting["ceiling"] == "privacy" else "over lies")
    if setting["verdict"] == PROFITABLE:
        whose = "" if found["application"] is None else f" for application {found['application']}"
        why = (
            f"{found['deviator']} gains {found['gain']:.3f} {unit_of(setting)}{whose} on "
            f"{found['populations']:,} fresh populations, and surely more than {tolerance}"
        )
    elif setting["verdict"] == BOUNDED:
        why = f"even {ceiling} is surely under {tolerance}, for every application"
    elif setting["uncovered"]:
        why = f"no deviator surely gains {tolerance}, but no ceiling covers {setting['uncovered']}"
    else:
        gap = (
            "is not surely under that"
            if setting["needed"]
            else "seems over that for some application"
        )
        why = f"no deviator surely gains {tolerance}, but {ceiling} {gap}"
    return why


def verdict(setting: dict[str, Any]) -> str:
    """The verdict as a table shows it."""
    marks = {"doubts": " (survey in doubt)", "withdrawn": " (ceiling withdrawn)"}
    return setting["verdict"] + "".join(mark for key, mark in marks.items() if setting.get(key))


def scope_line(setting: dict[str, Any]) -> str:
    """What a verdict covers or, if there is none, what would bring one."""
    if covers := setting["covers"]:
        real = covers["notion"] == "interim"
        knows = "the deviator knows " + ("only what a real user can" if real else "every load")
        return (
            f"This is {covers['notion']}: {knows}. Reports: {covers['reports']}. "
            f"Periods: {covers['periods']}. Whose gain: {covers['mean']}."
        )
    if setting["needed"]:
        return (
            f"About {setting['needed']:,} samples should settle it, and it had "
            f"{setting['effort']['samples']:,}: add --samples {setting['needed']}."
        )
    if (
        setting["uncovered"] != "mixed reports"
        and (setting["mixed_reports_add"] or 0) > setting["tolerance"]
    ):
        return (
            f"Mixed reports add {setting['mixed_reports_add']:.3f} {unit_of(setting)} to the "
            "ceiling, and this game's deviators cannot send them: add --actions continuous."
        )
    why = (
        "No upper bound is known in such a game"
        if setting["uncovered"]
        else "More samples are unlikely to settle it"
    )
    return f"{why}. A better deviator could show that cheating pays (--steps, --deviator)."


def theorem_line(setting: dict[str, Any]) -> str:
    """What the paper's theorem allows, beside the range of utilities."""
    empty = (
        ": the slack exceeds the range, so it rules nothing out" * setting["slack_exceeds_range"]
    )
    return (
        f"The paper's Theorem 8 allows its own mediator a gain of {setting['slack']:.3g} "
        f"{unit_of(setting)}; utilities span {setting['utility_range']:.3g}{empty}."
    )


def sections(content: dict[str, Any]) -> list[dict[str, Any]]:
    """Each setting with its title, its rows and its sentences."""
    differing = varying(content["cells"])
    return [
        {
            "setting": setting,
            "title": describe(setting, differing),
            "rows": rows_of(content["rows"], setting),
            "interval": interval(setting),
            "unit": unit_of(setting),
            "label": verdict(setting),
            "verdict": verdict_line(setting),
            "scope": scope_line(setting),
            "theorem": theorem_line(setting),
        }
        for setting in content["cells"]
    ]


class IcResults(Results):
    """Shows each setting's interval and verdict."""

    _picture_file = "gains.png"

    def _gist(self) -> Table:
        differing = varying(self["cells"])
        return ("setting", "exploitability, at 95%", "verdict"), [
            (describe(e, differing), interval(e) if "gain_low" in e else "not measured", verdict(e))
            for e in self["cells"]
        ]

    def _remarks(self, rows: int) -> list[str]:
        reasons = [
            f"Inconclusive: {_why(setting)}."
            for setting in self["cells"][:SHOWN]
            if setting["verdict"] == INCONCLUSIVE and "gain_low" in setting
        ]
        reasons += [f"Note: {e['withdrawn']}." for e in self["cells"][:SHOWN] if e.get("withdrawn")]
        reasons += [
            f"In doubt: {e}." for setting in self["cells"] for e in setting.get("doubts", ())
        ]
        return [*dict.fromkeys(reasons), *super()._remarks(rows)]

    def _picture(self) -> bytes:
        return plots.gains(sections(self)[:MOST_PANELS])

    def _files(self) -> dict[str, bytes | str]:
        return files(self)


def files(content: dict[str, Any]) -> dict[str, bytes | str]:
    """applications.csv, gains.png and report.html."""
    by_application = [
        {key: row[key] for key in (*AXES, "deviator")} | each
        for row in content["rows"]
        for each in row["by_application"]
    ]
    made: dict[str, bytes | str] = {"applications.csv": storage.as_csv(by_application)}
    parts, pictures = sections(content), {}
    if parts:
        gains = plots.gains(parts[:MOST_PANELS])
        pictures = {
            "gains": gains,
            "n_users": plots.trend(parts, "n_users", "users, n"),
            "epsilon": plots.trend(parts, "epsilon", "ε"),
            "welfare": plots.welfare(parts[: 4 * MOST_PANELS]),
        }
        made["gains.png"] = gains
    for part in parts[:MOST_CURVES]:
        part["curves"] = plots.curves(part["rows"], part["unit"])
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("spectrum_benchmarks.experiments.ic", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["png"] = lambda png: "data:image/png;base64," + base64.b64encode(png).decode()
    pages.filters["describe"] = describe
    setup = json.dumps({key: content[key] for key in ("configuration", "versions")}, indent=1)
    page = pages.get_template("report.html.jinja").render(
        content, sections=parts, pictures=pictures, setup=setup, most=MOST_PANELS
    )
    return made | {"report.html": page}
