"""Stored results, as the benchmark that made them returns them."""

from pathlib import Path

from spectrum_benchmarks.experiments.compare.results import CompareResults
from spectrum_benchmarks.experiments.evolve.results import EvolveResults
from spectrum_benchmarks.experiments.ic.report import IcResults
from spectrum_benchmarks.experiments.migration import migrate
from spectrum_benchmarks.experiments.privacy.adversaries import AdversariesResults
from spectrum_benchmarks.experiments.privacy.audit import AuditResults
from spectrum_benchmarks.experiments.scores.results import ScoresResults
from spectrum_benchmarks.experiments.tradeoff.results import TradeoffResults
from spectrum_benchmarks.experiments.tune.results import TuneResults
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.results import Results, warn_of_failures
from spectrum_env.toolkit import StrPath, refuse

_KINDS = {
    "ic": IcResults,
    "audit": AuditResults,
    "adversaries": AdversariesResults,
    "compare": CompareResults,
    "evolve": EvolveResults,
    "scores": ScoresResults,
    "tradeoff": TradeoffResults,
    "tune": TuneResults,
}


def load_results(path: StrPath) -> Results:
    """Read stored results. This runs no code from the file, and warns if they are partial.

    `path` is a results.json, or the folder that holds it. Results of an earlier release get today's
    keys.
    """
    path = Path(path, "results.json") if Path(path).is_dir() else path
    content = storage.read_json(path)
    if "benchmark" in content:
        try:
            migrate(content)
        except (AttributeError, KeyError, TypeError) as error:
            refuse(path, None, f"these results are damaged: {error!r:.200}")
        warn_of_failures(content)
    return _KINDS.get(str(content.get("benchmark")), Results)(content)
