"""Says in two or three sentences how a deviator gains, and only what its sample shows."""

import copy
import math
from typing import Any

import numpy as np

from spectrum_agents.toolkit import PARTS
from spectrum_benchmarks.experiments.ic.ablation import Ablation
from spectrum_benchmarks.experiments.ic.settings import Setting
from spectrum_benchmarks.experiments.ic.verdicts import PROFITABLE, Verdict
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Networks
from spectrum_env.toolkit import Array

#: The parts of a deviation, each with its parts of the action and its name in a sentence.
DEVIATIONS = {
    "report": (("application", "strategy"), "the report"),
    "access": (("access",), "the access"),
    "opt_out": (("opt_out",), "opting out"),
    "move": (("move",), "moving"),
}
ERROR = 0.005  # The chance that noise makes one statement of the text
ROUNDING = 1e-6  # A smaller gain is none.
CAUSE, INTERACTION = 0.1, 0.2  # The shares of the gain from which a part, or an overlap, is named
UNEVEN = 1.25  # The factor from which an application or a time is said to gain more
LISTED = 6  # The most applications that a sentence lists
MOST = 0.75  # The share of the gain that "most of it" is


def _clearly(estimate: Estimate | None, least: float = 0.0, tries: float = 1) -> bool:
    """Whether a mean, the best of so many `tries`, is surely above 0 and seems at `least` this."""
    return bool(
        estimate and estimate.bounds(ERROR / tries)[0] > ROUNDING and estimate.mean >= least
    )


class Sentences:
    """Writes the text. It speaks of one application if only that one's gain matters."""

    def __init__(
        self,
        name: str,
        played: Ablation,
        setting: Setting,
        game: Networks,
        by_application: list[Estimate | None],
    ) -> None:
        self.name, self.played, self.tolerance = name, played, setting.tolerance
        self.over_following = setting.role < 0
        self.unit, self.loads = game.unit, game.layout.loads
        self.known = known = {j: each for j, each in enumerate(by_application) if each}
        self.top = max(known, key=lambda j: known[j].mean, default=None)
        self.focus: int | None = None
        if self.top is not None and self._speaks_for_itself(self.top):
            self.focus = self.top

    def _speaks_for_itself(self, j: int) -> bool:
        """Whether the mean over all users would hide this application's gain, or its cause."""
        own, overall, tries = (
            self.known[j],
            self.played.estimate(self.played.whole),
            len(self.known),
        )
        if not (overall and tries > 1 and _clearly(own, tries=tries)):
            return False
        if overall.mean <= self.tolerance < own.bounds(ERROR / tries)[0]:
            return True
        if not self._stands_out(j):
            return False
        if overall.mean <= self.tolerance < own.mean or not _clearly(overall):
            return True
        if not self.over_following:
            return False
        of_one = copy.copy(self)
        of_one.focus = j
        return bool(set(of_one.causes(own.mean)[0]) - set(self.causes(overall.mean)[0]))

    def estimate(self, totals: Array) -> Estimate | None:
        return self.played.estimate(totals, self.focus)

    def mean(self, totals: Array) -> float:
        return found.mean if (found := self.estimate(totals)) else 0.0

    def text(self, verdict: Verdict) -> str:
        total, name, shown = (
            self.estimate(self.played.whole),
            self.name,
            verdict.verdict == PROFITABLE,
        )
        if not (total and _clearly(total)):
            if total and not shown and self.over_following and (part := self._part_that_pays()):
                return f"As a whole, {name} gains {self._figure(total)}. But {part}."
            few = f"{self.played.populations:,} fresh populations are too few to say how; "
            few += "raise --populations."
            if shown:
                least = f"{verdict.gain_low:.3f} {self.unit}"
                return f"A deviation was shown to gain {least} or more. But {few}"
            if not total or total.mean > self.tolerance:
                return f"It is not clear whether {name} gains. The {few}"
            best = f"The best deviator, {name}, gains {self._figure(total)}."
            best = (
                best
                if self.played.used or not self.over_following
                else "The best that was tried plays as a follower does."
            )
            return f"In this setting no deviation was found to pay. {best}"
        whose = "" if self.focus is None else f" for users of {self._application(self.focus)}"
        if self.over_following:
            causes, relation = self.causes(total.mean)
            acts = [phrase for part in causes for phrase in self._phrases(part, total.mean)]
        else:
            habits, causes, relation = self.played.habits, ["all"], ""
            used = [part for part in PARTS if habits.uses(part, self.focus).any()]
            acts = [habits.phrase(e, self.focus) for e in used] or ["reports the truth", "follows"]
            whose += " over the population's policy"
        gains = f"gains {self._figure(total)}{whose}" + f": it {_listed(acts)}" * bool(acts)
        who, when = self._who(), self._when(total.mean)
        details = "; ".join(filter(None, [who, when] if self.focus is None else [when, who]))
        details = _sentence(details) if details else ""
        if shown or total.mean > self.tolerance:
            return " ".join(filter(None, [f"The deviator {name} {gains}.", relation, details]))
        none = "In this setting no deviation was found to pay more than the tolerance."
        return " ".join(
            filter(
                None,
                [none, f"The best, {name}, {gains}.", details if len(causes) == 1 else relation],
            )
        )

    def _part_that_pays(self) -> str:
        """Of a deviator whose other parts spoil that."""
        alone = {part: self.played.only(parts) for part, (parts, _) in DEVIATIONS.items()}
        part = max(alone, key=lambda each: self.mean(alone[each]))
        if not ((gain := self.estimate(alone[part])) and _clearly(gain, tries=len(alone))):
            return ""
        return f"{DEVIATIONS[part][1]} alone gains {self._figure(gain)}, and the rest loses that"

    def causes(self, total: float) -> tuple[list[str], str]:
        """The parts that pay alone or are needed, and a sentence on how they combine."""
        played = self.played
        used = [part for part, (parts, _) in DEVIATIONS.items() if played.used.intersection(parts)]
        alone = {part: played.only(DEVIATIONS[part][0]) for part in used}
        paying = [part for part in used if _clearly(self.estimate(alone[part]), CAUSE * total)]
        beyond = played.whole - sum(alone[part] for part in paying)
        needed = [
            part
            for part in used
            if part not in paying
            and self.mean(beyond) >= INTERACTION * total
            and self._is_needed(DEVIATIONS[part][0], PARTS, total)
        ]

        def each_alone(parts: list[str]) -> str:
            return _listed(
                [f"{DEVIATIONS[e][1]} alone gains {self.mean(alone[e]):z.3f}" for e in parts]
            )

        if needed and paying:
            others = _listed([DEVIATIONS[part][1] for part in needed])
            verb = "pays" if len(needed) == 1 else "pay"
            relation = f"{each_alone(paying)}, and {others} {verb} only together with that"
        elif len(needed) > 1:
            relation = f"these pay only together: {each_alone(needed)}"
        elif needed:
            relation = f"it needs {DEVIATIONS[needed[0]][1]}, but {each_alone(needed)}"
        elif len(paying) > 1:
            how = "roughly add up"
            if _clearly(
                self.estimate(-beyond), INTERACTION * min(self.mean(alone[e]) for e in paying)
            ):
                how = "overlap, so they exploit the same weakness"
            elif _clearly(self.estimate(beyond), INTERACTION * total):
                how = "pay more together than apart"
            relation = f"the parts {how}: {each_alone(paying)}"
        elif paying and len(used) == 1:
            relation = f"all of that comes from {DEVIATIONS[paying[0]][1]}"
        elif paying:
            relation = f"{each_alone(paying)}, and no other part of its play was found to add much"
        else:
            relation = "no single part of its play could be shown to earn that"
        return [part for part in used if part in (*paying, *needed)], _sentence(relation)

    def _is_needed(self, parts: tuple[str, ...], among: tuple[str, ...], total: float) -> bool:
        """Whether the gain `among` some parts of the action clearly falls without these."""
        loss = self.played.only(among) - self.played.only(set(among) - set(parts))
        return _clearly(self.estimate(loss), INTERACTION * total)

    def _phrases(self, cause: str, total: float) -> list[str]:
        """What it does with this part. Of two lies in one report, only one that earns is named."""
        played, phrases = self.played, []
        parts = [e for e in DEVIATIONS[cause][0] if played.habits.uses(e, self.focus).any()]
        if len(parts) > 1:
            paying = [e for e in parts if _clearly(self.estimate(played.only([e])), CAUSE * total)]
            parts = paying or [e for e in parts if self._is_needed((e,), PARTS, total)]
        for part in parts:
            periods = np.flatnonzero(uses := played.habits.uses(part, self.focus))
            early_or_late = 2 * (np.ptp(periods) + 1) <= len(uses) + 1 and len(uses) > 1
            when = f" in {_periods(periods[0], periods[-1])}" if early_or_late else ""
            phrases.append(played.habits.phrase(part, self.focus) + when)
        return phrases or ["misreports"]

    def _stands_out(self, j: int) -> bool:
        """Whether it clearly gains more than some other application."""
        own, pairs = self.known[j], len(self.known) ** 2
        leads = (
            Estimate(own.mean - e.mean, math.hypot(own.error, e.error), min(own.units, e.units))
            for e in self.known.values()
            if own.mean > UNEVEN * e.mean
        )
        return _clearly(own, tries=len(self.known)) and any(_clearly(e, tries=pairs) for e in leads)

    def _who(self) -> str:
        if self.focus is not None:
            overall: Any = self.played.estimate(self.played.whole)
            return f"over all users it gains {overall.mean:z.3f}"
        if self.top is None or len(self.known) == 1:
            return ""
        if not self._stands_out(self.top):
            return "no application clearly gains much more than another"
        top = self.known[self.top]
        peers = [
            str(j)
            for j, each in self.known.items()
            if top.mean - each.mean <= 3 * math.hypot(top.error, each.error) + ROUNDING
        ]
        if len(peers) == 1:
            return f"users of {self._application(self.top)} gain most, {top.mean:.3f}"
        named = (
            f"applications {_listed(peers)}"
            if len(peers) <= LISTED
            else f"{len(peers)} applications"
        )
        return f"users of {named} gain most, up to {top.mean:.3f}"

    def _when(self, total: float) -> str:
        """The fewest periods in a row that hold most of the gain, or else any trend."""
        whole = self.played.whole
        if (count := whole.shape[2]) == 1:
            return ""
        sums = np.cumsum([0, *(self.mean(whole[..., [t]]) for t in range(count))])
        for size in range(1, count // 2 + 1):
            held = sums[size:] - sums[:-size]
            if held.max() >= MOST * count * total:
                inside = np.arange(size) + held.argmax()
                if self._is_higher(whole[..., inside], np.delete(whole, inside, 2), count**2):
                    return f"most of the gain comes in {_periods(inside[0], inside[-1])}"
                break
        size = max(count // 4, 1)
        early, late = whole[..., :size], whole[..., -size:]
        for verb, higher, lower in (("fades", early, late), ("grows", late, early)):
            if self._is_higher(higher, lower, 2):
                return (
                    f"the gain {verb} from {self.mean(early):z.3f} in {_periods(0, size - 1)} to "
                    f"{self.mean(late):z.3f} in {_periods(count - size, count - 1)}"
                )
        return "the gain shows no clear trend over the periods"

    def _is_higher(self, some: Array, others: Array, tries: float) -> bool:
        lead = some.mean(axis=2, keepdims=True) - others.mean(axis=2, keepdims=True)
        return self.mean(some) > UNEVEN * self.mean(others) and _clearly(
            self.estimate(lead), tries=tries
        )

    def _application(self, j: int) -> str:
        others = np.delete(self.loads, j)
        end = " (the heaviest)" * bool((others < self.loads[j]).all())
        return f"application {j}" + (
            end or " (the lightest)" * bool((others > self.loads[j]).all())
        )

    def _figure(self, gain: Estimate) -> str:
        digits = 3 if abs(gain.mean) >= 0.001 or abs(gain.mean) < ROUNDING else 5
        mean, low, high = (f"{each:z.{digits}f}" for each in (gain.mean, *gain.bounds()))
        return f"{mean} {self.unit} a period ({low} to {high})"


def _periods(first: int, last: int) -> str:
    """Counted from 1."""
    return f"period {first + 1}" if first == last else f"periods {first + 1} to {last + 1}"


def _listed(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
