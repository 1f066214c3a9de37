"""Scenarios: the physical network, its applications and its default privacy budget."""

import math
import os
from dataclasses import dataclass
from functools import partial
from typing import Any

from spectrum_env.scenarios.survey_options import check_codes, check_columns
from spectrum_env.scenarios.utility import check_utility
from spectrum_env.support import checks, frames

MAX_CONTENTION, LEAST_ACTIVITY, MAX_SLOTS = 0.9, 1e-6, 10_000
#: Channels per cell of a city with 15, repeated outward.
CITY_PATTERN = (15, 5, 12, 8, 10, 6, 14)


@dataclass(frozen=True)
class Application:
    """What a user runs.

    Parameters
    ----------
    contention : float
        The chance p that it transmits in a slot. It may be 1 if the utility is finite at no
        throughput.
    power_mw : float, default 100
        Its transmit power.
    """

    contention: float
    power_mw: float = 100.0

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.number("contention", self.contention, 1e-9, 1)
        checks.number("power_mw", self.power_mw, 1e-3, 1e6)


_RANGES = {
    "cell_side_m": (1, 1e5),
    "path_loss_db": (0, 200),
    "path_loss_per_decade_db": (0, 60),
    "bandwidth_mhz": (1e-3, 1e5),
    "min_usable_share": (1e-3, 1),
    "noise_dbm": (-200, 0),
    "unreachable": (0, 1),
    "move_cost": (0, 1e6),
    "drift": (0, 1),
    "primary_arrival": (0, 1),
    "primary_departure": (0, 1),
    "primary_share": (1e-3, 1),
    "fading_correlation": (0, 1),
    "user_arrival": (0, 1),
    "user_departure": (0, 1),
    "local_ratio": (0, 1),
    "epsilon": (1e-6, 1e6),
    "delta": (1e-100, 0.999),
    "beta": (1e-100, 0.999),
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A network. The defaults are the scenario `urban`.

    The fields that are not below are keywords of the game, which docs/environment.md explains.

    Parameters
    ----------
    name : str
        A label.
    applications : list of Application
        Users draw theirs from these, uniformly. By default p is 0.1 to 0.9, at 100 mW.
    offered_load : float or None
        As the keyword. None, or false in a file, leaves p as it is given.
    normalise_loads : bool
        Whether to scale the loads so that γ = 1/n.
    cell_side_m, min_distance_m : float
        Users are uniform in a hexagon of this side, at least so far from the base station.
    path_loss_db, path_loss_per_decade_db : float
        The loss at 1 km, and its slope.
    fading : bool
        Whether there is Rayleigh fading, drawn anew in each period.
    min_usable_share : float
        A channel's usable share of its bandwidth is uniform from this to 1.
    """

    name: str = "custom"
    n_users: int | None = None
    n_channels: int | None = None
    applications: tuple[Application, ...] = tuple(Application(j / 10) for j in range(1, 10))
    offered_load: float | None = 1.0
    normalise_loads: bool = False
    cell_side_m: float = 500.0
    min_distance_m: float = 35.0
    path_loss_db: float = 128.1
    path_loss_per_decade_db: float = 37.6
    fading: bool = True
    bandwidth_mhz: float = 20.0
    min_usable_share: float = 0.25
    noise_dbm: float = -100.0
    measurements: Any = None  # A path, or a pandas DataFrame
    measured: str | None = None
    unreachable: float = 0.0
    conflicts: tuple[tuple[int, int], ...] = ()
    cells: int | tuple[int, ...] | None = None
    move_cost: float = 0.0
    epsilon: float = 1.0
    delta: float = 1e-5
    beta: float = 0.05
    drift: float = 0.0
    primary_arrival: float = 0.0
    primary_departure: float = 0.2
    primary_share: float = 0.1
    columns: Any = None
    not_heard: Any = None
    weight_by_pdr: bool | None = None
    utility: Any = "log"  # A name, or a function
    alpha: float | None = None
    utility_range: tuple[float, float] | None = None
    fading_correlation: float = 0.0
    user_arrival: float = 0.0
    user_departure: float = 0.0
    cell_users: tuple[int, ...] | None = None
    skip_bad_rows: bool = False
    slots: int | None = None
    silence: bool = False
    local_ratio: float = 1.0

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        put = partial(object.__setattr__, self)
        for name, (low, high) in _RANGES.items():
            put(name, checks.number(name, getattr(self, name), low, high))
        checks.number("min_distance_m", self.min_distance_m, 0.1, 0.8 * self.cell_side_m)
        limits = {"n_users": checks.MAX_USERS, "n_channels": checks.MAX_CHANNELS}
        for name, most in (limits | {"slots": MAX_SLOTS}).items():
            if getattr(self, name) is not None:
                put(name, checks.integer(name, getattr(self, name), 1, most))
        if self.offered_load is not None:
            checks.number("offered_load", self.offered_load, 1e-4, 1e4)
        for name, kind, wanted in (
            ("name", str, "text"),
            ("fading", bool, "true or false"),
            ("normalise_loads", bool, "true or false"),
            ("weight_by_pdr", bool | None, "true or false"),
            ("silence", bool, "true or false"),
            ("skip_bad_rows", bool, "true or false"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise TypeError(f"{name} must be {wanted}, got {getattr(self, name)!r}")
        survey = self.measurements
        if not (isinstance(survey, str | os.PathLike | None) or frames.is_frame(survey)):
            raise TypeError(
                f"measurements must be a path or a pandas DataFrame, got {survey!r:.60}"
            )
        put("columns", check_columns(self.columns))
        put("not_heard", check_codes(self.not_heard))
        if self.measured is not None:
            checks.choice("measured", self.measured, ("rssi", "snr", "rate"))
        put("applications", _applications(self.applications))
        put("conflicts", _conflicts(self.conflicts))
        put("cells", _cells(self.cells))
        put("cell_users", _cell_users(self.cell_users))
        put("utility_range", check_utility(self.utility, self.alpha, self.utility_range))
        if self.user_departure and self.activity < LEAST_ACTIVITY:
            raise ValueError(
                f"user_departure needs a user_arrival that keeps at least {LEAST_ACTIVITY:g} of "
                "the users active: that share is user_arrival / (user_arrival + user_departure)"
            )
        if self.slots and self.normalise_loads:
            raise ValueError(
                "slots are drawn with each user's contention, so they need normalise_loads=False; "
                "the scenario `paper` has no slots"
            )
        if self.drift and self.min_usable_share == 1:
            raise ValueError("drift moves the usable share, so it needs a min_usable_share below 1")

    @property
    def dynamic(self) -> bool:
        """Whether channels change during an episode."""
        return bool(self.drift or self.primary_arrival)

    @property
    def activity(self) -> float:
        """The share of the time that a user is active."""
        leaving = self.user_departure
        return self.user_arrival / (self.user_arrival + leaving) if leaving else 1.0

    @property
    def occupancy(self) -> float:
        """The long-run share of the time that a primary user is on a channel."""
        return self.primary_arrival / max(self.primary_arrival + self.primary_departure, 1e-300)

    @property
    def volatility(self) -> float:
        """About the variance of the change in a channel's log quality over one period."""
        jumps = 2 * self.occupancy * self.primary_departure * math.log(self.primary_share) ** 2
        return self.drift**2 / self.min_usable_share + jumps


def _applications(value: Any) -> tuple[Application, ...]:
    menu = checks.sequence("applications", value, 1, checks.MAX_APPLICATIONS)
    for item in menu:
        if not isinstance(item, Application):
            raise TypeError(f"a scenario's applications must be Application objects, got {item!r}")
    return menu


def _conflicts(value: Any) -> tuple[tuple[int, int], ...]:
    pairs = []
    for pair in checks.sequence("conflicts", value, 0, checks.MAX_CHANNELS**2):
        first, second = (
            checks.integer("a channel in conflicts", d, 0, checks.MAX_CHANNELS - 1)
            for d in checks.sequence("each pair in conflicts", pair, 2, 2)
        )
        if first == second:
            raise ValueError(f"conflicts pairs channel {first} with itself; name two channels")
        pairs.append((first, second))
    return tuple(pairs)


def _cells(value: Any) -> int | tuple[int, ...] | None:
    if value is None:
        return None
    if not hasattr(value, "__len__"):
        return checks.integer("cells", value, 1, checks.MAX_CELLS)
    return tuple(
        checks.integer("a channel count in cells", k, 1, checks.MAX_CHANNELS)
        for k in checks.sequence("cells", value, 1, checks.MAX_CELLS)
    )


def _cell_users(value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    counts = tuple(
        checks.integer("a count in cell_users", n, 0, checks.MAX_USERS)
        for n in checks.sequence("cell_users", value, 1, checks.MAX_CELLS)
    )
    checks.integer("the sum of cell_users", sum(counts), 1, checks.MAX_USERS)
    return counts


SCENARIOS = {
    "urban": Scenario(name="urban"),
    "paper": Scenario(
        name="paper",
        applications=tuple(Application((1 + 9 * j // 50) / 10) for j in range(50)),
        offered_load=None,
        normalise_loads=True,
        path_loss_db=0,
        path_loss_per_decade_db=0,
        min_usable_share=1,
        epsilon=0.2,
        delta=0.25,
        beta=0.25,
    ),
    "city": Scenario(name="city", cells=7),
    "dynamic": Scenario(name="dynamic", drift=0.03, primary_arrival=0.05),
}
