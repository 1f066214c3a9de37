"""Does it pay to opt out, to lie, to disobey or to move? The best play that does only that."""

from typing import Any

from spectrum_agents import LEARNERS
from spectrum_agents.toolkit import BEHAVIOURS, with_one_report
from spectrum_baselines import POLICIES
from spectrum_benchmarks.evaluation.best_gain import Evaluation
from spectrum_benchmarks.evaluation.deviators import by_decision
from spectrum_benchmarks.evaluation.sample import EVERYONE, Play, Sample

#: The parts of an action that each decision may use. The others are a follower's.
DECISIONS = {
    "opt_out": ("opt_out", "access"),
    "lie": ("application", "strategy"),
    "disobey": ("access",),
    "move": ("move",),
}
#: A play that makes a decision in a smaller share of its periods counts only if it pays.
OFTEN = 0.5


def decisions(evaluation: Evaluation) -> dict[str, dict[str, Any]]:
    """For each decision, the `deviator` whose play was best, and its gain on other populations.

    The scripted plays of that decision always take part, whichever deviators were named.
    """
    found, screening = {}, evaluation.screening
    tried = {id(play.policy): play for play in evaluation.plays}
    scripted = by_decision(evaluation.setting.game.layout)
    known = {id(POLICIES[name]) for names in scripted.values() for name in names}
    others = [play for play in evaluation.plays if id(play.policy) not in known]
    for decision, names in scripted.items():
        plays = [tried.get(id(POLICIES[name])) or Play(name, POLICIES[name]) for name in names]
        parts = [part for play in others if (part := _part(play, decision, evaluation))]
        screening.extend(parts, evaluation.setting.effort.fewest_populations)
        plays += [part for part in parts if _counts(part, decision, screening)]
        best = screening.best_of(plays)
        found[decision] = evaluation.measured(best).gain.columns() | {"deviator": best.name}
    return found


def _rates(play: Play, screening: Sample) -> dict[str, float]:
    """The shares of its periods in which it opted out, lied and disobeyed."""
    *counts, active = screening.tallies[play].behaviour
    names = (name.removesuffix("_rate") for name in BEHAVIOURS)
    return {name: count / max(active, 1) for name, count in zip(names, counts, strict=True)}


def _part(play: Play, decision: str, evaluation: Evaluation) -> Play | None:
    """A deviator's play with only this decision left in it; None if it never makes that."""
    learner = play.name in evaluation.trained
    if decision == "move":
        return None if learner else Play(play.name, play.policy, DECISIONS[decision])
    if decision != "lie" and (replanned := with_one_report(play.policy, decision == "opt_out")):
        return Play(play.name, replanned)
    if not _rates(play, evaluation.screening)[decision]:
        return None
    if learner and LEARNERS[play.name] != "any":
        return play
    return Play(play.name, play.policy, DECISIONS[decision])


def _counts(play: Play, decision: str, screening: Sample) -> bool:
    """Whether it makes this decision and no other."""
    rates = _rates(play, screening)
    often = rates.pop(decision, 0) >= OFTEN
    pays = screening.estimates(play)[EVERYONE].bounds()[0] > 0
    return (often or pays) and not any(rates.values())
