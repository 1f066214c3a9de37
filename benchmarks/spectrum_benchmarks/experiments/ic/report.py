"""What `run_ic` returns, and its files for people: pictures, tidy CSV and one HTML page."""

import base64
import json
from typing import Any

import jinja2

from spectrum_benchmarks.experiments.ic import answer, exploitability, plots
from spectrum_benchmarks.experiments.ic.axes import AXES, describe, rows_of, varying
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Block, as_html

MOST_PANELS = 12
MOST_CURVES = 24
MOST_ANSWERS = 6  # Of more settings, only the overview is printed.


class IcResults(Results):
    """Shows each setting's decisions and verdict."""

    _picture_file = "gains.png"

    def _sections(self, most: int | None = None) -> list[dict[str, Any]]:
        """Each setting with its title and its rows."""
        differing = varying(self["cells"])
        return [
            {
                "setting": cell,
                "title": describe(cell, differing),
                "rows": rows_of(self["rows"], cell),
                "unit": cell["unit"],
            }
            for cell in self["cells"][:most]
        ]

    def _blocks(self, verbose: bool) -> list[Block]:
        cells, blocks = self["cells"], list[Block]()
        for each in self._sections() if verbose or len(cells) <= MOST_ANSWERS else ():
            blocks += answer.answer(each["setting"], each["title"])
            if verbose or not each["setting"]["decisions"]:  # Results of format 1 have none.
                blocks += answer.details(each["setting"], each["rows"])
        if len(cells) > 2:
            blocks.append(answer.overview(cells))
        theorem = answer.theorem_line(cells)
        return [*blocks, "", theorem] if theorem else blocks

    def _picture(self) -> bytes:
        return plots.gains(self._sections(MOST_PANELS))

    def _files(self) -> dict[str, bytes | str]:
        """applications.csv, the pictures and report.html."""
        by_application = [
            {key: row[key] for key in (*AXES, "deviator")} | each
            for row in self["rows"]
            for each in [
                *row["by_application"],
                *({"application": j, "note": "too few users"} for j in row["too_few_users"]),
            ]
        ]
        made: dict[str, bytes | str] = {"applications.csv": storage.as_csv(by_application)}
        sections, pictures = self._sections(), {}
        if sections:
            made["gains.png"] = pictures["gains"] = self._picture()
            pictures["welfare"] = plots.welfare(sections[: 4 * MOST_PANELS])
        if rows := exploitability.table(sections):
            drawn = exploitability.figure(rows)
            made["exploitability.png"] = pictures["exploitability"] = drawn.png
            made |= {"exploitability.pdf": drawn.pdf, "exploitability.csv": storage.as_csv(rows)}
        for section in sections[:MOST_CURVES]:
            section["curves"] = plots.curves(section["rows"], section["unit"])
            section["picture"] = plots.explanation(section)
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("spectrum_benchmarks.experiments.ic", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        pages.filters["png"] = lambda png: "data:image/png;base64," + base64.b64encode(png).decode()
        pages.filters["html"] = as_html
        setup = json.dumps({key: self[key] for key in ("configuration", "versions")}, indent=1)
        page = pages.get_template("report.html.jinja").render(
            self, sections=sections, pictures=pictures, setup=setup, most=MOST_PANELS, say=answer
        )
        return made | {"report.html": page}
