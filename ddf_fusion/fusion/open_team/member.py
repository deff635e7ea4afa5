"""A robot as it has announced itself, and whether two such robots can work together."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.sources import (
    Detector,
    MeasurementSource,
    OdometrySource,
    Source,
    TeammateSource,
)
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.tracks import Group

#: A team has at most this many robots at one time.
MAX_TEAM = 64
#: A robot counts as present for this many seconds after its last entry.
PRESENCE = 10.0

#: What robots have to agree on, as plain data, by a phrase such as "dt" or "definition of 'door'".
Definitions = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Member:
    """One run of a robot. It holds no state, so `scenario/` builds it alike on every robot."""

    announcement: str
    #: The step at which it started, and that at which its priors hold, if that is known.
    start: int
    prior_step: int | None
    #: Its name, the variables that it lists, its sources, and its part in tracking.
    config: AgentConfig
    definitions: Definitions
    #: Its pose and its sensors' biases, each with its definition. A restart may change those.
    owned: Definitions
    pose: Variable | None
    #: The mean and covariance of its pose at the start, unless that is unknown.
    start_pose: tuple[Array, Array] | None
    #: Whether a prior or a sensor ties it to the scenario's frame.
    is_referenced: bool
    #: What detectors may call it: its name, and KIND=ID for each of its ids.
    aliases: frozenset[str]
    #: By name, the position and heading of each tag that it carries.
    tags: Mapping[str, tuple[Any, float]]
    #: Returns the source by which one of its sensors sees a teammate's pose, or raises ValueError.
    observe: Callable[[TeammateSource, "Member", Variable], MeasurementSource]

    @property
    def name(self) -> str:
        """The robot's name."""
        return self.config.name

    @property
    def is_resumed(self) -> bool:
        """Whether its start pose is one that it has stored, and not its prior."""
        return bool(self.pose and self.start_pose and self.start_pose[0] is not self.pose.mean)

    @cached_property
    def run(self) -> int:
        """The id of its run."""
        return run_id(self.announcement)

    @cached_property
    def seniority(self) -> tuple[int, str, int]:
        """Where the team has to choose, the member with the least of this comes first."""
        return self.start, self.name, self.run

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        """Its sources, in the order in which log entries number them."""
        return tuple(self.config.sources[key] for key in sorted(self.config.sources))

    @cached_property
    def templates(self) -> Mapping[int, TeammateSource]:
        """Those that are of teammates, by number."""
        return {s.number: s for s in self.sources if isinstance(s, TeammateSource)}

    @cached_property
    def odometry(self) -> OdometrySource | None:
        """The source that drives its pose."""
        return self.config.odometry.get(self.pose.name) if self.pose else None

    @cached_property
    def detectors(self) -> Mapping[int, Detector]:
        """Its sensors of groups, by number."""
        return {detector.number: detector for detector in self.config.detectors.values()}

    def slow_states(self, teammates: int) -> int:
        """Return how many states the slow errors of its sensors have, with so many teammates."""
        slow = (source for source in self.config.measuring if source.slow_error)
        return sum(s.sizes[-1] * (teammates if isinstance(s, TeammateSource) else 1) for s in slow)

    @property
    def groups(self) -> Mapping[str, Group]:
        """The groups that it tracks."""
        return self.config.tracking.groups if self.config.tracking else {}


def run_id(announcement: str) -> int:
    """Return the id of the run that begins with an announcement. It is never `COMMON_FRAME`."""
    digest = hashlib.sha256(announcement.encode(errors="replace")).digest()
    return int.from_bytes(digest[:8], "little") or 1


def difference(theirs: Definitions, ours: Definitions) -> str | None:
    """Describe the first thing that both define, and differently."""
    for name, definition in theirs.items():
        if name in ours and definition != ours[name]:
            one, other, keys = definition, ours[name], list[str]()
            while isinstance(one, Mapping) and isinstance(other, Mapping):
                key = min(key for key in {*one, *other} if one.get(key) != other.get(key))
                one, other, keys = one.get(key), other.get(key), [*keys, key[:40]]
            subject = f"{name[:100]} has {'.'.join(keys)}" if keys else f"{name[:100]} is"
            return f"its {subject} {_shown(one)} in place of {_shown(other)}"
    return None


def _shown(value: Any) -> str:
    return "unset" if value is None else json.dumps(value)[:80]
