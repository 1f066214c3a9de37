"""A deviator that is fitted in a fraction of a second, so that it can adapt inside a search.

One truthful run labels every channel for every user. That gives a least-squares model of the loads,
and what each way of choosing a channel would gain. One more run for each report in `_lies` shows
what that report adds. It is weaker than `informed`, and it estimates: it decides nothing.
"""

from collections.abc import Sequence

import numpy as np

from spectrum_agents import informed_view as view
from spectrum_agents import reports
from spectrum_agents.informed_view import Features
from spectrum_agents.labels import Labels, differences, episode, with_followers
from spectrum_agents.task import DEVIATING_SHARE
from spectrum_env import Layout, Networks
from spectrum_env.toolkit import Array

LABELS = 100_000  # Of users, periods and channels together
HONEST_FEATURES = 4  # The first of a user's, which matter most among the truthful
RIDGE = 0.1
CAUTION = 2.0  # Standard errors that are taken off what a lie adds, since few users try it


def least_squares_gains(game: Networks, seeds: Sequence[int]) -> Array:
    """Each application's gain under a quick deviator, which is fitted on these same populations."""
    if game.utility_range:
        raise ValueError("this deviator needs the log utility, which is linear in the loads")
    layout, start = game.layout, game.fork(seats=0, networks=[0] * len(seeds))
    start.reset(list(seeds))
    watched = LABELS // (len(seeds) * layout.periods * layout.n_channels)
    start = with_followers(start, max(watched, 2), np.random.default_rng(seeds[0]))
    users = start.seats.reshape(len(seeds), -1)
    application = np.take_along_axis(start.roster().application, users, axis=1)

    truthful = Labels.joined(list(episode(start.fork())))
    models = [_fitted(truthful, advised) for advised in (True, False)]
    earned = _earned(truthful, models, users.shape, layout)
    by_access, _ = _by_application(earned - earned[0], application, layout)

    best, liars = by_access.max(axis=0), max(int(DEVIATING_SHARE * layout.n_users), 1)
    for plan in _lies(layout):
        lying = Labels.joined(list(episode(start.fork(users[:, :liars]), plan)))
        added = _earned(lying, models, users[:, :liars].shape, layout) - earned[..., :liars]
        mean, error = _by_application(added, application[:, :liars], layout)
        best = np.maximum(best, (by_access + mean - CAUTION * error).max(axis=0))
    return best * np.isin(np.arange(len(best)), application)


def _lies(layout: Layout) -> list[tuple[int, ...]]:
    """Rows of a plan: the lightest application, the heaviest, the fastest channel, and none."""
    heaviest, fastest = len(view.classes(layout)[1]) - 1, layout.n_channels + 1
    claims = (0, reports.TRUTH), (heaviest, reports.TRUTH), (-1, fastest)
    return [(*each, 0, 1) for each in (*claims, (view.OPT_OUT, reports.TRUTH))]


def _columns(features: Features, advised: bool) -> Array:
    if not advised:
        return features.channel[..., view.UNADVISED]
    return features._replace(user=features.user[:, :HONEST_FEATURES]).products()


def _fitted(labels: Labels, advised: bool) -> Array:
    """The model of the loads, with the advice or as an opt-out sees them.

    A first fit says which channels are in question, and a second is for those.
    """
    labels = labels.only(labels.active)
    features = _columns(labels.features, advised)
    columns = np.concatenate([features, labels.others[..., None]], axis=-1, dtype=np.float32)
    values = np.where(np.isfinite(labels.features.log_rates), 0, -np.inf)
    for _ in range(2):
        rows = differences(columns, labels.weights(values))
        moments = (rows.T @ rows).astype(float)
        gram = moments[:-1, :-1] + RIDGE * np.eye(len(moments) - 1)
        model = np.linalg.solve(gram, moments[:-1, -1]).astype(np.float32)
        values = labels.features.log_rates - features @ model
    return model


def _earned(labels: Labels, models: list[Array], shape: tuple[int, ...], layout: Layout) -> Array:
    """(ways, networks, seats): the reward per active period of each way to choose a channel.

    The first is to follow. Then come the likeliest channel, the fastest, and each model's.
    """
    features = labels.features
    values = [labels.followed, features.log_rates]
    for model, advised in zip(models, (True, False), strict=True):
        values.append(features.log_rates - _columns(features, advised) @ model)
    pure = np.take_along_axis(labels.earned, np.argmax(values, axis=2).T, axis=1).T
    ways = np.vstack([(labels.earned * labels.followed).sum(axis=1), pure])
    return ways.reshape(len(ways), layout.periods, *shape).mean(axis=1) / layout.activity


def _by_application(values: Array, application: Array, layout: Layout) -> tuple[Array, Array]:
    """(ways, applications): the mean of users' values, and its standard error.

    An application borrows from the others as far as they seem alike (empirical Bayes). Otherwise
    the largest of the means would be mostly noise.
    """
    values, application = values.reshape(len(values), -1), application.ravel()
    member = application == np.arange(len(layout.loads))[:, None]
    count, overall = member.sum(axis=1), values.mean(axis=1, keepdims=True)
    means, seen = values @ member.T / np.maximum(count, 1), np.count_nonzero(count)
    within = ((values - means[:, application]) ** 2).sum(axis=1, keepdims=True)
    within = within / max(len(application) - seen, 1) + 1e-30
    explained = ((means - overall) ** 2 @ count)[:, None]
    between = np.maximum(explained - (seen - 1) * within, 0) / len(application)
    own = count * between / (count * between + within)
    error = np.sqrt((1 - own) * between + within / len(application))
    return overall + own * (means - overall), error
