"""Linearises one filter's motion and readings at its own prediction, step after step."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ddf_fusion.copying import shallow_copy
from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.filtering.equivalent_measurements import EquivalentMeasurements, Tracks
from ddf_fusion.fusion.initialisation.initialiser import DelayedInitialiser
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation import first_estimates as fej
from ddf_fusion.fusion.linearisation import sightings
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement, MeasurementLineariser
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.readings import Reading, sort_readings
from ddf_fusion.fusion.types.sources import MeasurementSource, Source, SourceKey
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.poses import PLANAR

_MAX_REPORTED = 1000
_NOTHING = frozenset[str]()


@dataclass(slots=True)
class LinearisationPoint:
    """The estimates that a step is linearised at. They are None if every model is linear."""

    step: int
    previous_step: int
    #: The belief at the previous step.
    previous: Moments | None = None
    #: Extra process noise, for a variable that has jumped and for a pose of unknown heading.
    jumps: Mapping[str, Array] = field(default_factory=dict)
    heading_noise: Mapping[str, Array] = field(default_factory=dict)
    #: The same for poses that have jumped together, with the variance of that on each axis.
    shifts: Sequence[tuple[Sequence[Variable], float]] = ()
    #: How far the last step's readings moved each pose, and this step's first estimates, if kept.
    corrections: fej.Positions = field(default_factory=dict)
    first: fej.Positions | None = None
    transition: Transition | None = None
    #: The belief at this step before its readings, which are tested against it.
    prior: Moments | None = None
    #: The belief at this step, updated by each reading in turn. The next one is linearised at it.
    prediction: Moments | None = None
    #: By how many steps `prior` is out of date, since readings have come late.
    lateness: int = 0
    unknown: frozenset[str] = frozenset()
    #: The unknown poses that are not searched for, and those of them whose sightings were skipped.
    absent: frozenset[str] = frozenset()
    skipped: frozenset[str] = frozenset()
    #: None if no variable has a localiser.
    equivalents: EquivalentMeasurements | None = None


class StepLineariser:
    """Linearises the motion and the readings of some variables, as an extended Kalman filter does.

        point = lineariser.begin_step(step, previous_step, belief, readings)
        linears = lineariser.linearise(point, readings)
        linear = lineariser.try_initialise(point)  # Until it gives None.

    It leaves out what the integrity `monitor` rejects, down-weights outliers, and buffers the
    readings of unknown variables. Localisers' poses add process noise to the step, so `begin_step`
    takes them, and sets `point.equivalents`.
    """

    def __init__(
        self,
        context: RunContext,
        variables: Mapping[str, Variable],
        own: Iterable[Source],
        propagator: Propagator,
    ) -> None:
        self.measurements = MeasurementLineariser(propagator)
        self._context = context
        self._scope = scope_of(variables.values())
        self._propagator = propagator
        self._step = context.origin
        #: None for Monte Carlo runs that share their matrices, which data must then not change.
        self.monitor = IntegrityMonitor(context, own, propagator) if context.columns == 1 else None
        self._initialiser = DelayedInitialiser.of(context, variables, propagator)
        self._poses = [n for n, v in variables.items() if v.motion.pose_geometry and v.motion.moves]
        sources = [s for s in context.config.measuring if s.target in variables]
        needs_fej = fej.is_needed(sources, propagator.odometry, context.config.jointly_mapped)
        self._first: fej.Positions | None = {} if needs_fej else None
        # The sources that may be linearised together, and the source of what results.
        self._between = frozenset(filter(self._is_between_robots, sources))
        self._whole = Source(SourceKey("", "", ""), tuple(variables.values()), np.zeros((0, 0)))
        self._heading_noise: dict[str, Array] = {}
        self._localised = [source.scope for source in sources if source.is_localizer]
        # A pose that only its localiser measures has no readings to buffer, so is never unknown.
        others = (s for s in context.config.measuring if not s.is_localizer)
        self._localiser_only = {scope.names[0] for scope in self._localised}.difference(
            *(source.scope.names for source in others if self._localised)
        )
        # This is replaced and never modified, so that copies can share it.
        self._tracks: Tracks = {}
        # The outliers that have been reported. A step that is linearised again meets them again.
        self._reported: deque[object] = deque(maxlen=_MAX_REPORTED)

    @property
    def unknown(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise."""
        buffers = self._initialiser.buffers
        return frozenset(buffers) - self._localiser_only if buffers else _NOTHING

    @property
    def has_fitted(self) -> bool:
        """Whether its step has run a batch fit."""
        return self._initialiser.search.has_fitted

    def advice(self) -> dict[str, str]:
        """For each unknown variable, say why it is so and what would settle it."""
        return {name: self._initialiser.advice(name) for name in self.unknown}

    def mark_absent(self, point: LinearisationPoint, poses: frozenset[str]) -> None:
        """Skip a step's readings of some unknown poses, whose odometry is out of reach."""
        point.absent = poses
        self._initialiser.clear_buffers(poses)

    def copy(self) -> "StepLineariser":
        """Return an independent copy."""
        other = shallow_copy(self)
        other._initialiser = self._initialiser.copy()
        return other

    def copy_with_unknown(self, unknown: Collection[str]) -> "StepLineariser":
        """Return a copy that continues from another robot's belief, with these poses unknown."""
        other = self.copy()
        other._initialiser.set_unknown(unknown, self._poses)
        other._heading_noise = {}
        if self._first is not None:
            other._first = {n: first for n, first in self._first.items() if n not in self._poses}
        return other

    def continuing(self, old: "StepLineariser", kept: Collection[str]) -> "StepLineariser":
        """Return a copy of this new one, which takes over the variables `kept` from an old one."""
        other = shallow_copy(self)
        other._initialiser = self._initialiser.continuing(old._initialiser, kept)
        if self.monitor is not None and old.monitor is not None:
            other.monitor = self.monitor.continuing(old.monitor, kept)
        if self._first is not None:
            other._first = {n: first for n, first in (old._first or {}).items() if n in kept}
        other._heading_noise = {n: noise for n, noise in old._heading_noise.items() if n in kept}
        other._tracks = {name: track for name, track in old._tracks.items() if name in kept}
        other._reported = old._reported
        return other

    def begin_step(
        self, step: int, previous_step: int, previous: Moments | None, readings: Iterable[Reading]
    ) -> LinearisationPoint:
        """Predict to a step, and apply the localisers' poses that are among its readings."""
        jumps: Mapping[str, Array] = {}
        if self.monitor is not None:
            self.monitor = self.monitor.next(step)
            jumps = self.monitor.jumps
            if lost := self.monitor.lost:
                self._initialiser.set_unknown(lost, sorted(lost))
        point = LinearisationPoint(step, previous_step, previous, jumps, self._heading_noise)
        point.shifts, self._step = () if self.monitor is None else self.monitor.shifts, step
        if self._first is not None and previous is not None:
            now = fej.positions(self._poses, previous)
            first, unknown = self._first, self._initialiser.buffers
            point.corrections = {
                name: (x - first[name][0], y - first[name][1])
                for name, (x, y) in now.items()
                if first.get(name, (x, y)) != (x, y) and name not in unknown
            }
        point.prediction = point.prior = self.predict(point)
        if self._first is not None and point.prediction is not None:
            self._first = point.first = self._first | fej.positions(self._poses, point.prediction)
        if self._localised and previous is not None:
            tracks = {
                scope.names[0]: self._tracks.get(scope.names[0]) or previous.marginal(scope)
                for scope in self._localised
            }
            point.equivalents = EquivalentMeasurements(tracks)
            point.equivalents.add(sort_readings(readings))
            self.compute_equivalents(point, is_first=True)
            self.reset_prediction(point)
        if point.prediction is not None:
            noise = self._initialiser.add_prediction(point, previous_step, point.prediction)
            self._heading_noise, point.unknown = noise, self.unknown
        return point

    def predict(self, point: LinearisationPoint) -> Moments | None:
        """Set a step's `transition`, and return the prediction of `previous` through it."""
        start, belief = point.previous_step, point.previous
        if point.step == start:
            return belief
        motion = self._propagator.transition(
            self._scope, start, point.step, belief, point.corrections
        )
        for poses, variance in point.shifts:
            rows = [self._scope.slices[pose.name].start + np.array(pose.xy) for pose in poses]
            motion = motion.add_common_noise(rows, variance)
        if point.jumps or point.heading_noise:
            motion = motion.add_noise(point.jumps).add_noise(point.heading_noise)
        point.transition = motion
        return None if belief is None else motion.apply(belief)

    def compute_equivalents(self, point: LinearisationPoint, is_first: bool) -> None:
        """After `predict`, compute the equivalent measurements, and add their process noise.

        A step continues from the one that was last computed, unless it `is_first` of a sequence.
        """
        equivalents = point.equivalents
        assert equivalents is not None
        if not is_first:
            equivalents.before = self._tracks
        point.transition = equivalents.compute(self.measurements, point.step, point.transition)
        self._tracks = equivalents.after

    def reset_prediction(self, point: LinearisationPoint) -> None:
        """Restart the prediction from `previous`, with only the equivalent measurements in it."""
        assert point.previous is not None
        assert point.equivalents is not None
        motion = point.transition
        point.prediction = point.previous if motion is None else motion.apply(point.previous)
        for linear in point.equivalents.updates:
            point.prediction = linear.update(point.prediction)
        point.prior = point.prediction

    def linearise(
        self, point: LinearisationPoint, readings: Sequence[Reading], is_whole: bool = False
    ) -> list[LinearMeasurement]:
        """Return the measurements of readings, but for localisers' and those that are buffered.

        If the step `is_whole` with them, no later reading needs the point's prediction.
        """
        linears, others = list[LinearMeasurement](), sort_readings(readings)
        is_predicted = point.transition is not None and not point.unknown
        if len(others) >= sightings.MIN_READINGS and self._between and is_predicted:
            linears, others = self._linearise_sightings(point, others)
        for reading in others:
            is_last = (
                is_whole and reading is others[-1] and not (point.unknown or reading.is_at_step)
            )
            if (linear := self._linearise_one(point, reading, is_last)) is not None:
                linears.append(linear)
        return linears

    def _linearise_sightings(
        self, point: LinearisationPoint, readings: list[Reading]
    ) -> tuple[list[LinearMeasurement], list[Reading]]:
        """Take each model's sightings between robots together if possible, and return the rest."""
        by_model: dict[object, list[Reading]] = {}
        for reading in readings:
            if reading.source in self._between and not reading.offset:
                kind = type(reading.source.model), reading.source.size
                by_model.setdefault(kind, []).append(reading)
        linears, taken, prior = list[LinearMeasurement](), set[int](), point.prior
        if prior is None or self.monitor is None or point.prediction is not prior:
            return linears, readings
        for alike in (each for each in by_model.values() if len(each) >= sightings.MIN_READINGS):
            if (stack := sightings.SightingStack.of(alike, prior)).is_precise:
                taken.update(map(id, alike))
                stack = self._screen_sightings(self.monitor, stack, alike, point.lateness)
                linears += stack.measurements(self._whole, prior)
        for linear in linears:
            point.prediction = linear.update(point.prediction)
        return linears, [reading for reading in readings if id(reading) not in taken]

    def _screen_sightings(
        self,
        monitor: IntegrityMonitor,
        stack: sightings.SightingStack,
        readings: list[Reading],
        lateness: int,
    ) -> sightings.SightingStack:
        rows = np.array([monitor.rows[reading.source] for reading in readings])
        factors = monitor.screen_stack(rows, (*stack[2:], stack.sensitivities), lateness)
        if factors is not None:
            stack, readings = stack.weighted(factors), list(compress(readings, factors))
        if any(limits := [reading.source.outlier_threshold for reading in readings]):
            thresholds = np.array([limit or np.inf for limit in limits])
            stack, distances = stack.downweighted(thresholds)
            for index in np.flatnonzero(distances > thresholds):
                self._report_outlier(readings[index], distances[index])
        return stack

    def _linearise_one(
        self, point: LinearisationPoint, reading: Reading, is_last: bool
    ) -> LinearMeasurement | None:
        source, prediction = reading.source, point.prediction
        if source.is_localizer:
            return None
        if prediction is None:
            return self.measurements.linearise(reading, point.step, None)
        if absent := point.absent and point.absent.intersection(source.scope.names):
            point.skipped |= absent
            return None
        if self._initialiser.ranged:
            self._initialiser.note_reading(source, point.step, prediction)
        if source in self._initialiser.partial and point.step == self._step:
            self._initialiser.check_target(source, reading, prediction)
            point.unknown = self.unknown
        unknown = point.unknown
        if unknown and self._initialiser.buffer_reading(reading, point.step, prediction, unknown):
            return None
        linear = self.measurements.linearise(reading, point.step, prediction, point.first)
        if not self._passes_monitor(point, source, linear):
            return None
        threshold = source.outlier_threshold
        if distance := threshold and linear.downweight(prediction, threshold):
            self._report_outlier(reading, distance)
        if source.needs_prediction and not is_last:
            point.prediction = linear.update(prediction)
        return linear

    def try_initialise(self, point: LinearisationPoint) -> LinearMeasurement | None:
        """Return a measurement that initialises an unknown variable, if a batch fit succeeds."""
        if not point.unknown or point.prediction is None:
            return None
        linear = self._initialiser.try_initialise(point.step, point.prediction)
        if linear is not None:
            if point.first is not None:  # The fit becomes their first estimate.
                for name in point.unknown - self.unknown:
                    point.first.pop(name, None)
            point.prediction, point.unknown = linear.update(point.prediction), self.unknown
            noises = self._heading_noise.items()
            self._heading_noise = {name: noise for name, noise in noises if name in point.unknown}
        return linear

    def _is_between_robots(self, source: MeasurementSource) -> bool:
        """Whether it involves just two planar poses, and nothing watches its single readings."""
        names = source.scope.names
        are_driven = all(n in self._poses and n in self._propagator.odometry for n in names)
        is_plain = (
            not source.has_linearisation_noise and self._initialiser.ranged.keys().isdisjoint(names)
        )
        are_driven &= all(v.motion.pose_geometry is PLANAR for v in source.operands)
        return are_driven and is_plain and source.is_relative and len(source.operands) == 2

    def _passes_monitor(
        self, point: LinearisationPoint, source: MeasurementSource, linear: LinearMeasurement
    ) -> bool:
        """Return whether to use a measurement. If its sensor has grown noisy, scale up its R."""
        monitor, prior = self.monitor, point.prior
        if monitor is None or prior is None or not point.unknown.isdisjoint(source.scope.names):
            return True
        factor = monitor.screen(source, linear, prior, point.lateness)
        if factor > 1:
            linear.covariance = factor * linear.covariance
        return factor > 0

    def _report_outlier(self, reading: Reading, distance: float) -> None:
        robot, sensor, target = reading.source.key
        is_own = reading.source.key not in self._context.forwarded
        if is_own and reading.identity not in self._reported:
            self._reported.append(reading.identity)
            detail = (
                f"a reading of {target} is down-weighted, because it is {distance:.1f} standard "
                "deviations from its prediction; if that is frequent, check the sensor's variance"
            )
            label = sensor_label(robot, sensor)
            self._context.ledger.record(RejectedInput(label, "outlier", reading.time, detail))


def needs_belief(
    context: RunContext, variables: Iterable[Variable], sources: Iterable[Source]
) -> bool:
    """Whether some model has to be linearised at an estimate, or a reading tested against one."""
    is_linear = all(v.motion.linear for v in variables)
    return context.columns == 1 or not is_linear or any(s.needs_prediction for s in sources)
