"""Explains a setting's best deviator: who gains, when, and by which part of its play."""

from typing import Any

from spectrum_benchmarks.experiments.ic.ablation import Ablation
from spectrum_benchmarks.experiments.ic.screening import Gain
from spectrum_benchmarks.experiments.ic.sentences import DEVIATIONS, Sentences
from spectrum_benchmarks.experiments.ic.settings import Setting
from spectrum_benchmarks.experiments.ic.verdicts import PROFITABLE, Verdict
from spectrum_benchmarks.statistics import interval
from spectrum_env import Networks


def deviator_to_explain(gains: dict[str, Gain], verdict: Verdict, tolerance: float) -> str:
    """That with the best mean, unless only another passes the tolerance, for some application."""

    def surely(name: str) -> float:
        estimates = [gains[name].overall, *gains[name].by_application.values()]
        return max(each.bounds(0.025 / len(estimates))[0] for each in estimates)

    best, rival = max(gains, key=lambda name: gains[name].overall.mean), max(gains, key=surely)
    if surely(best) > tolerance:
        return best
    if verdict.verdict == PROFITABLE and verdict.conviction:
        return verdict.conviction["deviator"]
    return rival if surely(rival) > tolerance else best


def explain(
    name: str, played: Ablation, setting: Setting, game: Networks, verdict: Verdict
) -> dict[str, Any]:
    """The setting's `explanation`. docs/ic.md lists its keys."""
    layout, whole = game.layout, played.whole
    by_application = [played.estimate(whole, j) for j in range(len(layout.loads))]
    by_period = [played.estimate(whole[..., [t]]) for t in range(layout.periods)]
    known = {j: each for j, each in enumerate(by_application) if each}
    sentences = Sentences(name, played, setting, game, known)
    found = {
        "deviator": name,
        "application": sentences.top,
        **interval("gain", played.estimate(whole)),
    }
    for part, (parts, _) in DEVIATIONS.items():
        if part != "move" or layout.mobile:
            found |= interval(f"{part}_alone", played.estimate(played.only(parts)))
    for key, estimates in (("by_period", by_period), ("by_application", by_application)):
        columns = [interval(key, each) for each in estimates]
        found |= {each: [column[each] for column in columns] for each in columns[0]}
    return found | {"populations": played.populations, "text": sentences.text(verdict)}
