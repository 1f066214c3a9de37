"""Our mediator: publish every channel's noisy load each round, and let each user respond.

A user's suggestion depends on its own report and the published numbers alone, so it is jointly
private if those numbers are private. docs/privacy.md has the argument. The constants below were
fitted once, in simulation; no choice looks at a report.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from spectrum_env.mediators import _rounds
from spectrum_env.mediators._rounds import DUE, FLAGS, NOW, STALE, TABLED
from spectrum_env.mediators.batch import CHANNELS, FIRST_PART, KIND, PARTS, Batched, Cells, stacked
from spectrum_env.mediators.protocol import Public
from spectrum_env.privacy import Guarantee, gaussian_mu
from spectrum_env.support import checks, threads
from spectrum_env.support.checks import Array
from spectrum_env.support.jit import inlined, kernel
from spectrum_env.support.lanes import LANES, get, lanes, maximum, minimum, put

FEWEST_ROUNDS, MOST_ROUNDS = 25, 100
ROUNDS_AT_UNIT_NOISE = 3.5  # Between those limits, the rounds are this times G over the noise.
PRIOR_ROUNDS = 2.5  # The belief that loads are level counts as this many published rounds.
SHRINKAGE = 1.3  # Differences between channels count once they pass this multiple of the noise.
STEP = 2.5  # The growth of the sharpness (inverse temperature) per round, times G.
STAGE = 5  # Rounds that share one sharpness, and so one table of exponentials.
BLIND_SHARPNESS = 1.1  # The sharpness, times G, that is safe with no information.
NOISE_SCALE = 0.67  # Nats of noise above which responses stay soft.
WARM_UP = 0.4  # The share of the rounds over which a round's weight rises to 1.

#: The rows of a cell's board: all that is published so far, today's prices, and the table's.
HEADS, SURPLUS, PRICE, ANCHOR = range(4)


class Plan(NamedTuple):
    """The typical load; the noise on heads and surplus; each round's sharpness and weight."""

    typical: float
    sigma: Array
    sharpness: Array
    weight: Array


@dataclass(frozen=True)
class Billboard(Batched):
    """Smoothed fictitious play on noisy loads. By default, less noise gets more `rounds`."""

    name: ClassVar[str] = "billboard"
    rounds: int | None = None

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        if self.rounds is not None:
            checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)

    def guarantee(self, public: Public) -> Guarantee:
        """All the rounds together are one Gaussian mechanism."""
        return Guarantee(public.epsilon, public.delta, gaussian_mu(public.epsilon, public.delta))

    def advise(self, cells: Cells) -> None:
        """The weighted mean of each user's responses."""
        plans, (count, widest) = [*map(self.plan, cells.publics)], cells.shape
        sharpness = stacked([plan.sharpness for plan in plans])
        noise = cells.normals(2 * sharpness.shape[1])
        constants = [
            (len(plan.weight), plan.typical, public.n_users * public.gamma, *plan.sigma.tolist())
            for plan, public in zip(plans, cells.publics, strict=True)
        ]
        schedule = np.array(constants), sharpness, stacked([plan.weight for plan in plans])
        boards, factors = np.zeros((count, 4, widest)), _rounds.factors_for(cells)
        cells.in_rounds(play, cells.load, *schedule, noise, boards, factors)

    def plan(self, public: Public) -> Plan:
        """The parameters that follow from what is public."""
        return _plan_for(public, self.rounds)


@lru_cache(maxsize=1024)
def _plan_for(public: Public, rounds: int | None) -> Plan:
    mu, lightest = gaussian_mu(public.epsilon, public.delta), min(public.loads.tolist())
    return _plan(mu, public.gamma, lightest, public.channel_load, rounds)


@lru_cache(maxsize=1024)
def _plan(
    mu: float, gamma: float, lightest: float, channel_load: float, rounds: int | None
) -> Plan:
    noise = gamma * math.sqrt(2) / mu
    useful = round(ROUNDS_AT_UNIT_NOISE * channel_load / noise)
    rounds = rounds or min(max(useful, FEWEST_ROUNDS), MOST_ROUNDS)

    # A load is published in two parts: a typical load c per head, and the users' surplus over c.
    # Their variances add up to 2Tγ²/μ², what their sum alone would need, so the split is free.
    typical = (gamma + lightest) / 2
    share = typical / gamma
    sigma = noise * np.sqrt([rounds * share, rounds * (1 - share)])

    t = np.arange(rounds)
    sharpest = BLIND_SHARPNESS / channel_load + (NOISE_SCALE / noise) ** 4
    growing = STEP / channel_load * (t - t % STAGE + 1 + PRIOR_ROUNDS)
    weight = np.minimum((t + 1) / (WARM_UP * rounds), 1) ** 2
    return Plan(typical, sigma, np.minimum(growing, sharpest), weight)


@kernel
def play(
    home: float,
    counters: Array,
    cells: Array,
    strategy: Array,
    score: Array,
    table: Array,
    total: Array,
    scales: Array,
    sums: Array,
    shares: Array,
    load: Array,
    constants: Array,
    sharpness: Array,
    weight: Array,
    noise: Array,
    boards: Array,
    factors: Array,
) -> None:
    """In round t, a user responds with P = softmax(sharpness[t] (ln report - believed loads)).

    With c the typical load, sum c P and sum (load - c) P are then published, each with its σ
    times the standard normal `noise`. The plain version is `billboard_run` in tests/reference.py.
    """
    for visit in range(2 * len(cells)):
        c = threads.next_cell(counters, home, visit)
        if c < 0:
            continue
        cell, queue = cells[c], counters[c]
        k, kind, parts = cell[CHANNELS], cell[KIND], cell[PARTS]
        board, factor, own = boards[c], factors[c], constants[kind]
        rounds, typical = math.trunc(own[0]), own[1]
        # Step 0 reads the reports, step t + 1 is round t, and the last writes the suggestions.
        while True:
            step, part = threads.next_task(queue, parts, rounds + 2, home)
            if step < 0:
                break
            (first, end), mine = _rounds.part_of(cell, part), cell[FIRST_PART] + part
            for j in range(first, end):
                if step == 0:
                    _rounds.start(k, strategy[j], score[j], total[j], scales[j])
                    heads, surplus = lanes(typical, np.float64), get(load, LANES * j) - typical
                    put(_rounds.of_users(cell, j, heads), scales, j, _rounds.FIRST_WEIGHT)
                    put(_rounds.of_users(cell, j, surplus), scales, j, _rounds.SECOND_WEIGHT)
                    continue
                if factor[FLAGS, DUE] or step > rounds:
                    _rounds.settle(k, table[j], factor, scales[j], total[j])
                if step > rounds:
                    _rounds.finish(k, total[j], 1.0, strategy[j])
                    continue
                if factor[FLAGS, STALE]:
                    _rounds.tabulate(
                        k, score[j], factor[TABLED], sharpness[kind, step - 1], table[j]
                    )
                _rounds.respond(k, table[j], factor, scales[j], sums[mine], True)
            _rounds.hand_in(k, sums[mine], factor[NOW], shares[mine])
            if not threads.ends_step(queue, parts) or step > rounds:
                continue
            if step > 0:
                _rounds.close_round(k, factor, weight[kind, step - 1])
                for row in range(2):
                    for each in range(cell[FIRST_PART], cell[FIRST_PART] + parts):
                        for d in range(k):
                            board[row, d] += shares[each, row, d]
                    for d in range(k):
                        board[row, d] += own[3 + row] * noise[c, (2 * step - 2 + row) * k + d]
            if step < rounds:
                believe(k, board, own[3], own[4], step, own[2])
                changed = step == 0 or sharpness[kind, step] != sharpness[kind, step - 1]
                _update_table(k, board, sharpness[kind, step], changed, factor)
            threads.open_step(queue, parts)


@inlined
def believe(
    k: int, board: Array, heads_sigma: float, surplus_sigma: float, rounds: int, ceiling: float
) -> None:
    """Set each channel's `PRICE` to its load above the mean, as `rounds` publications suggest.

    James-Stein shrinkage drops the surplus, and then the whole difference between channels, as
    far as noise explains them. No load passes `ceiling`.
    """
    heads = surplus = signal = 0.0
    for d in range(k):
        heads, surplus = heads + board[HEADS, d], surplus + board[SURPLUS, d]
    heads, surplus = heads / k, surplus / k
    for d in range(k):
        board[PRICE, d] = board[SURPLUS, d] - surplus
        signal += board[PRICE, d] * board[PRICE, d]
    noise = (k - 1) * rounds * surplus_sigma * surplus_sigma
    kept, signal = maximum(0.0, 1 - noise / maximum(signal, 1e-200)), 0.0
    for d in range(k):
        board[PRICE, d] = board[HEADS, d] - heads + kept * board[PRICE, d]
        signal += board[PRICE, d] * board[PRICE, d]
    noise = SHRINKAGE * ((k - 1) * rounds * heads_sigma * heads_sigma + kept * noise)
    scale = maximum(0.0, 1 - noise / maximum(signal, 1e-200)) / (rounds + PRIOR_ROUNDS)
    for d in range(k):
        board[PRICE, d] = minimum(maximum(board[PRICE, d] * scale, -ceiling), ceiling)


@inlined
def _update_table(k: int, board: Array, sharpness: float, changed: bool, factor: Array) -> None:
    """A table holds responses to the `ANCHOR` prices, and a `factor` brings it up to date.

    If the sharpness has `changed`, or float32 could not hold that, a new one is made.
    """
    low, high = math.inf, -math.inf
    for d in range(k):
        drift = sharpness * (board[PRICE, d] - board[ANCHOR, d])
        low, high = minimum(low, drift), maximum(high, drift)
    stale = changed or high - low > 20
    for d in range(k):
        if stale:
            board[ANCHOR, d] = factor[TABLED, d] = board[PRICE, d]
        factor[NOW, d] = 0 if stale else low - sharpness * (board[PRICE, d] - board[ANCHOR, d])
    _rounds.open_round(k, factor, stale)
