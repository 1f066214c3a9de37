"""The array API: a batch of independent networks, stepped together."""

import copy
import hashlib
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from spectrum_env import engine
from spectrum_env.background import Background, Group
from spectrum_env.game import curriculum, observations, rules
from spectrum_env.game.config import configure
from spectrum_env.game.keywords import GameKeywords, spelled_out
from spectrum_env.game.metrics import Totals
from spectrum_env.game.period import Period, period_of
from spectrum_env.game.seating import Seating
from spectrum_env.game.state import Outcome, State
from spectrum_env.mediators import Mediator, Public
from spectrum_env.privacy import Guarantee
from spectrum_env.rehearsal import Rehearsal, rehearse, utility_mixes_rows
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.sources import Drawn, check_length
from spectrum_env.support import checks
from spectrum_env.support.atomic import all_or_nothing
from spectrum_env.support.checks import Array
from spectrum_env.support.holdings import Holdings
from spectrum_env.support.streams import Key
from spectrum_env.survey.readings import SurveySummary


class Step(NamedTuple):
    """`observations` is (networks, seats, size), `rewards` (networks, seats). All end together."""

    observations: Array
    rewards: Array
    terminated: bool
    truncated: bool


class Roster(NamedTuple):
    """Who is who in an episode, for the experimenter. Each array starts with (networks, users).

    `offset` is (x, y) in metres from the mast of the user's `cell`. `role` is the place in
    `background` of the policy that a user plays unless it has a seat, or -1 for a follower.
    """

    application: Array
    cell: Array
    offset: Array
    role: Array


class _Episode(NamedTuple):
    """The game's state, and the background's users and memories."""

    state: State
    groups: tuple[Group, ...]

    def select(self, networks: Array) -> "_Episode":
        groups = tuple(
            replace(group, network=place)
            for place, b in enumerate(networks)
            for group in self.groups
            if group.network == b
        )
        return _Episode(self.state.select(networks), groups)


class Networks:
    """`n_networks` copies of a game, with no per-agent dicts.

    `seats` are the users that the caller controls: all of them (None), the first few (a count)
    or a list of user indices, or one such list per network. The others play `background`: a
    policy or its name, or (policy, share) pairs; by default they are truthful followers.

    With `paired`, a reward is the gain over a twin of the game, with the same users and noise, in
    which every seat follows; a count of seats then goes to other users in each episode. "team"
    shares half of each gain among a network's seats. With `metrics`, `metrics()` has figures.
    """

    _seating: Seating
    _totals: Totals | None
    _rehearsal: Rehearsal | None = None
    _mixes_rows: bool | None = None
    _by_rows = False  # Whether everyone's observations are wanted in C order, as seats' always are
    _shown: tuple[Outcome | None, Period | None] = None, None

    @spelled_out
    def __init__(
        self,
        n_networks: int = 1,
        *,
        seats: int | Sequence[int] | Array | None = None,
        background: Any = None,
        metrics: bool = False,
        **keywords: Unpack[GameKeywords],
    ) -> None:
        self.n_networks = checks.integer("n_networks", n_networks, 1, checks.MAX_NETWORKS)
        self._config = self._built = configure(**keywords)
        self._keywords = curriculum.settled(keywords, self._config)
        self.layout = self._config.shown
        self._check_size()
        self.max_cycles = self._config.max_cycles
        self._background = Background(background, self.layout.plain)
        if seats is None and background is not None:
            raise ValueError("a background needs seats: the users that it leaves to you")
        self._paired, self._counts = self._config.paired, checks.flag("metrics", metrics)
        self._seat(Seating.of(seats, self.n_networks, self.layout.n_users))
        self._seeded: tuple[Key | None, ...] = (None,) * self.n_networks
        self._episode: _Episode | None = None
        self._twin: _Episode | None = None
        self._running = False

    @property
    def seats(self) -> Array:
        """The indices of the users that the caller controls."""
        return checks.read_only(self._seating.given)

    @property
    def last_period(self) -> Period | None:
        """The period just accessed, for every user; None until there is one."""
        last = self._episode.state.last if self._episode else None
        if last is not self._shown[0]:  # What was read of it is kept.
            self._shown = last, last and period_of(last)
        return self._shown[1]

    @property
    def scenario(self) -> Scenario:
        """The scenario, with the keywords that override it."""
        return self._config.scenario

    @property
    def survey(self) -> SurveySummary | None:
        """What was understood of the `measurements`; None without any."""
        return getattr(self._config.source, "summary", None)

    @property
    def channels(self) -> tuple[int, ...]:
        """The number of channels of each cell."""
        return self._config.channels

    @property
    def mediator(self) -> Mediator:
        """The mediator, as an object."""
        return self._config.mediator

    @property
    def largest_gain(self) -> float:
        """The most by which a user's reward for a period can differ between two ways of playing.

        It holds for every population and every mediator, so a verdict can rest on it. It is
        infinite under a utility with no known range.
        """
        return self._config.largest_gain

    @property
    def utility_range(self) -> tuple[float, float] | None:
        """What no value of a channel leaves: None for the default utility, infinite if unknown."""
        utility = self._config.utility
        return None if utility is None else utility.range or (-np.inf, np.inf)

    @property
    def unit(self) -> str:
        """What rewards, costs and gains are in: "nats" under the default utility."""
        return self._config.unit

    def utility_mixes_rows(self) -> bool:
        """Whether a trial finds that one user's values depend on another's row. If so, it warns."""
        if self._mixes_rows is None:
            self._mixes_rows = utility_mixes_rows(self._config)
            if self._mixes_rows:
                checks.warn(
                    f"utility {checks.function_name(self.scenario.utility)!r} makes one user's "
                    "values from other users' rows. So regret is not what a user could gain, and "
                    "no ceiling holds; see docs/own-game.md#utility"
                )
        return self._mixes_rows

    def public(self, n_users: int | None = None, cell: int = 0) -> Public:
        """What the mediator of a cell with `n_users` (default: all of them) is told."""
        if n_users is not None:
            n_users = checks.integer("n_users", n_users, 1, self.layout.n_users)
        return self._config.public(n_users, checks.integer("cell", cell, 0, len(self.channels) - 1))

    def roster(self) -> Roster:
        """The running episode's users: their types, places and roles."""
        state, groups = self._started()
        application, cell = state.users.application, state.now.cell
        role = np.full(cell.shape, -1)
        for group in groups:
            role[group.network, group.users] = group.index
        offset = np.stack([population.offset for population in state.users.populations])
        return Roster(application.copy(), cell.copy(), offset, role)

    @all_or_nothing()
    def reset(
        self,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Array:
        """Start an episode. Network b gets `seed + b`, or its entry of a list of seeds.

        Without a seed, a network that once had one continues its sequence of episodes. `options`
        are keywords of the game that leave its spaces as they are. They last until changed again.
        """
        if options is not None and not isinstance(options, Mapping):
            raise TypeError(f"options must be a dict, got {options!r}")
        if options:
            self._change(options)
        self.utility_mixes_rows()
        seeded = tuple(
            Key(fresh, 0) if fresh is not None else old and Key(old.seed, old.episode + 1)
            for fresh, old in zip(self._seeds(seed), self._seeded, strict=True)
        )
        if self._paired or self.n_networks > 1 or len(self.channels) > 1:
            self._before_sharing(paired=bool(self._paired))
        keys = tuple(key or Key(secrets.randbits(128), 0) for key in seeded)
        n = self.layout.n_users
        self._episode = _Episode(rules.begin(self._config, keys), self._background.cast(keys, n))
        self._twin = self._episode if self._paired else None
        self._seat(self._seating.drawn(keys, n) if self._paired else self._seating)
        self._seeded, self._running = seeded, True
        return self.observe()

    @all_or_nothing()
    def step(self, actions: Any) -> Step:
        """Play an action for each (network, seat). A step that raises changes nothing."""
        if not self._running:
            raise RuntimeError("no episode is running; call reset() first")
        layout, seating, before, twin = self.layout, self._seating, self._started(), self._twin
        chosen = layout.encoding.check(actions, seating.shape, seating.who)
        if layout.plain is not layout:
            seen = layout.plain.fields(self._observe().reshape(-1, layout.plain.observation_size))
            rows = layout.translate(chosen.reshape(-1, *chosen.shape[2:]), seen, layout.plain)
            chosen = rows.reshape(*seating.shape, rows.shape[-1])
        after = self._advance(before, chosen)
        if twin:
            alike = twin is before and not chosen.any()
            twin = after if alike else self._advance(twin, np.zeros_like(chosen))
        self._episode, self._twin, self._shown = after, twin, (None, None)

        steps, period = after.state.step, after.state.last
        terminated = steps > layout.periods
        truncated = not terminated and self.max_cycles is not None and steps >= self.max_cycles
        self._running = not (terminated or truncated)
        if period and self._totals:
            self._totals = self._totals.plus(period)
        rewards = self._rewards(after) - self._rewards(twin) if twin else self._rewards(after)
        if self._paired == "team" and rewards.size:
            rewards = (rewards + rewards.mean(axis=1, keepdims=True)) / 2
        return Step(self.observe(), rewards, terminated, truncated)

    def observe(self) -> Array:
        """The seats' current observations, as a fresh array."""
        return self.layout.show(self._observe())

    def action_masks(self) -> Array:
        """(networks, seats, options): which are worth trying now; see `Layout.action_mask`."""
        return self.layout.action_mask(self.observe())

    def metrics(self) -> dict[str, Array]:
        """Each seat's means over the episode so far, by name; empty until a period is played."""
        if self._totals is None:
            raise RuntimeError("no metrics are kept; build the game with metrics=True")
        return self._totals.means(self.layout.activity < 1)

    def state(self) -> Array:
        """Each network's global view, for centralised critics."""
        return observations.global_view(self._config, self._started().state)

    def privacy_spent(self, delta: float | None = None) -> Guarantee | None:
        """The composed guarantee of the episode so far; None if the mediator claims none."""
        if self._episode is None:
            return self._config.privacy_spent(0, (), delta)
        state = self._episode.state
        return self._config.privacy_spent(min(state.step, self.layout.periods), state.crowds, delta)

    def fork(
        self,
        seats: int | Sequence[int] | Array | None = None,
        networks: Sequence[int] | Array | None = None,
        noise: int | None = None,
    ) -> "Networks":
        """A cheap copy that goes on from here with the same noise, in other `seats` if given.

        With `networks`, it holds those networks only. Repeat one to try many actions in it at once.
        With a `noise` from 1, the mediator gets other noise for the rest of the episode.
        """
        self._before_sharing(paired=False)
        fork = copy.copy(self)
        if noise is not None:
            number = checks.integer("noise", noise, 0, 2**32)
            fork._episode, fork._twin = (
                each and each._replace(state=each.state._replace(noise=number))
                for each in (self._started(), self._twin)
            )
        if networks is not None:
            fork._select(networks)
        if seats is not None:
            fork._seat(Seating.of(seats, fork.n_networks, self.layout.n_users))
        return fork

    def rehearse(self, *, paired: bool = True) -> str | None:
        """Try the mediator and the background in a short seeded trial, which leaves no trace.

        It refuses state in their objects that changes an answer and, if runs are to be `paired`,
        noise that is not drawn from their `rng`. It returns a digest of their answers, their code
        and all that they hold; None if some of that cannot be seen.
        """
        held = Holdings(self.mediator, *self._background.policies, *self._config.functions).digest()
        self._rehearsal = rehearse(self._config, self._background, thorough=True)
        self._before_sharing(paired)
        return held and hashlib.sha256((held + self._rehearsal.answers).encode()).hexdigest()

    def render(self, network: int = 0, mode: str = "rgb_array") -> Array | str:
        """A picture (`rgb_array`) or a table (`ansi`) of one network."""
        from spectrum_env import rendering

        network = checks.integer("network", network, 0, self.n_networks - 1)
        view = rendering.View.of(self._config, self._started().state, network)
        text = checks.choice("mode", mode, ("rgb_array", "ansi")) == "ansi"
        return rendering.table(view) if text else rendering.frame(view)

    def _change(self, options: Mapping[str, Any]) -> None:
        config, self._keywords = curriculum.changed(
            self._built, self._config, self._keywords, options
        )
        if config is not self._config:
            self._config, self.layout = config, config.shown
            self._rehearsal = self._mixes_rows = None
            self.max_cycles = config.max_cycles if "max_cycles" in options else self.max_cycles
            self._check_size()

    def _before_sharing(self, paired: bool) -> None:
        self.utility_mixes_rows()  # Once for all copies
        if self._rehearsal is None:
            self._rehearsal = rehearse(self._config, self._background, thorough=False)
        if paired and self._rehearsal.unpaired:
            raise self._rehearsal.unpaired

    def _check_size(self) -> None:
        layout = self.layout
        checks.entries(self.n_networks, layout.n_users, layout.n_channels)
        if isinstance(self._config.source, Drawn):
            check_length(self.n_networks, layout.periods, layout.n_users, layout.n_channels)
        if (count := self.n_networks * self._config.exists.size) > checks.MAX_BANDS:
            raise ValueError(
                f"networks x cells x channels is {count:,}, past the limit of {checks.MAX_BANDS:,}"
            )

    def _started(self) -> _Episode:
        if self._episode is None:
            raise RuntimeError("no episode has started; call reset() first")
        return self._episode

    def _advance(self, episode: _Episode, chosen: Array) -> _Episode:
        (state, groups), everyone = episode, chosen
        if not self._seating.everyone:
            everyone, groups = self._background.actions(self._config, state, groups)
            everyone[self._seating.index] = chosen
        return _Episode(
            engine.on_threads(self._config.threads, rules.advance, self._config, state, everyone),
            groups,
        )

    def _observe(self) -> Array:
        users = None if self._seating.everyone and not self._by_rows else self._seating.index
        config, state = self._config, self._started().state
        return engine.on_threads(config.threads, observations.observe, config, state, users)

    def _rewards(self, episode: _Episode) -> Array:
        last, seating = episode.state.last, self._seating
        return seating.of_seats(last.reward) if last else np.zeros(seating.shape)

    def _seat(self, seating: Seating) -> None:
        """Metrics are the seats' own, so they start anew."""
        self._seating = seating
        self._totals = Totals.none(seating.users) if self._counts else None

    def _select(self, networks: Any) -> None:
        picked, last = checks.numeric("networks", networks), self.n_networks - 1
        listed = picked.ndim == 1 and picked.size and picked.dtype.kind in "iu"
        if not (listed and picked.min() >= 0 and picked.max() <= last):
            raise ValueError(f"networks must be a list of integers from 0 to {last}")
        picked = picked.astype(np.intp)
        self.n_networks = checks.integer("n_networks", len(picked), 1, checks.MAX_NETWORKS)
        self._check_size()
        self._seeded = tuple(self._seeded[b] for b in picked)
        self._episode = self._episode and self._episode.select(picked)
        self._twin = self._twin and self._twin.select(picked)
        self._seating = self._seating.select(picked)
        self._totals = self._totals and self._totals.select(picked)

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.n_networks
        if not hasattr(seed, "__len__"):
            first = checks.integer("seed", seed, 0, checks.MAX_SEED)
            return [first + b for b in range(self.n_networks)]
        return [
            None if each is None else checks.integer("seed", each, 0, checks.MAX_SEED)
            for each in checks.sequence("a list of seeds", seed, self.n_networks, self.n_networks)
        ]
