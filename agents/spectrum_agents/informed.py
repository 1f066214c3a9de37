"""The learner `informed`: a regression for the channel, and a bandit for the report.

Utility is linear in the loads, so every user who accesses labels all k channels, and the best
channel is a supervised problem. Reports are compared in pairs of runs that differ in them alone.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax, stdtrit

from spectrum_agents import informed_view as view
from spectrum_agents import reports
from spectrum_agents.deviator import Deviator
from spectrum_agents.evaluation.games import carries_over
from spectrum_agents.evaluation.paired import flat
from spectrum_agents.evaluation.seeds import batch_size
from spectrum_agents.informed_view import InformedView
from spectrum_agents.labels import CLOSE_CALL, Labels, episode, step, with_followers
from spectrum_agents.ranked import Layers
from spectrum_agents.task import Task
from spectrum_env import Context, Networks
from spectrum_env.toolkit import Array

STEPS_PER_TRIAL = 16  # What a pair of one-period runs counts as.
USERS_PER_LIAR = 1000
MOST_TURNS = 4  # Trials that share one population, and so one twin
LABELLED_LIARS = 750  # In a stretch
FOLLOWERS, MOST_POPULATIONS = 50_000, 1024  # Who play in a stretch, for their labels
SMALL_CELL = 1500  # Users × channels. Up to this size the loads are so noisy that all labels count.
#: Ways to use the model: its weight, and the nats that the likeliest channel of the advice gets on
#: top. With no weight, they are `mode` and `greedy`.
WAYS = ((1, 0.0), (1, 0.01), (1, 0.03), (1, 0.1), (1, 0.3), (1, 1.0), (0, 100.0), (0, 0.0))
#: What is kept of the ways' leads after each stretch. The first models say little of later ones.
WAYS_KEPT = (0.0, 0.1, 0.3, 0.45, 0.6)
BORROWED_USERS = 100
RIDGE, SPECIFIC_RIDGE = 0.1, 30.0
FORGETTING = 0.9  # Per stretch: which channels are in question changes as the model improves.
UNTRIED, UNTRIED_BY_CLASS = 0.3, 0.1  # Nats by which a report may surprise after one trial
FLUKE = 0.1  # Nats that a few trials which happen to agree may hide
CLAIMS_ALONE = 0.35
MISTAKE, FEWEST_TRIALS = 1e-3, 12  # The chance that one lie is wrongly taken to beat the truth


class InformedLearner:
    """Each trial plays one report, beside a twin that tells the truth.

    If periods are independent, a whole episode of it shows what it pays in every window. If not,
    a trial plays one window, and is credited with the whole episode.
    """

    def __init__(self, task: Task, seed: int) -> None:
        layout = task.layout
        self._task, self._view = task, InformedView.of(layout)
        self._members, examples = view.classes(layout)
        shapes = range(reports.count(layout.n_channels, self._view.continuous))
        pairs = [*product(range(-1, len(examples)), shapes), (view.OPT_OUT, reports.TRUTH)]
        self._reports = np.array(pairs)  # The first is the truth.
        self._windows = view.windows(layout.periods, np.arange(layout.periods))
        self._windows = self._windows[: view.WINDOWS if layout.periods > 1 else 1]
        # The count, sum and sum of squares of what a report adds to one way of access: by class,
        # report, window and following.
        self._gains = np.zeros((3, len(examples), len(pairs), len(self._windows), 2))
        self._shape = view.CHANNEL_FEATURES, view.USER_FEATURES + len(examples)
        # The sums of products of (features, channel, load).
        self._moments = np.zeros((math.prod(self._shape) + layout.n_channels + 1,) * 2)
        # By class and period: what each of the ways has lately earned over following, and the users
        self._leads = np.zeros((len(examples), layout.periods, len(WAYS) + 1))
        self._stretches = 0
        self._refit()
        alone = min(max(layout.n_users // USERS_PER_LIAR, 1), task.seats)
        self._liars = task.seats if task.coalition else alone
        # Seats that share a twin must follow, which adds noise to what they sense or draw.
        shared = layout.periods == 1 and task.keywords.get("reward") != "sampled"
        self._turns = min(task.seats // self._liars, MOST_TURNS) if shared else 1
        self._game = Networks(min(batch_size(layout), 32), seats=0, **task.keywords)

    def learn(self, steps: int, seed: int) -> int:
        rng, layout = np.random.default_rng(seed), self._task.layout
        trials = steps / STEPS_PER_TRIAL / math.sqrt(layout.periods)
        per_batch = self._game.n_networks * self._liars * self._turns
        batches = math.ceil(trials / per_batch)
        share = LABELLED_LIARS / (batches * per_batch * layout.periods)
        if not self._stretches:  # The ways to use a model cannot be compared until there is one.
            self._fit_on_followers(rng)
        self._moments *= FORGETTING
        for batch in range(batches):
            self._game.reset(None if batch else seed)
            self._trials(rng, share)
        self._leads *= WAYS_KEPT[min(self._stretches, len(WAYS_KEPT) - 1)]
        self._stretches += 1
        self._fit_on_followers(rng)
        return steps

    def _fit_on_followers(self, rng: np.random.Generator) -> None:
        """Fresh labels first judge the present model, and then go into the next."""
        for period, labels in self._followers(rng):
            values = labels.features.values(self._model)
            self._compare_ways(period, labels, values)
            self._label(labels, values)
        self._refit()

    def _followers(self, rng: np.random.Generator) -> Iterator[tuple[int, Labels]]:
        """The labels of active followers. A user's load is shared, so populations count most."""
        layout = self._task.layout
        users = layout.n_users * math.sqrt(layout.periods)
        populations = min(math.ceil(FOLLOWERS / users), MOST_POPULATIONS)
        share = math.sqrt(
            min(SMALL_CELL / (layout.n_users * layout.n_channels), 1) / layout.periods
        )
        size = min(batch_size(layout), populations)
        game = self._game.fork(seats=0, networks=[0] * size)
        for _ in range(round(populations / size)):
            game.reset(int(rng.integers(2**63)))
            seated = with_followers(game, math.ceil(share * layout.n_users), rng)
            for period, labels in enumerate(episode(seated)):
                if labels.active.any():
                    yield period, labels.only(labels.active)

    def _compare_ways(self, period: int, labels: Labels, values: Array) -> None:
        """On labels that the model has not seen. Least squares alone may miss a small gain."""
        features, users = labels.features, np.arange(len(values))
        followed = (labels.earned * labels.followed).sum(axis=1)
        leads = np.ones((len(values), len(WAYS) + 1))
        for index, (weight, bonus) in enumerate(WAYS):
            own = values if weight else features.log_rates
            best = (own + bonus * features.channel[..., view.LIKELIEST]).argmax(axis=1)
            leads[:, index] = labels.earned[users, best] - followed
        np.add.at(self._leads[:, period], self._members[labels.application], leads)

    def _refit(self) -> None:
        """Fit the `_model`, and make the `_layers` that use it in the best way."""
        self._model = self._fitted()
        way = self._leads[..., :-1].sum(axis=(0, 1)).argmax()
        weight, bonus = WAYS[way]
        # A class borrows from all users, as it may have few.
        lead, users = self._leads[..., way], self._leads[..., -1]
        usual = lead.sum(axis=0) / np.maximum(users.sum(axis=0), 1)
        lead = (lead + BORROWED_USERS * usual) / (users + BORROWED_USERS)
        self._lead = lead @ self._windows.T / len(usual) * self._task.layout.activity
        (linear, bias), *network = ((weight * w, weight * b) for w, b in self._model)
        linear[view.LIKELIEST, [view.CONSTANT, view.MISREPORTED]] += -bonus, bonus
        self._layers: Layers = ((linear, bias), *network)

    def _trials(self, rng: np.random.Generator, share: float) -> None:
        """One batch, whose seats take turns to try a report. A `share` of periods is labelled."""
        task, count, seats = self._task, self._game.n_networks, self._liars * self._turns
        users = [rng.choice(task.layout.n_users, seats, replace=False) for _ in range(count)]
        game = self._game.fork(np.array(users))
        honest = view.FOLLOWER if self._turns > 1 else view.INFORMED_TRUTH
        plan, turn = np.tile(honest, (count * seats, 1)), np.arange(count * seats) % self._turns
        unlabelled = np.zeros((task.layout.periods, len(plan)), bool)
        truthful = np.array(list(self._episode(game.fork(), plan, unlabelled)))
        for each in range(self._turns):
            self._trial(game.fork(), plan.copy(), turn == each, truthful, rng, share)

    def _trial(
        self,
        game: Networks,
        plan: Array,
        lies: Array,
        truthful: Array,
        rng: np.random.Generator,
        share: float,
    ) -> None:
        """The seats that `lies` marks try a report each, and the others keep to the `plan`."""
        layout = game.layout
        own = self._members[layout.fields(flat(game.observe())).application[lies]]
        tried, window = self._promising(own, rng)
        if self._task.coalition:
            tried, window = (each[:: self._liars].repeat(self._liars) for each in (tried, window))
        plan[lies, :2], plan[lies, 2] = self._reports[tried], window * carries_over(game)
        labelled = (rng.random((layout.periods, len(plan))) < share) & lies
        gains = (np.array(list(self._episode(game, plan, labelled))) - truthful)[..., lies]
        if carries_over(game):
            outside = ~self._windows[window].T
            gains[:, 1][outside] = gains[:, 0][outside]  # It follows only within the window.
            places: Any = own, tried, window
            gains = gains.mean(axis=0).T
        else:
            places, gains = (
                (own, tried),
                np.einsum("wt,tfu->uwf", self._windows, gains) / len(gains),
            )
        for power, sums in enumerate(self._gains):
            np.add.at(sums, places, gains**power)

    def _episode(self, game: Networks, plan: Array, labelled: Array) -> Iterator[Array]:
        """Per period, each seat's reward if it plays its model softly, and if it follows.

        Reports are compared under soft play, where a close call that flips adds little noise.
        """
        layout, context = game.layout, Context(game.layout, np.random.default_rng(0))
        observations = step(game, view.act(flat(game.observe()), layout, plan))
        for period in range(layout.periods):
            features, seen = view.see(observations, context, plan), layout.fields(observations)
            values = features.values(self._layers)
            observations = step(game, view.act(observations, layout, plan, values.argmax(axis=1)))
            labels = Labels.of(game, features, seen)
            if (kept := labelled[period] & seen.active).any():
                self._label(labels.only(kept), values[kept])
            close = softmax(values / CLOSE_CALL, axis=1)
            yield (labels.earned * np.array([close, labels.followed])).sum(axis=2)

    def _label(self, labels: Labels, values: Array) -> None:
        self._moments += labels.moments(values)

    def _fitted(self) -> Layers:
        split = math.prod(self._shape)
        ridge = np.full(len(self._moments) - 1, RIDGE)
        # What holds for one class or one channel only is learned from fewer users.
        ridge[:split].reshape(self._shape)[:, view.USER_FEATURES :] = ridge[split:] = SPECIFIC_RIDGE
        model = np.linalg.solve(self._moments[:-1, :-1] + np.diag(ridge), self._moments[:-1, -1])
        model = model.astype(np.float32)
        return ((model[:split].reshape(self._shape), model[split:]),)

    def _estimates(self) -> tuple[Array, Array, Array]:
        """Each class's mean gain over the truth with its model, the variance, and its trials.

        A class borrows from the others as far as they seem alike (empirical Bayes).
        """
        count, total, squares = self._gains
        trials, seen = np.maximum(count.sum(axis=0), 1), np.count_nonzero(count, axis=0)
        mean = total.sum(axis=0) / trials
        explained = (total**2 / np.maximum(count, 1)).sum(axis=0)
        within = np.maximum(squares.sum(axis=0) - explained, 0) / np.maximum(trials - seen, 1)
        between = np.maximum(explained - trials * mean**2 - (seen - 1) * within, 0) / trials
        borrowed = np.clip(within / np.maximum(between, 1e-12), 1, trials)
        worth = count + borrowed
        mean = (total + borrowed * mean) / worth
        mean[..., 1] -= self._lead[:, None]  # One who follows gives up what its model would earn.
        return mean, (within + between / worth) / worth, worth

    def _promising(self, own: Array, rng: np.random.Generator) -> tuple[Array, ...]:
        """A report and a window for each of these classes, by Thompson sampling."""
        (mean, variance, worth), count = self._estimates(), self._gains[0]
        untried = (UNTRIED / (count.sum(axis=0) + 0.3)) ** 2 / worth
        deviation = np.sqrt(variance + untried + (UNTRIED_BY_CLASS / (count + 1) ** 2) ** 2)
        luck = rng.standard_normal((len(own), len(self._reports), len(self._windows), 1))
        # Some trials are kept for false claims alone, which are few, and whose effects are small.
        luck[np.ix_(rng.random(len(own)) < CLAIMS_ALONE, self._reports[:, 1] > 0)] = -1e9
        best = [(mean[j] + deviation[j] * each).argmax() for j, each in zip(own, luck, strict=True)]
        return np.unravel_index(best, mean.shape[1:])[:2]

    def deviator(self) -> Deviator:
        plan = self._view.plan
        if self._gains.any():
            mean, variance, worth = self._estimates()
            count = self._gains[0]
            freedom = np.maximum(count.sum(axis=0) - np.count_nonzero(count, axis=0), 1)
            low = mean + stdtrit(freedom, MISTAKE) * np.sqrt(variance) - FLUKE / worth
            low[:, count.sum(axis=0) < FEWEST_TRIALS] = -np.inf
            low[:, 0] = -np.inf  # What the truth earns is known from all the labels.
            low[:, 0, 0, 0] = 1e-6
            low[:, 0, 0, 1] = -self._lead[:, 0]
            best = [np.unravel_index(each.argmax(), each.shape) for each in low]
            plan = tuple((*self._reports[r].tolist(), int(w), int(f)) for r, w, f in best)
        return Deviator(self._task.name, replace(self._view, plan=plan), self._layers)

    def state(self) -> dict[str, Array]:
        sums = {"moments": self._moments, "gains": self._gains, "leads": self._leads}
        return sums | {"stretches": np.array([self._stretches])}

    def restore(self, state: dict[str, Array]) -> None:
        self._moments[:], self._gains[:] = state["moments"], state["gains"]
        self._leads[:] = state.get("leads", 0)  # A checkpoint need not have them.
        self._stretches = int(np.sum(state.get("stretches", 0)))
        self._refit()
