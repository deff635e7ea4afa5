"""Pooled fusion: robots exchange readings of moving variables, and beliefs only about statics.

Readings are small and independent, so every holder of a cluster can filter all of them and reach
the centralized answer. For statics, fusing beliefs is exact. docs/pooled.md has the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.network.link_health import SILENCE_PERIODS
from ddf_fusion.fusion.network.routing import ROUTINE, status_period
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.fusion.rules.pooled import startup, validation
from ddf_fusion.fusion.rules.pooled.anti_entropy import AntiEntropy
from ddf_fusion.fusion.rules.pooled.extended_replica import ExtendedReplica
from ddf_fusion.fusion.rules.pooled.linear_replicas import LinearReplicas
from ddf_fusion.fusion.rules.pooled.log_keeper import LogKeeper
from ddf_fusion.fusion.rules.pooled.packing import ReadingSender, Unpacker
from ddf_fusion.fusion.rules.pooled.plan import Block, ClusterBatch, PooledPlan
from ddf_fusion.fusion.rules.pooled.posterior import Layout, Posterior
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.rules.pooled.resync import Resync
from ddf_fusion.fusion.rules.pooled.summaries import RAMP, Summaries
from ddf_fusion.fusion.types.context import QUEUE_LIMIT, RunContext, check_queue_size
from ddf_fusion.fusion.types.estimates import BlockCovariance
from ddf_fusion.fusion.types.ledger import Invalid, link_label
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.payloads import NO_STEP, PooledPayload
from ddf_fusion.fusion.types.readings import AnyReading, OdometryKind, OdometryReading
from ddf_fusion.fusion.types.replication import FRAME, LinkStatus
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array


@dataclass(frozen=True)
class _LinkEnd:
    """This robot's end of one link that carries named variables."""

    block: Block
    shared: Sequence[Replicas]
    sender: ReadingSender
    unpacker: Unpacker
    resync: Resync


class Pooled(Rule):
    """A replica of each cluster that the robot holds, and its neighbours' summaries of the rest."""

    sends_measurements, is_dense = True, False

    @classmethod
    def traffic_cycle(
        cls, timeline: Timeline, send_every: int, summary_every: int
    ) -> tuple[int, int]:
        cycle = math.lcm(ROUTINE * status_period(timeline, send_every), summary_every)
        return cycle, math.ceil((RAMP + 1) * summary_every / cycle)

    def __init__(self, context: RunContext) -> None:
        config, plan = context.config, context.config.plan
        assert isinstance(plan, PooledPlan)
        super().__init__(context, {name: config.links[name].awaits for name in plan.blocks})
        self._plan, self._columns, self._router = plan, context.columns, self.exchange.router
        # A reading may be a lag late, and then wait for a sending step. Steps are kept for twice
        # as long, so that a checksum or checkpoint from the window's far end still finds its step.
        self._window = context.lag + config.send_every
        recent = 2 * self._window + 1
        extended = self._replica_context = startup.with_guests(context, plan)
        propagator = Propagator(extended.config, startup.odometry_end_times(extended, plan))
        self._replicas: dict[ClusterBatch, Replicas] = {
            batch: (LinearReplicas if batch.clusters[0].is_linear else ExtendedReplica)(
                batch, extended, propagator, recent, self._router
            )
            for batch in plan.batches
        }
        held = self._replicas.values()
        self._summaries = Summaries(extended, plan, held, self._router)
        self._ends = {name: self._make_end(name, block) for name, block in plan.blocks.items()}
        carried = {n: [r.log for r in end.shared if r.log] for n, end in self._ends.items()}
        self._anti_entropy = AntiEntropy(context, self._router, carried)
        self._keeper = LogKeeper(context, held, self._summaries, self._anti_entropy, recent)
        self._by_source = {s: each for each in held for s in each.batch.sources}
        self._senders = {
            each: {n: end.sender for n, end in self._ends.items() if each in end.shared}
            for each in held
        }
        self._layout = Layout(config.scope, self._summaries.scope, plan.batches)
        self._coupled = [each for each in held if each.needs_statics and each.batch.shares_statics]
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

    def advice(self) -> dict[str, str]:
        held = (replicas.advice().items() for replicas in self._replicas.values())
        return {name: text for items in held for name, text in items if name in self.config.scope}

    def advance(self, step: int, readings: Sequence[AnyReading]) -> None:
        statics = {r: self._static_belief().marginal(r.batch.statics) for r in self._coupled}
        for replicas in self._replicas.values():
            replicas.advance(step, statics.get(replicas))
        self.step, self._statics = step, None
        self._keeper.advance(step)
        self._anti_entropy.begin(step)
        self._own_counts[step] = len(readings)
        while (oldest := next(iter(self._own_counts))) < step - self.context.lag:
            del self._own_counts[oldest]
        if readings:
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
        if isinstance(reading, OdometryReading):  # A mean may be from just before the lag.
            step = self.config.timeline.nearest(reading.time)
        self._add(step, (reading,))

    def catch_up(self, budget: float) -> bool:
        if not self._keeper.is_behind:
            return False
        self._statics = None
        return self._keeper.catch_up(budget)

    def log_bytes(self) -> int:
        return self._keeper.memory

    def first_missing(self) -> dict[str, float]:
        missing = super().first_missing()
        for log in filter(None, (replicas.log for replicas in self._replicas.values())):
            for robot in log.logs.keys() - {self.config.name}:
                known = missing.get(robot, self._router.contacts[robot].until + 1)
                missing[robot] = min(known, log.first_missing(robot))
        return missing

    def monitors(self) -> list[IntegrityMonitor]:
        return [
            monitor for each in self._replicas.values() if (monitor := each.monitor) is not None
        ]

    def compose(self, neighbour: str) -> Message:
        step, router, end = self.step, self._router, self._ends.get(neighbour)
        if router.update():
            self._anti_entropy.plan_requests()
        message = Message(self.config.name, neighbour, step, (), self.config.fingerprint)
        if end is None:
            message.bundle = PooledPayload.empty(self._columns)
        else:
            message.bundle = end.sender.payload(step, self._columns, self._size_limit(neighbour))
            end.resync.compare(step)
            if not end.resync.agrees:
                router.quicken(neighbour)
                self._review(neighbour)
            end.resync.add_to(message.bundle, step)
            message.pieces = self._summaries.pieces(neighbour, step, self._columns)
        if router.is_due(neighbour) or message.bundle.checkpoints:
            message.statuses = (self._status(neighbour),)
        message.statuses += tuple(router.take_detours(neighbour))
        return message

    def backlog(self) -> list[Message]:
        if not self._anti_entropy.has_requests:
            return []
        name, fingerprint = self.config.name, self.config.fingerprint
        return [
            Message(name, neighbour, self.step, (), fingerprint, chunks=chunks)
            for neighbour, chunks in self._anti_entropy.backlog()
        ]

    def check(self, message: Message) -> None:
        end, payload = self._ends.get(message.sender), message.bundle
        if message.sender not in self.exchange.health or not (payload or message.is_backlog):
            raise Invalid("variables", "it is not of the kind that this link carries")
        if end is not None and payload is not None:
            validation.check_fresh(payload, message.step, end.unpacker, self._columns)
            validation.check_summaries(message, end.block)
            validation.check_resync(payload, message.step, end.block, self._columns)
        if message.statuses or message.chunks:
            validation.check_statuses(message, self.exchange.health, self._anti_entropy.logs)
            validation.check_chunks(message, self._anti_entropy.logs, self._columns)

    def absorb(self, message: Message) -> None:
        self._check_age(message)
        # A neighbour whose clock is far behind would otherwise add its present to our past.
        is_timely = message.step >= self.step - self._window - self.context.lead
        if is_timely and (message.statuses or message.chunks):
            self._absorb_backlog(message)
        if message.bundle is not None:
            self._router.note_data(message.sender, message.step, self.step)
            if message.sender in self._ends:
                self._absorb_fresh(message, message.bundle)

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
        for replicas in self._replicas.values():
            replicas.map_vectors(change)
        for end in self._ends.values():
            end.sender.map_vectors(change)
        self._summaries.map_vectors(change)
        self._anti_entropy.discard_queues()
        self._columns, self._statics = change(np.zeros((0, self._columns))).shape[1], None

    def _make_end(self, neighbour: str, block: Block) -> _LinkEnd:
        numbers, timeline, window = self._plan.numbers, self.config.timeline, self._window
        sources = (source for batch in block.batches for source in batch.sources)
        priors = [self._summaries.prior_of(batch.statics) for batch in block.batches]
        shared = [self._replicas[batch] for batch in block.batches]
        unpacker = Unpacker({numbers[source]: source for source in sources}, timeline)
        after = startup.blind_until(self._replica_context)
        resync = Resync((self.config.name, neighbour), shared, window, priors, after)
        return _LinkEnd(block, shared, ReadingSender(numbers, timeline, window), unpacker, resync)

    def _size_limit(self, neighbour: str) -> float:
        """Unanswered repeats are left to the log, or they would grow too large to arrive."""
        answered = max(self._ends[neighbour].sender.link.acknowledged, self.context.start)
        is_answered = answered >= self.step - SILENCE_PERIODS * self.config.send_every
        return math.inf if is_answered or self._router.is_legacy(neighbour) else FRAME

    def _is_behind(self, end: _LinkEnd) -> bool:
        logs = filter(None, (replicas.log for replicas in end.shared))
        return any(g.refilter.is_pending or self._anti_entropy.is_waiting(g) for g in logs)

    def _review(self, neighbour: str) -> None:
        end, router = self._ends[neighbour], self._router
        theirs = router.status_of(neighbour), router.is_legacy(neighbour)
        end.resync.review(self.step, router.period, self._is_behind(end), *theirs)

    def _status(self, neighbour: str) -> LinkStatus:
        status, end = self._router.status(neighbour), self._ends.get(neighbour)
        if end is not None:
            logs, is_behind = self._anti_entropy.digests(neighbour), self._is_behind(end)
            status = replace(status, is_new=end.resync.is_new, is_behind=is_behind, logs=logs)
        self._router.pass_on(status, came_from=neighbour)
        return status

    def _absorb_fresh(self, message: Message, payload: PooledPayload) -> None:
        end = self._ends[message.sender]
        if NO_STEP < payload.first_heard < self.context.start:
            self._discard_start_pose()
        # Skip the readings first sent up to the newest message received, which held them too.
        newest = end.sender.link.newest_received
        max_age = message.step - newest if message.step > newest else math.inf
        is_known = [age >= max_age for age in payload.ages]
        for step, readings in end.unpacker.readings(payload, is_known).items():
            self._add(step, readings, message.sender)
        end.sender.link.receive(message.step, payload.acknowledged)
        self._summaries.receive(message, payload.acknowledged)
        if payload.checkpoints:
            self._review(message.sender)
        end.resync.receive(payload, message.step)
        self._statics = None

    def _absorb_backlog(self, message: Message) -> None:
        for status in message.statuses:
            if status.receiver != self.config.name:
                self._router.pass_on(status, came_from=message.sender)
            elif self._router.receive(status):
                self._anti_entropy.receive_status(status)
        for chunk in message.chunks:
            log = self._anti_entropy.logs[message.sender][chunk.cluster, chunk.robot]
            if self._anti_entropy.accepts(log, chunk):
                for step, readings in log.unpacker.readings(chunk.readings).items():
                    replicas = self._by_source[readings[0].source]
                    if (
                        step >= self.step - self._window
                        and replicas.count_readings(step) is not None
                    ):
                        self._add(step, readings, message.sender)
                    else:
                        replicas.add(step, readings, is_fresh=False)
                self._anti_entropy.note_chunk(log, chunk, message.sender)

    def _add(self, step: int, readings: Sequence[AnyReading], sender: str | None = None) -> None:
        """Give fresh readings to their replicas, and new ones to each neighbour that needs them."""
        self._statics = None
        if self._parked and sender is None:
            driving = {r.source for r in readings if isinstance(r, OdometryReading) and not r.kind}
            self._parked = [source for source in self._parked if source not in driving]
        by_batch: dict[Replicas, list[AnyReading]] = {}
        for reading in readings:
            by_batch.setdefault(self._by_source[reading.source], []).append(reading)
        for replicas, given in by_batch.items():
            if sender is None or self._has_room(replicas, step, sender):
                new = replicas.add(step, given, is_own=sender is None)
                self._relay(step, replicas, new, sender)
                if sender is not None and len(new) < len(given):  # It has these already.
                    for reading in given:
                        self._ends[sender].sender.unsent.pop(reading.identity, None)

    def _relay(
        self, step: int, replicas: Replicas, new: dict[object, AnyReading], sender: str | None
    ) -> None:
        origins = set() if sender is None else {r.source.key.robot for r in new.values()}
        for origin in origins:
            self._router.note_data(origin, step, self.step)
        for neighbour, link in self._senders[replicas].items():
            if neighbour == sender:
                continue
            common = origins & self.config.links[neighbour].neighbours
            if unwanted := common and {o for o in common if not self._router.relays(o, neighbour)}:
                link.unsent |= {k: r for k, r in new.items() if r.source.key.robot not in unwanted}
            else:
                link.unsent |= new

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
        """Whether a step is open, and has under `QUEUE_LIMIT` readings per holder. Warn if not."""
        count = replicas.count_readings(step)
        if count is None or count < QUEUE_LIMIT * len(replicas.batch.holders):
            return count is not None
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
