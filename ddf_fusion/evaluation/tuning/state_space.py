"""A recording as a linear Gaussian model, in which the noise and the calibration are left open.

    x <- F x + b + w,    z = H x + G e + v

x are the variables and e the slow errors. Everything is as in the scenario that was linearised.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.format.yaml_reader import KeyPath

#: A slow error that has not been seen for this many seconds is a new one.
FOREVER = 1e30
# The readings of a step are filtered together, up to about this many values.
_MAX_STACKED = 24


class Channel(NamedTuple):
    """Where a source's values lie among all sources', and its slow error among the states."""

    rows: Array
    error: Array


class Observation(NamedTuple):
    """A reading, or with no source, a measurement whose noise is not tuned."""

    time: float
    source: MeasurementSource | None
    #: [H G] and z.
    jacobian: Array
    value: Array
    #: All of its covariance that is not its sensor's `variance`, and whether that is to be added.
    fixed_noise: Array
    has_variance: bool = False
    #: Whether it is to count in the likelihood. Otherwise it only updates the filter.
    is_counted: bool = False


class Update(NamedTuple):
    """Several observations, stacked."""

    time: float
    jacobian: Array
    value: Array
    fixed_noise: Array
    #: For each value, its place among all sources' values, and which pairs have a `variance`.
    rows: Array
    pairs: Array
    #: The predicted values change at the rate `slope` x + `drift`.
    slope: Array
    drift: Array
    #: The slow errors that it involves, and the seconds since each was last involved.
    errors: Array
    gaps: Array


class Step(NamedTuple):
    """F, b and Cov(w), unless it is the first step, and the updates that follow."""

    motion: tuple[Array, Array, Array] | None
    #: What the odometry has moved, the derivative of that by its delay, and the root of the
    #: distance that each state's pose has travelled.
    driven: tuple[Array, Array, Array] | None
    updates: list[Update]


@dataclass
class StateSpace:
    """The `steps` of a model whose variables, or whose group, have the states in `spans`."""

    spans: Mapping[KeyPath, slice]
    mean: Array
    covariance: Array
    channels: Mapping[MeasurementSource, Channel]
    steps: list[Step] = field(default_factory=list)
    #: For each value of each update: its time, its source, and whether it counts.
    times: list[float] = field(default_factory=list)
    sources: list[MeasurementSource | None] = field(default_factory=list)
    is_counted: list[bool] = field(default_factory=list)

    def __post_init__(self) -> None:
        #: The number of states in x, and in x and e together.
        self.size = len(self.mean)
        self.width = self.size + sum(len(channel.error) for channel in self.channels.values())
        self._seen = np.full(self.width, -FOREVER)

    def renew_errors(self) -> None:
        """Let the next steps have slow errors that are independent of those so far."""
        self._seen[:] = -FOREVER

    def stack(
        self, observations: Sequence[Observation], rates: tuple[Array, Array]
    ) -> list[Update]:
        """Return a step's updates, given A and c of the states' rate of change A x + c."""
        updates, batch = [], list[Observation]()
        for each in observations:
            batch.append(each)
            if sum(len(o.value) for o in batch) >= _MAX_STACKED or each is observations[-1]:
                updates.append(self._update(batch, *rates))
                batch = []
        return updates

    def _update(self, batch: Sequence[Observation], matrix: Array, offset: Array) -> Update:
        jacobian, time = np.vstack([each.jacobian for each in batch]), batch[0].time
        rows, pairs = [], []
        for each in batch:
            size = len(each.value)
            rows.append(self.channels[each.source].rows if each.source else np.full(size, -1))
            pairs.append(np.full((size, size), each.has_variance))
            self.times += [time] * size
            self.sources += [each.source] * size
            self.is_counted += [each.is_counted] * size
        errors = self.size + np.flatnonzero(jacobian[:, self.size :].any(axis=0))
        gaps, self._seen[errors] = abs(time - self._seen[errors]), time
        by_state, slope = jacobian[:, : self.size], np.zeros_like(jacobian)
        slope[:, : self.size] = by_state @ matrix
        return Update(
            time,
            jacobian,
            np.concatenate([each.value for each in batch]),
            _diagonal_of([each.fixed_noise for each in batch]),
            np.concatenate(rows),
            _diagonal_of(pairs),
            slope,
            by_state @ offset,
            errors,
            gaps,
        )


def lay_out(
    sources: Sequence[MeasurementSource], has_error: Sequence[bool], size: int
) -> dict[MeasurementSource, Channel]:
    """Return each source's channel, with the slow errors after the first `size` states."""
    channels, row, state = {}, 0, size
    for source, is_slow in zip(sources, has_error, strict=True):
        rows = np.arange(row, row := row + source.size)
        channels[source] = Channel(rows, np.arange(state, state := state + source.size * is_slow))
    return channels


def _diagonal_of(blocks: list[Array]) -> Array:
    matrix: Array = blocks[0] if len(blocks) == 1 else block_diag(*blocks)
    return matrix
