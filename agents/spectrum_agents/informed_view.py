"""How `informed` plays: a planned report, then the channel that it expects to pay most."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectrum_agents import perceptron, reports
from spectrum_agents.ranked import WORST_GAP, Layers
from spectrum_baselines import sensed_excess
from spectrum_env import Context, Fields, Layout
from spectrum_env.toolkit import Array, checks

MOST_CLASSES = 12
USERS_AT_ONCE = 128  # So that the network's hidden values stay in the processor's cache
CHANNEL_FEATURES, USER_FEATURES = 14, 8
#: Places among the features of a channel: three, and all those that need no advice.
GAP, ADVICE, LIKELIEST, UNADVISED = 0, 4, 8, [0, 1, 2, 9, 12]
CONSTANT, MISREPORTED = 0, 6  # Places among those of a user
#: The periods in which a lie is told.
_WHEN = "every period", "the first period", "the first half", "the second half", "the last period"
WINDOWS = len(_WHEN)
_OWN_CHANNEL = "plays the channel that it predicts to pay most"
OPT_OUT = -2  # In place of a claimed class; -1 is the truth.
FOLLOWER, INFORMED_TRUTH = (-1, reports.TRUTH, 0, 1), (-1, reports.TRUTH, 0, 0)


class Features(NamedTuple):
    """Features of each (user, channel) and of each user, and ln C with -inf if unreachable."""

    channel: Array
    user: Array
    log_rates: Array

    def only(self, rows: Array | slice) -> "Features":
        """Those of some users."""
        return Features(*(each[rows] for each in self))

    def products(self) -> Array:
        """(users, k, products): each feature of a channel times each of its user."""
        pairs = self.channel[..., None] * self.user[:, None, None]
        return pairs.reshape(*self.log_rates.shape, -1)

    def inputs(self) -> Array:
        """(users, k, inputs): what the network is given."""
        own = self.channel[..., GAP], self.channel[..., ADVICE]
        return perceptron.inputs(self.channel, self.user, *own)

    def values(self, layers: Layers) -> Array:
        """ln C less the others' load, as a model has it.

        Its first layer is linear in each kind of feature. Any others are a network's correction.
        """
        (weights, bias), *network = layers
        load = np.einsum("udc,uc->ud", self.channel, self.user @ weights.T) + bias
        for start in range(0, len(load) if network else 0, USERS_AT_ONCE):
            rows = slice(start, start + USERS_AT_ONCE)
            load[rows] += perceptron.output(network, self.only(rows).inputs())
        return self.log_rates - load


def classes(layout: Layout) -> tuple[Array, Array]:
    """Applications in up to `MOST_CLASSES` classes of load: each one's class, and one of each."""
    m, order = len(layout.loads), np.argsort(layout.loads, kind="stable")
    count = min(m, MOST_CLASSES)
    members = np.rint(np.argsort(order) * (count - 1) / max(m - 1, 1)).astype(int)
    return members, order[np.rint(np.linspace(0, m - 1, count)).astype(int)]


def windows(periods: int, period: Array | int) -> Array:
    """(WINDOWS, ...): whether each window holds a period."""
    t = np.asarray(period)
    return np.array([t >= 0, t == 0, 2 * t < periods, 2 * t >= periods, t == periods - 1])


@dataclass(frozen=True)
class InformedView:
    """`plan` has a row for each class of a user's own application.

    A row is the class claimed, the strategy claimed (see `reports`), the window in which that is
    done, and whether the user then follows the suggestion rather than its model.
    """

    kind: str
    n_channels: int
    n_applications: int
    continuous: bool
    plan: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, layout: Layout) -> "InformedView":
        """The view of a truthful follower in this game."""
        plan = (FOLLOWER,) * len(classes(layout)[1])
        continuous = layout.actions == "continuous"
        return cls("informed", layout.n_channels, len(layout.loads), continuous, plan)

    def check_layers(self, layers: Layers) -> None:
        """Refuse a model or a plan that does not fit this view."""
        count = min(self.n_applications, MOST_CLASSES)
        shapes = [(weights.shape, bias.shape) for weights, bias in layers]
        linear = (CHANNEL_FEATURES, USER_FEATURES + count), (self.n_channels,)
        if shapes not in ([linear], [linear, *perceptron.shapes(sum(linear[0]))]):
            raise ValueError("the layers' shapes do not fit together")
        ends = count, reports.count(self.n_channels, self.continuous), WINDOWS, 2
        for row in checks.sequence("plan", self.plan, count, count):
            for value, low, end in zip(row, (OPT_OUT, 0, 0, 0), ends, strict=True):
                checks.integer("an entry of the plan", value, low, end - 1)

    def plan_in_words(self) -> list[str]:
        """A line for each group of users who play alike."""
        unit = "application" if self.n_applications <= MOST_CLASSES else "class of applications"
        last, groups = len(self.plan) - 1, dict[str, list[int]]()

        def named(rank: int) -> str:
            ends = {last: f"the heaviest {unit}", 0: f"the lightest {unit}"}
            return ends.get(rank, f"the {unit} of rank {rank + 1}")

        for rank, (claim, shape, window, follows) in enumerate(self.plan):
            lies = [] if claim in (-1, rank) else [named(claim)]
            if shape != reports.TRUTH:
                lies.append(reports.in_words(shape, self.n_channels))
            report = f"claims {' and '.join(lies)}" if lies else "reports the truth"
            report = "opts out" if claim == OPT_OUT else report
            text = f"{report}, and {'follows' if follows else _OWN_CHANNEL}"
            if window and (lies or claim == OPT_OUT or follows):
                text = f"in {_WHEN[window]} it {text}; "
                text += f"otherwise it reports the truth, and {_OWN_CHANNEL}"
            groups.setdefault(text, []).append(rank + 1)
        return [
            f"{'ranks' if len(ranks) > 1 else 'rank'} {', '.join(map(str, ranks))}: {text}"
            for text, ranks in groups.items()
        ]

    def play(self, layers: Layers, observations: Array, context: Context) -> Array:
        """The environment's actions."""
        layout = context.layout
        plan = np.array(self.plan)[classes(layout)[0][layout.fields(observations).application]]
        if layout.fields(observations).time_left[0] == 1:  # Nothing is accessed in the first step.
            return act(observations, layout, plan)
        values = see(observations, context, plan).values(layers)
        return act(observations, layout, plan, values.argmax(axis=1))


def _in_force(plan: Array, seen: Fields, periods: int, ago: int) -> Array:
    """The plan's rows for the report made `ago` steps back: outside its window, the truth."""
    period = round((1 - float(seen.time_left[0])) * (periods + 1)) - ago
    return np.where(windows(periods, period)[plan[:, 2], None], plan, INFORMED_TRUTH)


def see(observations: Array, context: Context, plan: Array) -> Features:
    """What users who play `plan`, a row each, know. Call it once in each step but the first."""
    layout, seen = context.layout, context.layout.fields(observations)
    claim, shape, *_ = _in_force(plan, seen, layout.periods, ago=1).T
    members, examples = classes(layout)
    rates, advice = seen.rates, seen.suggestion
    gap = np.maximum(seen.log_rates - seen.log_rates.max(axis=1, keepdims=True), -WORST_GAP)
    peak = advice.max(axis=1, keepdims=True)
    log_advice = np.log(advice / peak + 1e-6) / 5
    periods, past = context.memory.get("past", (0, np.zeros((3, *gap.shape), np.float32)))
    context.memory["past"] = periods + 1, past + np.array([gap, advice, log_advice])
    misreported = shape != reports.TRUTH
    channel = [
        *(gap, gap**2 / WORST_GAP, gap == 0),
        *(advice, advice / peak, np.sqrt(advice), log_advice, advice > 0, advice == peak),
        *(past / max(periods, 1)),
        np.clip(sensed_excess(seen, context), -WORST_GAP, WORST_GAP),
        reports.strategies(shape, rates) * misreported[:, None],
    ]
    claimed = np.where(claim < 0, members[seen.application], claim)
    user = [
        np.ones(len(gap)),
        peak[:, 0],
        layout.loads[seen.application] / layout.loads.max() - 0.5,
        seen.log_rates.max(axis=1) / 2 - 2,
        (advice * gap).sum(axis=1),
        np.full(len(gap), periods / (periods + 2)),
        misreported,
        claim == OPT_OUT,
        *((claimed == np.arange(len(examples))[:, None]) & (claim != OPT_OUT)),
    ]
    return Features(
        np.stack(channel, axis=-1, dtype=np.float32),
        np.stack(user, axis=-1, dtype=np.float32),
        np.where(rates > 0, seen.log_rates, -np.inf),
    )


def act(observations: Array, layout: Layout, plan: Array, best: Array | int = -1) -> Array:
    """The actions of users who play `plan`, and take the channel `best` unless they follow."""
    seen = layout.fields(observations)
    claim, shape, *_ = _in_force(plan, seen, layout.periods, ago=0).T
    follows = _in_force(plan, seen, layout.periods, ago=1)[:, 3] > 0
    return reports.actions(
        layout,
        shape,
        seen.next_rates,
        opt_out=claim == OPT_OUT,
        application=np.where(claim < 0, -1, classes(layout)[1][np.maximum(claim, 0)]),
        access=np.where(follows, -1, best),
    )
