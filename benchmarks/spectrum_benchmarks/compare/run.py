"""The comparison: every contender at every size, and each mediator's adoption curve."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import spectrum_env
from spectrum_agents.seeds import MAX_SEED
from spectrum_agents.task import check_plain
from spectrum_benchmarks import results
from spectrum_benchmarks.compare import measure, plots
from spectrum_benchmarks.compare.learned import Learned, learn
from spectrum_benchmarks.display import Results, default_progress
from spectrum_benchmarks.plugins import find_mediator, find_policy, labelled, listed, with_label
from spectrum_benchmarks.workers import Job, Progress, Tick, run_jobs
from spectrum_env import Networks
from spectrum_env.toolkit import StrPath, checks, identity, write_atomically

SIZES = (100, 300, 1000, 3000, 10_000)
DECENTRALISED = ("selfish-thompson", "fictitious-play", Learned.name)
OUTSIDERS = ("opt-out-greedy", "opt-out-sensing", "fictitious-play")
MOST_CONTENDERS, MOST_PERIODS = 32, 1000


class CompareResults(Results):
    """Shows each contender at each size."""

    _columns = "contender", "n_users", "regret", "utility", "throughput", "epsilon_spent"

    def _picture(self) -> bytes:
        return plots.overview(self)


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
    **keywords: Any,
) -> Results:
    """Compare, and return what results.json holds. docs/compare.md has the method.

    `mediator`, `policies` (played with no mediator) and `n_users` take one value or a list, and
    `proportional` always takes part. A share `opt_out` plays `background`, as do the outsiders of
    the adoption curve at the followers' `shares`. Other keywords go to the environment.
    """
    seed, opt_out = (
        checks.integer("seed", seed, 0, MAX_SEED),
        checks.number("opt_out", opt_out, 0, 0.99),
    )
    checks.integer("workers", workers, 1, 1024)
    if episodes is not None:
        episodes = checks.integer("episodes", episodes, 2, 100_000)
    if keywords.get("max_cycles") is not None:
        raise ValueError("compare uses whole episodes; set periods instead of max_cycles")
    check_plain(keywords)
    shares = sorted(
        {checks.number("a share", s, 0, 1) for s in checks.sequence("shares", shares, 0, 101)}
    )
    mediators = labelled("mediator", mediator, find_mediator, MOST_CONTENDERS).items()
    alone = labelled("policies", policies, _find_rule, MOST_CONTENDERS, least=0).items()
    crowd, options = with_label(background, find_policy), keywords.pop("mediator_options", None)
    # A policy's mixed strategy stays one only in the continuous encoding.
    mixed = {"actions": "continuous"} | keywords
    rest = [(crowd[1], opt_out)] * bool(opt_out)
    usual = mixed | {"background": rest} if opt_out else keywords

    # Each contender's game, and the role of the users who count.
    games = [
        (name, usual | {"mediator": m, "mediator_options": options}, -1) for name, m in mediators
    ]
    if "proportional" not in dict(mediators):
        games.append(("proportional", usual | {"mediator": "proportional"}, -1))
    learners = {name for name, policy in alone if policy is None}
    for name, policy in alone:
        policy = "opt-out" if policy is None else policy  # It holds a learner's place.
        games.append(
            (name, mixed | {"mediator": "none", "background": [(policy, 1 - opt_out), *rest]}, 0)
        )
    if len({name for name, *_ in games}) < len(games):
        raise ValueError("give no two mediators or policies with one name")
    sizes = _sizes(n_users, keywords)
    for _, game, _ in games:
        for n in sizes:
            checks.integer(
                "periods", Networks(seats=0, n_users=n, **game).layout.periods, 1, MOST_PERIODS
            )
    focus = plots.in_focus(sizes)

    def effort(n: int) -> tuple[int, int]:
        return episodes or min(max(40_000 // n, 4), 100), seed

    places: dict[str, dict[str, Any]] = {}
    jobs: dict[str, Job] = {}
    for n in reversed(sizes):
        for name, game, role in games:
            job = f"{name}, n={n:,}"
            places[job] = {"contender": name, "mediated": role < 0, "n_users": n}
            play = _learned_welfare if name in learners else measure.welfare
            jobs[job] = partial(play, game | {"n_users": n}, role, *effort(n))
    outsiders = dict(map(find_policy, OUTSIDERS))
    for name, each in mediators:
        for share in shares:
            job, game = (
                f"{name}, {share:.4g} follow",
                {"mediator": each, "mediator_options": options},
            )
            game |= mixed | {"n_users": focus, "background": [(crowd[1], 1 - share)]}
            places[job] = {"contender": name, "n_users": focus, "share": share}
            jobs[job] = partial(measure.adoption, game, outsiders, *effort(focus))

    configuration = identity(
        {"version": spectrum_env.__version__, "mediators": dict(mediators), "policies": dict(alone)}
        | {"mediator_options": options, "keywords": keywords, "n_users": sizes, "seed": seed}
        | {"opt_out": opt_out, "background": crowd[1], "shares": shares, "episodes": episodes}
    )
    folder = results.claim_folder(out, "compare", configuration)
    content = results.header("compare", configuration) | _run(
        jobs, places, workers, progress or default_progress()
    )
    first = Networks(seats=0, n_users=focus, **games[0][1])
    content["unit"] = first.unit
    if first.survey:
        content["notes"] = list(first.survey.doubts)
    return results.store(folder, content, _write_extras, CompareResults)


def _find_rule(spec: Any) -> tuple[str, Any]:
    """A label and a policy; None for the one that is still to be learned."""
    if isinstance(spec, str) and spec == Learned.name:
        return spec, None
    return find_policy(spec, (Learned.name,))


def _learned_welfare(game: dict[str, Any], role: int, episodes: int, seed: int, tick: Tick) -> Any:
    (_, share), *rest = game["background"]
    bare = {key: value for key, value in game.items() if key != "background"}
    policy = learn(bare, share, rest[0][0] if rest else None, seed, tick)
    return measure.welfare(
        game | {"background": [(policy, share), *rest]},
        *(role, episodes, seed),
        lambda done, doing: tick(0.8 + 0.2 * done, doing),
    )


def _write_extras(content: dict[str, Any], folder: Path) -> None:
    for name in ("periods", "adoption"):
        results.write_csv(folder / f"{name}.csv", content[name])
    if content["rows"]:
        write_atomically(folder / "compare.png", plots.overview(content))


def _sizes(n_users: Any, keywords: dict[str, Any]) -> list[int]:
    """A range of sizes by default, unless the game comes with its own."""
    if n_users is not None:
        sizes = {
            checks.integer("n_users", n, 1, checks.MAX_USERS)
            for n in listed("n_users", n_users, 100)
        }
        return sorted(sizes)
    game = Networks(**keywords)
    pinned = any(keywords.get(name) is not None for name in ("rates", "applications"))
    own = pinned or game.scenario.n_users or game.scenario.measurements is not None
    return [game.layout.n_users] if own else list(SIZES)


def _run(
    jobs: dict[str, Job], places: dict[str, dict[str, Any]], workers: int, progress: Progress
) -> dict[str, Any]:
    outcomes = {}
    for outcome in run_jobs(jobs, workers, progress):
        outcomes[outcome.name] = outcome
        progress(outcome.name, 1.0, "failed" if outcome.error else "done")
    found: dict[str, list[Any]] = {"rows": [], "periods": [], "adoption": [], "failures": []}
    for job, place in sorted(places.items(), key=lambda item: item[1]["n_users"]):
        result, error = outcomes[job].result, outcomes[job].error
        if error:
            found["failures"].append({"job": job, **outcomes[job].failure})
        elif "share" in place:
            found["adoption"].append(place | result)
        else:
            found["rows"].append(place | result[0])
            found["periods"] += [place | row for row in result[1]]
    found["thresholds"] = [
        {
            "contender": name,
            "share": measure.threshold(curve),
            "surely_above": measure.threshold(curve, "joining_low"),
        }
        for name in dict.fromkeys(row["contender"] for row in found["adoption"])
        for curve in [[row for row in found["adoption"] if row["contender"] == name]]
    ]
    return found
