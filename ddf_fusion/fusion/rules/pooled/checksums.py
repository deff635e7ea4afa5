"""A cluster's checksum is the sum, modulo 2^32, of a CRC of each input to its replica.

The order of the readings does not matter to a sum, so two holders compare replicas by one number.
"""

import struct
from collections.abc import Iterable, Mapping
from zlib import crc32

from ddf_fusion.fusion.linearisation.odometry import OdometryBuffer
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import OdometrySource, Source
from ddf_fusion.graph.gaussian import Moments

#: For each cluster of a batch, a sum of CRCs that has yet to be taken modulo `MODULUS`.
Sums = list[int]
#: By source, its cluster's row and the number by which messages name it.
Indices = Mapping[Source, tuple[int, int]]
MODULUS = 2**32

_pack_header = struct.Struct("<Id").pack


def of_prior(prior: Moments, step: int, clusters: int) -> Sums:
    """Return the initial checksums, so that replicas with different priors differ too."""
    seed = crc32(_pack_header(0, step) + prior.vector[:, 0].tobytes() + prior.matrix.tobytes())
    return [seed] * clusters


def add_readings(
    readings: Iterable[AnyReading], indices: Indices, up_to: Sums, after: Sums
) -> None:
    """Add a step's readings to its sums: of those up to the step's time, and of those after it."""
    for reading in readings:
        row, number = indices[reading.source]
        sums = after if reading.offset > 0 else up_to
        sums[row] += crc32(_pack_header(number, reading.time) + reading.identity[2])


def add_odometry(
    odometry: Mapping[OdometrySource, OdometryBuffer], indices: Indices, time: float, sums: Sums
) -> None:
    """Add the odometry that is in force at a time, which checkpoints do not carry."""
    for source, readings in odometry.items():
        if (stamp := readings.active_stamp(time)) is not None:
            row, number = indices[source]
            sums[row] += crc32(_pack_header(number, round(stamp, 6)))
