"""The comparison's picture: against n, against time, and against the followers' share."""

from typing import Any

import numpy as np

from spectrum_benchmarks.plotting import colour, label, log_axis, picture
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
    plain = {row["n_users"]: row for row in rows if row["contender"] == "proportional"}
    earned_as = earnings(rows)[0]
    at = f", n={focus:,}"
    with picture(3, 3, (3.9, 3.0)) as result:
        regret, utility, throughput, time, spent, delivered, fair, earned, joining = (
            result.axes.flat
        )
        for index, name in enumerate(names):
            own, late, curve = (
                [row for row in each if row["contender"] == name]
                for each in (rows, periods, content["adoption"])
            )
            mediated = name != "proportional" and all(row["mediated"] for row in own)
            style = {"color": colour(index), "linestyle": "-" if mediated else "--"}
            _line(regret, own, "n_users", "regret", label=label(name), **style)
            _line(fair, own, "n_users", "fairness", **style)
            # The contenders share their populations, whose spread would swamp the differences.
            shared = [(row, plain[row["n_users"]]) for row in own if row["n_users"] in plain]
            sizes = [row["n_users"] for row, _ in shared]
            utility.plot(
                sizes, [a[earned_as] - b[earned_as] for a, b in shared], marker=".", **style
            )
            ratios = [a["throughput"] / max(b["throughput"], 1e-300) for a, b in shared]
            throughput.plot(sizes, ratios, marker=".", **style)
            _line(time, late, "period", "regret", **style)
            _line(delivered, late, "period", "throughput", **style)
            claimed = [row for row in late if row["epsilon_spent"] is not None]
            spent.plot(
                [r["period"] for r in claimed], [r["epsilon_spent"] for r in claimed], **style
            )
            shares = [row["share"] for row in curve]
            earned.plot(shares, [row["follower"] for row in curve], ".-", color=colour(index))
            earned.plot(shares, [row["outsider"] for row in curve], ".:", color=colour(index))
            _line(joining, curve, "share", "joining", color=colour(index))
        unit = label(content.get("unit", "nats"))
        titles = (
            f"regret, {unit}",
            f"{earned_as} less proportional's",
            "throughput over proportional's",
        )
        for axes, title in zip((*result.axes[0], fair), (*titles, "fairness (Jain)"), strict=True):
            log_axis(axes.xaxis, [row["n_users"] for row in rows])
            axes.set(title=title, xlabel="users, n")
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
        for axes in (regret, time):
            axes.set_ylim(bottom=0)
        result.figure.legend(loc="outside lower center", ncols=min(len(names), 5))
    return result.png


def _line(axes: Any, rows: Rows, x: str, y: str, **style: Any) -> None:
    place, mean, low, high = (
        np.array([row[k] for row in rows], float) for k in (x, y, f"{y}_low", f"{y}_high")
    )
    axes.plot(place, mean, marker=".", **style)
    axes.fill_between(place, low, high, color=style["color"], alpha=0.15, linewidth=0)
