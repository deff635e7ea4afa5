"""What a message of the rule `pooled` holds beside its summaries. msg/Pool.msg has the details."""

from dataclasses import dataclass

import numpy as np

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array

#: A reading's `extras` add up these two, and its `Kind` times the third.
HAS_COVARIANCE, HAS_SIDEWAYS, PER_KIND = 1, 2, 4
#: Acknowledges nothing.
NOTHING = -(2**63)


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
class Bundle:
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
    first_heard: int = NOTHING

    @classmethod
    def empty(cls, columns: int = 1) -> "Bundle":
        """Return one that holds nothing and acknowledges nothing."""
        return cls(NOTHING, [], [], [], [], [], np.zeros((0, columns)), np.zeros(0))
