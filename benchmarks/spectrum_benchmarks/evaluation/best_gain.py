"""The best gain that deviators find in one game. Every benchmark that states one calls this.

Learners train on some populations, a screening on others picks the best plays, and those are
measured on yet others. That gives estimates and no ceiling: a better deviator may exist.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from spectrum_agents.toolkit import Purpose
from spectrum_benchmarks.evaluation.learners import train_all
from spectrum_benchmarks.evaluation.sample import EVERYONE, Group, Play, Sample
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.evaluation.single_users import finalists
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import Estimate, interval

FEWEST_POPULATIONS = 16  # Of a measurement in a long game
BEST_RESPONSE = "best-response"


class Candidate(NamedTuple):
    """What a play gains for a group, in some sample."""

    play: Play
    group: Group
    gain: Estimate
    sample: Sample

    @property
    def surely(self) -> float:
        """The lower end by which it is picked. There are many groups, so one must stand out."""
        return self.gain.bounds(0.025 if self.group == EVERYONE else 0.001)[0]


class Evaluation:
    """Trains a setting's learners, and screens all of its deviators.

    Training ends early at a known `ceiling`, or if the gain is known to be `bounded`. If the
    screening is only to `pick` the best plays, it drops those that are no better than another.
    """

    def __init__(
        self,
        setting: Setting,
        pool: ProcessPool,
        tick: Tick,
        ceiling: float = math.inf,
        bounded: bool = False,
        pick: bool = False,
    ) -> None:
        self.setting, self._pool, effort = setting, pool, setting.effort
        self.runs = train_all(setting, ceiling, bounded, pool, tick)
        self.trained = {
            name: max(runs, key=lambda run: run.score) for name, runs in self.runs.items()
        }
        self.plays = [
            Play(name, self.trained[name].deviator if policy is None else policy)
            for name, policy in setting.deviators.items()
        ]
        tick(0.5, "screening")
        self.screening = Sample(setting, Purpose.TEST, pool, effort.populations)
        # A play that is no better for any application may still be for a single user.
        self.plays = self.screening.race(self.plays, pick=pick and not setting.keeps_users)
        self.single_users = finalists(setting, self.plays, pool) if setting.keeps_users else None
        if self.single_users:
            self.single_users.race(self.plays)
        most = max(effort.populations // 2, effort.fewest_populations)
        most = max(round(most / setting.game.layout.periods**0.25), min(most, FEWEST_POPULATIONS))
        self.fresh = Sample(setting, Purpose.EXPLANATION, pool, most, in_turns=True)

    def candidates(self) -> list[Candidate]:
        """Every estimate of the screening. Single users come last, and learners after scripts."""
        found = [
            Candidate(play, group, gain, self.screening)
            for play in self.plays
            for group, gain in self.screening.estimates(play).items()
        ]
        if not self.single_users:
            return found
        for play in self.plays:
            # A user may miss a rare loss by chance, so none counts as steadier than all together.
            of_all = self.screening.estimates(play)[EVERYONE]
            for group, gain in self.single_users.estimates(play).items():
                error = max(gain.error, of_all.error * math.sqrt(of_all.units / gain.units))
                found.append(Candidate(play, group, replace(gain, error=error), self.single_users))
        return found

    def measured(self, play: Play, group: Group = EVERYONE) -> Candidate:
        """What a play gains for a group, on populations that picked neither."""
        sample = self.fresh
        if group.user is not None:
            most = self.setting.effort.populations
            sample = Sample(self.setting, Purpose.EXPLANATION, self._pool, most, users=[group.user])
        sample.race([play], by_group=group != EVERYONE)
        if group not in sample.estimates(play):  # Too few of its users were met.
            return self.measured(play)
        return Candidate(play, group, sample.estimates(play)[group], sample)

    @cached_property
    def best(self) -> tuple[Candidate, Candidate]:
        """The best play for all users, and the best for any group, each measured afresh."""
        found = self.candidates()
        for_all = max((e for e in found if e.group == EVERYONE), key=lambda e: e.gain.mean)
        surely = max(each.surely for each in found)
        for_some = next(each for each in found if each.surely >= surely - 1e-6 * abs(surely))
        watched = {e.play: replace(e.play, watched=True) for e in (for_all, for_some)}
        if for_some.group == EVERYONE:
            return (self.measured(watched[for_all.play]),) * 2
        of_some = self.measured(watched[for_some.play], for_some.group)
        of_all = max(map(self.measured, watched.values()), key=lambda each: each.gain.mean)
        return of_all, of_some if of_some.gain.mean > of_all.gain.mean + 1e-9 else of_all

    def figures(self) -> dict[str, Any]:
        """The best mean `gain`, and the `exploitability`: the best gain of any group.

        Neither is below 0, since a user can always play as the others do.
        """
        of_all, of_some = self.best
        figures = of_all.gain.columns() | interval("exploitability", of_some.gain)
        names = {"best_deviator": of_all.play.name, "deviator": of_some.play.name}
        return {k: max(0.0, each) for k, each in figures.items()} | names | of_some.group._asdict()


def best_gain(setting: Setting, tick: Tick = lambda done, doing: None) -> dict[str, Any]:
    """The `figures` of a setting, in this process."""
    with ProcessPool(1) as pool:
        return Evaluation(setting, pool, tick, pick=True).figures()
