"""What the team knows of the statics: sum-product over the blocks of the robots' graph."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ddf_fusion.fusion.data import Message, Piece
from ddf_fusion.fusion.delivery import Owed
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.pooled.plan import Block, Pool
from ddf_fusion.fusion.pooled.replicas import Replicas
from ddf_fusion.fusion.pooled.schedule import Schedule
from ddf_fusion.fusion.role import scope_of
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, semidefinite, symmetrised
from ddf_fusion.graph.scope import Scope


class Summaries:
    """Keeps the newest summary from each other member of each of the robot's blocks.

    A summary holds no prior of the statics that it is about, so each robot adds those once itself.
    Within a block, summaries are passed on unchanged and kept apart by origin.
    """

    def __init__(self, life: Life, pool: Pool, held: Iterable[Replicas]) -> None:
        self.scope = scope_of(pool.statics)
        self._life = life
        self._pool = pool
        self._held = [replicas for replicas in held if replicas.family.statics.size]
        #: The information matrix of the statics' priors. Their mean is at zero.
        self.prior = life.prior(pool.statics).factor().matrix
        self.kept: dict[Block, dict[str, Piece]] = {block: {} for block in pool.blocks.values()}
        self._schedules = {block: Schedule(life.start, pool.summary_every) for block in self.kept}
        self._owed: dict[str, Owed[Piece]] = {neighbour: Owed() for neighbour in pool.blocks}

    def belief(self, columns: int) -> Moments:
        """Return the belief about all the robot's statics."""
        if not self.scope.size:
            return Moments(self.scope, np.zeros((0, columns)))
        return self._product(None, self.prior, columns).moments()

    def prior_of(self, scope: Scope) -> Array:
        """Return the priors' information matrix over some of the statics."""
        return self.prior.take(self.scope.block(scope, scope, 0))

    def pieces(
        self, neighbour: str, step: int, acknowledged: int, columns: int
    ) -> tuple[Piece, ...]:
        """Return the summaries that a neighbour has yet to acknowledge, after any that is due."""
        block, name = self._pool.blocks[neighbour], self._life.role.name
        for replicas in self._held:
            if replicas.has_jumped:
                replicas.has_jumped = False
                for schedule in self._schedules.values():
                    schedule.hurry()
        if name in block.separators and self._schedules[block].takes_turn(step):
            self._pass_on(block, Piece(self._own(block, columns), name, step), but=())
        return tuple(self._owed[neighbour].send(step, acknowledged))

    def take(self, message: Message) -> None:
        """Keep the summaries that are newer than their origin's last."""
        block = self._pool.blocks[message.sender]
        for piece in message.pieces:
            last = self.kept[block].get(piece.origin)
            if last is None or piece.step > last.step:
                self.kept[block][piece.origin] = piece
                self._pass_on(block, piece, but=(message.sender, piece.origin))
                for other, schedule in self._schedules.items():
                    schedule.is_outdated |= other is not block

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every summary held."""

        def mapped(piece: Piece) -> Piece:
            return replace(piece, factor=piece.factor.mapped(change))

        for pieces in self.kept.values():
            pieces.update({origin: mapped(piece) for origin, piece in pieces.items()})
        for owed in self._owed.values():
            owed.map(mapped)

    def _pass_on(self, block: Block, piece: Piece, but: tuple[str, ...]) -> None:
        for neighbour, owed in self._owed.items():
            if self._pool.blocks[neighbour] is block and neighbour not in but:
                owed.add(piece.origin, piece)

    def _own(self, block: Block, columns: int) -> Factor:
        """Sum up this robot's side of a block, with the priors of the statics that stay behind."""
        separator, prior = block.separators[self._life.role.name], self.prior.copy()
        prior.put(self.scope.block(separator, separator, 0), 0.0)
        summary = self._product(block, prior, columns).marginal(separator)
        return Factor.of(separator, semidefinite(summary.matrix), summary.vector)

    def _product(self, but: Block | None, prior: Array, columns: int) -> Factor:
        """Multiply priors, residues and summaries, leaving out what one block holds or has sent."""
        factors = [
            Factor(replicas.family.statics, replicas.present().residue.sum(axis=0))
            for replicas in self._held
            if but is None or replicas.family not in but.families
        ]
        for block, pieces in self.kept.items():
            if block is not but:
                factors += (piece.factor for piece in pieces.values())
        start = np.zeros((len(prior), len(prior) + columns))
        start[:, : len(prior)] = prior
        return Factor(self.scope, symmetrised(Factor(self.scope, start).times(factors).data))
