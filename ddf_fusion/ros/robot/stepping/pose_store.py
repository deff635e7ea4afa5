"""Remembers where a robot last was, so that it never claims its start pose after driving away."""

import json
import math
import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.types.context import Poses
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE, Variable, unobserved_motion
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.settings import covariance
from ddf_fusion.scenario.scenario import Scenario

# Seconds between two writes of the file.
_PERIOD = 1.0
# Seconds for which a robot drives with no estimate, even if its filter restarts at once.
_BLIND = 0.3
# A kept pose is correlated with what neighbours still hold, so its covariance is scaled up.
_CAUTION = 4.0
# A pose is still at its start within this many metres or radians, and with this much variance.
_NOT_MOVED, _LOST = 0.01, 0.25
# A simulated clock that goes back to between these seconds around the start has been rewound.
_REWOUND = (-5.0, 1.0)


@dataclass(frozen=True)
class _Seen:
    """The poses at some time, and the time at which they were last at their priors."""

    time: float
    began: float
    poses: Poses


class PoseStore:
    """The last poses of the robots that odometry drives, once they have left their start.

    With a `file`, they outlive the process. `simulated` says that the clock is a simulator's or a
    bag's, whose time can be rewound, and is all the time there is.
    """

    def __init__(
        self, scenario: Scenario, ledger: Ledger, file: Path | None = None, simulated: bool = False
    ) -> None:
        self._scenario = scenario
        self._ledger = ledger
        self._file = file
        self._simulated = simulated
        self._odometry = scenario.odometry
        self._began = self._written = -math.inf
        self._seen: _Seen | None = None
        self._is_saved = file is not None

    def note(self, estimate: Estimate) -> None:
        """Take in a step's estimate."""
        is_central = self._scenario.fusion == "centralized"
        own = (n for n, s in self._odometry.items() if is_central or s.key.robot == estimate.robot)
        poses = {name: estimate.of(name) for name in own}
        if self._seen is None and not any(map(self._has_left, poses, poses.values())):
            return
        self._seen = _Seen(estimate.time, self._began, poses)
        if self._file is not None and abs(estimate.time - self._written) >= _PERIOD:
            self._written = estimate.time
            self._write(self._file, self._seen)

    def poses(self, now: float, is_clock_step: bool = False) -> Poses:
        """Return the poses for an agent that starts now: none, if the priors still hold."""
        if self._is_saved and self._file is not None and self._file.exists():
            self._seen = self._read(self._file, now)
        self._is_saved, seen = False, self._seen
        if seen is None or self._is_rewound(seen, now):
            self.forget()
            self._began = now
            return {}
        self._began = seen.began
        # No time has passed in the world when a wall clock is set, and nobody has moved the robot.
        is_instant = is_clock_step and not self._simulated
        elapsed = _BLIND + (0.0 if is_instant else abs(now - seen.time))
        detail = (
            f"it goes on from where it was at time {seen.time:.1f}, with a larger covariance; if "
            "the robot is back at its start pose, call the service reset_to_start or set the "
            "parameter at_start"
        )
        for name in seen.poses:
            self._ledger.record(Notice(f"variable {name}", "resumed", now, detail))
        return {n: self._widened(n, *p, elapsed, not is_instant) for n, p in seen.poses.items()}

    def forget(self) -> None:
        """Take it that the robot is at its start pose."""
        self._seen, self._is_saved, self._written = None, False, -math.inf
        if self._file is not None:
            with suppress(OSError):  # A file that cannot be removed will not be written either.
                self._file.unlink(missing_ok=True)

    def _has_left(self, name: str, pose: tuple[Array, Array]) -> bool:
        """Whether the start pose, with the start's confidence, would no longer be a fair claim."""
        miss, prior = self._from_start(name, pose[0]), np.array(self._variable(name).covariance)
        limit = 4 * prior.diagonal() + _NOT_MOVED**2
        return bool((miss**2 > limit).any() or (pose[1].diagonal() > limit + _LOST).any())

    def _is_rewound(self, seen: _Seen, now: float) -> bool:
        earliest, latest = _REWOUND
        at_start = earliest <= now - seen.began <= latest or now < -earliest
        return self._simulated and now < seen.time and at_start

    def _widened(
        self, name: str, mean: Array, spread: Array, elapsed: float, may_be_back: bool
    ) -> tuple[Array, Array]:
        """Allow for driving at top speed meanwhile, and for being carried back to the start."""
        moved, turned = np.square(np.multiply(self._odometry[name].top_speeds, elapsed))
        back = self._from_start(name, mean) * may_be_back
        unseen = unobserved_motion(self._variable(name).motion, moved, turned)
        return mean, _CAUTION * spread + unseen + np.outer(back, back)

    def _from_start(self, name: str, mean: Array) -> Array:
        return wrapped(mean - self._variable(name).mean, self._variable(name).motion.angles)

    def _variable(self, name: str) -> Variable:
        return self._scenario.variables[name]

    def _write(self, file: Path, seen: _Seen) -> None:
        poses = {name: [part.tolist() for part in pose] for name, pose in seen.poses.items()}
        draft = file.with_suffix(".partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps({"time": seen.time, "began": seen.began, "poses": poses}))
            draft.replace(file)
        except OSError as error:
            self._file = None
            detail = (
                f"{file} cannot be written ({error.strerror}), so after a restart the robot would "
                "assume that it is at its start pose; set ROS_HOME to a writable folder"
            )
            self._ledger.record(Notice("pose file", "unwritable", seen.time, detail))

    def _read(self, file: Path, now: float) -> _Seen:
        """A file that cannot be read, as after a power cut, still shows that the robot had left."""
        try:
            saved, poses = json.loads(file.read_text()), {}
            for name, (mean, spread) in saved["poses"].items():
                size = self._odometry[name].operands[0].motion.size
                poses[name] = (
                    np.asarray_chkfinite(mean, float).reshape(size),
                    covariance(spread, size),
                )
            return _Seen(float(saved["time"]), float(saved["began"]), poses)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            variables = map(self._variable, self._odometry)
            lost = {
                v.name: (v.mean, unobserved_motion(v.motion, UNKNOWN_VARIANCE, math.inf))
                for v in variables
            }
            return _Seen(now, -math.inf, lost)


def pose_file(scenario: Scenario, robot: str) -> Path:
    """Return the file in ROS_HOME for this robot, scenario file, start pose and ROS domain."""
    driven = [source.operands[0] for source in scenario.odometry.values()]
    starts = [(variable.name, variable.mean.tolist()) for variable in driven]
    key = (
        str(Path(scenario.location.file).resolve()),
        starts,
        os.environ.get("ROS_DOMAIN_ID") or "0",
    )
    home = Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros"))  # noqa: PTH111 (never raises)
    return home / "ddf_fusion" / f"{topics.token(robot)}_{zlib.crc32(repr(key).encode()):08x}.json"
