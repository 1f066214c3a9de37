"""A benchmark's results in a notebook or at the prompt: a dict that shows its gist."""

import html
import io
import sys
from time import monotonic
from typing import Any

from spectrum_benchmarks.workers import Progress, silent

SHOWN = 30  # Rows
Table = tuple[tuple[str, ...], list[tuple[Any, ...]]]


class Results(dict[str, Any]):
    """What results.json holds. `dict(results)` shows all of it."""

    def to_frame(self, key: str = "rows") -> Any:
        """One of its tables as a pandas DataFrame, such as `rows` or, of `ic`, `cells`."""
        tables = [
            name
            for name, each in self.items()
            if isinstance(each, list)
            and name != "notes"
            and all(isinstance(row, dict) for row in each)
        ]
        if key not in tables:
            raise ValueError(f"unknown table {key!r}; choose from {', '.join(tables)}")
        try:
            import pandas
        except ImportError:
            raise ModuleNotFoundError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self[key])

    def plot(self) -> Any:
        """The picture of `ic`, `audit` or `compare`, as a Pillow image, which has `save`."""
        from PIL import Image

        from spectrum_benchmarks.compare import plots as compared
        from spectrum_benchmarks.ic import plots, report
        from spectrum_benchmarks.privacy import audit

        pictures = {
            "ic": lambda: plots.gains(report.sections(self)[: report.MOST_PANELS]),
            "audit": lambda: audit.plot(self["rows"]),
            "compare": lambda: compared.overview(self),
        }
        if self["benchmark"] not in pictures or not self["rows"]:
            raise ValueError(f"there is a plot only for finished rows of {', '.join(pictures)}")
        return Image.open(io.BytesIO(pictures[self["benchmark"]]()))

    def __repr__(self) -> str:
        headers, rows = self._gist()
        lines = [[_text(each) for each in row] for row in (headers, *rows[:SHOWN])]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([f"Results of {self.get('benchmark')}", *table, *self._remarks(len(rows))])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython would print any dict whole.

    def _repr_html_(self) -> str:
        headers, rows = self._gist()

        def tagged(tag: str, texts: Any) -> str:
            return "".join(f"<{tag}>{html.escape(_text(each))}</{tag}>" for each in texts)

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows[:SHOWN])
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><tr>{tagged("th", headers)}</tr>'
            f"{body}</table>{tagged('p', self._remarks(len(rows)))}</div>"
        )

    def _gist(self) -> Table:
        if self.get("benchmark") == "ic" and "cells" in self:
            from spectrum_benchmarks.ic import cells, report

            differing = cells.varying(self["cells"])
            return ("cell", "best gain, at 95%", "verdict"), [
                (
                    cells.describe(cell, differing),
                    report.interval(cell) if "gain_low" in cell else "not measured",
                    report.verdict(cell),
                )
                for cell in self["cells"]
            ]
        rows = self.get("rows", [])
        names = _COLUMNS.get(self.get("benchmark")) or tuple(rows[0] if rows else ())[:6]
        return names, [tuple(map(row.get, names)) for row in rows]

    def _remarks(self, rows: int) -> list[str]:
        doubts = dict.fromkeys(e for cell in self.get("cells", ()) for e in cell.get("doubts", ()))
        remarks = [
            *[f"… and {rows - SHOWN:,} more rows."] * (rows > SHOWN),
            *(f"Partial: a job failed with {e['error']}" for e in self.get("failures", [])[:5]),
            *(f"In doubt: {each}." for each in doubts),
            *(f"Note: {each}." for each in self.get("notes", ())),
            f"Keys: {', '.join(self)}. See also .to_frame() and .plot().",
        ]
        return [_text(each, 1000) for each in remarks]


_COLUMNS: dict[Any, tuple[str, ...]] = {
    "audit": ("mechanism", "control", "epsilon", "epsilon_lower", "verdict"),
    "compare": ("contender", "n_users", "regret", "utility", "throughput", "epsilon_spent"),
    "tune": ("game", "regret_before", "regret_after", "utility_before", "utility_after"),
}


def _text(value: Any, most: int = 120) -> str:
    text = f"{value:.4g}" if isinstance(value, float) else "" if value is None else str(value)
    return "".join(each if each.isprintable() else "?" for each in text[:most])


def default_progress() -> Progress:
    """In a notebook, a line for each running job once a call has taken a second. Else nothing."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if getattr(shell, "kernel", None) is None:
        return silent
    from IPython.display import DisplayHandle

    handle, running, last, shown = DisplayHandle(), dict[str, str](), monotonic(), False

    def show(name: str, done: float, doing: str) -> None:
        nonlocal last, shown
        running[name] = f"{_text(name)}: {done:.0%}, {doing}"
        if done >= 1 or doing == "waiting":
            del running[name]
        if (running and monotonic() > last + 1) or (shown and not running):
            lines = {"text/plain": "\n".join(running.values())}
            (handle.update if shown else handle.display)(lines, raw=True)
            last, shown = monotonic(), True

    return show
