"""NumPy's `Generator(SFC64(seed)).standard_normal`, for kernels.

A small cell's mediator costs less than building its generator, so its noise is drawn here. The
method is Marsaglia and Tsang's ziggurat, with 256 layers.
"""

import math

import numpy as np

from spectrum_env.engine.jit import defined_by, inlined, kernel
from spectrum_env.support.checks import Array

_TAIL = 3.6541528853610088


def _layers() -> tuple[Array, Array, Array]:
    """Each layer's width per unit of a 52-bit draw, the draws that surely fit, and its height."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    x = np.array([area / height, *reversed(edges)])
    inner = np.array([_TAIL, 0, *x[1:-1]])
    return (
        x / 2**52,
        (inner / x * 2**52).astype(np.int64),
        np.exp(-(np.array([0, *x[1:]]) ** 2) / 2),
    )


_WIDTH, _FITS, _HEIGHT = _layers()
State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@inlined
def _next(state: State) -> tuple[np.uint64, State]:
    """SFC64's next 64 bits."""
    a, b, c, counter = state
    u, drawn = np.uint64, a + b + counter
    return drawn, (
        b ^ (b >> u(11)),
        c + (c << u(3)),
        (c << u(24) | c >> u(40)) + drawn,
        counter + u(1),
    )


@inlined
def _uniform(state: State) -> tuple[float, State]:
    drawn, state = _next(state)
    return np.int64(drawn >> np.uint64(11)) * 2.0**-53, state


def seeded(seed: Array) -> np.random.Generator:
    """The generator that three words start."""
    source = np.random.SFC64()
    source.state = {**source.state, "state": {"state": np.append(seed[:3], np.uint64(1))}}
    source.random_raw(12)
    return np.random.Generator(source)


def plain_normals(seed: Array, result: Array) -> None:
    seeded(seed).standard_normal(out=result)


@defined_by(plain_normals)
@kernel
def normals(seed: Array, result: Array) -> None:
    """Fill `result` with the variates of the generator that `seed` starts."""
    state, filled = (seed[0], seed[1], seed[2], np.uint64(1)), 0
    for _ in range(12):
        state = _next(state)[1]
    while filled < len(result):
        drawn, state = _next(state)
        bits = np.int64(drawn)
        layer, size = bits & 0xFF, (bits >> 9) & (2**52 - 1)
        x, sign = size * _WIDTH[layer], 1 - ((bits >> 7) & 2)
        if size >= _FITS[layer] and layer:
            y, state = _uniform(state)
            if (_HEIGHT[layer - 1] - _HEIGHT[layer]) * y + _HEIGHT[layer] >= math.exp(-x * x / 2):
                continue
        elif size >= _FITS[layer]:
            x, y, sign = 1.0, 0.0, 1 - ((size >> 7) & 2)
            while 2 * y <= x * x:
                x, state = _uniform(state)
                y, state = _uniform(state)
                x, y = -math.log1p(-x) / _TAIL, -math.log1p(-y)
            x += _TAIL
        result[filled] = sign * x
        filled += 1
