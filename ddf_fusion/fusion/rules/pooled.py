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
from ddf_fusion.fusion.bundle import NOTHING
from ddf_fusion.fusion.data import Fault, Message, Spread
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.intake import link_label
from ddf_fusion.fusion.life import QUEUE_LIMIT, Life, overflow
from ddf_fusion.fusion.pooled import guests
from ddf_fusion.fusion.pooled.checks import message_fault
from ddf_fusion.fusion.pooled.courier import Courier
from ddf_fusion.fusion.pooled.packing import Unpacker
from ddf_fusion.fusion.pooled.plan import Block, Pool
from ddf_fusion.fusion.pooled.posterior import Layout, Posterior
from ddf_fusion.fusion.pooled.repair import Repair
from ddf_fusion.fusion.pooled.replicas import Replicas
from ddf_fusion.fusion.pooled.single import SingleReplica
from ddf_fusion.fusion.pooled.stacked import StackedReplicas
from ddf_fusion.fusion.pooled.summaries import Summaries
from ddf_fusion.fusion.reading import Kind, Reading
from ddf_fusion.fusion.role import Source, scope_of
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array


@dataclass(frozen=True)
class _End:
    """This robot's end of one link."""

    block: Block
    courier: Courier
    unpacker: Unpacker
    repair: Repair


class Pooled(Rule):
    """A replica of each cluster that the robot holds, and its neighbours' summaries of the rest."""

    holds_others_poses = tracks_groups = True

    def __init__(self, life: Life) -> None:
        role, pool = life.role, life.role.pool
        assert pool is not None
        super().__init__(life, {name: role.links[name].awaits for name in pool.blocks})
        self._columns = life.columns
        # A reading may be a lag late, and then wait for a sending step. Pages are kept for twice
        # as long, so that a digest or a checkpoint of the window's far end still finds its step.
        window = life.lag + role.send_every
        inner = self._inner = guests.with_guests(life, pool)
        dynamics = Dynamics(inner.role, guests.silences(inner, pool))
        self._held = {
            family: (StackedReplicas if family.clusters[0].is_plain else SingleReplica)(
                family, inner, dynamics, 2 * window + 1
            )
            for family in pool.families
        }
        # Up to its start, a robot that joins late cannot say how its own poses have moved.
        self._driven = frozenset(role.driven)
        is_late = bool(self._driven) and life.prior_step != life.start
        self._unwatched_until = life.start if is_late else -math.inf
        self._summaries = Summaries(inner, pool, self._held.values())
        self._ends = {name: self._end(pool, block, window) for name, block in pool.blocks.items()}
        self._homes = {
            source: held for held in self._held.values() for source in held.family.sources
        }
        self._couriers = {
            held: {n: self._ends[n].courier for n, b in pool.blocks.items() if family in b.families}
            for family, held in self._held.items()
        }
        self._layout = Layout(role.scope, self._summaries.scope, pool.families)
        self._needs_statics = any(replicas.needs_statics for replicas in self._held.values())
        # The poses with no odometry yet, and those that are at their start only for all we know.
        self._parked = guests.parked(life, pool)
        self._assumed = [] if life.at_start else list(self._parked)
        self._statics: Moments | None = None
        # How many of its own readings each step within the lag has had.
        self._own: dict[int, int] = {}

    @property
    def lost(self) -> frozenset[str]:
        held = (replicas.lost for replicas in self._held.values())
        return frozenset(name for lost in held for name in lost if name in self.role.scope)

    def advance(self, step: int, readings: Sequence[Reading]) -> None:
        statics = self._belief_of_statics() if self._needs_statics else None
        for family, replicas in self._held.items():
            own = statics.marginal(family.statics) if statics and replicas.needs_statics else None
            replicas.advance(step, own)
        self.step, self._statics = step, None
        self._own[step] = len(readings)
        while (oldest := next(iter(self._own))) < step - self.life.lag:
            del self._own[oldest]
        self._add(step, readings)
        if self._parked and step >= self.life.start:
            self._add(step, [self._word_of_parking(source) for source in self._parked])
        for end in self._ends.values():
            end.courier.trim()

    def observe(self, step: int, reading: Reading) -> Fault:
        if step not in self._own or self._homes[reading.source].waiting(step) is None:
            return self.life.too_late(step, self.step)
        if (fault := overflow(self._own[step])) is None:
            self._own[step] += 1
            self._add(step, (reading,))
        return fault

    def innovation(self, step: int, reading: Reading) -> tuple[Array, Array] | None:
        return self._homes[reading.source].innovation(step, reading, self._belief_of_statics())

    def compose(self, neighbour: str) -> Message:
        end, step, role = self._ends[neighbour], self.step, self.role
        bundle = end.courier.bundle(step, self._columns)
        end.repair.add_to(bundle, step)
        acknowledged = end.courier.receipts.acknowledged
        pieces = self._summaries.pieces(neighbour, step, acknowledged, self._columns)
        return Message(role.name, neighbour, step, pieces, role.fingerprint, bundle=bundle)

    def fault(self, message: Message) -> Fault:
        end, bundle = self._ends.get(message.sender), message.bundle
        if end is None or bundle is None:
            return "variables", "it is not of the kind that this link carries"
        return message_fault(message, bundle, end.block, end.unpacker, self._columns)

    def absorb(self, message: Message) -> Fault:
        if (fault := self._age_fault(message)) is not None:
            return fault
        end, bundle = self._ends[message.sender], message.bundle
        assert bundle is not None
        if NOTHING < bundle.first_heard < self.life.start:
            self._forget_the_start()
        # What was first sent before an earlier message came, came with that one.
        receipts = end.courier.receipts
        unheard = message.step - receipts.heard if message.step > receipts.heard else math.inf
        for step, readings in end.unpacker.readings(bundle, unheard):
            if step <= self._unwatched_until:
                readings = [r for r in readings if self._driven.isdisjoint(r.source.scope.names)]
            self._add(step, readings, message.sender)
        receipts.note(message.step, bundle.acknowledged)
        self._summaries.take(message)
        end.repair.take(bundle, message.step)
        self._statics = None
        return None

    def belief(self) -> FactorGraph:
        """The graph has the guests and the unlisted members of clusters too."""
        summaries, factors, held = self._summaries, [], dict(self.role.variables)
        for family, replicas in self._held.items():
            for row, cluster in enumerate(family.clusters):
                factors.append(replicas.present().rows(row).factor(cluster.scope))
                held |= cluster.variables
        assert self.role.pool is not None
        for static in self.role.pool.statics:
            scope, held[static.name] = scope_of([static]), static
            factors.append(
                Factor.of(scope, summaries.prior_of(scope), np.zeros((scope.size, self._columns)))
            )
        factors += (piece.factor for pieces in summaries.kept.values() for piece in pieces.values())
        return FactorGraph(scope_of(held.values()), factors)

    def posterior(self, *evidence: Factor) -> tuple[Array, Array | Spread]:
        stacks = [replicas.present() for replicas in self._held.values()]
        statics = reduce(Moments.times, evidence, self._belief_of_statics())
        posterior = Posterior(self._layout, statics, stacks)
        return posterior.mean(), posterior

    def map_vectors(self, change: VectorMap) -> None:
        couriers = (end.courier for end in self._ends.values())
        for part in (*self._held.values(), self._summaries, *couriers):
            part.map_vectors(change)
        self._columns, self._statics = change(np.zeros((0, self._columns))).shape[1], None

    def _end(self, pool: Pool, block: Block, window: int) -> _End:
        sources = (source for family in block.families for source in family.sources)
        priors = [self._summaries.prior_of(family.statics) for family in block.families]
        shared = [self._held[family] for family in block.families]
        return _End(
            block,
            Courier(pool.numbers, self.role.timeline, window),
            Unpacker({pool.numbers[source]: source for source in sources}, self.role.timeline),
            Repair(shared, window, priors, self._unwatched_until),
        )

    def _add(self, step: int, readings: Sequence[Reading], sender: str | None = None) -> None:
        """Give readings to their replicas, and new ones to each neighbour that may lack them."""
        self._statics, homes = None, self._homes
        if self._parked and sender is None:
            driving = {reading.source for reading in readings if not reading.kind}
            self._parked = [source for source in self._parked if source not in driving]
        for replicas, run in groupby(readings, lambda reading: homes[reading.source]):
            given = list(run)
            if sender is None or self._has_room(replicas, step, sender):
                new = replicas.add(step, given)
                for neighbour, courier in self._couriers[replicas].items():
                    if neighbour != sender:
                        courier.unsent |= new
                    elif len(new) < len(given):
                        courier.withdraw(given)

    def _word_of_parking(self, odometry: Source) -> Reading:
        time, still = self.role.timeline.time(self.step), np.zeros((odometry.size, self._columns))
        return Reading(odometry, time, 0.0, still, None, Kind.PARKED)

    def _forget_the_start(self) -> None:
        """A neighbour has known an earlier life of this robot, which may since have driven away."""
        for source in self._assumed:
            replicas = self._homes[source]
            assert isinstance(replicas, SingleReplica)
            replicas.forget(guests.knowing_nothing(self._inner))
        if self._assumed:
            self._assumed, self._parked = [], []

    def _has_room(self, replicas: Replicas, step: int, sender: str) -> bool:
        """A step takes as many readings from each holder as from the robot itself."""
        waiting = replicas.waiting(step) or 0
        if waiting < QUEUE_LIMIT * len(replicas.family.holders):
            return True
        detail = (
            f"some of its readings are dropped, because their step has {waiting} already; "
            "check the rates of the team's sensors"
        )
        time = self.role.timeline.time(step)
        self.life.ledger.record(RejectedInput(link_label(sender), "overflow", time, detail))
        return False

    def _belief_of_statics(self) -> Moments:
        if self._statics is None:
            self._statics = self._summaries.belief(self._columns)
        return self._statics
