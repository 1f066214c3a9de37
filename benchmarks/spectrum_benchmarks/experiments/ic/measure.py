"""Measures one setting: evaluates its deviators, and asks for a verdict."""

from dataclasses import asdict
from typing import Any

import numpy as np

from spectrum_agents.toolkit import BEHAVIOURS, Menu, Purpose, acts_alone, carries_over, seed_for
from spectrum_benchmarks.evaluation.best_gain import BEST_RESPONSE, Evaluation
from spectrum_benchmarks.evaluation.decisions import decisions
from spectrum_benchmarks.evaluation.sample import EVERYONE, Group, Play
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.evaluation.single_users import users_tried
from spectrum_benchmarks.experiments.ic.axes import BEST_REPORT, describe
from spectrum_benchmarks.experiments.ic.ceiling import MenuCeiling, gain_span
from spectrum_benchmarks.experiments.ic.context import context
from spectrum_benchmarks.experiments.ic.explanation import explain
from spectrum_benchmarks.experiments.ic.lies import Lies
from spectrum_benchmarks.experiments.ic.private_ceiling import PrivateCeiling
from spectrum_benchmarks.experiments.ic.size_bias import SizeBias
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
from spectrum_benchmarks.statistics import ConfidenceSequence, Estimate
from spectrum_env.toolkit import Array, checks, runs_on_board

Row = dict[str, Any]
Gains = dict[str, dict[Group, Estimate]]  # By the name of a deviator or a ceiling


def measure(setting: Setting, axes: Row, saved_as: str | None, workers: int, tick: Tick) -> Row:
    """The setting's `summary`, its `rows`, and the `files` of any deviators that are saved."""
    with ProcessPool(workers) as pool:
        return _measure(setting, axes, saved_as, pool, tick)


def _measure(
    setting: Setting, axes: Row, saved_as: str | None, pool: ProcessPool, tick: Tick
) -> Row:
    game, effort, menu = setting.game, setting.effort, Menu.of(setting.keywords)
    _try_out(setting)
    tick(0.0, "measuring the ceiling")
    beside = context(setting)
    tries_menu = effort.menu_users and not setting.coalition and setting.role < 0
    lies = Lies.sample(setting, menu) if tries_menu else None
    ceiling = beside["mean_regret"] + lies.added.mean() if lies else np.inf
    ceilings: list[Ceiling] = []
    if not (uncovered := _uncovered(setting, by_privacy=False)):
        size_bias = SizeBias.within(setting, setting.trials([0]).followers.sum())
        ceilings.append(MenuCeiling(menu, size_bias, beside["headroom"], ceiling))
    if runs_on_board(game.mediator) and round(axes["opt_out"] * axes["n_users"]) < axes["n_users"]:
        # A lie then reaches the others through the board alone.
        uncovered = _uncovered(setting, by_privacy=True)
        if effort.samples and not uncovered:
            ceilings.append(PrivateCeiling.fitted(setting))
    test = IntervalTest(setting, pool, tick)
    bounded = bool(effort.samples) and test.try_to_bound(ceilings) and not setting.keeps_users
    evaluation = Evaluation(setting, pool, tick, np.inf if carries_over(game) else ceiling, bounded)
    rows, gains = _rows(evaluation, lies)

    verdict = Verdict()
    if effort.samples:
        seen = gains.get(BEST_REPORT, {}) if test.result.ceiling == "menu" else gains[BEST_RESPONSE]
        hopeless = any(each.bounds(1e-3)[0] > setting.tolerance for each in seen.values())
        verdict = test.decide(evaluation, hopeless)
    verdict.uncovered = verdict.uncovered or uncovered
    if verdict.withdrawn:
        checks.warn(f"{describe(axes)}: {verdict.withdrawn}")
    _mark(rows, verdict)

    tick(0.99, "measuring the best plays")
    figures, explanation = evaluation.figures(), explain(evaluation)
    summary = {
        **axes,
        **asdict(verdict),
        **figures,
        "decisions": decisions(evaluation),
        "covers": _covers(setting, verdict),
        "users_tried": users_tried(setting),
        "unit": game.unit,
        "doubts": list(game.survey.doubts) if game.survey else [],
        "explanation": explanation,
        "upper_end": _upper_end(verdict, gains, explanation),
        "best_gain": gains[figures["best_deviator"]][EVERYONE].mean,
        "best_response": gains[BEST_RESPONSE][EVERYONE].mean,
        "best_report": gains[BEST_REPORT][EVERYONE].mean if lies else None,
        "mixed_reports_add": float(lies.by_mixing.mean()) if lies else None,
        "largest_gain": game.largest_gain,
        **beside,
        "tolerance": setting.tolerance,
        "effort": asdict(effort),
    }
    files = {}
    for row in rows:
        if saved_as and (trained := evaluation.trained.get(row["deviator"])):
            row["saved"] = f"{saved_as}-{row['deviator']}.safetensors"
            files[row["saved"]] = trained.deviator.to_bytes()
    return {"summary": summary, "rows": [axes | row for row in rows], "files": files}


def _try_out(setting: Setting) -> None:
    """Let a broken mediator or policy fail before any training."""
    trials = setting.trials([seed_for(Purpose.TEST, setting.seed)])
    for policy in setting.deviators.values():
        if policy is not None:
            trials.gains(policy)


def _uncovered(setting: Setting, by_privacy: bool) -> str | None:
    """What a deviator could do that the ceiling from privacy, or the menu's, does not bound."""
    game, layout, menu = setting.game, setting.game.layout, not by_privacy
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
    count = setting.game.layout.periods
    periods = "the one period" if count == 1 else f"all {count} periods"
    if verdict.verdict == BOUNDED:
        return {
            "reports": "any, mixed or not, whenever they pay"
            if verdict.ceiling == "privacy"
            else "opting out and every discrete report; of mixed reports, only a sample of "
            f"{Menu.mixed_reports} a user",
            "periods": periods,
            "mean": "each application's mean, not each of its users",
            "notion": "ex post in the types, and on average over the noise"
            if verdict.ceiling == "privacy"
            else "ex post",
        }
    if verdict.verdict == PROFITABLE and (found := verdict.conviction):
        who = "members of the coalition" if setting.coalition else "users"
        mean = f"the mean of all {who}"
        if found["application"] is not None:
            mean = f"the mean of application {found['application']}'s {who}"
        elif found["user"] is not None:
            mean = f"user {found['user']}'s own mean"
        reports = f"those of {found['deviator']}"
        return {"reports": reports, "periods": periods, "mean": mean, "notion": "interim"}
    return None


def _upper_end(
    verdict: Verdict, gains: Gains, explanation: dict[str, Any]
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
        return gains[name].get(Group(j), gains[name][EVERYONE]).mean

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


def _rows(evaluation: Evaluation, lies: Lies | None) -> tuple[list[Row], Gains]:
    """The screening's estimates of each deviator and ceiling, as rows and as they are."""
    setting, screening = evaluation.setting, evaluation.screening
    gains = {play.name: screening.estimates(play) for play in evaluation.plays}
    best = max(evaluation.plays, key=lambda play: gains[play.name][EVERYONE].mean)
    response = Play(BEST_RESPONSE, None)
    screening.extend([response], screening.populations(best))  # To compare it with that
    gains[BEST_RESPONSE] = screening.estimates(response)
    plays = {play.name: play for play in (*evaluation.plays, response)}
    if lies:
        users = screening.tallies[response].counts.sum(axis=0)
        gains[BEST_REPORT], plays[BEST_REPORT] = lies.beside(gains[BEST_RESPONSE], users), response

    rows, most, tail = [], gain_span(setting.game), ALPHA / (2 * len(setting.deviators))
    for name, gain in gains.items():
        tally = screening.tallies[plays[name]]
        row: Row = {
            "deviator": name,
            "kind": "given" if name in setting.deviators else "ceiling",
            **gain[EVERYONE].columns(),
            "corrected_low": _sure_low(tally.means, most, tail),
            "corrected_high": most if name == BEST_REPORT else -_sure_low(-tally.means, most, tail),
            "populations": gain[EVERYONE].units,
            "by_application": [
                {"application": group.application, **each.columns()}
                for group, each in gain.items()
                if group != EVERYONE
            ],
            "too_few_users": [j for j in setting.applications if Group(j) not in gain],
        }
        if name in setting.deviators:
            *counts, active = tally.behaviour.tolist()
            row |= {key: n / max(active, 1) for key, n in zip(BEHAVIOURS, counts, strict=True)}
        if name in evaluation.trained:
            row["kind"], row["plays_as"] = "learned", evaluation.trained[name].plays_as
            row["curves"] = [run.curve for run in evaluation.runs[name]]
        if lies and name == BEST_REPORT:
            row["reports"] = lies.winners()
        rows.append(row)
    return rows, gains


def _sure_low(values: Array, most: float, tail: float) -> float:
    sequence = ConfidenceSequence(0.0, -most, tail, pilot=np.ones(1))
    sequence.update(values)
    return sequence.bound()


def _mark(rows: list[dict[str, Any]], verdict: Verdict) -> None:
    """A ceiling covers every row. The lower end is of one."""
    found = verdict.conviction or {}
    for row in rows:
        row["verdict"] = verdict.verdict and INCONCLUSIVE
        covered = row["deviator"] != BEST_REPORT or verdict.ceiling == "menu"
        if covered and verdict.gain_high is not None:
            row["corrected_high"] = verdict.gain_high
        if covered and verdict.verdict == BOUNDED:
            row["verdict"] = BOUNDED
        elif verdict.verdict == PROFITABLE and row["deviator"] == found["deviator"]:
            row["verdict"] = PROFITABLE
            if found["application"] is None and found["user"] is None:
                row["corrected_low"] = found["low"]
