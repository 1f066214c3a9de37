"""The paper's mediator: SparCost (Algorithm 1), REXP (Algorithm 2) and MW (Algorithm 3).

docs/paper.md lists where this differs from the printed algorithms, and why. Each scan has its own
stream of noise, so that runs with one seed stay paired wherever a scan halts.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from spectrum_env import bounds
from spectrum_env.mediators import _rounds
from spectrum_env.mediators.batch import (
    CHANNELS,
    FIRST,
    FIRST_PART,
    KIND,
    PARTS,
    USERS,
    Batched,
    Cells,
)
from spectrum_env.mediators.protocol import Public, Reports
from spectrum_env.privacy import Guarantee, per_call_epsilon
from spectrum_env.support import checks, threads
from spectrum_env.support.checks import Array
from spectrum_env.support.elementary import exp32
from spectrum_env.support.jit import inlined, kernel
from spectrum_env.support.lanes import (
    LANES,
    Lanes,
    counting,
    fold,
    get,
    lanes,
    maximum,
    minimum,
    put,
    where,
)
from spectrum_env.support.splitmix import laplace

MAX_DEFAULT_ROUNDS = 300
SPARE = LANES  # Bins for users who never want the channel; a single one would stall the processor.


class Plan(NamedTuple):
    """ξ, T, MW's step η, and the ε of one SparCost scan and of one REXP draw (ε₀)."""

    xi: float
    rounds: int
    eta: float
    scan_epsilon: float
    round_epsilon: float


@dataclass(frozen=True)
class Paper(Batched):
    """Find target loads privately, then steer users toward them. Each stage gets ε/2 and δ/2.

    `xi` is the width of the supports, `sweeps` the passes of SparCost over the channels and
    `rounds` the T of MW. None takes the paper's value.
    """

    name: ClassVar[str] = "paper"
    xi: float | None = None
    sweeps: int = 1
    rounds: int | None = None

    def __post_init__(self) -> None:
        checks.plain_fields(self)
        checks.integer("sweeps", self.sweeps, 1, 100)
        if self.xi is not None:
            checks.number("xi", self.xi, 0, 1e9)
        if self.rounds is not None:
            checks.integer("rounds", self.rounds, 1, checks.MAX_ROUNDS)

    def guarantee(self, public: Public) -> Guarantee:
        """The two stages, composed."""
        return Guarantee(public.epsilon, public.delta)

    def advise(self, cells: Cells) -> Array:
        """SparCost for the targets, the supports, then MW with REXP. It returns the targets."""
        plans, (count, widest) = [*map(self.plan, cells.publics)], cells.shape
        keys = np.empty((count, self.sweeps * widest), np.uint64)
        gumbel = np.empty((count, max(plan.rounds for plan in plans) * widest))
        for c, (plan, k, rng) in enumerate(cells.each(plans)):
            keys[c, : self.sweeps * k] = rng.bit_generator.random_raw(self.sweeps * k)
            gumbel[c, : plan.rounds * k] = rng.gumbel(size=plan.rounds * k)
        pairs = zip(plans, cells.publics, strict=True)
        constants = np.array([(*plan, public.gamma, public.channel_load) for plan, public in pairs])
        target, crowded = np.empty((count, widest)), np.zeros(count, np.int64)
        leaves = np.empty(len(cells.load), np.int32)
        costs = np.empty(len(cells.load) + (SPARE + 1) * count)
        state = target, crowded, leaves, costs, np.ones(widest, np.float32)
        cells.in_rounds(steer, cells.load, constants, self.sweeps, keys, gumbel, *state)
        return target

    def plan(self, public: Public) -> Plan:
        """The parameters that follow from what is public."""
        sizes = public.n_users, public.n_channels, len(public.loads), public.gamma
        return _plan(self, *sizes, public.epsilon / 2, public.delta / 2, public.beta)

    def targets(self, reports: Reports, public: Public, rng: np.random.Generator) -> Array:
        """The first stage's result: the load that SparCost sets for each channel."""
        return self.advise(Cells.of_one(reports, public, rng))[0]


@lru_cache(maxsize=1024)
def _plan(
    options: Paper, n: int, k: int, m: int, gamma: float, epsilon: float, delta: float, beta: float
) -> Plan:
    solved = math.ceil(bounds.rounds(n, k, epsilon, delta, beta))
    rounds = options.rounds or min(max(solved, 1), MAX_DEFAULT_ROUNDS)
    return Plan(
        xi=float(bounds.xi(n, m, gamma) if options.xi is None else options.xi),
        rounds=rounds,
        eta=math.sqrt(math.log(k) / rounds),
        scan_epsilon=per_call_epsilon(epsilon, delta, k * options.sweeps),
        round_epsilon=per_call_epsilon(epsilon, delta, rounds),
    )


@kernel
def sparcost(costs: Array, threshold: float, gamma: float, epsilon: float, key: np.uint64) -> int:
    """Algorithm 1: the index of the first noisy cost at or below the noisy threshold.

    It is the last index if there is none. ε-private for costs of sensitivity γ.
    """
    noisy_threshold = threshold + 2 * gamma / epsilon * laplace(key, 0)
    for index in range(len(costs)):
        if costs[index] + 4 * gamma / epsilon * laplace(key, index + 1) <= noisy_threshold:
            return index
    return len(costs) - 1


@kernel
def rexp(excess: Array, gamma: float, epsilon: float, gumbel: Array) -> int:
    """Algorithm 2: a channel, with probability proportional to exp(ε excess / 2γ).

    ε-private for an excess load of sensitivity γ. `gumbel` holds a standard Gumbel variate for
    each channel.
    """
    chosen, best = 0, -math.inf
    for d in range(len(excess)):
        value = epsilon * excess[d] / (2 * gamma) + gumbel[d]
        if value > best:
            chosen, best = d, value
    return chosen


@kernel
def steer(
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
    sweeps: int,
    keys: Array,
    gumbel: Array,
    targets: Array,
    crowded: Array,
    leaves: Array,
    costs: Array,
    ones: Array,
) -> None:
    """The whole mediator. The plain version is `paper` in tests/reference.py.

    1. Each channel's target is set in turn, by one SparCost scan up the grid 0, γ, ..., nγ.
    2. A user's weights are 1 where ln report - target is within ξ of its best, and else 0.
    3. Algorithm 3: in each round users play in proportion to their weights, REXP names an
       overloaded channel, and each user multiplies its weight there by exp(-η load / γ).
    """
    for visit in range(2 * len(cells)):
        c = threads.next_cell(counters, home, visit)
        if c < 0:
            continue
        cell, queue = cells[c], counters[c]
        n, k, kind, parts = cell[USERS], cell[CHANNELS], cell[KIND], cell[PARTS]
        own, target, users = constants[kind], targets[c], LANES * cell[FIRST]
        xi, rounds, eta, gamma, scans = own[0], np.intp(own[1]), own[2], own[5], sweeps * k
        # Step 0 reads the reports. The scans follow, and then the rounds.
        while True:
            step, part = threads.next_task(queue, parts, 1 + scans + rounds, home)
            if step < 0:
                break
            (first, end), mine = _rounds.part_of(cell, part), cell[FIRST_PART] + part
            scanned, t = (step - 1) % k, step - 1 - scans
            for j in range(first, end):
                if step == 0:
                    _rounds.start(k, strategy[j], score[j], total[j], scales[j])
                elif t < 0:
                    put(_leaving(k, score[j], target, scanned, gamma, n + 1), leaves, LANES * j)
                else:
                    weight = _rounds.of_users(cell, j, get(load, LANES * j))
                    if t == 0:
                        _support(k, score[j], target, xi, table[j])
                        put(exp32(weight * (-eta / gamma)), scales, j, 0)
                    else:
                        put(get(table, j, crowded[c]) * get(scales, j, 0), table, j, crowded[c])
                    _play(k, table[j], weight, t % 16 == 15, total[j], sums[mine])
                    if t == rounds - 1:
                        _rounds.finish(k, total[j], 1.0, strategy[j])
            _rounds.hand_in(k, sums[mine], ones, shares[mine])
            if threads.ends_step(queue, parts):
                if step == 0:
                    for d in range(k):
                        target[d] = own[6]
                elif t < 0:
                    grid = costs[users + (SPARE + 1) * c :][: SPARE + n + 1]
                    scan_costs(leaves[users : users + n], load[users : users + n], gamma, grid)
                    halt = sparcost(grid[SPARE:], 0.0, gamma, own[3], keys[c, step - 1])
                    target[scanned] = gamma * halt
                else:
                    excess = shares[cell[FIRST_PART], 0][:k]
                    for d in range(k):
                        for each in range(cell[FIRST_PART] + 1, cell[FIRST_PART] + parts):
                            excess[d] += shares[each, 0, d]
                        excess[d] -= target[d]
                    crowded[c] = rexp(excess, gamma, own[4], gumbel[c][t * k :])
                threads.open_step(queue, parts)


@inlined
def _leaving(k: int, score: Array, target: Array, channel: int, gamma: float, points: int) -> Lanes:
    """Each user's bin: `SPARE` plus the last grid point at which it prefers `channel`."""
    rival = lanes(_rounds.EXCLUDED / 2, np.float32)
    for d in range(k):
        if d != channel:
            rival = maximum(rival, get(score, d) - target[d])
    margin = minimum(maximum((get(score, channel) - rival) * (1 / gamma), 0), points)
    whole = lanes(margin, np.int32)
    last = where(lanes(whole, np.float32) < margin, whole, whole - 1)
    return where(last < 0, lanes(counting(), np.int32), SPARE + last)


@inlined
def scan_costs(bins: Array, load: Array, gamma: float, costs: Array) -> None:
    """At each grid point x: the load of those who prefer the channel at a target of x, minus x."""
    last = SPARE
    for point in range(len(costs)):
        costs[point] = 0
    for i in range(len(bins)):
        costs[np.uint32(bins[i])] += load[i]
        last = maximum(last, bins[i])
    for point in range(last - 1, SPARE - 1, -1):
        costs[point] += costs[point + 1]
    for point in range(len(costs)):
        costs[point] -= gamma * (point - SPARE)


@inlined
def _support(k: int, score: Array, target: Array, xi: float, weights: Array) -> None:
    best = _rounds.best_value(k, score, target)
    for d in range(k):
        put(best - (get(score, d) - target[d]) <= xi, weights, d)


@inlined
def _play(k: int, weights: Array, load: Lanes, rescale: bool, total: Array, sums: Array) -> None:
    """Add a round's strategies to `total` and their loads to `sums`."""
    even = odd = lanes(0, np.float32)
    for d in range(k):
        even, odd = odd, even + get(weights, d)
    scale = 1 / (even + odd)
    for d in range(k):
        share = get(weights, d) * scale
        put(get(total, d) + share, total, d)
        fold(share * load, sums, 0, d)
        if rescale:  # So that they stay within float32
            put(share, weights, d)
