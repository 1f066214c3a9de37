"""A benchmark's results in a notebook or at the prompt: a dict that shows its gist."""

import html
import io
from typing import Any

from spectrum_benchmarks.runner.progress import printable
from spectrum_env.toolkit import checks

SHOWN = 30  # Rows
LONGEST_ENTRY, LONGEST_REMARK = 120, 1000  # In characters
Table = tuple[tuple[str, ...], list[tuple[Any, ...]]]


class PartialResults(RuntimeWarning):
    """Some of a benchmark's jobs failed."""


class Results(dict[str, Any]):
    """What a benchmark returns: a dict of what results.json holds, which prints as a short table.

    It has the keys `benchmark`, `configuration`, `versions`, `rows` and `failures`, and those of
    its benchmark. `folder` is where it was just stored, if anywhere. `dict(results)` shows it all.
    """

    _columns: tuple[str, ...] = ()  # Those shown; by default the first few
    _picture_file: str | None = None

    def to_frame(self, key: str = "rows") -> Any:
        """One of its tables, for pandas.

        Parameters
        ----------
        key : str, default "rows"
            Which table, such as "cells" of `run_ic` or "periods" of `run_compare`.

        Returns
        -------
        pandas.DataFrame
            With a row for each of the table's.
        """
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
        """The main picture of a benchmark that has one, such as `ic`, `audit` or `compare`.

        Returns
        -------
        PIL.Image.Image
            A notebook shows it, and its `save` writes it.
        """
        from PIL import Image

        if not self["rows"]:
            raise ValueError("there is nothing to plot, as no job finished")
        return Image.open(io.BytesIO(self._picture()))

    def _picture(self) -> bytes:
        raise ValueError(f"the results of {self.get('benchmark')} have no plot")

    def _files(self) -> dict[str, bytes | str]:
        """What is stored beside results.json and results.csv."""
        return {self._picture_file: self._picture()} if self._picture_file and self["rows"] else {}

    def __repr__(self) -> str:
        headers, rows = self._gist()
        lines = [[_text(each) for each in row] for row in (headers, *rows[:SHOWN])]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        remarks = [_text(each, LONGEST_REMARK) for each in self._remarks(len(rows))]
        return "\n".join([f"Results of {self.get('benchmark')}", *table, *remarks])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython would print any dict whole.

    def _repr_html_(self) -> str:
        headers, rows = self._gist()

        def tagged(tag: str, values: Any, most: int = LONGEST_ENTRY) -> str:
            return "".join(f"<{tag}>{html.escape(_text(each, most))}</{tag}>" for each in values)

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows[:SHOWN])
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><tr>{tagged("th", headers)}</tr>'
            f"{body}</table>{tagged('p', self._remarks(len(rows)), LONGEST_REMARK)}</div>"
        )

    def _gist(self) -> Table:
        rows = self.get("rows", [])
        names = self._columns or tuple(rows[0] if rows else ())[:6]
        more = ("…",) * bool(rows and not self._columns and len(rows[0]) > len(names))
        return names + more, [tuple(map(row.get, names)) + more for row in rows]

    def _remarks(self, rows: int) -> list[str]:
        return [
            *[f"… and {rows - SHOWN:,} more rows."] * (rows > SHOWN),
            *(
                f"Partial: {each.get('job', 'a job')} failed with {each['error']}"
                for each in self.get("failures", [])[:5]
            ),
            *(f"Note: {each}." for each in self.get("notes", ())),
            "This is a dict. It also has .to_frame()"
            + " and .plot()" * bool(self._picture_file)
            + ".",
        ]


def _text(value: Any, most: int = LONGEST_ENTRY) -> str:
    text = f"{value:.4g}" if isinstance(value, float) else "" if value is None else str(value)
    return printable(text, most)


def warn_of_failures(content: dict[str, Any]) -> None:
    """Say so if a result is partial."""
    if failures := content.get("failures"):
        causes = list(dict.fromkeys(str(each["error"]) for each in failures))
        checks.warn(
            f"these results are partial: {len(failures):,} job(s) of {content['benchmark']} "
            f"failed. {' | '.join(causes[:5])}{' | …' * (len(causes) > 5)}. To see where, "
            "print(results['failures'][0].get('traceback'))",
            PartialResults,
        )
