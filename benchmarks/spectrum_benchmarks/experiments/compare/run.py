"""The comparison: every contender at every size, and each mediator's adoption curve."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import spectrum_env
from spectrum_agents.toolkit import (
    MAX_SEED,
    Purpose,
    check_own_rewards,
    check_plain,
    seed_for,
    without_threads,
)
from spectrum_baselines import POLICIES, Learned
from spectrum_benchmarks.evaluation.deviators import check_fit
from spectrum_benchmarks.experiments.compare import measure, plots
from spectrum_benchmarks.experiments.compare.results import CompareResults
from spectrum_benchmarks.plugins import find_policy, labelled, listed, with_label
from spectrum_benchmarks.potential.episodes import under
from spectrum_benchmarks.potential.first import (
    ALONE,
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
from spectrum_env import Networks
from spectrum_env.toolkit import StrPath, checks

SIZES = (100, 300, 1000, 3000, 10_000)
DECENTRALISED = ("selfish-thompson", "fictitious-play", Learned.name, ALONE)
OUTSIDERS = ("opt-out-greedy", "opt-out-sensing", "fictitious-play")
MOST_CONTENDERS, MOST_PERIODS = 32, 1000


@checks.plain_arguments
def run_compare(
    mediator: Any = ("paper", "billboard", "tracker", "personal"),
    *,
    policies: Any = DECENTRALISED,
    n_users: Any = None,
    opt_out: float = 0.0,
    background: Any = "fictitious-play",
    shares: Sequence[float] = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0),
    episodes: int | None = None,
    seed: int = 0,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
    **keywords: Any,
) -> Results:
    """Compare mediators with what users can do without one, and find when joining them pays.

    docs/compare.md is the manual.

    Parameters
    ----------
    mediator : str, object, list or dict, default ("paper", "billboard", "tracker", "personal")
        As for `run_ic`. "proportional" always takes part.
    policies : str, policy, list or dict, optional
        Rules that everyone plays with no mediator. By default they are "selfish-thompson",
        "fictitious-play", "learned" and "neural-alone". The last two are fitted to each game.
    n_users : int or list, optional
        The sizes. By default they are 100 to 10,000, unless the game has its own.
    opt_out : float, default 0
        A share of the users who play `background`, and who are not counted.
    background : str or policy, default "fictitious-play"
        What those play, and the outsiders of the adoption curve.
    shares : list of float, default (0, 0.2, 0.4, 0.6, 0.8, 1)
        The followers' shares on the adoption curve. An empty list leaves it out.
    episodes : int, optional
        For each figure. By default there are fewer in a larger game.
    seed : int, default 0
        Fixes the populations and the noise.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.
    **keywords
        Any other keyword of the game.

    Returns
    -------
    Results
        `rows` has the regret, utility, reward, throughput and fairness of each contender at each
        size, and `periods` the same by period. `adoption` and `thresholds` say when joining pays.
    """
    seed, opt_out = (
        checks.integer("seed", seed, 0, MAX_SEED),
        checks.number("opt_out", opt_out, 0, 0.99),
    )
    if episodes is not None:
        episodes = checks.integer("episodes", episodes, 2, 100_000)
    check_plain(keywords)
    shares = sorted(
        {checks.number("a share", s, 0, 1) for s in checks.sequence("shares", shares, 0, 101)}
    )
    mediators = labelled("mediator", mediator, find_pending, MOST_CONTENDERS).items()
    crowd, options = with_label(background, find_policy), keywords.pop("mediator_options", None)
    # A policy's mixed strategy stays one only in the continuous encoding.
    mixed = {"actions": "continuous"} | keywords
    rest = [(crowd[1], opt_out)] if opt_out else []
    usual = mixed | {"background": rest} if opt_out else keywords
    sizes = sizes_of(n_users, keywords, SIZES)
    alone, notes = rules_of(policies, [usual | {"n_users": n} for n in sizes])

    # Each contender's game, and the role of the users who count.
    games = [
        (name, usual | {"mediator": m, "mediator_options": options}, -1) for name, m in mediators
    ]
    if "proportional" not in dict(mediators):
        games.append(("proportional", usual | {"mediator": "proportional"}, -1))
    learners = {name for name, policy in alone.items() if policy is None}
    for name, policy in alone.items():
        if isinstance(policy, Pending):
            games.append((name, unmediated(usual, policy), -1))
            continue
        policy = "opt-out" if policy is None else policy  # It holds a learner's place.
        games.append(
            (name, mixed | {"mediator": "none", "background": [(policy, 1 - opt_out), *rest]}, 0)
        )
    if len({name for name, *_ in games}) < len(games):
        raise ValueError("give no two mediators or policies with one name")
    for _, game, _ in games:
        for n in sizes:
            checks.integer(
                "periods", Networks(seats=0, n_users=n, **game).layout.periods, 1, MOST_PERIODS
            )
    focus = plots.in_focus(sizes)
    if shares:
        check_own_rewards(Networks(n_users=focus, **keywords))

    def effort(n: int) -> tuple[int, int]:
        return episodes or min(max(40_000 // n, 4), 100), seed

    places: dict[str, dict[str, Any]] = {}
    played: dict[str, dict[str, Any]] = {}
    for n, (name, game, _) in product(sizes, games):
        places[job := f"{name}, n={n:,}"] = {"contender": name, "mediated": name not in alone}
        places[job]["n_users"], played[job] = n, game | {"n_users": n}
    for (name, each), share in product(mediators, shares):
        job = f"{name}, {share:.10g} follow"
        places[job] = {"contender": name, "n_users": focus, "share": share}
        played[job] = mixed | {"mediator": each, "mediator_options": options, "n_users": focus}
        played[job]["background"] = [(crowd[1], 1 - share)]
    check_fits(played.values())

    configuration = (
        {"version": spectrum_env.__version__, "mediators": dict(mediators), "policies": alone}
        | {
            "mediator_options": options,
            "keywords": without_threads(keywords),
            "n_users": sizes,
            "seed": seed,
        }
        | {"opt_out": opt_out, "background": crowd[1], "shares": shares, "episodes": episodes}
    )
    experiment = Experiment("compare", configuration, out, workers, ray, progress)
    played, fitted = fit_first(experiment, played, seed)
    roles, outsiders = {name: role for name, _, role in games}, dict(map(find_policy, OUTSIDERS))
    jobs = {}
    for job, game in played.items():
        name, n = places[job]["contender"], game["n_users"]
        if "share" in places[job]:
            run, work = partial(measure.adoption, game, outsiders, *effort(n)), 1 + len(outsiders)
        elif name in learners:
            run, work = partial(_learned_welfare, game, roles[name], *effort(n)), 10
        else:
            run, work = partial(measure.contender, game, roles[name], *effort(n)), 1
        jobs[job] = Job(run, math.sqrt(n) * work, fingerprint=partial(game_fingerprint, game))
    first = Networks(seats=0, n_users=focus, **games[0][1])
    summary = _summary(places, experiment.run(jobs)) | {"unit": first.unit}
    summary["notes"] = [*notes, *fitted, *(first.survey.doubts if first.survey else ())]
    return experiment.finish(summary, CompareResults)


def rules_of(policies: Any, games: list[dict[str, Any]]) -> tuple[dict[str, Any], list[str]]:
    """The rules with no mediator by label, and a note of a default one that cannot be had."""
    rules = labelled("policies", policies, find_rule, MOST_CONTENDERS, least=0)
    for each in rules.values():
        if any(each is baseline for baseline in POLICIES.values()):
            check_fit(each, under("none", games[0] | {"background": None}).layout)
    return fittable(rules, games) if policies is DECENTRALISED else (rules, [])


def unmediated(keywords: dict[str, Any], alone: Pending) -> dict[str, Any]:
    """Each user could work out this advice itself, so nobody pays for a report."""
    return keywords | {"mediator": alone, "report_cost": 0.0}


def find_rule(spec: Any) -> tuple[str, Any]:
    """A label and a policy; None for `learned`, and a mediator for `neural-alone`."""
    if isinstance(spec, str) and spec == ALONE:
        return spec, Pending(publishes=False)
    if isinstance(spec, str) and spec == Learned.name:
        return spec, None
    return find_policy(spec, (Learned.name, ALONE))


def _learned_welfare(game: dict[str, Any], role: int, episodes: int, seed: int, tick: Tick) -> Any:
    (_, share), *rest = game["background"]
    bare = {key: value for key, value in game.items() if key != "background"}
    policy = Learned.fit(
        partial(seed_for, Purpose.TRAINING, seed),
        share=share,
        others=rest[0][0] if rest else None,
        on_round=lambda done: tick(0.8 * done, "learning"),
        **bare,
    )
    return measure.contender(
        game | {"background": [(policy, share), *rest]},
        *(role, episodes, seed),
        lambda done, doing: tick(0.8 + 0.2 * done, doing),
    )


def _summary(places: dict[str, measure.Row], done: dict[str, measure.Row]) -> dict[str, Any]:
    """The tables. A job's place says which contender, size and share its result is of."""
    rows, periods, adoption = [], [], []
    for name, result in done.items():
        if "share" in (place := places[name]):
            adoption.append(place | result)
        else:
            rows.append(place | result["whole"])
            periods += [place | row for row in result["periods"]]
    thresholds = [
        {
            "contender": name,
            "share": measure.threshold(curve),
            "surely_above": measure.threshold(curve, "joining_low"),
        }
        for name in dict.fromkeys(row["contender"] for row in adoption)
        for curve in [[row for row in adoption if row["contender"] == name]]
    ]
    return {"rows": rows, "periods": periods, "adoption": adoption, "thresholds": thresholds}


def sizes_of(n_users: Any, keywords: dict[str, Any], usual: Sequence[int]) -> list[int]:
    """The `usual` sizes by default, unless the game comes with its own."""
    if n_users is not None:
        sizes = {
            checks.integer("n_users", n, 1, checks.MAX_USERS)
            for n in listed("n_users", n_users, 100)
        }
        return sorted(sizes)
    game = Networks(**keywords)
    pinned = any(keywords.get(name) is not None for name in ("rates", "applications"))
    own = pinned or game.scenario.n_users or game.scenario.measurements is not None
    return [game.layout.n_users] if own else list(usual)
