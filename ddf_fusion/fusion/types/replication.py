"""What robots exchange to replicate each other's logs. See msg/Backlog.msg too."""

from collections.abc import Mapping
from dataclasses import dataclass

from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.payloads import PackedReadings

#: The bytes of content that fit in one Ethernet or WiFi frame, beside all the headers.
FRAME = 1200
#: What a chunk takes of those beside its readings, with names of a usual length.
CHUNK_HEADER = 100


@dataclass(frozen=True, slots=True)
class LogDigest:
    """What a holder has of one robot's log of one batch of clusters, and what it wants of it."""

    #: The batch's first variable, the robot that measured, and the step at which it last started.
    cluster: str
    robot: str
    start: int
    #: The segments that the holder has whole.
    complete: Intervals
    #: By segment, the checksums of the newest of those, and of those that it has only in part.
    checksums: Mapping[int, int]
    wanted: Intervals


@dataclass(frozen=True, slots=True)
class LogChunk:
    """One of the `parts` of a segment of a log, whose readings together have the `checksum`."""

    cluster: str
    robot: str
    #: The step at which the robot last started, or NO_STEP if the segment may be incomplete.
    start: int
    segment: int
    checksum: int
    part: int
    parts: int
    readings: PackedReadings


@dataclass(frozen=True, slots=True)
class LinkStatus:
    """What a robot tells a neighbour about their link and the logs that it carries."""

    sender: str
    receiver: str
    step: int
    #: Whether the sender hears the receiver.
    hears: bool
    #: The robots whose fresh data it gets, and those whose fresh data the receiver is to relay.
    reached: frozenset[str]
    relay: frozenset[str]
    #: Whether its replicas lack the team's past, and whether it is still catching up.
    is_new: bool = False
    is_behind: bool = False
    logs: tuple[LogDigest, ...] = ()
    #: Asks every robot to pass it on, because the link works in the other direction only.
    detour: bool = False
