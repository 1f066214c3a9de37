"""Stored results, as the benchmark that made them returns them."""

from spectrum_benchmarks import results
from spectrum_benchmarks.compare.run import CompareResults
from spectrum_benchmarks.display import Results
from spectrum_benchmarks.ic.report import IcResults
from spectrum_benchmarks.privacy.audit import AuditResults
from spectrum_benchmarks.tune.run import TuneResults
from spectrum_env.toolkit import StrPath

_KINDS = {"ic": IcResults, "audit": AuditResults, "compare": CompareResults, "tune": TuneResults}


def load_results(path: StrPath) -> Results:
    """Read a results.json, or the one in a folder."""
    content = results.load_results(path)
    return _KINDS.get(str(content.get("benchmark")), Results)(content)
