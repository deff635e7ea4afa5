"""Linearises one filter's motion and readings at its own forecast, step after step."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.filtering.equivalent_measurements import EquivalentMeasurements, Tracks
from ddf_fusion.fusion.filtering.outliers import OutlierGate
from ddf_fusion.fusion.initialisation.initialiser import DelayedInitialiser
from ddf_fusion.fusion.linearisation.first_estimates import (
    Positions,
    fej_transition,
    needs_first_estimates,
    positions,
)
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement, MeasurementLineariser
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.planar import is_planar_pose

_REMEMBERED_OUTLIERS = 1000


@dataclass(slots=True)
class LinearisationPoint:
    """What one step is linearised at. A filter whose models are all linear has no `previous_belief`."""

    step: int
    #: The step before, and the belief then.
    previous: int
    previous_belief: Moments | None = None
    #: Process noise to add to the models' own: for a jump, and for a heading that is lost.
    jumps: Mapping[str, Array] = field(default_factory=dict)
    swings: Mapping[str, Array] = field(default_factory=dict)
    #: How far the last step's readings moved each pose, and this step's first estimates, if kept.
    corrections: Positions = field(default_factory=dict)
    first: Positions | None = None
    transition: Transition | None = None
    #: `previous_belief`, moved to this step and updated by its readings: what the next is linearised at.
    prediction: Moments | None = None
    unknown: frozenset[str] = frozenset()
    #: None if no variable has a localiser.
    equivalents: EquivalentMeasurements | None = None


class StepLineariser:
    """Linearises the motion and the readings of some variables, step after step.

        outlook = lineariser.open(step, previous, belief, readings)
        linearised = lineariser.take(outlook, reading)  # For each reading, `in_order`.
        linearised = lineariser.found(outlook)          # Until it gives None.

    It down-weights outliers, and holds readings back while a variable is lost. Localisers' poses
    widen the step's motion, so `open` takes them, and leaves their news in `point.equivalents`.
    """

    def __init__(
        self, context: RunContext, variables: Mapping[str, Variable], propagator: Propagator
    ) -> None:
        self.measurements = MeasurementLineariser(propagator)
        self._context = context
        self._scope = scope_of(variables.values())
        self._propagator = propagator
        self._step = context.origin
        self._guard = OutlierGate()
        self._initialiser = DelayedInitialiser.of(context, variables, propagator)
        self._poses = [name for name, v in variables.items() if is_planar_pose(v.motion)]
        sources = [s for s in context.config.measuring if s.key.target in variables]
        self._first: Positions | None = (
            {} if needs_first_estimates(sources, propagator.odometry) else None
        )
        self._swings: dict[str, Array] = {}
        self._localised = [source.scope for source in sources if source.is_localizer]
        # A localised pose that no other sensor involves has no sightings to hold back.
        others = (s for s in context.config.measuring if not s.is_localizer)
        self._unsighted = {scope.names[0] for scope in self._localised}.difference(
            *(source.scope.names for source in others if self._localised)
        )
        # Replaced and never changed, so that copies can share it.
        self._tracks: Tracks = {}
        # The outliers that have been reported. A step that is linearised again meets them again.
        self._reported: deque[object] = deque(maxlen=_REMEMBERED_OUTLIERS)

    @property
    def unknown(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise."""
        return frozenset(self._initialiser.searches) - self._unsighted

    def copy(self) -> "StepLineariser":
        """Return a lineariser that goes on from here, and leaves this one as it is."""
        other = copy(self)
        other._guard, other._initialiser = self._guard.copy(), self._initialiser.copy()
        return other

    def adopting(self, unknown: Collection[str]) -> "StepLineariser":
        """Return one that goes on from another robot's belief, in which these poses are lost."""
        other = self.copy()
        other._initialiser.adopt(unknown, self._poses)
        other._swings = {}
        if self._first is not None:
            other._first = {n: first for n, first in self._first.items() if n not in self._poses}
        return other

    def open(
        self,
        step: int,
        previous: int,
        previous_belief: Moments | None,
        readings: Iterable[Reading] = (),
    ) -> LinearisationPoint:
        """Begin a step, with the localisers' poses that are among its readings."""
        point = LinearisationPoint(
            step, previous, previous_belief, self._guard.take_jumps(), self._swings
        )
        self._step = step
        if self._first is not None and previous_belief is not None:
            now = positions(self._poses, previous_belief)
            known = (name for name in now if name in self._first and name not in self.unknown)
            point.corrections = {name: now[name] - self._first[name] for name in known}
        point.prediction = self.predict(point)
        if self._first is not None and point.prediction is not None:
            self._first = point.first = self._first | positions(self._poses, point.prediction)
        if self._localised and previous_belief is not None:
            tracks = self._tracks or {
                s.names[0]: previous_belief.marginal(s) for s in self._localised
            }
            point.equivalents = EquivalentMeasurements(tracks)
            point.equivalents.add(readings)
            self.follow(point, is_first=True)
            self.reset_prediction(point)
        if point.prediction is not None:
            self._swings = self._initialiser.predicted(point, previous, point.prediction)
            point.unknown = self.unknown
        return point

    def predict(self, point: LinearisationPoint) -> Moments | None:
        """Work out a step's `transition`, and return where that takes its point."""
        if point.step == point.previous:
            return point.previous_belief
        motion = self._propagator.transition(
            self._scope, point.previous, point.step, point.previous_belief
        )
        if point.corrections and point.previous_belief is not None:
            motion = fej_transition(motion, point.previous_belief, point.corrections)
        point.transition = motion.widened(point.jumps).widened(point.swings)
        return (
            None if point.previous_belief is None else point.transition.apply(point.previous_belief)
        )

    def follow(self, point: LinearisationPoint, is_first: bool) -> None:
        """After `predict`, work out the localisers' news, and widen the transition to suit.

        A step goes on from the one that was last followed, unless it `is_first` of a run.
        """
        equivalents = point.equivalents
        assert equivalents is not None
        if not is_first:
            equivalents.before = self._tracks
        point.transition = equivalents.follow(self.measurements, point.step, point.transition)
        self._tracks = equivalents.after

    def reset_prediction(self, point: LinearisationPoint) -> None:
        """After `follow`, begin the step's forecast afresh, with no reading but the localisers'."""
        assert point.previous_belief is not None
        assert point.equivalents is not None
        motion = point.transition
        prediction = (
            point.previous_belief if motion is None else motion.apply(point.previous_belief)
        )
        for news in point.equivalents.news:
            prediction = news.update(prediction)
        point.prediction = prediction

    def take(self, point: LinearisationPoint, reading: Reading) -> LinearMeasurement | None:
        """Linearise a reading, unless it has to be held back or is a localiser's pose."""
        source, prediction = reading.source, point.prediction
        if source.is_localizer:
            return None
        if prediction is None:
            return self.measurements.linearise(reading, point.step, None)
        if source in self._initialiser.partial and point.step == self._step:
            self._initialiser.look_at(source, reading, prediction)
            point.unknown = self.unknown
        if point.unknown and self._initialiser.holds(
            reading, point.step, prediction, point.unknown
        ):
            return None
        linearised = self.measurements.linearise(reading, point.step, prediction, point.first)
        threshold = source.outlier_threshold
        if distance := threshold and self._guard.weigh(linearised, prediction, threshold):
            self._report(reading, distance)
        if source.needs_prediction:
            point.prediction = linearised.update(prediction)
        return linearised

    def found(self, point: LinearisationPoint) -> LinearMeasurement | None:
        """Return a reading that places a lost variable, if the present step has found one."""
        if not point.unknown or point.prediction is None:
            return None
        linearised = self._initialiser.found(point.step, point.prediction)
        if linearised is not None:
            point.prediction, point.unknown = linearised.update(point.prediction), self.unknown
            if point.first is not None:  # Its first estimate is where it has been found.
                point.first.pop(linearised.source.operands[0].name, None)
            self._swings = {
                name: more for name, more in self._swings.items() if name in point.unknown
            }
        return linearised

    def _report(self, reading: Reading, distance: float) -> None:
        robot, sensor, target = reading.source.key
        if (
            reading.source.key not in self._context.forwarded
            and reading.identity not in self._reported
        ):
            self._reported.append(reading.identity)
            detail = (
                f"a reading of {target} is down-weighted, because it is {distance:.1f} standard "
                "deviations from its prediction; if that is frequent, check the sensor's variance"
            )
            label = sensor_label(robot, sensor)
            self._context.ledger.record(RejectedInput(label, "outlier", reading.time, detail))


def needs_belief(variables: Iterable[Variable], sources: Iterable[Source]) -> bool:
    """Whether some model has to be linearised at an estimate, or some reading judged by one."""
    return not all(v.motion.linear for v in variables) or any(s.needs_prediction for s in sources)


def in_order(readings: Iterable[Reading]) -> list[Reading]:
    """Sort a step's readings, so that linearising them does not depend on their arrival."""
    return sorted(readings, key=lambda reading: (round(reading.offset, 5), reading.source.key))
