"""Assembles a commented scenario from the survey of a bag."""

from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError
from ddf_fusion.recordings.bags.clocks import Stamp, describe_disagreement
from ddf_fusion.recordings.drafting.detectors import Detectors, tag_frames
from ddf_fusion.recordings.drafting.entries import Entries
from ddf_fusion.recordings.drafting.own_pose import add_own_pose
from ddf_fusion.recordings.drafting.placement import Placement
from ddf_fusion.recordings.drafting.profiles import profile_of
from ddf_fusion.recordings.drafting.ranges import Ranges
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.roles import Team
from ddf_fusion.recordings.drafting.streams import POSE_KINDS, Stream
from ddf_fusion.recordings.drafting.survey import Survey
from ddf_fusion.recordings.drafting.text import Entry, Inline, block, comment

# The most unused topics that an error lists.
_MAX_LISTED = 12
# Stamps that differ by more seconds than this come from different clocks.
_CLOCK_TOLERANCE = 1.0
# The metres that a robot may move before its first odometry without a warning.
_MAX_UNRECORDED = 0.15


class Draft:
    """A scenario's `text` for a bag, and `warnings` about what its user has to look at."""

    def __init__(self, path: Path) -> None:
        self._survey = survey = Survey(path)
        self.warnings = list(survey.warnings)
        self._team, self._entries = Team(survey), Entries(self.warnings)
        self._placement = Placement(self._team.robots, survey, self.warnings)
        self._dt = self._choose_dt()
        self._add_own_poses()
        self._add_other_sensors()
        if not (robots := self._robots()):
            raise InputError(f"{path}: {self._explain_no_sensors()}")
        self._check_clocks(path)
        self._check_late_odometry()
        self._name, self._listed = path.resolve().name, self._document(robots)
        self.text = self._text(self._listed)

    def open_texts(self, team: str) -> dict[str, str]:
        """Return each robot's file for the same robots as an open team."""
        poses = {robot.variable: robot.name for robot in self._team.robots if robot.variable}
        robots = self._listed["robots"]
        return {name: self._text(profile_of(self._listed, name, poses, team)) for name in robots}

    def _text(self, document: dict[str, Any]) -> str:
        title = f"A starting scenario for {self._name}, written by ddf-fusion init."
        advice = "The variances are guesses. ddf-fusion tune learns them from a recording."
        lines = [comment(title), comment(advice), *block(document)]
        for subject, unused in (
            ("Moving frames", self._unused_frames()),
            ("Topics", self._unused()),
        ):
            if unused:
                lines += ["", comment(f"{subject} that are not used:")]
                lines += [comment(f"  {line}.") for line in unused]
        return "\n".join(lines) + "\n"

    def _choose_dt(self) -> float:
        """Steps much closer together than the fastest readings would only cost time."""
        robots = self._team.robots
        streams = [r.odometry.stream for r in robots if r.odometry]
        streams += [
            s for r in robots for s in (r.localizer, r.fix, *r.streams, *tag_frames(r)) if s
        ]
        rate = max((stream.rate for stream in streams), default=0)
        if not 0 < rate < 4:
            return 0.1
        return 0.2 if rate > 1.5 else 0.5

    def _add_own_poses(self) -> None:
        robots = [robot for robot in self._team.robots if robot in self._placement.starts]
        for robot in robots:
            name = f"{robot.name}_pose" if len(robots) > 1 else "pose"
            robot.variable = self._entries.name("pose", name, "pose")
            add_own_pose(robot, self._placement, self._dt, self._entries)
            if odometry := robot.odometry:
                topic = odometry.stream.topic
                if odometry.is_commanded:
                    self.warnings.append(
                        f"{robot.name} has no odometry, so the commands on {topic} stand in for it"
                    )
                if odometry.fault:
                    self.warnings.append(f"the pose on {topic} is read, as {odometry.fault}")

    def _add_other_sensors(self) -> None:
        team, entries = self._team, self._entries
        ranges = Ranges(team.driven, self._placement, entries)
        detectors = Detectors(team.driven, self._placement, entries)
        # Robots with a pose go first, to claim the tags that their own cameras see.
        for robot in sorted(team.robots, key=lambda robot: not robot.has_pose):
            tags = [tag for tag in tag_frames(robot) if self._carrier(tag, robot) is robot]
            for stream in (*robot.streams, *tags):
                (ranges if stream.kind == "Range" else detectors).add(stream, robot)
            sees_from_pose = any("pose" in s.value for s in entries.sensors[robot].values())
            if sees_from_pose and not robot.odometry:
                self.warnings.append(
                    f"{robot.name} has a localiser but no odometry, so its targets will seem "
                    "better known than they are; record its odometry too"
                )
        for stream in team.truths:
            detectors.add_truth(stream)
            stream.reject("it is ground truth, but of no robot or target that has a sensor")

    def _carrier(self, tag: Stream, otherwise: Robot) -> Robot:
        """Return the robot whose camera sees a tag, on a tf topic that several may share."""
        sharing = (r for r in self._team.driven if tag in (e.stream for e in r.tf.edges.values()))
        return next((robot for robot in sharing if robot.is_on_body(tag.frame)), otherwise)

    def _robots(self) -> dict[str, Any]:
        """Every robot lists every pose, so that each gains from the others' sightings."""
        poses, robots = [r.variable for r in self._team.robots if r.variable], {}
        for robot in self._team.robots:
            sensors = self._entries.sensors[robot]
            if any(not sensor.edit for sensor in sensors.values()):
                listed = filter(None, [robot.variable, *poses, *self._entries.listed_by(robot)])
                has_tf = robot.namespace and robot.namespace in self._survey.edges
                own_tf = {"tf_namespace": robot.namespace} if has_tf else {}
                variables = list(dict.fromkeys(listed))
                robots[robot.name] = {"variables": variables, **own_tf, "sensors": sensors}
        return robots

    def _document(self, robots: dict[str, Any]) -> dict[str, Any]:
        placement, entries = self._placement, self._entries
        dt_note = "Seconds between estimates. Each reading counts at its own stamp."
        document = {
            "dt": Entry(self._dt, dt_note),
            "fusion": "pooled",
            "frame": Entry(placement.frame, placement.note),
            "datum": placement.datum
            and Entry(Inline(placement.datum), "The first fix. x is east, and y north."),
            "replay_from_first_stamp": Entry(True, "A live robot ignores this."),
            "variables": entries.variables,
            "groups": entries.groups,
            "robots": robots,
            "links": len(robots) > 1 and Entry("all", "Robots exchange data whenever they can."),
        }
        return {key: value for key, value in document.items() if value}

    def _check_clocks(self, path: Path) -> None:
        used = (stream for stream in self._survey.streams if stream.is_used)
        stamps = {s.topic: list(map(Stamp, s.received, s.times)) for s in used if s.is_stamped}
        if apart := describe_disagreement(stamps, _CLOCK_TOLERANCE):
            self.warnings.append(f"{path}: {apart}")

    def _check_late_odometry(self) -> None:
        """A recorder subscribes to one topic after another, while the robots drive on."""
        used = (s for s in self._survey.streams if s.is_used and s.kind not in POSE_KINDS)
        begin = min((stream.times[0] for stream in used), default=0.0)
        for robot, path in self._placement.paths.items():
            if robot.odometry and robot.truth and not (robot.localizer or robot.fix):
                first = robot.odometry.path.times[0]
                if path[(begin <= path.times) & (path.times <= first)].extent > _MAX_UNRECORDED:
                    self.warnings.append(
                        f"{robot.name} drives for {first - begin:.1f} s before its odometry is "
                        "recorded, and is wrongly shown at its start until then; to skip that, "
                        f"replay with --set start_time={first:.2f}"
                    )

    def _unused(self) -> list[str]:
        unused = (stream for stream in self._survey.topics.values() if not stream.is_used)
        return [f"{s.topic} ({s.type.rpartition('/')[2]}): {s.why_unused}" for s in unused]

    def _unused_frames(self) -> list[str]:
        lines = []
        for stream in (stream for stream in self._survey.moving_frames if not stream.is_used):
            for robot in self._team.driven:
                if robot.is_on_body(stream.frame):
                    stream.reject(f"it is a part of {robot.name}, and only places sensors on it")
                elif robot.localizer and stream.topic in robot.tf.ancestry(robot.body):
                    stream.reject(f"{robot.localizer.topic} gives the same information")
            stream.reject("it is neither a robot nor named like a tag; give it as a target's frame")
            lines.append(f"{stream.frame} to {stream.topic}: {stream.why_unused}")
        return sorted(set(lines))

    def _explain_no_sensors(self) -> str:
        lines = [*self._unused_frames(), *self._unused()]
        lines.sort(key=lambda line: line.endswith("no sensor reads this type"))
        more = [f"and {len(lines) - _MAX_LISTED} more"] if len(lines) > _MAX_LISTED else []
        cause = "it has no usable odometry, localiser's pose, satellite fix or detection"
        return "; ".join([cause, *lines[:_MAX_LISTED], *more, *self.warnings])
