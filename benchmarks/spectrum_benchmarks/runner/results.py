"""A benchmark's results in a notebook or at the prompt: a dict that shows its gist."""

import io
from collections.abc import Sequence
from typing import Any

from spectrum_benchmarks.runner.tables import Block, Table, as_html, as_text
from spectrum_env.toolkit import checks

MOST_ROWS, MOST_COLUMNS = 200, 6  # That are shown; the second only of a user's own benchmark


class PartialResults(RuntimeWarning):
    """Some of a benchmark's jobs failed."""


class Results(dict[str, Any]):
    """What a benchmark returns: a dict of what results.json holds, which prints as tables.

    It has the keys `benchmark`, `configuration`, `versions`, `rows` and `failures`, and those of
    its benchmark. `folder` is where it was just stored, if anywhere. `dict(results)` shows it all.
    """

    written: Sequence[str] = ()  # The files in the folder that this very run wrote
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
        """The main picture of a benchmark that has one, as a Pillow image."""
        from PIL import Image

        if not self["rows"]:
            raise ValueError("there is nothing to plot, as no job finished")
        return Image.open(io.BytesIO(self._picture()))

    def _picture(self) -> bytes:
        raise ValueError(f"the results of {self.get('benchmark')} have no plot")

    def _files(self) -> dict[str, bytes | str]:
        """What is stored beside results.json and results.csv."""
        return {self._picture_file: self._picture()} if self._picture_file and self["rows"] else {}

    def text(self, verbose: bool = False) -> str:
        """What `print` and the benchmark's command show. `verbose` adds the details of `ic`."""
        return as_text(self._shown(verbose))

    def __repr__(self) -> str:
        return self.text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.text())  # IPython would print any dict whole.

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{as_html(self._shown(False))}</div>'

    def _blocks(self, verbose: bool) -> list[Block]:
        """What the benchmark shows of results that have a row."""
        names = list(self["rows"][0])
        rows = [[row.get(name) for name in names[:MOST_COLUMNS]] for row in self["rows"]]
        table = Table(f"Results of {self.get('benchmark')}", names[:MOST_COLUMNS], rows)
        more = f"Further columns: {', '.join(names[MOST_COLUMNS:])}."
        return [table, more] if names[MOST_COLUMNS:] else [table]

    def _shown(self, verbose: bool) -> list[Block]:
        shown: list[Block] = []
        for block in self._blocks(verbose) if self.get("rows") else ["There are no rows."]:
            if isinstance(block, Table) and (more := len(block.rows) - MOST_ROWS) > 0:
                shown += [block._replace(rows=block.rows[:MOST_ROWS]), f"… and {more:,} more rows."]
            else:
                shown.append(block)
        for each in self.get("failures", [])[:5]:
            shown.append(f"Partial: {each.get('job', 'a job')} failed with {each['error']}")
        return shown + [f"Note: {each}." for each in self.get("notes", ())]


def warn_of_failures(content: dict[str, Any]) -> None:
    """Say so if a result is partial."""
    if failures := content.get("failures"):
        causes = list(dict.fromkeys(str(each["error"]) for each in failures))
        if len(causes) > 5:
            causes[5:] = ["…"]
        checks.warn(
            f"these results are partial: {len(failures):,} job(s) of {content['benchmark']} "
            f"failed. {' | '.join(causes)}. To see where, "
            "print(results['failures'][0].get('traceback'))",
            PartialResults,
        )
