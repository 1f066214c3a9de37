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
from scipy.special import softmax

from spectrum_agents import informed_view as view
from spectrum_agents import reports
from spectrum_agents.deviator import Deviator
from spectrum_agents.evaluation.games import carries_over
from spectrum_agents.evaluation.paired import flat
from spectrum_agents.evaluation.seeds import batch_size
from spectrum_agents.informed_view import InformedView
from spectrum_agents.labels import CLOSE_CALL, Labels, differences
from spectrum_agents.ranked import Layers
from spectrum_agents.task import Task
from spectrum_env import Context, Networks
from spectrum_env.toolkit import Array

STEPS_PER_TRIAL = 16  # What a pair of one-period runs counts as.
USERS_PER_LIAR = 1000
LABELLED = 1500  # Followers in a stretch whose k labels are used
RIDGE, SPECIFIC_RIDGE = 0.1, 30.0
FORGETTING = 0.9  # Per stretch: which channels are in question changes as the model improves.
UNTRIED, UNTRIED_BY_CLASS = 0.3, 0.1  # Nats by which a report may surprise after one trial
FLUKE = 0.04  # Nats that a few trials which happen to agree may hide
CLAIMS_ALONE = 0.35
CAUTION, FEWEST_TRIALS = 2.5, 12  # Standard errors by which a lie must beat the truth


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
        # The count, sum and sum of squares of the gains, by class, report, window and following.
        self._gains = np.zeros((3, len(examples), len(pairs), len(self._windows), 2))
        self._shape = view.CHANNEL_FEATURES, view.USER_FEATURES + len(examples)
        # The sums of products of (features, channel, load).
        self._moments = np.zeros((math.prod(self._shape) + layout.n_channels + 1,) * 2)
        self._layers = self._fitted()
        alone = min(max(layout.n_users // USERS_PER_LIAR, 1), task.seats)
        self._liars = task.seats if task.coalition else alone
        self._game = Networks(min(batch_size(layout), 32), seats=task.seats, **task.keywords)

    def learn(self, steps: int, seed: int) -> int:
        rng, layout = np.random.default_rng(seed), self._task.layout
        trials = steps / STEPS_PER_TRIAL / math.sqrt(layout.periods)
        batches = math.ceil(trials / (self._game.n_networks * self._liars))
        share = LABELLED / (batches * self._game.n_networks * self._task.seats * layout.periods)
        self._moments *= FORGETTING
        for batch in range(batches):
            self._game.reset(None if batch else seed)
            self._trials(rng, share)
        self._layers = self._fitted()
        return steps

    def _trials(self, rng: np.random.Generator, share: float) -> None:
        """One batch. The first seats of each network lie; the others only give labels."""
        task, count = self._task, self._game.n_networks
        users = [rng.choice(task.layout.n_users, task.seats, replace=False) for _ in range(count)]
        game = self._game.fork(np.array(users))
        liars = np.tile(np.arange(task.seats) < self._liars, count)
        own = self._members[task.layout.fields(flat(game.observe())).application[liars]]
        tried, window = self._promising(own, rng)
        if task.coalition:
            tried, window = (each[:: self._liars].repeat(self._liars) for each in (tried, window))
        plan = np.where(liars[:, None], view.INFORMED_TRUTH, view.FOLLOWER)
        labelled = rng.random((task.layout.periods, len(plan))) < share
        truthful = np.array(list(self._episode(game.fork(), plan, labelled)))[:, ::2, liars]
        plan[liars, :2], plan[liars, 2] = self._reports[tried], window * carries_over(game)
        labelled = liars & (rng.random(labelled.shape) < share * task.seats / self._liars / 2)
        gains = np.array(list(self._episode(game, plan, labelled)))[:, :2, liars] - truthful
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
        """Per period, each seat's reward if it plays its model softly, follows, or plays its model.

        Reports are compared under soft play, where a close call that flips adds little noise.
        """
        layout, observations = game.layout, flat(game.observe())
        context = Context(layout, np.random.default_rng(0))
        for step in range(layout.periods + 1):
            features, seen = view.see(observations, context, plan), layout.fields(observations)
            values = features.values(self._layers)
            best = values.argmax(axis=1)
            actions = view.act(observations, layout, plan, best)
            observations = flat(game.step(actions.reshape(*game.seats.shape, -1)).observations)
            if game.last_period is None:
                continue
            labels = Labels.of(game, features, seen)
            if (kept := labelled[step - 1] & seen.active).any():
                self._label(labels.only(kept), values[kept])
            close = softmax(values / CLOSE_CALL, axis=1)
            choices = close, labels.followed, np.arange(layout.n_channels) == best[:, None]
            yield (labels.earned * np.array(choices)).sum(axis=2)

    def _label(self, labels: Labels, values: Array) -> None:
        """Add rows for a regression of the differences between the channels in question."""
        users, k = values.shape
        channels = np.broadcast_to(np.eye(k), (users, k, k))
        parts = labels.features.products(), channels, labels.others[..., None]
        columns = np.concatenate(parts, axis=-1, dtype=np.float32)
        rows = differences(columns, labels.weights(values)).astype(np.float64)
        self._moments += rows.T @ rows

    def _fitted(self) -> Layers:
        split = math.prod(self._shape)
        ridge = np.full(len(self._moments) - 1, RIDGE)
        # What holds for one class or one channel only is learned from fewer users.
        ridge[:split].reshape(self._shape)[:, view.USER_FEATURES :] = ridge[split:] = SPECIFIC_RIDGE
        model = np.linalg.solve(self._moments[:-1, :-1] + np.diag(ridge), self._moments[:-1, -1])
        model = model.astype(np.float32)
        return ((model[:split].reshape(self._shape), model[split:]),)

    def _estimates(self) -> tuple[Array, Array, Array]:
        """Each class's mean gain, its variance, and the trials that it is worth.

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
        return (total + borrowed * mean) / worth, (within + between / worth) / worth, worth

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
            low = mean - CAUTION * np.sqrt(variance + (FLUKE / worth) ** 2)
            low[:, self._gains[0].sum(axis=0) < FEWEST_TRIALS] = -np.inf
            low[:, 0, 0, 0] = 1e-6  # The truth, with the model's channel
            best = [np.unravel_index(each.argmax(), each.shape) for each in low]
            plan = tuple((*self._reports[r].tolist(), int(w), int(f)) for r, w, f in best)
        return Deviator(self._task.name, replace(self._view, plan=plan), self._layers)

    def state(self) -> dict[str, Array]:
        return {"moments": self._moments, "gains": self._gains}

    def restore(self, state: dict[str, Array]) -> None:
        self._moments[:], self._gains[:] = state["moments"], state["gains"]
        self._layers = self._fitted()
