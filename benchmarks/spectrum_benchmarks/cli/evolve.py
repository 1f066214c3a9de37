"""Let everyone learn, and see whether joining and following emerge or unravel."""

import argparse
from typing import Any

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("mediator",), "paper persuasive")
    add, many = flags.usual, options.REPEATED
    add("--dynamics", help="replicator (default), or ppo, which needs the train extra")
    text = "truthful, opted-out or random (default: all three)"
    add("--start", dest="starts", metavar="START", help=text, **many)
    text = f"what the replicator mixes (default: the menu): {options.POLICY_HELP}"
    flags.own("--policy", dest="policies", metavar="NAME", help=text, **many)
    text = "users who do not learn, such as greedy=0.1"
    flags.own("--background", type=options.policy_share, metavar="POLICY=SHARE", help=text, **many)
    flags.effort("--generations", type=int, help="(default 100, or 60 updates of PPO)")
    flags.effort("--seeds", type=int, help="the number of runs behind each row (default 3)")
    options.add_output(flags, "evolve")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_agents.toolkit import BEHAVIOURS
    from spectrum_benchmarks.experiments.evolve.run import run_evolve

    keywords = options.game_keywords(arguments)
    if "mediator" in keywords:
        keywords["mediators"] = keywords.pop("mediator")
    own = "dynamics", "starts", "policies", "background", "generations", "seeds"
    content = options.call(run_evolve, arguments, *own, **keywords)
    rows = [
        (
            row["mediator"],
            row["start"],
            *(f"{row[rate]:.0%}" for rate in BEHAVIOURS),
            *(f"{row[key]:.3f}" for key in ("utility", "truthful_utility")),
            *(_figure(row, key) for key in ("regret", "exploitability")),
        )
        for row in content["rows"]
    ]
    headers = "mediator", "<start", "opt out", "lie", "disobey", "utility", "if all followed"
    title = f"Where each population ended, in {content['unit']}, with 95% intervals over seeds"
    terminal.table(title, (*headers, "regret", "exploitability"), rows)
    for row in content["rows"]:
        terminal.say(f"\n{row['mediator']}, from {row['start']}", "bold")
        terminal.say(row["text"])
    terminal.say()
    for note in content["notes"]:
        terminal.say(f"Note: {note}.")
    if content["rows"]:
        path = f"{content['folder']}/{content['rows'][-1]['saved']}"
        terminal.say(f"Each population is saved. To judge one, give ic --population {path}")
    return terminal.conclude(content)


def _figure(row: dict[str, Any], key: str) -> str:
    high = row[f"{key}_high"]
    return f"{row[key]:z.3f}" + ("" if high is None else f" ±{high - row[key]:.3f}")
