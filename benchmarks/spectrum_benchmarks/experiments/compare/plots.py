"""The comparison's picture: against n, against time, and against the followers' share."""

from typing import Any

import numpy as np

from spectrum_benchmarks.plotting import bars, colour, label, log_axis, picture
from spectrum_benchmarks.runner.tables import earnings

Rows = list[dict[str, Any]]


def in_focus(sizes: list[int]) -> int:
    """The size that is shown over time, and whose adoption curve is measured."""
    return min(sorted(sizes), key=lambda n: abs(np.log(n / 1000)))


def overview(content: dict[str, Any]) -> bytes:
    """Lines are means, and any band is a 95% interval. Dashed contenders coordinate nobody."""
    focus = in_focus(content["configuration"]["n_users"])
    rows, periods = content["rows"], [r for r in content["periods"] if r["n_users"] == focus]
    names = list(dict.fromkeys(row["contender"] for row in rows + content["adoption"]))
    earned_as, unit = earnings(rows)[0], label(content.get("unit", "nats"))
    at = f", n={focus:,}"
    with picture(3, 3, (3.9, 3.0)) as result:
        regret, utility, throughput, time, spent, delivered, fair, earned, joining = (
            result.axes.flat
        )
        titles = {"regret": f"regret, {unit}", "lead": f"{earned_as} less proportional's"}
        titles |= {"ratio": "throughput over proportional's", "fairness": "fairness (Jain)"}
        beside = _beside_proportional(rows, earned_as)
        for axes, key in zip((regret, utility, throughput, fair), titles, strict=True):
            _by_size(axes, [row for row in beside if key in row], key, names)
            axes.set_title(titles[key])
        for index, name in enumerate(names):
            late, curve = (
                [row for row in each if row["contender"] == name]
                for each in (periods, content["adoption"])
            )
            style = _style(name, rows, names)
            _line(time, late, "period", "regret", label=label(name), **style)
            _line(delivered, late, "period", "throughput", **style)
            claimed = [row for row in late if row["epsilon_spent"] is not None]
            spent.plot(
                [r["period"] for r in claimed], [r["epsilon_spent"] for r in claimed], **style
            )
            shares = [row["share"] for row in curve]
            earned.plot(shares, [row["follower"] for row in curve], ".-", color=colour(index))
            earned.plot(shares, [row["outsider"] for row in curve], ".:", color=colour(index))
            _line(joining, curve, "share", "joining", color=colour(index))
        for axes, title in ((time, "regret"), (spent, "ε spent"), (delivered, "a user's Mbit/s")):
            axes.set(title=title + at, xlabel="period")
            axes.xaxis.get_major_locator().set_params(integer=True)
        joining.axhline(0, color="black", linewidth=0.8)
        for axes, title in (
            (earned, "follower, best outsider (dotted)"),
            (joining, "gain from joining"),
        ):
            axes.set(title=title, xlabel="followers' share" + at, ylabel=unit)
            axes.set_visible(bool(content["adoption"]))
        time.set_ylim(bottom=0)
        result.figure.legend(loc="outside lower center", ncols=min(len(names), 5))
    return result.png


def _beside_proportional(rows: Rows, earned_as: str) -> Rows:
    """The contenders share their populations, whose spread would swamp the differences."""
    plain = {row["n_users"]: row for row in rows if row["contender"] == "proportional"}
    found = []
    for row in rows:
        if other := plain.get(row["n_users"]):
            ratio = row["throughput"] / max(other["throughput"], 1e-300)
            row = row | {"lead": row[earned_as] - other[earned_as], "ratio": ratio}
        found.append(row)
    return found


def _style(name: str, rows: Rows, names: list[str]) -> dict[str, str]:
    own = [row["mediated"] for row in rows if row["contender"] == name]
    mediated = name != "proportional" and all(own)
    return {"color": colour(names.index(name)), "linestyle": "-" if mediated else "--"}


def _by_size(axes: Any, rows: Rows, key: str, names: list[str]) -> None:
    """A line for each contender or, with one size, a bar."""
    sizes, shown = {row["n_users"] for row in rows}, [row["contender"] for row in rows]
    if len(sizes) == 1:
        colours = [colour(names.index(name)) for name in shown]
        bars(axes, shown, [row[key] for row in rows], _ends(rows, key), colours)
        axes.set_xlabel(f"n={min(sizes):,}")
        return
    for name in dict.fromkeys(shown):
        own = [row for row in rows if row["contender"] == name]
        _line(axes, own, "n_users", key, **_style(name, rows, names))
    log_axis(axes.xaxis, sizes)
    axes.set_xlabel("users, n")
    if key == "regret":
        axes.set_ylim(bottom=0)


def _ends(rows: Rows, key: str) -> Any:
    """Each row's interval, if the figure has one."""
    if not rows or f"{key}_low" not in rows[0]:
        return None
    return np.array([(row[f"{key}_low"], row[f"{key}_high"]) for row in rows], float)


def _line(axes: Any, rows: Rows, x: str, y: str, **style: Any) -> None:
    place, mean = (np.array([row[key] for row in rows], float) for key in (x, y))
    axes.plot(place, mean, marker=".", **style)
    if (ends := _ends(rows, y)) is not None:
        axes.fill_between(place, *ends.T, color=style["color"], alpha=0.15, linewidth=0)
