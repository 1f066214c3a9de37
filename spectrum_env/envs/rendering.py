"""Pictures and tables of one network. Nothing here affects the game."""

import colorsys
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from spectrum_env.game.config import Config
from spectrum_env.game.period import period_of
from spectrum_env.game.state import State
from spectrum_env.mediators.interface.protocol import name_of
from spectrum_env.scenarios import hexgrid, radio
from spectrum_env.support.checks import Array

WIDTH, HEIGHT = 896, 560
MAP = (16, 48, 496)  # left, top, size
PANEL = (560, 76, 316, 400)  # left, top, width, height
MOST_DOTS = 5000
INK, FAINT, GREY = (30, 34, 42), (243, 245, 248), (150, 156, 166)
BUSY = (216, 219, 225)
ROLES = ("followed", "opted out", "lied", "disobeyed")


@dataclass(frozen=True, eq=False)
class View:
    """The period just accessed. Before there is one, `channel` is -1 and the loads are 0."""

    title: str
    summary: str
    channels: tuple[int, ...]
    offset: Array  # (n, 2), in units of a cell's side
    cell: Array
    channel: Array
    load: Array  # (cells, k)
    roles: Array  # (4, n) flags, in the order of ROLES
    primary: Array  # (cells, k)
    slots: Array | None = None  # (2, cells, k): the transmissions, and those that collided

    @classmethod
    def of(cls, config: Config, state: State, network: int) -> "View":
        """The view of one network of a state."""
        n, periods = config.layout.n_users, config.layout.periods
        title = (
            f"{config.scenario.name}: {n:,} users, mediator {name_of(config.mediator)}, "
            f"period {max(state.step - 1, 0)} of {periods}"
        )
        offset = state.users.population.offset[network] / config.scenario.cell_side_m
        if state.last is None:
            idle = np.full(n, -1), np.zeros(config.exists.shape), np.zeros((len(ROLES), n), bool)
            cell, primary = state.now.cell[network], state.now.band.primary[network]
            return cls(title, "no access yet", config.channels, offset, cell, *idle, primary)
        last = period_of(state.last).select(network)
        strayed = np.stack([last.opted_out, last.lied, last.disobeyed])
        active, unit = max(last.active.sum(), 1), f" {config.unit}"
        utility, regret = last.utility.sum() / active, last.regret.sum() / active
        if config.layout.activity < 1:
            title += f", {last.active.sum():,} active"
        slots = None
        if config.layout.slots:
            slots = np.zeros((2, *config.exists.shape), int)
            for counts, each in zip(slots, (last.attempts, last.attempts - last.acks), strict=True):
                np.add.at(counts, (last.cell, last.channel), each)
        return cls(
            title,
            f"mean utility {utility:.3f}{unit}, mean regret {regret:.3f}",
            config.channels,
            offset,
            last.cell,
            last.channel,
            last.channel_load,
            np.vstack([~strayed.any(axis=0) & last.active, strayed]),
            last.primary,
            slots,
        )

    @property
    def collisions(self) -> str:
        """In words, if slots were drawn."""
        if self.slots is None:
            return ""
        sent, collided = self.slots.sum(axis=(1, 2))
        return f"{collided:,} of {sent:,} transmissions collided"


def table(view: View) -> str:
    """The view as text."""
    counts = (f"{count:,} {role}" for role, count in zip(ROLES, view.roles.sum(1), strict=True))
    lines = [view.title, view.summary, ", ".join(counts), *filter(None, [view.collisions])]
    most = view.load.max() or 1
    for c, k in enumerate(view.channels):
        lines.append(f"cell {c}: {np.sum(view.cell == c):,} users; load by channel")
        for d, load in enumerate(view.load[c, :k]):
            mark = " primary user" if view.primary[c, d] else ""
            if view.slots is not None:
                mark += f" ({view.slots[1, c, d]:,} of {view.slots[0, c, d]:,} collided)"
            lines.append(f"{d:5d} {load:8.3f} {'#' * round(40 * load / most)}{mark}")
    return "\n".join(lines)


def frame(view: View) -> Array:
    """The view as a (height, width, 3) picture."""
    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    draw = ImageDraw.Draw(image)
    draw.text((16, 14), " ".join(view.title.split())[:100], INK, _font(18))
    colours = [_colour(d, view.load.shape[1]) for d in range(view.load.shape[1])] + [GREY]
    _map(draw, view, colours)
    _loads(draw, view, colours)
    left, top = PANEL[0], PANEL[1] + PANEL[3] + 14
    for index, (role, count) in enumerate(zip(ROLES, view.roles.sum(1), strict=True)):
        x, y = left + 160 * (index % 2), top + 20 * (index // 2)
        _mark(draw, x + 6, y + 8, 4, GREY, np.arange(len(ROLES)) == index)
        draw.text((x + 18, y), f"{count:,} {role}", INK, _font(14))
    draw.text((left, top + 44), view.summary, INK, _font(14))
    if view.collisions:
        draw.text((left - 24, PANEL[1] - 44), f"{view.collisions}: the dark share", INK, _font(14))
    return np.array(image)


def _map(draw: ImageDraw.ImageDraw, view: View, colours: list[Any]) -> None:
    centres = hexgrid.centres(len(view.channels), 1.0)
    low, high = centres.min(axis=0) - (1, 0.87), centres.max(axis=0) + np.array([1, 0.87])
    left, top, size = MAP
    scale = size / (high - low).max()

    def pixels(points: Array) -> list[Any]:
        moved = (points - (low + high) / 2) * (scale, -scale) + (left + size / 2, top + size / 2)
        return list(map(tuple, moved.tolist()))

    for centre in centres:
        draw.polygon(pixels(centre + radio.CORNERS), FAINT, GREY)
    shown = min(len(view.cell), MOST_DOTS)
    radius = 3 if shown <= 2000 else 2
    dots = pixels(centres[view.cell[:shown]] + view.offset[:shown])
    for (x, y), d, roles in zip(dots, view.channel, view.roles.T, strict=False):
        _mark(draw, x, y, radius, colours[d], roles)
    for c, (x, y) in enumerate(pixels(centres)):
        label = f"{c}" if len(centres) > 19 else f"cell {c}\n{view.channels[c]} ch"
        if len(centres) == 1:
            draw.regular_polygon((x, y, 8), 3, fill=INK)
        else:
            style: dict[str, Any] = {"stroke_width": 3, "stroke_fill": "white", "align": "center"}
            draw.text((x, y), label, INK, _font(13), "mm", **style)
    if shown < len(view.cell):
        draw.text((left, HEIGHT - 18), f"the first {shown:,} users", GREY, _font(12))


def _mark(draw: ImageDraw.ImageDraw, x: float, y: float, r: int, colour: Any, roles: Array) -> None:
    """A dot; hollow for an opt-out, a framed square for a liar, crossed for a disobeyer."""
    _, opted_out, lied, disobeyed = roles
    box = (x - r, y - r, x + r, y + r)
    if opted_out:
        draw.ellipse(box, "white", colour, 1 + (r > 2))
    elif lied:
        draw.rectangle(box, colour, INK)
    else:
        draw.ellipse(box, colour)
    if disobeyed:
        draw.line(box, INK)
        draw.line((x - r, y + r, x + r, y - r), INK)


def _loads(draw: ImageDraw.ImageDraw, view: View, colours: list[Any]) -> None:
    """One row of bars per cell, all on one scale."""
    left, top, width, height = PANEL
    cells, k = view.load.shape
    most = view.load.max() or 1
    peak = f" (tallest: {most:.3g})" if view.load.any() else ""
    if view.primary.any():
        peak += "; grey: primary user"
    draw.text(
        (left - 24 * bool(view.primary.any()), top - 26), f"load by channel{peak}", INK, _font(14)
    )
    row, bar = (height - 14) / cells, width / k
    for c, count in enumerate(view.channels):
        base = top + (c + 1) * row
        room = row - (16 if 1 < cells <= 12 else 1)
        for d in range(count):
            if view.primary[c, d]:
                draw.rectangle((left + d * bar, base - room, left + (d + 0.85) * bar, base), BUSY)
            tall = room * view.load[c, d] / most
            end = d + (0.45 if view.primary[c, d] else 0.85)  # Narrow, so that the grey shows.
            draw.rectangle((left + d * bar, base - tall, left + end * bar, base), colours[d])
            if view.slots is not None and view.slots[1, c, d]:
                lost = base - tall * view.slots[1, c, d] / view.slots[0, c, d]
                dark = tuple(part // 2 for part in colours[d])
                draw.rectangle((left + d * bar, lost, left + end * bar, base), dark)
        if 1 < cells <= 12:
            label = f"cell {c}: {np.sum(view.cell == c):,} users"
            draw.text((left, base - row + 2), label, INK, _font(11))
    for d in range(0, k, -(-k // 16)):
        draw.text((left + (d + 0.42) * bar, top + height - 11), str(d), INK, _font(11), "ma")


def _colour(channel: int, k: int) -> tuple[int, ...]:
    rgb = colorsys.hls_to_rgb(0.92 * channel / k, (0.40, 0.60)[channel % 2], 0.72)
    return tuple(round(255 * part) for part in rgb)


@cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)


class Window:
    """Shows frames through Matplotlib. Without a display it shows nothing."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._figure = pyplot.figure("spectrum-env", figsize=(WIDTH / 100, HEIGHT / 100))
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.zeros((HEIGHT, WIDTH, 3), np.uint8))

    def show(self, picture: Any) -> None:
        """Replace the picture."""
        self._image.set_data(picture)
        if self._figure.canvas.required_interactive_framework:
            self._figure.show()
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(0.25)

    def close(self) -> None:
        """Close the window."""
        from matplotlib import pyplot

        pyplot.close(self._figure)
