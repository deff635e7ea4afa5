"""What robots tell each other about groups. msg/Sightings.msg has the details."""

from dataclasses import dataclass

from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.rosters import Roster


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
