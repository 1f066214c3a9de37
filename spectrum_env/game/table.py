"""The one table of an observation's fields, in their order. `Fields` says what each means."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spectrum_env.game.fields import LOG_CEILING, LOG_FLOOR
from spectrum_env.support.checks import Array


class Field(NamedTuple):
    """`source(config, state)` has its value for each network and user. One entry has no `width`."""

    name: str
    low: float
    high: float
    source: Callable[[Any, Any], Any]
    width: int | None = None


def table_of(layout: Any) -> list[Field]:
    """The fields of a layout. Those with an entry for each channel come first."""
    k, n, logs = layout.n_channels, layout.n_users, (float(LOG_FLOOR), float(LOG_CEILING))
    table = [
        Field("log_rates", *logs, lambda _, state: state.now.log_rates, k),
        Field("next_log_rates", *logs, lambda _, state: state.coming.log_rates, k),
        Field("suggestion", 0, 1, lambda _, state: state.advice.suggestion, k),
        Field("application", 0, max(len(layout.loads) - 1, 1), lambda _, s: s.users.application),
        Field("last_channel", 0, k, lambda _, state: state.last.channel + 1 if state.last else 0),
    ]
    if layout.slots:
        table.append(Field("attempts", 0, layout.slots, _last("attempts")))
        table.append(Field("acks", 0, layout.slots, _last("acks")))
    else:
        table.append(Field("interference", 0, n * layout.loads.max(), _last("interference")))
    table.append(Field("time_left", 0, 1, lambda _, state: 1 - state.step / (layout.periods + 1)))
    if layout.mobile:
        table.append(Field("cell_channels", 0, k, _cell_channels, 7))
        table.append(Field("cell_users", 0, n, _cell_users, 7))
    if layout.activity < 1:
        table.append(Field("active", 0, 1, lambda _, state: state.now.active))
        table.append(Field("next_active", 0, 1, lambda _, state: state.coming.active))
    if layout.ranked:  # `Layout.show` works it out from the others.
        table.append(Field("shortfall", 0, float(LOG_CEILING - LOG_FLOOR), lambda *_: 0))
    return table


def _last(name: str) -> Callable[[Any, Any], Any]:
    return lambda _, state: getattr(state.last, name) if state.last else 0


def _cell_channels(config: Any, state: Any) -> Array:
    return _around(config, state, np.tile([*config.channels, 0], (len(state.keys), 1)))


def _cell_users(config: Any, state: Any) -> Array:
    crowds = [np.bincount(each, minlength=len(config.channels) + 1) for each in state.now.cell]
    return _around(config, state, np.array(crowds))


def _around(config: Any, state: Any, counts: Array) -> Array:
    """Those of each user's cell and its neighbours. The last of a network's is off the grid."""
    by_cell = counts.astype(np.float32)[:, config.neighbours.T]
    own = zip(by_cell, state.now.cell, strict=True)
    return np.array([each.take(cell, axis=1) for each, cell in own]).mT
