"""Every private mediator, and the best rule with no mediator, at each size."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import spectrum_env
from spectrum_agents.toolkit import (
    MAX_SEED,
    Purpose,
    check_own_rewards,
    check_plain,
    seed_for,
    usual_periods,
    with_population,
    without_threads,
)
from spectrum_baselines import Learned
from spectrum_benchmarks.evaluation.best_gain import best_gain
from spectrum_benchmarks.evaluation.deviators import weaker
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.evaluation.welfare import EARNINGS, budgets, populations_for, welfare
from spectrum_benchmarks.experiments.compare.run import (
    DECENTRALISED,
    MOST_CONTENDERS,
    rules_of,
    sizes_of,
    unmediated,
)
from spectrum_benchmarks.experiments.privacy.mechanisms import PRIVATE
from spectrum_benchmarks.experiments.tradeoff.results import NO_MEDIATOR, TradeoffResults
from spectrum_benchmarks.plugins import find_policy, labelled, with_label
from spectrum_benchmarks.potential.first import (
    Pending,
    check_fits,
    find_pending,
    fit_first,
    fittable,
)
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job, game_fingerprint
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.statistics import Estimate, interval
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import StrPath, checks, runs_on_board, shares_of

SIZES = (100, 1000, 10_000)
BUILT_IN = tuple(PRIVATE)
Row = dict[str, Any]


@checks.plain_arguments
def run_tradeoff(
    mediator: Any = (),
    *,
    against: Any = BUILT_IN,
    policies: Any = DECENTRALISED,
    n_users: Any = None,
    effort: float = 1.0,
    seed: int = 0,
    out: StrPath | None = None,
    workers: int = 1,
    ray: str | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Results:
    """Put mediators side by side at one privacy budget: their utility, and the best gain found.

    docs/compare.md is the manual.

    Parameters
    ----------
    mediator : str, object, list or dict, optional
        Your own, as for `run_ic`. Each is a further row.
    against : str, object, list or dict, optional
        The other mediators. By default they are all the built-in ones that are private.
    policies : str, policy, list or dict, optional
        Rules that everyone plays with no mediator, as for `run_compare`. The one with the most
        utility gets a row. An empty list leaves that row out.
    n_users : int or list, optional
        The sizes. By default they are 100, 1,000 and 10,000, unless the game has its own.
    effort : float, default 1
        Scales the deviators' training and samples, from 0.01 to 100. With 0.1 a first look takes
        a fraction of the time, but may miss a small gain.
    seed : int, default 0
        Fixes the populations, the noise and the training.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.
    **keywords
        Any other keyword of the game. By default it has one period.

    Returns
    -------
    Results
        `rows` has, for each `contender` and size, the `utility`, the `lead` over having no
        mediator, the best mean `gain` that was found, and the `exploitability`.
    """
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    effort = float(checks.number("effort", effort, 0.01, 100))
    check_plain(keywords)
    if "mediator_options" in keywords:
        raise ValueError("mediator_options would go to all; give yours as MEDIATOR@tuned.json")
    own, others = (
        labelled(name, specs, find_pending, MOST_CONTENDERS, least=0)
        for name, specs in (("mediator", mediator), ("against", against))
    )
    if twice := own.keys() & {*others, NO_MEDIATOR}:
        raise ValueError(f"{min(twice)!r} has a row already; label yours, as in mine={min(twice)}")
    game: dict[str, Any] = {"periods": usual_periods(keywords)} | keywords
    if mix := shares_of(game.pop("background", None)):
        game["background"] = [(with_label(e, find_policy)[1], share) for e, share in mix]
    sizes = sizes_of(n_users, {k: v for k, v in game.items() if k != "background"}, SIZES)
    sized = {n: game | {"n_users": n} for n in sizes}
    rules, notes = rules_of(policies, list(sized.values()))
    if against is BUILT_IN:
        others, left_out = fittable(others, list(sized.values()))
        notes += left_out
    if not (mediators := others | own):
        raise ValueError("give one or more mediators")
    if len(mix) > 1 and None in rules.values():
        raise ValueError("the rule `learned` is fitted beside one background policy at most")
    silent = {name: each for name, each in rules.items() if isinstance(each, Pending)}
    scripted = {name: each for name, each in rules.items() if name not in silent}

    games: dict[tuple[str, int], dict[str, Any]] = {}
    for n, keywords in sized.items():
        for name, each in (mediators | {NO_MEDIATOR: "none"}).items():
            games[name, n] = keywords | {"mediator": each}
            check_own_rewards(first := Networks(seats=0, **games[name, n]))
        games |= {(f"rule {name}", n): unmediated(keywords, each) for name, each in silent.items()}
    check_fits(games.values())
    configuration: Row = {"version": spectrum_env.__version__, "mediators": mediators}
    configuration |= {"policies": rules, "keywords": without_threads(game)}
    configuration |= {"n_users": sizes, "effort": effort, "seed": seed}
    experiment = Experiment("tradeoff", configuration, out, workers, ray, progress)
    games, fitted = fit_first(experiment, games, seed)

    places, jobs = dict[str, Row](), {}
    for n, name in product(sizes, [*mediators, NO_MEDIATOR] if rules else mediators):
        run = partial(_row, games[name, n], scripted, effort, seed)
        if name == NO_MEDIATOR:
            alone = {rule: games[f"rule {rule}", n] for rule in silent}
            run = partial(_best_rule, games[name, n], scripted, alone, effort, seed)
        places[job := f"{name}, n={n:,}"] = {"contender": name, "n_users": n}
        given = [each for each in scripted.values() if each]
        # It states no `work`, as one mediator takes ten times another's time.
        fingerprint = partial(_fingerprint, games[name, n], given)
        jobs[job] = Job(run, about=places[job], fingerprint=fingerprint)
    done = experiment.run(jobs)

    rows = []
    for job, result in done.items():
        row, rule = places[job] | result, done.get(f"{NO_MEDIATOR}, n={places[job]['n_users']:,}")
        rewards = np.array(row.pop("rewards"))
        rows.append(
            row | interval("lead", Estimate.of(rewards - rule["rewards"]) if rule else None)
        )
    if effort < 1:
        notes.append(f"the deviators had {effort:g} of the usual effort, so a gain may be missed")
    notes += fitted + weaker() + list(first.survey.doubts if first.survey else ())
    notes += [
        f"{name} is not on the board, so its privacy is only what it claims"
        for name, each in own.items()
        if not runs_on_board(spectrum_env.mediators.make(each))
    ]
    summary = {"unit": first.unit, "epsilon": first.scenario.epsilon, "rows": rows, "notes": notes}
    return experiment.finish(summary, TradeoffResults)


def _fingerprint(keywords: dict[str, Any], policies: list[Policy]) -> str | None:
    """A row is stale too once a learner can be tried that could not."""
    own = game_fingerprint(keywords, policies, paired=True)
    return own and own + "".join(weaker())


def _row(
    keywords: dict[str, Any],
    rules: Mapping[str, Policy | None],
    effort: float,
    seed: int,
    tick: Tick,
    role: int = -1,
) -> Row:
    """One contender. Its `rewards` are each population's, which all contenders share."""
    game = Networks(seats=0, **keywords)
    played = welfare(game, Purpose.TEST, seed, populations_for(game), role=role)
    row = played.columns(tuple(EARNINGS)) | {"rewards": played.by_population("reward")}
    own = {name: policy for name, policy in rules.items() if policy}
    setting = Setting.thorough(keywords, seed, role, own, effort)
    return row | budgets(game, seed) | best_gain(setting, tick)


def _best_rule(
    keywords: dict[str, Any],
    rules: Mapping[str, Policy | None],
    alone: Mapping[str, dict[str, Any]],
    effort: float,
    seed: int,
    tick: Tick,
) -> Row:
    """The row of the rule that earns most on other populations.

    None stands for `learned`. `alone` has the games of the fits that publish nothing.
    """
    policies = {name: policy or _learned(keywords, seed) for name, policy in rules.items()}
    games = {name: with_population(keywords, policy) for name, policy in policies.items()}
    games |= {name: (game, -1) for name, game in alone.items()}
    reward = {}
    for name, (own, role) in games.items():
        game = Networks(seats=0, **own)
        played = welfare(game, Purpose.VALIDATION, seed, populations_for(game), role=role)
        reward[name] = played.mean("reward")
    best = max(reward, key=lambda name: reward[name])
    return {"rule": best} | _row(games[best][0], policies, effort, seed, tick, games[best][1])


def _learned(keywords: dict[str, Any], seed: int) -> Policy:
    """It is fitted with continuous actions, so that its mixed strategies stay mixed."""
    game: dict[str, Any] = keywords | {"actions": "continuous"}
    ((others, share),) = game.pop("background", [(None, 0)])
    return Learned.fit(
        partial(seed_for, Purpose.TRAINING, seed), share=1 - share, others=others, **game
    )
