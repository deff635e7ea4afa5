"""`Sightings` as the fields of a ddf_fusion/Sightings, and back. Needs no ROS."""

from typing import Any

import numpy as np

from ddf_fusion.fusion.types.payloads import Scan, Sightings
from ddf_fusion.tracking.rosters import Roster


def to_fields(sightings: Sightings) -> dict[str, Any]:
    """Return the message's fields, with those of each message inside it as a dict."""
    return {
        "acknowledged": sightings.acknowledged,
        "scans": [
            {
                "detector": scan.detector,
                "stamp": float(scan.time),
                "values": scan.values.tolist(),
                "covariances": scan.covariances.tolist(),
                "pose": scan.pose.tolist(),
            }
            for scan in sightings.scans
        ],
        "rosters": [
            {
                "group": roster.group,
                "stamp": float(roster.time),
                "names": roster.names.tolist(),
                "existence": roster.existence.tolist(),
                "means": roster.means.ravel().tolist(),
                "covariances": roster.covariances.ravel().tolist(),
            }
            for roster in sightings.rosters
        ],
        "biases": sightings.biases.tolist(),
    }


def from_sightings(message: Any) -> Sightings:
    """Decode the message, or raise ValueError if its parts do not fit together."""
    scans = tuple(
        Scan(s.detector, s.stamp, *(np.array(a, float) for a in (s.values, s.covariances, s.pose)))
        for s in message.scans
    )
    rosters = tuple(map(_roster, message.rosters))
    return Sightings(message.acknowledged, scans, rosters, np.array(message.biases, float))


def _roster(fields: Any) -> Roster:
    count = len(fields.names)
    size = len(fields.means) // max(1, count)
    if (len(fields.means), len(fields.covariances)) != (count * size, count * size**2):
        raise ValueError(f"the numbers of a roster do not fit its {count} tracks")
    return Roster(
        fields.group,
        fields.stamp,
        np.array(fields.names, np.int64),
        np.array(fields.existence, float),
        np.array(fields.means, float).reshape(count, size),
        np.array(fields.covariances, float).reshape(count, size, size),
    )
