"""Chooses the team's common frame, and works out where in it each robot starts."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ddf_fusion.interfaces.tf.transform import IDENTITY
from ddf_fusion.recordings.drafting.matching import local_fixes
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import Stream
from ddf_fusion.recordings.drafting.survey import Survey
from ddf_fusion.recordings.drafting.text import unique
from ddf_fusion.recordings.drafting.trajectories import Trajectory, align
from ddf_fusion.scenario.format.wiring import is_optical

# For fixes and for motion capture, how many metres a robot has to drive before they show its
# heading, and beyond how many its odometry has drifted too far to improve the fit.
_FIX_REACH, _TRUTH_REACH = (1.0, 20.0), (0.15, 1.5)
# Variances of a start: one that defines the frame, one that is measured, and one that is not.
_EXACT, _MEASURED, _UNKNOWN = 0.0001, 0.0025, 100.0
# Robots that seem to start closer together than this many metres each have a frame of their own.
_MIN_APART = 0.1
# Motion capture and a localiser that agree within this many metres have the same frame.
_SAME_FRAME = 0.5


@dataclass(frozen=True)
class Start:
    """A robot's first [x, y, z, heading], and the variances of its position and its heading."""

    pose: list[float]
    position_variance: float
    heading_variance: float
    note: str
    is_known: bool = True


class Placement:
    """The common `frame`, with a `note` on it, and its `datum` if satellites place it."""

    def __init__(self, robots: list[Robot], survey: Survey, warnings: list[str]) -> None:
        self._robots, self._driven = robots, [robot for robot in robots if robot.odometry]
        #: The robots whose localiser's frame may not be the common one.
        self.doubtful: set[Robot] = set()
        self.datum = self._choose_datum()
        self.frame, self.note = self._choose_frame(survey)
        self._find_doubtful()
        #: By robot, its positions in the common frame, if anything other than odometry gives them.
        self.paths: dict[Robot, Trajectory] = {}
        self.starts: dict[Robot, Start] = {}
        for robot in robots:
            if robot.has_pose or robot.fix:
                self._place(robot)
        self._place_the_rest(warnings)

    def _choose_datum(self) -> dict[str, float]:
        """A bag does not georeference its map, so fixes are used only if there is no map."""
        has_map = bool(self._maps())
        for robot in self._robots:
            if robot.fix and robot.fix.kind == "NavSatFix" and not has_map:
                latitude, longitude, altitude = robot.fix.rows("fix")[0, 1:].tolist()
                place = {"latitude": round(latitude, 8), "longitude": round(longitude, 8)}
                return place | {"altitude": round(altitude, 1)}
            if robot.fix and (robot.fix.kind == "NavSatFix" or robot.localizer):
                robot.fix.reject(
                    "the localiser may use it already, and the bag does not give the map's datum"
                )
                robot.fix = None
        return {}

    def _maps(self) -> list[str]:
        sources = (robot.localizer or robot.fix for robot in self._robots)
        return [stream.frame for stream in sources if stream and stream.kind != "NavSatFix"]

    def _choose_frame(self, survey: Survey) -> tuple[str, str]:
        if maps := self._maps():
            return max(maps, key=maps.count), "The localiser's frame."
        if self.datum:
            return "map", "A plane that touches the Earth at the datum."
        if captured := [robot.truth.frame for robot in self._robots if robot.truth]:
            return max(captured, key=captured.count) or "map", "The frame of the motion capture."
        if len(self._driven) == 1:
            return _odometry_frame(self._driven[0]), "Nothing localises the robot, so it drifts."
        if self._driven:
            roots = {robot.tf.ancestry(_odometry_frame(robot))[-1] for robot in self._driven}
            root = min(roots)
            # Every robot calls its own frame `odom`.
            is_own = "odom" in root and root in map(_odometry_frame, self._driven)
            paths = {robot: _in_frame(robot, root) for robot in self._driven}
            if len(roots) == 1 and not is_own and self._start_apart(paths):
                return root, "The frame that the robots' odometry has in common."
            return unique("map", survey.frame_names), f"Where {self._driven[0].name} starts."
        seen = [(r, s) for r in self._robots for s in (*r.streams, *survey.moving_frames)]
        tops = [r.tf.ancestry(s.frame)[-1] for r, s in seen if s.frame and s.kind != "Range"]
        tops = [root for root in tops if not is_optical(root)]
        return max(tops, key=tops.count, default="map"), "The team's common frame."

    def _find_doubtful(self) -> None:
        """Maps that are made on board have the same name, and each begins where its robot does."""
        localised = {r: r.localizer.frame for r in self._robots if r.localizer}
        self.doubtful = {r for r, f in localised.items() if not r.tf.connects(f, self.frame)}
        paths = {r: r.localised(self.frame) for r in localised if r not in self.doubtful}
        if not self._start_apart(paths):
            self.doubtful.update(list(paths)[1:])

    @staticmethod
    def _start_apart(paths: dict[Robot, Trajectory]) -> bool:
        firsts = [path.positions[0] for path in paths.values() if len(path)]
        return all(math.dist(*pair) > _MIN_APART for pair in combinations(firsts, 2))

    def _place(self, robot: Robot) -> None:
        note = "Where the bag begins, and wide enough for a start elsewhere."
        if robot.localizer and robot not in self.doubtful:
            if len(path := robot.localised(self.frame)):
                self.paths[robot] = path
                self.starts[robot] = Start(_dead_reckon_back(robot, path), _UNKNOWN, 3, note)
        elif robot.fix and len(path := self._positions(robot, robot.fix)):
            arm = (robot.mounting(robot.fix.frame) or IDENTITY).origin
            arm = arm if robot.fix.kind == "NavSatFix" else 0 * arm
            self.paths[robot] = path
            self.starts[robot] = Start(_fit(robot, path, _FIX_REACH, arm)[0], _UNKNOWN, 3, note)
        if robot.truth and self._has_common_frame(robot, robot.truth):
            self.paths[robot] = path = self._positions(robot, robot.truth)
            pose, variance = _fit(robot, path, _TRUTH_REACH, np.zeros(3))
            note = "From the motion capture. Change it for a run that starts elsewhere."
            if math.isfinite(variance):
                self.starts.setdefault(robot, Start(pose, _MEASURED, variance, note))
        elif robot.truth:
            robot.truth.reject(
                f"it is ground truth in the frame {robot.truth.frame}, and nothing says where that "
                f"lies in {self.frame}"
            )
            robot.truth = None

    def _positions(self, robot: Robot, stream: Stream) -> Trajectory:
        if stream.kind == "NavSatFix":
            return local_fixes(stream, list(self.datum.values()))
        path = robot.tf.trajectory(stream.frame, self.frame) @ stream.trajectory
        return path[path.positions.any(axis=1)] if path.positions.any() else path

    def _has_common_frame(self, robot: Robot, truth: Stream) -> bool:
        path = self._positions(robot, truth)
        if robot in self.paths:
            misses = abs(path.at(self.paths[robot].times).points - self.paths[robot].points)
            if np.isfinite(misses).any() and np.nanmedian(misses) < _SAME_FRAME:
                return True
        is_connected = robot.tf.connects(truth.frame or self.frame, self.frame)
        return bool(len(path)) and is_connected and not self.datum

    def _place_the_rest(self, warnings: list[str]) -> None:
        """Odometry in the common frame gives a start. Otherwise one robot defines that frame."""
        rest = [r for r in self._robots if (r.has_pose or r.fix) and r not in self.starts]
        joined = [r for r in rest if r.odometry and r.tf.connects(_odometry_frame(r), self.frame)]
        paths = {
            robot: _in_frame(robot, self.frame) for robot in joined if robot not in self.doubtful
        }
        if self._start_apart(paths) and not self.datum:
            note = "Where the bag begins. Nothing corrects it, so start there or change it."
            variance = _EXACT if len(self._driven) == 1 else _MEASURED
            for robot, path in (item for item in paths.items() if len(item[1])):
                self.starts[robot] = Start(_first_pose(path), variance, variance, note)
        for robot in (robot for robot in rest if robot not in self.starts):
            if not self.starts:
                self.starts[robot] = Start([0.0] * 4, _EXACT, _EXACT, "This defines the frame.")
                continue
            note = "Unknown. It is found from ranges or sightings, or you can give it here."
            self.starts[robot] = Start([0.0] * 4, _UNKNOWN, 10, note, is_known=False)
            warnings.append(f"nothing localises {robot.name}, so its start is written as unknown")


def _odometry_frame(robot: Robot) -> str:
    assert robot.odometry is not None
    named = robot.odometry.stream.frame if len(robot.odometry.stream.trajectory) else ""
    return named or (robot.tf.edges[robot.base].parent if robot.base else "odom")


def _in_frame(robot: Robot, frame: str) -> Trajectory:
    assert robot.odometry is not None
    return robot.tf.trajectory(_odometry_frame(robot), frame) @ robot.odometry.path


def _first_pose(path: Trajectory) -> list[float]:
    return [round(float(value), 3) for value in (*path.positions[0], path.headings[0])]


def _dead_reckon_back(robot: Robot, placed: Trajectory) -> list[float]:
    """Return the pose at the first odometry, given poses that may begin later."""
    if robot.odometry is None:
        return _first_pose(placed)
    path = robot.odometry.path
    then = path[max(0, int(np.searchsorted(path.times, placed.times[0], "right")) - 1) :][:1]
    return _first_pose(placed[:1] @ then.inverse() @ path[:1])


def _fit(
    robot: Robot, placed: Trajectory, reach: tuple[float, float], arm: np.ndarray
) -> tuple[list[float], float]:
    """Return the start that aligns the first stretch of odometry with measured positions.

    With it comes the variance of its heading, which is infinite if the two never overlap.
    `arm` is the point of the body whose positions those are.
    """
    if robot.odometry is None:
        return _first_pose(placed), math.inf
    path = robot.odometry.path
    poses = path.at(placed.times)
    both = np.isfinite(poses.positions[:, 0])
    if not both.any():
        return _first_pose(placed), math.inf
    poses, placed = poses[both], placed[both]
    driven = poses.points + complex(*arm[:2]) * np.exp(1j * poses.headings)
    distance = np.maximum.accumulate(abs(driven - driven[0]))
    if distance[-1] < reach[0]:  # The markers may be turned on the robot.
        return _first_pose(placed), 0.9
    near = distance <= max(reach[1], distance[distance >= reach[0]][0])
    rotation, shift = align(driven[near], placed.points[near])
    misfit = (rotation * driven[near] + shift - placed.points[near]).var() / driven[near].var()
    start = placed.points[0] + rotation * (path.points[0] - driven[0])
    height = placed.positions[0, 2] + path.positions[0, 2] - poses.positions[0, 2] - arm[2]
    heading = np.angle(rotation * np.exp(1j * path.headings[0]))
    # Odometry that began long before has drifted since.
    variance = _MEASURED + misfit + 0.01 * abs(path.points[0] - driven[0])
    pose = [round(float(value), 3) for value in (start.real, start.imag, height, heading)]
    return pose, round(float(variance), 4)
