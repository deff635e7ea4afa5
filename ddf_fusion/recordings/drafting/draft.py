"""Puts a commented scenario together from the survey of a bag."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError
from ddf_fusion.recordings.drafting import namespaces
from ddf_fusion.recordings.drafting.detectors import (
    SILENCE,
    Detectors,
    body_keys,
    identifier,
    message_key,
    tag_frames,
    unique,
)
from ddf_fusion.recordings.drafting.own_sensors import Platform
from ddf_fusion.recordings.drafting.start import start_pose
from ddf_fusion.recordings.drafting.survey import Stream, Survey, speeds
from ddf_fusion.recordings.drafting.text import Inline, Noted, block, comment
from ddf_fusion.scenario.wiring import is_optical

_MOST_NAMED = 12
# The variance that x, y and the heading gain in a second: by odometry, by commands, by neither.
_MEASURED, _COMMANDED, _UNDRIVEN = 0.002, 0.02, 0.5
# A localiser raises it where it has to and cannot lower it, so beside one it errs on the low side.
_LOCALISED = 0.0002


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
        # Steps much closer than the fastest readings would only cost time.
        rate = max(
            (stream.rate for stream in survey.streams if stream.topic not in survey.unused),
            default=0,
        )
        self._dt = 0.1 if not 0 < rate < 4 else 0.2 if rate > 1.5 else 0.5
        variables, robots = self._team()
        if not robots:
            raise InputError(f"{path}: {self._nothing()}")
        document = {
            "dt": Noted(
                self._dt, "Seconds between estimates. Each reading counts at its own stamp."
            ),
            "fusion": "pooled",
            "frame": Noted(self._frame, frame_note),
            "datum": self._datum
            and Noted(Inline(self._datum), "The first fix. x is east, and y north."),
            "replay_from_first_stamp": Noted(True, "A live robot ignores this."),
            "variables": variables,
            "robots": robots,
            "links": len(robots) > 1
            and Noted(list(map(list, pairwise(robots))), "A guess at who can hear whom."),
        }
        lines = [
            comment(f"A starting scenario for {path.resolve().name}, written by ddf-fusion init."),
            comment(
                "The variances are guesses. ddf-fusion replay ends with a table for tuning them."
            ),
            *block({key: value for key, value in document.items() if value}),
        ]
        if survey.unused:
            lines += ["", comment("Topics that are not used:")]
            lines += [comment(f"  {line}.") for line in self._unused()]
        self.text = "\n".join(lines) + "\n"

    def _choose_datum(self) -> dict[str, float]:
        """A map's place on the Earth is not in a bag, so fixes are used only with no map."""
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
                "a localiser is used, which may contain it, and its map's datum is not known"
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
        seen = [(r, s.frame) for r in robots for s in r.rest] + [
            (r, f) for r in robots for f in tag_frames(r)
        ]
        roots = [robot.tf.ancestry(frame)[-1] for robot, frame in seen if frame and not driven]
        roots = [root for root in roots if not is_optical(root)]
        return max(roots, key=roots.count, default="map"), "The team's common frame."

    def _team(self) -> tuple[dict[str, Any], dict[str, Any]]:
        driven = {space: robot for space, robot in self._robots.items() if robot.has_pose}
        poses = {s: "pose" if len(driven) == 1 else f"{r.name}_pose" for s, r in driven.items()}
        starts = {s: start_pose(robot, self._frame, self._datum) for s, robot in driven.items()}
        variables = {poses[s]: self._pose(r, starts[s], len(driven) > 1) for s, r in driven.items()}
        detectors, robots = Detectors(self._frame, list(poses.values()), self.warnings), {}
        # Those that drive go first, to claim the tags that their own cameras see.
        for space, robot in sorted(self._robots.items(), key=lambda item: item[0] not in driven):
            pose = poses.get(space)
            sensors = self._own_sensors(robot, pose) if pose else {}
            for name, sensor in detectors.of(robot, space, pose):
                sensors[unique(name, sensors)] = sensor
            held = list(dict.fromkeys(t for s in sensors.values() for t in s.value["targets"]))
            for name in held:
                variables.setdefault(name, _target(starts.get(space, [0.0, 0.0])))
            if (
                robot.world
                and not robot.wheels
                and any("pose" in s.value for s in sensors.values())
            ):
                self.warnings.append(
                    f"{robot.name} has a localiser but no odometry, so its targets will seem "
                    "better known than they are; record its odometry too"
                )
            if sensors:
                own_tf = {"tf_namespace": space} if space and space in self._survey.edges else {}
                robots[robot.name] = {"variables": held, **own_tf, "sensors": sensors}
        return variables, robots

    def _pose(self, robot: Platform, start: list[float], has_team: bool) -> Noted:
        rate = _COMMANDED if robot.is_commanded else _LOCALISED if robot.world else _MEASURED
        step = self._dt * (rate if robot.wheels else _UNDRIVEN)
        variance = [100, 100, 3] if robot.world or robot.fix else [0.0001] * 3
        note = "Where the bag begins, and wide enough for a start elsewhere."
        if not (robot.world or robot.fix):
            note = "Where the bag begins. Nothing corrects it, so start there or change it."
            if has_team:
                note = "EDIT: this is in the robot's own odometry frame, not the common one."
                self.warnings.append(
                    f"nothing localises {robot.name} in the common frame; set its start pose"
                )
        spec = {
            "model": "unicycle",
            "process_variance": Noted([step] * 3, "What a step adds to x, y and heading."),
            "prior": Noted(Inline(mean=start, variance=variance), note),
        }
        return Noted(spec, f"Where {robot.name} is: x, y and heading.")

    def _own_sensors(self, robot: Platform, pose: str) -> dict[str, Noted]:
        sensors = {}
        if wheels := robot.wheels:
            keys = _reading("odometry", pose, wheels) | body_keys(robot)
            if robot.gyro:
                keys["gyro"] = Noted(
                    robot.gyro.topic,
                    f"Its yaw rate replaces the wheels'. {robot.gyro.rate:.3g} Hz.",
                )
            seen = list(map(speeds, wheels.messages))
            tops = {
                "max_speed": max(math.hypot(x, y) for x, _, y in seen),
                "max_turn_rate": max(abs(turn) for _, turn, _ in seen),
            }
            keys |= {key: math.ceil(top) for key, top in tops.items() if top > 1}
            if robot.is_commanded:
                self.warnings.append(
                    f"{robot.name} has no odometry, so the commands on {wheels.topic} stand in"
                )
            sensors["wheels"] = Noted(keys, str(wheels))
        if robot.world:
            sensors["localizer"] = self._localizer(robot, pose, robot.world)
        if fix := robot.fix:
            keys = _reading("position", pose, fix)
            arm = [round(each, 3) for each in (robot.mounting(fix.frame, fix) or [0, 0])[:2]]
            if any(arm):
                keys["antenna"] = Noted(arm, "Where tf has it on the robot.")
            keys["variance"] = Noted(4, "A guess, in m^2, for fixes with no covariance.")
            sensors["gnss"] = Noted(keys | {"outlier_threshold": 4}, str(fix))
        return sensors

    def _localizer(self, robot: Platform, pose: str, world: str) -> Noted:
        if robot.localizer:
            keys, note = _reading("localizer", pose, robot.localizer), str(robot.localizer)
        else:
            keys = {
                "model": "localizer",
                "targets": [pose],
                "target_frames": Inline({pose: robot.base}),
            }
            note = f"The localiser shows only on tf, as {world} to {robot.odom}."
        keys["variance"] = Noted([0.01, 0.01, 0.003], "A guess, for poses with no covariance.")
        if robot.localizer and robot.localizer.kind != "Odometry":
            keys["timeout"] = Noted(
                SILENCE, "A localiser may be silent while the robot stands still."
            )
        if not robot.tf.connects(world, self._frame):
            keys["frame"] = Noted(
                world, f"EDIT: this takes it for the same place as {self._frame}."
            )
            self.warnings.append(
                f"tf does not connect {world} to {self._frame}; they are taken for the same frame"
            )
        return Noted(keys, note)

    def _unused(self) -> list[str]:
        types, unused = self._survey.types, self._survey.unused
        return [f"{t} ({types[t].rpartition('/')[2]}): {why}" for t, why in sorted(unused.items())]

    def _nothing(self) -> str:
        lines = self._unused()
        more = [f"and {len(lines) - _MOST_NAMED} more"] * (len(lines) > _MOST_NAMED)
        return "; ".join(
            [
                "it has no usable odometry, localiser's pose, satellite fix or detection",
                *lines[:_MOST_NAMED],
                *more,
                *self.warnings,
            ]
        )


def _reading(model: str, pose: str, stream: Stream) -> dict[str, Any]:
    topics = Inline({pose: stream.topic})
    return {"model": model, "targets": [pose], "message": message_key(stream), "topics": topics}


def _target(near: list[float]) -> Noted:
    spec = {
        "model": "constant_velocity",
        "acceleration_density": Noted(0.25, "About that of a person who walks."),
        "velocity_decay": 5,
        "prior": Inline(mean=[near[0], 0, near[1], 0], variance=[10000, 1, 10000, 1]),
    }
    return Noted(spec, "x, vx, y and vy. For a thing that stays put, use the model constant.")
