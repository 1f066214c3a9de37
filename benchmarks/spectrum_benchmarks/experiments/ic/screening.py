"""The first sample: it estimates every gain and finds what is worth a test, but decides nothing."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import count, cycle, islice
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Menu, Purpose, batches, seed_for
from spectrum_benchmarks.experiments.ic.settings import Setting
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.statistics import Estimate
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array


class Gain(NamedTuple):
    """A deviator's or a ceiling's gain: over all users, and by application where known."""

    overall: Estimate
    by_application: dict[int, Estimate]


@dataclass
class Tally:
    """Per test population: the mean gain, and the total and count of each application."""

    applications: int
    means: list[float] = field(default_factory=list)
    sums: list[Array] = field(default_factory=list)
    behaviour: list[Array] = field(default_factory=list)

    def add(self, mean: float, gains: Array, application: Array) -> None:
        self.means.append(mean)
        self.sums.append(
            np.array([np.bincount(application, each, self.applications) for each in (gains, None)])
        )

    def extend(self, more: "Tally") -> None:
        self.means += more.means
        self.sums += more.sums
        self.behaviour += more.behaviour

    def gain(self, populations: int | None = None) -> Gain:
        """The estimates; the overall one from the first `populations` only, if given."""
        totals, counts = np.transpose(self.sums, (1, 2, 0))
        each = map(Estimate.of_ratio, totals, counts)
        known = {j: one for j, one in enumerate(each) if one}
        return Gain(Estimate.of(self.means[:populations]), known)

    def values(self, application: int | None) -> Array:
        """Each population's mean gain: over all seats, or once for each of one application's."""
        if application is None:
            return np.array(self.means)
        totals, counts = np.array(self.sums)[:, :, application].T
        return np.repeat(totals / np.maximum(counts, 1), counts.astype(int))


class Screening:
    """Every deviator's `tallies`, and the best `response`'s, on populations that they share."""

    def __init__(
        self, setting: Setting, game: Networks, policies: dict[str, Policy], pool: ProcessPool
    ) -> None:
        self.setting, self.game, self.policies, self._pool = setting, game, policies, pool
        self.tallies = {name: Tally(len(game.layout.loads)) for name in policies}
        self.response = Tally(len(game.layout.loads))
        self.populations = 0

    def cost(self, deviators: int, populations: int) -> int:
        """The periods of play that `extend` takes."""
        runs = 1 if self.setting.coalition else self.setting.seats
        return populations * (1 + deviators * runs) * self.game.layout.periods

    def extend(self, names: Iterable[str], populations: int) -> None:
        """Test these deviators on more populations, each seat alone unless in a coalition."""
        setting, policies = self.setting, {name: self.policies[name] for name in names}
        fresh = range(self.populations, self.populations + populations)
        seeds = list(batches(self.game, Purpose.TEST, setting.seed, fresh))
        screen = partial(
            _screen, self.game, setting.seats, setting.coalition, setting.role, policies
        )
        for tallies, response in self._pool.map(screen, seeds):
            self.response.extend(response)
            for name, tally in tallies.items():
                self.tallies[name].extend(tally)
        self.populations += populations

    def refine(self) -> None:
        """Go on to the setting's full number of populations with each gain that is still vague."""
        while (left := self.setting.effort.populations - self.populations) > 0:
            vague = [name for name in self.policies if self._vague(name)]
            if not vague:
                return
            self.extend(vague, min(self.populations, left))

    def _vague(self, name: str) -> bool:
        estimate = Estimate.of(self.tallies[name].means)
        margin = estimate.bounds()[1] - estimate.mean
        best = max(np.mean(each.means) for each in self.tallies.values())
        wanted = max(abs(estimate.mean) / 10, best / 20, self.setting.tolerance / 25)
        return margin > wanted and estimate.mean + 2 * margin > 0


def _screen(
    game: Networks,
    seats: int,
    together: bool,
    role: int,
    policies: dict[str, Policy],
    seeds: list[int],
) -> tuple[dict[str, Tally], Tally]:
    """One batch of populations: each deviator's tally, and the best response's."""
    trials, size = Trials(game, seeds, seats, role=role), len(game.layout.loads)
    tallies, response = {name: Tally(size) for name in policies}, Tally(size)
    for name, policy in policies.items():
        gains, counts, _ = trials.gains(policy, together=together)
        for own, application in zip(gains, trials.application[trials.seated], strict=True):
            tallies[name].add(own.mean(), own, application)
        tallies[name].behaviour.append(counts)
    # The same seats as the deviators, to compare with them; by application, every follower.
    for b, (regret, free) in enumerate(zip(trials.reference.regret, trials.followers, strict=True)):
        response.add(regret[trials.users[b]].mean(), regret[free], trials.application[b, free])
    return tallies, response


class Lies(NamedTuple):
    """What the best report adds to a best response, for sampled users, and the mixed ones' part."""

    application: Array
    added: Array
    by_mixing: Array
    reports: list[str]  # The best, in words

    @classmethod
    def sample(cls, setting: Setting, menu: Menu) -> "Lies":
        """One user of each of the first populations that count. Applications take turns."""
        game, rows, reports = menu.discrete, [], []
        size_bias = setting.size_bias(game, Trials(game, [0], 1).eligible.sum())
        seeds = (seed_for(Purpose.TEST, setting.seed, index) for index in count())
        for wanted in islice(cycle(setting.applications), setting.effort.menu_users):
            for seed in seeds:
                trials = Trials(game, [seed], 1, wanted)
                if size_bias.counted(trials, trials.eligible)[0, wanted]:
                    break
            period = np.random.default_rng(seed).integers(game.layout.periods)
            best = menu.best(seed, int(trials.users[0, 0]), int(period))
            own = trials.application[trials.seated].item()
            added = np.subtract(best.mixed, [best.truthful, best.discrete]) / game.layout.activity
            rows.append((own, *added))
            reports.append(best.report)
        application, added, by_mixing = np.transpose(rows)
        return cls(application, added, by_mixing, reports)

    def winners(self) -> list[dict[str, Any]]:
        """Each kind of best report, for how many users it was best, and what it added for them."""
        return [
            {
                "report": kind,
                "users": users,
                "adds": float(self.added[np.array(self.reports) == kind].mean()),
            }
            for kind, users in Counter(self.reports).most_common()
        ]

    def beside(self, base: Gain, users: Array) -> Gain:
        """The ceiling over lies, from that of a best response. `users` counts each application."""
        extra, added = self.added, {}
        for j in np.unique(self.application):
            own = extra[self.application == j]
            # A few users can agree by chance, so no application is taken as steadier than all are.
            spread = max(extra.std(ddof=1), own.std(ddof=1) if len(own) > 1 else 0)
            added[int(j)] = Estimate(float(own.mean()), float(spread / len(own) ** 0.5), len(extra))
        share = users[list(added)] / max(users[list(added)].sum(), 1)
        means, errors = np.transpose([(each.mean, each.error) for each in added.values()])
        overall = Estimate(float(share @ means), float(np.linalg.norm(share * errors)), len(extra))
        known = {j: each.plus(added[j]) for j, each in base.by_application.items() if j in added}
        return Gain(base.overall.plus(overall), known)
