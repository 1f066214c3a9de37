"""The benchmarks behind the `spectrum-env` command, as functions."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spectrum_benchmarks.compare.run import run_compare
    from spectrum_benchmarks.ic.sweep import run_ic
    from spectrum_benchmarks.loading import load_results
    from spectrum_benchmarks.privacy.adversaries import run_adversaries
    from spectrum_benchmarks.privacy.audit import run_audit
    from spectrum_benchmarks.ray_cluster import ray_session
    from spectrum_benchmarks.scores import TASKS, run_scores
    from spectrum_benchmarks.tune.run import run_tune

__all__ = [
    "TASKS",
    "load_results",
    "ray_session",
    "run_adversaries",
    "run_audit",
    "run_compare",
    "run_ic",
    "run_scores",
    "run_tune",
]

_HOMES = {
    "TASKS": "scores",
    "load_results": "loading",
    "ray_session": "ray_cluster",
    "run_adversaries": "privacy.adversaries",
    "run_audit": "privacy.audit",
    "run_compare": "compare.run",
    "run_ic": "ic.sweep",
    "run_scores": "scores",
    "run_tune": "tune.run",
}


def __getattr__(name: str) -> Any:
    """Import on demand, so that the command line and its workers start quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
