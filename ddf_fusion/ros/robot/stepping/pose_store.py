"""Stores a robot's last pose, so that a restart after driving away does not use the prior."""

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
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE, unobserved_motion
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.settings import covariance
from ddf_fusion.scenario.scenario import Scenario

# Seconds between two writes of the file.
_PERIOD = 1.0
# Seconds for which a robot drives with no estimate, even if its filter restarts at once.
_RESTART_GAP = 0.3
# A stored pose is correlated with what neighbours still hold, so its covariance is inflated.
_INFLATION = 4.0
# A pose is still at its start within this many metres or radians, and with this much variance.
_MAX_OFFSET, _MAX_VARIANCE = 0.01, 0.25
# A simulated clock that goes back to between these seconds around the start has been rewound.
_REWOUND = (-5.0, 1.0)


@dataclass(frozen=True)
class _StoredPoses:
    """The poses at some time. `began` is when they were last at their priors."""

    time: float
    began: float
    poses: Poses


class PoseStore:
    """The last values of the poses that odometry drives, once they have left their start.

    With a `file`, they outlive the process. `simulated` says that the clock is a simulator's or a
    bag's. Such a clock can be rewound, and when it jumps, that time has really passed for the
    robot.
    """

    def __init__(
        self, scenario: Scenario, ledger: Ledger, file: Path | None = None, simulated: bool = False
    ) -> None:
        self._scenario = scenario
        self._ledger = ledger
        self._file = file
        self._simulated = simulated
        self._odometry, self._variables = scenario.odometry, scenario.variables
        self._began = self._written = -math.inf
        self._stored: _StoredPoses | None = None
        self._is_saved = file is not None

    def note(self, estimate: Estimate) -> None:
        """Store the poses of a step's estimate."""
        is_central = self._scenario.fusion == "centralized"
        own = (n for n, s in self._odometry.items() if is_central or s.key.robot == estimate.robot)
        poses = {name: estimate.of(name) for name in own}
        if self._stored is None and not any(map(self._has_left, poses, poses.values())):
            return
        self._stored = _StoredPoses(estimate.time, self._began, poses)
        if self._file is not None and abs(estimate.time - self._written) >= _PERIOD:
            self._written = estimate.time
            self._write(self._file, self._stored)

    def poses(self, now: float, is_clock_step: bool = False) -> Poses:
        """Return the poses for an agent that starts now: none, if the priors still hold."""
        if self._is_saved and self._file is not None and self._file.exists():
            self._stored = self._read(self._file, now)
        self._is_saved, stored = False, self._stored
        if stored is None or self._is_rewound(stored, now):
            self.forget()
            self._began = now
            return {}
        self._began = stored.began
        # No time has passed in the world when a wall clock is set, and nobody has moved the robot.
        is_instant = is_clock_step and not self._simulated
        elapsed = _RESTART_GAP + (0.0 if is_instant else abs(now - stored.time))
        detail = (
            f"it goes on from where it was at time {stored.time:.1f}, with a larger covariance; if "
            "the robot is back at its start pose, call the service reset_to_start or set the "
            "parameter at_start"
        )
        for name in stored.poses:
            self._ledger.record(Notice(f"variable {name}", "resumed", now, detail))
        return {n: self._inflate(n, *p, elapsed, not is_instant) for n, p in stored.poses.items()}

    def forget(self) -> None:
        """Discard the stored poses, so that the robot is assumed to be at its start pose."""
        self._stored, self._is_saved, self._written = None, False, -math.inf
        if self._file is not None:
            with suppress(OSError):  # A file that cannot be removed will not be written either.
                self._file.unlink(missing_ok=True)

    def _has_left(self, name: str, pose: tuple[Array, Array]) -> bool:
        """Whether a pose has moved, or grown uncertain, beyond what its prior allows."""
        offset, prior = self._from_start(name, pose[0]), np.array(self._variables[name].covariance)
        limit = 4 * prior.diagonal() + _MAX_OFFSET**2
        return bool((offset**2 > limit).any() or (pose[1].diagonal() > limit + _MAX_VARIANCE).any())

    def _is_rewound(self, stored: _StoredPoses, now: float) -> bool:
        earliest, latest = _REWOUND
        at_start = earliest <= now - stored.began <= latest or now < -earliest
        return self._simulated and now < stored.time and at_start

    def _inflate(
        self, name: str, mean: Array, matrix: Array, elapsed: float, may_be_back: bool
    ) -> tuple[Array, Array]:
        """Inflate P for driving at top speed meanwhile, and for being carried back to the start.

        P becomes 4 P + Q + d d', for the unobserved motion Q and the offset d from the start pose.
        """
        moved, turned = np.square(np.multiply(self._odometry[name].top_speeds, elapsed))
        back = self._from_start(name, mean) * may_be_back
        unseen = unobserved_motion(self._variables[name].motion, moved, turned)
        return mean, _INFLATION * matrix + unseen + np.outer(back, back)

    def _from_start(self, name: str, mean: Array) -> Array:
        return wrapped(mean - self._variables[name].mean, self._variables[name].motion.angles)

    def _write(self, file: Path, stored: _StoredPoses) -> None:
        poses = {name: [part.tolist() for part in pose] for name, pose in stored.poses.items()}
        temporary = file.with_suffix(".partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_text(
                json.dumps({"time": stored.time, "began": stored.began, "poses": poses})
            )
            temporary.replace(file)
        except OSError as error:
            self._file = None
            detail = (
                f"{file} cannot be written ({error.strerror}), so after a restart the robot would "
                "assume that it is at its start pose; set ROS_HOME to a writable folder"
            )
            self._ledger.record(Notice("pose file", "unwritable", stored.time, detail))

    def _read(self, file: Path, now: float) -> _StoredPoses:
        """A file that cannot be read, as after a power cut, still shows that the robot had left."""
        try:
            saved, poses = json.loads(file.read_text()), {}
            for name, (mean, matrix) in saved["poses"].items():
                size = self._odometry[name].operands[0].motion.size
                poses[name] = (
                    np.asarray_chkfinite(mean, float).reshape(size),
                    covariance(matrix, size),
                )
            return _StoredPoses(float(saved["time"]), float(saved["began"]), poses)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            variables = (self._variables[name] for name in self._odometry)
            unknown = {
                v.name: (v.mean, unobserved_motion(v.motion, UNKNOWN_VARIANCE, math.inf))
                for v in variables
            }
            return _StoredPoses(now, -math.inf, unknown)


def pose_file(scenario: Scenario, robot: str) -> Path:
    """Return the file in ROS_HOME for this robot, scenario file, start pose and ROS domain."""
    driven = [source.operands[0] for source in scenario.odometry.values()]
    starts = [(variable.name, variable.mean.tolist()) for variable in driven]
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    key = str(Path(scenario.location.file).resolve()), starts, domain
    home = Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros"))  # noqa: PTH111 (never raises)
    return home / "ddf_fusion" / f"{topics.token(robot)}_{zlib.crc32(repr(key).encode()):08x}.json"
