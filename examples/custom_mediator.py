"""A mediator of your own. From this folder, the benchmarks take it by name:

spectrum-env ic --mediator custom_mediator:OneShot
spectrum-env audit --mediator custom_mediator:OneShot
"""

import numpy as np

import spectrum_env
from spectrum_env import Guarantee, Public, Reports


class OneShot:
    """Publishes the reported loads once, with Laplace noise, and tilts each report by them."""

    name = "one-shot"

    def suggest(self, reports: Reports, public: Public, rng: np.random.Generator) -> np.ndarray:
        # One report moves these loads by at most 2 gamma in all.
        noise = rng.laplace(scale=2 * public.gamma / public.epsilon, size=public.n_channels)
        loads = reports.load @ reports.strategy + noise
        weights = reports.strategy**2 * np.exp(-np.minimum(loads - loads.min(), 30))
        return weights / weights.sum(axis=1, keepdims=True)

    def guarantee(self, public: Public) -> Guarantee:
        return Guarantee(public.epsilon, 0.0)


if __name__ == "__main__":
    for name, mediator in [("none", "none"), ("one-shot", OneShot()), ("billboard", "billboard")]:
        networks = spectrum_env.Networks(16, mediator=mediator, periods=1)
        networks.reset(seed=0)
        truthful = np.zeros((16, 1000, 4), int)
        networks.step(truthful)  # Report.
        networks.step(truthful)  # Access.
        print(f"{name}: mean regret {networks.last_period.regret.mean():.2f} nats")
