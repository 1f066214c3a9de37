"""The sweep: every combination of the axes, each cell stored as it ends."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import spectrum_env
from spectrum_agents import LEARNERS, Deviator
from spectrum_agents.seeds import MAX_SEED
from spectrum_agents.task import check_plain, usual_periods
from spectrum_agents.training import MAX_STEPS, NEEDS_EXTRA, available, prepare
from spectrum_benchmarks import results
from spectrum_benchmarks.display import Results, default_progress
from spectrum_benchmarks.ic import report
from spectrum_benchmarks.ic.cells import (
    BEST_REPORT,
    BEST_RESPONSE,
    Cell,
    Effort,
    default_deviators,
    describe,
    varying,
)
from spectrum_benchmarks.ic.measure import unless_stored
from spectrum_benchmarks.plugins import find_mediator, find_policy, labelled, listed, with_label
from spectrum_benchmarks.ray_cluster import check_address
from spectrum_benchmarks.workers import Progress, run_jobs
from spectrum_env import Layout, Networks, Policy
from spectrum_env.toolkit import (
    StrPath,
    checks,
    identity,
    looks_back,
    policy_name,
    shares_of,
    view_of,
    write_atomically,
)

MAX_CELLS = 10_000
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
    deviators: Any = None,
    tolerance: float = 0.05,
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
    """Run the benchmark, and return what results.json holds. docs/ic.md has the method.

    The arguments from `mediator` to `report_cost` take one value or a list, and every combination
    is a cell. `mediator` and `deviators` may be dicts, by label. `background` is the environment's,
    or with `opt_out` the one policy that this share plays. Other keywords go to the environment.
    With `out`, results are stored there and an interrupted run resumes; "{}" in it stands for a
    digest of the configuration.
    """
    checks.number("tolerance", tolerance, 1e-9, 1e6)
    checks.integer("workers", workers, 1, 1024)
    if keywords.get("reward", "expected") != "expected" or keywords.get("max_cycles"):
        raise ValueError("ic uses whole episodes and expected rewards; drop reward and max_cycles")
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
        "mediator": list(labelled("mediator", mediator, find_mediator).items()),
        "n_users": listed("n_users", n_users),
        "n_channels": listed("n_channels", n_channels),
        "epsilon": listed("epsilon", epsilon),
        "seed": [checks.integer("seed", each, 0, MAX_SEED) for each in listed("seed", seed)],
        "periods": listed("periods", usual_periods(keywords) if periods is None else periods),
        "coalition": [checks.number("coalition", s, 0, 1) for s in listed("coalition", coalition)],
        "opt_out": mixes,
        "report_cost": listed("report_cost", report_cost),
    }
    if (count := math.prod(map(len, axes.values()))) > MAX_CELLS:
        raise ValueError(f"the sweep has {count:,} cells; the limit is {MAX_CELLS:,}")
    chosen = _deviators(deviators)
    cells: dict[str, Cell] = {}
    for values in product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        cell = _cell(point, keywords, chosen, effort, tolerance)
        if cells.setdefault(results.digest(cell.axes), cell) is not cell:
            raise ValueError(f"two cells are alike ({describe(cell.axes)}); give each value once")
    if ray:
        check_address(ray)

    configuration = {
        "version": spectrum_env.__version__,
        "keywords": identity(keywords),
        "mediators": identity([each for _, each in axes["mediator"]]),
        **{key: list(dict.fromkeys(c.axes[key] for c in cells.values())) for key in axes},
        "background": identity(mixes),
        "deviators": identity({k: v for c in cells.values() for k, v in c.deviators.items()}),
        "effort": [asdict(each) for each in dict.fromkeys(c.effort for c in cells.values())],
        "tolerance": tolerance,
    }
    folder = results.claim_folder(out, "ic", configuration)
    done, failures = _run(cells, folder, workers, ray, progress or default_progress())
    notes = [NEEDS_EXTRA] * (chosen is None and not available("ppo"))
    notes += _notes([*cells.values()], mixes[0] if opt_out is None else [])
    content = {
        **results.header("ic", configuration),
        "command": command or "spectrum_benchmarks.run_ic(), with the configuration below",
        "notes": notes,
        "rows": [row for each in done for row in each["rows"]],
        "cells": [each["summary"] for each in done],
        "failures": failures,
    }
    return results.store(folder, content, report.write, report.IcResults)


def _notes(cells: list[Cell], mix: list[tuple[Policy, float]]) -> list[str]:
    """What a reader of the results might not expect."""
    each = {cell.axes["mediator"]: cell.keywords for cell in cells}
    games = {name: Networks(seats=0, **keywords) for name, keywords in each.items()}
    keeps = [name for name, game in games.items() if looks_back(game.mediator)]
    notes = []
    if keeps and all(cell.axes["periods"] == 1 for cell in cells):
        notes.append(f"in one period, {', '.join(keeps)} cannot remember or sense; set --periods")
    if (survey := next(iter(games.values())).survey) and survey.skipped:
        skipped = (f"{reason}: {count:,}" for reason, count in survey.skipped.items())
        notes.append(f"skipped in the survey: {'; '.join(skipped)}")
    if (game := next(iter(games.values()))).utility_range:
        notes.append(
            f"gains and the tolerance are in this utility's own units, {game.unit}. The built-in "
            "mediators and `informed` still aim at the log utility, and Theorem 8 is about it"
        )
    if game.layout.activity < 1:
        notes.append("gains and means are per period in which a user is active")
    if mix:
        played = (f"{policy_name(policy)} ({share:.0%})" for policy, share in mix)
        notes.append(f"'opt out' is the share of the background, which plays {', '.join(played)}")
    return notes


def check_fit(policy: Policy, layout: Layout) -> None:
    """Refuse a trained policy that cannot play this game."""
    view_of(policy, layout)
    if isinstance(policy, Deviator):
        policy.check(layout)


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


def _cell(
    point: dict[str, Any],
    keywords: dict[str, Any],
    deviators: dict[str, Policy | None] | None,
    effort: dict[str, int],
    tolerance: float,
) -> Cell:
    """Check one combination, and fill in what it leaves to the scenario."""
    label, mediator = point["mediator"]
    game = {
        key: point[key] for key in ("n_users", "n_channels", "epsilon", "periods", "report_cost")
    }
    game |= {"mediator": mediator, **keywords}
    networks = Networks(**game)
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
    if deviators is None:
        names = default_deviators(
            layout.periods > 1, bool(point["coalition"]), layout.actions == "continuous"
        )
        deviators = _deviators([name for name in names if name not in LEARNERS or available(name)])
    assert deviators is not None
    for name, policy in deviators.items():  # Refuse a misfit now, not after hours.
        if policy is None:
            prepare(name, steps=1, seed=0, coalition=0, **game)
        else:
            check_fit(policy, layout)
    pinned = keywords.get("applications")
    applications = range(len(layout.loads)) if pinned is None else np.unique(pinned)
    return Cell(
        axes, game, deviators, Effort.of(layout, effort), tolerance, list(map(int, applications))
    )


def _run(
    cells: dict[str, Cell], folder: Path | None, workers: int, ray: str | None, progress: Progress
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The finished cells in the sweep's order, and the failed ones."""
    differing = varying([cell.axes for cell in cells.values()])
    labels = {key: describe(cell.axes, differing) for key, cell in cells.items()}
    stored, done, failed = {}, {}, {}
    for key in cells:
        if folder and (path := folder / "cells" / f"{key}.json").exists():
            stored[key] = results.load_results(path)
        progress(labels[key], 0.0, "waiting")
    largest_first = sorted(cells, key=lambda k: (k in stored, -cells[k].axes["n_users"], labels[k]))
    # A long test is often the last one running, so it may take two processes in any case.
    share = 1 if ray else max(workers // max(len(cells) - len(stored), 1), min(workers, 2))
    jobs = {
        key: partial(
            unless_stored,
            replace(cells[key], workers=share),
            stored.get(key, {}).get("fingerprint"),
        )
        for key in largest_first
    }
    for outcome in run_jobs(jobs, workers, lambda key, *tick: progress(labels[key], *tick), ray):
        key = outcome.name
        if outcome.error:
            failed[key] = cells[key].axes | outcome.failure
        elif outcome.result:
            mismatches = results.mismatches(outcome.warnings)
            done[key] = _store(folder, key, outcome.result | {"mismatches": mismatches})
        else:
            done[key] = stored[key]
            for message in stored[key].get("mismatches", ()):
                checks.warn(message, checks.TraceMismatch)
        progress(
            labels[key], 1.0, "failed" if outcome.error else "done" if outcome.result else "stored"
        )
    return [done[key] for key in cells if key in done], [failed[k] for k in cells if k in failed]


def _store(folder: Path | None, key: str, result: dict[str, Any]) -> dict[str, Any]:
    """Write a cell's deviators, and last the file that marks it finished."""
    files = result.pop("deviators")
    if folder:
        (folder / "cells").mkdir(exist_ok=True)
        (folder / "cells" / f"{key}.json").unlink(missing_ok=True)
        for row in result["rows"]:
            if row["deviator"] in files:
                row["saved"] = f"cells/{key}-{row['deviator']}.safetensors"
                write_atomically(folder / row["saved"], files[row["deviator"]])
        results.write_json(folder / "cells" / f"{key}.json", result)
    return result
