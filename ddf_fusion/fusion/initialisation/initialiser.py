"""Decides which variables are unknown, buffers their readings, and initialises them."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ddf_fusion.copying import shallow_copy
from ddf_fusion.fusion.initialisation import advice
from ddf_fusion.fusion.initialisation.buffer import BufferedMeasurement, MeasurementBuffer
from ddf_fusion.fusion.initialisation.dead_reckoning import Prediction
from ddf_fusion.fusion.initialisation.mirror_images import (
    WELL_LOCALISED,
    FirstRanges,
    is_range,
    mirror_offset,
)
from ddf_fusion.fusion.initialisation.search import Search
from ddf_fusion.fusion.linearisation.first_estimates import relative_covariance
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE, Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import in_space, turned

# A pose becomes unknown once odometry dropouts leave more than these variances of its position, on
# some axis, or of its heading.
_MAX_UNOBSERVED = 1.0, 0.25
# A pose starts as unknown if its prior, or where it is placed, has more than these.
_MAX_PRIOR = 4.0, 1.0
# A range or a bearing can be linearised for a target whose standard deviation is below the first of
# these fractions of its distance. Above the second, the target becomes unknown.
_KNOWN_RATIO, _UNKNOWN_RATIO = 0.15, 0.4


@dataclass
class DelayedInitialiser:
    """A step calls `add_prediction`, `note_reading`, `buffer_reading` and `try_initialise`."""

    variables: Mapping[str, Variable]
    propagator: Propagator
    search: Search
    #: The sources that see a target by range or bearing alone, which may therefore be unknown.
    partial: frozenset[MeasurementSource] = frozenset()
    #: By pose, the variances due to odometry dropouts or an unknown start and not yet removed.
    unobserved: dict[str, Array] = field(default_factory=dict)
    #: By pose that is ranged against something static, all the sources that measure it.
    ranged: Mapping[str, frozenset[MeasurementSource]] = field(default_factory=dict)
    # For each pose in a dropout, the step at which that began and `unobserved` before it.
    _gaps: dict[str, tuple[int, Array]] = field(default_factory=dict)
    # The static variables that have been initialised. They never become unknown again.
    _known_statics: frozenset[str] = frozenset()
    # The poses that may be at their mirror images. This and the next are replaced, never modified.
    _mirrored: frozenset[str] = frozenset()
    _first_ranges: Mapping[str, FirstRanges] = field(default_factory=dict)
    _has_started: bool = False

    def __post_init__(self) -> None:
        self._driven = {
            name: odometry
            for name, odometry in self.propagator.odometry.items()
            if name in self.variables and self.variables[name].motion.pose_geometry
        }

    @property
    def buffers(self) -> dict[str, MeasurementBuffer]:
        """A variable is unknown exactly while it has one."""
        return self.search.buffers

    @classmethod
    def of(
        cls, context: RunContext, variables: Mapping[str, Variable], propagator: Propagator
    ) -> "DelayedInitialiser":
        """Return the initialiser for the start of a run."""
        config = context.config
        sources = [s for s in config.measuring if all(v.name in variables for v in s.estimated)]
        observers = {source.observer for source in sources}
        unobserved, ranged = {}, {}
        for name, variable in variables.items():
            if (geometry := variable.motion.pose_geometry) is None:
                continue
            own = frozenset(s for s in sources if variable in s.estimated)
            if any(is_range(s) and not all(v.motion.moves for v in s.operands[:2]) for s in own):
                ranged[name] = own
            is_static = not variable.motion.moves
            has_heading = not is_static or any(_sees_heading(source, variable) for source in own)
            if variable in observers or name in propagator.odometry or (is_static and has_heading):
                variances = context.prior([variable]).matrix.diagonal()
                variances = variances * geometry.per_axis(1, has_heading)
                if name in (context.poses or ()) or _exceeds(variances, _MAX_PRIOR):
                    unobserved[name] = variances
        partial = frozenset(
            source
            for source in sources
            if source.is_partial
            and source.operands[0] in source.estimated
            and source.target not in (*config.triangulated, *propagator.odometry)
        )
        search = Search(variables, config.timeline.dt, context.lag)
        return cls(variables, propagator, search, partial, unobserved, ranged)

    def copy(self) -> "DelayedInitialiser":
        """Return an independent copy."""
        other = shallow_copy(self)
        other.unobserved, other.search = self.unobserved.copy(), self.search.copy()
        other._gaps = self._gaps.copy()
        return other

    def continuing(self, old: "DelayedInitialiser", kept: Collection[str]) -> "DelayedInitialiser":
        """Return a copy of this new one, which takes over the variables `kept` from an old one."""
        other = self.copy()
        other.unobserved = {n: v for n, v in self.unobserved.items() if n not in kept}
        other.unobserved |= {n: v for n, v in old.unobserved.items() if n in kept}
        for name in (old.unobserved.keys() - kept) & self.variables.keys():
            if (motion := self.variables[name].motion).pose_geometry:  # It has been redefined.
                other.unobserved[name] = np.full(motion.size, math.inf)
        other.search = self.search.continuing(old.search, kept)
        other._gaps = {name: gap for name, gap in old._gaps.items() if name in kept}
        other._known_statics = old._known_statics.intersection(kept)
        other._mirrored = old._mirrored.intersection(kept)
        other._first_ranges = {n: first for n, first in old._first_ranges.items() if n in kept}
        return other

    def add_prediction(self, latest: Prediction, start: int, belief: Moments) -> dict[str, Array]:
        """Record the prediction from `start` to `belief`. Return noise to add to the next one."""
        if self._has_started and not (
            self._driven or self.unobserved or self.buffers or self.partial or self.ranged
        ):
            return {}
        for name in () if self._has_started else self.ranged:
            self._check_sides(name, belief)
        dt, poses = self.propagator.dt, self.unobserved.keys() | self._gaps.keys()
        dropouts = {}
        for name, odometry in self._driven.items():
            if odometry.placements and any(start <= k < latest.step for k in odometry.placements):
                self._start_afresh(name, belief)
                poses.add(name)
            if (dropout := odometry.dropout_covariance(start * dt, latest.step * dt)) is not None:
                dropouts[name] = dropout
        for name in self.variables if poses or dropouts else ():
            if name in poses or name in dropouts:
                self._check_pose(name, dropouts.get(name), start, latest.step, belief)
        for source in () if self._has_started else sorted(self.partial, key=lambda s: s.key):
            self.check_target(source, None, belief)
        for name, buffer in tuple(self.buffers.items()):
            if _position_std(self.variables[name], belief) < _KNOWN_RATIO * buffer.distance:
                del self.buffers[name]  # Another sensor or another robot has located it.
        self._has_started = True
        resets = self._review_first_ranges(latest.step)
        self.search.add_prediction(latest)
        lost = [name for name in self.buffers if name in self.unobserved]
        return {name: self._heading_noise(name, latest, belief) for name in lost} | resets

    def note_reading(self, source: MeasurementSource, step: int, belief: Moments) -> None:
        """Note that a source is heard, given the belief before its reading."""
        for name in source.scope.names:
            if name in self.ranged:
                time, first = step * self.variables[name].motion.dt, self._first_ranges.get(name)
                if is_range(source) and (first is None or first.is_over(time)):
                    first = FirstRanges(time, time, None if name in self.buffers else belief)
                if first is not None:
                    self._first_ranges = {**self._first_ranges, name: first.add(source, time)}

    def check_target(
        self, source: MeasurementSource, reading: Reading | None, belief: Moments
    ) -> None:
        """Decide whether the target of a `partial` source is known well enough to linearise at."""
        target, observer = source.operands[0], source.observer
        assert observer is not None
        if target.name in self._known_statics or observer.name in self.buffers:
            return
        origin = observer.state_in(belief) if observer in source.estimated else observer.mean
        distance = math.dist(in_space(target.state_in(belief)[source.axes]), in_space(origin[:-1]))
        if reading is not None and 0 not in source.model.angles:
            distance = float(reading.value[0, 0])
        variances = relative_covariance(source, belief).diagonal()
        std = math.sqrt(max(0.0, variances[source.axes].sum()))
        if std > _UNKNOWN_RATIO * distance:
            self.buffers.setdefault(target.name, MeasurementBuffer(distance=distance))
        elif target.name not in self.buffers or std < _KNOWN_RATIO * distance:
            self._mark_known(target.name)

    def buffer_reading(
        self, reading: Reading, step: int, belief: Moments, unknown: frozenset[str]
    ) -> bool:
        """Buffer a reading if a fit can use it. Return whether to withhold it from the filter.

        `unknown` are the variables that were unknown at the reading's step. A sensor that gives an
        unknown target's whole position still updates the filter.
        """
        source = reading.source
        involved = (v for v in source.estimated if v.name in unknown)
        missing = [v for v in involved if source.is_partial or v.motion.pose_geometry]
        if not missing or source.is_height:
            return False
        others = (v for v in source.estimated if v not in missing)
        if all(self._is_known(variable, belief, unknown) for variable in others):
            shifts = {}
            for _, variable, _ in source.moving if reading.offset else ():
                state = variable.state_in(belief)
                shift = self.propagator.to_stamp(variable, state, step, reading.offset)[1] - state
                is_pose = variable.motion.pose_geometry
                shifts[variable.name] = turned(shift, -state[-1]) if is_pose else shift
            model = self.propagator.tilted_model(reading)
            self.search.add(BufferedMeasurement(step, reading, model, shifts))
        return source.observer is not None

    def clear_buffers(self, names: Iterable[str]) -> None:
        """Forget the readings of some unknown variables."""
        for name in names:
            if self.buffers[name].entries:
                self.buffers[name] = self.buffers[name].keeping(lambda _: False)

    def set_unknown(self, unknown: Collection[str], among: Iterable[str]) -> None:
        """Mark the poses `among` as `unknown` or as known, as another robot reports them."""
        for name in among:
            self.unobserved[name] = np.full(
                self.variables[name].motion.size, math.inf if name in unknown else 0.0
            )
            self._gaps.pop(name, None)
            self._forget_sides(name)
            if name not in unknown:
                self.buffers.pop(name, None)

    def try_initialise(self, step: int, belief: Moments) -> LinearMeasurement | None:
        """Run a fit if one is due, and return its measurement if it succeeds."""
        if (found := self.search.try_fit(step, belief)) is None:
            return None
        names, solution = found
        after = solution.update(belief)
        for name in names:
            if (offset := self._mirror_offset(name, after)) is not None:
                reason = advice.ambiguous(self.variables[name], offset)
                self.buffers[name] = replace(self.buffers[name], advice=reason)
                return None
        for name in names:
            self._mark_known(name)
        return solution

    def advice(self, name: str) -> str:
        """Say why a variable is unknown, and what would settle it."""
        if name in self._gaps:
            return advice.NO_ODOMETRY
        return self.buffers[name].advice or advice.unmeasured(self.variables[name])

    def _mark_known(self, name: str) -> None:
        self.buffers.pop(name, None)
        self.unobserved.pop(name, None)
        self._mirrored -= {name}
        if not self.variables[name].motion.moves:
            self._known_statics |= {name}

    def _start_afresh(self, name: str, belief: Moments) -> None:
        """Judge a pose that has just been placed as if that were its prior."""
        self._forget_sides(name)
        if _exceeds(variances := belief.covariance_of(name).diagonal(), _MAX_PRIOR):
            self.unobserved[name] = variances
        if name in self.ranged:
            self._check_sides(name, belief)

    def _check_sides(self, name: str, belief: Moments) -> None:
        """Make a pose unknown if it has a mirror image even when all its sensors are heard."""
        if mirror_offset(self.variables[name], self.ranged[name], belief) is not None:
            self._mark_mirrored(name)

    def _review_first_ranges(self, step: int) -> dict[str, Array]:
        """Make a pose unknown if the sensors that were in fact heard leave it a mirror image.

        The filter has chosen a side by now. Return the noise P + d d' that undoes that, for the
        covariance P before the ranges and the offset d of the image.
        """
        resets = {}
        for name, first in self._first_ranges.items():
            pose = self.variables[name]
            if first.belief is None or not first.is_complete(step * pose.motion.dt):
                continue
            self._first_ranges = {**self._first_ranges, name: replace(first, belief=None, heard=())}
            offset = mirror_offset(pose, set(first.heard), first.belief)
            if offset is not None and name not in self.buffers and pose.motion.moves:
                self._mark_mirrored(name, step + 1)
                shift = np.append(offset, 0.0)
                resets[name] = first.belief.covariance_of(name) + np.outer(shift, shift)
        return resets

    def _mark_mirrored(self, name: str, next_try: float = -math.inf) -> None:
        self._mirrored |= {name}
        self.unobserved.setdefault(name, np.zeros(self.variables[name].motion.size))
        self.buffers.setdefault(name, MeasurementBuffer(next_try=next_try))

    def _forget_sides(self, name: str) -> None:
        self._mirrored -= {name}
        self._first_ranges = {n: first for n, first in self._first_ranges.items() if n != name}

    def _mirror_offset(self, name: str, belief: Moments) -> Array | None:
        """A fit may lie so near the anchors' line that the filter could take either side."""
        if name not in self.ranged:
            return None
        heard = {entry.reading.source for entry in self.buffers[name].entries}
        return mirror_offset(self.variables[name], heard, belief)

    def _check_pose(
        self, name: str, dropout: Array | None, start: int, stop: int, belief: Moments
    ) -> None:
        """Decide whether a pose is unknown after a prediction from step `start` to `stop`."""
        dt = self.variables[name].motion.dt
        if dropout is not None:
            self._gaps.setdefault(name, (start, self.unobserved.get(name, np.zeros(len(dropout)))))
            self.unobserved[name] = self.unobserved.get(name, 0.0) + dropout.diagonal()
        elif (gap := self._gaps.pop(name, None)) is not None:
            is_brief = (stop - gap[0]) * dt <= 2 * HOLD
            if is_brief and name in self.unobserved:  # The reading that ends it bounds the motion.
                hidden = self.propagator.dropout_covariance(name, gap[0], (stop - gap[0]) * dt)
                bound = gap[1] if hidden is None else gap[1] + hidden.diagonal()
                self.unobserved[name] = np.minimum(self.unobserved[name], bound)
        if name in self.unobserved:
            variances = belief.covariance_of(name).diagonal()
            self.unobserved[name] = np.minimum(self.unobserved[name], variances)
            if variances[:-1].sum() < WELL_LOCALISED:  # Another sensor has located it.
                self._mirrored -= {name}
            if name in self._mirrored or _exceeds(self.unobserved[name], _MAX_UNOBSERVED):
                self.buffers.setdefault(name, MeasurementBuffer())
            else:
                self.buffers.pop(name, None)
                if dropout is None:  # The dropout is over, and the pose is still known.
                    del self.unobserved[name]

    def _heading_noise(self, name: str, latest: Prediction, belief: Moments) -> Array:
        """Return process noise for a pose that drives with an unknown heading, perhaps backwards.

        A heading error e shortens a distance d by d (1 - cos e), which linearising leaves out. Its
        mean square is about 3/4 Var(e)^2 d^2, and 3/2 d^2 for a uniform heading.
        """
        buffer = self.buffers[name]
        assert latest.previous is not None
        step = math.hypot(*(belief.mean_of(name) - latest.previous.mean_of(name))[:2])
        self.buffers[name] = replace(buffer, driven=buffer.driven + step)
        share = min(1.5, 0.75 * belief.covariance_of(name)[-1, -1] ** 2)
        moved = share * ((buffer.driven + 2 * step) ** 2 - (buffer.driven + step) ** 2)
        noise = np.zeros_like(belief.covariance_of(name))
        noise[0, 0] = noise[1, 1] = min(moved, UNKNOWN_VARIANCE)
        return noise

    def _is_known(self, variable: Variable, belief: Moments, unknown: frozenset[str]) -> bool:
        if variable.name in unknown:
            return False
        is_known = bool(variable.motion.pose_geometry) or variable.name in self._known_statics
        return is_known or _position_std(variable, belief) ** 2 < 2 * _MAX_UNOBSERVED[0]


def _exceeds(variances: Array, limits: tuple[float, float]) -> bool:
    """Whether a pose's variances are beyond one limit for its position, or another for heading."""
    return bool(variances[:-1].max() > limits[0] or variances[-1] > limits[1])


def _sees_heading(source: MeasurementSource, pose: Variable) -> bool:
    return source.model.sees_heading(source.operands.index(pose))


def _position_std(variable: Variable, belief: Moments) -> float:
    variances = belief.covariance_of(variable.name).diagonal()
    return math.sqrt(max(0.0, variances[list(variable.motion.position)].sum()))
