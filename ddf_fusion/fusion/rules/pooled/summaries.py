"""Sum-product belief propagation of the statics, over the tree of biconnected blocks."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from ddf_fusion.fusion.network.reliable_link import ReliableLink
from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.rules.pooled.plan import Block, ClusterBatch, PooledPlan
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, semidefinite, symmetrised
from ddf_fusion.graph.scope import Scope

#: Soon after a robot starts, the time between its summaries is its running time divided by this.
RAMP = 8


class Summaries:
    """Keeps the newest summary from each other member of each of the robot's blocks.

    A summary holds no prior of the statics that it is about, so each robot adds those once itself.
    Within a block, summaries are passed on unchanged and kept apart by origin.
    """

    def __init__(
        self, context: RunContext, plan: PooledPlan, held: Iterable[Replicas], router: Router
    ) -> None:
        self._router = router
        self.scope = scope_of(plan.statics)
        self._context = context
        self._plan = plan
        self._replicas = [replicas for replicas in held if replicas.batch.statics.size]
        #: The information matrix of the statics' priors. Their mean is at zero.
        self.prior = context.prior(plan.statics).factor().matrix
        self.received: dict[Block, dict[str, Piece]] = {block: {} for block in plan.blocks.values()}
        self._schedules = {b: Schedule(context.start, plan.summary_every) for b in self.received}
        self._links = {neighbour: ReliableLink[Piece]() for neighbour in plan.blocks}

    def belief(self, columns: int) -> Moments:
        """Return the belief about all the robot's statics."""
        if not self.scope.size:
            return Moments(self.scope, np.empty((0, columns)))
        return self._product(None, self.prior, columns).moments()

    def without(self, replicas: Replicas) -> Factor:
        """Return all that is known of a batch's statics, except from its own readings."""
        return self._product(None, self.prior, 1, [replicas.batch]).marginal(replicas.batch.statics)

    def received_factors(self, exclude: Block | None = None) -> list[Factor]:
        """Return the newest summary from each origin, except those of one block."""
        blocks = (pieces for block, pieces in self.received.items() if block is not exclude)
        return [piece.factor for pieces in blocks for piece in pieces.values()]

    def prior_of(self, scope: Scope) -> Array:
        """Return the priors' information matrix over some of the statics."""
        return self.prior.take(self.scope.block(scope, scope, 0))

    def pieces(self, neighbour: str, step: int, columns: int) -> tuple[Piece, ...]:
        """Make a summary if one is due, and return those that a neighbour has not acknowledged."""
        block, name = self._plan.blocks[neighbour], self._context.config.name
        if not block.separators:
            return ()
        for replicas in self._replicas:
            if replicas.has_jumped:
                replicas.has_jumped = False
                for schedule in self._schedules.values():
                    schedule.make_due()
        if name in block.separators and self._schedules[block].claim_turn(step):
            self._forward(block, Piece(self._summarise(block, columns), name, step), exclude=())
        return tuple(self._links[neighbour].send(step))

    def receive(self, message: Message, acknowledged: int) -> None:
        """Keep the summaries that are newer than their origin's last."""
        block = self._plan.blocks[message.sender]
        self._links[message.sender].receive(message.step, acknowledged)
        for piece in message.pieces:
            last = self.received[block].get(piece.origin)
            if last is None or piece.step > last.step:
                self.received[block][piece.origin] = piece
                self._forward(block, piece, exclude=(message.sender, piece.origin))
                for other, schedule in self._schedules.items():
                    schedule.is_outdated |= other is not block

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every summary held."""

        def mapped(piece: Piece) -> Piece:
            return replace(piece, factor=piece.factor.mapped(change))

        for pieces in self.received.values():
            pieces.update({origin: mapped(piece) for origin, piece in pieces.items()})
        for link in self._links.values():
            link.map(mapped)

    def _forward(self, block: Block, piece: Piece, exclude: tuple[str, ...]) -> None:
        for neighbour, link in self._links.items():
            if self._plan.blocks[neighbour] is not block or neighbour in exclude:
                continue
            if self._router.has_direct(neighbour, piece.origin):
                link.discard(piece.origin)
            else:
                link.add(piece.origin, piece)

    def _summarise(self, block: Block, columns: int) -> Factor:
        """Return the summary of this robot's side, with the priors of the statics it eliminates."""
        separator, prior = block.separators[self._context.config.name], self.prior.copy()
        prior.put(self.scope.block(separator, separator, 0), 0.0)
        summary = self._product(block, prior, columns, block.batches).marginal(separator)
        return Factor.of(separator, semidefinite(summary.matrix), summary.vector)

    def _product(
        self,
        exclude: Block | None,
        prior: Array,
        columns: int,
        omitted: Collection[ClusterBatch] = (),
    ) -> Factor:
        """Multiply the priors, the summaries but one block's, and the likelihoods not `omitted`."""
        factors = [
            Factor(replicas.batch.statics, replicas.present().total_likelihood())
            for replicas in self._replicas
            if replicas.batch not in omitted
        ]
        factors += self.received_factors(exclude)
        start = np.zeros((len(prior), len(prior) + columns))
        start[:, : len(prior)] = prior
        return Factor(self.scope, symmetrised(Factor(self.scope, start).times(factors).data))


class Schedule:
    """When a robot makes its summary for one block: on the steps that are multiples of `every`.

    What it knows changes fastest just after it starts, so summaries then come sooner. One extra may
    go between two that are due, to forward a neighbour's that came too late for the first.
    """

    def __init__(self, start: int, every: int) -> None:
        self.is_outdated = False
        self._start = start
        self._every = every
        self._last = self._due = -math.inf
        self._has_extra = False

    def make_due(self) -> None:
        """Make the next summary due at once."""
        self._due = -math.inf

    def claim_turn(self, step: int) -> bool:
        """Return whether to make a summary now, and if so count it as made."""
        if step >= self._due:
            sooner = step + max(1, (step - self._start) // RAMP)
            regular = (step // self._every + 1) * self._every
            self._due = sooner if sooner < step + self._every else regular
            self._has_extra = True
        elif self.is_outdated and self._has_extra and step > self._last:
            self._has_extra = False
        else:
            return False
        self._last, self.is_outdated = step, False
        return True
