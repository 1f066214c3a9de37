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

    _columns: tuple[str, ...] = ()  # Those shown; by default the first few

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

        if not self["rows"]:
            raise ValueError("there is nothing to plot, as no job finished")
        return Image.open(io.BytesIO(self._picture()))

    def _picture(self) -> bytes:
        raise ValueError("only the results of ic, audit and compare have a plot")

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
        rows = self.get("rows", [])
        names = self._columns or tuple(rows[0] if rows else ())[:6]
        return names, [tuple(map(row.get, names)) for row in rows]

    def _remarks(self, rows: int) -> list[str]:
        doubts = dict.fromkeys(e for cell in self.get("cells", ()) for e in cell.get("doubts", ()))
        remarks = [
            *[f"… and {rows - SHOWN:,} more rows."] * (rows > SHOWN),
            *(f"Partial: a job failed with {e['error']}" for e in self.get("failures", [])[:5]),
            *(f"In doubt: {each}." for each in doubts),
            *(f"Note: {each}." for each in self.get("notes", ())),
            "This is a dict. It also has .to_frame() and .plot().",
        ]
        return [_text(each, 1000) for each in remarks]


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
