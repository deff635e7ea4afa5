"""The replica of one cluster of any kind: nonlinear, guarded, of several variables or of none."""

from collections.abc import Collection

import numpy as np

from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.lineariser import Lineariser, Outlook, in_order, needs_belief
from ddf_fusion.fusion.pooled.plan import Family
from ddf_fusion.fusion.pooled.replicas import Page, Replicas
from ddf_fusion.fusion.pooled.stepping import Update, measured, predicted, unpredicted
from ddf_fusion.fusion.sensing import Linearised
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array, semidefinite, symmetrised


class SingleReplica(Replicas):
    """Linearises as the other rules do, but afresh whenever a step is worked out again.

    Each page therefore keeps the `Lineariser` as that step left it.
    """

    def __init__(self, family: Family, life: Life, dynamics: Dynamics, memory: int) -> None:
        super().__init__(family, life, dynamics, memory)
        (cluster,) = (self._cluster,) = family.clusters
        self.needs_statics = needs_belief(cluster.moving, cluster.sources)
        self._newest = self._prior.memory = Lineariser(life, cluster.variables, dynamics)

    @property
    def lost(self) -> frozenset[str]:
        return self._newest.lost

    def lost_at(self, page: Page) -> tuple[int, ...]:
        return tuple(n for n, v in enumerate(self._cluster.moving) if v.name in page.memory.lost)

    def adopt(self, page: Page, lost: Collection[int], is_whole: bool) -> None:
        names = {self._cluster.moving[index].name for index in lost}
        page.memory = page.memory.adopting(names if is_whole else names & page.memory.lost)

    def forget(self, life: Life) -> None:
        """Start from the priors of another life, as of the oldest page."""
        cluster, page = self._cluster, self._pages.oldest
        page.later, page.memory = [], Lineariser(life, cluster.variables, self._dynamics)
        self.restart_from(page, self._stacked([life.prior(cluster.moving)]), page.digests + 1)

    def _work_out(self, page: Page, before: Page) -> None:
        cluster, point, lineariser = self._cluster, None, before.memory
        if page.statics is not None:
            point = before.present.rows(0).joint(cluster.scope, page.statics)
            lineariser = lineariser.copy()
        self._newest = page.memory = lineariser
        outlook = lineariser.open(page.step, before.step, point, page.readings.values())
        if not cluster.moving:
            page.at_step = self._without_motion(page, self._predicted(before, outlook), outlook)
            return
        readings = in_order(r for r in page.readings.values() if r.source.model is not None)
        taken = [*outlook.tracklets.news] if outlook.tracklets else []
        taken += [found for r in readings if (found := lineariser.take(outlook, r)) is not None]
        taken += iter(lambda: lineariser.found(outlook), None)
        updates, page.later, gathered = [], [], dict[str, Array]()
        for reading in sorted(taken, key=lambda each: each.offset if each.wander else 0.0):
            if reading.wander and reading.offset > 0:
                more = {
                    n: semidefinite(w - gathered.get(n, 0.0)) for n, w in reading.wander.items()
                }
                page.later.append(self._update(reading, more))
                gathered |= reading.wander
            else:
                updates.append(self._update(reading, reading.wander))
        updates = unpredicted(updates) if outlook.transition is None else updates
        page.at_step = measured(self._predicted(before, outlook), updates)

    def _predicted(self, before: Page, outlook: Outlook) -> Conditional:
        size, motion = self._cluster.size, outlook.transition
        if motion is None or not (size or outlook.jumps):
            return before.at_step
        own = slice(size)
        start = before.at_step if before.ahead is None else before.ahead
        replica = predicted(
            start, motion.matrix[own, own], motion.offset[own], motion.noise[own, own]
        )
        jump = motion.noise[size:, size:]
        if jump.any():  # A static has been seen to jump, so what was known of it fades.
            residue, self.has_jumped = replica.residue[0], True
            faded = np.linalg.solve(np.eye(len(jump)) + residue[:, : len(jump)] @ jump, residue)
            replica = replica._replace(residue=symmetrised(faded)[None])
        return replica

    def _without_motion(self, page: Page, replica: Conditional, outlook: Outlook) -> Conditional:
        """Readings of statics alone are factors, which only have to be added."""
        lineariser, factors = page.memory, []
        for reading in in_order(page.readings.values()):
            if not reading.source.needs_forecast:
                factors.append(lineariser.sensing.factor(reading, page.step))
            elif (linearised := lineariser.take(outlook, reading)) is not None:
                factors.append(linearised.factor())
        factors += (found.factor() for found in iter(lambda: lineariser.found(outlook), None))
        if not factors:
            return replica
        residue = Factor(self.family.statics, replica.residue[0]).times(factors)
        return replica._replace(residue=residue.data[None])

    def _update(self, reading: Linearised, wander: dict[str, Array]) -> Update:
        scope, size = self._cluster.scope, self._cluster.size
        jacobian, whole = reading.jacobian_over(scope), np.zeros((size, size)) if wander else None
        for name, noise in wander.items():
            assert whole is not None
            whole[scope.slices[name], scope.slices[name]] = noise
        rest = np.hstack([jacobian[:, size:], -reading.value])
        return Update(None, jacobian[:, :size], rest, reading.covariance, whole)
