"""Speed and memory, beside other many-agent environments."""

import argparse

from spectrum_benchmarks.commands import options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="few turns, and up to 10,000 users")
    options.add_output(parser, "speed", workers=False)


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.speed.costs import ROUNDS
    from spectrum_benchmarks.speed.run import run_speed

    with terminal.progress_bars() as progress:
        content = run_speed(arguments.quick, arguments.out, progress)
    ratio = "{ratio:.3g} ({ratio_low:.3g} to {ratio_high:.3g})"
    terminal.table(
        "Steps, on one thread with random actions: medians (and quartiles)",
        ("environment", "<heap", "agents", "agent-steps/s", "× MAgent2"),
        [
            (
                row["environment"],
                row["heap"],
                row["agents"],
                f"{row['agent_steps_per_second']:,.0f}",
                ratio.format(**row) if "ratio" in row else "",
            )
            for row in content["rows"]
        ],
    )
    if content["missing"]:
        missing = ", ".join(content["missing"])
        terminal.say(f'Not installed: {missing}. In a clone, run pip install ".[compare]".')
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
    terminal.say(f"Wrote {content['folder']}/results.json.")
    return 0
