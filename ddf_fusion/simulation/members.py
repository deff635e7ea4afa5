"""The true members of groups, which come and go, and the scans that detectors make of them."""

import math
from collections.abc import Mapping
from itertools import count

import numpy as np

from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.poses import turned
from ddf_fusion.tracking.regions import Polygon, Region
from ddf_fusion.tracking.tracks import Group


class Members:
    """Members arrive as a Poisson process, and leave at the area's edge or after a random time.

    `states` has each one's true state, by its name GROUP/ID. While there are fewer than
    `fewest`, as many as are lacking are expected in each step.
    """

    def __init__(
        self, group: Group, dt: float, random: np.random.Generator, fewest: int = 0
    ) -> None:
        self._group, self._dt, self._random, self._fewest = group, dt, random, fewest
        self._numbers = count(1)
        self.states: dict[str, Array] = {}
        # By member and detector, the slow error of its detections.
        self._errors: dict[tuple[str, Detector], Array] = {}
        # Start with about as many members as there are in the long run.
        side = math.sqrt(group.area.area)
        crossing = side / (2 * group.speed) if group.motion.moves else math.inf
        self._add_arrivals(group.arrivals * min(group.lifetime, crossing))

    def advance(self) -> None:
        """Move on one step."""
        group, size = self._group, self._group.motion.size
        states = np.reshape(list(self.states.values()), (-1, size, 1))
        states, noise = group.propagate(states, np.zeros((size, size)), self._dt)
        drawn = self._random.multivariate_normal(np.zeros(size), noise, len(states))
        states = states[..., 0] + drawn
        stays = self._random.random(len(states)) < math.exp(-self._dt / group.lifetime)
        stays &= group.area.depth(states[:, group.position]) > 0
        self.states = {n: s for n, s, kept in zip(self.states, states, stays, strict=True) if kept}
        self._add_arrivals(max(group.arrivals * self._dt, self._fewest - len(self.states)))
        self._errors = {
            (name, detector): self._drifted(error, detector, self._dt)
            for (name, detector), error in self._errors.items()
            if name in self.states
        }

    def scan(self, detector: Detector, variables: Mapping[str, Array]) -> Array:
        """Return a row for each detection, true or false, given the named variables' states."""
        group, random, model = self._group, self._random, detector.model
        others = [
            variables[v.name][:, 0] if v.name in variables else v.mean
            for v in detector.operands[1:]
        ]
        view = detector.view(others[0] if detector.is_mobile else None)
        points = np.reshape(list(self.states.values()), (-1, group.motion.size))[:, group.position]
        seen = random.random(len(points)) < detector.detection_probability
        seen &= view.depth(points) > 0
        for row, name in enumerate(self.states) if detector.persistent_variance else ():
            if (name, detector) not in self._errors:
                self._errors[name, detector] = self._drifted(np.zeros(2), detector, math.inf)
            points[row] += self._errors[name, detector]
        points = np.vstack([points[seen], self._poisson_points(view, detector.false_alarms)])
        errors = random.multivariate_normal(np.zeros(2), detector.covariance, len(points))
        readings = []
        for point, error in zip(random.permutation(points), errors, strict=True):
            if detector.station is None:
                value = model.measure(self._state_at(point), *others) + error
                readings.append(wrapped(value, model.angles))
            else:  # The noise and the bias lie along and across the line of sight.
                x, y = point - detector.station
                readings.append(point + turned(sum(others, error), math.atan2(y, x)))
        return np.reshape(readings, (-1, 2))

    def _drifted(self, error: Array, detector: Detector, duration: float) -> Array:
        """Return a Gauss-Markov error after some time. An infinite time draws a new one."""
        kept = math.exp(-duration / detector.correlation_time) if duration < math.inf else 0.0
        std = math.sqrt(detector.persistent_variance * (1 - kept**2))
        return kept * error + std * self._random.normal(size=2)

    def _add_arrivals(self, expected: float) -> None:
        group, std = self._group, np.sqrt(self._group.birth_covariance.diagonal())
        for point in self._poisson_points(group.area, expected):
            drawn = std * self._random.normal(size=group.motion.size)
            self.states[f"{group.name}/{next(self._numbers)}"] = self._state_at(point) + drawn

    def _state_at(self, point: Array) -> Array:
        state = np.zeros(self._group.motion.size)
        state[self._group.position] = point
        return state

    def _poisson_points(self, region: Region, expected: float) -> Array:
        """Draw a Poisson process over the rectangle around a region, and keep what is inside."""
        if isinstance(region, Polygon):
            low, high = region.low, region.high
        else:
            low, high = region.pose[:2] - region.far, region.pose[:2] + region.far
        number = self._random.poisson(expected * np.prod(high - low) / region.area)
        points = self._random.uniform(low, high, (number, 2))
        inside: Array = points[region.depth(points) > 0]
        return inside
