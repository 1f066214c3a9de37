"""Let everyone learn, and see whether joining and following emerge or unravel."""

import argparse
import re

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    options.add_game(flags, ("mediator",), "paper persuasive")
    add, many = flags.usual, options.REPEATED
    add("--dynamics", help="replicator (default), or ppo, which needs the train extra")
    text = "truthful, opted-out and random (the default), a policy, one that it saved, or a mix "
    text += "such as truthful=0.3,greedy=0.7"
    add("--start", dest="starts", type=_start, metavar="START", help=text, **many)
    text = f"what the replicator mixes (default: the menu): {options.POLICY_HELP}"
    flags.own("--policy", dest="policies", metavar="NAME", help=text, **many)
    text = "users who do not learn, such as greedy=0.1"
    flags.own("--background", type=options.policy_share, metavar="POLICY=SHARE", help=text, **many)
    text = "the gain that counts as none (default 0.05 nats, or 5%% of a user's utility)"
    flags.own("--tolerance", type=float, help=text)
    flags.effort(
        "--generations", type=int, help="(default 100, or 60 updates of PPO); raise it to go on"
    )
    flags.effort("--seeds", type=int, help="the number of runs behind each row (default 3)")
    options.add_output(flags, "evolve")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.evolve.run import run_evolve

    mediators = {"mediators": arguments.mediator} if arguments.mediator else {}
    content = options.call(run_evolve, arguments, "mediator", **mediators)
    code = terminal.show(content)
    if content["rows"]:
        path = f"{content['folder']}/{content['rows'][-1]['saved']}"
        terminal.say(f"Each learned policy is saved. To judge one, give ic --population {path}")
    return code


def _start(text: str) -> str | dict[str, float]:
    if not re.search(r"=[\d.]+$", text):
        return text
    shares = [options.policy_share(each) for each in text.split(",")]
    if len(dict(shares)) < len(shares):
        raise argparse.ArgumentTypeError(f"{text!r} must name each policy once")
    return dict(shares)
