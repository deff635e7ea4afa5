"""What a message of the rule `pooled` holds beside its summaries. msg/Pool.msg has the details."""

from dataclasses import dataclass

import numpy as np

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.rosters import Roster

#: A reading's `extras` add up these two, and its `OdometryKind` times the third.
HAS_COVARIANCE, HAS_SIDEWAYS, PER_KIND = 1, 2, 4
#: Acknowledges nothing.
NO_STEP = -(2**63)


@dataclass(slots=True)
class Checkpoint:
    """The replicas of some consecutive clusters of a family, as they were at a past step."""

    family: int
    step: int
    first: int
    digests: Array
    replicas: Conditional
    #: Which of the cluster's moving variables are lost.
    lost: tuple[int, ...] = ()

    @property
    def rows(self) -> slice:
        """Where its clusters lie in the family."""
        return slice(self.first, self.first + len(self.digests))


@dataclass(slots=True)
class PooledPayload:
    """Readings in runs of one stamp, an acknowledgement, digests and checkpoints."""

    acknowledged: int
    stamps: list[float]
    counts: list[int]
    ages: list[int]
    sources: list[int]
    extras: list[int]
    #: The readings one below the other, with a column for each run of a Monte Carlo.
    values: Array
    covariances: Array
    digest_age: int = 0
    digests: tuple[int, ...] = ()
    checkpoints: tuple[Checkpoint, ...] = ()
    #: The step of the first message that ever came the other way.
    first_heard: int = NO_STEP

    @classmethod
    def empty(cls, columns: int = 1) -> "PooledPayload":
        """Return one that holds nothing and acknowledges nothing."""
        return cls(NO_STEP, [], [], [], [], [], np.zeros((0, columns)), np.zeros(0))


@dataclass(frozen=True, slots=True)
class Scan:
    """All that one sensor detected of a group at one time. Its detector and time identify it."""

    detector: int
    time: float
    #: Two numbers for each detection; none or four for each; and none, or a pose's 3 + 9.
    values: Array
    covariances: Array
    pose: Array

    @property
    def identity(self) -> tuple[float, int]:
        """Scans are used in the order of this."""
        return self.time, self.detector


@dataclass(frozen=True, slots=True)
class Sightings:
    """The scans that are yet to be acknowledged, and what the sender made of all before them."""

    acknowledged: int
    scans: tuple[Scan, ...]
    rosters: tuple[Roster, ...]
    #: Empty, or the belief about the link's biases in information form, [L | z], row by row.
    biases: Array

    @property
    def numbers(self) -> int:
        """How many floating-point numbers it carries."""
        scans = sum(1 + s.values.size + s.covariances.size + s.pose.size for s in self.scans)
        rosters = sum(
            1 + r.existence.size + r.means.size + r.covariances.size for r in self.rosters
        )
        return scans + rosters + self.biases.size
