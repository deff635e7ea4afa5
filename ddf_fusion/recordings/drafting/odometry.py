"""Checks a topic or a tf frame that may be a robot's odometry, and decides how to read it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.transform import IDENTITY, OPTICAL, Transform
from ddf_fusion.models.angles import wrap
from ddf_fusion.recordings.drafting import names
from ddf_fusion.recordings.drafting.frames import is_world_frame
from ddf_fusion.recordings.drafting.streams import POSE_KINDS, TF_FRAME, Stream
from ddf_fusion.recordings.drafting.text import Entry
from ddf_fusion.recordings.drafting.trajectories import Trajectory, relative_difference
from ddf_fusion.scenario.format.wiring import has_z_down, is_optical

# A twist and a pose contradict each other if their steps differ by more than this fraction.
_CONTRADICTION = 0.25
# In a second, smaller steps than these metres and radians may be noise.
_MIN_STEP, _MIN_TURN = 0.02, 0.05
# The seconds by which a twist may trail its pose, since ros2_control and others smooth it.
_DELAYS = (0.0, 0.25, 0.5)
# The cosine of the largest tilt that a robot keeps up.
_LEVEL = math.cos(math.radians(50))


class Unusable(Exception):
    """A stream cannot serve its purpose, for the reason given."""


@dataclass(frozen=True)
class Odometry:
    """A stream, the sensor `model` that reads it, and the body's `path` in the stream's frame."""

    stream: Stream
    model: str
    path: Trajectory
    #: Further keys of the sensor.
    keys: dict[str, Any] = field(default_factory=dict)
    #: What is wrong with the part of the messages that is not used.
    fault: str = ""

    @property
    def is_commanded(self) -> bool:
        """Whether commands have to stand in for a measurement."""
        return bool(names.COMMAND.search(self.stream.topic))

    @property
    def is_spatial(self) -> bool:
        """Whether the robot flies or climbs."""
        return self.model == "pose_odometry" and self.path.climbs


def examine(stream: Stream, mounting: Transform | None) -> Odometry:
    """Return how to read a stream, given where it is on the robot, or raise `Unusable`."""
    if has_z_down(stream.frame) or has_z_down(stream.body_frame):
        raise Unusable("its frames have z down, and odometry has to follow REP 103")
    twists = stream.rows("twist")
    twists[:, 1:] = median_filter(twists[:, 1:], (5, 1), mode="nearest")  # Without spikes.
    by_twist = Trajectory.of_twists(twists) if len(twists) else None
    has_poses = stream.has_orientation and stream.trajectory.moves
    if not has_poses and by_twist is not None:
        _check_twist_alone(stream, twists)
    elif not stream.has_orientation:
        raise Unusable("it has no orientation")
    if mounting is None:
        raise Unusable(f"tf does not connect its frame, {stream.body_frame}, to the robot's body")
    to_body = Trajectory.fixed(mounting.inverse())
    if not has_poses and by_twist is not None:
        first = stream.trajectory[:1] if stream.has_orientation else Trajectory.fixed(IDENTITY)
        path = first @ by_twist @ to_body
        return Odometry(stream, "odometry", path, _top_speeds(path))
    path, keys = _levelled(stream, stream.trajectory @ to_body)
    keys |= _top_speeds(path)
    is_level = not keys.get("mount") and mounting.rotation[2, 2] > _LEVEL
    if by_twist is None or path.climbs or not is_level:
        return Odometry(stream, "pose_odometry", path, keys)
    if fault := _contradiction(stream.trajectory, by_twist, twists):
        if not stream.trajectory.extent and by_twist.extent > 1:
            raise Unusable("its pose only turns, while its twist drives")
        return Odometry(stream, "pose_odometry", path, keys, fault)
    return Odometry(stream, "odometry", path, keys)


def rank(stream: Stream) -> tuple[object, ...]:
    """Sort key: measured before commanded, wheels before others, and raw before filtered."""
    topic = stream.topic if stream.type != TF_FRAME else ""
    is_other = names.SATELLITE.search(topic) or names.DRIFTING.search(topic.replace("odom", ""))
    in_map = is_world_frame(stream.frame) and "odom" not in stream.frame
    is_filtered = bool(names.FILTERED.search(topic)) or in_map
    kinds = ("Odometry", TF_FRAME, *POSE_KINDS, stream.kind)
    is_command = bool(names.COMMAND.search(topic))
    is_bare = stream.kind != "Odometry"
    return is_command, is_bare, bool(is_other), is_filtered, kinds.index(stream.kind), len(topic)


def _check_twist_alone(stream: Stream, twists: Array) -> None:
    """A satellite receiver gives its velocity in east and north, and no turn rate."""
    turns, slides = abs(twists[:, 2:]).max(axis=0) > 1e-6
    is_fixed_axes = stream.kind != "Odometry" and is_world_frame(stream.frame)
    if (not turns and (slides or names.SATELLITE.search(stream.topic))) or (
        slides and is_fixed_axes
    ):
        raise Unusable("its velocity is along the world's axes, such as east and north")


def _contradiction(poses: Trajectory, by_twist: Trajectory, twists: Array) -> str:
    """Say how a twist disagrees with the changes of the pose beside it, or return ""."""
    times = poses.seconds()
    steps, turns = poses.increments(times)
    differences = []
    for delay in _DELAYS:
        own_steps, own_turns = by_twist.increments(times + delay)
        moved = relative_difference(steps, own_steps, _MIN_STEP)
        turned = relative_difference(turns, own_turns, _MIN_TURN)
        if moved is not None or turned is not None or not delay:
            differences.append((moved or 0.0, turned or 0.0))
    moved, turned = min(differences, key=max)
    if max(moved, turned) < _CONTRADICTION:
        return ""
    if not by_twist.moves:
        return "its twist stays at zero while its pose moves"
    unturned = Trajectory.of_twists(twists * [1, 1, 0, 1]).at(times).points
    in_world = relative_difference(np.diff(poses.at(times).points), np.diff(unturned), _MIN_STEP)
    if moved > _CONTRADICTION > (1.0 if in_world is None else in_world):
        return "its twist is along the world's axes, and not the body's"
    part, size = ("turn rate", turned) if turned > _CONTRADICTION else ("speed", moved)
    return f"the {part} in its twist differs from its pose's by {size:.0%}"


def _levelled(stream: Stream, path: Trajectory) -> tuple[Trajectory, dict[str, Any]]:
    """Return the path of a level body, and a `mount` if the poses are those of a tilted sensor."""
    ups = path.rotations[:, 2]  # The world's z axis along the sensor's axes.
    up = np.eye(3)[abs(ups.mean(axis=0)).argmax()] * np.sign(ups.mean(axis=0))
    if np.mean(ups @ up < _LEVEL) > 0.1 or is_optical(stream.frame):
        raise Unusable("it tilts as no robot does, so its frame does not have z up (REP 103)")
    if up[2] == 1:
        return path, {}
    rotation = OPTICAL.rotation if up[1] == -1 else Transform.of_angles(level_mount(up)).rotation
    to_body = Trajectory.fixed(Transform(rotation.T, np.zeros(3)))
    if is_optical(stream.body_frame):  # A mount is then that of the camera's body.
        rotation = rotation @ OPTICAL.rotation.T
    angles = _angles(rotation)
    note = "Its poses are those of a sensor that is not level."
    return path @ to_body, {"mount": Entry([0, 0, 0, *angles], note)}


def level_mount(up: Array) -> list[float]:
    """Return the mount, with no yaw, of a sensor along whose axes the direction `up` is up."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return [0, 0, 0, round(roll, 4), round(pitch, 4), 0]


def _angles(rotation: Array) -> list[float]:
    roll, pitch = math.atan2(*rotation[2, 1:]), math.asin(-np.clip(rotation[2, 0], -1, 1))
    return [round(angle, 4) for angle in (roll, pitch, math.atan2(*rotation[1::-1, 0]))]


def _top_speeds(path: Trajectory) -> dict[str, Any]:
    """Return the limits that are above their defaults. A median leaves out jumps of the frame."""
    if len(path) < 2:
        return {}
    gaps, turns = np.diff(path.times), wrap(np.diff(path.headings))
    steps = np.linalg.norm(np.diff(path.positions, axis=0), axis=1)
    size = max(5, round(0.3 / np.median(gaps)))
    rates = {"max_speed": steps / gaps, "max_turn_rate": abs(turns) / gaps}
    tops = {key: median_filter(rate, size, mode="mirror").max() for key, rate in rates.items()}
    return {key: math.ceil(top) for key, top in tops.items() if top > 1.01}
