"""The heat map of a survey: each user's mean rate on each channel."""

import numpy as np
from matplotlib import colormaps

from spectrum_benchmarks.plotting import label, picture
from spectrum_env import SurveySummary

MOST_ROWS, MOST_TICKS = 500, 32


def heat_map(survey: SurveySummary, title: str) -> bytes:
    """A PNG. A survey with more users than rows of pixels shows evenly spaced ones."""
    count = len(survey.users)
    users = np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(int)
    rates = np.ma.masked_equal(survey.mean_rates[users], 0)
    with picture(1, 1, (8, min(2.6 + 0.2 * len(users), 7.5))) as result:
        axes, colours = result.axes[0, 0], colormaps["viridis"].with_extremes(bad="#e4e4e4")
        image = axes.imshow(rates, colours, aspect="auto", interpolation="nearest")
        result.figure.colorbar(image, label="mean rate, Mbit/s (grey: unreachable)")
        for axis, names in (
            (axes.yaxis, [survey.users[i] for i in users]),
            (axes.xaxis, survey.channels),
        ):
            places = range(0, len(names), -(-len(names) // MOST_TICKS))
            axis.set_ticks(places, [label(names[place]) for place in places])
        if sum(map(len, survey.channels[:MOST_TICKS])) > 48:
            axes.tick_params(axis="x", labelrotation=90)
        some = f" ({len(users):,} of {count:,})" if len(users) < count else ""
        axes.set(title=label(title), xlabel="channel", ylabel=f"user{some}")
        axes.grid(False)
    return result.png
