"""The benchmarks behind the `spectrum-env` command, as functions, and their runner."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spectrum_benchmarks.experiments.compare.run import run_compare
    from spectrum_benchmarks.experiments.evolve.run import run_evolve
    from spectrum_benchmarks.experiments.ic.run import run_ic
    from spectrum_benchmarks.experiments.loading import load_results
    from spectrum_benchmarks.experiments.privacy.adversaries import run_adversaries
    from spectrum_benchmarks.experiments.privacy.audit import run_audit
    from spectrum_benchmarks.experiments.scores.run import run_scores
    from spectrum_benchmarks.experiments.scores.tasks import TASKS
    from spectrum_benchmarks.experiments.tradeoff.run import run_tradeoff
    from spectrum_benchmarks.experiments.tune.run import run_tune
    from spectrum_benchmarks.runner.experiment import Experiment
    from spectrum_benchmarks.runner.jobs import Job
    from spectrum_benchmarks.runner.ray_cluster import ray_session
    from spectrum_benchmarks.runner.results import Results

__all__ = [
    "TASKS",
    "Experiment",
    "Job",
    "Results",
    "load_results",
    "ray_session",
    "run_adversaries",
    "run_audit",
    "run_compare",
    "run_evolve",
    "run_ic",
    "run_scores",
    "run_tradeoff",
    "run_tune",
]

_HOMES = {
    "TASKS": "experiments.scores.tasks",
    "Experiment": "runner.experiment",
    "Job": "runner.jobs",
    "Results": "runner.results",
    "load_results": "experiments.loading",
    "ray_session": "runner.ray_cluster",
    "run_adversaries": "experiments.privacy.adversaries",
    "run_audit": "experiments.privacy.audit",
    "run_compare": "experiments.compare.run",
    "run_evolve": "experiments.evolve.run",
    "run_ic": "experiments.ic.run",
    "run_scores": "experiments.scores.run",
    "run_tradeoff": "experiments.tradeoff.run",
    "run_tune": "experiments.tune.run",
}


def __getattr__(name: str) -> Any:
    """Import on demand, so that the command line and its workers start quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
