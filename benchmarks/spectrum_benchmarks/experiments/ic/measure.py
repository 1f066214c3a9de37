"""Measures one setting: trains its learners, screens every deviator, and asks for a verdict."""

from dataclasses import asdict
from typing import Any

import numpy as np

from spectrum_agents import Trials
from spectrum_agents.toolkit import BEHAVIOURS, Menu, Purpose, acts_alone, carries_over, seed_for
from spectrum_benchmarks.experiments.ic import welfare
from spectrum_benchmarks.experiments.ic.ceiling import MenuCeiling
from spectrum_benchmarks.experiments.ic.explanation import deviator_to_explain, explain
from spectrum_benchmarks.experiments.ic.learners import train_all
from spectrum_benchmarks.experiments.ic.private_ceiling import PrivateCeiling
from spectrum_benchmarks.experiments.ic.ranges import gain_span
from spectrum_benchmarks.experiments.ic.screening import Gain, Lies, Screening
from spectrum_benchmarks.experiments.ic.settings import (
    BEST_REPORT,
    BEST_RESPONSE,
    Setting,
    describe,
)
from spectrum_benchmarks.experiments.ic.verdicts import (
    ALPHA,
    BOUNDED,
    INCONCLUSIVE,
    PROFITABLE,
    Ceiling,
    IntervalTest,
    Verdict,
)
from spectrum_benchmarks.runner.pool import ProcessPool
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.statistics import ConfidenceSequence
from spectrum_env import Networks, Policy
from spectrum_env.toolkit import Array, checks, runs_on_board


def measure(setting: Setting, saved_as: str | None, tick: Tick) -> dict[str, Any]:
    """The setting's `summary`, its `rows`, and the `files` of any deviators that are saved."""
    with ProcessPool(setting.workers) as pool:
        return _measure(setting, saved_as, pool, tick)


def _measure(
    setting: Setting, saved_as: str | None, pool: ProcessPool, tick: Tick
) -> dict[str, Any]:
    menu, effort = Menu.of(setting.keywords), setting.effort
    game = menu.discrete
    _try_out(setting, game)
    tick(0.0, "measuring the ceiling")
    beside = welfare.context(setting, game)
    tries_menu = effort.menu_users and not setting.coalition and setting.role < 0
    lies = Lies.sample(setting, menu) if tries_menu else None
    ceiling = beside["mean_regret"] + lies.added.mean() if lies else np.inf
    ceilings: list[Ceiling] = []
    if not (uncovered := _uncovered(setting, game, by_privacy=False)):
        size_bias = setting.size_bias(game, Trials(game, [0], 1).followers.sum())
        ceilings.append(MenuCeiling(menu, size_bias, beside["headroom"], ceiling))
    if _is_proved_private(setting, game) and not (
        uncovered := _uncovered(setting, game, by_privacy=True)
    ):
        ceilings.append(PrivateCeiling.fitted(setting, game))
    test = IntervalTest(setting, game, pool, tick)
    bounded = test.try_to_bound(ceilings)
    runs = train_all(setting, np.inf if carries_over(game) else ceiling, bounded, pool, tick)
    chosen = {name: max(each, key=lambda run: run.score).deviator for name, each in runs.items()}
    policies: dict[str, Policy] = {
        name: chosen[name] if policy is None else policy
        for name, policy in setting.deviators.items()
    }

    tick(0.5, "screening")
    screening = Screening(setting, game, policies, pool)
    screening.extend(policies, effort.fewest_populations)
    screening.refine()
    gains = {name: tally.gain() for name, tally in screening.tallies.items()}
    best = max(gains, key=lambda name: gains[name].overall.mean)
    gains[BEST_RESPONSE] = screening.response.gain(gains[best].overall.units)
    if lies:
        users = np.sum(screening.response.sums, axis=0)[1]
        gains[BEST_REPORT] = lies.beside(gains[BEST_RESPONSE], users)
    rows = [_row(setting, name, gain, screening) for name, gain in gains.items()]
    files = {}
    for row in rows:
        if (name := row["deviator"]) in runs:
            row["curves"] = [run.curve for run in runs[name]]
            if saved_as:
                row["saved"] = f"{saved_as}-{name}.safetensors"
                files[row["saved"]] = chosen[name].to_bytes()

    seen = gains.get(BEST_REPORT) if test.result.ceiling == "menu" else gains[BEST_RESPONSE]
    estimates = [seen.overall, *seen.by_application.values()] if seen else []
    verdict = test.decide(
        screening, any(each.bounds(1e-3)[0] > setting.tolerance for each in estimates)
    )
    if verdict.withdrawn:
        checks.warn(f"{describe(setting.axes)}: {verdict.withdrawn}")
    _mark(rows, verdict)
    if lies:
        rows[-1]["reports"] = lies.winners()
    tick(0.99, "explaining")
    name = deviator_to_explain({name: gains[name] for name in policies}, verdict, setting.tolerance)
    explanation = explain(name, policies[name], setting, game, verdict, pool)
    summary = {
        **setting.axes,
        **asdict(verdict),
        "covers": _covers(setting, verdict),
        "uncovered": "this game" if verdict.withdrawn else uncovered,
        "unit": game.unit,
        "doubts": list(game.survey.doubts) if game.survey else [],
        "explanation": explanation,
        "upper_end": _upper_end(verdict, gains, explanation),
        "best_deviator": best,
        "best_gain": gains[best].overall.mean,
        "best_response": gains[BEST_RESPONSE].overall.mean,
        "best_report": gains[BEST_REPORT].overall.mean if lies else None,
        "mixed_reports_add": float(lies.by_mixing.mean()) if lies else None,
        "largest_gain": game.largest_gain,
        **beside,
        "tolerance": setting.tolerance,
        "effort": asdict(effort),
    }
    return {"summary": summary, "rows": rows, "files": files}


def _try_out(setting: Setting, game: Networks) -> None:
    """Let a broken mediator or policy fail before any training."""
    trials = setting.trials(game, [seed_for(Purpose.TEST, setting.seed)])
    for policy in setting.deviators.values():
        if policy is not None:
            trials.gains(policy)


def _is_proved_private(setting: Setting, game: Networks) -> bool:
    """Whether a lie reaches others through the board alone. A policy may see all of its users."""
    return (
        runs_on_board(game.mediator)
        and round(setting.axes["opt_out"] * game.layout.n_users) < game.layout.n_users
    )


def _uncovered(setting: Setting, game: Networks, by_privacy: bool) -> str | None:
    """What a deviator could do that the ceiling from privacy, or the menu's, does not bound."""
    layout, menu = game.layout, not by_privacy
    cases = {
        "a utility whose rows depend on each other": game.utility_mixes_rows(),
        "coalitions": setting.coalition,
        "lies against a population's own policy, unless the mediator is on the board": menu
        and setting.role >= 0,
        "a population whose policy may pool what its users see": setting.role >= 0
        and not acts_alone(setting.keywords["background"][setting.role][0]),
        "lies (raise --menu-users)": menu and not setting.effort.menu_users,
        "moves between cells": layout.mobile,
        "mixed reports": menu and layout.actions == "continuous",
        "lies that pay later, through the mediator's memory or sensing": menu
        and carries_over(game),
        "the background's reactions": layout.periods > 1 and "background" in setting.keywords,
    }
    return next((name for name, holds in cases.items() if holds), None)


def _covers(setting: Setting, verdict: Verdict) -> dict[str, str] | None:
    """Which reports, which periods and whose mean a decided verdict speaks of, and its notion."""
    count = setting.axes["periods"]
    periods = "the one period" if count == 1 else f"all {count} periods"
    if verdict.verdict == BOUNDED:
        return {
            "reports": "any, mixed or not, whenever they pay"
            if verdict.ceiling == "privacy"
            else "opting out and every discrete report; of mixed reports, only a sample of "
            f"{Menu.mixed_reports} a user",
            "periods": periods,
            "mean": "each application's mean, not each of its users",
            "notion": "ex post"
            + " in the types, and on average over the noise" * (verdict.ceiling == "privacy"),
        }
    if verdict.verdict == PROFITABLE and (found := verdict.conviction):
        who = "members of the coalition" if setting.coalition else "users"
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


def _upper_end(
    verdict: Verdict, gains: dict[str, Gain], explanation: dict[str, Any]
) -> dict[str, Any] | None:
    """Four parts that add up to an inconclusive `gain_high`, for the application that sets it.

    Each is the step from one estimate to the next. One that noise would make negative is 0.
    """
    if verdict.verdict != INCONCLUSIVE or verdict.gain_high is None:
        return None
    highest = max(verdict.acquittal, key=lambda each: each["high"], default={})
    if not (highest if verdict.ceiling == "privacy" else BEST_REPORT in gains):
        return None  # The ceiling's mean was not measured.
    j: Any = highest.get("application")

    def mean(name: str) -> float:
        return gains[name].by_application.get(j, gains[name].overall).mean

    real = None if j is None else explanation["by_application"][j]
    # The menu's own samples are mostly 0, so `best-report` is the better estimate of their mean.
    ceiling = highest["gain"] if verdict.ceiling == "privacy" else mean(BEST_REPORT)
    levels = [
        0,
        mean(explanation["deviator"]) if real is None else real,
        mean(BEST_RESPONSE),
        ceiling,
        verdict.gain_high,
    ]
    steps = np.diff(np.minimum(np.maximum.accumulate(levels), verdict.gain_high)).tolist()
    return {"application": j} | dict(
        zip(("deviator", "loads", "lie", "margin"), steps, strict=True)
    )


def _row(setting: Setting, name: str, gain: Gain, screening: Screening) -> dict[str, Any]:
    tally, most = screening.tallies.get(name), gain_span(screening.game)
    kind = "ceiling" if not tally else "learned" if setting.deviators[name] is None else "given"
    means = np.array((tally or screening.response).means)
    tail = ALPHA / (2 * len(setting.deviators))
    row = {
        **setting.axes,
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
        "too_few_users": [j for j in setting.applications if j not in gain.by_application],
    }
    if tally:
        *counts, active = np.sum(tally.behaviour, axis=0).tolist()
        row |= {
            name: count / max(active, 1) for name, count in zip(BEHAVIOURS, counts, strict=True)
        }
    return row


def _sure_low(values: Array, most: float, tail: float) -> float:
    sequence = ConfidenceSequence(0.0, -most, tail, pilot=np.ones(1))
    sequence.update(values)
    return sequence.bound()


def _mark(rows: list[dict[str, Any]], verdict: Verdict) -> None:
    """A ceiling covers every row. The lower end is of one."""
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
