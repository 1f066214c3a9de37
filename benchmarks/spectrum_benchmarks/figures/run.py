"""Draws the figures, and stores each with its data as it is finished."""

from functools import partial

from spectrum_benchmarks import results
from spectrum_benchmarks.figures import mobility, single_cell
from spectrum_benchmarks.workers import Job, Progress, run_jobs
from spectrum_env.toolkit import StrPath, checks, write_atomically

RUNS, QUICK_RUNS = 1000, 10
FIGURES = (
    *(mobility.fig9, single_cell.fig6, single_cell.fig7),
    *(single_cell.fig8, single_cell.fig3, mobility.fig5),
)


def run_figures(
    out: StrPath, quick: bool, seed: int, workers: int, progress: Progress
) -> tuple[str, dict[str, str]]:
    """The folder, and the error of each figure that failed."""
    runs, seed = QUICK_RUNS if quick else RUNS, checks.integer("seed", seed, 0, 2**32 - 1)
    checks.integer("workers", workers, 1, 1024)
    folder = results.claim_folder(out, "figures", {"runs": runs, "seed": seed})
    assert folder is not None
    jobs: dict[str, Job] = {figure.__name__: partial(figure, runs, seed) for figure in FIGURES}
    failures = {}
    for name, result, error, *_ in run_jobs(jobs, workers, progress):
        if error:
            failures[name] = error
        else:
            write_atomically(folder / f"{name}.png", result[0])
            results.write_csv(folder / f"{name}.csv", result[1])
        progress(name, 1.0, "failed" if error else "done")
    return str(folder), failures
