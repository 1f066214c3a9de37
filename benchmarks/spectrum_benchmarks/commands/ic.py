"""Who can gain by cheating a mediator, how, and by how much."""

import argparse

from spectrum_benchmarks.commands import options, terminal

_OWN = (
    *("seed", "coalition", "opt_out", "background", "deviators", "tolerance", "populations"),
    *("seats", "menu_users", "steps", "runs", "samples", "out", "workers", "ray", "command"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A flag that takes several values is swept: every combination is a cell."
    swept = ("mediator", "n_users", "n_channels", "epsilon", "periods", "report_cost")
    options.add_game(parser, swept, "paper and billboard")
    options.add_output(parser, "ic")
    add, many = parser.add_argument, options.REPEATED
    add("--ray", metavar="ADDRESS", nargs="?", const="local", help="local, auto or HOST:PORT")
    add("--seed", type=int, help="seeds of the sweep (default 0)", **many)
    add("--coalition", type=float, metavar="SHARE", help="share that deviates together", **many)
    add("--opt-out", type=float, metavar="SHARE", help="share that plays --background", **many)
    text = "what that share plays (default opt-out-random). Without --opt-out: what all the others "
    text += "play, or a mix such as greedy=0.2 mine.zip=0.1"
    add("--background", metavar="POLICY[=SHARE]", help=text, **many)
    add(
        "--deviator",
        dest="deviators",
        metavar="NAME",
        help=f"a learner, {options.POLICY_HELP} (default: the baselines and learners)",
        **many,
    )
    add(
        "--tolerance",
        type=float,
        help="the gain that counts as none (default 0.05 of the utility's unit)",
    )
    add = parser.add_argument_group("effort (default: by the game's size)").add_argument
    add("--samples", type=int, help="periods of play that a verdict may take; 0 for no verdict")
    add("--populations", type=int, help="populations on which each gain is estimated")
    add("--seats", type=int, help="users tried in each")
    add("--menu-users", type=int, help="users whose every report is tried; 0 for none")
    add("--steps", type=int, help="training steps; a learner held to one deviation gets a third")
    add("--runs", type=int, help="training seeds per learner")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.ic import report
    from spectrum_benchmarks.ic.cells import describe
    from spectrum_benchmarks.ic.sweep import run_ic
    from spectrum_benchmarks.ic.trials import BEHAVIOURS

    keywords = options.game_keywords(arguments) | options.given(arguments, *_OWN)
    if arguments.background:
        keywords["background"] = _background(arguments.background)
    with terminal.progress_bars() as progress:
        content = run_ic(progress=progress, **keywords)
    sections = report.sections(content)
    if sections:
        summary = [(each["title"], each["interval"], each["label"]) for each in sections]
        title = "The best gain of any application, at 95% confidence"
        terminal.table(title, ("cell", sections[0]["unit"], "<verdict"), summary)
    for section in sections:
        rows = [
            (
                row["deviator"] + " (ceiling)" * (row["kind"] == "ceiling"),
                f"{row['gain']:+.3f}",
                f"{row['ci_low']:+.3f} to {row['ci_high']:+.3f}",
                *(f"{row[rate]:.0%}" if rate in row else "" for rate in BEHAVIOURS),
            )
            for row in section["rows"]
        ]
        gain = f"gain, {section['unit']}"
        headers = ("deviator", gain, "95% interval", "opts out", "lies", "disobeys")
        terminal.table(section["title"], headers, rows)
        terminal.say(section["theorem"])
        terminal.say(section["verdict"], "bold")
        terminal.say(section["scope"])
    if content["cells"]:
        terminal.say(
            "\nA deviator's gain is interim: it uses what a real user can know. A ceiling is ex "
            "post: it knows every load, and best-report the noise too, so no policy need reach it."
        )
        for note in content["notes"]:
            terminal.say(f"Note: {note}.")
        terminal.say(
            f"Wrote {content['folder']}/report.html, with results.json, CSV and gains.png."
        )
    for failure in content["failures"]:
        terminal.say(f"failed: {describe(failure)}: {failure['error']}", "red", stderr=True)
    return bool(content["failures"])


def _background(texts: list[str]) -> str | list[tuple[str, float]]:
    """One policy, or a mix."""
    try:
        return [options.policy_share(text) for text in texts]
    except argparse.ArgumentTypeError as error:
        if len(texts) > 1:
            raise ValueError(f"in a --background of several policies, {error}") from None
        return texts[0]
