"""Show what is understood of a site survey, and draw its users by channel."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from spectrum_benchmarks.cli import options, terminal

SHOWN, USAGE = 16, "FILE [options]"


def add_arguments(flags: options.Flags) -> None:
    text = "a site survey, CSV or K7; or a scenario (.toml) that names one"
    flags.usual("file", metavar="FILE", help=text)
    options.add_survey(flags)
    text = "a .png file, or a folder for survey.png (default results/survey.png)"
    flags.output("--out", default="results/survey.png", metavar="PATH", help=text)


def run(arguments: argparse.Namespace) -> int:
    from spectrum_benchmarks.experiments.survey_map import heat_map
    from spectrum_env import Networks
    from spectrum_env.toolkit import write_atomically

    source = "scenario" if arguments.file.lower().endswith(".toml") else "measurements"
    game = Networks(**options.keywords(arguments, "file", "out") | {source: arguments.file})
    if (survey := game.survey) is None:
        raise ValueError(f"{arguments.file} names no survey; set its key measurements")
    pairs, rates = survey.mean_rates.size, survey.mean_rates[survey.mean_rates > 0]
    columns = {
        role: _some([*map(repr, each)]) or "none: each row is a user"
        for role, each in survey.columns.items()
    }
    assumed = f"a bandwidth of {game.scenario.bandwidth_mhz:g} MHz"
    if survey.measured == "rssi":
        assumed += f" and noise of {game.scenario.noise_dbm:g} dBm"
    rows = [
        ("user's column", columns["user"]),
        ("channel's column", columns.get("channel", "none: each column of readings is a channel")),
        ("readings' column", columns["value"]),
        ("users", f"{len(survey.users):,}: {_some(survey.users, 5)}"),
        ("channels", f"{len(survey.channels):,}: {_some(survey.channels)}"),
        (
            "readings",
            f"{survey.readings:,}, on {len(rates):,} of {pairs:,} pairs of a user and a channel",
        ),
        ("values", f"{survey.measured} from {survey.low:g} to {survey.high:g} {survey.unit}"),
        ("mean rates", f"{rates.min():.3g} to {rates.max():.3g} Mbit/s"),
        ("weighted by", columns.get("pdr", "no delivery ratio")),
    ]
    if survey.measured != "rate":
        rows.append(("rates assume", assumed))
    rows += [("doubt", doubt) for doubt in survey.doubts]
    skipped = [f"{reason}: {count:,}" for reason, count in survey.skipped.items()]
    rows += [("skipped", each) for each in skipped or ["nothing"]]
    terminal.table(arguments.file, ("what", "<as understood"), rows)
    path = Path(arguments.out)
    path = path if path.suffix.lower() == ".png" else path / "survey.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, heat_map(survey, Path(arguments.file).name))
    terminal.say(f"Wrote {path}.")
    return 0


def _some(names: Sequence[str], most: int = SHOWN) -> str:
    shown = ", ".join(name[:40] for name in names[:most])
    return f"{shown}, …" if len(names) > most else shown
