"""A cluster's *digest* sums the checksums of all that has entered its replica.

The order of the readings does not matter to a sum, so two holders compare replicas by one number.
"""

import struct
from collections.abc import Iterable, Mapping
from zlib import crc32

import numpy as np

from ddf_fusion.fusion.linearisation.odometry import OdometryBuffer
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import OdometrySource, Source
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array

#: By a cluster's row in its family, a sum of checksums.
Sums = dict[int, int]
#: By source, its cluster's row and the number by which messages name it.
Places = Mapping[Source, tuple[int, int]]

_HEAD = struct.Struct("<Id").pack


def of_prior(prior: Moments, step: int, clusters: int) -> Array:
    """Replicas that began from other priors differ as much as those that lack a reading."""
    seed = crc32(_HEAD(0, step) + prior.vector[:, 0].tobytes() + prior.matrix.tobytes())
    return np.full(clusters, seed, np.uint32)


def add_readings(readings: Iterable[AnyReading], places: Places, up_to: Sums, after: Sums) -> None:
    """Add a step's readings to its sums: of those up to the step's time, and of those after it."""
    for reading in readings:
        row, number = places[reading.source]
        sums = after if reading.offset > 0 else up_to
        sums[row] = sums.get(row, 0) + crc32(_HEAD(number, reading.time) + reading.identity[2])


def of_odometry(
    odometry: Mapping[OdometrySource, OdometryBuffer], places: Places, time: float
) -> Sums:
    """Return checksums of the odometry in force at a time, which checkpoints do not carry."""
    sums: Sums = {}
    for source, readings in odometry.items():
        if (stamp := readings.in_force(time)) is not None:
            row, number = places[source]
            sums[row] = sums.get(row, 0) + crc32(_HEAD(number, round(stamp, 6)))
    return sums


def extended(digests: Array, *more: Sums) -> Array:
    """Return the digests with more checksums in them."""
    for sums in filter(None, more):
        digests = digests.copy()
        digests[list(sums)] += np.array(list(sums.values())).astype(np.uint32)
    return digests
