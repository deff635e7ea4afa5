"""What the robots of an open team tell each other. See msg/Broadcast.msg too."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.payloads import PackedReadings, Scan
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.scope import Scope
from ddf_fusion.tracking.rosters import Roster

#: The `frame` of a team that is located in the scenario's frame. Any other is the id of the run
#: whose odometry gives the frame.
COMMON_FRAME = 0


@dataclass(slots=True, eq=False)
class LogEntry:
    """What a robot has measured since its last entry. A *run* lasts until the robot restarts."""

    run: int
    number: int
    step: int
    readings: PackedReadings
    #: For each reading of a teammate, its name or KIND=ID.
    teammates: tuple[str, ...] = ()
    #: The robot's description of itself, in a run's entry 0.
    announcement: str = ""
    #: They are of use for a second or so, and are then dropped.
    scans: tuple[Scan, ...] = ()
    frame: int = COMMON_FRAME

    @property
    def size(self) -> int:
        """About how many bytes it takes in a message."""
        names = sum(8 + len(name) for name in self.teammates) + len(self.announcement)
        scans = sum(16 + 8 * scan.numbers for scan in self.scans)
        return 72 + self.readings.size + names + scans


@dataclass(frozen=True, slots=True)
class LogRange:
    """Some entries of a run, which a robot offers or asks for."""

    run: int
    numbers: Intervals
    #: In an offer, the step of the newest of them.
    step: int = 0
    #: In a request, the robot that is to answer.
    server: str = ""


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The team's belief at a past step, after `count` log entries that have some `checksum`."""

    step: int
    count: int
    checksum: int
    frame: int
    #: By run, the step of each member's last entry. This and the rest are empty in an offer.
    heard: Mapping[int, int] = field(default_factory=dict)
    #: The means are absolute.
    belief: Moments = field(default_factory=lambda: Moments(Scope.of({}), np.zeros((0, 1))))
    unknown: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True)
class Broadcast:
    """The payload of a message in an open team."""

    #: The sender's run, and the frame that it estimates in.
    run: int
    frame: int = COMMON_FRAME
    entries: tuple[LogEntry, ...] = ()
    offers: tuple[LogRange, ...] = ()
    requests: tuple[LogRange, ...] = ()
    #: In an answer it is whole. Otherwise it is an offer of the sender's oldest.
    snapshot: Snapshot | None = None
    #: A robot that is asked for its last snapshot up to a step, and that step.
    snapshot_request: tuple[str, int] | None = None
    rosters: tuple[Roster, ...] = ()
