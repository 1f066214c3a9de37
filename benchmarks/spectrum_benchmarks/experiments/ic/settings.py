"""A setting of the sweep: one game, the deviators to try in it, and the effort to spend.

Stored results list the settings under the key `cells`.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from spectrum_agents import LEARNERS, Trials
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
from spectrum_env import Layout, Networks, Policy

BEST_RESPONSE, BEST_REPORT = "best-response", "best-report"
AXES = (
    *("mediator", "n_users", "n_channels", "epsilon", "seed"),
    *("periods", "coalition", "opt_out", "report_cost"),
)
SCRIPTED = (
    *("truthful", "greedy", "mode", "lie-light", "lie-heavy", "lie-channel", "lie-random"),
    *("opt-out", "opt-out-greedy", "opt-out-random"),
)


def default_deviators(repeated: bool, coalition: bool, continuous: bool) -> list[str]:
    """Every built-in deviator that makes sense in such a game."""
    scripted = [
        *SCRIPTED,
        *["opt-out-sensing", "fictitious-play"] * repeated,
        *["decoy"] * coalition,
    ]
    return scripted + [name for name in LEARNERS if not (continuous and name == "bandit")]


@dataclass(frozen=True)
class Effort:
    """Test populations, seats in each, users whose whole menu is tried, training, and the verdict.

    A deviator whose gain is clear stops at `fewest_populations`. If `thrifty`, training ends once
    more would change nothing. `samples` is the verdict's budget, in periods of play.
    """

    populations: int
    fewest_populations: int
    seats: int
    menu_users: int
    steps: int
    runs: int
    thrifty: bool
    samples: int

    @classmethod
    def of(cls, layout: Layout, given: dict[str, Any]) -> "Effort":
        """What is `given` is spent in full. The rest falls as each sample costs more."""
        size = max(layout.n_users * layout.n_channels / 15_000, 1)
        menu = len(layout.loads) * (layout.n_channels + 1) / 144
        fewest = given.get("populations", max(round(64 / size**0.35), 16))
        default = cls(
            populations=fewest * (8 if size <= 3 else 2),
            fewest_populations=fewest,
            seats=max((8 if size <= 3 else 4) // layout.periods, 1),
            menu_users=max(min(round(27 / size**0.4 / menu), 27), 9),
            steps=60_000,
            runs=2,
            thrifty=not given.keys() & {"steps", "runs"},
            samples=round(250_000 / max(size / 10, 1)),
        )
        return replace(default, **given)


@dataclass(frozen=True)
class Setting:
    """`axes` places it in the sweep. A deviator without a policy is a learner, to be trained.

    `applications` are those that can occur. A long test may use up to `workers` processes. Gains
    are measured over the policy of the background that has this `role`, or else over following.
    """

    axes: dict[str, Any]
    keywords: dict[str, Any]
    deviators: dict[str, Policy | None]
    effort: Effort
    tolerance: float
    applications: list[int]
    workers: int = 1
    role: int = -1

    @property
    def seed(self) -> int:
        return self.axes["seed"]

    @property
    def coalition(self) -> bool:
        return bool(self.axes["coalition"])

    @property
    def seats(self) -> int:
        """The users tried in each population: all at once if they are a coalition."""
        members = max(round(self.axes["coalition"] * self.axes["n_users"]), 1)
        return members if self.coalition else self.effort.seats

    def trials(self, game: Networks, seeds: Any, seats: Any = 1, application: Any = None) -> Trials:
        """Some populations of its game."""
        return Trials(game, seeds, seats, application, self.role)

    def size_bias(self, game: Networks, drawn: int) -> SizeBias:
        """For so many users of its game. What it leaves out is 0.2% of the tolerance."""
        share = 1e-3 * self.tolerance / max(game.largest_gain, self.tolerance)
        return SizeBias.of(drawn, len(game.layout.loads), self.keywords.get("applications"), share)


def describe(axes: dict[str, Any], differing: Collection[str] = (), without: str = "") -> str:
    """A setting in a few words: the mediator, n, ε, and whatever else differs or is unusual."""
    usual = {"periods": 1, "coalition": 0, "opt_out": 0, "report_cost": 0}
    symbols = {"n_users": "n", "n_channels": "k", "epsilon": "ε"}
    shown = {"n_users", "epsilon", *differing, *(key for key in usual if axes[key] != usual[key])}
    parts = [
        f"{symbols.get(key, key.replace('_', ' '))}={axes[key]:,.10g}"
        for key in AXES[1:]
        if key in shown - {without}
    ]
    parts += [f"all play {axes['population']}"] if "population" in axes else []
    return ", ".join([axes["mediator"], *parts])


def unit_of(setting: dict[str, Any]) -> str:
    """What a stored setting's gains are in. One of an earlier version may not say."""
    return setting.get("unit", "nats")


def varying(settings: list[dict[str, Any]]) -> set[str]:
    """The axes on which these settings differ."""
    return {key for key in AXES if len({setting[key] for setting in settings}) > 1}


def rows_of(rows: list[dict[str, Any]], setting: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows that belong to a setting."""
    return [row for row in rows if all(row[key] == setting[key] for key in AXES)]
