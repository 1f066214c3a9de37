"""Watch a mix of policies play an episode: a summary and a GIF."""

import argparse
from pathlib import Path

from spectrum_benchmarks.cli import options, terminal

DEFAULT_MIX = [("opt-out-greedy", 0.08), ("lie-light", 0.04), ("greedy", 0.04), ("mover", 0.84)]


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags)
    flags.usual(
        "--mix",
        type=options.policy_share,
        metavar="POLICY=SHARE",
        help="such as greedy=0.1 mover=0.5; the rest are truthful (default: a few of each kind). "
        f"A policy is {options.POLICY_HELP}",
        **options.REPEATED,
    )
    flags.usual("--seed", type=int, default=0, help="(default 0)")
    text = "a .gif file, or a folder for play.gif (default results/play.gif)"
    flags.output("--out", default="results/play.gif", metavar="PATH", help=text)


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.play import play
    from spectrum_env import Networks
    from spectrum_env.toolkit import write_atomically

    keywords = options.one_game(arguments, "mix", "seed", "out")
    game = Networks(**keywords)
    mobile = game.layout.mobile
    mix = arguments.mix or DEFAULT_MIX[: None if mobile else -1]
    path = Path(arguments.out)
    path = path if path.suffix.lower() == ".gif" else path / "play.gif"
    rows, last, gif = play(mix, arguments.seed, **keywords)
    for line in last.splitlines():
        if not (mobile and line.startswith(" ")):  # A city's bars would fill the screen.
            terminal.say(line.removesuffix("; load by channel") if mobile else line)
    headers = ["policy", "users", f"reward, {game.unit}", f"regret, {game.unit}", "Mbit/s"]
    table = [[row["policy"], row["users"]] for row in rows]
    for entries, row in zip(table, rows, strict=True):
        for key in ("reward", "regret", "throughput"):
            entries.append("never active" if row[key] is None else f"{row[key]:.3f}")
        if game.layout.slots:
            entries.append("never sent" if row["collided"] is None else f"{row['collided']:.0%}")
    if game.layout.slots:
        headers.append("collided")
    terminal.table("Means per user and period", headers, table)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, gif)
    terminal.say(f"Wrote {path}.")
    return 0
