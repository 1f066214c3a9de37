"""Explains a setting's best deviator: who gains, when, and by which part of its play."""

from typing import Any

from spectrum_benchmarks.experiments.ic.ablation import Ablation
from spectrum_benchmarks.experiments.ic.screening import Gain
from spectrum_benchmarks.experiments.ic.sentences import DEVIATIONS, Sentences
from spectrum_benchmarks.experiments.ic.settings import Setting, describe
from spectrum_benchmarks.experiments.ic.verdicts import PROFITABLE, Verdict
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.statistics import interval
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import checks


def deviator_to_explain(gains: dict[str, Gain], verdict: Verdict, tolerance: float) -> str:
    """That with the best mean, unless another surely earns more for some application.

    The other must pass the tolerance too, and the one that a verdict rests on counts as doing so.
    """
    estimates = {name: [e.overall, *e.by_application.values()] for name, e in gains.items()}
    surely = {
        name: max(each.bounds(0.025 / len(own))[0] for each in own)
        for name, own in estimates.items()
    }
    if verdict.verdict == PROFITABLE and verdict.conviction:
        name = verdict.conviction["deviator"]
        surely[name] = max(surely[name], verdict.gain_low + 1e-12)
    best, rival = (
        max(gains, key=lambda e: gains[e].overall.mean),
        max(gains, key=lambda e: surely[e]),
    )
    enough = max(each.mean for each in estimates[best]) if surely[best] > tolerance else 0
    return rival if surely[rival] > max(enough, tolerance) else best


def explain(
    name: str, policy: Policy, setting: Setting, game: Networks, verdict: Verdict, pool: ProcessPool
) -> dict[str, Any]:
    """The setting's `explanation`. docs/ic.md lists its keys.

    It plays users and episodes that nothing else did. If one of those fails, the verdict is kept.
    """
    layout = game.layout
    parts = [part for part in DEVIATIONS if part != "move" or layout.mobile]
    try:
        played = Ablation(setting, game, policy, pool)
        by_application = [played.estimate(played.whole, j) for j in range(len(layout.loads))]
        by_period = [played.estimate(played.whole[..., [t]]) for t in range(layout.periods)]
        means = {"gain": played.estimate(played.whole)}
        for part in parts:  # A part alone leaves the rest truthful, which a population is not.
            alone = None if setting.role >= 0 else played.only(DEVIATIONS[part][0])
            means[f"{part}_alone"] = None if alone is None else played.estimate(alone)
        sentences = Sentences(name, played, setting, game, by_application)
        top, count, text = sentences.top, played.populations, sentences.text(verdict)
    except ValueError as error:  # A mediator's or a policy's
        by_application, by_period = [None] * len(layout.loads), [None] * layout.periods
        means = dict.fromkeys(["gain", *(f"{part}_alone" for part in parts)])
        top, count, text = (
            None,
            0,
            f"There is no explanation, as playing {name} again failed: {error}",
        )
        checks.warn(f"{describe(setting.axes)}: {text}")
    found: dict[str, Any] = {"deviator": name, "application": top}
    for key, estimate in means.items():
        found |= interval(key, estimate)
    for key, estimates in (("by_period", by_period), ("by_application", by_application)):
        columns = [interval(key, each) for each in estimates]
        found |= {each: [column[each] for column in columns] for each in columns[0]}
    return found | {"populations": count, "text": text}
