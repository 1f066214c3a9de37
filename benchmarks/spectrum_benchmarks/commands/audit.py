"""Test a claim of privacy: a lower bound on ε, beside controls that must be caught."""

import argparse

from spectrum_benchmarks.commands import options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, many = parser.add_argument, options.REPEATED
    pieces = "or sparcost, rexp, sparcost-as-printed (default: ours and the controls)"
    add("--mediator", help=f"{options.MEDIATOR_HELP}; {pieces}", **many)
    add("--epsilon", type=float, help="the claimed ε (default 1)")
    add("--delta", type=float, help="the claimed δ (default 1e-5)")
    add("--seed", type=int, help="(default 0)")
    add("--samples", type=int, help="test runs a side (default 20000; 2000000 for a piece)")
    add(
        "--noise-cut",
        dest="noise_cuts",
        type=float,
        metavar="CUT",
        help="add a control: billboard with its noise divided by this",
        **many,
    )
    add("--users", dest="n_users", type=int, help="users in the audited cell (default 200)")
    add("--channels", dest="n_channels", type=int, help="its channels (default 3)")
    options.add_output(parser, "audit")


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.privacy.audit import TOO_FEW, run_audit

    names = ("mediator", "epsilon", "delta", "seed", "samples", "noise_cuts", "n_users")
    keywords = options.given(arguments, *names, "n_channels", "out", "workers")
    with terminal.progress_bars() as progress:
        content = run_audit(progress=progress, **keywords)
    rows = [
        (
            row["mechanism"] + " (control)" * row["control"],
            f"{row['epsilon']:g}",
            f"{row['epsilon_lower']:.2f}",
            f"{row['samples']:,}",
            row["verdict"] + (": caught" if row["passed"] else ": MISSED") * row["control"],
        )
        for row in content["rows"]
    ]
    headers = ("mechanism", "claimed ε", "ε at least", "samples", "<verdict")
    terminal.table("Privacy audit, at 95% confidence", headers, rows)
    if any(row["verdict"] == TOO_FEW for row in content["rows"]):
        terminal.say("With too few samples an audit can say nothing: raise --samples.")
    for failure in content["failures"]:
        terminal.say(f"failed: {failure['mechanism']}: {failure['error']}", "red", stderr=True)
    passed = "Passed. An audit can refute a claim, never prove it."
    terminal.say(passed if content["passed"] else "The audit does not pass.", "bold")
    terminal.say(f"Wrote {content['folder']}/results.json, with CSV and audit.png.")
    return not content["passed"]
