"""Linearises one filter's motion and readings at its own forecast, step after step."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.finding.finder import Finder
from ddf_fusion.fusion.first_estimates import (
    Positions,
    needs_first_estimates,
    positions,
    turned_about,
)
from ddf_fusion.fusion.intake import sensor_label
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.outliers import OutlierGuard
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.role import Source, Variable, scope_of
from ddf_fusion.fusion.sensing import Linearised, Sensing
from ddf_fusion.fusion.tracklets import Tracklets, Tracks
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.planar import is_planar_pose

_REMEMBERED_OUTLIERS = 1000


@dataclass(slots=True)
class Outlook:
    """What one step is linearised at. A filter whose models are all linear has no `point`."""

    step: int
    #: The step before, and the belief then.
    previous: int
    point: Moments | None
    #: Process noise to add to the models' own: for a jump, and for a heading that is lost.
    jumps: Mapping[str, Array]
    swings: Mapping[str, Array]
    #: How far the last step's readings moved each pose, and this step's first estimates, if kept.
    corrections: Positions = field(default_factory=dict)
    first: Positions | None = None
    transition: Transition | None = None
    #: `point`, moved to this step and updated by its readings: what the next is linearised at.
    forecast: Moments | None = None
    lost: frozenset[str] = frozenset()
    #: None if no variable has a localiser.
    tracklets: Tracklets | None = None


class Lineariser:
    """Linearises the motion and the readings of some variables, step after step.

        outlook = lineariser.open(step, previous, belief, readings)
        linearised = lineariser.take(outlook, reading)  # For each reading, `in_order`.
        linearised = lineariser.found(outlook)          # Until it gives None.

    It down-weights outliers, and holds readings back while a variable is lost. Localisers' poses
    widen the step's motion, so `open` takes them, and leaves their news in `outlook.tracklets`.
    """

    def __init__(self, life: Life, variables: Mapping[str, Variable], dynamics: Dynamics) -> None:
        self.sensing = Sensing(dynamics)
        self._life = life
        self._scope = scope_of(variables.values())
        self._dynamics = dynamics
        self._step = life.origin
        self._guard = OutlierGuard()
        self._finder = Finder.of(life, variables, dynamics)
        self._poses = [name for name, v in variables.items() if is_planar_pose(v.motion)]
        sources = [s for s in life.role.sources.values() if s.key[2] in variables]
        self._first: Positions | None = (
            {} if needs_first_estimates(sources, dynamics.odometry) else None
        )
        self._swings: dict[str, Array] = {}
        self._localised = [source.scope for source in sources if source.is_localizer]
        # A localised pose that no other sensor involves has no sightings to hold back.
        others = (s for s in life.role.sources.values() if s.model and not s.is_localizer)
        self._unsighted = {scope.names[0] for scope in self._localised}.difference(
            *(source.scope.names for source in others if self._localised)
        )
        # Replaced and never changed, so that copies can share it.
        self._tracks: Tracks = {}
        # The outliers that have been reported. A step that is linearised again meets them again.
        self._reported: deque[object] = deque(maxlen=_REMEMBERED_OUTLIERS)

    @property
    def lost(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise."""
        return frozenset(self._finder.searches) - self._unsighted

    def copy(self) -> "Lineariser":
        """Return a lineariser that goes on from here, and leaves this one as it is."""
        other = copy(self)
        other._guard, other._finder = self._guard.copy(), self._finder.copy()
        return other

    def adopting(self, lost: Collection[str]) -> "Lineariser":
        """Return one that goes on from another robot's belief, in which these poses are lost."""
        other = self.copy()
        other._finder.adopt(lost, self._poses)
        other._swings = {}
        if self._first is not None:
            other._first = {n: first for n, first in self._first.items() if n not in self._poses}
        return other

    def open(
        self, step: int, previous: int, point: Moments | None, readings: Iterable[Reading] = ()
    ) -> Outlook:
        """Begin a step, with the localisers' poses that are among its readings."""
        outlook = Outlook(step, previous, point, self._guard.take_jumps(), self._swings)
        self._step = step
        if self._first is not None and point is not None:
            now = positions(self._poses, point)
            known = (name for name in now if name in self._first and name not in self.lost)
            outlook.corrections = {name: now[name] - self._first[name] for name in known}
        outlook.forecast = self.predict(outlook)
        if self._first is not None and outlook.forecast is not None:
            self._first = outlook.first = self._first | positions(self._poses, outlook.forecast)
        if self._localised and point is not None:
            tracks = self._tracks or {s.names[0]: point.marginal(s) for s in self._localised}
            outlook.tracklets = Tracklets(tracks)
            outlook.tracklets.add(readings)
            self.follow(outlook, is_first=True)
            self.forecast(outlook)
        if outlook.forecast is not None:
            self._swings = self._finder.predicted(outlook, previous, outlook.forecast)
            outlook.lost = self.lost
        return outlook

    def predict(self, outlook: Outlook) -> Moments | None:
        """Work out a step's `transition`, and return where that takes its point."""
        if outlook.step == outlook.previous:
            return outlook.point
        motion = self._dynamics.transition(
            self._scope, outlook.previous, outlook.step, outlook.point
        )
        if outlook.corrections and outlook.point is not None:
            motion = turned_about(motion, outlook.point, outlook.corrections)
        outlook.transition = motion.widened(outlook.jumps).widened(outlook.swings)
        return None if outlook.point is None else outlook.transition.apply(outlook.point)

    def follow(self, outlook: Outlook, is_first: bool) -> None:
        """After `predict`, work out the localisers' news, and widen the transition to suit.

        A step goes on from the one that was last followed, unless it `is_first` of a run.
        """
        tracklets = outlook.tracklets
        assert tracklets is not None
        if not is_first:
            tracklets.before = self._tracks
        outlook.transition = tracklets.follow(self.sensing, outlook.step, outlook.transition)
        self._tracks = tracklets.after

    def forecast(self, outlook: Outlook) -> None:
        """After `follow`, begin the step's forecast afresh, with no reading but the localisers'."""
        assert outlook.point is not None
        assert outlook.tracklets is not None
        motion = outlook.transition
        forecast = outlook.point if motion is None else motion.apply(outlook.point)
        for news in outlook.tracklets.news:
            forecast = news.update(forecast)
        outlook.forecast = forecast

    def take(self, outlook: Outlook, reading: Reading) -> Linearised | None:
        """Linearise a reading, unless it has to be held back or is a localiser's pose."""
        source, forecast = reading.source, outlook.forecast
        if source.is_localizer:
            return None
        if forecast is None:
            return self.sensing.linearise(reading, outlook.step, None)
        if source in self._finder.partial and outlook.step == self._step:
            self._finder.look_at(source, reading, forecast)
            outlook.lost = self.lost
        if outlook.lost and self._finder.holds(reading, outlook.step, forecast, outlook.lost):
            return None
        linearised = self.sensing.linearise(reading, outlook.step, forecast, outlook.first)
        if distance := source.outlier_threshold and self._guard.weigh(linearised, forecast):
            self._report(reading, distance)
        if source.needs_forecast:
            outlook.forecast = linearised.update(forecast)
        return linearised

    def found(self, outlook: Outlook) -> Linearised | None:
        """Return a reading that places a lost variable, if the present step has found one."""
        if not outlook.lost or outlook.forecast is None:
            return None
        linearised = self._finder.found(outlook.step, outlook.forecast)
        if linearised is not None:
            outlook.forecast, outlook.lost = linearised.update(outlook.forecast), self.lost
            if outlook.first is not None:  # Its first estimate is where it has been found.
                outlook.first.pop(linearised.source.operands[0].name, None)
            self._swings = {
                name: more for name, more in self._swings.items() if name in outlook.lost
            }
        return linearised

    def _report(self, reading: Reading, distance: float) -> None:
        robot, sensor, target = reading.source.key
        role = self._life.role
        if (role.pool is None or robot == role.name) and reading.identity not in self._reported:
            self._reported.append(reading.identity)
            detail = (
                f"a reading of {target} is down-weighted, because it is {distance:.1f} standard "
                "deviations from its prediction; if that is frequent, check the sensor's variance"
            )
            label = sensor_label(robot, sensor)
            self._life.ledger.record(RejectedInput(label, "outlier", reading.time, detail))


def needs_belief(variables: Iterable[Variable], sources: Iterable[Source]) -> bool:
    """Whether some model has to be linearised at an estimate, or some reading judged by one."""
    return not all(v.motion.linear for v in variables) or any(s.needs_forecast for s in sources)


def in_order(readings: Iterable[Reading]) -> list[Reading]:
    """Sort a step's readings, so that linearising them does not depend on their arrival."""
    return sorted(readings, key=lambda reading: (round(reading.offset, 5), reading.source.key))
