"""Mediators beside what users can do without one, and when joining them pays."""

import argparse
from typing import Any

from spectrum_benchmarks.commands import options, terminal

_OWN = ("policies", "opt_out", "background", "shares", "episodes", "seed", "out", "workers")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_game(parser, ("mediator", "n_users"), "paper billboard tracker personal")
    add, many = parser.add_argument, options.REPEATED
    text = "played by everyone, with no mediator (default: selfish-thompson fictitious-play "
    text += "learned): learned, which is fitted to each game, " + options.POLICY_HELP
    add("--policy", dest="policies", metavar="NAME", help=text, **many)
    add("--opt-out", type=float, metavar="SHARE", help="share that plays --background, uncounted")
    add("--background", metavar="POLICY", help="what outsiders play (default fictitious-play)")
    text = "followers' shares on the adoption curve (default 0 0.2 ... 1); give none to skip it"
    add("--shares", type=float, nargs="*", metavar="SHARE", help=text)
    add("--episodes", type=int, help="per point (default: by the game's size)")
    add("--seed", type=int, help="(default 0)")
    options.add_output(parser, "compare")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.compare.measure import METRICS
    from spectrum_benchmarks.compare.run import run_compare

    keywords = options.game_keywords(arguments) | options.given(arguments, *_OWN)
    with terminal.progress_bars() as progress:
        content = run_compare(progress=progress, **keywords)
    rows: list[tuple[str, ...]] = [
        (
            row["contender"] + " (no mediator)" * (not row["mediated"]),
            f"{row['n_users']:,}",
            *(_figure(row, name) for name in METRICS),
            "no claim" if row["epsilon_spent"] is None else f"{row['epsilon_spent']:.3g}",
        )
        for row in content["rows"]
    ]
    headers: tuple[str, ...] = (
        "contender",
        "users",
        f"regret, {content['unit']}",
        f"utility, {content['unit']}",
        "Mbit/s",
        "fairness",
        "ε spent",
    )
    terminal.table("Means per user and period, with 95% intervals", headers, rows)
    if content["adoption"]:
        rows = [
            (
                row["contender"],
                f"{row['share']:.0%}",
                *(f"{row[name]:.3f}" for name in ("follower", "outsider")),
                _figure(row, "joining"),
                row["best_outsider"],
            )
            for row in content["adoption"]
        ]
        headers = (
            "mediator",
            "users who follow",
            "follower",
            "outsider",
            "gain from joining",
            "<best outsider",
        )
        terminal.table(f"Adoption among {content['adoption'][0]['n_users']:,} users", headers, rows)
    for each in content["thresholds"]:
        terminal.say(_threshold(each), "bold")
    terminal.say(f"Wrote {content['folder']}/compare.png, with results.json and CSV.")
    for failure in content["failures"]:
        terminal.say(f"failed: {failure['job']}: {failure['error']}", "red", stderr=True)
    return bool(content["failures"])


def _figure(row: dict[str, Any], name: str) -> str:
    return f"{row[name]:.3f} ±{row[f'{name}_high'] - row[name]:.3f}"


def _threshold(found: dict[str, Any]) -> str:
    name, share, sure = found["contender"], found["share"], found["surely_above"]
    if share is None:
        return f"{name}: joining does not pay at the largest share tried."
    surely = "but not surely" if sure is None else f"and surely above {sure:.0%}"
    return f"{name}: joining pays above a share of {share:.0%}, {surely}."
