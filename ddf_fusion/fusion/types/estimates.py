"""What an agent reports: its joint estimate, and the tracks of groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope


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
    #: The variables not yet initialised. Their covariance is large, and their mean of no use.
    unknown: frozenset[str] = frozenset()
    #: The confirmed tracks, or None if the scenario has no groups.
    tracks: tuple[Track, ...] | None = None
    #: The variables whose data contradict each other at present. Their covariance covers that.
    suspect: frozenset[str] = frozenset()

    def of(self, variable: str) -> tuple[Array, Array]:
        """Return one variable's mean and covariance."""
        span = self.scope.slices[variable]
        return self.mean[span], self.covariance[span, span]

    def marginal(self, robot: str, scope: Scope) -> "Estimate":
        """Return the part over `scope`, under a robot's name."""
        mean = self.mean[self.scope.indices(scope.names)]
        covariance = self.covariance.take(self.scope.block(scope, scope, 0))
        unknown = self.unknown.intersection(scope.names)
        rest = self.deflation, unknown, self.tracks, self.suspect.intersection(scope.names)
        return Estimate(self.time, self.step, robot, scope, mean, covariance, *rest)

    def known(self) -> "Estimate":
        """Return the part over the variables that are not `unknown`."""
        return self.marginal(self.robot, self.scope.keeping(set(self.scope.names) - self.unknown))


class BlockCovariance(Protocol):
    """A covariance that is kept in parts, because the whole matrix is costly to form."""

    def joint(self) -> Array:
        """Return the whole matrix."""

    def block(self, name: str) -> Array:
        """Return one variable's own part of it."""


@dataclass(frozen=True)
class InflatedCovariance:
    """A `BlockCovariance` over a scope, with more variance `added` to some of its variables."""

    scope: Scope
    base: Array | BlockCovariance
    added: Mapping[str, Array]

    def joint(self) -> Array:
        """Return the whole matrix."""
        joint = self.base.copy() if isinstance(self.base, np.ndarray) else self.base.joint()
        for name, more in self.added.items():
            joint[self.scope.slices[name], self.scope.slices[name]] += more
        return joint

    def block(self, name: str) -> Array:
        """Return one variable's own part of it."""
        span = self.scope.slices[name]
        own = self.base[span, span] if isinstance(self.base, np.ndarray) else self.base.block(name)
        block: Array = own + self.added.get(name, 0.0)
        return block


class LazyEstimate(Estimate):
    """An estimate that forms the joint matrix from a `BlockCovariance` only when it is read."""

    __slots__ = ("_covariance",)
    _covariance: Array | BlockCovariance

    @property
    def covariance(self) -> Array:
        if not isinstance(self._covariance, np.ndarray):
            self._covariance = self._covariance.joint()
        return self._covariance

    @covariance.setter
    def covariance(self, covariance: Array | BlockCovariance) -> None:
        self._covariance = covariance

    def of(self, variable: str) -> tuple[Array, Array]:
        if isinstance(self._covariance, np.ndarray):
            return Estimate.of(self, variable)
        return self.mean[self.scope.slices[variable]], self._covariance.block(variable)
