"""Pooled fusion: readings of what moves, and beliefs only about what does not.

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
from ddf_fusion.fusion.types.context import QUEUE_LIMIT, RunContext, require_room
from ddf_fusion.fusion.types.estimates import BlockCovariance
from ddf_fusion.fusion.types.ledger import Invalid, link_label
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.payloads import NO_STEP
from ddf_fusion.fusion.types.readings import AnyReading, OdometryKind, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array


@dataclass(frozen=True)
class _End:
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
        config, pool = context.config, context.config.plan
        assert isinstance(pool, PooledPlan)
        super().__init__(context, {name: config.links[name].awaits for name in pool.blocks})
        self._plan, self._columns = pool, context.columns
        # A reading may be a lag late, and then wait for a sending step. Pages are kept for twice
        # as long, so that a digest or a checkpoint of the window's far end still finds its step.
        window = context.lag + config.send_every
        inner = self._inner = startup.with_guests(context, pool)
        propagator = Propagator(inner.config, startup.silences(inner, pool))
        self._held = {
            batch: (LinearReplicas if batch.clusters[0].is_plain else ExtendedReplica)(
                batch, inner, propagator, 2 * window + 1
            )
            for batch in pool.batches
        }
        # Up to its start, a robot that joins late cannot say how its own poses have moved.
        self._driven = frozenset(config.odometry)
        is_late = bool(self._driven) and context.prior_step != context.start
        self._unwatched_until = context.start if is_late else -math.inf
        self._summaries = Summaries(inner, pool, self._held.values())
        self._ends = {name: self._end(pool, block, window) for name, block in pool.blocks.items()}
        self._homes = {
            source: held for held in self._held.values() for source in held.batch.sources
        }
        self._senders = {
            held: {n: self._ends[n].sender for n, b in pool.blocks.items() if batch in b.batches}
            for batch, held in self._held.items()
        }
        self._layout = Layout(config.scope, self._summaries.scope, pool.batches)
        self._needs_statics = any(replicas.needs_statics for replicas in self._held.values())
        # The poses with no odometry yet, and those that are at their start only for all we know.
        self._parked = startup.parked(context, pool)
        self._assumed = [] if context.at_start else list(self._parked)
        self._statics: Moments | None = None
        # How many of its own readings each step within the lag has had.
        self._own: dict[int, int] = {}

    @property
    def unknown(self) -> frozenset[str]:
        held = (replicas.unknown for replicas in self._held.values())
        return frozenset(name for unknown in held for name in unknown if name in self.config.scope)

    def advance(self, step: int, readings: Sequence[AnyReading]) -> None:
        statics = self._belief_of_statics() if self._needs_statics else None
        for batch, replicas in self._held.items():
            own = statics.marginal(batch.statics) if statics and replicas.needs_statics else None
            replicas.advance(step, own)
        self.step, self._statics = step, None
        self._own[step] = len(readings)
        while (oldest := next(iter(self._own))) < step - self.context.lag:
            del self._own[oldest]
        self._add(step, readings)
        if self._parked and step >= self.context.start:
            self._add(step, [self._word_of_parking(source) for source in self._parked])
        for end in self._ends.values():
            end.sender.trim()

    def observe(self, step: int, reading: AnyReading) -> None:
        if step not in self._own or self._homes[reading.source].waiting(step) is None:
            raise self.context.too_late(step, self.step)
        require_room(self._own[step])
        self._own[step] += 1
        self._add(step, (reading,))

    def innovation(self, step: int, reading: Reading) -> tuple[Array, Array] | None:
        return self._homes[reading.source].innovation(step, reading, self._belief_of_statics())

    def compose(self, neighbour: str) -> Message:
        end, step, config = self._ends[neighbour], self.step, self.config
        bundle = end.sender.payload(step, self._columns)
        end.resync.add_to(bundle, step)
        pieces = self._summaries.pieces(neighbour, step, self._columns)
        return Message(config.name, neighbour, step, pieces, config.fingerprint, bundle=bundle)

    def check(self, message: Message) -> None:
        end, bundle = self._ends.get(message.sender), message.bundle
        if end is None or bundle is None:
            raise Invalid("variables", "it is not of the kind that this link carries")
        check_readings(bundle, message.step, end.unpacker, self._columns)
        check_summaries(message, end.block)
        check_resync(bundle, message.step, end.block, self._columns)

    def absorb(self, message: Message) -> None:
        self._check_age(message)
        end, bundle = self._ends[message.sender], message.bundle
        assert bundle is not None
        if NO_STEP < bundle.first_heard < self.context.start:
            self._forget_the_start()
        # What was first sent before an earlier message came, came with that one.
        newest = end.sender.link.newest_received
        unheard = message.step - newest if message.step > newest else math.inf
        for step, readings in end.unpacker.readings(bundle, unheard):
            if step <= self._unwatched_until:
                readings = [r for r in readings if self._driven.isdisjoint(r.source.scope.names)]
            self._add(step, readings, message.sender)
        end.sender.link.receive(message.step, bundle.acknowledged)
        self._summaries.take(message, bundle.acknowledged)
        end.resync.take(bundle, message.step)
        self._statics = None

    def belief(self) -> FactorGraph:
        """The graph has the guests and the unlisted members of clusters too."""
        summaries, factors, held = self._summaries, [], dict(self.config.variables)
        for batch, replicas in self._held.items():
            for row, cluster in enumerate(batch.clusters):
                factors.append(replicas.present().rows(row).factor(cluster.scope))
                held |= cluster.variables
        for static in self._plan.statics:
            scope, held[static.name] = scope_of([static]), static
            factors.append(
                Factor.of(scope, summaries.prior_of(scope), np.zeros((scope.size, self._columns)))
            )
        factors += (piece.factor for pieces in summaries.kept.values() for piece in pieces.values())
        return FactorGraph(scope_of(held.values()), factors)

    def posterior(self, *evidence: Factor) -> tuple[Array, Array | BlockCovariance]:
        stacks = [replicas.present() for replicas in self._held.values()]
        statics = reduce(Moments.times, evidence, self._belief_of_statics())
        posterior = Posterior(self._layout, statics, stacks)
        return posterior.mean(), posterior

    def map_vectors(self, change: VectorMap) -> None:
        senders = (end.sender for end in self._ends.values())
        for part in (*self._held.values(), self._summaries, *senders):
            part.map_vectors(change)
        self._columns, self._statics = change(np.zeros((0, self._columns))).shape[1], None

    def _end(self, pool: PooledPlan, block: Block, window: int) -> _End:
        sources = (source for batch in block.batches for source in batch.sources)
        priors = [self._summaries.prior_of(batch.statics) for batch in block.batches]
        shared = [self._held[batch] for batch in block.batches]
        return _End(
            block,
            ReadingSender(pool.numbers, self.config.timeline, window),
            Unpacker({pool.numbers[source]: source for source in sources}, self.config.timeline),
            Resync(shared, window, priors, self._unwatched_until),
        )

    def _add(self, step: int, readings: Sequence[AnyReading], sender: str | None = None) -> None:
        """Give readings to their replicas, and new ones to each neighbour that may lack them."""
        self._statics, homes = None, self._homes
        if self._parked and sender is None:
            driving = {r.source for r in readings if isinstance(r, OdometryReading) and not r.kind}
            self._parked = [source for source in self._parked if source not in driving]
        for replicas, run in groupby(readings, lambda reading: homes[reading.source]):
            given = list(run)
            if sender is None or self._has_room(replicas, step, sender):
                new = replicas.add(step, given)
                for neighbour, link in self._senders[replicas].items():
                    if neighbour != sender:
                        link.unsent |= new
                    elif len(new) < len(given):  # It turns out to have these already.
                        for reading in given:
                            link.unsent.pop(reading.identity, None)

    def _word_of_parking(self, odometry: OdometrySource) -> OdometryReading:
        time, still = self.config.timeline.time(self.step), np.zeros((odometry.size, self._columns))
        return OdometryReading(odometry, time, 0.0, still, None, OdometryKind.PARKED)

    def _forget_the_start(self) -> None:
        """A neighbour has known an earlier life of this robot, which may since have driven away."""
        for source in self._assumed:
            replicas = self._homes[source]
            assert isinstance(replicas, ExtendedReplica)
            replicas.forget(startup.knowing_nothing(self._inner))
        if self._assumed:
            self._assumed, self._parked = [], []

    def _has_room(self, replicas: Replicas, step: int, sender: str) -> bool:
        """A step takes as many readings from each holder as from the robot itself."""
        waiting = replicas.waiting(step) or 0
        if waiting < QUEUE_LIMIT * len(replicas.batch.holders):
            return True
        detail = (
            f"some of its readings are dropped, because their step has {waiting} already; "
            "check the rates of the team's sensors"
        )
        time = self.config.timeline.time(step)
        self.context.ledger.record(RejectedInput(link_label(sender), "overflow", time, detail))
        return False

    def _belief_of_statics(self) -> Moments:
        if self._statics is None:
            self._statics = self._summaries.belief(self._columns)
        return self._statics
