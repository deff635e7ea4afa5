"""Validates every number that a neighbour sends about groups before any of it is used."""

import numpy as np

from ddf_fusion.fusion.rules.base import MAX_AGE
from ddf_fusion.fusion.types.config import GroupLink
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.payloads import Scan, Sightings
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.fusion.validation.arrays import (
    MAX_ENTRY,
    require_covariances,
    require_definite,
    require_finite,
    require_shape,
    require_symmetric,
)
from ddf_fusion.graph.linalg import is_positive_definite
from ddf_fusion.tracking.ids import MAX_DETECTIONS
from ddf_fusion.tracking.rosters import Roster
from ddf_fusion.tracking.track_management import MAX_TRACKS


def check_sightings(sightings: Sightings, step: int, link: GroupLink, timeline: Timeline) -> None:
    """Raise `Invalid` unless the sightings in the message of a step are what its link carries."""
    for scan in sightings.scans:
        _check_scan(scan, step, link, timeline)
    for roster in sightings.rosters:
        _check_roster(roster, step, link, timeline)
    if sightings.biases.size:
        what, size = "its belief about the sensor biases", link.biases.size
        require_shape(what, sightings.biases.ravel(), size * (size + 1))
        require_finite(what, sightings.biases, limit=MAX_ENTRY)
        information = sightings.biases.reshape(size, -1)[:, :size]
        require_symmetric(what, information)
        require_definite(what, information)


def _check_scan(scan: Scan, step: int, link: GroupLink, timeline: Timeline) -> None:
    detector, count = link.detectors.get(scan.detector), scan.values.size // 2
    if detector is None:
        raise Invalid("variables", "a scan is from a sensor that this link does not carry")
    sizes = scan.values.size, scan.covariances.size or 4 * count, scan.pose.size
    if count > MAX_DETECTIONS or sizes != (2 * count, 4 * count, 12 * detector.is_mobile):
        raise Invalid("size", "a scan has too few or too many numbers")
    require_finite("a number in a scan", np.append(scan.values, scan.pose), scan.time)
    if timeline.nearest(scan.time) > step:
        raise Invalid("step", "a scan is newer than its message")
    require_covariances("a scan's covariance", scan.covariances.reshape(-1, 2, 2), may_be_zero=True)
    if detector.is_mobile and not is_positive_definite(scan.pose[3:].reshape(3, 3)):
        raise Invalid("covariance", "the covariance of a scan's pose is not positive definite")


def _check_roster(roster: Roster, step: int, link: GroupLink, timeline: Timeline) -> None:
    group, count = link.groups.get(roster.group), len(roster.names)
    if group is None:
        raise Invalid("variables", "its tracks are of a group that this link does not carry")
    size = group.motion.size
    shapes = roster.existence.shape, roster.means.shape, roster.covariances.shape
    if count > MAX_TRACKS or (count and shapes != ((count,), (count, size), (count, size, size))):
        raise Invalid("size", "its tracks have too few or too many numbers")
    require_finite("a number in a track", roster.means, roster.time)
    if not ((roster.existence > 0) & (roster.existence <= 1)).all():
        raise Invalid("not_finite", "a track's existence is not a probability")
    if count and not step - MAX_AGE <= timeline.nearest(roster.time) < step:
        raise Invalid("step", "its tracks are not from a step shortly before the message")
    if len(set(roster.names.tolist())) < count:
        raise Invalid("variables", "two of its tracks have the same name")
    if count:
        require_covariances("a track's covariance", roster.covariances)
