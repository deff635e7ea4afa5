"""The payloads of the rule `pooled` and of multitarget tracking. See msg/Pool.msg too."""

from dataclasses import dataclass

import numpy as np

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.rosters import Roster

#: A reading's `extras` = HAS_COVARIANCE + HAS_SIDEWAYS (each if so) + PER_KIND * `OdometryKind`.
HAS_COVARIANCE, HAS_SIDEWAYS, PER_KIND = 1, 2, 4
#: Acknowledges nothing.
NO_STEP = -(2**63)


@dataclass(slots=True)
class Checkpoint:
    """The past filter states of consecutive clusters in the batch with the index `family`."""

    family: int
    step: int
    first: int
    digests: Array
    replicas: Conditional
    #: The indices of the cluster's moving variables that await initialisation.
    lost: tuple[int, ...] = ()

    @property
    def rows(self) -> slice:
        """Where its clusters lie in the batch."""
        return slice(self.first, self.first + len(self.digests))


@dataclass(slots=True)
class PackedReadings:
    """Readings in flat lists, in runs that have one stamp."""

    stamps: list[float]
    counts: list[int]
    sources: list[int]
    extras: list[int]
    #: The readings one below the other, with a column for each run of a Monte Carlo.
    values: Array
    covariances: Array

    @property
    def size(self) -> int:
        """The bytes that one run takes in a message."""
        numbers = len(self.values) + len(self.covariances)
        return 8 * numbers + 12 * len(self.stamps) + 5 * len(self.sources)


@dataclass(slots=True)
class PooledPayload(PackedReadings):
    """Fresh readings, an acknowledgement, checksums (`digests`) and checkpoints."""

    #: How many steps ago each run was first sent.
    ages: list[int]
    acknowledged: int = NO_STEP
    digest_age: int = 0
    digests: tuple[int, ...] = ()
    checkpoints: tuple[Checkpoint, ...] = ()
    #: The step of the first message that the sender ever got from the receiver.
    first_heard: int = NO_STEP

    @classmethod
    def empty(cls, columns: int = 1) -> "PooledPayload":
        """Return one that holds nothing and acknowledges nothing."""
        return cls([], [], [], [], np.zeros((0, columns)), np.zeros(0), [])


@dataclass(frozen=True, slots=True)
class Scan:
    """All that one sensor detected of a group at one time. Its detector and time identify it."""

    detector: int
    time: float
    #: Each detection has 2 values, and 0 or 4 covariance entries. `pose` has 0 or 3 + 9 numbers.
    values: Array
    covariances: Array
    pose: Array

    @property
    def identity(self) -> tuple[float, int]:
        """Scans are used in the order of this."""
        return self.time, self.detector

    @property
    def numbers(self) -> int:
        """How many floating-point numbers it carries."""
        return int(1 + self.values.size + self.covariances.size + self.pose.size)


@dataclass(frozen=True, slots=True)
class Sightings:
    """The unacknowledged scans, and the sender's tracks and biases from all earlier ones."""

    acknowledged: int
    scans: tuple[Scan, ...]
    rosters: tuple[Roster, ...]
    #: Empty, or the belief about the link's biases in information form, [L | z], row by row.
    biases: Array

    @property
    def numbers(self) -> int:
        """How many floating-point numbers it carries."""
        scans = sum(scan.numbers for scan in self.scans)
        rosters = sum(
            1 + r.existence.size + r.means.size + r.covariances.size for r in self.rosters
        )
        return scans + rosters + self.biases.size
