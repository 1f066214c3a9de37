"""The benchmark's outputs for people: sentences, a plot, tidy CSV and one HTML file."""

import base64
import json
import math
from typing import Any

import jinja2

from spectrum_benchmarks.experiments.ic import exploitability, plots
from spectrum_benchmarks.experiments.ic.settings import AXES, describe, rows_of, unit_of, varying
from spectrum_benchmarks.experiments.ic.verdicts import BOUNDED, INCONCLUSIVE, PROFITABLE
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.results import SHOWN, Results, Table

MOST_PANELS = 12
MOST_CURVES = 24
MOST_REPORTS = 3


def interval(setting: dict[str, Any]) -> str:
    """The best gain of any application, at 95% confidence. Both ends are rounded outward."""
    low, high = math.floor(1000 * setting["gain_low"]) / 1000, setting["gain_high"]
    return f"{low:.3f} or more" if high is None else f"{low:.3f} to {_rounded_up(high)}"


def _rounded_up(high: float) -> str:
    return f"{math.ceil(1000 * high) / 1000:.3f}"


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


def upper_end_line(setting: dict[str, Any]) -> str:
    """What an inconclusive upper end is made of, and which part more samples would shrink."""
    if not (parts := setting.get("upper_end")):
        return ""
    whose = (
        "" if parts["application"] is None else f", which is application {parts['application']}'s,"
    )
    lie = "what a lie could move" + " or opting out could save" * bool(setting["report_cost"])
    rest = setting["gain_high"] - parts["margin"]
    side = "under the tolerance" if rest <= setting["tolerance"] else "over the tolerance"
    if parts["deviator"] > setting["tolerance"]:
        side += ", as is the deviator's part, which more samples could show"
    elif rest > setting["tolerance"]:
        side += ", so they may well not bring the upper end under it"
    return (
        f"The upper end of {_rounded_up(setting['gain_high'])}{whose} is about "
        f"{parts['deviator']:.3f} that a real deviator earns, "
        f"{parts['loads']:.3f} for knowing the realised loads, "
        f"{parts['lie']:.3f} for {lie}, and {parts['margin']:.3f} of sampling margin. More samples "
        f"shrink only the margin, and the rest seems to be {rest:.3f}. That is {side}."
    )


def reports_line(rows: list[dict[str, Any]]) -> str:
    """The reports that win most often, for a user who picks one after seeing the noise."""
    if not (winners := next((row["reports"] for row in rows if "reports" in row), None)):
        return ""
    said = [
        f"{each['report']} for {each['users']}"
        + f" (adding {each['adds']:.3f})" * (each["adds"] > 5e-4)
        for each in winners[:MOST_REPORTS]
    ]
    return f"Of {sum(e['users'] for e in winners)} users tried, best-report {'; '.join(said)}."


def too_few_line(rows: list[dict[str, Any]]) -> str:
    """The applications for which some row has no estimate."""
    lacking = sorted({j for row in rows for j in row.get("too_few_users", ())})
    if not lacking:
        return ""
    return (
        f"Some rows have too few users for an estimate of application{'s' * (len(lacking) > 1)} "
        f"{', '.join(map(str, lacking))}; raise --populations, or --menu-users for best-report."
    )


def theorem_line(settings: list[dict[str, Any]]) -> str:
    """What the paper's theorem allows in these settings, beside the range of utilities."""

    def span(key: str) -> str:
        values = [each[key] for each in settings]
        return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(values), max(values))))

    empty = sum(each["slack_exceeds_range"] for each in settings)
    where = "" if empty == len(settings) else f" in {empty} of {len(settings)} settings"
    return (
        f"The paper's Theorem 8 allows its own mediator a gain of {span('slack')} "
        f"{unit_of(settings[0])} here, and utilities span {span('utility_range')}."
    ) + f" So it rules nothing out{where}." * bool(empty)


def parts(explanation: dict[str, Any]) -> list[tuple[str, str, str]]:
    """The explained deviator's gain and its parts: each one's name, mean and interval."""
    return [
        (
            name,
            f"{mean:+z.3f}",
            f"{explanation[f'{key}_low']:+z.3f} to {explanation[f'{key}_high']:+z.3f}",
        )
        for key, name in plots.PARTS.items()
        if (mean := explanation.get(key)) is not None
    ]


def sections(content: dict[str, Any]) -> list[dict[str, Any]]:
    """Each setting with its title, its rows and its sentences."""
    differing = varying(content["cells"])
    return [
        {
            "setting": setting,
            "title": describe(setting, differing),
            "rows": (rows := rows_of(content["rows"], setting)),
            "interval": interval(setting),
            "unit": unit_of(setting),
            "label": verdict(setting),
            "verdict": verdict_line(setting),
            "scope": scope_line(setting),
            "remarks": [
                *filter(None, [upper_end_line(setting), reports_line(rows), too_few_line(rows)])
            ],
            "explanation": (explanation := setting.get("explanation", {})),
            "parts": parts(explanation),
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
        differing = varying(self["cells"])
        reasons = [
            f"{describe(setting, differing)}: {setting['explanation']['text']}"
            for setting in self["cells"][:SHOWN]
            if "explanation" in setting
        ]
        reasons += [
            f"Inconclusive: {_why(setting)}. {upper_end_line(setting)}".rstrip()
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
    """applications.csv, the pictures and report.html."""
    by_application = [
        {key: row[key] for key in (*AXES, "deviator")} | each
        for row in content["rows"]
        for each in [
            *row["by_application"],
            *({"application": j, "note": "too few users"} for j in row["too_few_users"]),
        ]
    ]
    made: dict[str, bytes | str] = {"applications.csv": storage.as_csv(by_application)}
    shown, pictures = sections(content), {}
    if shown:
        made["gains.png"] = pictures["gains"] = plots.gains(shown[:MOST_PANELS])
        pictures["welfare"] = plots.welfare(shown[: 4 * MOST_PANELS])
    if rows := exploitability.table(shown):
        drawn = exploitability.figure(rows)
        made["exploitability.png"] = pictures["exploitability"] = drawn.png
        made |= {"exploitability.pdf": drawn.pdf, "exploitability.csv": storage.as_csv(rows)}
    for section in shown[:MOST_CURVES]:
        section["curves"] = plots.curves(section["rows"], section["unit"])
        section["picture"] = plots.explanation(section)
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("spectrum_benchmarks.experiments.ic", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["png"] = lambda png: "data:image/png;base64," + base64.b64encode(png).decode()
    pages.filters["describe"] = describe
    setup = json.dumps({key: content[key] for key in ("configuration", "versions")}, indent=1)
    page = pages.get_template("report.html.jinja").render(
        content,
        sections=shown,
        pictures=pictures,
        setup=setup,
        most=MOST_PANELS,
        theorem=shown and theorem_line(content["cells"]),
    )
    return made | {"report.html": page}
