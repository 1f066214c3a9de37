"""Every mediator from every start, over some seeds."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import spectrum_env
from spectrum_agents.toolkit import (
    MAX_SEED,
    MOST_POLICIES,
    Mix,
    check_own_rewards,
    check_plain,
    menu_of,
    missing_for,
    usual_periods,
    without_threads,
)
from spectrum_benchmarks.evaluation.deviators import check_fit
from spectrum_benchmarks.evaluation.setting import usual_tolerance
from spectrum_benchmarks.experiments.evolve.measure import Run
from spectrum_benchmarks.experiments.evolve.results import EvolveResults
from spectrum_benchmarks.experiments.evolve.starts import NAMED, Start, starts_of
from spectrum_benchmarks.experiments.evolve.summary import curve_of, row_of
from spectrum_benchmarks.plugins import find_policy, labelled, listed, with_label
from spectrum_benchmarks.potential.first import check_fits, find_pending, fit_first
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job
from spectrum_benchmarks.runner.progress import Progress
from spectrum_benchmarks.runner.results import Results
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import StrPath, checks, identity, shares_of

GENERATIONS = {"replicator": 100, "ppo": 60}
USERS, MOST_MEDIATORS, MOST_SEEDS = 300, 32, 1000


@checks.plain_arguments
def run_evolve(
    mediators: Any = ("paper", "persuasive"),
    *,
    dynamics: str = "replicator",
    starts: Any = NAMED,
    generations: int | None = None,
    seeds: int | Sequence[int] = 3,
    policies: Any = None,
    tolerance: float | None = None,
    out: StrPath | None = None,
    workers: int = 1,
    ray: str | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Results:
    """Let the whole population learn, and see whether joining and following emerge or unravel.

    docs/evolve.md is the manual.

    Parameters
    ----------
    mediators : str, object, list or dict, default ("paper", "persuasive")
        As the `mediator` of `run_ic`.
    dynamics : {"replicator", "ppo"}, default "replicator"
        Each application learns a mix over `policies`, or all users share one policy of PPO.
    starts : str, policy, list or dict, default ("truthful", "opted-out", "random")
        Each is "opted-out" or a policy, which 90% of the users play at first; "random"; a mix, such
        as {"truthful": 0.3, "greedy": 0.7}; or a policy that it saved.
    generations : int, optional
        By default there are 100 of the replicator, or 60 updates of PPO. Raise it and repeat the
        call to go on.
    seeds : int or list of int, default 3
        How many runs each row rests on, or their seeds. More can be added in the same folder.
    policies : list or dict, optional
        What the replicator mixes: names of baselines, files, functions or models. By default
        they are the entries of the menu. The policies that a start needs are added.
    tolerance : float, optional
        The gain that counts as none, which sets when a lie is free and a run has settled.
        By default it is 0.05 nats, or in another unit 5% of a user's utility.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.
    **keywords
        The game's keywords. By default it has one period and 300 users. Those who play a
        `background` do not learn, and are not counted.

    Returns
    -------
    Results
        `rows` has an entry for each mediator and start, with means and 95% intervals over the
        seeds, and a `text`. `curves` has them by generation, and `runs` has each seed's own, with
        the file in which its population is `saved`.
    """
    dynamics = checks.choice("dynamics", dynamics, GENERATIONS)
    generations = GENERATIONS[dynamics] if generations is None else generations
    checks.integer("generations", generations, 1, 10_000)
    starts = starts_of(starts)
    if not isinstance(seeds, Sequence | np.ndarray):
        seeds = range(checks.integer("seeds", seeds, 1, MOST_SEEDS))
    seeds = [checks.integer("seed", e, 0, MAX_SEED) for e in listed("seeds", seeds, MOST_SEEDS)]
    seeds, game = _distinct("seeds", seeds), _game(keywords)
    chosen = labelled("mediators", mediators, find_pending, MOST_MEDIATORS)
    games = {name: game | {"mediator": each} for name, each in chosen.items()}
    first, *_ = (Networks(seats=0, **each) for each in games.values())
    check_own_rewards(first)
    first.reset(0)
    if not (first.roster().role < 0).any():
        raise ValueError("the background leaves no user to learn; lower its shares")
    mixed, notes = _policies(policies, dynamics, starts, first)
    tolerance = usual_tolerance(game) if tolerance is None else tolerance
    checks.number("tolerance", tolerance, 1e-100, 1e100)

    configuration = {
        "version": spectrum_env.__version__,
        "mediators": chosen,
        "keywords": without_threads(game),
    } | {"dynamics": dynamics, "starts": starts, "policies": mixed, "tolerance": tolerance}
    check_fits(games.values())
    experiment = Experiment("evolve", configuration, out, workers, ray, progress)
    games, fitted = fit_first(experiment, games, seed=0)  # More seeds may be added later.
    places, jobs = {}, {}
    for name, start, seed in product(games, starts, seeds):
        job = f"{name}, from {start}, seed {seed}"
        places[job] = {"mediator": name, "start": start, "seed": seed}
        stem = f"{_plain(name)}-{_plain(start)}-{seed}"
        saved_as = f"populations/{stem}-{generations}.safetensors" if experiment.folder else None
        run = Run(games[name], dynamics, mixed, starts[start], generations, seed, tolerance)
        jobs[job] = Job(
            partial(run, saved_as, _shorter(experiment.folder, stem, generations)),
            work=1,
            about=places[job],
            fingerprint=run.fingerprint,
            group=name,
            file=f"jobs/{stem}/{generations}.json",
        )
    done = experiment.run(jobs)

    summary: dict[str, Any] = {"unit": first.unit, "tolerance": tolerance, "rows": [], "curves": []}
    for name, start in product(games, starts):
        place = {"mediator": name, "start": start}
        if runs := [done[job] for job in done if places[job].items() >= place.items()]:
            summary["rows"].append(place | row_of(runs, first.unit, tolerance))
            summary["curves"] += [place | point for point in curve_of(runs)]
    summary["runs"] = [places[job] | result["end"] for job, result in done.items()]
    if len(seeds) == 1:
        notes.append("one seed gives no interval; raise seeds")
    notes += fitted
    notes += first.survey.doubts if first.survey else []
    return experiment.finish(summary | {"seeds": seeds, "notes": notes}, EvolveResults)


def _plain(label: str) -> str:
    """A label as a part of a file's name."""
    return label if label in (*spectrum_env.mediators.MEDIATORS, *NAMED) else storage.digest(label)


def _shorter(folder: Path | None, stem: str, generations: int) -> dict[str, Any] | None:
    """The checkpoint of the longest stored run that has fewer generations."""
    stored = (folder / "jobs" / stem).glob("*.json") if folder else ()
    lengths = {int(path.stem): path for path in stored if path.stem.isdigit()}
    longest = max((each for each in lengths if each < generations), default=None)
    return None if longest is None else storage.read_json(lengths[longest])["checkpoint"]


def _distinct(name: str, values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError(f"give each of {name} once, got {values}")
    return values


def _game(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords with their defaults, and with the background's policies looked up."""
    check_plain(keywords)
    for key, own in (("mediator", "mediators"), ("seed", "seeds")):
        if key in keywords:
            raise TypeError(f"run_evolve has no argument {key!r}; give {own}")
    game: dict[str, Any] = {"periods": usual_periods(keywords)} | keywords
    if mix := shares_of(game.pop("background", None)):
        game["background"] = [(with_label(e, find_policy)[1], share) for e, share in mix]
    bare = {key: value for key, value in game.items() if key != "mediator_options"}
    scenario = Networks(seats=0, **bare).scenario
    sizes = [game.get(key) for key in ("n_users", "rates", "applications")]
    sizes += [scenario.n_users, scenario.measurements, scenario.cell_users]
    return game if any(each is not None for each in sizes) else game | {"n_users": USERS}


def _policies(
    specs: Any, dynamics: str, starts: dict[str, Start], game: Networks
) -> tuple[dict[str, Policy], list[str]]:
    """What the users choose among, and a note of any that were added."""
    if dynamics == "ppo" and specs is not None:
        raise ValueError("policies are for dynamics='replicator'; PPO chooses from the menu")
    if dynamics == "ppo" and (missing := missing_for("ppo")):
        raise ModuleNotFoundError(missing)
    specs = menu_of(game.layout).menu if specs is None else specs
    policies, notes = labelled("policies", specs, find_policy, MOST_POLICIES - 2), []
    for label, start in starts.items():
        for policy in start.policies.values():
            check_fit(policy, game.layout)
        if dynamics == "ppo":
            _check_for_ppo(label, start, policies)
            continue
        if start.shares is not None and start.shares.ndim == 2:
            Mix(start.policies, start.shares).check(game.layout)
        for name, policy in start.policies.items():
            if name not in policies:
                policies[name] = policy
                notes.append(f"the policy {name} was added, for the start {label!r}")
            elif identity(policies[name]) != identity(policy):
                raise ValueError(f"the start {label!r} has another policy that is named {name!r}")
    checks.sequence("the policies and those of the starts", list(policies), 1, MOST_POLICIES)
    if len(policies) < 2:
        raise ValueError("give at least two policies, for the users to choose among")
    for policy in policies.values():
        check_fit(policy, game.layout)
    return policies, notes


def _check_for_ppo(label: str, start: Start, menu: dict[str, Policy]) -> None:
    in_menu = all(menu.get(name) is policy for name, policy in start.policies.items())
    by_application = start.shares is not None and start.shares.ndim == 2
    if by_application or not (in_menu or start.network):
        raise ValueError(
            f"PPO cannot start from {label!r}. Give a policy that PPO learned, or one or a mix "
            f"of the menu's entries: {', '.join(menu)}"
        )
