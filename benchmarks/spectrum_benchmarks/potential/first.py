"""A benchmark fits `neural` first, for each of its games that the given fit does not cover."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from spectrum_benchmarks.plugins import find_mediator
from spectrum_benchmarks.potential.episodes import Keywords, described
from spectrum_benchmarks.potential.fit import STEPS, STEPS_ALONE, fingerprint_of, fit, obstacle
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.experiment import Experiment
from spectrum_benchmarks.runner.jobs import Job
from spectrum_benchmarks.runner.tasks import reraise
from spectrum_env import mediators
from spectrum_env.toolkit import Neural, options_of

ALONE = "neural-alone"  # The fit that publishes nothing, as a rule with no mediator
FITTED = (
    "neural was first fitted to each game that the given fit does not cover. Such a fit treats its "
    "game as public: fitting is not private"
)


class Pending(Neural):
    """`neural` in a benchmark's games while they are checked, before `fit_first` has seen them."""

    def check_game(self, game: Mapping[str, Any]) -> None:
        """Any will do for now."""


def find_pending(spec: Any) -> tuple[str, Any]:
    """`find_mediator`, for a benchmark that calls `fit_first`."""
    label, found = find_mediator(spec)
    made = mediators.make(found)
    return label, Pending(**options_of(made)) if type(made) is Neural else found


def needs_fit(keywords: Keywords) -> bool:
    """Whether a game's mediator is a fit of `neural` that is not for it."""
    if not isinstance(keywords.get("mediator"), Pending):
        return False
    given = mediators.make(keywords["mediator"], keywords.get("mediator_options"))
    return not given.anywhere and given.gap(described(keywords)) is not None


def check_fits(games: Iterable[Keywords]) -> None:
    """Refuse, before anything is stored, a game for which no fit can be had."""
    for keywords in games:
        if needs_fit(keywords) and (why := obstacle(keywords)):
            raise ValueError(f"neural has no fit for this game, and {why}")


def fittable(
    contenders: dict[str, Any], games: Sequence[Keywords]
) -> tuple[dict[str, Any], list[str]]:
    """A benchmark's default contenders, less those that cannot be fitted; and notes of those."""
    kept, notes = dict(contenders), []
    for name, each in contenders.items():
        own = [game | {"mediator": each, "mediator_options": None} for game in games]
        if why := next((obstacle(game) for game in own if needs_fit(game)), None):
            del kept[name]
            notes.append(f"{name} was left out, since {why}")
    return kept, notes


def fit_first(
    experiment: Experiment, games: Mapping[Any, Keywords], seed: int
) -> tuple[dict[Any, Keywords], list[str]]:
    """The games with a fit in the place of each `Pending`, and notes for the results.

    Games that differ only in their background share the fit to the first of them.
    """
    jobs, job_of = dict[str, Job](), {}
    for name, keywords in games.items():
        if needs_fit(keywords):
            given = mediators.make(keywords["mediator"], keywords.get("mediator_options"))
            game = described(keywords)
            key = storage.digest([game, given.publishes, given.temperature])
            label = "neural" if given.publishes else ALONE
            job_of[name] = job = f"fitting {label}, n={game['n_users']:,} ({key[:6]})"
            steps = STEPS if given.publishes else STEPS_ALONE
            run = partial(fit, [keywords], seed, steps=steps, mediator=given)
            jobs.setdefault(job, Job(run, fingerprint=partial(fingerprint_of, [keywords])))
    fits = experiment.run(jobs) if jobs else {}
    if len(fits) < len(jobs):
        reraise(experiment.failures[0])
    ready = dict(games)
    for name, keywords in games.items():
        if isinstance(keywords.get("mediator"), Pending):
            given = mediators.make(keywords["mediator"], keywords.get("mediator_options"))
            fitted = fits[job_of[name]]["options"] if name in job_of else {}
            mediator = Neural(**options_of(given) | fitted)
            ready[name] = keywords | {"mediator": mediator, "mediator_options": None}
    notes = [FITTED] if any(job.startswith("fitting neural,") for job in fits) else []
    return ready, notes + list(dict.fromkeys(e for each in fits.values() for e in each["notes"]))
