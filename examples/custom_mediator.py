"""A mediator of your own, on the board. From this folder, the benchmarks take it by name:

spectrum-env ic --mediator custom_mediator:OneShot
spectrum-env audit --mediator custom_mediator:OneShot
"""

from typing import Any

import numpy as np

import spectrum_env
from spectrum_env import Board, Public, Users


class OneShot(spectrum_env.BoardMediator):
    """Publishes the reported loads once, and tilts each report by them."""

    name = "one-shot"

    def play(self, users: Users, board: Board, public: Public) -> Any:
        loads = board.publish(users.strategy, weight=users.load, share=1)
        return users.respond(loads / 2, sharpness=2)


if __name__ == "__main__":
    for name, mediator in [("none", "none"), ("one-shot", OneShot()), ("billboard", "billboard")]:
        networks = spectrum_env.Networks(16, mediator=mediator, periods=1)
        networks.reset(seed=0)
        truthful = np.zeros((16, 1000, 4), int)
        networks.step(truthful)  # Report.
        networks.step(truthful)  # Access.
        print(f"{name}: mean regret {networks.last_period.regret.mean():.2f} nats")
