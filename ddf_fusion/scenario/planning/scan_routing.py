"""Plans the tracking of groups: which robots get each detector's scans, over which links."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache

from ddf_fusion.fusion.types.config import GroupLink, TrackingPlan
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.scenario.topology import BlockTree
from ddf_fusion.tracking.regions import Polygon


class ScanRouting:
    """Which robots get the scans of each sensor that detects a group.

    A robot uses a detector's scans if it lists the group, and its `interest` overlaps the
    detector's coverage. The scans travel to those robots, and to all on any route between them.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rank = {robot: rank for rank, robot in enumerate(scenario.robots)}
        self._heard: dict[str, set[Detector]] = defaultdict(set)
        self._carried: dict[str, set[Detector]] = defaultdict(set)
        tree = BlockTree(scenario.topology.graph)
        self._is_shared = scenario.rule.sends_measurements
        others = scenario.robots if self._is_shared else {}
        for detector in scenario.detectors.values():
            owner, seen = detector.key.robot, _fixed_coverage(detector)
            listeners = {owner} | {
                name
                for name, robot in others.items()
                if detector.group.name in robot.groups and _may_overlap(robot.interest, seen)
            }
            for robot in listeners:
                self._heard[robot].add(detector)
            for robot in tree.between(listeners):
                self._carried[robot].add(detector)
        named = scenario.sources.values()
        self._named = frozenset(v.name for source in named for v in source.estimated)

    def for_robot(self, name: str) -> TrackingPlan:
        """Return one robot's part of the plan."""
        scenario, robot = self._scenario, self._scenario.robots[name]
        neighbours = scenario.topology.graph[name] if self._is_shared else ()
        links = {neighbour: self._link(name, neighbour) for neighbour in neighbours}
        return TrackingPlan(
            groups={group: scenario.groups[group] for group in robot.groups},
            interest=robot.interest,
            own=tuple(d for sensor in robot.sensors.values() for d in sensor.detectors.values()),
            heard=frozenset(self._heard[name]),
            biases=_biases(self._heard[name]),
            twice_used=self._named,
            links={n: link for n, link in links.items() if link.detectors or link.groups},
        )

    def central(self) -> TrackingPlan:
        """Return the plan of the centralized estimator, which has every sensor."""
        groups, own = self._scenario.groups, tuple(self._scenario.detectors.values())
        return TrackingPlan(groups, None, own, frozenset(own), _biases(own), self._named, {})

    def _link(self, name: str, neighbour: str) -> GroupLink:
        scenario = self._scenario
        ours, theirs = scenario.robots[name], scenario.robots[neighbour]
        overlap = _may_overlap(ours.interest, theirs.interest)
        common = set(_biases(self._heard[name])).intersection(_biases(self._heard[neighbour]))
        # A roster lists a robot's tracks. Robots that hear the same scans have the same tracks, and
        # exchange rosters only to recover from a fault.
        is_alike = ours.interest is None and theirs.interest is None
        sends = math.ceil(scenario.summary_every / scenario.send_every) if is_alike else 1
        return GroupLink(
            detectors={d.number: d for d in self._carried[name] & self._carried[neighbour]},
            groups={g: scenario.groups[g] for g in ours.groups if overlap and g in theirs.groups},
            biases=scope_of(_in_order(common)),
            interest=theirs.interest,
            is_senior=self._rank[neighbour] < self._rank[name],
            roster_every=scenario.send_every * sends,
        )


@lru_cache(maxsize=4)
def scan_routing(scenario: Scenario) -> ScanRouting:
    """Return the plan, which is made once for all the robots of a scenario."""
    return ScanRouting(scenario)


def _fixed_coverage(detector: Detector) -> Polygon | None:
    """Return a polygon around a detector's coverage, or None if the detector moves."""
    if isinstance(detector.coverage, Polygon):
        return detector.coverage
    if detector.is_mobile or detector.observer is None:
        return None
    centre, reach = detector.observer.mean[:2], detector.coverage[1]
    return Polygon.around([centre - reach, centre + reach])


def _may_overlap(one: Polygon | None, other: Polygon | None) -> bool:
    return one is None or other is None or one.may_overlap(other)


def _biases(detectors: Collection[Detector]) -> tuple[Variable, ...]:
    return _in_order({d.bias for d in detectors if d.bias and d.bias.covariance is not None})


def _in_order(variables: Iterable[Variable]) -> tuple[Variable, ...]:
    return tuple(sorted(variables, key=lambda variable: variable.name))
