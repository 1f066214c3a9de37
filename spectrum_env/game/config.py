"""From an environment's keywords to one checked, immutable description of the game."""

import math
import os
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from spectrum_env import engine, mediators
from spectrum_env.game.description import describe
from spectrum_env.game.keywords import DEFAULTS, GameKeywords, ScenarioKeywords
from spectrum_env.game.layout import ENCODINGS, Layout
from spectrum_env.mediators.board.runtime import runs_on_board
from spectrum_env.mediators.interface.protocol import Mediator, Public, guarantee_of
from spectrum_env.privacy import Guarantee, composed, crossing, gaussian_mu, weakest
from spectrum_env.scenarios import hexgrid
from spectrum_env.scenarios.file import load_scenario
from spectrum_env.scenarios.population import (
    diversity,
    highest_rate,
    log_rate_span,
    pinned_applications,
)
from spectrum_env.scenarios.scenario import CITY_PATTERN, MAX_CONTENTION, SCENARIOS, Scenario
from spectrum_env.scenarios.sources import Drawn, Pinned, Source
from spectrum_env.scenarios.survey.source import read_survey
from spectrum_env.scenarios.utility import Utility
from spectrum_env.support import checks
from spectrum_env.support.checks import Array

DEFAULT_USERS, DEFAULT_CHANNELS = 1000, 15
SURE = 1 - 1e-12  # Stands for a contention of 1 in a load, which must be finite
MOST_CLAIMS = 100_000  # Periods whose claims differ, within an episode's budget


@dataclass(frozen=True, eq=False)
class Config:
    """The game that a set of keywords describes. `channels` has one count per cell.

    The rules use the plain `layout`. `shown` is the same game as the caller's seats see it.
    """

    scenario: Scenario
    layout: Layout
    shown: Layout
    channels: tuple[int, ...]
    contention: Array
    source: Source | None
    utility: Utility | None  # None is the logarithm.
    applications: Array | None
    mediator: Mediator
    budget: str
    sampled: bool
    paired: bool | str
    report_cost: float
    max_cycles: int | None
    threads: int
    _publics: dict[tuple[int, int, int], Public] = field(default_factory=dict, init=False)

    @cached_property
    def by_application(self) -> Array:
        """Three rows: the contention p, the load, and the airtime that the load stands for."""
        return np.array([self.contention, self.layout.loads, -np.expm1(-self.layout.loads)])

    @property
    def functions(self) -> list[Any]:
        """The user's own utility and rates."""
        given = self.scenario.utility, getattr(self.source, "function", None)
        return [each for each in given if callable(each)]

    @property
    def description(self) -> dict[str, Any]:
        """What a fitted mediator knows this game by."""
        return describe(self.scenario, self.layout, self.budget, self.source, self.applications)

    @cached_property
    def neighbours(self) -> Array:
        """(cells, 7): each cell, then its neighbours; -1 off the grid."""
        return hexgrid.neighbours(len(self.channels))

    @cached_property
    def exists(self) -> Array:
        """(cells, k): whether a cell has a channel."""
        return np.arange(self.layout.n_channels) < np.array(self.channels)[:, None]

    @property
    def unit(self) -> str:
        """What the utility is in."""
        return self.utility.unit if self.utility else "nats"

    @cached_property
    def uniform(self) -> Array:
        """(cells, k): the uniform strategy over each cell's channels."""
        return np.asfortranarray(self.exists / self.exists.sum(axis=1)[:, None])

    @cached_property
    def filters_suggestions(self) -> bool:
        """Whether conflicts, and channels that a report excludes, are taken out of suggestions."""
        # Never by the rates themselves: one user's would then change the advice to all.
        in_city = self.source is not None and len(self.channels) > 1
        return bool(self.scenario.conflicts or self.scenario.unreachable or in_city)

    @cached_property
    def clashes(self) -> Array:
        """(k, k): whether two channels conflict."""
        clashes = np.zeros((self.layout.n_channels,) * 2, bool)
        for first, second in self.scenario.conflicts:
            clashes[first, second] = clashes[second, first] = True
        return clashes

    @cached_property
    def largest_gain(self) -> float:
        """From the best rate with no interference and no cost, to the worst under everyone."""
        if self.utility:
            low, high = self.utility.range or (0, math.inf)
            return high - low + self.report_cost + self.layout.move_cost
        loads, n = self.layout.loads, self.layout.n_users
        everyone = n * loads.max() if self.applications is None else loads[self.applications].sum()
        # A channel that a cell lacks carries its own load and that of the busiest.
        interference = everyone * (1 if self.exists.all() else 2)
        rates = log_rate_span(self.scenario, self.source, self.exists)
        return float(rates + interference + self.report_cost + self.layout.move_cost)

    def public(self, n_users: int | None = None, cell: int = 0, period: int = 0) -> Public:
        """What the mediator of a cell with `n_users` (default: all of them) is told."""
        key = n_users or self.layout.n_users, cell, period
        if key not in self._publics:
            if len(self._publics) > 1000:
                self._publics.clear()
            self._publics[key] = self._public(*key, *self._period_budget)
        return self._publics[key]

    def privacy_spent(
        self, periods: int, crowds: Collection[tuple[int, int]], delta: float | None
    ) -> Guarantee | None:
        """`periods` runs, each at the weakest claim for any (users, cell); None without a claim."""
        crowds = crowds or [(self.layout.n_users, 0)]
        claims = self._claims(max(periods, 1), crowds, *self._period_budget)
        if delta is None and self.budget == "episode":
            delta = self.scenario.delta
        return None if claims is None else composed(claims[:periods], delta)

    def _claims(
        self, periods: int, crowds: Collection[tuple[int, int]], epsilon: float, delta: float
    ) -> list[Guarantee] | None:
        claims = []
        for period in range(periods):
            publics = [self._public(*crowd, period, epsilon, delta) for crowd in crowds]
            made = [claim for public in publics if (claim := guarantee_of(self.mediator, public))]
            if len(made) < len(publics):
                return None
            claims.append(weakest(made))
        return claims

    def _public(self, n_users: int, cell: int, period: int, epsilon: float, delta: float) -> Public:
        layout, beta = self.layout, self.scenario.beta
        game = n_users, self.channels[cell], layout.loads
        return Public(
            *game,
            epsilon,
            delta,
            beta,
            period,
            layout.periods,
            self.budget,
            self.scenario.volatility,
            layout.activity,
            self._diversity,
        )

    @cached_property
    def _diversity(self) -> float:
        if self.source or self.applications is not None:
            return 0.0
        periods = self.layout.periods  # Fading that lasts is taken for the channels' own quality.
        lasting = self.scenario.fading_correlation**periods if periods > 1 else 0.0
        return diversity(self.scenario) * math.sqrt(1 - lasting)

    @cached_property
    def _period_budget(self) -> tuple[float, float]:
        """One period's (ε, δ): under an episode's budget, the most that composes within it."""
        epsilon, delta, periods = self.scenario.epsilon, self.scenario.delta, self.layout.periods
        if self.budget == "period":
            return epsilon, delta
        share, everyone = delta / (2 * periods), [(self.layout.n_users, 0)]
        on_board = runs_on_board(self.mediator)  # However it spends, the total is an even share's.
        even = None if on_board else self._claims(periods, everyone, epsilon / periods, share)
        if not (steady := len(set(even or ())) <= 1) and periods > MOST_CLAIMS:
            raise ValueError(
                f"budget='episode' takes up to {MOST_CLAIMS:,} periods if a mediator's guarantee "
                "differs by period, unless it is on the board"
            )

        def overspends(each: float) -> bool:
            if on_board:
                claim = Guarantee(each, share, gaussian_mu(each, share))
                return each > 100 * epsilon or claim.compose(periods, delta).epsilon > epsilon
            claims = self._claims(1 if steady else periods, everyone, each, share)
            if claims is None:
                return each > epsilon / periods
            total = claims[0].compose(periods, delta) if steady else composed(claims, delta)
            return each > 100 * epsilon or total.epsilon > epsilon

        each = crossing(overspends)[0]
        if each == 0:
            raise ValueError("the mediator's guarantee cannot be kept within the episode's budget")
        return each, share


def configure(**keywords: Unpack[GameKeywords]) -> Config:
    """Check an environment's keywords and resolve them."""
    given: dict[str, Any] = {**dict.fromkeys(GameKeywords.__annotations__), **DEFAULTS, **keywords}
    overrides = {
        key: given[key] for key in ScenarioKeywords.__annotations__ if given[key] is not None
    }
    if given["paired"] not in (False, True, "team"):
        raise ValueError(f"paired must be False, True or 'team', got {given['paired']!r}")
    if "utility" in overrides:  # What a scenario says of its own utility is not for another.
        overrides = {"alpha": None, "utility_range": None} | overrides
    scenario = replace(resolve_scenario(given["scenario"]), **overrides)
    if scenario.cell_users and scenario.cells is None:
        scenario = replace(scenario, cells=len(scenario.cell_users))
    for keyword, applies, needs in (
        ("move_cost", scenario.cells is not None, "a city: scenario='city', or cells"),
        ("primary_departure", scenario.primary_arrival > 0, "primary_arrival"),
        ("primary_share", scenario.primary_arrival > 0, "primary_arrival"),
        (
            "user_arrival",
            scenario.user_departure or "user_departure" in overrides,
            "user_departure",
        ),
        ("measured", scenario.measurements is not None, "measurements"),
        ("bandwidth_mhz", given["rates"] is None, "the radio model or a survey, not rates"),
        ("noise_dbm", given["rates"] is None, "the radio model or a survey, not rates"),
    ):
        if overrides.get(keyword) and not applies:
            raise ValueError(f"{keyword} has no effect here; it needs {needs}")
    mediator = mediators.make(given["mediator"], given["mediator_options"])

    source = _source(scenario, given["rates"])
    if scenario.fading_correlation and (
        given["rates"] is not None or source or not scenario.fading
    ):
        raise ValueError("fading_correlation has no effect here; it needs the radio model's fading")
    applications = pinned_applications(given["applications"], len(scenario.applications))
    n = _agreed(
        "users",
        source.shape[0] if source else DEFAULT_USERS,
        rates=source.shape[0] if isinstance(source, Pinned) else None,
        applications=None if applications is None else len(applications),
        cell_users=sum(scenario.cell_users) if scenario.cell_users else None,
        n_users=scenario.n_users,
    )
    channels = _channels(scenario, source)
    if callable(given["rates"]):
        source = Drawn(given["rates"], n, max(channels))
    if source and scenario.unreachable:
        origin = "measurements" if given["rates"] is None else "rates"
        raise ValueError(f"unreachable does not apply to {origin}, where a 0 marks it")
    periods = _agreed(
        "periods",
        given["periods"],
        rates=getattr(source, "periods", None),
        periods=checks.integer("periods", given["periods"], 1, checks.MAX_PERIODS)
        if "periods" in keywords
        else None,
    )
    checks.entries(1, n, max(channels))

    contention = np.array([application.contention for application in scenario.applications])
    if scenario.offered_load is not None:
        mean = scenario.offered_load * sum(channels) / n
        contention = np.minimum(contention * mean / contention.mean(), MAX_CONTENTION)
    most = highest_rate(scenario, source) * contention.max()
    utility = Utility.of(scenario.utility, scenario.alpha, scenario.utility_range, most)
    _check_finite(utility, scenario.silence, contention)
    loads = -np.log1p(-np.minimum(contention, SURE))
    if scenario.normalise_loads:
        loads /= n * loads.max()

    shown = Layout(
        n_users=n,
        n_channels=max(channels),
        loads=checks.read_only(loads),
        periods=periods,
        actions=checks.choice("actions", given["actions"], ENCODINGS),
        mobile=scenario.cells is not None,
        move_cost=scenario.move_cost,
        ranked=checks.flag("ranked", given["ranked"]),
        activity=scenario.activity,
        slots=scenario.slots,
        silence=scenario.silence,
    )
    config = Config(
        scenario=scenario,
        layout=shown.plain,
        shown=shown,
        channels=channels,
        contention=contention,
        source=source,
        utility=utility,
        applications=applications,
        mediator=mediator,
        budget=checks.choice("budget", given["budget"], ("period", "episode")),
        sampled=checks.choice("reward", given["reward"], ("expected", "sampled")) == "sampled",
        paired=given["paired"],
        threads=checks.integer("threads", given["threads"], 1, engine.MAX_THREADS),
        report_cost=checks.number("report_cost", given["report_cost"], 0, 1e6),
        max_cycles=check_max_cycles(given["max_cycles"]),
    )
    if hasattr(mediator, "check_game"):
        mediator.check_game(config.description)
    config.public()  # Fail now if an episode's budget cannot be met.
    return config


def _check_finite(utility: Utility | None, silence: bool, contention: Array) -> None:
    """Refuse what would leave a user with no throughput, if the utility has no value there."""
    causes = {
        "silence=True": silence and not (utility and utility.is_finite(0.0, 0.0)),
        "a contention of 1": contention.max() == 1
        and not (utility and utility.is_finite(1.0, math.inf)),
    }
    for cause, refused in causes.items():
        if refused:
            raise ValueError(
                f"{cause} can leave a user with no throughput, where this utility has no finite "
                "value; use utility='throughput', an alpha below 1, or a function that has one"
            )


def check_max_cycles(value: Any) -> int | None:
    """A limit on an episode's steps, or None."""
    return None if value is None else checks.integer("max_cycles", value, 1, 2**62)


def resolve_scenario(scenario: Any) -> Scenario:
    """A scenario from itself, its name or the path of its TOML file."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str) and scenario in SCENARIOS:
        return SCENARIOS[scenario]
    if isinstance(scenario, os.PathLike) or (
        isinstance(scenario, str)
        and (scenario.lower().endswith(".toml") or os.path.isfile(scenario))
    ):
        return load_scenario(scenario)
    raise ValueError(
        f"unknown scenario {scenario!r}; choose from {', '.join(SCENARIOS)}, "
        "or give a .toml file or a Scenario"
    )


def _source(scenario: Scenario, rates: Any) -> Source | None:
    if scenario.columns and scenario.columns.pdr and scenario.weight_by_pdr is False:
        raise ValueError("the pdr of columns has no effect with weight_by_pdr=False")
    if scenario.measurements is None:
        for name in ("columns", "not_heard", "weight_by_pdr", "skip_bad_rows"):
            if getattr(scenario, name) not in (None, False):
                raise ValueError(f"{name} has no effect here; it needs measurements")
        if rates is None or callable(rates):  # A function is told the sizes, once they are known.
            return None
        return rates if isinstance(rates, Pinned) else Pinned(rates)
    if rates is not None:
        raise ValueError("give rates or measurements, not both")
    return read_survey(scenario)


def _agreed(what: str, default: int, **counts: int | None) -> int:
    """The one count that every keyword which implies it agrees on."""
    given = {name: count for name, count in counts.items() if count is not None}
    if len(set(given.values())) > 1:
        claims = ", ".join(f"{name} gives {count:,}" for name, count in given.items())
        raise ValueError(f"the number of {what} must agree: {claims}")
    return next(iter(given.values()), default)


def _channels(scenario: Scenario, source: Source | None) -> tuple[int, ...]:
    cells = scenario.cells
    origin = "rates" if isinstance(source, Pinned) else "measurements"
    k = _agreed(
        "channels",
        DEFAULT_CHANNELS,
        **{origin: source.shape[1] if source else None},
        cells=max(cells) if isinstance(cells, tuple) else None,
        n_channels=scenario.n_channels,
    )
    if not isinstance(cells, tuple):
        pattern = [-(-count * k // DEFAULT_CHANNELS) for count in CITY_PATTERN]
        cells = tuple(pattern[c % len(pattern)] for c in range(cells or 1))
    _agreed("cells", 0, cells=len(cells), cell_users=len(scenario.cell_users or cells))
    for pair in scenario.conflicts:
        if max(pair) >= k:
            raise ValueError(f"conflicts names channel {max(pair)}; channels are 0 to {k - 1}")
    if source and (stranded := ~source.reachable[:, : min(cells)].any(axis=1)).any():
        raise ValueError(
            f"user {stranded.argmax() % source.shape[0]} of {origin} can reach no channel of a "
            f"cell with channels 0 to {min(cells) - 1}; it needs a positive rate on one"
        )
    return cells
