"""Tunes a mediator on a family of games, and tests the result on populations that it never saw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import spectrum_env
from spectrum_agents.toolkit import (
    MAX_SEED,
    Purpose,
    check_own_rewards,
    check_plain,
    without_threads,
)
from spectrum_benchmarks.evaluation.best_gain import best_gain
from spectrum_benchmarks.evaluation.deviators import weaker
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.evaluation.welfare import Welfare, budgets
from spectrum_benchmarks.evaluation.welfare import welfare as measure
from spectrum_benchmarks.experiments.tune.neural import tune_neural
from spectrum_benchmarks.experiments.tune.results import NOT_PRIVATE, TuneResults, before_and_after
from spectrum_benchmarks.experiments.tune.search import (
    Game,
    Generation,
    Objective,
    search,
    still_improving,
)
from spectrum_benchmarks.experiments.tune.space import Space
from spectrum_benchmarks.plugins import find_mediator, find_policy, listed, with_label
from spectrum_benchmarks.potential.episodes import described
from spectrum_benchmarks.potential.fit import STEPS, STEPS_OF_A_FAMILY
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import game_fingerprint, with_our_source
from spectrum_benchmarks.runner.progress import Progress
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Networks, mediators
from spectrum_env.toolkit import (
    Neural,
    StrPath,
    as_tuned,
    checks,
    identity,
    options_of,
    shares_of,
)

MOST_GAMES, MOST_LIMITS, MOST_STEPS = 100, 12, 10**6
GENERATIONS = 30
USERS_PER_TRY, TEST_FACTOR = 2000, 16  # A candidate's episodes hold so many; the test, more.
GAIN_FACTOR = 3  # A gain needs so many times more.
_OF_A_FIT = "max_gain", "episodes"  # What a game may have beside its keywords


class Fit(NamedTuple):
    """One search: its `max_gain`, the values that it found, and its generations."""

    max_gain: float | None
    objective: Objective
    options: dict[str, Any]
    history: list[Generation]
    converged: bool


class Test(NamedTuple):
    """Welfare on fresh populations, the ε spent, and the best gain found if it was sought."""

    welfare: Welfare
    budgets: dict[str, Any]
    gains: dict[str, Any]


@checks.plain_arguments
def run_tune(
    mediator: Any,
    *,
    ranges: Mapping[str, Sequence[Any]] | None = None,
    games: Sequence[Mapping[str, Any]] | None = None,
    n_users: Any = None,
    n_channels: Any = None,
    epsilon: Any = None,
    welfare: float | None = None,
    max_gain: float | Sequence[float] | None = None,
    generations: int | None = None,
    episodes: int | None = None,
    afresh: bool = False,
    steps: int | None = None,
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
        The (low, high) of each parameter to fit, or its choices, such as (False, True) or
        ("mean", "max"). By default they are the mediator's `ranges`.
    games : list of dict, optional
        Games by their keywords. One may have a `max_gain` and `episodes` of its own.
    n_users, n_channels, epsilon : number or list, optional
        By default they are the scenario's.
    welfare : float, optional
        0 fits for the least regret, 1 for the most utility, and a value between for a mix. By
        default it is 0, or 1 with a `max_gain`.
    max_gain : float or list, optional
        The most exploitability: what the users of any application may gain by deviating. Each of
        several values gets its own fit, which gives the frontier of utility against gain.
    generations : int, optional
        The most generations of the search, by default 30. Raise it and repeat the call to go on.
    episodes : int, optional
        Of each game, for each candidate. By default they hold about 2,000 users, or 6,000 with a
        `max_gain`.
    afresh : bool, default False
        Start in the middle of the ranges, and not at the mediator's values, which may then lie
        outside them.
    steps : int, optional
        For "neural" alone, which is fitted by gradient ascent: by default 3,000 for one game, and
        12,000 for a family. It takes no `ranges`, `max_gain`, `generations`, `episodes` or
        `afresh`.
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
        regret and utility before and after, on populations that the search never saw. With
        `max_gain` they also have `exploitability_before` and `exploitability_after`, and `fits`
        has the `options` for each of its values. Those of the smallest are the ones in `options`.
        For "neural", before is `proportional`, and every row has `exploitability_after`.
    """
    seed, limits = checks.integer("seed", seed, 0, MAX_SEED), _limits(max_gain)
    label, found = with_label(mediator, find_mediator)
    mediator = mediators.make(found, given := keywords.pop("mediator_options", None))
    if mix := shares_of(keywords.get("background")):
        keywords["background"] = [(with_label(e, find_policy)[1], share) for e, share in mix]
    points = _points(games, {"n_users": n_users, "n_channels": n_channels, "epsilon": epsilon})
    if isinstance(mediator, Neural):
        unused = {"ranges": ranges, "max_gain": max_gain, "generations": generations}
        unused |= {"episodes": episodes, "afresh": afresh or None}
        named = _for_neural(keywords, points, unused)
        if steps is None:
            steps = STEPS_OF_A_FAMILY if points[1:] else STEPS
        how: dict[str, Any] = {"seed": seed, "steps": checks.integer("steps", steps, 1, MOST_STEPS)}
        how["welfare"] = checks.number("welfare", 0 if welfare is None else welfare, 0, 1)
        return tune_neural(label, mediator, named, how, (out, workers, ray, progress))
    if steps is not None:
        raise ValueError("steps is for the mediator neural; any other takes generations")
    generations = GENERATIONS if generations is None else generations
    checks.integer("generations", generations, 1, 100_000)
    space = Space(mediator, ranges, checks.flag("afresh", afresh))
    if max_gain is not None and all("max_gain" in point for point in points):
        raise ValueError("every game has a max_gain of its own, so leave out the one for all")
    limited = max_gain is not None or any("max_gain" in point for point in points)
    welfare = checks.number("welfare", float(limited) if welfare is None else welfare, 0, 1)
    family = [_game(mediator, keywords, point, episodes, limited) for point in points]
    first = space.options(space.start)
    trials = [each.under(first) for each in family]
    configuration = (
        {
            "version": spectrum_env.__version__,
            "games": [without_threads(e.keywords) for e in family],
        }
        | {"ranges": space.ranges, "welfare": welfare, "episodes": episodes}
        | {"afresh": afresh, "seed": seed}
        | ({} if max_gain is None else {"max_gain": limits})
        | {f"{e} by game": own for e in _OF_A_FIT if any(own := [each.get(e) for each in points])}
    )
    # Ours are known by their names, so that a search goes on where rounding differs.
    fingerprint = [
        game_fingerprint(e.keywords | {"mediator_options": first}, paired=True) for e in family
    ]
    fingerprint = list(map(with_our_source, fingerprint))
    experiment = Experiment("tune", configuration, out, workers, ray, progress)
    folder, tick = experiment.folder, partial(experiment.progress, label)
    searching, fits = 0.7 if limited else 0.9, list[Fit]()

    def keep(path: Path | None, history: list[Generation]) -> None:
        if path:
            storage.write_json(path, {"trial": fingerprint, "generations": history})
        done = (len(fits) + len(history) / generations) / len(limits)
        tick(searching * done, f"generation {len(history)} of {generations}")

    tick(0.0, "starting")
    unlimited = Objective.of(family, welfare, first, seed)
    with experiment.pool() as pool:
        for limit in limits:
            held = [each if each.max_gain else replace(each, max_gain=limit) for each in family]
            path = folder and folder / _file("search", limit, limits)
            objective, history = replace(unlimited, games=held), _resumed(path, fingerprint)
            kept = partial(keep, path, history)
            fitted, ran = search(space, objective, generations, history, pool, kept)
            fits.append(Fit(limit, objective, fitted, history[:ran], ran < generations))
        tick(searching, "training deviators" if limited else "testing on fresh populations")
        tried = product([None, *(fit.options for fit in fits)], family)
        tests = pool.map(partial(_test, seed, limited), list(tried))

    before, *afters = (tests[at : at + len(family)] for at in range(0, len(tests), len(family)))
    names = [_name(point, game.layout.n_users) for point, game in zip(points, trials, strict=True)]
    fixed, shared = options_of(mediator), _notes(mediator, given, trials) + weaker() * limited
    reports = [_report(fit, names, before, after) for fit, after in zip(fits, afters, strict=True)]
    for fit, report in zip(fits, reports, strict=True):
        report |= {"options": fixed | fit.options, "file": _file("tuned", fit.max_gain, limits)}
        about = {"doubt": report["doubt"], "notes": report["notes"] + shared}
        about["version"] = spectrum_env.__version__
        if folder:
            experiment.write({report["file"]: as_tuned(mediator, report["options"], **about)})
    summary: dict[str, Any] = {"mediator": label, "unit": _unit(trials), "before": space.values}
    summary |= {k: v for k, v in reports[0].items() if k not in ("max_gain", "doubt", "file")}
    summary["rows"] = [row for report in reports for row in report.pop("rows")]
    summary["notes"] = [*dict.fromkeys(e for each in reports for e in each.pop("notes")), *shared]
    tick(1.0, "done")
    for note in summary["notes"]:
        checks.warn(f"tuning {label}: {note}")
    return experiment.finish(summary | ({"fits": reports} if limited else {}), TuneResults)


def _for_neural(
    shared: dict[str, Any], points: list[dict[str, Any]], unused: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """Each game's keywords by its name. No argument of the search may be given."""
    given = [key for key, value in unused.items() if value is not None]
    if given := given + [key for point in points for key in _OF_A_FIT if key in point]:
        raise ValueError(
            f"{given[0]} does not apply to neural, which is fitted by the game's potential; it "
            "takes steps and welfare"
        )
    return {_name(e, described(shared | e)["n_users"]): shared | e for e in points}


def _limits(max_gain: Any) -> list[Any]:
    """The values of `max_gain` from the smallest, or a None."""
    if max_gain is None:
        return [None]
    limits = sorted(map(_limit, listed("max_gain", max_gain, MOST_LIMITS)))
    if len({f"{each:g}" for each in limits}) < len(limits):
        raise ValueError(f"give each value of max_gain once, got {limits}")
    return limits


def _limit(value: Any) -> float:
    return checks.number("max_gain", value, 1e-6, 1e6)


def _file(stem: str, limit: float | None, limits: list[Any]) -> str:
    """That of the smallest `max_gain` has the plain name."""
    return f"{stem}.json" if limit == limits[0] else f"{stem}-{limit:g}.json"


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


def _game(
    mediator: Any, shared: dict[str, Any], own: dict[str, Any], episodes: int | None, limited: bool
) -> Game:
    keywords = shared | own | {"mediator": mediator}
    limit = _limit(keywords.pop("max_gain")) if "max_gain" in keywords else None
    if (episodes := keywords.pop("episodes", episodes)) is not None:
        checks.integer("episodes", episodes, 1, 10_000)
    check_plain(keywords)
    check_own_rewards(game := Networks(seats=0, **keywords))
    if limited and game.utility_range:
        raise ValueError(
            "max_gain needs utility='log': the deviator in the search relies on a utility that is "
            "linear in the loads. Tune without it, and judge the result with ic"
        )
    users = USERS_PER_TRY * (GAIN_FACTOR if limited else 1)
    return Game(keywords, episodes or min(max(users // game.layout.n_users, 2), 64), limit)


def _resumed(path: Path | None, fingerprint: list[str | None]) -> list[Generation]:
    """The generations so far, unless the mediator may not be the one that had them."""
    if not (path and path.exists()):
        return []
    stored = storage.read_json(path)
    if all(fingerprint) and stored.get("trial") == fingerprint:
        return stored["generations"]
    checks.warn(
        f"the search starts anew, as the mediator may have changed since {path} was written"
    )
    return []


def _name(point: dict[str, Any], n_users: int) -> str:
    own = {"n_users": n_users} | identity(point)
    return ", ".join(f"{key}={value}" for key, value in own.items() if key not in _OF_A_FIT)


def _notes(mediator: Any, given: Any, games: list[Networks]) -> list[str]:
    """Those that hold for every fit."""
    surveys = [game.survey for game in games if game.survey]
    notes = list(dict.fromkeys(doubt for survey in surveys for doubt in survey.doubts))
    if surveys:
        notes.append(NOT_PRIVATE)
    stored = options_of(mediator)
    for key, value in given.items() if isinstance(given, Mapping) else ():
        if key not in stored and not isinstance(value, Real | str | list | tuple | None):
            notes.append(f"a file cannot hold the option {key!r}, so give it to the constructor")
    return notes


def _unit(games: list[Networks]) -> str:
    units = {game.unit for game in games}
    return "each game's own unit" if len(units) > 1 else units.pop()


def _test(seed: int, limited: bool, job: tuple[Any, Game]) -> Test:
    options, game = job
    own = game.under(options)
    keywords = game.keywords | {"mediator": own.mediator, "periods": own.layout.periods}
    played = measure(own, Purpose.TEST, seed, range(TEST_FACTOR * game.episodes))
    gains = best_gain(Setting.thorough(keywords, seed)) if limited else {}
    return Test(played, budgets(own, seed), gains)


def _report(fit: Fit, names: list[str], before: list[Test], after: list[Test]) -> dict[str, Any]:
    """Each game before and after, by how much the objective fell, and any doubt of the fit."""
    rows, falls = [], []
    for index, (game, old, new) in enumerate(zip(fit.objective.games, before, after, strict=True)):
        row: dict[str, Any] = {"game": names[index], **new.budgets}
        row |= {"max_gain": game.max_gain} if old.gains else {}
        gains = {"before": old.gains, "after": new.gains}
        rows.append(row | before_and_after(old.welfare, new.welfare, gains))
        was, now = (fit.objective.losses(each.welfare, index) for each in (old, new))
        falls.append(Estimate.of(was - now))
    # Games share seeds, so their errors are added as if they went together.
    mean, error = np.mean([(each.mean, each.error) for each in falls], axis=0).tolist()
    improvement = interval("improvement", Estimate(mean, error, min(e.units for e in falls)))
    improving = not fit.converged and still_improving(fit.history)
    doubt = _doubt(rows, improvement["improvement_low"], improving)
    failed = [each for tried in fit.history for each in tried["losses"] if isinstance(each, str)]
    notes = [
        *filter(None, [doubt]),
        *(f"{len(failed):,} candidates failed and counted as worst, one {e}" for e in failed[:1]),
    ]
    about = {"max_gain": fit.max_gain, "generations": len(fit.history), "doubt": doubt}
    return about | improvement | {"rows": rows, "notes": notes}


def _doubt(rows: list[dict[str, Any]], improvement: float, improving: bool) -> str | None:
    """A fit that brings the gain within `max_gain` is better, whatever utility that costs."""
    limited = [row for row in rows if row.get("max_gain") is not None]
    if missed := [row for row in limited if row["exploitability_after"] > row["max_gain"]]:
        worst = max(missed, key=lambda row: row["exploitability_after"] / row["max_gain"])
        gain, low, high = (worst[f"exploitability_after{end}"] for end in ("", "_low", "_high"))
        missing = (
            f"the fit misses max_gain={worst['max_gain']:g}: with {worst['game']}, the deviator "
            f"{worst['deviator_after']} gains {gain:.3g} ({low:.3g} to {high:.3g})"
        )
        if improving:
            return f"{missing}. The search had not levelled off, so add generations and repeat it"
        return missing
    if improvement <= 0 and all(row["exploitability_before"] <= row["max_gain"] for row in limited):
        return "on fresh populations, the fitted values were not clearly better than those before"
    return None
