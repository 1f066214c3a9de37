"""The privacy audit: lower bounds on ε and μ, from telling neighbouring inputs apart."""

import itertools
import re
import zlib
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from spectrum_benchmarks.experiments.privacy import by_hand, candidates, events, mechanisms
from spectrum_benchmarks.experiments.privacy.neighbours import CHANNELS, USERS, Neighbourhood
from spectrum_benchmarks.experiments.privacy.search import BLATANT, Attack, search
from spectrum_benchmarks.plotting import colour, label, picture
from spectrum_benchmarks.plugins import find_mediator, labelled
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job
from spectrum_benchmarks.runner.progress import Progress, Tick
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tables import Block, Table
from spectrum_env import Guarantee, MediatorError, __version__, mediators
from spectrum_env.toolkit import (
    StrPath,
    checks,
    looks_back,
    runs_on_board,
)

CONTROLS = (
    "exact",
    "sparcost-as-printed",
    "paper-noise-cut-1e+06",
    "billboard-noise-cut-1.5",
    "tracker-noise-cut-2",
    *by_hand.CONTROLS,
)
DEFAULT = ("paper", "billboard", "tracker", "sparcost", "rexp", *CONTROLS)
#: The factors by which noise is cut, to find the smallest that the audit sees.
CUTS = (1.2, 1.5, 2.0, 3.0, 10.0, 100.0, 1e6)
SEARCHED_CUTS = len(CUTS).bit_length()  # As many as a bisection tries
EPISODE = 3
GAME = {"n_users": 1000, "n_channels": 15, "periods": 20}
MOST_WORK = 400_000  # Of a test's side, in calls on a tiny cell, unless samples are given
VIOLATION, NO_VIOLATION, TOO_FEW = "violation", "no violation found", "too few samples"
MEDIATOR_SAMPLES, PIECE_SAMPLES = 20_000, 2_000_000
FEWEST_SAMPLES, MAX_SAMPLES = 1000, 10_000_000
MOST_FOR_A_CLOSE_CALL = 500_000  # In the same unit


class AuditResults(Results):
    """Shows each mechanism's claim and verdict."""

    _picture_file = "audit.png"

    def _blocks(self, verbose: bool) -> list[Block]:
        sought = self["configuration"].get("sensitivity", False)
        rows = [
            (
                f"{row['mechanism']} (control)" if row["control"] else row["mechanism"],
                f"{row['epsilon']:.3g}",
                f"{row['epsilon_lower']:.2f}",
                *("" if row.get("mu") is None else f"{row[key]:.3f}" for key in ("mu", "mu_lower")),
                f"{row['samples']:,}",
                _cut_seen(row) if sought else "",
                _verdict_shown(row),
            )
            for row in self["rows"]
        ]
        headers = "mechanism", "claimed ε", "ε ≥", "claimed μ", "μ ≥", "samples", "cut seen"
        blocks: list[Block] = [
            Table("Privacy audit, at 95% confidence", (*headers, "<verdict"), rows)
        ]
        if sought:
            blocks.append("Cut seen: the smallest division of the noise that this audit catches.")
        else:
            blocks.append("A pass may be weak: the audit did not try how small a leak it sees.")
        blocks += [each for row in self["rows"] for each in _remarks(row)]
        if any(row["verdict"] == TOO_FEW for row in self["rows"]):
            blocks.append("With too few samples an audit can say nothing: raise --samples.")
        passed = "Passed. An audit can refute a claim, never prove it."
        return [*blocks, passed if self["passed"] else "The audit does not pass."]

    def _picture(self) -> bytes:
        return _plot(self["rows"])


def _cut_seen(row: dict[str, Any]) -> str:
    if row["control"] or not row["passed"]:
        return ""
    return "none" if row["smallest_cut"] is None else f"{row['smallest_cut']:g}"


def _verdict_shown(row: dict[str, Any]) -> str:
    if not row["control"]:
        return row["verdict"]
    return f"{row['verdict']}: {'caught' if row['passed'] else 'MISSED'}"


def _remarks(row: dict[str, Any]) -> list[str]:
    name, remarks = row["mechanism"], []
    if row.get("periods", 1) > 1:
        remarks.append(f"{name}: the claim is composed over {row['periods']} periods.")
    if row["control"]:
        return remarks
    if covered := row.get("covered"):
        remarks.append(
            f"{name}: tried up to {covered['n_users']:,} users, {covered['n_channels']} channels "
            f"and {covered['periods']} period(s), at {len(row['budgets'])} budget(s)."
        )
    if row["verdict"] == VIOLATION and "population" in row:
        when = "" if row.get("period") is None else f", in period {row['period']}"
        when += ", at ε={:g} and δ={:g}".format(*row["budget"]) if "budget" in row else ""
        remarks.append(
            f"{name} leaks with {row['n_users']:,} users on {row['n_channels']} channels{when} "
            f"({row['population']}; {row['neighbours']})."
        )
    if not row.get("claimed", True):
        remarks.append(f"{name} states no guarantee, so it is held to --epsilon.")
    return remarks


@checks.plain_arguments
def run_audit(
    mediator: Any = DEFAULT,
    *,
    epsilon: float = 1.0,
    delta: float = 1e-5,
    seed: int = 0,
    samples: int | None = None,
    noise_cuts: Sequence[float] = (),
    n_users: int | None = None,
    n_channels: int | None = None,
    periods: int | None = None,
    budget: str = "period",
    sensitivity: bool = True,
    out: StrPath | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    ray: str | None = None,
) -> Results:
    """Try to refute claims of privacy. docs/audit.md is the manual.

    Parameters
    ----------
    mediator : str, object, list or dict, optional
        As for `run_ic`, or "sparcost", "rexp" or a control such as "billboard-noise-cut-2". By
        default they are the paper's pieces, three mediators and the controls.
    epsilon, delta : float, default 1 and 1e-5
        The budget. A mediator is held to its own `guarantee` for it, or to it if it states none.
    seed : int, default 0
        Fixes the search and the test.
    samples : int, optional
        The test's runs on each side. By default there are 20,000, and more if the call is close.
    noise_cuts : list of float, optional
        Each adds a control: "billboard" with its noise divided by that.
    n_users, n_channels, periods : int, optional
        The largest game that is searched, by default 1,000, 15 and 20. For a mediator on the board
        they are 200, 3 and at most 3, unless one of them is given.
    budget : {"period", "episode"}, default "period"
        What the budget covers.
    sensitivity : bool, default True
        Audit whatever passes again with less noise, to find the `smallest_cut` that is caught.
    out, workers, ray, progress : optional
        The folder in which results are stored and resumed, the number of local processes, a Ray to
        run on instead, and a report of progress. See `Experiment`.

    Returns
    -------
    Results
        `rows` has each mechanism's claim, the lower bounds `epsilon_lower` and `mu_lower`, and its
        `verdict`. `passed` is true if no claim was refuted and every control was caught.
    """
    game: dict[str, Any] = {"epsilon": epsilon, "delta": delta, "budget": budget}
    for name, size, most in (
        ("n_users", n_users, 100_000),
        ("n_channels", n_channels, 256),
        ("periods", periods, 200),
    ):
        game[name] = (
            None if size is None else checks.integer(name, size, 1 + (name != "periods"), most)
        )
    if (n_users or GAME["n_users"]) * (n_channels or GAME["n_channels"]) > 1_500_000:
        raise ValueError("the audit takes up to 1,500,000 for users x channels")
    seed = checks.integer("seed", seed, 0, 2**32 - 1)
    if samples is not None:
        samples = checks.integer("samples", samples, 1, MAX_SAMPLES)
    Neighbourhood.of("none", seed, **game | {"periods": 1})  # Checks the budget.

    found = labelled("mediator", mediator, _subject, least=0)
    for cut in checks.sequence("noise_cuts", noise_cuts, 0, 100):
        found |= dict(
            [_subject(f"billboard-noise-cut-{checks.number('a noise cut', cut, 1, 1e6):g}")]
        )
    subjects = [(name, subject, control) for name, (subject, control) in found.items()]
    jobs = {
        name: Job(
            partial(_row, name, subject, control, seed, samples, game, bool(sensitivity)),
            work=_work(subject, control, sensitivity),
            about={"mechanism": name},
            fingerprint=partial(_fingerprint, subject, seed, game),
        )
        for name, subject, control in subjects
    }
    if not jobs:
        raise ValueError("give one or more mechanisms")

    effort = {"seed": seed, "samples": samples, "sensitivity": sensitivity}
    configuration = {"version": __version__, "mechanisms": subjects, **effort, **game}
    experiment = Experiment("audit", configuration, out, workers, ray, progress)
    rows = list(experiment.run(jobs).values())
    passed = not experiment.failures and all(row["passed"] for row in rows)
    return experiment.finish({"passed": passed, "rows": rows}, AuditResults)


def _fingerprint(subject: Any, seed: int, game: dict[str, Any]) -> str | None:
    if isinstance(subject, str):
        return subject
    return Neighbourhood.of(subject, seed, **game | _small_cell(subject, game)).fingerprint()


def _small_cell(mediator: Any, game: dict[str, Any]) -> dict[str, Any]:
    return {
        "n_users": min(game["n_users"] or USERS, USERS),
        "n_channels": min(game["n_channels"] or CHANNELS, CHANNELS),
        "periods": game["periods"] or (EPISODE if looks_back(mediator) else 1),
    }


def _work(subject: Any, control: bool, sensitivity: bool) -> float:
    """About how long a row takes, beside the others."""
    once = 0.2 if isinstance(subject, str) else 1.0
    if not runs_on_board(subject) and looks_back(subject) and not control:
        once *= EPISODE
    return once * (1 if control or not sensitivity else 1 + SEARCHED_CUTS)


def _subject(spec: Any) -> tuple[str, tuple[Any, bool]]:
    """A label; a mediator or the name of a piece, and whether it is a control."""
    if isinstance(spec, str) and spec in mechanisms.PIECES:
        return spec, (spec, spec in CONTROLS)
    if isinstance(spec, str) and (quiet := re.fullmatch(r"([\w-]+)-noise-cut-([\d.e+]+)", spec)):
        honest = mediators.make(checks.choice("private mediator", quiet[1], mechanisms.PRIVATE))
        cut = checks.number("a noise cut", float(quiet[2]), 1, 1e6)
        return spec, (mechanisms.with_noise_cut(honest, cut), True)
    if isinstance(spec, str) and spec in by_hand.CONTROLS:
        return spec, (by_hand.CONTROLS[spec], True)
    name, found = find_mediator(spec)
    return name, (mediators.make(found), isinstance(spec, str) and spec in CONTROLS)


def _row(
    name: str,
    mediator: Any,
    control: bool,
    seed: int,
    samples: int | None,
    game: dict[str, Any],
    sensitivity: bool,
    tick: Tick,
) -> dict[str, Any]:
    passes, begun = 1 + SEARCHED_CUTS * (sensitivity and not control), itertools.count()

    def audit(cut: float) -> dict[str, Any]:
        before, doing = (
            next(begun),
            "as it is" if cut == 1 else f"with the noise divided by {cut:g}",
        )

        def advance(share: float) -> None:
            tick((before + share) / passes, doing)

        advance(0.0)
        rng = np.random.default_rng(
            [seed, zlib.crc32(name.encode(errors="replace")), int(10 * cut)]
        )
        if isinstance(mediator, str):
            attacks = mechanisms.piece_attacks(mediator, game["epsilon"], cut)
            return _test(attacks, samples or PIECE_SAMPLES, True, rng, advance)
        subject = mediator if cut == 1 else mechanisms.with_noise_cut(mediator, cut)
        small, whole = _small_cell(mediator, game), None
        around = Neighbourhood.of(subject, seed, **game | small)
        # Less noise shows best in a small cell, and size is nothing to the board's privacy.
        if cut == 1 and (
            any(game[key] for key in GAME) or not (control or runs_on_board(mediator))
        ):
            small = {key: game[key] or size for key, size in GAME.items()}
            whole = Neighbourhood.of(subject, seed, **game | small)
        count, allowed = (
            samples or MEDIATOR_SAMPLES,
            Guarantee(around.public.epsilon, around.public.delta),
        )
        attacks = search(around, whole, allowed, min(count / MEDIATOR_SAMPLES, 10), rng, advance)
        tried = [(allowed.epsilon, allowed.delta)]
        tried += candidates.budgets(*tried[0]) if whole and whole.guarantee() else []
        covered = {"covered": small, "budgets": [*map(list, tried)]}
        return _test(attacks, count, samples is not None, rng, advance) | covered

    def caught(cut: float) -> bool:
        try:
            return audit(cut)["verdict"] == VIOLATION
        except MediatorError:  # It need not work with a budget that large.
            return False

    found = audit(1)
    cuts: tuple[float | None, ...] = (None,)
    if sensitivity and not control and found["verdict"] == NO_VIOLATION:
        cuts = (*CUTS, None)[bisect_left(CUTS, True, key=caught) :]
    passed = found["verdict"] == (VIOLATION if control else NO_VIOLATION)
    return {
        "mechanism": name,
        "control": control,
        **found,
        "passed": passed,
        "smallest_cut": cuts[0],
    }


def _test(
    attacks: list[Attack],
    samples: int,
    fixed: bool,
    rng: np.random.Generator,
    advance: Callable[[float], None] = lambda share: None,
) -> dict[str, Any]:
    """Pick an attack and an event on one set of runs, and count that event on a fresh one."""
    seed, found = int(rng.integers(2**63)), []
    for attack in attacks:
        runs = (
            samples
            if fixed
            else int(min(samples, max(MOST_WORK / attack.cost, 2 * FEWEST_SAMPLES)))
        )
        if attack.promise > BLATANT and not fixed:
            runs = max(runs // 4, 2 * FEWEST_SAMPLES)
        count = max(runs // 2, 1)
        first, second = (side(count, np.random.default_rng(seed)) for side in attack.sides)
        _, event = events.best_event((first, second), attack.claim)
        rates = (
            np.array([event.count(first), event.count(second)])[:: 1 - 2 * event.likelier] / count
        )
        most = runs if fixed else max(MOST_FOR_A_CLOSE_CALL / attack.cost, runs)
        if (strain := _strain(rates, attack.claim, int(most), 1e-3)) > 1 or attack.usual:
            found.append((strain, attack, event, rates, runs, most))
    advance(0.7)
    _, attack, event, rates, samples, most = max(found, key=lambda each: each[0])
    claim, order = attack.claim, slice(None, None, 1 - 2 * event.likelier)
    samples = _enough(rates, claim, samples, most)
    more, fewer = np.array([event.count(side(samples, rng)) for side in attack.sides][order])
    proof = events.Proof.of(more, fewer, samples, claim.delta, events.ALPHA / 2)
    reach = events.most_provable(samples, claim.delta)
    enough = samples >= FEWEST_SAMPLES and reach >= claim.epsilon + 1
    return {
        "epsilon": claim.epsilon,
        "delta": claim.delta,
        "mu": claim.mu,
        "epsilon_lower": float(proof.epsilon),
        "mu_lower": float(proof.mu),
        "verdict": VIOLATION if proof.strain(claim) > 1 else NO_VIOLATION if enough else TOO_FEW,
        **attack.facts,
        "samples": samples,
        "event_counts": [int(more), int(fewer)],
        "most_provable": reach,
    }


def _enough(rates: Any, claim: Guarantee, samples: int, most: float) -> int:
    """More samples, up to `most`, if an event with these two rates would break the claim."""
    if _strain(rates, claim, MAX_SAMPLES, 0.5) > 1:
        while samples < int(most) and _strain(rates, claim, samples, 1e-5) <= 1:
            samples = int(min(2 * samples, most))
    return samples


def _strain(rates: Any, claim: Guarantee, count: int, tail: float) -> float:
    """The share of the claim that so many runs would show to be spent, at these two rates."""
    more, fewer = np.rint(rates * count)
    return float(events.Proof.of(more, fewer, count, claim.delta, tail).strain(claim))


def _plot(rows: list[dict[str, Any]]) -> bytes:
    """Each bound as a share of its claim: of μ where that is claimed and strained more, else ε."""
    with picture(1, 1, (8, 1.3 + 0.32 * len(rows))) as result:
        axes, places = result.axes[0, 0], range(len(rows))
        for place, row in enumerate(rows):
            share, symbol, key = max(
                (row[f"{key}_lower"] / max(row[key], 1e-9), symbol, key)
                for symbol, key in (("ε", "epsilon"), ("μ", "mu"))
                if row[key] is not None
            )
            axes.barh(place, min(share, 10), color=colour(row["verdict"] == VIOLATION))
            text = f"  {symbol} ≥ {row[f'{key}_lower']:.3g}, claimed {row[key]:.3g}"
            axes.text(min(max(share, 1), 10), place, text, va="center")
        axes.axvline(1, color="black", linewidth=1)
        names = [label(row["mechanism"]) + (" (control)" if row["control"] else "") for row in rows]
        axes.set_yticks(places, names)
        axes.invert_yaxis()
        axes.set_xlim(0, 1.6 * axes.get_xlim()[1])
        axes.set_xlabel("share of the claim surely spent, at 95% confidence (shown up to 10)")
    return result.png
