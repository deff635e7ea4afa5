"""What goes into an agent and what comes out."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ddf_fusion.fusion.bundle import Bundle
from ddf_fusion.fusion.groups.sightings import Sightings
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope

#: The version of the messages between robots. Another version is refused.
FORMAT_VERSION = 1

#: Why an input is refused, as a cause and a detail; None if it is not.
Fault = tuple[str, str] | None


@dataclass(slots=True)
class Measurement:
    """One reading of one target. With no `covariance`, or an all-zero one, the sensor's is used.

    If the target is a group, `value` has a row for each detection of a scan, or none. `covariance`
    is then one matrix for all of them, or one for each.
    """

    time: float
    robot: str
    sensor: str
    target: str
    value: Array
    covariance: Array | None = None


class Fingerprint(NamedTuple):
    """A checksum of each part of a scenario that the robots have to agree on."""

    rule: int
    timing: int
    models: int
    team: int
    shares: int
    sensors: int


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
    bundle: Bundle | None = None
    #: Scans and tracks, if the link carries a group.
    sightings: Sightings | None = None


@dataclass(frozen=True, slots=True)
class Track:
    """One member of a group. The robots of a team agree on its `id`."""

    group: str
    id: str
    #: The probability that the member is real and still there.
    existence: float
    mean: Array
    covariance: Array


@dataclass(slots=True)
class Estimate:
    """A robot's joint belief over its variables. `mean` is n x c if the agent has c > 1 columns."""

    time: float
    step: int
    robot: str
    scope: Scope
    mean: Array
    covariance: Array
    deflation: float = 1.0
    #: The variables that have yet to be found. Their covariance is wide, and their mean of no use.
    unknown: frozenset[str] = frozenset()
    #: The confirmed tracks, or None if the scenario has no groups.
    tracks: tuple[Track, ...] | None = None

    def of(self, variable: str) -> tuple[Array, Array]:
        """Return one variable's mean and covariance."""
        span = self.scope.slices[variable]
        return self.mean[span], self.covariance[span, span]

    def marginal(self, robot: str, scope: Scope) -> "Estimate":
        """Return the part over `scope`, under a robot's name."""
        mean = self.mean[self.scope.indices(scope.names)]
        covariance = self.covariance.take(self.scope.block(scope, scope, 0))
        unknown = self.unknown.intersection(scope.names)
        rest = self.deflation, unknown, self.tracks
        return Estimate(self.time, self.step, robot, scope, mean, covariance, *rest)


class Spread(Protocol):
    """A covariance that is kept in parts, because the whole matrix is costly to form."""

    def joint(self) -> Array:
        """Return the whole matrix."""

    def block(self, name: str) -> Array:
        """Return one variable's own part of it."""


class LazyEstimate(Estimate):
    """Given a `Spread` for its covariance, it forms the joint matrix only when that is read."""

    __slots__ = ("_spread",)
    _spread: Array | Spread

    @property
    def covariance(self) -> Array:
        if not isinstance(self._spread, np.ndarray):
            self._spread = self._spread.joint()
        return self._spread

    @covariance.setter
    def covariance(self, spread: Array | Spread) -> None:
        self._spread = spread

    def of(self, variable: str) -> tuple[Array, Array]:
        if isinstance(self._spread, np.ndarray):
            return Estimate.of(self, variable)
        return self.mean[self.scope.slices[variable]], self._spread.block(variable)
