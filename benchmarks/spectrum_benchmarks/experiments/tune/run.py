"""Tunes a mediator on a family of games, and tests the result on populations that it never saw."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

import spectrum_env
from spectrum_agents.toolkit import MAX_SEED, Purpose, check_plain
from spectrum_benchmarks.experiments.tune.search import Game, Objective, search
from spectrum_benchmarks.experiments.tune.space import Space
from spectrum_benchmarks.plugins import find_mediator, listed, with_label
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.progress import Progress
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Networks, mediators
from spectrum_env.toolkit import (
    Array,
    StrPath,
    as_tuned,
    checks,
    identity,
    options_of,
    write_atomically,
)

MOST_GAMES = 100
USERS_PER_TRY, TEST_FACTOR = 2000, 16  # A candidate's episodes hold so many; the test, more.
NOT_PRIVATE = (
    "it was fitted on a survey, and fitting is not private: the values may reveal something of the "
    "users who were measured"
)


class TuneResults(Results):
    """Shows each game before and after."""

    _columns = "game", "regret_before", "regret_after", "utility_before", "utility_after"


@checks.plain_arguments
def run_tune(
    mediator: Any,
    *,
    ranges: Mapping[str, Sequence[float]] | None = None,
    games: Sequence[Mapping[str, Any]] | None = None,
    n_users: Any = None,
    n_channels: Any = None,
    epsilon: Any = None,
    welfare: float = 0.0,
    generations: int = 30,
    episodes: int | None = None,
    afresh: bool = False,
    seed: int = 0,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
    **keywords: Any,
) -> Results:
    """Fit a mediator's parameters to a game, or to a family of games.

    The family is every combination of `n_users`, `n_channels`, `epsilon` and `games`.
    docs/tuning.md is the manual.

    Parameters
    ----------
    mediator : str or object
        A name, a tuned.json, "./file.py:name" or your own object.
    ranges : dict, optional
        The (low, high) of each parameter to fit. By default they are the mediator's `ranges`.
    games : list of dict, optional
        Games by their keywords.
    n_users, n_channels, epsilon : number or list, optional
        By default they are the scenario's.
    welfare : float, default 0
        0 fits for the least regret, 1 for the most utility, and a value between for a mix.
    generations : int, default 30
        The most generations of the search. Raise it and repeat the call to go on.
    episodes : int, optional
        Of each game, for each candidate. By default they hold about 2,000 users.
    afresh : bool, default False
        Start in the middle of the ranges, and not at the mediator's values.
    seed : int, default 0
        Fixes the search and its populations.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.
    **keywords
        Any other keyword, which goes to every game.

    Returns
    -------
    Results
        `options` has the fitted values, which `out` also gets as tuned.json. `rows` has each game's
        regret and utility before and after, on populations that the search never saw.
    """
    welfare, seed = (
        checks.number("welfare", welfare, 0, 1),
        checks.integer("seed", seed, 0, MAX_SEED),
    )
    checks.integer("generations", generations, 1, 100_000)
    if episodes is not None:
        checks.integer("episodes", episodes, 1, 10_000)
    label, found = with_label(mediator, find_mediator)
    mediator = mediators.make(found, given := keywords.pop("mediator_options", None))
    space = Space(mediator, ranges)
    start = space.start(checks.flag("afresh", afresh))
    points = _points(games, {"n_users": n_users, "n_channels": n_channels, "epsilon": epsilon})
    family = [_game(mediator, keywords, point, episodes) for point in points]
    first = space.options(start)
    trials = [Networks(seats=0, mediator_options=first, **each.keywords) for each in family]
    configuration = (
        {"version": spectrum_env.__version__, "games": [each.keywords for each in family]}
        | {"ranges": space.ranges, "welfare": welfare, "episodes": episodes}
        | {"afresh": afresh, "seed": seed}
    )
    fingerprint = [each.rehearse() for each in trials]
    experiment = Experiment("tune", configuration, out, workers, ray, progress)
    folder, tick = experiment.folder, partial(experiment.progress, label)
    history = _resumed(folder, fingerprint)

    def keep() -> None:
        if folder:
            storage.write_json(folder / "search.json", {"trial": fingerprint, "losses": history})
        tick(0.9 * len(history) / generations, f"generation {len(history)} of {generations}")

    tick(0.0, "starting")
    objective = Objective.of(family, welfare, first, seed)
    with experiment.pool() as pool:
        fitted, generations = search(space, start, objective, generations, history, pool, keep)
        tick(0.9, "testing on fresh populations")
        tests = pool.map(partial(_test, seed), list(product(family, (None, fitted))))
    rows, gain = _report(objective, points, trials, tests)
    failed = [each for losses in history[:generations] for each in losses if isinstance(each, str)]
    doubt = None
    if gain["improvement_low"] <= 0:
        doubt = "on fresh populations, the fitted values were not clearly better than those before"
    notes = [
        *filter(None, [doubt]),
        *(f"{len(failed):,} candidates failed and counted as worst, one {e}" for e in failed[:1]),
        *dict.fromkeys(e for game in trials if game.survey for e in game.survey.doubts),
        *[NOT_PRIVATE] * any(each.survey for each in trials),
    ]
    fixed = options_of(mediator)
    for key, value in given.items() if isinstance(given, Mapping) else ():
        if key not in fixed and not isinstance(value, Real | str | list | tuple | None):
            notes.append(f"a file cannot hold the option {key!r}, so give it to the constructor")
    summary: dict[str, Any] = {
        "mediator": label,
        "generations": generations,
        "unit": _unit(trials),
        "before": space.values,
        "options": fixed | fitted,
        "rows": rows,
        **gain,
        "notes": notes,
    }
    if folder:
        about = {"doubt": doubt, "notes": notes, "version": spectrum_env.__version__}
        write_atomically(folder / "tuned.json", as_tuned(mediator, summary["options"], **about))
    tick(1.0, "done")
    for note in notes:
        checks.warn(f"tuning {label}: {note}")
    return experiment.finish(summary, TuneResults)


def _points(games: Any, axes: dict[str, Any]) -> list[dict[str, Any]]:
    """The keywords that set each game of the family apart."""
    swept = {key: listed(key, each, MOST_GAMES) for key, each in axes.items() if each is not None}
    own = [{}] if games is None else checks.sequence("games", games, 1, MOST_GAMES)
    if (count := len(own) * math.prod(map(len, swept.values()))) > MOST_GAMES:
        raise ValueError(f"the family has {count:,} games; the limit is {MOST_GAMES}")
    for each in own:
        if not isinstance(each, Mapping):
            raise TypeError(f"each of games must be a dict of keywords, got {each!r}")
        if twice := each.keys() & {*swept, "mediator", "mediator_options"}:
            raise ValueError(f"{min(twice)} is given for all games, so one cannot have its own")
    return [
        {**dict(zip(swept, values, strict=True)), **each}
        for values in product(*swept.values())
        for each in own
    ]


def _game(mediator: Any, shared: dict[str, Any], own: dict[str, Any], episodes: int | None) -> Game:
    keywords = shared | own | {"mediator": mediator}
    check_plain(keywords)
    n_users = Networks(seats=0, **keywords).layout.n_users
    return Game(keywords, episodes or min(max(USERS_PER_TRY // n_users, 2), 64))


def _resumed(folder: Path | None, fingerprint: list[str | None]) -> list[list[float | str]]:
    """The losses so far, unless the mediator may not be the one that had them."""
    if not (folder and (path := folder / "search.json").exists()):
        return []
    stored = storage.read_json(path)
    if all(fingerprint) and stored.get("trial") == fingerprint:
        return stored["losses"]
    checks.warn(
        f"the search starts anew, as the mediator may have changed since {path} was written"
    )
    return []


def _unit(games: list[Networks]) -> str:
    units = {game.unit for game in games}
    return "each game's own unit" if len(units) > 1 else units.pop()


def _test(seed: int, job: tuple[Game, Any]) -> Array:
    game, options = job
    return game.play(options, Purpose.TEST, seed, range(TEST_FACTOR * game.episodes))


def _report(
    objective: Objective, points: list[dict[str, Any]], trials: list[Networks], tests: list[Array]
) -> tuple[list[dict[str, Any]], dict[str, float]]:
    """Each game before and after, and by how much the objective fell."""
    rows, falls = [], []
    for index, (before, after) in enumerate(zip(tests[::2], tests[1::2], strict=True)):
        own = {"n_users": trials[index].layout.n_users} | identity(points[index])
        row: dict[str, Any] = {"game": ", ".join(f"{key}={value}" for key, value in own.items())}
        for name, old, new in zip(("regret", "utility"), before.T, after.T, strict=True):
            row |= {f"{name}_before": float(old.mean()), f"{name}_after": float(new.mean())}
            row |= interval(f"{name}_change", Estimate.of(new - old))
        rows.append(row | {"episodes": len(before)})
        falls.append(Estimate.of(objective.losses(before - after, index)))
    # Games share seeds, so their errors are added as if they went together.
    mean, error = np.mean([(each.mean, each.error) for each in falls], axis=0).tolist()
    return rows, interval("improvement", Estimate(mean, error, min(e.units for e in falls)))
