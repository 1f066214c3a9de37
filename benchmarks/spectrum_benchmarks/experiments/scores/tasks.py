"""The named tasks. A name keeps its meaning; a changed task gets another."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from spectrum_env import Application, Scenario

#: One deviator among followers
OF_A_DEVIATOR: dict[str, dict[str, Any]] = {
    "paper-1000": {"mediator": "paper", "n_users": 1000, "periods": 1},
    "tiered-1000": {"mediator": "tiered", "n_users": 1000, "periods": 1},
    "billboard-100": {"mediator": "billboard", "n_users": 100, "periods": 1},
    "billboard-1000": {"mediator": "billboard", "n_users": 1000, "periods": 1},
    "tracker-dynamic-300": {
        "mediator": "tracker",
        "n_users": 300,
        "periods": 20,
        "scenario": "dynamic",
    },
}
_SHARING = {"mediator": "none", "n_users": 100, "periods": 20, "actions": "access", "ranked": True}
#: One policy that all users share
OF_A_POPULATION: dict[str, dict[str, Any]] = {
    "sharing-100": _SHARING,
    "sharing-acks-100": _SHARING | {"slots": 100},
    # After Naparstek and Cohen, "Deep Multi-User Reinforcement Learning for Distributed Dynamic
    # Spectrum Access" (2019)
    "collisions-6": {
        "mediator": "none",
        "scenario": Scenario(name="collisions", applications=(Application(1),), offered_load=None),
        "rates": ((1.0, 1.0),) * 6,
        "periods": 50,
        "slots": 1,
        "silence": True,
        "utility": "throughput",
        "reward": "sampled",
        "local_ratio": 0.0,
        "actions": "access",
    },
}
#: The keywords of each task, for any view.
TASKS: Mapping[str, Mapping[str, Any]] = MappingProxyType(
    {name: MappingProxyType(each) for name, each in (OF_A_DEVIATOR | OF_A_POPULATION).items()}
)
