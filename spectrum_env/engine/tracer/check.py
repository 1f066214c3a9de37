"""Compares a trace with plain NumPy, on the same inputs and the same noise.

NumPy is handed each sum that the trace published, once the two are compared. So a difference in
rounding is not fed back, and cannot grow from round to round.
"""

from typing import Any

import numpy as np

from spectrum_env.engine.tracer import program as p
from spectrum_env.engine.tracer.cells import Cells, Instance, Plan, by_trace, in_numpy
from spectrum_env.engine.tracer.parameters import ROWS
from spectrum_env.engine.tracer.recording import Function
from spectrum_env.engine.tracer.symbols import weighted_sums
from spectrum_env.support.checks import Array

#: Of a larger cell, so many users stand for all: at a trace's first use, and later.
FIRST_SAMPLE, LATER_SAMPLE = 1024, 128
#: Rounding may move a sum by this share of all the weights, and a probability by twice as much.
TOLERANCE = 5e-5


class Mismatch(BaseException):
    """The two differ, as it says. No `except Exception` in the function should hide that."""


def check(
    function: Function,
    cells: Cells,
    c: int,
    parameters: dict[str, Any],
    instance: Instance,
    turn: int,
) -> bool:
    """Whether cell c could be compared. It changes nothing, and may raise `Mismatch`."""
    trace, count = instance[0], cells.places[c][2]
    assert trace.program is not None
    if count > (most := LATER_SAMPLE if trace.checked else FIRST_SAMPLE):
        numbers = trace.derivation.evaluate(parameters | {ROWS: most})
        if isinstance(numbers, np.ndarray):  # Unless the trace is for that many users alone
            instance, count = (trace, numbers), most
    traced, plain, code = (
        cells.sample(c, count, turn),
        cells.sample(c, count, turn),
        trace.program.code,
    )
    responses = code[code[:, 0] == p.PRIVATE + p.RESPOND]
    published = np.sum(code[:, 0] == p.PRIVATE + p.TOTAL) + np.sum(responses[:, 6:8] >= 0)
    log, seen = np.zeros((published, trace.program.k)), 0
    (memory,) = by_trace(traced, Plan(traced, [instance]), log)
    if memory is None:
        return False

    def sums(values: Array, *weights: Any) -> list[Array]:
        nonlocal seen
        found = []
        for weight, own in zip(weights, weighted_sums(values, *weights), strict=True):
            if seen == len(log) or own.size > log.shape[1]:
                raise Mismatch("NumPy publishes more")
            found.append(log[seen, : own.size].reshape(own.shape)[()])
            seen += 1
            scale = np.abs(np.broadcast_to(weight, count)).sum()
            _compare(f"published sum {seen}", found[-1], own, TOLERANCE * scale)
        return found

    try:
        expected = in_numpy(function, plain, 0, parameters, sums)
    except Exception as error:
        raise Mismatch(f"NumPy raises an error ({error})") from None
    if seen < len(log) or expected.shapes != memory.shapes:
        raise Mismatch("NumPy publishes less, or keeps another memory")
    _compare("a suggestion", traced.table, plain.table, 2 * TOLERANCE)
    own = memory.named(count)
    for name, value in expected.named(count).items():
        size = np.abs(value, where=np.isfinite(value), out=np.zeros(np.shape(value)))
        _compare(f"the memory {name!r}", own[name], value, 1e-9 + 1e-6 * size.max(initial=0))
    return True


def _compare(what: str, traced: Array, plain: Array, tolerance: float) -> None:
    with np.errstate(invalid="ignore"):
        if np.abs(traced - plain).max(initial=0) <= tolerance:
            return
    close = np.isclose(traced, plain, rtol=0, atol=tolerance, equal_nan=True)
    if not close.all():
        at = np.argmin(close)
        found, expected = np.ravel(traced)[at], np.ravel(plain)[at]
        raise Mismatch(f"{what} is {found:.6g}, where NumPy has {expected:.6g}")
