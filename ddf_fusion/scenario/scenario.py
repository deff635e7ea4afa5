"""A validated scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ddf_fusion.fusion.agent import DEFAULT_HISTORY, DEFAULT_HISTORY_MEGABYTES
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.fusion.rules.base import Rule
from ddf_fusion.fusion.types.estimates import Estimate, Track
from ddf_fusion.fusion.types.messages import Fingerprint
from ddf_fusion.fusion.types.sources import (
    Detector,
    MeasurementSource,
    OdometrySource,
    Source,
    SourceKey,
)
from ddf_fusion.fusion.types.timeline import CALENDAR_CLOCK, SAME_INSTANT, Timeline
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.body_frame import BodySensor
from ddf_fusion.models.constant import ListedLandmark
from ddf_fusion.scenario.format.location import YamlLocation
from ddf_fusion.scenario.format.profile import Roster, pose_name
from ddf_fusion.scenario.format.truth import TruthSource
from ddf_fusion.scenario.format.wiring import Wiring, is_optical
from ddf_fusion.scenario.topology import Topology
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Group


@dataclass(frozen=True)
class Sensor:
    """A robot's sensor: a source for each target, and where its readings come from."""

    model: str
    sources: Mapping[str, Source]
    wiring: Wiring
    #: For the simulator: the spans of time in which a target is seen, if not always.
    visible: Mapping[str, list[list[float]]]
    #: By group. These are not among the `sources`.
    detectors: Mapping[str, Detector] = field(default_factory=dict)


@dataclass(frozen=True)
class Robot:
    """The variables that a robot holds, and its sensors."""

    scope: Scope
    sensors: Mapping[str, Sensor]
    #: The prefix of its own `tf` and `tf_static` topics.
    tf_namespace: str = ""
    #: The groups that it tracks, and the region in which it does, if not everywhere.
    groups: tuple[str, ...] = ()
    interest: Polygon | None = None

    def tracks_at(self, group: str, position: Array) -> bool:
        """Whether it tracks a member of a group that is at a position."""
        return group in self.groups and (
            self.interest is None or bool(self.interest.depth(position[None])[0] > 0)
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """A team: its variables, robots, links and rule. `load_scenario` makes one."""

    #: The file, its contents with `overrides` applied, and those overrides.
    location: YamlLocation
    document: Mapping[str, Any]
    overrides: Mapping[str, Any]

    dt: float
    steps: int
    fusion: str
    #: The steps between two messages to a neighbour, and between two summaries under `pooled`.
    send_every: int
    summary_every: int
    lag: float
    #: The time at which the priors hold, if the scenario gives one.
    start_time: float | None
    frame: str
    variables: Mapping[str, Variable]
    landmarks: Mapping[str, Variable]
    #: The landmarks that are only named, whose positions have to come from a recording.
    unlocated: tuple[str, ...]
    robots: Mapping[str, Robot]
    topology: Topology
    #: For each variable, each holder's share of it.
    shares: Mapping[str, Mapping[str, float]]
    fingerprint: Fingerprint
    groups: Mapping[str, Group] = field(default_factory=dict)
    history: float = DEFAULT_HISTORY
    history_megabytes: float = DEFAULT_HISTORY_MEGABYTES
    radio_range: float | None = None
    #: By variable, where a bag has its true position. Only scoring uses it.
    truth: Mapping[str, TruthSource] = field(default_factory=dict)
    #: For an open team, the robots that this scenario lists in order to simulate or score them.
    open: Roster | None = None

    @property
    def rule(self) -> type[Rule]:
        """The class of the fusion rule, which says what the rule sends and needs."""
        return RULES[self.fusion]

    @cached_property
    def timeline(self) -> Timeline:
        """The times of the steps."""
        return Timeline(self.dt, self.start_time or 0.0)

    @cached_property
    def scope(self) -> Scope:
        """The layout of the state vector of all variables."""
        return scope_of(self.variables.values())

    @cached_property
    def sources(self) -> Mapping[SourceKey, Source]:
        """Every sensor's source for each of its targets."""
        return {s.key: s for sensor in self._sensors() for s in sensor.sources.values()}

    @cached_property
    def measuring(self) -> tuple[MeasurementSource, ...]:
        """The sources that are not odometry."""
        return tuple(s for s in self.sources.values() if isinstance(s, MeasurementSource))

    def allows_slow_errors(self, robot: str) -> bool:
        """Whether the rule stays consistent if a robot's sensors have slow errors."""
        return self.rule.allows_slow_errors or not self.topology.graph[robot]

    @cached_property
    def all_variables(self) -> Mapping[str, Variable]:
        """The `variables`, and then the sensors' slow errors."""
        errors = (source.slow_error for source in self.measuring if source.slow_error)
        return {**self.variables, **{error.name: error for error in errors}}

    @cached_property
    def detectors(self) -> Mapping[SourceKey, Detector]:
        """Every sensor's detector for each of its groups."""
        return {d.key: d for sensor in self._sensors() for d in sensor.detectors.values()}

    @property
    def has_moving_targets(self) -> bool:
        """Whether anything moves but the robots and the members of groups."""
        return any(self.variables[name].motion.moves for name in self.targets)

    def part_for(self, robot: str, whole: Estimate) -> Estimate:
        """Return the centralized estimate's marginal over one robot's variables and tracks."""
        own = self.robots[robot]
        part = whole.marginal(robot, own.scope)
        if whole.tracks is not None:
            inside = (t for t in whole.tracks if own.tracks_at(t.group, self.track_position(t)[0]))
            part.tracks = tuple(inside)
        return part

    def group_of(self, member: str) -> str | None:
        """Return the group of a true member, whose name is GROUP/ID."""
        if member in self.variables:
            return None
        return max((g for g in self.groups if member.startswith(f"{g}/")), key=len, default=None)

    def track_position(self, track: Track) -> tuple[Array, Array]:
        """Return the mean and covariance of a track's position."""
        rows = self.groups[track.group].position
        return track.mean[rows], track.covariance[rows][:, rows]

    @cached_property
    def poses(self) -> frozenset[str]:
        """The variables that are some robot's own pose."""
        named = map(pose_name, self.robots if self.open else ())
        own = self.variables.keys() & named
        return frozenset(self.odometry.keys() | self._in_role("pose") | own)

    @cached_property
    def odometry(self) -> Mapping[str, OdometrySource]:
        """By pose, the source that drives it."""
        return {s.key.target: s for s in self.sources.values() if isinstance(s, OdometrySource)}

    def odometry_of(self, robot: str) -> list[OdometrySource]:
        """Return the sources that drive one robot's poses."""
        return [source for source in self.odometry.values() if source.key.robot == robot]

    def poses_of(self, robot: str) -> frozenset[str]:
        """Return a robot's own poses: those that it lists, and no other robot drives."""
        if self.open is not None:
            return self.poses & {pose_name(robot)}
        listed = self.poses.intersection(self.robots[robot].scope.names)
        return listed - {pose for pose, s in self.odometry.items() if s.key.robot != robot}

    @cached_property
    def targets(self) -> frozenset[str]:
        """The variables with a position that are neither a pose nor a bias."""
        placed = {name for name, v in self.variables.items() if v.motion.position}
        return frozenset(placed - self.poses - self._in_role("bias"))

    @cached_property
    def nonlinear_part(self) -> str | None:
        """The first group, variable or sensor whose model is not linear, if there is one."""
        if self.groups:
            return f"group {next(iter(self.groups))!r}"
        for name, variable in self.variables.items():
            if not variable.motion.linear:
                return f"variable {name!r}"
        for (robot, sensor, _), source in self.sources.items():
            if not source.is_linear:
                return f"sensor {sensor!r} of {robot!r}"
        return None

    @property
    def is_linear_in_data(self) -> bool:
        """Whether the covariances do not depend on the data, so that runs can share them."""
        guarded = any(source.outlier_threshold for source in self.measuring)
        return self.nonlinear_part is None and not guarded and self.open is None

    @property
    def launched(self) -> list[str]:
        """The robots that a simulation starts. An open team may leave some to its user."""
        return [robot for robot in self.robots if self.open is None or self.open.running[robot]]

    def running(self, step: int) -> list[str]:
        """Return the robots that are switched on at a step of a simulation or a replay."""
        if self.open is None:
            return list(self.robots)
        time = step * self.dt + SAME_INSTANT
        return [robot for robot in self.robots if self.open.is_running(robot, time)]

    def prior_step(self, start: int) -> int | None:
        """Return the step at which the priors hold, for a robot that starts at `start`.

        That is step 0, or None (unknown) on a calendar clock with no `start_time`.
        """
        if self.start_time is not None or start * self.dt <= CALENDAR_CLOCK:
            return 0
        for name, variable in self.variables.items():
            if variable.control.varies:
                raise (self.location / "variables" / name).error(
                    "its control input has a timetable that counts from step 0, so on a calendar "
                    "clock the scenario needs start_time to say when that is"
                )
        return None

    def positions(self, state: Array) -> dict[str, Array]:
        """Pick each variable's position out of a vector over all the variables."""
        spans = self.scope.slices.items()
        return {n: state[span][list(self.variables[n].motion.position)] for n, span in spans}

    def true_positions(
        self, names: Sequence[str], sizes: Sequence[int], state: Array
    ) -> dict[str, Array]:
        """Return the positions in a ddf_fusion/Truth: each variable's, then each group member's.

        Raise ValueError if the message is of another scenario.
        """
        if self.open is not None and sum(sizes) == len(state):  # Its robots may have been others.
            parts = dict(zip(names, np.split(state, np.cumsum(sizes)[:-1]), strict=False))
            common = dict({*self.scope.items()} & {(n, len(part)) for n, part in parts.items()})
            found = {n: parts[n][list(self.variables[n].motion.position)] for n in common}
            return found | {n: p for n, p in parts.items() if self.group_of(n) and len(p) == 2}
        count, size = len(self.variables), self.scope.size
        members = names[count:]
        if (
            (tuple(names[:count]), tuple(sizes[:count])) != (self.scope.names, self.scope.sizes)
            or len(state) != size + 2 * len(members)
            or not all(map(self.group_of, members))
        ):
            raise ValueError("it is about other variables")
        return self.positions(state) | dict(zip(members, state[size:].reshape(-1, 2), strict=True))

    def position_rows(self, scope: Scope, among: frozenset[str]) -> list[int]:
        """Return the indices, in a scope, of the position states of the variables `among`."""
        return [
            span.start + index
            for name, span in scope.slices.items()
            if name in among
            for index in self.variables[name].motion.position
        ]

    def position_of(self, estimate: Estimate, name: str) -> tuple[Array, Array]:
        """Return the mean and covariance of one variable's position."""
        (mean, covariance), rows = estimate.of(name), list(self.variables[name].motion.position)
        return mean[rows], covariance[rows][:, rows]

    def error(self, scope: Scope, mean: Array, truth: Array) -> Array:
        """Return mean - truth over a scope, with angles wrapped."""
        spans = scope.slices.items()
        rows = [span.start + i for name, span in spans for i in self.variables[name].motion.angles]
        return wrapped(mean - truth, rows)

    def warnings(self) -> list[str]:
        """Describe what is allowed, but probably not meant."""
        about_team = self._topology_warnings() if self.open is None else self.open.refusals.values()
        return [*about_team, *self._frame_warnings(), *self._landmark_warnings()]

    def require_landmarks(self) -> None:
        """Raise `InputError` if a landmark has no position."""
        if self.unlocated:
            raise (self.location / "landmarks").error(
                f"{self.unlocated[0]!r} has no position; give it one as [x, y], or replay an "
                "MRCLAM folder, which has the positions"
            )

    def _topology_warnings(self) -> Iterator[str]:
        topology = self.topology
        for name in (name for name, holders in topology.holders.items() if not holders):
            yield f"no robot holds {name!r}, so it is not estimated; add it to a robot's variables"
        if self.rule.sends_measurements:  # The robots on a route then hold what they forward.
            yield from (f"{gap}, so they cannot fuse it" for gap in topology.gaps(cut=True))
        elif self.rule.sends_beliefs:
            effect = "they will not fuse it with each other"
            if self.fusion == "federated" and topology.cycle:
                effect = "what they learn of it is sent to every robot within reach"
            yield from (f"{gap}, so {effect}" for gap in topology.gaps())

    def _frame_warnings(self) -> Iterator[str]:
        for robot, spec in self.document["robots"].items():
            for name, sensor in self.robots[robot].sensors.items():
                if is_optical(str(spec["sensors"][name].get("frame", ""))):
                    yield (
                        f"the frame of {robot}/{name} is an optical one, with z forward, which no "
                        f"model reads; its messages are put in {sensor.wiring.frame!r} instead"
                    )
        if is_optical(self.frame):
            yield (
                f"the common frame {self.frame!r} is an optical one, whose x and y are not level; "
                "choose a frame with z up"
            )

    def _landmark_warnings(self) -> Iterator[str]:
        """A sensor with a pose reads a listed landmark's third number only as a heading."""
        used = {
            variable
            for source in (*self.measuring, *self.detectors.values())
            for index, variable in enumerate(source.operands)
            if not isinstance(source.model, BodySensor)
            or source.model.sees_heading(index)
            or (index and isinstance(source, Detector))
        }
        for name, landmark in self.landmarks.items():
            is_listed = isinstance(landmark.motion, ListedLandmark) and landmark.motion.size == 3
            if is_listed and landmark not in used:
                x, y, third = (f"{value:g}" for value in landmark.mean)
                yield (
                    f"the third number of the landmark {name!r} is a heading, which no sensor "
                    f"uses; if it is a height, write {{position: [{x}, {y}, {third}]}}"
                )

    def _sensors(self) -> Iterator[Sensor]:
        return (sensor for robot in self.robots.values() for sensor in robot.sensors.values())

    def _in_role(self, role: str) -> set[str]:
        return {
            source.operands[1 + source.model.roles.index(role)].name
            for source in (*self.measuring, *self.detectors.values())
            if role in source.model.roles
        }
