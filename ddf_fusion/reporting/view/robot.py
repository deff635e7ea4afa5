"""Draws one robot's estimates, using only what that robot knows."""

import math
from collections.abc import Iterator, Mapping, Sequence

import networkx as nx
import numpy as np

from ddf_fusion.evaluation.beliefs import (
    Belief,
    LinkState,
    Marginal,
    drawn_landmarks,
    drawn_variables,
)
from ddf_fusion.graph.linalg import Array
from ddf_fusion.reporting.colours import ALERT, GREY, WHITE, Colour, robot_colours
from ddf_fusion.reporting.view import shapes
from ddf_fusion.reporting.view.coverage import CoverageView
from ddf_fusion.reporting.view.links import LinkView
from ddf_fusion.reporting.view.shapes import LABELS, MAP, TRAILS, Kind, Shape, label
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.scenario.locations import own_poses
from ddf_fusion.scenario.scenario import Robot, Scenario

_GOLDEN_ANGLE = 2.4
_SMALL_TEXT = 0.75 * shapes.TEXT_HEIGHT
# A pose's dots lie this many units higher than a target's, on the arrow and under the truth.
_ON_THE_ARROW = 1.6
# The disc under a suspect variable is this many units across.
_ALERT = 8.0

Links = Mapping[str, LinkState]


class RobotView:
    """Draws a robot's estimates in its colour and layers, and its part of the common layers.

    A target's label and trail are drawn by the first of its holders that seems to be running.
    """

    def __init__(self, scenario: Scenario, robot: str, viewport: Viewport) -> None:
        self._scenario, self._robot, self._unit = scenario, robot, viewport.unit
        self._ground = viewport.ground
        self._colour = robot_colours(scenario)[robot]
        self._layer, self._ellipses = shapes.layers_of(robot)
        self._links = LinkView(scenario, robot, viewport)
        self._coverage = CoverageView(scenario, robot)
        self._order = {name: number for number, name in enumerate(drawn_variables(scenario))}
        held = filter(scenario.robots[robot].scope.__contains__, self._order)
        #: The variables that this robot draws, each with its key.
        self.keys = {name: key for key, name in enumerate(held)}
        self._own = set(own_poses(scenario, robot))
        self._peers = _peers(scenario, robot)

    def all_shapes(self, belief: Belief) -> Iterator[Shape]:
        """Draw everything."""
        yield from self.surroundings(belief)
        for name, marginal in belief.marginals.items():
            yield from self.variable(name, marginal, belief.links)

    def variable(self, name: str, marginal: Marginal, links: Links) -> Iterator[Shape]:
        """Draw one target or pose."""
        if name not in self.keys:  # A large open team is listed with only the poses that it sees.
            return
        holders, at = self._scenario.topology.holders[name], marginal.position
        is_target = name in self._scenario.targets
        yield from self._estimate(self.keys[name], marginal, holders, is_target)
        if marginal.is_suspect:
            yield Shape(Kind.DOT, self._layer, f"alert on {name}", at, ALERT, _ALERT, opacity=0.5)
            key, text = f"alert text of {name}", f"suspect: {name}"
            yield label(self._layer, key, at, text, ALERT, -math.pi / 2, 0.6 * _ALERT)
        if name in self._own:
            yield Shape(Kind.TRAIL, self._layer, f"trail of {name}", at, self._colour, 0.25)
            yield from self._vertical(self._layer, name, at, self._colour)
        elif is_target and self._is_first(holders, links):
            number = self._order[name]
            yield label(LABELS, number, at, name, WHITE, self._label_direction(name, at))
            yield from self._vertical(TRAILS, name, at, GREY)
            if self._scenario.variables[name].motion.moves:
                yield Shape(Kind.TRAIL, TRAILS, number, at, GREY, 0.18, opacity=0.7)

    def surroundings(self, belief: Belief) -> Iterator[Shape]:
        """Draw all but the named variables, of which `belief` needs to have only the poses."""
        yield from self._coverage.shapes(belief)
        yield from self._links.shapes(belief)
        if self._is_first(list(self._scenario.robots), belief.links):
            yield from self._map()
        for (group, name), marginal in belief.tracks.items():
            yield from self._track(group, name, marginal, belief.links)
        if here := self._links.marginal(self._robot, belief):
            at, colour = here.position, self._colour
            glyph, size = (shapes.DIAMOND, 2.0) if here.heading is None else (shapes.ARROW, 1.0)
            facing = here.heading or 0.0
            yield Shape(Kind.GLYPH, self._layer, "body", at, colour, 1, glyph, facing, (size, size))
            yield label(self._layer, "name", at, self._robot, colour, clearance=2.8)

    def _estimate(
        self, key: int | str, marginal: Marginal, holders: Sequence[str], is_target: bool
    ) -> Iterator[Shape]:
        """A pose's dot is small enough to leave its robot's arrow visible."""
        turn, at = (holders.index(self._robot), len(holders)), marginal.position
        scale, lift = (1.0, 0.0) if is_target else (0.6, _ON_THE_ARROW)
        size = scale * shapes.dot_size(*turn)
        yield shapes.ellipse(self._ellipses, key, at, marginal.covariance, self._colour, turn)
        yield Shape(Kind.DOT, self._layer, key, at, self._colour, size, lift=lift)

    def _vertical(self, layer: str, name: str, at: Array, colour: Colour) -> Iterator[Shape]:
        """Join a position that has a height to the ground, since perspective alone hides it."""
        if len(at) > 2:
            foot = np.append(at[:2], self._ground)
            yield shapes.segment(layer, f"height of {name}", at, foot, colour, 0.1)

    def _label_direction(self, name: str, at: Array) -> float:
        """Return a direction for a label: away from the prior's mean, and so from the trail.

        Targets that are still at their priors' means have their labels fanned out.
        """
        variable, fan = self._scenario.variables[name], _GOLDEN_ANGLE * self._order[name]
        x, y = (at[:2] - variable.mean[variable.xy]) / self._unit
        return math.atan2(y + math.cos(fan), x - math.sin(fan))

    def _track(self, group: str, name: str, marginal: Marginal, links: Links) -> Iterator[Shape]:
        key, at = f"{group}/{name}", marginal.position
        holders = [
            other
            for other, robot in self._peers.items()
            if other == self._robot or robot.tracks_at(group, at)
        ]
        yield from self._estimate(key, marginal, holders, True)
        if self._is_first(holders, links):
            yield label(LABELS, key, at, shapes.track_label(name), WHITE, size=_SMALL_TEXT)
            yield Shape(Kind.TRAIL, TRAILS, key, at, GREY, 0.18, opacity=0.7)

    def _map(self) -> Iterator[Shape]:
        for name, group in self._scenario.groups.items():
            corners = group.area.corners
            if group.is_bounded:
                outline = shapes.closed(corners)
                yield Shape(Kind.LINE, MAP, f"area of {name}", corners[0], GREY, 0.25, outline)
        for name, at in drawn_landmarks(self._scenario).items():
            yield Shape(Kind.GLYPH, MAP, f"landmark {name}", at, GREY, points=shapes.DIAMOND)
            yield label(MAP, f"name of {name}", at, name, GREY, -math.pi / 2, 1.1, _SMALL_TEXT)
            yield from self._vertical(MAP, name, at, GREY)

    def _is_first(self, robots: Sequence[str], links: Links) -> bool:
        """Whether none of the `robots` before this one seems to be running.

        Of a robot that is no neighbour, that is assumed only once every link is silent.
        """
        is_alone = bool(links) and all(state is LinkState.SILENT for state in links.values())
        is_alone |= self._scenario.open is not None  # A robot that has left has no link.
        return all(
            links[other] is LinkState.SILENT if other in links else is_alone
            for other in robots[: robots.index(self._robot)]
        )


def _peers(scenario: Scenario, robot: str) -> Mapping[str, Robot]:
    """Return the robots that can have the same tracks as one robot, itself included."""
    if scenario.fusion == "centralized":
        return scenario.robots
    is_alone = scenario.fusion == "none"
    reached = {robot} if is_alone else nx.node_connected_component(scenario.topology.graph, robot)
    return {name: other for name, other in scenario.robots.items() if name in reached}
