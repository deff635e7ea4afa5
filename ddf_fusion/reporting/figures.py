"""The figures of a report, and the captions of its curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse

from ddf_fusion.evaluation.beliefs import Marginal, drawn_landmarks
from ddf_fusion.evaluation.metrics import nees_bounds
from ddf_fusion.evaluation.series import Series, Snapshot
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import in_space
from ddf_fusion.reporting.colours import Colour, robot_colours
from ddf_fusion.reporting.view.shapes import FROM_ABOVE, outline_axes
from ddf_fusion.scenario.scenario import Scenario

#: Matplotlib settings under which names stay text, and the same data gives the same page.
STYLE: Any = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9}

_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (9, 4)))
_MAX_NAMED = 12
_MAX_POINTS = 1500
_ELLIPSES, _DOTS = 6, 8
_DOT: Any = {"s": 12, "zorder": 3}
# A curve that is this near its trivial value throughout shows nothing but rounding.
_ROUNDING = 1e-6
# NEES per state is drawn on a logarithmic scale if it goes beyond this.
_LINEAR_NEES = 5.0
_NEES = "The normalised estimation error squared compares a robot's error with its covariance. "


def curves(
    scenario: Scenario,
    all_series: Sequence[Series],
    key: str,
    label: str,
    level: float | None = None,
    band: tuple[float, float] | None = None,
) -> Figure:
    """Draw one quantity over time, with a colour for each robot and a dash for each rule."""
    figure, axes = _blank(3.2)
    for dash, series in zip(_DASHES, all_series, strict=False):
        stride = 1 + len(series.times) // _MAX_POINTS
        times = series.times[::stride] - scenario.timeline.start
        for column, colour in enumerate(robot_colours(scenario).values()):
            values = series.values[key][::stride, column]
            dots = _staggered(len(times), _DOTS, column / len(scenario.robots))
            axes.plot(times, values, linestyle=dash, color=colour, lw=1.2)
            axes.scatter(times[dots], values[dots], color=colour, **_DOT)
    if level is not None:
        axes.axhline(level, color="0.35", lw=0.7, zorder=1)
    if band is not None:
        axes.axhspan(*band, color="0.88", zorder=0)
    largest = max(np.nanmax(np.abs(series.values[key])) for series in all_series)
    if key == "min_eigenvalue":
        axes.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(max(largest, 1e-4) / 10)))
    elif key.endswith("nees") and largest > _LINEAR_NEES:
        axes.set_yscale("symlog", linthresh=1.0)
        axes.set_ylim(bottom=0.0)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="time (s)", ylabel=label)
    rules = [
        (s.rule, Line2D([], [], color="0.2", linestyle=d))
        for d, s in zip(_DASHES, all_series, strict=False)
    ]
    _legend(axes, scenario, rules)
    return figure


def paths(
    scenario: Scenario,
    snapshots: Sequence[Snapshot],
    names: Sequence[str],
    plane: list[int] = FROM_ABOVE,
) -> Figure:
    """Draw true and estimated paths with 95 % ellipses. A static variable shows its last step."""
    figure, axes = _blank(5.6 if plane == FROM_ABOVE else 3.6)
    labelled, has_truth, colours = {}, False, robot_colours(scenario)
    for name in names:
        moves = scenario.variables[name].motion.moves
        shown = snapshots if moves else snapshots[-1:]
        for number, robot in enumerate(holders := scenario.topology.holders[name]):
            beliefs = (m.beliefs[robot] for m in shown if robot in m.beliefs)
            if marginals := [b.marginals[name] for b in beliefs if name in b.marginals]:
                _draw_path(axes, marginals, colours[robot], plane, number / len(holders))
                labelled[name] = _projected(marginals[-1].position, plane)
        if path := [_projected(m.truth[name], plane) for m in shown if name in m.truth]:
            axes.plot(*np.transpose(path), color="black", lw=0.5, alpha=0.7)
            axes.plot(*path[-1], "k+")
            has_truth = True
    for landmark in drawn_landmarks(scenario).values():
        axes.plot(*_projected(landmark, plane), "^", color="0.4", ms=4)
    for name, point in labelled.items() if len(labelled) <= _MAX_NAMED else ():
        axes.annotate(name, point, xytext=(5, 5), textcoords="offset points")
    axes.set(xlabel="x (m)", ylabel=f"{'xyz'[plane[1]]} (m)")
    if plane == FROM_ABOVE:
        axes.set_aspect("equal", adjustable="datalim")
    truth = "truth", Line2D([], [], color="black", lw=0.5, marker="+")
    _legend(axes, scenario, [truth] if has_truth else [])
    return figure


def _projected(position: Array, plane: list[int]) -> tuple[float, float]:
    point = in_space(position)
    return point[plane[0]], point[plane[1]]


def _staggered(points: int, marks: int, phase: float) -> list[int]:
    """Choose some points to mark. Lines that coincide all show, if their phases differ."""
    return sorted({int((points - 1) * (1 - (n + phase) / marks)) for n in range(marks)})


def _draw_path(
    axes: Axes, marginals: Sequence[Marginal], colour: Colour, plane: list[int], phase: float
) -> None:
    path = np.transpose([_projected(marginal.position, plane) for marginal in marginals])
    marked = _staggered(len(marginals), _ELLIPSES, phase)
    axes.plot(*path, color=colour, lw=0.7)
    axes.scatter(path[0, marked], path[1, marked], color=colour, **_DOT)
    for marginal in map(marginals.__getitem__, marked):
        heading, long, short = outline_axes(marginal.covariance, plane)
        centre = _projected(marginal.position, plane)
        outline = Ellipse(centre, 2 * long, 2 * short, angle=np.degrees(heading), fill=False)
        outline.set(edgecolor=colour, linewidth=0.8)
        axes.add_artist(outline)  # As an artist, so that a huge early one does not set the scale.


def topology(scenario: Scenario) -> Figure:
    """Draw the robots, and on each link the variables that its ends share."""
    figure, axes = _blank(3.6)
    points = nx.circular_layout(scenario.topology.graph)
    named = len(points) <= _MAX_NAMED
    for a, b in scenario.topology.links:
        axes.plot(*np.array([points[a], points[b]]).T, color="0.6", zorder=1)
        common = scenario.topology.common(a, [b]).names
        text = ", ".join(common) if len(common) <= 3 else f"{len(common)} variables"
        if named:
            x, y = (points[a] + points[b]) / 2
            axes.text(x, y, text, ha="center", va="center", backgroundcolor="white")
    for robot, colour in robot_colours(scenario).items():
        point = points[robot]
        axes.plot(*point, "o", color=colour, ms=14 if named else 5)
        if named:
            axes.annotate(
                robot, point, xytext=(0, 11), textcoords="offset points", ha="center", weight="bold"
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
    robots = [(robot, Line2D([], [], color=c)) for robot, c in robot_colours(scenario).items()]
    entries = (robots if len(robots) <= _MAX_NAMED else []) + more
    labels = [f" {name[:30]}" for name, _ in entries]  # Matplotlib hides one that begins with "_".
    lines = [line for _, line in entries]
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


@dataclass(frozen=True)
class _Curve:
    heading: str
    caption: str
    #: The value to compare with.
    level: float | None = 1.0
    #: Whether a robot's value is a sum over its states, and has to be divided by their number.
    is_summed: bool = False
    #: The value that it has where it does not apply.
    trivial: float = np.inf


_CURVES = {
    "nees": _Curve(
        "NEES per state",
        f"{_NEES}This is its mean over the runs, which is 1 for a consistent robot. Above the "
        "band, a robot is overconfident. The band is the 95 % chi-square interval for the robot "
        "with the fewest states, which is the widest.",
        is_summed=True,
    ),
    "expected_nees": _Curve(
        "Expected NEES per state",
        f"{_NEES}This is its exact mean, which is at most 1 for an honest robot.",
        is_summed=True,
    ),
    "sample_nees": _Curve(
        "NEES per state",
        f"{_NEES}This is one run, over the states whose truth is known, so it scatters. An honest "
        "robot averages 1 or less.",
    ),
    "overconfidence": _Curve(
        "Overconfidence",
        "This is the true variance of the error over the reported variance, in the worst "
        "direction. It is at most 1 for an honest robot.",
    ),
    "rmse_ratio": _Curve(
        "Error / centralized",
        "This is a robot's error in the targets' positions, over that of a central server which "
        "has every measurement.",
    ),
    "min_eigenvalue": _Curve(
        "Minimum eigenvalue",
        "This is the smallest eigenvalue of a robot's covariance minus the centralized one. Below "
        "zero, the robot claims to know more than all the team's measurements can tell it.",
        level=0.0,
        trivial=0.0,
    ),
    "deflation": _Curve(
        "Deflation",
        "This is the fraction of its information that a robot keeps per step. Only the rule "
        "channel_filter gives some up, to stay conservative.",
        level=None,
        trivial=1.0,
    ),
}


def curve_figures(
    scenario: Scenario, all_series: Sequence[Series], runs: int
) -> Iterator[tuple[str, str, Figure]]:
    """Yield a heading, a caption and a figure for each quantity that the series have."""
    states = np.array([robot.scope.size or np.nan for robot in scenario.robots.values()])
    for key, curve in _CURVES.items():
        shown = [s.only(key) for s in all_series if key in s.values]
        if curve.is_summed:
            shown = [replace(s, values={key: s.values[key] / states}) for s in shown]
        if shown := [s for s in shown if (abs(s.values[key] - curve.trivial) > _ROUNDING).any()]:
            band = None
            if key == "nees":
                fewest = int(np.nanmin(states))
                low, high = nees_bounds(fewest, runs)
                band = low / fewest, high / fewest
            figure = curves(scenario, shown, key, curve.heading, curve.level, band)
            yield curve.heading, curve.caption, figure
