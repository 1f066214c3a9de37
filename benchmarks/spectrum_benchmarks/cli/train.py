"""Train one deviator, with checkpoints; repeat the command to resume."""

import argparse
import importlib.util
from contextlib import ExitStack

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags)
    options.add_output(flags, "train", workers=False)
    add = flags.usual
    add(
        "--learner",
        default="ppo",
        help="ppo (default), ppo-lie, ppo-disobey, ppo-opt-out, bandit or informed",
    )
    flags.effort("--steps", type=int, default=60_000, help="training steps in all (default 60000)")
    add("--seed", type=int, default=0, help="(default 0)")
    add("--coalition", type=float, default=0.0, metavar="SHARE", help="train this share as a team")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_agents import Training, train
    from spectrum_agents.toolkit import check_training, without_threads
    from spectrum_benchmarks.runner import storage
    from spectrum_env import Networks
    from spectrum_env.toolkit import identity

    own = {name: getattr(arguments, name) for name in ("learner", "seed", "coalition")}
    game = options.one_game(arguments, "steps", "out", *own)
    setup = game | own
    check_training(steps=arguments.steps, **setup)  # Bad input must leave no folder behind.
    folder = storage.claim_folder(arguments.out, "train", identity(without_threads(setup)))
    assert folder is not None
    with ExitStack() as stack:
        progress, board = stack.enter_context(terminal.progress_bars()), None
        if all(map(importlib.util.find_spec, ("tensorboard", "torch"))):
            from torch.utils.tensorboard import SummaryWriter

            board = stack.enter_context(SummaryWriter(str(folder / "tensorboard")))

        def show(so_far: Training) -> None:
            steps, gain = so_far.curve[-1]
            so_far.deviator.save(folder / "deviator.safetensors")
            progress(arguments.learner, steps / arguments.steps, f"validation gain {gain:+.3f}")
            if board:
                board.add_scalar("validation/gain", gain, steps)

        checkpoint = folder / "checkpoint.safetensors"
        best = train(steps=arguments.steps, checkpoint=checkpoint, on_progress=show, **setup)
    best.deviator.save(folder / "deviator.safetensors")
    storage.write_files(
        folder, {"curve.csv": storage.as_csv([{"steps": s, "gain": g} for s, g in best.curve])}
    )
    unit = Networks(**game).unit
    if best.plays_as:
        terminal.say(f"It ended under the baseline {best.plays_as}, so the deviator plays that.")
    terminal.say(
        f"Trained for {best.curve[-1][0]:,} steps. The best checkpoint's validation gain, less two "
        f"standard errors, is {best.score:+.3f} {unit}.\nTest it on fresh populations, with the "
        f"same game flags: spectrum-env ic --deviator {folder / 'deviator.safetensors'}"
    )
    return 0
