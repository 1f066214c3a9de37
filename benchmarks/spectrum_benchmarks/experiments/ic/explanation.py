"""Explains a setting's best deviator: what it does, who gains, when, and by which part."""

from dataclasses import replace
from typing import Any

from spectrum_agents.toolkit import Habits
from spectrum_benchmarks.evaluation.best_gain import Candidate, Evaluation
from spectrum_benchmarks.evaluation.sample import EVERYONE, Group
from spectrum_benchmarks.runner.tables import Numbers
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Layout

#: The parts of a deviator's play that are also played alone, by their keys.
ALONE = {
    "report_alone": {"application", "strategy"},
    "access_alone": {"access"},
    "opt_out_alone": {"opt_out"},
    "move_alone": {"move"},
}


def explain(evaluation: Evaluation) -> dict[str, Any]:
    """The setting's `explanation`. docs/ic.md lists its keys."""
    setting, sample, best = evaluation.setting, evaluation.fresh, evaluation.best[1]
    layout, whole = setting.game.layout, evaluation.measured(best.play)
    tally, estimates = sample.tallies[best.play], sample.estimates(best.play)
    by_application = [estimates.get(Group(j)) for j in range(len(layout.loads))]
    known = {j: each.mean for j, each in enumerate(by_application) if each}
    found: dict[str, Any] = {
        "deviator": best.play.name,
        "application": max(known, key=lambda j: known[j], default=None),
        **whole.gain.columns(),
    }

    used = _habits(whole, layout).keys()
    for key, parts in ALONE.items():
        alone: Estimate | None = whole.gain
        if setting.role >= 0:  # A part alone leaves the rest truthful, which a population is not.
            alone = None
        elif not used & parts:
            alone = replace(whole.gain, mean=0.0, error=0.0)
        elif used - parts:
            part = replace(best.play, keep=parts, watched=False)
            sample.extend([part], sample.populations(best.play))
            alone = sample.estimates(part)[EVERYONE]
        if key != "move_alone" or layout.mobile:
            found |= interval(key, alone)

    by_period = [Estimate.of_ratio(totals, tally.users) for totals in tally.by_period.T]
    for key, series in (("by_period", by_period), ("by_application", by_application)):
        columns = [interval(key, each) for each in series]
        found |= {each: [column[each] for column in columns] for each in columns[0]}
    return found | {"populations": whole.gain.units, "text": _text(evaluation, whole, best)}


def _habits(measured: Candidate, layout: Layout) -> dict[str, tuple[str, float]]:
    habits = Habits(layout)
    for each in measured.sample.tallies[measured.play].habits:
        habits.add(each)
    return habits.shares(measured.group.application)


def _text(evaluation: Evaluation, whole: Candidate, best: Candidate) -> str:
    """Two sentences, which state figures and counts, and draw no conclusion."""
    game, numbers = evaluation.setting.game, Numbers.near([20 * evaluation.setting.tolerance])
    gain = f"{numbers.plain(best.gain.mean)} {game.unit} ({numbers.span(*best.gain.bounds())})"
    whose = "on average"
    if best.group != EVERYONE:
        whose = f"{for_whom(*best.group)}, and {numbers.plain(whole.gain.mean)} on average"
    acts = [f"{act} in {share:.0%}" for act, share in _habits(best, game.layout).values()]
    does = f"It {' and '.join(acts)} of the periods tried."
    if not acts:
        does = "It reported the truth and followed."
    return f"The run's best deviator, {best.play.name}, gained {gain} {whose}. {does}"


def for_whom(application: int | None, user: int | None) -> str:
    """A group, in words."""
    if user is not None:
        return f"for user {user}"
    return "on average" if application is None else f"for users of application {application}"
