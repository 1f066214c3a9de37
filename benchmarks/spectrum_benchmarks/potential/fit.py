"""A whole fit of `neural`: it resumes, reports its progress, and does no harm."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from spectrum_agents.toolkit import missing_for
from spectrum_benchmarks.potential.episodes import Keywords, described
from spectrum_benchmarks.runner import storage
from spectrum_benchmarks.runner.jobs import game_fingerprint, with_our_source
from spectrum_benchmarks.runner.progress import Tick
from spectrum_env.toolkit import Neural, coverage, identity

STEPS, STEPS_OF_A_FAMILY, STEPS_ALONE = 3000, 12_000, 800
TEMPERATURE = 0.01  # Of the advice, unless the mediator has one
MOST_LOSS = 0.05  # In nats, against `proportional`
FOR_WELFARE = (
    "at equilibrium users would earn less than under proportional, so neural was fitted for "
    "their total utility, as with welfare=1, and cheating it may pay"
)


def obstacle(keywords: Keywords) -> str | None:
    """Why `neural` cannot be fitted to a game; None if it can."""
    if "utility" in (game := described(keywords)):
        return "neural can be fitted only under the log utility, which makes this a potential game"
    if game != described(keywords):
        return "a fit of neural needs a function of rates that draws only from its rng"
    if missing_for("ppo"):
        return 'a fit of neural needs the train extra: in a clone, run pip install ".[train]"'
    return None


def fingerprint_of(family: Sequence[Keywords]) -> str | None:
    """That of the games, and of any code of the user's in them."""
    games = [each | {"mediator": "none", "mediator_options": None} for each in family]
    found = list(map(game_fingerprint, games))
    return storage.digest([found, identity(games)]) if all(found) else None


def fit(
    family: Sequence[Keywords],
    seed: int,
    tick: Tick,
    steps: int,
    welfare: float = 0.0,
    mediator: Neural | None = None,
    checkpoint: Path | None = None,
) -> dict[str, Any]:
    """The `options` that fit a `mediator` to a family of games, and any `notes`."""
    from spectrum_benchmarks.potential.ascent import Ascent  # It needs PyTorch.

    family = [each | {"mediator_options": None} for each in family]
    mediator = mediator or Neural()
    publishes, temperature = mediator.publishes, mediator.temperature or TEMPERATURE
    ascent = Ascent(family, steps, seed, welfare, publishes, temperature)
    last, notes = _run(ascent, checkpoint, tick), []
    if publishes and min(last["leads"]) < -MOST_LOSS and welfare < 1:
        again = checkpoint and checkpoint.with_stem(f"{checkpoint.stem}-welfare")
        last, notes = _run(replace(ascent, welfare=1.0), again, tick), [FOR_WELFARE]
    if publishes and (lead := min(last["leads"])) < -2 * MOST_LOSS:
        raise ValueError(f"the fit earns {-lead:.2f} less than proportional; give tune more steps")
    games = coverage.spanning([mediator.meeting(described(e)) for e in family])
    options = {"temperature": temperature, "weights": last["weights"], "games": games}
    return {"options": options, "notes": notes}


def _run(ascent: Any, path: Path | None, tick: Tick) -> dict[str, Any]:
    """The last checkpoint. One that is stored serves only for the same games and the same code."""
    trial = path and with_our_source(fingerprint_of(ascent.family))
    stored = storage.read_json(path) if path and path.exists() else {}
    last = stored if trial and stored.get("trial") == trial else {}
    with threadpool_limits(1):  # PyTorch may have been imported since the job began.
        for last in ascent.checkpoints(last):  # noqa: B020
            if path:
                storage.write_json(path, last | {"trial": trial})
            tick(last["step"] / ascent.steps, f"step {last['step']:,} of {ascent.steps:,}")
    return last
