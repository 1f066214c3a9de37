"""Speed and memory, beside other many-agent environments."""

import argparse
from typing import Any

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    flags.usual("--quick", action="store_true", help="few turns, and up to 10,000 users")
    options.add_output(flags, "speed", workers=False)


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.speed.costs import ROUNDS
    from spectrum_benchmarks.experiments.speed.run import run_speed

    content = options.call(run_speed, arguments)
    terminal.table(
        "Steps, on one core with random actions: medians (and quartiles)",
        ("environment", "agents", "agent-steps/s", "× MAgent2", "× JaxMARL"),
        [
            (
                row["environment"],
                f"{row['agents']:,}",
                f"{row['agent_steps_per_second']:,.0f}",
                *(_ratio(row, key) for key in ("ratio", "jaxmarl_ratio")),
            )
            for row in content["rows"]
        ],
    )
    terminal.say("The other environments' steps do different work, so these are yardsticks only.")
    if content["missing"]:
        missing = ", ".join(content["missing"])
        terminal.say(f'Not installed: {missing}. In a clone, run pip install ".[compare]".')
    terminal.table(
        "threads=2 over threads=1, with billboard",
        ("networks", "users", "speed"),
        [(r["n_networks"], f"{r['n_users']:,}", _ratio(r, "ratio")) for r in content["threads"]],
    )
    formats = (
        *("{mediator}", "{n_users:,}", "{n_channels}", "{microseconds_per_user:.2f}"),
        *("{bytes_per_user:,.0f}", "{peak_megabytes:,.0f}"),
    )
    terminal.table(
        f"One period at {ROUNDS} rounds",
        ("mediator", "n", "k", "µs per user", "bytes per user", "peak MB"),
        [[each.format(**row) for each in formats] for row in content["growth"]],
    )
    rows = [(name, f"{seconds:.3f} s") for name, seconds in content["seconds"].items()]
    rows += [
        (f"the environment's share of PPO training, {mediator}", f"{share:.0%}")
        for mediator, share in content["training_share"].items()
        if share is not None
    ]
    terminal.table("Other costs", ("what", "cost"), rows)
    return terminal.conclude(content)


def _ratio(row: dict[str, Any], key: str) -> str:
    if key not in row:
        return ""
    return f"{row[key]:.3g} ({row[f'{key}_low']:.3g} to {row[f'{key}_high']:.3g})"
