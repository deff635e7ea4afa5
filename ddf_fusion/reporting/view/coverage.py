"""Draws where a robot's sensors can see."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ddf_fusion.evaluation.beliefs import Belief, landmark_marginal
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.reporting.colours import robot_colours
from ddf_fusion.reporting.view.shapes import Kind, Points, Shape, arc, closed, layers_of
from ddf_fusion.scenario.builders.groups import sector_of
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.tracking.regions import Polygon


class CoverageView:
    """Draws fields of view, dashed so that a round one is not taken for an ellipse.

    A robot with detectors shows only those, as they bound its tracks.
    """

    def __init__(self, scenario: Scenario, robot: str) -> None:
        self._layer, self._colour = layers_of(robot)[0], robot_colours(scenario)[robot]
        #: By sensor: the corner or the pose that its outline is relative to, and the outline.
        self._outlines: dict[str, tuple[Array | Variable, Points]] = {}
        sensors = scenario.robots[robot].sensors
        for name, sensor in ({n: s for n, s in sensors.items() if s.detectors} or sensors).items():
            spec = scenario.document["robots"][robot]["sensors"][name]
            for source in (*sensor.detectors.values(), *sensor.sources.values()):
                coverage = getattr(source, "coverage", None)
                observer = getattr(source, "observer", None)
                if isinstance(coverage, Polygon):
                    self._outlines[name] = coverage.corners[0], closed(coverage.corners)
                elif observer is not None and "max_range" in spec:
                    self._outlines[name] = observer, _sector(*sector_of(spec))

    def shapes(self, belief: Belief) -> Iterator[Shape]:
        """Draw each outline, unless the pose that carries its sensor is unknown."""
        for sensor, (origin, outline) in self._outlines.items():
            if not isinstance(origin, Variable):
                at, heading = origin, 0.0
            elif marginal := (
                landmark_marginal(origin)
                if origin.covariance is None
                else belief.marginals.get(origin.name)
            ):
                at, heading = marginal.position, marginal.heading or 0.0
            else:
                continue
            key = f"coverage of {sensor}"
            line = Shape(Kind.LINE, self._layer, key, at, self._colour, 0.15, outline, heading)
            yield replace(line, opacity=0.5, is_dashed=True)


def _sector(near: float, far: float, angle: float) -> Points:
    if angle >= 2 * math.pi:
        return arc(far, 0.0, 2 * math.pi, 48)
    outer = arc(far, -angle / 2, angle / 2, 24)
    return (*outer, *arc(near, angle / 2, -angle / 2, 8), outer[0])
