"""`tune` for the mediator `neural`: fit it by the potential, and judge it afresh."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import spectrum_env
from spectrum_agents.toolkit import Purpose, check_own_rewards, check_plain, without_threads
from spectrum_benchmarks.evaluation.best_gain import best_gain
from spectrum_benchmarks.evaluation.setting import Setting
from spectrum_benchmarks.evaluation.welfare import budgets, populations_for, welfare
from spectrum_benchmarks.experiments.tune.results import NOT_PRIVATE, TuneResults, before_and_after
from spectrum_benchmarks.experiments.tune.unseen import halves
from spectrum_benchmarks.potential.episodes import Keywords, under
from spectrum_benchmarks.potential.fit import fingerprint_of, fit, obstacle
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job
from spectrum_benchmarks.runner.progress import Tick
from spectrum_benchmarks.runner.results import Results
from spectrum_benchmarks.runner.tasks import reraise
from spectrum_env import Networks, mediators
from spectrum_env.toolkit import Neural, as_tuned, checks, options_of

ALL, HALF = "fitting", "fitting to half of the survey"
_FITTED = "weights", "games"
UNSEEN = (
    "a row of unseen users is of a second fit, to half of the survey's users, and is played by "
    "the other half"
)


def tune_neural(
    label: str,
    mediator: Neural,
    family: Mapping[str, Keywords],
    how: dict[str, Any],
    runner: tuple[Any, ...],
) -> Results:
    """`how` has the `seed`, `steps` and `welfare`. `runner` has the rest of an `Experiment`."""
    for keywords in family.values():
        check_plain(keywords)
        check_own_rewards(under("none", keywords))
        if why := obstacle(keywords):
            raise ValueError(why)
    games = [under("none", each) for each in family.values()]
    own = {key: each for key, each in options_of(mediator).items() if key not in _FITTED}
    split = {name: both for name, e in family.items() if (both := halves(e, how["seed"]))}
    configuration = {"version": spectrum_env.__version__, "mediator": "neural", "options": own}
    configuration |= {"games": list(map(without_threads, family.values())), **how}
    experiment = Experiment("tune", configuration, *runner)

    families = {ALL: list(family.values())}
    if split:
        families[HALF] = [split[name][0] if name in split else e for name, e in family.items()]
    folder, jobs = None if experiment.ray else experiment.folder, {}
    for (name, each), file in zip(families.items(), ("search", "search-half"), strict=False):
        run = partial(_fit, each, how | {"mediator": mediator}, folder and folder / f"{file}.json")
        jobs[name] = Job(run, work=1, fingerprint=partial(fingerprint_of, each))
    fits = experiment.run(jobs)
    if ALL not in fits:
        reraise(experiment.failures[0])

    surveys = [game.survey for game in games if game.survey]
    notes = [*fits[ALL]["notes"], *dict.fromkeys(e for each in surveys for e in each.doubts)]
    if any("rates" in game.description for game in games):
        notes.append(NOT_PRIVATE)
    options = own | fits[ALL]["options"]
    about = {"notes": notes, "version": spectrum_env.__version__}
    experiment.write({"tuned.json": as_tuned(mediator, options, **about)})

    judged = {name: (each, options) for name, each in family.items()}
    for name, (_, unseen) in split.items() if HALF in fits else ():
        judged[f"{name}, unseen users"] = unseen, own | fits[HALF]["options"] | {"anywhere": True}
    jobs = {}
    for name, (keywords, fitted) in judged.items():
        played = keywords | {"mediator": mediators.make(mediator, fitted)}
        run = partial(_judge, played, how["seed"])
        jobs[f"judging {name}"] = Job(run, fingerprint=partial(_fingerprint, keywords, fitted))
    rows = [
        {"game": name.removeprefix("judging "), **row} for name, row in experiment.run(jobs).items()
    ]
    for note in notes:
        checks.warn(f"tuning {label}: {note}")
    summary = {"mediator": label, "unit": "nats", "options": options, "steps": how["steps"]}
    summary |= {"rows": rows, "notes": [*notes, UNSEEN] if HALF in fits else notes}
    return experiment.finish(summary, TuneResults)


def _fit(family: list[Keywords], how: dict[str, Any], path: Any, tick: Tick) -> Any:
    return fit(family, tick=tick, checkpoint=path, **how)


def _fingerprint(keywords: Keywords, options: dict[str, Any]) -> str | None:
    return (own := fingerprint_of([keywords])) and storage.digest([own, options])


def _judge(keywords: Keywords, seed: int, tick: Tick) -> dict[str, Any]:
    """On populations that the fit never saw: its welfare after `proportional`'s, and the gain."""
    game = Networks(seats=0, **keywords)
    plain = under("proportional", keywords)
    before, after = (welfare(e, Purpose.TEST, seed, populations_for(game)) for e in (plain, game))
    gains = best_gain(Setting.thorough(keywords | {"periods": game.layout.periods}, seed), tick)
    return budgets(game, seed) | before_and_after(before, after, {"after": gains})
