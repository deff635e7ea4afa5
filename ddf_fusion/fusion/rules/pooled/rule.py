"""Pooled fusion: robots exchange readings of moving variables, and beliefs only about statics.

Readings are small and independent, so every holder of a cluster can filter all of them and reach
the centralized answer. For statics, fusing beliefs is exact. docs/pooled.md has the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby

import numpy as np

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.fusion.rules.pooled import startup
from ddf_fusion.fusion.rules.pooled.extended_replica import ExtendedReplica
from ddf_fusion.fusion.rules.pooled.linear_replicas import LinearReplicas
from ddf_fusion.fusion.rules.pooled.packing import ReadingSender, Unpacker
from ddf_fusion.fusion.rules.pooled.plan import Block, PooledPlan
from ddf_fusion.fusion.rules.pooled.posterior import Layout, Posterior
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.rules.pooled.resync import Resync
from ddf_fusion.fusion.rules.pooled.summaries import RAMP, Summaries
from ddf_fusion.fusion.rules.pooled.validation import check_readings, check_resync, check_summaries
from ddf_fusion.fusion.types.context import QUEUE_LIMIT, RunContext, check_queue_size
from ddf_fusion.fusion.types.estimates import BlockCovariance
from ddf_fusion.fusion.types.integrity import IntegrityReport
from ddf_fusion.fusion.types.ledger import Invalid, link_label
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.payloads import NO_STEP
from ddf_fusion.fusion.types.readings import AnyReading, OdometryKind, OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array


@dataclass(frozen=True)
class _LinkEnd:
    """This robot's end of one link."""

    block: Block
    sender: ReadingSender
    unpacker: Unpacker
    resync: Resync


class Pooled(Rule):
    """A replica of each cluster that the robot holds, and its neighbours' summaries of the rest."""

    sends_measurements, is_dense = True, False

    @classmethod
    def traffic_cycle(cls, send_every: int, summary_every: int) -> tuple[int, int]:
        return math.lcm(send_every, summary_every), RAMP + 1

    def __init__(self, context: RunContext) -> None:
        config, plan = context.config, context.config.plan
        assert isinstance(plan, PooledPlan)
        super().__init__(context, {name: config.links[name].awaits for name in plan.blocks})
        self._plan, self._columns = plan, context.columns
        # A reading may be a lag late, and then wait for a sending step. Steps are kept for twice
        # as long, so that a checksum or checkpoint from the window's far end still finds its step.
        window = context.lag + config.send_every
        extended = self._replica_context = startup.with_guests(context, plan)
        propagator = Propagator(extended.config, startup.odometry_end_times(extended, plan))
        self._replicas = {
            batch: (LinearReplicas if batch.clusters[0].is_linear else ExtendedReplica)(
                batch, extended, propagator, 2 * window + 1
            )
            for batch in plan.batches
        }
        # Up to its start, a robot that joins late cannot say how its own poses have moved.
        self._driven = frozenset(config.odometry)
        is_late = bool(self._driven) and context.prior_step != context.start
        self._blind_until = context.start if is_late else -math.inf
        self._summaries = Summaries(extended, plan, self._replicas.values())
        self._ends = {name: self._make_end(block, window) for name, block in plan.blocks.items()}
        self._by_source = {s: held for batch, held in self._replicas.items() for s in batch.sources}
        self._senders = {
            held: {n: self._ends[n].sender for n, b in plan.blocks.items() if batch in b.batches}
            for batch, held in self._replicas.items()
        }
        self._layout = Layout(config.scope, self._summaries.scope, plan.batches)
        self._needs_statics = any(replicas.needs_statics for replicas in self._replicas.values())
        # The poses with no odometry yet, and those that are only assumed to be at their start.
        self._parked = startup.parked_odometry(context, plan)
        self._assumed = [] if context.at_start else list(self._parked)
        self._statics: Moments | None = None
        # How many of its own readings each step within the lag has had.
        self._own_counts: dict[int, int] = {}

    @property
    def unknown(self) -> frozenset[str]:
        held = (replicas.unknown for replicas in self._replicas.values())
        return frozenset(name for unknown in held for name in unknown if name in self.config.scope)

    def advance(self, step: int, readings: Sequence[AnyReading]) -> None:
        statics = self._static_belief() if self._needs_statics else None
        for batch, replicas in self._replicas.items():
            own = statics.marginal(batch.statics) if statics and replicas.needs_statics else None
            replicas.advance(step, own)
        self.step, self._statics = step, None
        self._own_counts[step] = len(readings)
        while (oldest := next(iter(self._own_counts))) < step - self.context.lag:
            del self._own_counts[oldest]
        self._add(step, readings)
        if self._parked and step >= self.context.start:
            self._add(step, [self._parked_reading(source) for source in self._parked])
        for end in self._ends.values():
            end.sender.trim()

    def observe(self, step: int, reading: AnyReading) -> None:
        replicas = self._by_source[reading.source]
        if step not in self._own_counts or replicas.count_readings(step) is None:
            raise self.context.late_error(step, self.step)
        check_queue_size(self._own_counts[step])
        self._own_counts[step] += 1
        self._add(step, (reading,))

    def integrity(self) -> list[IntegrityReport]:
        monitors = (replicas.monitor for replicas in self._replicas.values())
        return [monitor.report() for monitor in monitors if monitor is not None]

    def compose(self, neighbour: str) -> Message:
        end, step, config = self._ends[neighbour], self.step, self.config
        payload = end.sender.payload(step, self._columns)
        end.resync.add_to(payload, step)
        pieces = self._summaries.pieces(neighbour, step, self._columns)
        return Message(config.name, neighbour, step, pieces, config.fingerprint, bundle=payload)

    def check(self, message: Message) -> None:
        end, payload = self._ends.get(message.sender), message.bundle
        if end is None or payload is None:
            raise Invalid("variables", "it is not of the kind that this link carries")
        check_readings(payload, message.step, end.unpacker, self._columns)
        check_summaries(message, end.block)
        check_resync(payload, message.step, end.block, self._columns)

    def absorb(self, message: Message) -> None:
        self._check_age(message)
        end, payload = self._ends[message.sender], message.bundle
        assert payload is not None
        if NO_STEP < payload.first_heard < self.context.start:
            self._discard_start_pose()
        # Skip the readings first sent up to the newest message received, which held them too.
        newest = end.sender.link.newest_received
        max_age = message.step - newest if message.step > newest else math.inf
        for step, readings in end.unpacker.readings(payload, max_age):
            if step <= self._blind_until:
                readings = [r for r in readings if self._driven.isdisjoint(r.source.scope.names)]
            self._add(step, readings, message.sender)
        end.sender.link.receive(message.step, payload.acknowledged)
        self._summaries.receive(message, payload.acknowledged)
        end.resync.receive(payload, message.step)
        self._statics = None

    def belief(self) -> FactorGraph:
        """The graph includes the guest statics, and the clusters' unlisted variables."""
        summaries, factors, held = self._summaries, [], dict(self.config.variables)
        for batch, replicas in self._replicas.items():
            for row, cluster in enumerate(batch.clusters):
                factors.append(replicas.present().rows(row).factor(cluster.scope))
                held |= cluster.variables
        for static in self._plan.statics:
            scope, held[static.name] = scope_of([static]), static
            zero = np.zeros((scope.size, self._columns))
            factors.append(Factor.of(scope, summaries.prior_of(scope), zero))
        factors += summaries.received_factors()
        return FactorGraph(scope_of(held.values()), factors)

    def posterior(self, *evidence: Factor) -> tuple[Array, Array | BlockCovariance]:
        stacks = [replicas.present() for replicas in self._replicas.values()]
        statics = reduce(Moments.times, evidence, self._static_belief())
        posterior = Posterior(self._layout, statics, stacks)
        return posterior.mean(), posterior

    def map_vectors(self, change: VectorMap) -> None:
        senders = (end.sender for end in self._ends.values())
        for part in (*self._replicas.values(), self._summaries, *senders):
            part.map_vectors(change)
        self._columns, self._statics = change(np.zeros((0, self._columns))).shape[1], None

    def _make_end(self, block: Block, window: int) -> _LinkEnd:
        numbers, timeline = self._plan.numbers, self.config.timeline
        sources = (source for batch in block.batches for source in batch.sources)
        priors = [self._summaries.prior_of(batch.statics) for batch in block.batches]
        shared = [self._replicas[batch] for batch in block.batches]
        unpacker = Unpacker({numbers[source]: source for source in sources}, timeline)
        resync = Resync(shared, window, priors, self._blind_until)
        return _LinkEnd(block, ReadingSender(numbers, timeline, window), unpacker, resync)

    def _add(self, step: int, readings: Sequence[AnyReading], sender: str | None = None) -> None:
        """Give readings to their replicas, and new ones to each neighbour that may lack them."""
        self._statics = None
        if self._parked and sender is None:
            driving = {r.source for r in readings if isinstance(r, OdometryReading) and not r.kind}
            self._parked = [source for source in self._parked if source not in driving]
        for replicas, run in groupby(readings, lambda reading: self._by_source[reading.source]):
            given = list(run)
            if sender is None or self._has_room(replicas, step, sender):
                new = replicas.add(step, given)
                for neighbour, link in self._senders[replicas].items():
                    if neighbour != sender:
                        link.unsent |= new
                    elif len(new) < len(given):  # It turns out to have these already.
                        for reading in given:
                            link.unsent.pop(reading.identity, None)

    def _parked_reading(self, odometry: OdometrySource) -> OdometryReading:
        time, still = self.config.timeline.time(self.step), np.zeros((odometry.size, self._columns))
        return OdometryReading(odometry, time, 0.0, still, None, OdometryKind.PARKED)

    def _discard_start_pose(self) -> None:
        """A neighbour heard this robot before a restart, so it may not be at its start pose."""
        for source in self._assumed:
            replicas = self._by_source[source]
            assert isinstance(replicas, ExtendedReplica)
            replicas.reset(startup.with_unknown_poses(self._replica_context))
        if self._assumed:
            self._assumed, self._parked = [], []

    def _has_room(self, replicas: Replicas, step: int, sender: str) -> bool:
        """Whether a step is below its limit of `QUEUE_LIMIT` readings per holder. Warn if not."""
        count = replicas.count_readings(step) or 0
        if count < QUEUE_LIMIT * len(replicas.batch.holders):
            return True
        detail = (
            f"some of its readings are dropped, because their step has {count} already; "
            "check the rates of the team's sensors"
        )
        time = self.config.timeline.time(step)
        self.context.ledger.record(RejectedInput(link_label(sender), "overflow", time, detail))
        return False

    def _static_belief(self) -> Moments:
        if self._statics is None:
            self._statics = self._summaries.belief(self._columns)
        return self._statics
