"""Finds values that seem to stand for "not heard", so that none is taken as a signal unasked."""

import numpy as np

from spectrum_env.scenarios import radio
from spectrum_env.support.checks import Array

#: The valid range of each kind of reading, and its unit.
QUANTITIES = {
    "rssi": (-200, 30, "dBm"),
    "snr": (-100, 200, "dB"),
    "rate": (0, radio.MAX_RATE, "Mbit/s"),
}
USUAL_CODES = (0, -1, 99, 100, 127, 255, 999, 9999, 32767, 65535, 99999, -99, -100, -200, -999)
#: Readings beyond the outer limits are implausible, and beyond the inner ones unusual.
LIMITS = {"rssi": (-150, -100, -10, -1), "snr": (-99, -20, 60, 99)}
CLUSTER_GAP = 25  # dB
#: As a code for not heard, this stands for every value outside the valid range.
OUT_OF_RANGE = "out-of-range"


def suspects(values: Array, quantity: str, spikes: bool) -> list[float]:
    """The `values` that are implausible and apart or, with `spikes`, far from the rest."""
    if quantity == "rate":
        return _rate_spikes(values, spikes)
    lowest, low, high, highest = LIMITS[quantity]
    zeros = (values == 0) | (values == -1)  # Ordinary for an SNR, unless very many stand apart
    odd, counts = np.unique(values[(values <= low) | (values >= high) | zeros], return_counts=True)
    if not odd.size:
        return []
    ordered = np.sort(values[~np.isin(values, USUAL_CODES)])

    def within(reach: float) -> Array:
        """The readings near each odd value, other than itself and the usual codes."""
        near = np.searchsorted(ordered, odd + reach, "right") - np.searchsorted(
            ordered, odd - reach
        )
        return near - counts * ~np.isin(odd, USUAL_CODES)

    # Few readings leave wide gaps by chance.
    distinct = len(np.unique(ordered)) + np.isin(odd, USUAL_CODES).sum() - 1
    near, far = np.clip(30 / len(values) ** 0.5, 2, 10), max(6, 60 / max(distinct, 1) ** 0.5)
    implausible, exact = (odd <= lowest) | (odd >= highest), (odd == np.rint(odd)) | (counts >= 3)
    apart = (counts > 5 * within(10)) | (np.isin(odd, USUAL_CODES) & (within(near) == 0))
    # Several implausible values side by side are as far from the readings as one.
    plausible = ordered[(ordered > lowest) & (ordered < highest)]
    if plausible.size:
        for side in (odd <= lowest, odd >= highest):
            if side.any() and np.abs(odd[side, None] - plausible[[0, -1]]).min() > CLUSTER_GAP:
                apart |= side
    often = counts >= np.maximum(np.where(np.abs(odd) > 1, 3, 5), len(values) / 200)
    spike = often & (within(far) == 0) & (spikes and distinct >= 4)
    return odd[exact & np.where(implausible, apart, spike)].tolist()


def floor_code(values: Array) -> list[float]:
    """The lowest of some values in dB, if many lie there and none near."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 10 or counts[0] < max(5, len(values) / 200):
        return []
    gap, step = distinct[1] - distinct[0], max(np.median(np.diff(distinct[1:])), 1)
    density = counts[1:][distinct[1:] < distinct[1] + gap].sum() / gap * step
    return [float(distinct[0])] if gap >= 3 * step and counts[0] >= density else []


def _rate_spikes(values: Array, spikes: bool) -> list[float]:
    """A rate of 0 is no signal in any case, and a negative one is out of range."""
    top = values.max(initial=0)
    if top <= 0 or top not in USUAL_CODES:
        return []
    others = np.unique(values[(values > 0) & (values < top)])
    repeated = top >= 999 or (spikes and np.count_nonzero(values == top) >= 3)
    apart = 5 if top == 100 else 2  # Only 100 is a usual rate too.
    return [float(top)] if repeated and len(others) >= 3 and top >= apart * others[-1] else []
