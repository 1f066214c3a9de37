"""Flags that several commands share."""

import argparse
import json
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple

from spectrum_benchmarks.cli import terminal
from spectrum_env.mediators import MEDIATORS
from spectrum_env.toolkit import cores

#: Flag, environment keyword, type and help.
_USUAL = (
    (
        "--users",
        "n_users",
        int,
        "(default: a survey's, or 1000; 300 in evolve; several in compare and tradeoff)",
    ),
    ("--channels", "n_channels", int, "number of channels (default 15)"),
    ("--epsilon", "epsilon", float, "privacy budget ε (default: the scenario's)"),
    (
        "--periods",
        "periods",
        int,
        "periods in an episode (default: 20 in compare, tune and play, else 1)",
    ),
    ("--scenario", "scenario", str, "urban (default), paper, city, dynamic, or a .toml file"),
)
_MORE = (
    ("--report-cost", "report_cost", float, "the utility that opting in costs (default 0)"),
    ("--delta", "delta", float, "privacy budget δ (default: the scenario's)"),
    ("--budget", "budget", str, "whether ε and δ cover a period (default) or the episode"),
    ("--actions", "actions", str, "discrete (default) or continuous"),
    ("--cells", "cells", int, "number of cells (city: 7)"),
    ("--threads", "threads", int, "the most threads of a step (default 1); results are the same"),
    ("--move-cost", "move_cost", float, "the utility that a move between cells costs (default 0)"),
    ("--utility", "utility", str, "log (default), throughput, alpha-fair, or ./file.py:function"),
    ("--alpha", "alpha", float, "the α of --utility alpha-fair"),
    ("--rates", "rates", str, "Mbit/s in place of the radio model: a .npy, or ./file.py:function"),
    ("--fading-correlation", "fading_correlation", float, "between periods, from 0 (default) to 1"),
    ("--offered-load", "offered_load", float, "load per channel if all are active (default 1)"),
    ("--slots", "slots", int, "draw so many slots of Aloha a period; users then see only ACKs"),
    ("--reward", "reward", str, "expected (default), or sampled for what the draws pay"),
    ("--local-ratio", "local_ratio", float, "the share of a reward that is one's own (default 1)"),
    ("--user-arrival", "user_arrival", float, "the chance that an idle user wakes in a period"),
    ("--user-departure", "user_departure", float, "the chance that an active one falls idle"),
)
_IMPORTED = "package.module:name or ./file.py:name, each as it is or after LABEL="
MEDIATOR_HELP = f"{', '.join(MEDIATORS)}, a tuned.json, {_IMPORTED}. "
MEDIATOR_HELP += "MEDIATOR@tuned.json gives yours its fitted values"
POLICY_HELP = (
    f"a baseline, a saved .safetensors, a Stable-Baselines3 .zip, {_IMPORTED}. "
    "MODEL@statistics.pkl gives it what VecNormalize saved, "
    "MODEL@module:wrapper puts a model behind its wrappers, and MODEL@sampled or "
    "MODEL@deterministic says how it picks its actions. Loading a .zip runs code, as "
    "importing a module does, so load only one that you trust"
)
REPEATED: dict[str, Any] = {"action": "extend", "nargs": "+"}


class Flags(NamedTuple):
    """Each adds a flag to one group of a command's help. The groups are shown in this order."""

    usual: Callable[..., Any]
    own: Callable[..., Any]
    effort: Callable[..., Any]
    output: Callable[..., Any]
    game: Callable[..., Any]
    survey: Callable[..., Any]

    @classmethod
    def of(cls, parser: argparse.ArgumentParser, name: str) -> "Flags":
        """Those of the command with this name. A group that stays empty is not shown."""
        titles = "usual options", f"more options of {name}", "effort", "output and workers"
        groups = map(parser.add_argument_group, (*titles, "more of the game", "a site survey"))
        return cls(*(group.add_argument for group in groups))


def add_game(flags: Flags, swept: Collection[str] = (), mediators: str = "paper") -> None:
    """The flags that describe a game. Those of the `swept` keywords take several values."""
    more = REPEATED if "mediator" in swept else {}
    flags.usual("--mediator", help=f"{MEDIATOR_HELP} (default: {mediators})", **more)
    text = "of the mediator, built in or yours, such as xi=0.1 or rounds=30"
    flags.game(
        "--mediator-option",
        dest="mediator_options",
        type=_option,
        action="append",
        metavar="NAME=VALUE",
        help=text,
    )
    for add, table in ((flags.usual, _USUAL), (flags.game, _MORE)):
        for flag, keyword, kind, text in table:
            many = REPEATED if keyword in swept else {}
            add(flag, dest=keyword, type=kind, help=text, metavar=flag[2:].upper(), **many)
    text = "let users send nothing; it needs a utility such as throughput"
    flags.game("--silence", action="store_true", default=None, help=text)
    text = "what no value of the utility leaves; ic needs it for your own"
    flags.game("--utility-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help=text)
    text = "the users that each cell of a city starts with"
    flags.game("--cell-users", type=int, metavar="COUNT", help=text, **REPEATED)
    flags.survey("--measurements", metavar="FILE", help="CSV or K7, in place of the radio model")
    add_survey(flags)


def add_survey(flags: Flags) -> None:
    """The flags that say how to read a survey."""
    add = flags.survey
    add("--measured", help="what it holds, if it does not say: rssi, snr or rate")
    text = "such as user=src,dst channel=frequency value=power; in a wide table, 'channel=AP*'"
    add("--columns", metavar="ROLE=NAME", help=text, **REPEATED)
    text = "codes that mean no reading, such as 0 or -999; give none if every value is a reading"
    add("--not-heard", metavar="CODE", action="extend", nargs="*", help=text)
    text = "whether a rate is multiplied by its packet delivery ratio (default: if there is one)"
    add("--weight-by-pdr", action=argparse.BooleanOptionalAction, help=text)
    text = "leave out, and count, rows with another number of fields than the header"
    add("--skip-bad-rows", action="store_true", default=None, help=text)
    add("--bandwidth-mhz", type=float, help="a channel's bandwidth (default 20)")
    add("--noise-dbm", type=float, help="the noise floor (default -100)")


def _columns(words: list[str]) -> Any:
    """ROLE=NAME words, or one of JSON."""
    columns: dict[str, list[str]] = {}
    for word in words:
        if len(words) == 1 and word.lstrip().startswith("{"):
            with suppress(ValueError, RecursionError):
                return json.loads(word)
        role, equals, name = word.partition("=")
        if not equals:
            raise ValueError(f"--columns takes words like user=device, or JSON; got {word!r}")
        columns.setdefault(role.strip().lower(), []).extend([name] if name else [])
    return columns


def keywords(arguments: argparse.Namespace, *without: str) -> dict[str, Any]:
    """Each flag that was given, as the keyword of its name. So no flag can be ignored."""
    from spectrum_benchmarks.plugins import find_rates, imported

    left_out = ("run", "name", "command", *without)
    given = {
        name: each
        for name, each in vars(arguments).items()
        if each is not None and name not in left_out
    }
    if ":" in given.get("utility", ""):
        given["utility"] = imported(given["utility"])
    for name, convert in (
        ("rates", find_rates),
        ("columns", _columns),
        ("mediator_options", dict),
        ("ranges", dict),
    ):
        if name in given:
            given[name] = convert(given[name])
    return given


def one_game(arguments: argparse.Namespace, *without: str) -> dict[str, Any]:
    """`keywords`, with the mediator looked up."""
    from spectrum_benchmarks.plugins import find_mediator, with_label

    given = keywords(arguments, *without)
    return given | {"mediator": with_label(given.get("mediator", "paper"), find_mediator)[1]}


def add_output(flags: Flags, name: str, workers: bool = True) -> None:
    """--out, by default a folder per configuration, and where the jobs run."""
    text = "the folder for results, from which a repeated command resumes "
    text += f"(default: results/{name}-<digest of the configuration>)"
    flags.output("--out", default=f"results/{name}-{{}}", metavar="DIR", help=text)
    if workers:
        text = "local processes (default: one per core, at most 16)"
        flags.output("--workers", type=int, default=min(cores(), 16), help=text)
        text = "run on Ray instead: local (default), auto or a cluster's HOST:PORT"
        flags.output("--ray", metavar="ADDRESS", nargs="?", const="local", help=text)


def call(
    benchmark: Callable[..., Any], arguments: argparse.Namespace, *without: str, **more: Any
) -> Any:
    """Run a benchmark on the `keywords` of the flags, with progress bars."""
    given = keywords(arguments, *without) | more
    with terminal.progress_bars(arguments.name) as progress:
        return benchmark(progress=progress, **given)


def policy_share(text: str) -> tuple[str, float]:
    """POLICY=SHARE."""
    name, _, share = text.rpartition("=")
    try:
        return name, float(share)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be POLICY=SHARE, like greedy=0.1"
        ) from None


def _option(text: str) -> tuple[str, Any]:
    name, equals, given = text.partition("=")
    if not (equals and given):
        raise argparse.ArgumentTypeError(f"{text!r} must be NAME=VALUE, like xi=0.1")
    return name, value(given)


def value(text: str) -> Any:
    """A number, true or false, or other JSON. Anything else is the text itself."""
    spelt = {"True": "true", "False": "false", "None": "null"}.get(text, text)
    try:
        return json.loads("0" + spelt if spelt.startswith(".") else spelt)
    except ValueError:
        return text
