"""The message that one robot sends to another."""

from dataclasses import dataclass
from typing import NamedTuple

from ddf_fusion.fusion.types.open_team import Broadcast
from ddf_fusion.fusion.types.payloads import PooledPayload, Sightings
from ddf_fusion.fusion.types.replication import LinkStatus, LogChunk
from ddf_fusion.graph.gaussian import Factor

#: The version of the messages between robots. Another version is refused.
FORMAT_VERSION = 1
#: The receiver of a message that is meant for every robot in reach.
EVERYONE = ""


class Fingerprint(NamedTuple):
    """A checksum of each part of a scenario that the robots have to agree on."""

    rule: int
    timing: int
    models: int
    team: int
    shares: int
    sensors: int


#: The robots of an open team compare their announcements instead.
NO_FINGERPRINT = Fingerprint(0, 0, 0, 0, 0, 0)


@dataclass(slots=True)
class Piece:
    """A factor, the robot that made it and the step that it is about.

    `detour` asks every robot to pass it on, because its usual route is down.
    """

    factor: Factor
    origin: str
    step: int
    detour: bool = False


@dataclass(slots=True)
class Message:
    """What one robot tells one neighbour in one step: a sub-graph over common variables."""

    sender: str
    receiver: str
    step: int
    pieces: tuple[Piece, ...]
    fingerprint: Fingerprint
    version: int = FORMAT_VERSION
    #: Under the rule `pooled`, the readings and what goes with them.
    bundle: PooledPayload | None = None
    #: Scans and tracks, if the link carries a group.
    sightings: Sightings | None = None
    #: Under `pooled`, the sender's status if one is due, and any that it passes on.
    statuses: tuple[LinkStatus, ...] = ()
    #: Old readings that the receiver has asked for. They go in further messages with no `bundle`.
    chunks: tuple[LogChunk, ...] = ()
    #: All that a robot of an open team says. Unless it is an answer, the `receiver` is `EVERYONE`.
    broadcast: Broadcast | None = None

    @property
    def is_backlog(self) -> bool:
        """Whether it only serves to replicate the log. A step may have any number of those."""
        if self.broadcast is not None:
            return self.receiver != EVERYONE
        has_fresh = self.bundle or self.pieces or self.sightings
        return not has_fresh and bool(self.statuses or self.chunks)
