"""Plays a mix of policies for one episode: a summary per policy, and a GIF."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image

from spectrum_agents.toolkit import check_plain
from spectrum_benchmarks.experiments.figures.common import periods_of
from spectrum_benchmarks.plugins import find_policy, with_label
from spectrum_env import Networks

FIGURES = ("reward", "regret", "throughput")
MOST_FRAMES = 200


def play(
    mix: Sequence[tuple[str, float]], seed: int, **keywords: Any
) -> tuple[list[dict[str, Any]], str, bytes]:
    """A row for each policy, the last period as text, and the GIF. The rest follow truthfully."""
    check_plain(keywords)
    named = [with_label(spec, find_policy) for spec, _ in mix]
    background = [(policy, share) for (_, policy), (_, share) in zip(named, mix, strict=True)]
    networks = Networks(seats=0, background=background, **keywords)
    layout = networks.layout
    frames, totals = [], np.zeros((6, layout.n_users))
    for index, period in enumerate(periods_of(networks, seed)):
        counts = period.attempts, period.acks, period.active
        totals += [period.reward, period.regret, period.throughput, *counts]
        if index % -(-layout.periods // MOST_FRAMES) == 0:
            frame = Image.fromarray(np.asarray(networks.render()))
            frames.append(frame.quantize(128, Image.Quantize.FASTOCTREE))

    role = networks.roster().role[0] % (len(mix) + 1)  # Followers come last.
    rows = [
        {"policy": name, "users": int(members.sum())}
        | {key: own / active if active else None for key, own in zip(FIGURES, sums, strict=True)}
        | {"collided": 1 - acks / attempts if attempts else None}
        for index, name in enumerate([*(name for name, _ in named), "truthful"])
        if (members := role == index).any()
        for *sums, attempts, acks, active in [totals[:, members].sum(axis=1)]
    ]
    gif = io.BytesIO()
    frames[0].save(gif, "GIF", save_all=True, append_images=frames[1:], duration=400, loop=0)
    return rows, str(networks.render(mode="ansi")), gif.getvalue()
