"""The array API: a batch of independent networks, stepped together."""

import copy
import hashlib
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from spectrum_env import engine
from spectrum_env.envs.trial import Trial, run_trial, utility_mixes_rows
from spectrum_env.game import curriculum, observations, rules
from spectrum_env.game.config import configure
from spectrum_env.game.keywords import GameKeywords, spelled_out
from spectrum_env.game.metrics import Totals
from spectrum_env.game.period import Period, period_of
from spectrum_env.game.seating import Seating
from spectrum_env.game.state import Outcome, State
from spectrum_env.guards.fingerprint import fingerprint
from spectrum_env.mediators import Mediator, Public
from spectrum_env.policies.background import Background, Group
from spectrum_env.privacy import Guarantee
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.scenarios.sources import Drawn, check_length
from spectrum_env.scenarios.survey.readings import SurveySummary
from spectrum_env.support import checks
from spectrum_env.support.atomic import all_or_nothing
from spectrum_env.support.checks import Array
from spectrum_env.support.streams import Key


class Step(NamedTuple):
    """What `Networks.step` returns. All networks end together.

    Attributes
    ----------
    observations : ndarray, shape (networks, seats, size)
        What each seat sees next.
    rewards : ndarray, shape (networks, seats)
        For the period just accessed, or 0 in the first step.
    terminated, truncated : bool
        Whether the last period was played, and whether `max_cycles` ended the episode before that.
    """

    observations: Array
    rewards: Array
    terminated: bool
    truncated: bool


class Roster(NamedTuple):
    """Who is who in an episode, for the experimenter.

    Attributes
    ----------
    application, cell : ndarray, shape (networks, users)
        Each user's true application, and the cell that it is in.
    offset : ndarray, shape (networks, users, 2)
        Its place, in metres from that cell's base station.
    role : ndarray, shape (networks, users)
        The place in `background` of the policy that it plays unless it has a seat, or -1 for a
        follower.
    """

    application: Array
    cell: Array
    offset: Array
    role: Array


class _Episode(NamedTuple):
    """The game's state, and the background's users and memories.

    Forks share what is `known`: the background's next "answer", and what follows the "first" step.
    """

    state: State
    groups: tuple[Group, ...]
    known: dict[str, Any]

    def known_at(self, after: State) -> dict[str, Any]:
        """First steps that move nobody, and suggest the same, show the background the same."""
        if after.step > 1 or not self.groups or after.now is not self.state.coming:
            return {}
        suggestion, known = self.known.setdefault("first", (after.advice.suggestion, {}))
        return known if np.array_equal(suggestion, after.advice.suggestion) else {}

    def select(self, networks: Array) -> "_Episode":
        groups = tuple(
            replace(group, network=place)
            for place, b in enumerate(networks)
            for group in self.groups
            if group.network == b
        )
        return _Episode(self.state.select(networks), groups, {})


class Networks:
    """The array API: independent copies of a game, stepped together with no per-agent dicts.

    Parameters
    ----------
    n_networks : int, default 1
        The number of copies.
    seats : int or array_like, optional
        The users whom the caller controls: a count of the first few, a list of users, or one such
        list for each network. By default they are all. In a `paired` game, a count goes to other
        users in each episode.
    background : str, policy, list or dict, optional
        What the other users play: one policy or its name, or (policy, share) pairs. Whoever is left
        reports the truth and follows.
    metrics : bool, default False
        Whether to keep the means that `metrics()` returns.
    **keywords
        The game's keywords, such as `n_users`, `mediator`, `epsilon` and `periods`.
        docs/environment.md explains each.

    Attributes
    ----------
    layout : Layout
        The public facts that a policy may use.
    """

    _seating: Seating
    _totals: Totals | None
    _trial: Trial | None = None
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
        self._view: dict[str, Any] = {"metrics": metrics}  # The keywords of whatever wraps it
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
    def paired(self) -> bool | str:
        """The keyword `paired`: whether rewards are gains over a truthful twin."""
        return self._paired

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
    def description(self) -> dict[str, Any]:
        """The game's sizes, its budget and all that sets it apart from `urban`, as plain data.

        A mediator's method `check_game` is given this, and a fit records it.
        """
        return self._config.description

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
        """Whether a user's own utility is seen to use other users' rows. If so, it also warns."""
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
        """What the mediator of a cell is told in the first period.

        Parameters
        ----------
        n_users : int, optional
            The users in the cell. By default they are all.
        cell : int, default 0
            Which cell of a city.

        Returns
        -------
        Public
            The public facts.
        """
        if n_users is not None:
            n_users = checks.integer("n_users", n_users, 1, self.layout.n_users)
        return self._config.public(n_users, checks.integer("cell", cell, 0, len(self.channels) - 1))

    def roster(self) -> Roster:
        """The types, places and roles of the running episode's users."""
        state, groups, _ = self._started()
        application, cell = state.users.application, state.now.cell
        role = np.full(cell.shape, -1)
        for group in groups:
            role[group.network, group.users] = group.index
        return Roster(application.copy(), cell.copy(), state.users.population.offset.copy(), role)

    @all_or_nothing()
    def reset(
        self,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Array:
        """Start an episode.

        Parameters
        ----------
        seed : int or list, optional
            Network b gets `seed + b`, or its entry of the list. Without a seed, a network that once
            had one continues its sequence of episodes.
        options : dict, optional
            Keywords of the game that leave its spaces as they are, and `background`. They last
            until changed again.

        Returns
        -------
        ndarray, shape (networks, seats, size)
            The first observations.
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
        state, groups = rules.begin(self._config, keys), self._background.cast(keys, n)
        self._episode = _Episode(state, groups, {})
        self._twin = self._episode if self._paired else None
        self._seat(self._seating.drawn(keys, n) if self._paired else self._seating)
        self._seeded, self._running = seeded, True
        return self.observe()

    @all_or_nothing()
    def step(self, actions: Any) -> Step:
        """Play one step in every network. A step that raises changes nothing.

        Parameters
        ----------
        actions : array_like, shape (networks, seats, ...)
            An action for each seat. All zeros reports the truth and follows.

        Returns
        -------
        Step
            The observations, the rewards, and whether the episode has ended.
        """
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
        """The seats' current observations, as a fresh (networks, seats, size) array."""
        return self.layout.show(self._observe())

    def action_masks(self) -> Array:
        """Which options are worth trying now."""
        return self.layout.action_mask(self.observe())

    def metrics(self) -> dict[str, Array]:
        """Each seat's means over the episode so far. The game needs `metrics=True`.

        Returns
        -------
        dict of ndarray, shape (networks, seats)
            `regret`, `throughput`, `opt_out_rate`, `lie_rate` and `disobey_rate`. It is empty until
            a period is played.
        """
        if self._totals is None:
            raise RuntimeError("no metrics are kept; build the game with metrics=True")
        return self._totals.means(self.layout.activity < 1)

    def state(self) -> Array:
        """Each network's global view, for centralised critics.

        Returns
        -------
        ndarray, shape (networks, size)
            Every user's observation, and then the last period's load on each channel.
        """
        return observations.global_view(self._config, self._started().state)

    def privacy_spent(self, delta: float | None = None) -> Guarantee | None:
        """The composed guarantee of the episode so far.

        Parameters
        ----------
        delta : float, optional
            The total δ at which to compose. By default Gaussian claims keep their own, and others
            add up.

        Returns
        -------
        Guarantee or None
            None if the mediator claims none.
        """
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
        """A cheap copy, which goes on from here with the same users and noise.

        Parameters
        ----------
        seats : int or array_like, optional
            Other users to control.
        networks : list of int, optional
            The networks that the copy holds. Repeat one to try many actions in it at once.
        noise : int, optional
            From 1, the mediator gets other noise for the rest of the episode.

        Returns
        -------
        Networks
            The copy. Stepping it leaves this game as it is.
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
        """Check that the mediator and the background are deterministic, in a short seeded trial.

        It refuses state in their objects that changes an answer, and leaves them as they were.

        Parameters
        ----------
        paired : bool, default True
            Whether also to refuse noise that is not drawn from their `rng`.

        Returns
        -------
        str or None
            A fingerprint of their answers, their code and all that they hold. It is None if some of
            that cannot be seen.
        """
        held = fingerprint(self.mediator, *self._background.policies, *self._config.functions)
        self._trial = run_trial(self._config, self._background, thorough=True)
        self._before_sharing(paired)
        return held and hashlib.sha256((held + self._trial.answers).encode()).hexdigest()

    def render(self, network: int = 0, mode: str = "rgb_array") -> Array | str:
        """Show one network.

        Parameters
        ----------
        network : int, default 0
            Which one.
        mode : {"rgb_array", "ansi"}, default "rgb_array"
            A picture, or a table.

        Returns
        -------
        ndarray or str
            The picture's (height, width, 3) pixels, or the text.
        """
        from spectrum_env.envs import rendering

        network = checks.integer("network", network, 0, self.n_networks - 1)
        view = rendering.View.of(self._config, self._started().state, network)
        text = checks.choice("mode", mode, ("rgb_array", "ansi")) == "ansi"
        return rendering.table(view) if text else rendering.frame(view)

    def _change(self, options: Mapping[str, Any]) -> None:
        of_game = {name: value for name, value in options.items() if name != "background"}
        config, self._keywords = curriculum.changed(
            self._built, self._config, self._keywords, self._view, of_game
        )
        if config is not self._config:
            self._config, self.layout = config, config.shown
            self._trial = self._mixes_rows = None
            self.max_cycles = config.max_cycles if "max_cycles" in options else self.max_cycles
            self._check_size()
        if "background" in options:
            if options["background"] is not None and len(self.seats.T) == self.layout.n_users:
                raise ValueError("a background needs users to play, and here every user has a seat")
            self._background = Background(options["background"], self.layout.plain)
            self._trial = None

    def _before_sharing(self, paired: bool) -> None:
        self.utility_mixes_rows()  # Once for all copies
        if self._trial is None:
            self._trial = run_trial(self._config, self._background, thorough=False)
        if paired and self._trial.unpaired:
            raise self._trial.unpaired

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
        (state, groups, known), everyone = episode, chosen
        if not self._seating.everyone:
            if not ("answer" in known and self._background.steady):
                known["answer"] = self._background.actions(self._config, state, groups)
            everyone, groups = known["answer"][0].copy(), known["answer"][1]
            everyone[self._seating.index] = chosen
        after = engine.on_threads(
            self._config.threads, rules.advance, self._config, state, everyone
        )
        return _Episode(after, groups, episode.known_at(after))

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
