"""The sweep: every combination of the axes, each setting stored as it ends."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from typing import Any

import spectrum_env
from spectrum_agents import LEARNERS, Trials
from spectrum_agents.toolkit import (
    MAX_SEED,
    MAX_STEPS,
    check_own_rewards,
    check_plain,
    check_training,
    missing_for,
    usual_periods,
    with_population,
    without_threads,
)
from spectrum_benchmarks.evaluation.best_gain import BEST_RESPONSE
from spectrum_benchmarks.evaluation.deviators import check_fit, default_deviators
from spectrum_benchmarks.evaluation.setting import Effort, Setting
from spectrum_benchmarks.experiments.ic.axes import BEST_REPORT, describe, varying
from spectrum_benchmarks.experiments.ic.measure import Row, measure
from spectrum_benchmarks.experiments.ic.report import IcResults
from spectrum_benchmarks.plugins import find_policy, labelled, listed, with_label
from spectrum_benchmarks.potential.first import check_fits, find_pending, fit_first
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job, game_fingerprint
from spectrum_benchmarks.runner.progress import Progress
from spectrum_benchmarks.runner.results import Results
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import (
    StrPath,
    checks,
    looks_back,
    policy_name,
    shares_of,
)

MAX_SETTINGS = 10_000
_EFFORT_LIMITS = {
    "populations": (2, 10**6),
    "seats": (1, 10**4),
    "menu_users": (0, 10**6),
    "steps": (1, MAX_STEPS),
    "runs": (1, 100),
    "samples": (0, 10**9),
}


@checks.plain_arguments
def run_ic(
    mediator: Any = ("paper", "billboard"),
    *,
    n_users: Any = None,
    n_channels: Any = None,
    epsilon: Any = None,
    seed: Any = 0,
    periods: Any = None,
    coalition: Any = 0.0,
    opt_out: Any = None,
    report_cost: Any = 0.0,
    background: Any = None,
    population: Any = None,
    deviators: Any = None,
    tolerance: float | None = None,
    populations: int | None = None,
    seats: int | None = None,
    menu_users: int | None = None,
    steps: int | None = None,
    runs: int | None = None,
    samples: int | None = None,
    out: StrPath | None = None,
    workers: int = 1,
    ray: str | None = None,
    progress: Progress | None = None,
    command: str | None = None,
    **keywords: Any,
) -> Results:
    """Measure how exploitable mediators are: the most that a user gains by cheating them.

    The arguments from `mediator` to `report_cost` take one value or a list. Every combination is a
    setting, and gets its own interval and verdict. docs/ic.md is the manual.

    Parameters
    ----------
    mediator : str, object, list or dict, default ("paper", "billboard")
        A name, a tuned.json, "./file.py:name" or your own object. A dict gives them labels.
    n_users, n_channels : int or list, optional
        The game's size. By default it is the scenario's.
    epsilon : float or list, optional
        The privacy budget. By default it is the scenario's.
    seed : int or list, default 0
        Fixes the populations, the noise and the training.
    periods : int or list, optional
        The length of an episode. By default it is one, unless the game's rates run over time.
    coalition : float or list, default 0
        The share of the users who deviate together. With 0, one user deviates at a time.
    opt_out : float or list, optional
        The share of the users who play `background`.
    report_cost : float or list, default 0
        What opting in costs.
    background : policy, list or dict, optional
        With `opt_out`, the one policy that this share plays, by default "opt-out-random". Without
        it, the other users' policies and shares, as the environment takes them.
    population : str or policy, optional
        What the users play who would otherwise follow: a policy that `run_evolve` saved, or any
        other policy or model. Gains are then measured over that policy.
    deviators : str, policy, list or dict, optional
        Names of scripted policies or learners, files, functions or models. A dict gives them
        labels. By default every built-in one that suits the game is tried, and the policies of
        `background` and `population`.
    tolerance : float, optional
        The gain that counts as none, in the utility's unit. By default it is 0.05, or in another
        unit than nats 5% of a user's utility if that is less.
    populations : int, optional
        On how many populations each gain is estimated. This and the next five fall with the game's
        size unless they are given.
    seats : int, optional
        How many users of each population are tried.
    menu_users : int, optional
        For how many users every report is tried. With 0 there is no ceiling from the menu.
    steps, runs : int, optional
        The training steps of a learner, and how often it is started anew.
    samples : int, optional
        The periods of play that a verdict may take. With 0 there are only estimates.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.
    command : str, optional
        What the report gives as the command that made it.
    **keywords
        Any other keyword of the game.

    Returns
    -------
    Results
        `cells` has an entry for each setting, with its `decisions`, `gain_low`, `gain_high` and
        `verdict`. `rows` has one for each setting and deviator, with its `gain`. docs/ic.md lists
        the other keys.
    """
    if tolerance is not None:
        checks.number("tolerance", tolerance, 1e-9, 1e6)
    if keywords.get("reward", "expected") != "expected":
        raise ValueError("ic uses expected rewards; leave out reward")
    check_plain(keywords)
    given = (populations, seats, menu_users, steps, runs, samples)
    effort = {
        name: checks.integer(name, value, *limits)
        for (name, limits), value in zip(_EFFORT_LIMITS.items(), given, strict=True)
        if value is not None
    }
    if menu_users == 1:
        raise ValueError("menu_users must be 0 (no ceiling over lies) or at least 2")
    mixes = _backgrounds(background, opt_out)
    axes = {
        "mediator": list(labelled("mediator", mediator, find_pending).items()),
        "n_users": listed("n_users", n_users),
        "n_channels": listed("n_channels", n_channels),
        "epsilon": listed("epsilon", epsilon),
        "seed": [checks.integer("seed", each, 0, MAX_SEED) for each in listed("seed", seed)],
        "periods": listed("periods", usual_periods(keywords) if periods is None else periods),
        "coalition": [checks.number("coalition", s, 0, 1) for s in listed("coalition", coalition)],
        "opt_out": mixes,
        "report_cost": listed("report_cost", report_cost),
    }
    if (count := math.prod(map(len, axes.values()))) > MAX_SETTINGS:
        raise ValueError(f"the sweep has {count:,} settings; the limit is {MAX_SETTINGS:,}")
    chosen = _deviators(deviators)
    usual = None if population is None else with_label(population, find_policy)
    points = (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    sweep = [_setting(point, keywords, chosen, effort, tolerance, usual) for point in points]
    settings, differing = dict[str, tuple[Row, Setting]](), varying([place for place, _ in sweep])
    for each in sweep:
        if settings.setdefault(name := describe(each[0], differing), each) is not each:
            raise ValueError(f"two settings are alike ({name}); give each value once")

    configuration = {
        "version": spectrum_env.__version__,
        "keywords": without_threads(keywords),
        "mediators": [each for _, each in axes["mediator"]],
        **{key: list(dict.fromkeys(place[key] for place, _ in sweep)) for key in axes},
        "background": mixes,
        "deviators": {name: policy for _, each in sweep for name, policy in each.deviators.items()},
        "effort": [asdict(effort) for effort in dict.fromkeys(each.effort for _, each in sweep)],
        "tolerance": tolerance,
        **({"population": usual} if usual else {}),
    }
    games = {name: setting.keywords for name, (_, setting) in settings.items()}
    check_fits(games.values())
    experiment = Experiment("ic", configuration, out, workers, ray, progress)
    games, notes = fit_first(experiment, games, axes["seed"][0])
    settings = {name: (at, replace(e, keywords=games[name])) for name, (at, e) in settings.items()}
    found = experiment.run(_jobs(settings, experiment))
    done = [found[name] for name in settings if name in found]
    missing = missing_for("ppo") if chosen is None else None
    notes += [*filter(None, [missing]), *_notes(sweep, mixes[0] if opt_out is None else [])]
    summary = {
        "command": command or "spectrum_benchmarks.run_ic(), with the configuration below",
        "notes": notes,
        "rows": [row for each in done for row in each["rows"]],
        "cells": [each["summary"] for each in done],
    }
    return experiment.finish(summary, IcResults)


def _jobs(settings: dict[str, tuple[Row, Setting]], experiment: Experiment) -> dict[str, Job]:
    """The largest first. None states its work, as it cannot be known how soon a verdict comes."""
    folder, workers, jobs = experiment.folder, experiment.workers, {}
    stems = {name: f"cells/{storage.digest(axes)}" for name, (axes, _) in settings.items()}
    left = sum(not (folder and (folder / f"{stem}.json").exists()) for stem in stems.values())
    # A long test is often the last one running, so it may take two processes in any case.
    share = 1 if experiment.ray else max(workers // max(left, 1), min(workers, 2))
    for name in sorted(settings, key=lambda name: -settings[name][0]["n_users"]):
        axes, setting = settings[name]
        given = [policy for policy in setting.deviators.values() if policy is not None]
        jobs[name] = Job(
            partial(measure, setting, axes, stems[name] if folder else None, share),
            about=axes,
            fingerprint=partial(game_fingerprint, setting.keywords, given, paired=True),
            file=f"{stems[name]}.json",
        )
    return jobs


def _notes(settings: list[tuple[Row, Setting]], mix: list[tuple[Policy, float]]) -> list[str]:
    """What a reader of the results might not expect."""
    each = {axes["mediator"]: setting.keywords for axes, setting in settings}
    games = {name: Networks(seats=0, **keywords) for name, keywords in each.items()}
    keeps = [name for name, game in games.items() if looks_back(game.mediator)]
    notes = []
    if keeps and all(axes["periods"] == 1 for axes, _ in settings):
        notes.append(f"in one period, {', '.join(keeps)} cannot remember or sense; set --periods")
    if (survey := next(iter(games.values())).survey) and survey.skipped:
        skipped = (f"{reason}: {count:,}" for reason, count in survey.skipped.items())
        notes.append(f"skipped in the survey: {'; '.join(skipped)}")
    if (game := next(iter(games.values()))).utility_range:
        notes.append(
            f"gains and the tolerance are in this utility's own units, {game.unit}. The built-in "
            "mediators and `informed` still aim at the log utility"
        )
    if game.layout.activity < 1:
        notes.append("gains and means are per period in which a user is active")
    if "population" in (axes := settings[0][0]):
        notes.append(f"gains are over the policy {axes['population']}, and not over following")
    elif mix and axes["opt_out"] == 1:
        notes.append(
            "gains are over following. To measure them over a policy, give it as population"
        )
    if mix:
        played = (f"{policy_name(policy)} ({share:.0%})" for policy, share in mix)
        notes.append(f"'opt out' is the share of the background, which plays {', '.join(played)}")
    return notes


def _deviators(specs: Any) -> dict[str, Policy | None] | None:
    """Policies by label; None stands for a learner that is still to be trained."""
    if specs is None:
        return None

    def find(spec: Any) -> tuple[str, Policy | str]:
        is_learner = isinstance(spec, str) and spec in LEARNERS
        return (spec, spec) if is_learner else find_policy(spec, tuple(LEARNERS))

    found = labelled("deviators", specs, find)
    for label, each in found.items():
        if label in (BEST_RESPONSE, BEST_REPORT):
            raise ValueError(f"{label!r} is the name of a ceiling; label the deviator otherwise")
        if isinstance(each, str) and each != label:
            raise ValueError(f"a learner keeps its name, so {each!r} cannot be labelled {label!r}")
    return {label: None if isinstance(each, str) else each for label, each in found.items()}


def _backgrounds(background: Any, opt_out: Any) -> list[list[tuple[Policy, float]]]:
    """Each mix of the sweep."""
    if opt_out is None:
        mixes = [shares_of(background)]
    elif isinstance(background, list | tuple | Mapping):
        raise ValueError("opt_out is the share of one background policy; a mix has its own shares")
    else:
        policy = "opt-out-random" if background is None else background
        shares = [checks.number("opt_out", each, 0, 1) for each in listed("opt_out", opt_out)]
        mixes = [[(policy, share)] for share in shares]
    found = [[(with_label(spec, find_policy)[1], share) for spec, share in mix] for mix in mixes]
    return [[(policy, share) for policy, share in mix if share] for mix in found]


def _setting(
    point: dict[str, Any],
    keywords: dict[str, Any],
    deviators: dict[str, Policy | None] | None,
    effort: dict[str, int],
    tolerance: float | None,
    population: tuple[str, Policy] | None,
) -> tuple[Row, Setting]:
    """Check one combination, and fill in what it leaves to the scenario: its axes, and itself."""
    label, mediator = point["mediator"]
    game = {
        key: point[key] for key in ("n_users", "n_channels", "epsilon", "periods", "report_cost")
    }
    game |= {"mediator": mediator, **keywords}
    check_own_rewards(networks := Networks(**game))
    if math.isinf(networks.largest_gain):
        raise ValueError(
            "a verdict needs the range of this utility: give utility_range=(low, high), or "
            "--utility-range LOW HIGH. The narrower it is, the fewer samples a verdict takes"
        )
    layout = networks.layout
    axes = point | {
        "mediator": label,
        "n_users": layout.n_users,
        "n_channels": layout.n_channels,
        "epsilon": networks.scenario.epsilon,
        "periods": layout.periods,
        "opt_out": min(sum((share for _, share in point["opt_out"]), 0.0), 1.0),
        "report_cost": float(point["report_cost"]),
    }
    if point["opt_out"]:
        game["background"] = point["opt_out"]
        Networks(seats=0, **game)  # Refuses a model that does not fit.
    role = -1
    if population:
        check_fit(population[1], layout)
        (game, role), axes["population"] = with_population(game, population[1]), population[0]
        users = Trials(Networks(seats=0, **game), [0], role=role).followers.sum()
        if round(point["coalition"] * layout.n_users) > users:
            raise ValueError(f"the coalition must be among the population's {users:,} users")
    if deviators is None:
        deviators = default_deviators(layout, game, coalition=bool(point["coalition"]))
    for name, policy in deviators.items():  # Refuse a misfit now, not after hours.
        if policy is None:
            check_training(name, **game)
        else:
            check_fit(policy, layout)
    spent = Effort.of(layout, effort)
    return axes, Setting(game, deviators, spent, point["seed"], role, point["coalition"], tolerance)
