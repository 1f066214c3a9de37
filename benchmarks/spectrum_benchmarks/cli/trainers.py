"""Train stock Stable-Baselines3 PPO and DQN on SpectrumDeviator-v0, and test what they learn."""

import argparse

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    add, text = flags.usual, "ppo-paper, dqn-paper or ppo-tiered (default: all)"
    add("--case", dest="cases", metavar="NAME", help=text, **options.REPEATED)
    flags.effort("--seeds", type=int, help="training runs per case (default 3)")
    flags.effort("--steps", type=int, help="the most steps of each (default 20000)")
    add("--users", dest="n_users", type=int, help="(default 1000)")
    options.add_output(flags, "trainers")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.trainers import ENOUGH, run_trainers

    content = options.call(run_trainers, arguments)
    rows = [
        (
            row["case"],
            row["seed"],
            f"{row['steps']:,}",
            f"{row['gain']:+.3f} ±{row['ci_high'] - row['gain']:.3f}",
            f"{row['share']:.0%} of {row['reference']}'s",
            *(f"{row[rate]:.0%}" for rate in ("opt_out_rate", "lie_rate", "disobey_rate")),
        )
        for row in content["rows"]
    ]
    headers = ("case", "seed", "steps", "gain, nats", "which is", "opts out", "lies", "disobeys")
    terminal.table("Stock trainers, tested on fresh populations", headers, rows)
    verdict = "Passed: every run reaches" if content["passed"] else "Not every run reaches"
    terminal.say(f"{verdict} {ENOUGH:.0%} of the scripted gain, by its means.", "bold")
    return terminal.conclude(content)
