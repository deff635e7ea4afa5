"""Checks every number that a neighbour sends about groups, before any of it is used."""

from ddf_fusion.fusion.data import Fault
from ddf_fusion.fusion.groups.plan import GroupLink
from ddf_fusion.fusion.groups.sightings import Scan, Sightings
from ddf_fusion.fusion.intake import (
    are_covariances,
    are_covariances_or_zero,
    are_symmetric,
    is_bounded,
    is_plausible,
)
from ddf_fusion.fusion.rules.base import OLDEST_USEFUL
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.graph.linalg import Array, is_positive_definite
from ddf_fusion.tracking.names import MOST_DETECTIONS
from ddf_fusion.tracking.rosters import Roster
from ddf_fusion.tracking.upkeep import MOST_TRACKS


def sightings_fault(news: Sightings, step: int, link: GroupLink, timeline: Timeline) -> Fault:
    """Check the sightings in the message of a step against what its link carries."""
    faults = [_scan_fault(scan, step, link, timeline) for scan in news.scans]
    faults += [_roster_fault(roster, step, link, timeline) for roster in news.rosters]
    return next(filter(None, faults), None) or _biases_fault(news.biases, link.biases.size)


def _scan_fault(scan: Scan, step: int, link: GroupLink, timeline: Timeline) -> Fault:
    detector, count = link.detectors.get(scan.detector), scan.values.size // 2
    if detector is None:
        return "variables", "a scan is from a sensor that this link does not carry"
    sizes = scan.values.size, scan.covariances.size or 4 * count, scan.pose.size
    if count > MOST_DETECTIONS or sizes != (2 * count, 4 * count, 12 * detector.rides):
        return "size", "a scan has too few or too many numbers"
    if not (is_plausible(scan.time, scan.values) and is_plausible(scan.time, scan.pose)):
        return "not_finite", "a scan holds NaN, infinity or an absurdly large number"
    if timeline.nearest(scan.time) > step:
        return "step", "a scan is newer than its message"
    if not are_covariances_or_zero(scan.covariances.reshape(-1, 2, 2)) or (
        detector.rides and not is_positive_definite(scan.pose[3:].reshape(3, 3))
    ):
        return "covariance", "a scan's covariance is not positive definite"
    return None


def _roster_fault(roster: Roster, step: int, link: GroupLink, timeline: Timeline) -> Fault:
    group, count = link.groups.get(roster.group), len(roster.names)
    if group is None:
        return "variables", "its tracks are of a group that this link does not carry"
    size = group.motion.size
    shapes = roster.existence.shape, roster.means.shape, roster.covariances.shape
    if count > MOST_TRACKS or (count and shapes != ((count,), (count, size), (count, size, size))):
        return "size", "its tracks have too few or too many numbers"
    are_probabilities = ((roster.existence > 0) & (roster.existence <= 1)).all()
    if not (are_probabilities and is_plausible(roster.time, roster.means)):
        return "not_finite", "a track holds NaN, or a number that is out of range"
    if count and not step - OLDEST_USEFUL <= timeline.nearest(roster.time) < step:
        return "step", "its tracks are not from a step shortly before the message"
    if len(set(roster.names.tolist())) < count:
        return "variables", "two of its tracks have the same name"
    if count and not are_covariances(roster.covariances):
        return "covariance", "a track's covariance is not positive definite"
    return None


def _biases_fault(numbers: Array, size: int) -> Fault:
    if not numbers.size:
        return None
    if numbers.size != size * (size + 1):
        return "size", "its belief about the sensor biases has too few or too many numbers"
    if not is_bounded(numbers):
        return "not_finite", "its belief about the sensor biases is not finite"
    matrix = numbers.reshape(size, -1)[:, :size]
    if not are_symmetric(matrix):
        return "asymmetric", "its belief about the sensor biases is not symmetric"
    if not is_positive_definite(matrix):
        return "indefinite", "its belief about the sensor biases is not positive definite"
    return None
