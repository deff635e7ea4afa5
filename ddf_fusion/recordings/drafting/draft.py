"""Assembles a commented scenario from the survey of a bag."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError
from ddf_fusion.recordings.drafting import namespaces
from ddf_fusion.recordings.drafting.detectors import Detectors, tag_frames
from ddf_fusion.recordings.drafting.own_pose import OwnPose, start_pose
from ddf_fusion.recordings.drafting.own_sensors import Platform
from ddf_fusion.recordings.drafting.survey import Survey
from ddf_fusion.recordings.drafting.text import Entry, Inline, block, comment, identifier, unique
from ddf_fusion.scenario.format.wiring import is_optical

# The most unused topics that an error lists.
_MAX_LISTED = 12


class Draft:
    """A scenario's `text` for a bag, and `warnings` about what its user has to look at."""

    def __init__(self, path: Path) -> None:
        self._survey = survey = Survey(path)
        self.warnings = list(survey.warnings)
        self._robots: dict[str, Platform] = {}
        for space, streams in namespaces.robots(survey).items():
            taken = [robot.name for robot in self._robots.values()]
            name = unique(identifier(space, "robot"), taken)
            self._robots[space] = Platform(name, survey.tf(space), streams, survey.unused)
            self._robots[space].choose(space)
        self._datum = self._choose_datum()
        self._frame, frame_note = self._choose_frame()
        self._dt = self._choose_dt()
        variables, robots = self._team()
        if not robots:
            raise InputError(f"{path}: {self._explain_no_sensors()}")
        dt_note = "Seconds between estimates. Each reading counts at its own stamp."
        document: dict[str, Any] = {
            "dt": Entry(self._dt, dt_note),
            "fusion": "pooled",
            "frame": Entry(self._frame, frame_note),
        }
        if self._datum:
            document["datum"] = Entry(Inline(self._datum), "The first fix. x is east, and y north.")
        document["replay_from_first_stamp"] = Entry(True, "A live robot ignores this.")
        document |= {"variables": variables, "robots": robots}
        if len(robots) > 1:
            chain = list(map(list, pairwise(robots)))
            document["links"] = Entry(chain, "A guess at who can hear whom.")
        title = f"A starting scenario for {path.resolve().name}, written by ddf-fusion init."
        advice = "The variances are guesses. ddf-fusion replay ends with a table for tuning them."
        lines = [comment(title), comment(advice), *block(document)]
        if survey.unused:
            lines += ["", comment("Topics that are not used:")]
            lines += [comment(f"  {line}.") for line in self._unused()]
        self.text = "\n".join(lines) + "\n"

    def _choose_dt(self) -> float:
        """Steps much closer together than the fastest readings would only cost time."""
        used = (s for s in self._survey.streams if s.topic not in self._survey.unused)
        rate = max((stream.rate for stream in used), default=0)
        if not 0 < rate < 4:
            return 0.1
        return 0.2 if rate > 1.5 else 0.5

    def _choose_datum(self) -> dict[str, float]:
        """A bag does not georeference its map, so fixes are used only if there is no map."""
        fixed = [robot for robot in self._robots.values() if robot.fix is not None]
        has_map = any(robot.world for robot in self._robots.values())
        for robot in fixed:
            assert robot.fix is not None
            if not has_map:
                first = robot.fix.messages[0]
                altitude = round(first.altitude, 1) if abs(first.altitude) < 1e6 else 0.0
                return {
                    "latitude": round(first.latitude, 8),
                    "longitude": round(first.longitude, 8),
                    "altitude": altitude,
                }
            robot.unused[robot.fix.topic] = (
                "the localiser may use it already, and the bag does not give the map's datum"
            )
            robot.fix = None
        return {}

    def _choose_frame(self) -> tuple[str, str]:
        robots = list(self._robots.values())
        if worlds := [robot.world for robot in robots if robot.world]:
            return max(worlds, key=worlds.count), "The localiser's frame."
        if self._datum:
            return "map", "A plane that touches the Earth at the datum."
        driven = [robot for robot in robots if robot.wheels]
        if len(driven) == 1 and (wheels := driven[0].wheels):
            named = wheels.frame if wheels.kind == "Odometry" else None
            return named or driven[0].odom or "odom", "Nothing localises the robot, so it drifts."
        seen = [(r, s.frame) for r in robots for s in r.rest]
        seen += [(r, f) for r in robots for f in tag_frames(r)]
        roots = [robot.tf.ancestry(frame)[-1] for robot, frame in seen if frame and not driven]
        roots = [root for root in roots if not is_optical(root)]
        return max(roots, key=roots.count, default="map"), "The team's common frame."

    def _team(self) -> tuple[dict[str, Any], dict[str, Any]]:
        driven = {space: robot for space, robot in self._robots.items() if robot.has_pose}
        has_team = len(driven) > 1
        poses = {
            space: OwnPose(robot, f"{robot.name}_pose" if has_team else "pose", self.warnings)
            for space, robot in driven.items()
        }
        starts = {s: start_pose(robot, self._frame, self._datum) for s, robot in driven.items()}
        variables = {p.name: p.variable(starts[s], self._dt, has_team) for s, p in poses.items()}
        detectors, robots = Detectors(self._frame, list(variables), self.warnings), {}
        # Robots with a pose go first, to claim the tags that their own cameras see.
        for space, robot in sorted(self._robots.items(), key=lambda item: item[0] not in driven):
            pose = poses.get(space)
            sensors = pose.sensors(self._frame) if pose else {}
            for name, sensor in detectors.of(robot, space, pose.name if pose else None):
                sensors[unique(name, sensors)] = sensor
            held = list(dict.fromkeys(t for s in sensors.values() for t in s.value["targets"]))
            for name in held:
                variables.setdefault(name, _target(starts.get(space, [0.0, 0.0])))
            sees_from_pose = any("pose" in sensor.value for sensor in sensors.values())
            if sees_from_pose and robot.world and not robot.wheels:
                self.warnings.append(
                    f"{robot.name} has a localiser but no odometry, so its targets will seem "
                    "better known than they are; record its odometry too"
                )
            if sensors:
                own_tf = {"tf_namespace": space} if space and space in self._survey.edges else {}
                robots[robot.name] = {"variables": held, **own_tf, "sensors": sensors}
        return variables, robots

    def _unused(self) -> list[str]:
        types, unused = self._survey.types, self._survey.unused
        return [f"{t} ({types[t].rpartition('/')[2]}): {why}" for t, why in sorted(unused.items())]

    def _explain_no_sensors(self) -> str:
        lines = self._unused()
        more = [f"and {len(lines) - _MAX_LISTED} more"] if len(lines) > _MAX_LISTED else []
        cause = "it has no usable odometry, localiser's pose, satellite fix or detection"
        return "; ".join([cause, *lines[:_MAX_LISTED], *more, *self.warnings])


def _target(near: list[float]) -> Entry:
    spec = {
        "model": "constant_velocity",
        "acceleration_density": Entry(0.25, "About that of a person who walks."),
        "velocity_decay": 5,
        "prior": Inline(mean=[near[0], 0, near[1], 0], variance=[10000, 1, 10000, 1]),
    }
    return Entry(spec, "x, vx, y and vy. For a thing that stays put, use the model constant.")
