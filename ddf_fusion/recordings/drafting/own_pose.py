"""Drafts a robot's own pose, and the sensors that drive and correct it."""

import math
from typing import Any

from ddf_fusion.recordings.drafting.detectors import SILENCE
from ddf_fusion.recordings.drafting.own_sensors import Platform
from ddf_fusion.recordings.drafting.survey import Stream, speeds
from ddf_fusion.recordings.drafting.text import Inline, Noted

# The variance that x, y and the heading gain per second: with odometry, commands, or neither.
_MEASURED, _COMMANDED, _UNDRIVEN = 0.002, 0.02, 0.5
# A localiser raises it where it has to and cannot lower it, so beside one it errs on the low side.
_LOCALISED = 0.0002


class OwnPose:
    """The scenario's entries for the pose `name`. What the user must check goes to `warnings`."""

    def __init__(self, robot: Platform, name: str, warnings: list[str]) -> None:
        self.name = name
        self._robot, self._warnings = robot, warnings

    def variable(self, start: list[float], dt: float, has_team: bool) -> Noted:
        """Return its entry in `variables`."""
        robot = self._robot
        rate = _COMMANDED if robot.is_commanded else _LOCALISED if robot.world else _MEASURED
        per_step = dt * (rate if robot.wheels else _UNDRIVEN)
        is_corrected = bool(robot.world or robot.fix)
        if is_corrected:
            note = "Where the bag begins, and wide enough for a start elsewhere."
        elif has_team:
            note = "EDIT: this is in the robot's own odometry frame, not the common one."
            self._warnings.append(
                f"nothing localises {robot.name} in the common frame; set its start pose"
            )
        else:
            note = "Where the bag begins. Nothing corrects it, so start there or change it."
        variance = [100, 100, 3] if is_corrected else [0.0001] * 3
        spec = {
            "model": "unicycle",
            "process_variance": Noted([per_step] * 3, "Added per step to x, y and heading."),
            "prior": Noted(Inline(mean=start, variance=variance), note),
        }
        return Noted(spec, f"Where {robot.name} is: x, y and heading.")

    def sensors(self, frame: str) -> dict[str, Noted]:
        """Return its entries in the robot's `sensors`, given the team's common frame."""
        robot, sensors = self._robot, {}
        if robot.wheels:
            sensors["wheels"] = self._wheels(robot.wheels)
        if robot.world:
            sensors["localizer"] = self._localizer(robot.world, frame)
        if robot.fix:
            sensors["gnss"] = self._gnss(robot.fix)
        return sensors

    def _wheels(self, wheels: Stream) -> Noted:
        robot = self._robot
        keys = self._reading("odometry", wheels) | robot.body_keys
        if robot.gyro:
            note = f"Its yaw rate, at {robot.gyro.rate:.3g} Hz, replaces that of the wheels."
            keys["gyro"] = Noted(robot.gyro.topic, note)
        seen = list(map(speeds, wheels.messages))
        tops = {
            "max_speed": max(math.hypot(x, y) for x, _, y in seen),
            "max_turn_rate": max(abs(turn) for _, turn, _ in seen),
        }
        keys |= {key: math.ceil(top) for key, top in tops.items() if top > 1}
        if robot.is_commanded:
            self._warnings.append(
                f"{robot.name} has no odometry, so the commands on {wheels.topic} stand in for it"
            )
        return Noted(keys, str(wheels))

    def _localizer(self, world: str, frame: str) -> Noted:
        robot = self._robot
        if robot.localizer:
            keys, note = self._reading("localizer", robot.localizer), str(robot.localizer)
        else:
            frames = Inline({self.name: robot.base})
            keys = {"model": "localizer", "targets": [self.name], "target_frames": frames}
            note = f"The localiser shows only on tf, as {world} to {robot.odom}."
        keys["variance"] = Noted([0.01, 0.01, 0.003], "A guess, for poses with no covariance.")
        if robot.localizer and robot.localizer.kind != "Odometry":
            why = "A localiser may be silent while the robot stands still."
            keys["timeout"] = Noted(SILENCE, why)
        if not robot.tf.connects(world, frame):
            keys["frame"] = Noted(world, f"EDIT: this is taken to be the same frame as {frame}.")
            self._warnings.append(
                f"tf does not connect {world} to {frame}, so they are taken to be the same frame; "
                "publish the transform if they are not"
            )
        return Noted(keys, note)

    def _gnss(self, fix: Stream) -> Noted:
        keys = self._reading("position", fix)
        arm = [round(each, 3) for each in (self._robot.mounting(fix.frame, fix) or [0, 0])[:2]]
        if any(arm):
            keys["antenna"] = Noted(arm, "Where tf has it on the robot.")
        keys["variance"] = Noted(4, "A guess, in m^2, for fixes with no covariance.")
        return Noted(keys | {"outlier_threshold": 4}, str(fix))

    def _reading(self, model: str, stream: Stream) -> dict[str, Any]:
        return {
            "model": model,
            "targets": [self.name],
            "message": stream.message_key,
            "topics": Inline({self.name: stream.topic}),
        }
