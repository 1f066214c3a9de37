"""The keywords of the game and its views, declared once for type checkers, `help()` and errors."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, get_args

from numpy.random import Generator
from numpy.typing import ArrayLike

from spectrum_env.mediators.interface.protocol import Mediator, MediatorWithMemory
from spectrum_env.scenarios.scenario import Scenario
from spectrum_env.support.checks import Arguments, Array, Result, plain_arguments
from spectrum_env.support.files import StrPath


class ScenarioKeywords(TypedDict, total=False):
    """These override the scenario's field of the same name, unless they are None."""

    n_users: int | None
    n_channels: int | None
    epsilon: float | None
    delta: float | None
    beta: float | None
    offered_load: float | None
    measurements: Any
    measured: str | None
    columns: Mapping[str, str | int | Sequence[str | int]] | None
    not_heard: float | str | Sequence[float | str] | None
    weight_by_pdr: bool | None
    skip_bad_rows: bool | None
    bandwidth_mhz: float | None
    noise_dbm: float | None
    cells: int | Sequence[int] | None
    move_cost: float | None
    unreachable: float | None
    conflicts: Sequence[Sequence[int]] | None
    drift: float | None
    primary_arrival: float | None
    primary_departure: float | None
    primary_share: float | None
    utility: str | Callable[[Array, Array, Array], ArrayLike] | None
    alpha: float | None
    utility_range: Sequence[float] | None
    fading_correlation: float | None
    user_arrival: float | None
    user_departure: float | None
    cell_users: Sequence[int] | None
    slots: int | None
    silence: bool | None
    local_ratio: float | None


class GameKeywords(ScenarioKeywords, total=False):
    """The keywords that every view takes. docs/environment.md explains each."""

    scenario: StrPath | Scenario
    mediator: StrPath | Mediator | MediatorWithMemory
    mediator_options: Mapping[str, Any] | StrPath | None
    budget: Literal["period", "episode"]
    periods: int
    max_cycles: int | None
    actions: Literal["discrete", "continuous", "menu", "access"]
    ranked: bool
    reward: Literal["expected", "sampled"]
    paired: bool | Literal["team"]
    report_cost: float
    rates: ArrayLike | Callable[[int, int, int, Generator], ArrayLike] | None
    applications: ArrayLike | None
    threads: int


class ParallelKeywords(GameKeywords, total=False):
    """Those of the PettingZoo views."""

    render_mode: str | None
    metrics: bool
    action_mask: bool | Literal["flat"]


#: Every other keyword's default is None.
DEFAULTS: ParallelKeywords = {
    "scenario": "urban",
    "mediator": "paper",
    "budget": "period",
    "periods": 20,
    "actions": "discrete",
    "ranked": False,
    "reward": "expected",
    "paired": False,
    "report_cost": 0.0,
    "threads": 1,
    "metrics": True,
    "action_mask": False,
}


def spelled_out(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A decorator that lists the `Unpack`ed keywords in a signature, and refuses any other."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    (declared,) = get_args(rest.annotation)
    listed = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=DEFAULTS.get(name), annotation=kind)
        for name, kind in declared.__annotations__.items()
    ]
    valid = [each.name for each in (*own, *listed) if each.name != "self"]

    @functools.wraps(function)
    @plain_arguments
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords:
            if name not in valid:
                hint = ""
                if name in ("background", "seats"):
                    hint = ". background and seats are keywords of Networks"
                raise TypeError(  # TorchRL looks for Python's own words, and then tries without.
                    f"unknown keyword {name!r}: {function.__qualname__}() got an unexpected "
                    f"keyword argument {name!r}; valid: {', '.join(valid)}{hint}"
                )
        return function(*args, **keywords)

    checked.__signature__ = signature.replace(parameters=[*own, *listed])  # type: ignore[attr-defined]
    return checked
