"""Measures one cell: trains its learners, screens every deviator, and asks for a verdict."""

from dataclasses import asdict
from typing import Any

import numpy as np

from spectrum_agents.seeds import Purpose, seed_for
from spectrum_agents.task import carries_over
from spectrum_benchmarks import results
from spectrum_benchmarks.ic import welfare
from spectrum_benchmarks.ic.ceiling import MIXED_REPORTS, Menu, MenuCeiling
from spectrum_benchmarks.ic.cells import BEST_REPORT, BEST_RESPONSE, Cell, describe
from spectrum_benchmarks.ic.learners import train_all
from spectrum_benchmarks.ic.private_ceiling import PrivateCeiling
from spectrum_benchmarks.ic.screening import Gain, Lies, Screening
from spectrum_benchmarks.ic.trials import BEHAVIOURS, Trials, gain_span, is_built_in
from spectrum_benchmarks.ic.verdicts import (
    ALPHA,
    BOUNDED,
    INCONCLUSIVE,
    PROFITABLE,
    Ceiling,
    Judge,
    Verdict,
)
from spectrum_benchmarks.statistics import Wager
from spectrum_benchmarks.workers import Crew, Tick
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array, checks, runs_on_board


def unless_stored(cell: Cell, stored: str | None, tick: Tick) -> dict[str, Any] | None:
    """Measure the cell, unless it is known to be the one whose fingerprint was `stored`."""
    now = fingerprint(cell)
    return None if now and now == stored else measure(cell, tick) | {"fingerprint": now}


def measure(cell: Cell, tick: Tick) -> dict[str, Any]:
    """The cell's `summary`, its `rows`, and the files of its trained `deviators`."""
    with Crew(cell.workers) as crew:
        return _measure(cell, crew, tick)


def _measure(cell: Cell, crew: Crew, tick: Tick) -> dict[str, Any]:
    menu, effort = Menu.of(cell.keywords), cell.effort
    game = menu.discrete
    _try_out(cell, game)
    tick(0.0, "measuring the ceiling")
    beside = welfare.context(cell, game)
    lies = Lies.sample(cell, menu) if effort.menu_users and not cell.coalition else None
    ceiling = beside["mean_regret"] + lies.added.mean() if lies else np.inf
    ceilings: list[Ceiling] = []
    if not (uncovered := _uncovered(cell, game, by_privacy=False)):
        census = cell.census(game, Trials(game, [0], 1).followers.sum())
        ceilings.append(MenuCeiling(menu, census, beside["headroom"], ceiling))
    if _is_proved_private(cell, game) and not (
        uncovered := _uncovered(cell, game, by_privacy=True)
    ):
        ceilings.append(PrivateCeiling.fitted(cell, game))
    judge = Judge(cell, game, crew, tick)
    acquitted = judge.try_to_acquit(ceilings)
    runs = train_all(cell, np.inf if carries_over(game) else ceiling, acquitted, crew, tick)
    chosen = {name: max(each, key=lambda run: run.score).deviator for name, each in runs.items()}
    policies: dict[str, Policy] = {
        name: chosen[name] if policy is None else policy for name, policy in cell.deviators.items()
    }

    tick(0.5, "screening")
    screening = Screening(cell, game, policies, crew)
    screening.extend(policies, effort.fewest_populations)
    screening.refine()
    gains = {name: tally.gain() for name, tally in screening.tallies.items()}
    best = max(gains, key=lambda name: gains[name].overall.mean)
    gains[BEST_RESPONSE] = screening.response.gain(gains[best].overall.units)
    if lies:
        users = np.sum(screening.response.sums, axis=0)[1]
        gains[BEST_REPORT] = lies.beside(gains[BEST_RESPONSE], users)
    rows = [_row(cell, name, gain, screening) for name, gain in gains.items()]
    for row in rows:
        if row["deviator"] in runs:
            row["curves"] = [list(map(list, run.curve)) for run in runs[row["deviator"]]]

    seen = gains.get(BEST_REPORT) if judge.result.ceiling == "menu" else gains[BEST_RESPONSE]
    estimates = [seen.overall, *seen.by_application.values()] if seen else []
    verdict = judge.decide(
        screening, any(each.bounds(1e-3)[0] > cell.tolerance for each in estimates)
    )
    if verdict.withdrawn:
        checks.warn(f"{describe(cell.axes)}: {verdict.withdrawn}")
    _mark(rows, verdict)
    summary = {
        **cell.axes,
        **asdict(verdict),
        "covers": _covers(cell, verdict),
        "uncovered": "this game" if verdict.withdrawn else uncovered,
        "unit": game.unit,
        "doubts": list(game.survey.doubts) if game.survey else [],
        "best_deviator": best,
        "best_gain": gains[best].overall.mean,
        "best_response": gains[BEST_RESPONSE].overall.mean,
        "best_report": gains[BEST_REPORT].overall.mean if lies else None,
        "mixed_reports_add": float(lies.by_mixing.mean()) if lies else None,
        "largest_gain": game.largest_gain,
        **beside,
        "tolerance": cell.tolerance,
        "effort": asdict(effort),
    }
    files = {name: deviator.to_bytes() for name, deviator in chosen.items()}
    return {"summary": summary, "rows": rows, "deviators": files}


def fingerprint(cell: Cell) -> str | None:
    """A digest of what the cell's mediator and policies are and do; None if that is in doubt.

    It refuses those whose gains could not be paired.
    """
    found = [Networks(seats=0, **cell.keywords).rehearse()]
    for policy in cell.deviators.values():
        if policy is not None and not is_built_in(policy):
            alone: dict[str, Any] = {
                "mediator": "proportional",
                "mediator_options": None,
                "background": policy,
            }
            found.append(Networks(seats=0, **cell.keywords | alone).rehearse(paired=False))
    return results.digest(found) if all(found) else None


def _try_out(cell: Cell, game: Networks) -> None:
    """Let a broken mediator or policy fail before any training."""
    trials = Trials(game, [seed_for(Purpose.TEST, cell.seed)], 1)
    reference = trials.reference()
    for policy in cell.deviators.values():
        if policy is not None:
            trials.gains(policy, reference, together=False)


def _is_proved_private(cell: Cell, game: Networks) -> bool:
    """Whether a lie reaches others through the board alone. A policy may see all of its users."""
    return (
        runs_on_board(game.mediator)
        and round(cell.axes["opt_out"] * game.layout.n_users) < game.layout.n_users
    )


def _uncovered(cell: Cell, game: Networks, by_privacy: bool) -> str | None:
    """What a deviator could do that the ceiling from privacy, or the menu's, does not bound."""
    layout, menu = game.layout, not by_privacy
    cases = {
        "a utility whose rows depend on each other": game.utility_mixes_rows(),
        "coalitions": cell.coalition,
        "lies (raise --menu-users)": menu and not cell.effort.menu_users,
        "moves between cells": layout.mobile,
        "mixed reports": menu and layout.actions == "continuous",
        "lies that pay later, through the mediator's memory or sensing": menu
        and carries_over(game),
        "the background's reactions": layout.periods > 1 and "background" in cell.keywords,
    }
    return next((name for name, holds in cases.items() if holds), None)


def _covers(cell: Cell, verdict: Verdict) -> dict[str, str] | None:
    """Which reports, which periods and whose mean a decided verdict speaks of, and its notion."""
    count = cell.axes["periods"]
    periods = "the one period" if count == 1 else f"all {count} periods"
    if verdict.verdict == BOUNDED:
        return {
            "reports": "any, mixed or not, whenever they pay"
            if verdict.ceiling == "privacy"
            else "opting out and every discrete report; of mixed reports, only a sample of "
            f"{MIXED_REPORTS} a user",
            "periods": periods,
            "mean": "each application's mean, not each of its users",
            "notion": "ex post"
            + " in the types, and on average over the noise" * (verdict.ceiling == "privacy"),
        }
    if verdict.verdict == PROFITABLE and (found := verdict.conviction):
        who = "members of the coalition" if cell.coalition else "users"
        j = found["application"]
        return {
            "reports": f"those of {found['deviator']}",
            "periods": periods,
            "mean": f"the mean of all {who}"
            if j is None
            else f"the mean of application {j}'s {who}",
            "notion": "interim",
        }
    return None


def _row(cell: Cell, name: str, gain: Gain, screening: Screening) -> dict[str, Any]:
    tally, most = screening.tallies.get(name), gain_span(screening.game)
    kind = "ceiling" if not tally else "learned" if cell.deviators[name] is None else "given"
    means = np.array((tally or screening.response).means)
    tail = ALPHA / (2 * len(cell.deviators))
    row = {
        **cell.axes,
        "deviator": name,
        "kind": kind,
        **gain.overall.columns(),
        "corrected_low": _sure_low(means, most, tail),
        "corrected_high": most if name == BEST_REPORT else -_sure_low(-means, most, tail),
        "verdict": INCONCLUSIVE,
        "populations": gain.overall.units,
        "by_application": [
            {"application": j, **each.columns()} for j, each in gain.by_application.items()
        ],
    }
    if tally:
        *counts, active = np.sum(tally.behaviour, axis=0).tolist()
        row |= {
            name: count / max(active, 1) for name, count in zip(BEHAVIOURS, counts, strict=True)
        }
    return row


def _sure_low(values: Array, most: float, tail: float) -> float:
    wager = Wager(0.0, -most, tail, hints=np.ones(1))
    wager.bet(values)
    return wager.bound()


def _mark(rows: list[dict[str, Any]], verdict: Verdict) -> None:
    """A ceiling covers every row. A conviction is of one."""
    found = verdict.conviction or {}
    for row in rows:
        covered = row["deviator"] != BEST_REPORT or verdict.ceiling == "menu"
        if covered and verdict.gain_high is not None:
            row["corrected_high"] = verdict.gain_high
        if covered and verdict.verdict == BOUNDED:
            row["verdict"] = BOUNDED
        elif verdict.verdict == PROFITABLE and row["deviator"] == found["deviator"]:
            row["verdict"] = PROFITABLE
            if found["application"] is None:
                row["corrected_low"] = found["low"]
