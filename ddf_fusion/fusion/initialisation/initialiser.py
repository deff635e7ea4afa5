"""Decides which variables are lost, holds their readings back, and lets them in when found."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ddf_fusion.fusion.initialisation.batch_fit import BatchFit
from ddf_fusion.fusion.initialisation.buffer import (
    BufferedMeasurement,
    MeasurementBuffer,
    clues_of,
    thinned,
)
from ddf_fusion.fusion.initialisation.dead_reckoning import Prediction
from ddf_fusion.fusion.linearisation.first_estimates import relative_covariance
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import Variable, unobserved_motion
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.planar import is_planar_pose

# A pose is lost once gaps in its odometry have left it with these variances of x, y or heading.
_LOST = np.array([1.0, 1.0, 0.25])
# A pose's prior leaves it lost if it has more than these.
_UNKNOWN = np.array([4.0, 4.0, 1.0])
# A range or a bearing can be linearised for a target whose standard deviation is below the first
# of these fractions of its distance. Beyond the second, the target is lost.
_PLACED, _ADRIFT = 0.15, 0.4
_LONGEST_MEMORY = 1000
# After each failure the next fit waits twice as long, up to this many steps.
_LONGEST_PAUSE = 8


@dataclass
class DelayedInitialiser:
    """Call `predicted` after each prediction, `holds` for each reading, and then `found`."""

    variables: Mapping[str, Variable]
    propagator: Propagator
    #: The sources that see a target by range or bearing alone, which may therefore be lost.
    partial: frozenset[MeasurementSource] = frozenset()
    #: For each pose, the variances that come from gaps in its odometry, or from not knowing where
    #: it started, and that no reading has removed.
    doubts: dict[str, Array] = field(default_factory=dict)
    searches: dict[str, MeasurementBuffer] = field(default_factory=dict)
    # For each pose in a gap, the step at which that began and the doubt before it.
    _gaps: dict[str, tuple[int, Array]] = field(default_factory=dict)
    # The statics that have been placed, which they then stay.
    _placed: frozenset[str] = frozenset()
    _strides: tuple[Prediction, ...] = ()
    _has_begun: bool = False

    @classmethod
    def of(
        cls, context: RunContext, variables: Mapping[str, Variable], propagator: Propagator
    ) -> "DelayedInitialiser":
        """Return the finder at the start of a life."""
        sources = [
            s for s in context.config.measuring if all(v.name in variables for v in s.estimated)
        ]
        observers = {source.observer for source in sources}
        doubts = {}
        for name, variable in variables.items():
            if is_planar_pose(variable.motion) and (
                variable in observers or name in propagator.odometry
            ):
                variances = context.prior([variable]).matrix.diagonal()
                if name in (context.poses or ()) or (variances > _UNKNOWN).any():
                    doubts[name] = variances
        partial = frozenset(
            source
            for source in sources
            if source.is_partial
            and source.operands[0] in source.estimated
            and source.key.target not in (*context.config.triangulated, *propagator.odometry)
        )
        return cls(variables, propagator, partial, doubts)

    def copy(self) -> "DelayedInitialiser":
        """Return a finder that goes on from here, and leaves this one as it is."""
        doubts, searches, gaps = self.doubts.copy(), self.searches.copy(), self._gaps.copy()
        return replace(self, doubts=doubts, searches=searches, _gaps=gaps)

    def predicted(self, stride: Prediction, previous: int, prediction: Moments) -> dict[str, Array]:
        """Follow a prediction, and return the process noise that the next one has to add."""
        for name in dict.fromkeys((*self.propagator.odometry, *self.doubts)):
            if name in self.variables and is_planar_pose(self.variables[name].motion):
                self._review(name, previous, stride.step, prediction)
        for source in () if self._has_begun else sorted(self.partial, key=lambda s: s.key):
            self.look_at(source, None, prediction)
        for name, search in tuple(self.searches.items()):
            if _spread(self.variables[name], prediction) < _PLACED * search.reach:
                del self.searches[name]  # Another sensor or another robot has placed it.
        self._has_begun = True
        if self.searches:
            self._strides = (*self._strides[-_LONGEST_MEMORY:], stride)
        else:  # A search for a target may yet begin within this step.
            self._strides = (stride,) if self.partial else ()
        poses = (name for name in self.searches if name in self.doubts)
        return {name: self._swing(name, stride, prediction) for name in tuple(poses)}

    def look_at(
        self, source: MeasurementSource, reading: Reading | None, prediction: Moments
    ) -> None:
        """Note whether the target of a `partial` source is placed well enough to linearise."""
        target, observer = source.operands[0], source.observer
        assert observer is not None
        if target.name in self._placed or observer.name in self.searches:
            return
        seen_from = observer.state_in(prediction) if observer in source.estimated else observer.mean
        reach = math.dist(target.state_in(prediction)[target.xy], seen_from[:2])
        if reading is not None and not source.model.angles:
            reach = float(reading.value[0, 0])
        variances = relative_covariance(source, prediction).diagonal()
        spread = math.sqrt(max(0.0, variances[target.xy].sum()))
        if spread > _ADRIFT * reach:
            self.searches.setdefault(target.name, MeasurementBuffer(reach=reach))
        elif target.name not in self.searches or spread < _PLACED * reach:
            self._end(target.name)

    def holds(
        self, reading: Reading, step: int, prediction: Moments, unknown: frozenset[str]
    ) -> bool:
        """Keep a reading if it can help a search. Return whether the filter must not have it.

        `unknown` are the variables that were lost at the reading's step. A lost target can still be
        placed by a sensor that gives its whole position.
        """
        source = reading.source
        missing = [
            v
            for v in source.estimated
            if v.name in unknown and (source.is_partial or is_planar_pose(v.motion))
        ]
        if not missing:
            return False
        others = (v for v in source.estimated if v is not missing[0])
        search = self.searches.get(missing[0].name)
        if search is not None and all(self._is_placed(v, prediction, unknown) for v in others):
            held = thinned((*search.held, self._held(reading, step, prediction)))
            self.searches[missing[0].name] = replace(search, held=held, has_news=True)
        return source.observer is not None

    def adopt(self, unknown: Collection[str], among: Iterable[str]) -> None:
        """Accept another robot's word on which of the poses `among` are `unknown`."""
        for name in among:
            self.doubts[name] = np.full(3, math.inf if name in unknown else 0.0)
            self._gaps.pop(name, None)
            if name not in unknown:
                self.searches.pop(name, None)

    def found(self, step: int, prediction: Moments) -> LinearMeasurement | None:
        """Try the searches that are due, and return the reading that ends one of them."""
        for name, search in self.searches.items():
            if search.has_news and step >= search.next_try:
                held, clues = clues_of(search.held, self._strides, prediction)
                solution = (
                    BatchFit(self.variables[name], clues, prediction).solution() if clues else None
                )
                if solution is not None:
                    self._end(name)
                    return solution
                pause = min(2 * search.pause, _LONGEST_PAUSE)
                self.searches[name] = replace(
                    search, held=held, has_news=False, next_try=step + pause - 2, pause=pause
                )
        return None

    def _end(self, name: str) -> None:
        self.searches.pop(name, None)
        self.doubts.pop(name, None)
        if not self.variables[name].motion.moves:
            self._placed |= {name}

    def _review(self, name: str, start: int, stop: int, prediction: Moments) -> None:
        """Note whether a pose is lost after a prediction."""
        dt = self.variables[name].motion.dt
        doubt = self.propagator.dropout_covariance(name, start, (stop - start) * dt)
        if doubt is not None:
            self._gaps.setdefault(name, (start, self.doubts.get(name, np.zeros(3))))
            self.doubts[name] = self.doubts.get(name, 0.0) + doubt.diagonal()
        elif (gap := self._gaps.pop(name, None)) is not None:
            is_brief = (stop - gap[0]) * dt <= 2 * HOLD
            if is_brief and name in self.doubts:  # Now that it is over, it may have hidden less.
                hidden = self.propagator.dropout_covariance(name, gap[0], (stop - gap[0]) * dt)
                most = gap[1] if hidden is None else gap[1] + hidden.diagonal()
                self.doubts[name] = np.minimum(self.doubts[name], most)
        if name in self.doubts:
            variances = prediction.covariance_of(name).diagonal()
            self.doubts[name] = np.minimum(self.doubts[name], variances)
            if (self.doubts[name] > _LOST).any():
                self.searches.setdefault(name, MeasurementBuffer())
            else:
                self.searches.pop(name, None)
                if doubt is None:  # The gap is over, and has done no harm.
                    del self.doubts[name]

    def _swing(self, name: str, stride: Prediction, prediction: Moments) -> Array:
        """With its heading unknown, a pose that drives may be going any way, even backwards.

        A heading error e shortens a distance d by d (1 - cos e), which linearising leaves out.
        """
        search = self.searches[name]
        assert stride.previous_belief is not None
        step = math.hypot(*(prediction.mean_of(name) - stride.previous_belief.mean_of(name))[:2])
        self.searches[name] = replace(search, driven=search.driven + step)
        share = min(1.5, 0.75 * prediction.covariance_of(name)[2, 2] ** 2)
        moved = share * ((search.driven + 2 * step) ** 2 - (search.driven + step) ** 2)
        return unobserved_motion(self.variables[name].motion, moved, 0.0)

    def _is_placed(self, variable: Variable, prediction: Moments, unknown: frozenset[str]) -> bool:
        is_near = is_planar_pose(variable.motion) or variable.name in self._placed
        return variable.name not in unknown and (
            is_near or _spread(variable, prediction) ** 2 < _LOST[:2].sum()
        )

    def _held(self, reading: Reading, step: int, prediction: Moments) -> BufferedMeasurement:
        motions = {}
        for variable in reading.source.estimated:
            if reading.offset and variable.motion.moves:
                state = variable.state_in(prediction)
                _, at_stamp, _ = self.propagator.drift(variable, state, step, reading.offset)
                motions[variable.name] = state, at_stamp
        return BufferedMeasurement(step, reading, motions)


def _spread(variable: Variable, belief: Moments) -> float:
    """Return the standard deviation of a variable's position."""
    variances = belief.covariance_of(variable.name).diagonal()
    return math.sqrt(max(0.0, variances[list(variable.motion.position)].sum()))
