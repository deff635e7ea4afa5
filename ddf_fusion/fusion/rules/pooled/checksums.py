"""A cluster's checksum is the sum, modulo 2^32, of a CRC of each input to its replica.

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

#: By a cluster's row in its batch, a sum of CRCs.
Sums = dict[int, int]
#: By source, its cluster's row and the number by which messages name it.
Indices = Mapping[Source, tuple[int, int]]

_pack_header = struct.Struct("<Id").pack


def of_prior(prior: Moments, step: int, clusters: int) -> Array:
    """Return the initial checksums, so that replicas with different priors differ too."""
    seed = crc32(_pack_header(0, step) + prior.vector[:, 0].tobytes() + prior.matrix.tobytes())
    return np.full(clusters, seed, np.uint32)


def add_readings(
    readings: Iterable[AnyReading], indices: Indices, up_to: Sums, after: Sums
) -> None:
    """Add a step's readings to its sums: of those up to the step's time, and of those after it."""
    for reading in readings:
        row, number = indices[reading.source]
        sums = after if reading.offset > 0 else up_to
        sums[row] = sums.get(row, 0) + crc32(
            _pack_header(number, reading.time) + reading.identity[2]
        )


def of_odometry(
    odometry: Mapping[OdometrySource, OdometryBuffer], indices: Indices, time: float
) -> Sums:
    """Return checksums of the odometry in force at a time, which checkpoints do not carry."""
    sums: Sums = {}
    for source, readings in odometry.items():
        if (stamp := readings.active_stamp(time)) is not None:
            row, number = indices[source]
            sums[row] = sums.get(row, 0) + crc32(_pack_header(number, round(stamp, 6)))
    return sums


def add_sums(checksums: Array, *more: Sums) -> Array:
    """Return the checksums with more terms added."""
    for sums in filter(None, more):
        checksums = checksums.copy()
        checksums[list(sums)] += np.array(list(sums.values())).astype(np.uint32)
    return checksums
