"""Tests whether a group's detectors behave as declared, and corrects the scans of those that don't.

Noise: the mean of its tracklets' noise samples is a factor on a detector's declared covariance.

False alarms: if far too many detections start tracks, their mean number replaces the declared one.

Blindness: for each member that another detector's tracklet puts in its view, Page's CUSUM tests the
declared detection probability p against p / 10. After h detections in n scans,

    g <- max(0, g + (n - h) log((1 - p / 10) / (1 - p)) - h log 10).

A blind detector's misses do not count against the tracks that other detectors see.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.association import Detections
from ddf_fusion.tracking.track_management import DELETE_STD
from ddf_fusion.tracking.tracklets import AssignedScan, Tracklet, extend_tracklets
from ddf_fusion.tracking.tracks import Biases, Group

#: The seconds between two comparisons of the detectors.
COMPARISON_PERIOD = 0.5
# The weight of a sample in a running mean. A scan counts for at most two samples.
_GAIN = 1 / 30
# A detector is noisy from the first factor on its variance, until that falls to the second.
_NOISY, _QUIET = 2.5, 1.5
# It is blind at this g, which takes at least three comparisons. Chance gets there once in 1e8.
_BLIND, _MAX_INCREMENT = 18.0, 6.0
# With no member to test it on, it stays blind for this many seconds.
_BLIND_FOR = 30.0
# A tracklet says where its member is for this many seconds.
_MAX_AGE = 2.0
# It is too slow after this many long intervals in a row.
_SLOW = 3
# A detector still sees a track until the score of its misses is this low.
_LOST = math.log(1e-3)


@dataclass
class _Health:
    """What is known of one detector. Its containers are replaced, and never changed."""

    #: Its latest scans, of which the last `uncompared` are new since the last comparison.
    scans: tuple[AssignedScan, ...] = ()
    uncompared: int = 0
    tracklets: Mapping[int, Tracklet] = field(default_factory=dict)
    #: The estimate of true over declared noise variance, and the factor that is in use.
    noise: float = 1.0
    noise_scale: float = 1.0
    #: The mean number of new tracks per scan, and their mean ratio to the most that is plausible.
    births: float = 0.0
    excess: float = 0.0
    is_cluttered: bool = False
    #: The latest intervals between scans, for as long as each has been too long.
    long_intervals: tuple[float, ...] = ()
    #: g, by the origin of another detector's tracklet, where it is positive.
    misses: Mapping[int, float] = field(default_factory=dict)
    #: While it is blind: when and where it last missed a member, and which detector saw that.
    blind: tuple[float, float, float, str] | None = None


class DetectorMonitor:
    """The health of one group's detectors, by name. It is a function of their scans in order."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._health: dict[str, _Health] = {}
        self._missed: frozenset[int] = frozenset()

    def copy(self) -> "DetectorMonitor":
        """Return a monitor that can go on without changing this one."""
        other = DetectorMonitor(self._group)
        other._health = {name: _Health(**vars(health)) for name, health in self._health.items()}
        other._missed = self._missed
        return other

    def corrected(self, detector: str, scan: Detections) -> Detections:
        """Return a scan with the noise, false alarms and blindness that its detector has shown."""
        health = self._health.get(detector)
        if health is None:
            return scan
        if health.is_cluttered:
            density = max(scan.false_density, health.births / scan.views[0].area)
            scan = scan._replace(false_density=density)
        if health.noise_scale > 1:
            scan = scan._replace(noise=health.noise_scale * scan.noise)
        if health.blind:
            others = (other for other in self._health.values() if other is not health)
            seen = {name for other in others for s in other.scans for name in s.assignment.names}
            scan = scan._replace(hidden=list(seen))
        return scan

    def add(self, detector: str, scan: AssignedScan) -> None:
        """Take a detector's next scan."""
        if detector not in self._health:
            self._health[detector] = _Health()
        health = self._health[detector]
        if health.scans:
            interval = scan.time - health.scans[-1].time
            self._test_interval(health, scan, interval)
            self._test_births(health, scan, interval)
        self._test_noise(health, scan)
        health.uncompared += 1
        memory = min(30, math.ceil(_LOST / min(scan.miss_score, -0.1)))
        health.scans = (*health.scans, scan)[-max(memory, health.uncompared) :]

    def compare(self, time: float, biases: Biases) -> None:
        """Test each detector's new scans for the members that the others see."""
        members = [
            (detector, name, tracklet)
            for detector, health in sorted(self._health.items())
            for name, tracklet in health.tracklets.items()
            if tracklet.is_member and time - tracklet.last[0] < _MAX_AGE
        ]
        followed = {t.origin for h in self._health.values() for t in h.tracklets.values()}
        for detector, health in self._health.items():
            health.misses = {key: g for key, g in health.misses.items() if key in followed}
            if health.uncompared:
                self._test_misses(health, [m for m in members if m[0] != detector], biases)
            if health.blind and time - health.blind[0] > _BLIND_FOR:
                health.blind = None
            health.uncompared = 0
        self._missed = frozenset(key for health in self._health.values() for key in health.misses)

    def fault(self, detector: str) -> str | None:
        """Say what is wrong with a detector and what to do, if anything is wrong."""
        health, group, found = self._health.get(detector, _Health()), self._group.name, []
        if health.blind:
            _, x, y, other = health.blind
            found.append(
                f"it is blind to a member of {group} that {other} sees at ({x:.1f}, {y:.1f}), so "
                "its misses do not count against what others see; clear its view, correct its "
                f"coverage or detection_probability, or check that what {other} sees is real"
            )
        if health.noise_scale > 1:
            found.append(
                f"its detections of {group} are noisier than declared, and get less weight; "
                f"raise its variance, which so far seems {health.noise_scale:.0f} times too small"
            )
        if len(health.long_intervals) == _SLOW:
            found.append(
                f"its scans come {min(health.long_intervals):.2g} s apart, which is too slow to "
                f"keep a track of {group} within max_spread; raise its rate or the group's "
                "max_spread, or lower the group's speed and process noise"
            )
        if health.is_cluttered:
            found.append(
                f"far more of its detections match no track of {group} than declared; raise its "
                "false_alarms, its variance or the group's arrivals, whichever is too low"
            )
        return "; also, ".join(found) or None

    def _test_noise(self, health: _Health, scan: AssignedScan) -> None:
        health.tracklets, samples = extend_tracklets(
            health.tracklets, scan, self._group, health.noise_scale, self._missed
        )
        if samples:
            gain = _GAIN * min(len(samples), 2)
            health.noise += gain * (sum(samples) / len(samples) - health.noise)
            is_noisy = health.noise > (_QUIET if health.noise_scale > 1 else _NOISY)
            health.noise_scale = health.noise if is_noisy else 1.0

    def _test_births(self, health: _Health, scan: AssignedScan, interval: float) -> None:
        """No one scan counts for much, so a crowd that comes into view at once is no fault."""
        false_alarms = scan.detections.false_density * scan.detections.views[0].area
        plausible = 3 * (false_alarms + self._group.arrivals * interval) + 0.25
        plausible += 0.1 * len(scan.points)
        health.births += _GAIN * (scan.assignment.births - health.births)
        health.excess += _GAIN * (min(scan.assignment.births / plausible, 3.0) - health.excess)
        health.is_cluttered = health.excess > (0.5 if health.is_cluttered else 1.0)

    def _test_interval(self, health: _Health, scan: AssignedScan, interval: float) -> None:
        """An interval is too long only where no other detector has looked meanwhile."""
        if not len(scan.points):
            return
        (xx, _), (_, yy) = scan.detections.noise[0].tolist()
        group, variance, unseen = self._group, round((xx + yy) / 2, 2), scan.points
        if _keeps_track(group, round(interval, 1), variance):
            health.long_intervals = ()
            return
        for other in self._health.values():
            if other.scans and _keeps_track(
                group, round(scan.time - other.scans[-1].time, 1), variance
            ):
                unseen = unseen[other.scans[-1].detections.depth(unseen) < 0]
        health.long_intervals = (*health.long_intervals, interval)[-_SLOW:] if len(unseen) else ()

    def _test_misses(
        self, health: _Health, members: list[tuple[str, int, Tracklet]], biases: Biases
    ) -> None:
        scans, misses, sees_one = health.scans[-health.uncompared :], dict(health.misses), False
        miss = math.log(1 - scans[0].detections.probability / 10) - scans[0].miss_score
        assigned = Counter(name for scan in scans for name in scan.assignment.names)
        for other, name, tracklet in members:
            hits, (_, x, y) = assigned[name], tracklet.last
            before = misses.pop(tracklet.origin, 0.0)
            increment = (len(scans) - hits) * miss - hits * math.log(10)
            g = before + min(increment, _MAX_INCREMENT)
            # The ids are enough to clear a detector. To blame it, they must agree with the places.
            if g > _MAX_INCREMENT or (health.blind and increment > 0):
                near = self._count_near(scans, tracklet, self._health[other], biases)
                if near is None:
                    continue
                hits = max(hits, near)
                increment = (len(scans) - hits) * miss - hits * math.log(10)
                g = before + min(increment, _MAX_INCREMENT)
            sees_one |= increment < 0
            if g > 0:
                misses[tracklet.origin] = min(g, _BLIND)
            if g >= _BLIND:
                health.blind = scans[-1].time, x, y, other
        health.misses = misses
        if sees_one and not misses:
            health.blind = None

    def _count_near(
        self, scans: tuple[AssignedScan, ...], member: Tracklet, witness: _Health, biases: Biases
    ) -> int | None:
        """Count the scans with a detection near a member, or return None if it is out of view."""
        time, point = member.last[0], np.array([member.last[1:]])
        variance = _variance(witness, biases)
        if min(s.detections.depth(point)[0] for s in (scans[0], scans[-1])) < 2 * variance**0.5:
            return None
        count = 0
        for scan in (scan for scan in scans if len(scan.points)):
            distances = np.hypot(*(scan.points - point).T)
            std = np.sqrt(variance + _variances(scan.detections, 1.0, biases))
            count += (distances < 3 * std + 2 * self._group.speed * abs(scan.time - time)).any()
        return int(count)


def _variance(health: _Health, biases: Biases) -> float:
    """Return the mean variance of a detector's latest detections."""
    scan = next((s.detections for s in reversed(health.scans) if len(s.points)), None)
    return 0.0 if scan is None else float(_variances(scan, health.noise_scale, biases).mean())


def _variances(scan: Detections, noise_scale: float, biases: Biases) -> Array:
    """Return each detection's mean variance on x and y, from all of its errors."""
    gains = scan.terms[..., :-1]
    lasting = ((gains @ biases.with_consider_states) * gains).sum(axis=(1, 2))
    variances: Array = (lasting + noise_scale * np.trace(scan.noise, axis1=1, axis2=2)) / 2
    return variances


@lru_cache(maxsize=4096)
def _keeps_track(group: Group, interval: float, variance: float) -> bool:
    """Whether a new track lasts from scan to scan, and then stays precise enough to be reported."""
    x, noise = group.position[0], max(variance, 1e-6)
    covariance = group.birth_covariance + noise * group.selector.T @ group.selector
    for _ in range(10):
        covariance = group.propagate(covariance, covariance, interval)[1]
        predicted = covariance[x, x]
        if predicted >= (DELETE_STD * group.max_spread) ** 2:
            return False
        covariance = covariance - np.outer(covariance[x], covariance[x]) / (predicted + noise)
    return bool(predicted < group.max_spread**2)
