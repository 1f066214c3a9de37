"""The engine: everything that exists for speed, and nothing that knows of a mediator.

Each kernel has its plain NumPy definition beside it, which `NUMBA_DISABLE_JIT=1` runs instead.
"""

from spectrum_env.engine.jit import compiled, when_compiling
from spectrum_env.engine.kernels.aloha import aloha
from spectrum_env.engine.kernels.choices import excess_demand, logs, near_best, play
from spectrum_env.engine.kernels.splitmix import laplace, uniforms
from spectrum_env.engine.kernels.tables import (
    appraise,
    capacity,
    empty,
    fill,
    mixture,
    normalise,
    rows,
    side_by_side,
    totals,
)
from spectrum_env.engine.kernels.ziggurat import seeded
from spectrum_env.engine.threads import (
    MAX_THREADS,
    cores,
    on_threads,
    share_cores,
    sharing_processes,
)
from spectrum_env.engine.tracer.cells import Cells
from spectrum_env.engine.tracer.memory import Packed
from spectrum_env.engine.tracer.recording import Inputs
from spectrum_env.engine.tracer.runner import Runner
from spectrum_env.engine.tracer.symbols import holds, perceptron, response

__all__ = [
    "MAX_THREADS",
    "Cells",
    "Inputs",
    "Packed",
    "Runner",
    "aloha",
    "appraise",
    "capacity",
    "compiled",
    "cores",
    "empty",
    "excess_demand",
    "fill",
    "holds",
    "laplace",
    "logs",
    "mixture",
    "near_best",
    "normalise",
    "on_threads",
    "perceptron",
    "play",
    "response",
    "rows",
    "seeded",
    "share_cores",
    "sharing_processes",
    "side_by_side",
    "totals",
    "uniforms",
    "when_compiling",
]
