"""The row `best-report`: what the best of all reports adds to a best response."""

from collections import Counter
from itertools import count, cycle, islice
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import Menu, Purpose, seed_for
from spectrum_benchmarks.evaluation.sample import EVERYONE, Group
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
from spectrum_benchmarks.statistics import Estimate
from spectrum_env.toolkit import Array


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
        size_bias = SizeBias.within(setting, Trials(game, [0], 1).eligible.sum())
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

    def beside(self, base: dict[Group, Estimate], users: Array) -> dict[Group, Estimate]:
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
        adds = {EVERYONE: overall} | {Group(application=j): each for j, each in added.items()}
        return {group: each.plus(adds[group]) for group, each in base.items() if group in adds}
