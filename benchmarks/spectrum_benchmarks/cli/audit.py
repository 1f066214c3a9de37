"""Test a claim of privacy: lower bounds on ε and μ, and the smallest cut in noise it sees."""

import argparse
from typing import Any

from spectrum_benchmarks.cli import options, terminal


def add_arguments(flags: options.Flags) -> None:
    add, many = flags.usual, options.REPEATED
    pieces = "or sparcost, rexp, sparcost-as-printed, or a control like paper-noise-cut-10"
    pieces += " (default: paper, billboard, tracker, sparcost, rexp and the controls)"
    add("--mediator", help=f"{options.MEDIATOR_HELP}; {pieces}", **many)
    add("--epsilon", type=float, help="the claimed ε (default 1); others are tried beside it")
    add("--delta", type=float, help="the claimed δ (default 1e-5)")
    add("--seed", type=int, help="(default 0)")
    flags.effort(
        "--samples", type=int, help="test runs a side (default 20000, more if it is close)"
    )
    flags.own(
        "--noise-cut",
        dest="noise_cuts",
        type=float,
        metavar="CUT",
        help="add a control: billboard with its noise divided by this",
        **many,
    )
    flags.own(
        "--users",
        dest="n_users",
        type=int,
        help="users in the largest cell tried (default 1000; 200 for a mediator on the board)",
    )
    flags.own(
        "--channels", dest="n_channels", type=int, help="its channels (default 15; 3 on the board)"
    )
    flags.own(
        "--periods", type=int, help="periods of an episode (default 20; up to 3 on the board)"
    )
    flags.own("--budget", help="whether ε and δ cover a period (default) or the episode")
    text = "skip the search for the smallest cut in noise that the audit would see"
    flags.effort("--no-sensitivity", dest="sensitivity", action="store_false", help=text)
    options.add_output(flags, "audit")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.privacy.audit import TOO_FEW, VIOLATION, run_audit

    names = ("mediator", "epsilon", "delta", "seed", "samples", "noise_cuts", "n_users")
    content = options.call(
        run_audit, arguments, *names, "n_channels", "periods", "budget", "sensitivity"
    )
    rows = [
        (
            row["mechanism"] + " (control)" * row["control"],
            f"{row['epsilon']:.3g}",
            f"{row['epsilon_lower']:.2f}",
            *("" if row["mu"] is None else f"{row[key]:.3f}" for key in ("mu", "mu_lower")),
            f"{row['samples']:,}",
            _size(row) if arguments.sensitivity else "",
            row["verdict"] + (": caught" if row["passed"] else ": MISSED") * row["control"],
        )
        for row in content["rows"]
    ]
    headers = (
        "mechanism",
        "claimed ε",
        "ε ≥",
        "claimed μ",
        "μ ≥",
        "samples",
        "cut seen",
        "<verdict",
    )
    terminal.table("Privacy audit, at 95% confidence", headers, rows)
    if arguments.sensitivity:
        terminal.say("Cut seen: the smallest division of the noise that this audit catches.")
    else:
        terminal.say(
            "A pass may be weak: without --no-sensitivity, the audit says how much it sees."
        )
    for row in content["rows"]:
        if covered := row.get("covered") if not row["control"] else None:
            terminal.say(
                f"{row['mechanism']}: tried up to {covered['n_users']:,} users, "
                f"{covered['n_channels']} channels and {covered['periods']} period(s), at "
                f"{len(row['budgets'])} budget(s)."
            )
        if row["verdict"] == VIOLATION and "population" in row and not row["control"]:
            when = "" if row["period"] is None else f", in period {row['period']}"
            when += ", at ε={:g} and δ={:g}".format(*row["budget"])
            terminal.say(
                f"{row['mechanism']} leaks with {row['n_users']:,} users on {row['n_channels']} "
                f"channels{when} ({row['population']}; {row['neighbours']})."
            )
        if row.get("periods", 1) > 1:
            terminal.say(
                f"{row['mechanism']}: the claim is composed over {row['periods']} periods."
            )
        if not (row.get("claimed", True) or row["control"]):
            terminal.say(f"{row['mechanism']} states no guarantee, so it is held to --epsilon.")
    if any(row["verdict"] == TOO_FEW for row in content["rows"]):
        terminal.say("With too few samples an audit can say nothing: raise --samples.")
    passed = "Passed. An audit can refute a claim, never prove it."
    terminal.say(passed if content["passed"] else "The audit does not pass.", "bold")
    return terminal.conclude(content)


def _size(row: dict[str, Any]) -> str:
    if row["control"] or not row["passed"]:
        return ""
    return "none" if row["smallest_cut"] is None else f"{row['smallest_cut']:g}"
