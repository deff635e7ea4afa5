"""Tracks groups beside the rule that estimates the named variables."""

from collections.abc import Mapping, Sequence

import numpy as np

from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.multitarget.biases import BiasLikelihood
from ddf_fusion.fusion.multitarget.scans import PoseBeliefs, ScanAssembler
from ddf_fusion.fusion.multitarget.tracker import MAX_SCANS, Tracker
from ddf_fusion.fusion.multitarget.validation import check_sightings
from ddf_fusion.fusion.network.reliable_link import ReliableLink
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.fusion.types.config import TrackingPlan
from ddf_fusion.fusion.types.estimates import BlockCovariance, Track
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.payloads import Scan, Sightings
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array


class MultitargetRule(Rule):
    """Wraps the `named` rule, which gives scans their poses and gains information on the biases.

    The two never use the same reading, so their information about a bias simply adds up.
    """

    def __init__(self, named: Rule, plan: TrackingPlan) -> None:
        context, config = named.context, named.config
        if context.columns != 1:
            raise ValueError("an agent that tracks groups takes one run at a time; use columns=1")
        super().__init__(context, {})
        self.exchange = named.exchange
        self.exchange.add_links({name: config.links[name].awaits for name in plan.links})
        self._named, self._plan = named, plan
        window = self._window = context.lag + config.send_every
        self._scans, self._tracker = ScanAssembler(context), Tracker(context, plan, window + 2)
        self._links = {neighbour: ReliableLink[Scan]() for neighbour in plan.links}
        self._detectors = {detector.number: detector for detector in plan.own}
        self._observers = [d.observer for d in plan.own if d.is_mobile and d.observer is not None]
        self._biases = config.scope.keeping(plan.scope)
        self._likelihood = BiasLikelihood(context, plan, self._biases)

    @property
    def unknown(self) -> frozenset[str]:
        return self._named.unknown

    def advice(self) -> dict[str, str]:
        return self._named.advice()

    def advance(self, step: int, readings: Sequence[AnyReading]) -> None:
        self._flush_scans()
        self._named.advance(step, [r for r in readings if not isinstance(r.source, Detector)])
        self.step = step
        self._tracker.advance(step)
        if self._observers:  # Before any message, so that their order of arrival has no effect.
            self._scans.store_poses(step, self._poses())
        for reading in readings:
            if isinstance(reading.source, Detector):
                self._scans.add(reading)
        for link in self._links.values():
            link.prune(step)

    def observe(self, step: int, reading: AnyReading) -> None:
        if not isinstance(reading.source, Detector):
            self._named.observe(step, reading)
            return
        self._tracker.check_own(reading.source, reading.time, step, self.step)
        self._scans.add(reading)

    def monitors(self) -> list[IntegrityMonitor]:
        return self._named.monitors()

    def detector_faults(self) -> Mapping[tuple[str, str], str]:
        return {d.sensor: fault for d in self._plan.own if (fault := self._tracker.fault(d))}

    def compose(self, neighbour: str) -> Message:
        self._flush_scans()
        message = self._named.compose(neighbour)
        if neighbour in self._links:
            message.sightings = self._sightings(neighbour)
        return message

    def backlog(self) -> list[Message]:
        return self._named.backlog()

    def catch_up(self, budget: float) -> bool:
        return self._named.catch_up(budget)

    def log_bytes(self) -> int:
        return self._named.log_bytes()

    def first_missing(self) -> dict[str, float]:
        return self._named.first_missing()

    def check(self, message: Message) -> None:
        link, sightings = self._plan.links.get(message.sender), message.sightings
        if (link is None or message.is_backlog) != (sightings is None):
            raise Invalid("variables", "it is not of the kind that this link carries")
        self._named.check(message)
        if link is not None and sightings is not None:
            check_sightings(sightings, message.step, link, self.config.timeline)

    def absorb(self, message: Message) -> None:
        sender, sightings = message.sender, message.sightings
        self._check_age(message)
        self._named.absorb(message)
        if sightings is not None:
            self._flush_scans()
            self._links[sender].receive(message.step, sightings.acknowledged)
            for scan in sightings.scans:
                self._add_scan(self._plan.links[sender].detectors[scan.detector], scan)
                self._links[sender].discard(scan.identity)  # The neighbour has what it sends.
            self._tracker.add_sightings(sender, message.step, sightings)

    def belief(self) -> FactorGraph:
        """The tracks are not in the graph, but what they say of the biases is."""
        return self._named.belief().add(*self._evidence())

    def posterior(self, *evidence: Factor) -> tuple[Array, Array | BlockCovariance]:
        return self._named.posterior(*evidence, *self._evidence())

    def tracks(self) -> tuple[Track, ...]:
        self._flush_scans()
        return self._tracker.tracks(self.config.timeline.time(self.step))

    def map_vectors(self, change: VectorMap) -> None:
        raise ValueError("tracking is not linear in the data, so its runs cannot be recombined")

    def _sightings(self, neighbour: str) -> Sightings:
        """Return the unacknowledged scans, and periodically the last step's tracks and biases."""
        link, plan = self._links[neighbour], self._plan.links[neighbour]
        scans, before = tuple(link.send(self.step)), self._tracker.state(steps_ago=1)
        if self.step % plan.roster_every:
            return Sightings(link.newest_received, scans, (), np.zeros(0))
        rosters = (before.rosters[n].within(plan.interest, g) for n, g in plan.groups.items())
        shared = before.belief.marginal(plan.biases).data if plan.biases.size else np.zeros(0)
        return Sightings(link.newest_received, scans, tuple(rosters), shared.ravel())

    def _evidence(self) -> list[Factor]:
        """Return what the tracks say of the biases that the robot lists, if it lists any."""
        if not self._biases.size:
            return []
        self._flush_scans()
        return [self._likelihood(self._tracker.state().belief)]

    def _flush_scans(self) -> None:
        for scan in self._scans.flush():
            detector = self._detectors[scan.detector]
            if self._add_scan(detector, scan) == "overflow":
                self._scans.report_overflow(detector, scan.time, MAX_SCANS)

    def _add_scan(self, detector: Detector, scan: Scan) -> str | None:
        """Use a scan and forward it, or return the cause of its rejection."""
        cause = self._tracker.rejection_cause(detector, scan.time)
        if cause is None:
            self._tracker.add(detector, scan)
            step, origin = self.config.timeline.nearest(scan.time), detector.key.robot
            self.exchange.router.note_data(origin, step, self.step)
            for neighbour, link in self._links.items():
                is_carried = scan.detector in self._plan.links[neighbour].detectors
                if is_carried and self.exchange.router.relays(origin, neighbour):
                    link.add(scan.identity, scan, step + self._window)
        return cause

    def _poses(self) -> PoseBeliefs:
        offsets, joint = self._named.posterior()
        covariance, slices = self.inflate(joint, self.suspects()), self.config.scope.slices
        known = (pose for pose in self._observers if pose.name not in self.unknown)
        return {
            p.name: (p.mean + offsets[slices[p.name], 0], covariance.block(p.name)) for p in known
        }
