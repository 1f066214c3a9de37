"""What all plots share. Labels are plain text: a $ in a user's name starts no formula."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#7b3fc4"),
    *("#8c564b", "#9a9a00"),
)
_STYLE: Any = {
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "font.size": 9.5,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}


class Picture:
    """A grid of axes; Once its `with` block ends, `png` holds the picture, and `pdf` if asked."""

    png = pdf = b""

    def __init__(self, figure: Figure, axes: Any) -> None:
        self.figure, self.axes = figure, axes


@contextmanager
def picture(
    rows: int,
    columns: int,
    panel: tuple[float, float] = (4.6, 3.4),
    pdf: bool = False,
    **shared: Any,
) -> Iterator[Picture]:
    """Draw on a (rows, columns) array of axes."""
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((panel[0] * columns, panel[1] * rows), layout="constrained")
        result = Picture(figure, figure.subplots(rows, columns, squeeze=False, **shared))
        yield result
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=200 if pdf else 110)
        result.png = buffer.getvalue()
        if pdf:
            figure.savefig(buffer := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
            result.pdf = buffer.getvalue()


def bars(axes: Any, names: list[str], values: Any, ends: Any, colours: list[str]) -> None:
    """A bar for each name from the top, with its value. `ends` has any (low, high) of each."""
    values = np.array(values, float)
    errors = None if ends is None else np.abs(np.array(ends, float).T - values)
    drawn = axes.barh(range(len(names)), values, xerr=errors, color=colours, error_kw={"lw": 1})
    form = "z.3f" if 0.01 <= np.abs(values).max() < 100 else "z.3g"
    axes.bar_label(drawn, [format(each, form) for each in values], padding=3, fontsize=8)
    axes.set_yticks(range(len(names)), map(label, names))
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.margins(x=0.3)
    axes.grid(axis="y", visible=False)
    axes.axvline(0, color="black", linewidth=0.8)


def colour(index: int) -> str:
    """The colour of a series."""
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    """A user's name, short and on one line, in a form that a legend does not hide."""
    text = " ".join(text.encode(errors="replace").decode().split())
    if len(text) > 44:
        text = f"{text[:20]}…{text[-23:]}"
    return f" {text}" if text.startswith("_") else text  # A legend would hide it.


def title(text: str) -> str:
    """A description with several parts, on as many lines as it needs."""
    return textwrap.fill(", ".join(map(label, text.split(", ")[:12])), 48)


def log_axis(axis: Any, ticks: Any = None) -> None:
    """Make an x or y axis logarithmic, with plain numbers for labels."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    if ticks is not None:
        axis.set_ticks(sorted(set(ticks)))
    axis.set_major_formatter(lambda value, _: f"{value:,g}")
    axis.set_minor_formatter(lambda value, _: "")
