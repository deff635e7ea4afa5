"""The figures of a report."""

from collections.abc import Collection, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ddf_fusion.evaluation.metrics import ellipse
from ddf_fusion.evaluation.series import Series, Tracks
from ddf_fusion.scenario.scenario import Scenario

#: Matplotlib settings under which names stay text, and the same data gives the same page.
STYLE: Any = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9}

_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))
_MOST_NAMED = 12
_MOST_POINTS = 1500
_ELLIPSES = 6
_MOST_CLOSE_UPS = 5


def curves(
    scenario: Scenario,
    all_series: Sequence[Series],
    key: str,
    label: str,
    levels: Collection[float],
) -> Figure:
    """Draw one quantity over time: a colour a robot, a dash a rule, and a line at each level."""
    figure, axes = _blank(3.2)
    for dash, series in zip(_DASHES, all_series, strict=False):
        stride = 1 + len(series.times) // _MOST_POINTS
        times = series.times[::stride] - scenario.timeline.start
        for column in range(len(scenario.robots)):
            axes.plot(
                times,
                series.values[key][::stride, column],
                linestyle=dash,
                color=f"C{column}",
                lw=1.2,
            )
    for level in sorted(set(levels)):
        axes.axhline(level, color="0.35", lw=0.7, zorder=1)
    largest = max(np.nanmax(np.abs(series.values[key])) for series in all_series)
    if key == "min_eigenvalue":
        axes.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(max(largest, 1e-4) / 10)))
    elif key == "position_nees":
        axes.set_yscale("symlog", linthresh=1.0)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="time (s)", ylabel=label)
    rules = [
        (s.rule, Line2D([], [], color="0.2", linestyle=d))
        for d, s in zip(_DASHES, all_series, strict=False)
    ]
    _legend(axes, scenario, rules)
    return figure


def tracks(scenario: Scenario, run: Tracks) -> Figure:
    """Draw true and estimated positions with 95 % ellipses; a static variable only as it ends."""
    figure, axes = _blank(5.6)
    colours = {robot: f"C{number}" for number, robot in enumerate(scenario.robots)}
    labelled = {}
    for (robot, name), points in run.estimated.items():
        moves = scenario.variables[name].motion.moves
        means = np.array([mean for mean, _ in (points if moves else points[-1:])])
        axes.plot(*means.T[:2], color=colours[robot], lw=0.7, marker="." if not moves else "", ms=3)
        for mean, covariance in (
            points[:: -max(1, len(points) // _ELLIPSES)] if moves else points[-1:]
        ):
            # As an artist, so that a huge early ellipse does not set the scale.
            axes.add_artist(Line2D(*ellipse(mean, covariance).T, color=colours[robot], lw=0.8))
        labelled[name] = means[-1]
    for name, path in run.true.items():
        if scenario.variables[name].motion.moves:
            axes.plot(*np.array(path).T[:2], color="black", lw=0.5, alpha=0.7)
        axes.plot(*path[-1][:2], "k+")
    for landmark in scenario.landmarks.values():
        axes.plot(*landmark.mean[:2], "^", color="0.4", ms=4)
    for name, place in labelled.items() if len(labelled) <= _MOST_NAMED else ():
        axes.annotate(name, place[:2], xytext=(5, 5), textcoords="offset points")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    _legend(
        axes,
        scenario,
        [("truth", Line2D([], [], color="black", lw=0.5, marker="+"))] if run.true else [],
    )
    return figure


def close_ups(scenario: Scenario, run: Tracks) -> Figure:
    """Draw the first few variables as the run ends: each holder's ellipse, and the truth."""
    names = list(dict.fromkeys(name for _, name in run.estimated))[:_MOST_CLOSE_UPS]
    figure = Figure(figsize=(8.5, 2.2), layout="constrained")
    for name, axes in zip(names, figure.subplots(1, _MOST_CLOSE_UPS), strict=False):
        for number, robot in enumerate(scenario.robots):
            for mean, covariance in run.estimated.get((robot, name), [])[-1:]:
                axes.plot(*ellipse(mean, covariance).T, color=f"C{number}", lw=1)
                axes.plot(*mean[:2], ".", color=f"C{number}")
        for position in run.true.get(name, [])[-1:]:
            axes.plot(*position[:2], "k+")
        axes.set_title(name[:20])
        axes.set_aspect("equal", adjustable="datalim")
    for unused in figure.axes[len(names) :]:
        unused.set_axis_off()
    return figure


def topology(scenario: Scenario) -> Figure:
    """Draw the robots, and on each link the variables that its ends share."""
    figure, axes = _blank(3.6)
    places = nx.circular_layout(scenario.topology.graph)
    named = len(places) <= _MOST_NAMED
    for a, b in scenario.topology.links:
        axes.plot(*np.array([places[a], places[b]]).T, color="0.6", zorder=1)
        common = scenario.topology.common(a, [b]).names
        text = ", ".join(common) if len(common) <= 3 else f"{len(common)} variables"
        if named:
            x, y = (places[a] + places[b]) / 2
            axes.text(
                x,
                y,
                text,
                ha="center",
                va="center",
                backgroundcolor="white",
            )
    for number, (robot, place) in enumerate(places.items()):
        axes.plot(*place, "o", color=f"C{number}", ms=14 if named else 5)
        if named:
            axes.annotate(
                robot, place, xytext=(0, 11), textcoords="offset points", ha="center", weight="bold"
            )
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.2, 1.3))
    axes.set_axis_off()
    return figure


def _blank(height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8.5, height), layout="constrained")
    axes = figure.add_subplot()
    axes.grid(color="0.92")
    return figure, axes


def _legend(axes: Axes, scenario: Scenario, more: list[tuple[str, Line2D]]) -> None:
    robots = [(robot, Line2D([], [], color=f"C{n}")) for n, robot in enumerate(scenario.robots)]
    entries = (robots if len(robots) <= _MOST_NAMED else []) + more
    labels = [f" {name[:30]}" for name, _ in entries]  # Matplotlib hides one that begins with "_".
    axes.legend(
        [line for _, line in entries],
        labels,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
