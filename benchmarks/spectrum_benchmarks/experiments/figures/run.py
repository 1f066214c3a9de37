"""Draws the figures, and stores each with its data as it is finished."""

from collections.abc import Callable
from functools import partial
from typing import Any

from spectrum_benchmarks.experiments.figures import mobility, single_cell
from spectrum_benchmarks.experiments.figures.common import Drawn
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.results import Results
from spectrum_env.toolkit import StrPath, checks

RUNS, QUICK_RUNS = 1000, 10
FIGURES = (
    *(mobility.fig9, single_cell.fig6, single_cell.fig7),
    *(single_cell.fig8, single_cell.fig3, mobility.fig5),
)


def run_figures(
    quick: bool = False,
    seed: int = 0,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
) -> Results:
    """A row for each figure. The folder gets its picture and its data."""
    runs, seed = QUICK_RUNS if quick else RUNS, checks.integer("seed", seed, 0, 2**32 - 1)
    experiment = Experiment("figures", {"runs": runs, "seed": seed}, out, workers, ray, progress)
    jobs = {figure.__name__: partial(_draw, figure, runs, seed) for figure in FIGURES}
    return experiment.finish({"rows": list(experiment.run(jobs).values())})


def _draw(figure: Callable[..., Drawn], runs: int, seed: int, tick: Tick) -> dict[str, Any]:
    name, (png, rows) = figure.__name__, figure(runs, seed, tick)
    return {"figure": name, "files": {f"{name}.png": png, f"{name}.csv": storage.as_csv(rows)}}
