"""Tracks groups beside the rule that estimates the named variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddf_fusion.fusion.bundle import Bundle
from ddf_fusion.fusion.data import Fault, Message, Spread, Track
from ddf_fusion.fusion.groups import biases
from ddf_fusion.fusion.groups.checks import sightings_fault
from ddf_fusion.fusion.groups.own_scans import OwnScans, PoseBeliefs
from ddf_fusion.fusion.groups.plan import Detector, Tracking
from ddf_fusion.fusion.groups.relay import Relay
from ddf_fusion.fusion.groups.sightings import Scan
from ddf_fusion.fusion.groups.tracker import MOST_SCANS, Tracker
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.names import spelt


class WithGroups(Rule):
    """The `named` rule gives scans their poses, and the tracks tell it about the biases.

    The two never use the same reading, so their information about a bias simply adds up.
    """

    def __init__(self, named: Rule, plan: Tracking) -> None:
        life, role = named.life, named.role
        if life.columns != 1:
            raise ValueError("an agent that tracks groups takes one run at a time; use columns=1")
        talks_to = dict.fromkeys((*named.exchange.health, *plan.links))
        super().__init__(life, {name: role.links[name].awaits for name in talks_to})
        self._named, self._plan = named, plan
        window = life.lag + role.send_every
        self._own, self._tracker = OwnScans(life), Tracker(life, plan, window + 2)
        self._relays = {n: Relay(link, role.timeline, window) for n, link in plan.links.items()}
        self._detectors = {detector.number: detector for detector in plan.own}
        self._ridden = [d.observer for d in plan.own if d.rides and d.observer is not None]
        self._biases = role.scope.keeping(plan.scope)
        self._without_priors = biases.Likelihood(life, plan, self._biases)

    @property
    def lost(self) -> frozenset[str]:
        return self._named.lost

    def advance(self, step: int, readings: Sequence[Reading]) -> None:
        self._finish_own_scans()
        self._named.advance(step, [r for r in readings if not isinstance(r.source, Detector)])
        self.step = step
        self._tracker.advance(step)
        if self._ridden:  # Before any message, so that the order in which they come is no matter.
            self._own.note_poses(step, self._poses())
        for reading in readings:
            if isinstance(reading.source, Detector):
                self._own.add(reading)
        for relay in self._relays.values():
            relay.forget(step)

    def observe(self, step: int, reading: Reading) -> Fault:
        if not isinstance(reading.source, Detector):
            return self._named.observe(step, reading)
        objection = self._tracker.objection(reading.source, reading.time)
        if objection == "late" or step < self.step - self.life.lag:
            return self.life.too_late(step, self.step)
        if objection == "repeated":
            return objection, "a scan with this stamp is in use already; send a scan in one piece"
        if objection is not None:
            return objection, f"this sensor has reached the limit of {MOST_SCANS} scans per step"
        self._own.add(reading)
        return None

    def innovation(self, step: int, reading: Reading) -> tuple[Array, Array] | None:
        if isinstance(reading.source, Detector):
            return None
        return self._named.innovation(step, reading)

    def compose(self, neighbour: str) -> Message:
        self._finish_own_scans()
        if neighbour in self._named.exchange.health:
            message = self._named.compose(neighbour)
        else:
            role, empty = self.role, Bundle.empty()
            message = Message(role.name, neighbour, self.step, (), role.fingerprint, bundle=empty)
        if neighbour not in self._relays:
            return message
        news = self._relays[neighbour].compose(self.step, self._tracker.scene(steps_ago=1))
        return replace(message, sightings=news)

    def fault(self, message: Message) -> Fault:
        link, news = self._plan.links.get(message.sender), message.sightings
        if message.sender not in self.exchange.health or (link is None) != (news is None):
            return "variables", "it is not of the kind that this link carries"
        if message.sender in self._named.exchange.health and (fault := self._named.fault(message)):
            return fault
        if link is None or news is None:
            return None
        return sightings_fault(news, message.step, link, self.role.timeline)

    def absorb(self, message: Message) -> Fault:
        sender, news = message.sender, message.sightings
        if (fault := self._age_fault(message)) is not None:
            return fault
        if sender in self._named.exchange.health and (fault := self._named.absorb(message)):
            return fault
        if news is not None:
            self._finish_own_scans()
            for scan in news.scans:
                self._take(self._plan.links[sender].detectors[scan.detector], scan)
            self._relays[sender].note(message.step, news)
            self._tracker.hear(sender, message.step, news)
        return None

    def belief(self) -> FactorGraph:
        """The tracks are not in the graph, but what they say of the biases is."""
        return self._named.belief().add(*self._evidence())

    def posterior(self, *evidence: Factor) -> tuple[Array, Array | Spread]:
        return self._named.posterior(*evidence, *self._evidence())

    def tracks(self) -> tuple[Track, ...]:
        self._finish_own_scans()
        now, scene = self.role.timeline.time(self.step), self._tracker.scene()
        rosters = (scene.rosters[name].at(now, group) for name, group in self._plan.groups.items())
        return tuple(
            Track(r.group, spelt(name), existence, mean, covariance)
            for r in rosters
            for name, existence, mean, covariance in zip(
                r.names.tolist(),
                r.existence.tolist(),
                r.means.copy(),
                r.covariances.copy(),
                strict=True,
            )
        )

    def map_vectors(self, change: VectorMap) -> None:
        raise ValueError("tracking is not linear in the data, so its runs cannot be recombined")

    def _evidence(self) -> list[Factor]:
        """Return what the tracks say of the biases that the robot lists, if it lists any."""
        if not self._biases.size:
            return []
        self._finish_own_scans()
        return [self._without_priors(self._tracker.scene().belief)]

    def _finish_own_scans(self) -> None:
        for scan in self._own.finished():
            detector = self._detectors[scan.detector]
            if self._take(detector, scan) == "overflow":
                self._own.refuse_excess(detector, scan.time, MOST_SCANS)

    def _take(self, detector: Detector, scan: Scan) -> str | None:
        """Use a scan and pass it on, or return why not."""
        objection = self._tracker.objection(detector, scan.time)
        if objection is None:
            self._tracker.add(detector, scan)
            for relay in self._relays.values():
                relay.offer(scan)
        return objection

    def _poses(self) -> PoseBeliefs:
        offsets, spread = self._named.posterior()
        poses = {}
        for pose in (pose for pose in self._ridden if pose.name not in self.lost):
            span = self.role.scope.slices[pose.name]
            block = (
                spread[span, span] if isinstance(spread, np.ndarray) else spread.block(pose.name)
            )
            poses[pose.name] = pose.mean + offsets[span, 0], block
        return poses
