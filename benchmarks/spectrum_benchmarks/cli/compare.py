"""Mediators beside what users can do without one, and when joining them pays."""

import argparse
from typing import Any

from spectrum_benchmarks.cli import options, terminal

_OWN = (
    "policies",
    "opt_out",
    "background",
    "shares",
    "episodes",
    "seed",
)


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("mediator", "n_users"), "paper billboard tracker personal")
    add, many = flags.usual, options.REPEATED
    text = "played by everyone, with no mediator (default: selfish-thompson fictitious-play "
    text += "learned): learned, which is fitted to each game, " + options.POLICY_HELP
    add("--policy", dest="policies", metavar="NAME", help=text, **many)
    flags.own(
        "--opt-out", type=float, metavar="SHARE", help="share that plays --background, uncounted"
    )
    flags.own(
        "--background", metavar="POLICY", help="what outsiders play (default fictitious-play)"
    )
    text = "followers' shares on the adoption curve (default 0 0.2 ... 1); give none to skip it"
    flags.own("--shares", type=float, nargs="*", metavar="SHARE", help=text)
    flags.effort("--episodes", type=int, help="per point (default: by the game's size)")
    add("--seed", type=int, help="(default 0)")
    options.add_output(flags, "compare")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.compare.measure import METRICS
    from spectrum_benchmarks.experiments.compare.run import run_compare

    content = options.call(run_compare, arguments, *_OWN, **options.game_keywords(arguments))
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
    return terminal.conclude(content)


def _figure(row: dict[str, Any], name: str) -> str:
    return f"{row[name]:.3f} ±{row[f'{name}_high'] - row[name]:.3f}"


def _threshold(found: dict[str, Any]) -> str:
    name, share, sure = found["contender"], found["share"], found["surely_above"]
    if share is None:
        return f"{name}: joining does not pay at the largest share tried."
    surely = "but not surely" if sure is None else f"and surely above {sure:.0%}"
    return f"{name}: joining pays above a share of {share:.0%}, {surely}."
