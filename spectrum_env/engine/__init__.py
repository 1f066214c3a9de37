"""The engine room: everything that exists for speed, and nothing that knows of a mediator.

Each kernel has its plain NumPy definition beside it, which `NUMBA_DISABLE_JIT=1` runs instead.
"""

from spectrum_env.engine.choices import excess_demand, logs, near_best, play
from spectrum_env.engine.jit import compiled, when_compiling
from spectrum_env.engine.splitmix import laplace, uniforms
from spectrum_env.engine.tables import (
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
from spectrum_env.engine.threads import (
    MAX_THREADS,
    cores,
    on_threads,
    share_cores,
    sharing_processes,
)
from spectrum_env.engine.tracer.cells import Cells
from spectrum_env.engine.tracer.memory import Packed
from spectrum_env.engine.tracer.recording import OWN_NOISE, Inputs, watching
from spectrum_env.engine.tracer.runner import Runner
from spectrum_env.engine.tracer.symbols import holds, response
from spectrum_env.engine.ziggurat import seeded

__all__ = [
    "MAX_THREADS",
    "OWN_NOISE",
    "Cells",
    "Inputs",
    "Packed",
    "Runner",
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
    "play",
    "response",
    "rows",
    "seeded",
    "share_cores",
    "sharing_processes",
    "side_by_side",
    "totals",
    "uniforms",
    "watching",
    "when_compiling",
]
