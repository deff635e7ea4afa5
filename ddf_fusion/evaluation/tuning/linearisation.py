"""Linearises a recording of named variables along the estimate of an extended Kalman filter."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ddf_fusion.errors import RejectedInput
from ddf_fusion.evaluation.tuning.gating import Gate
from ddf_fusion.evaluation.tuning.parameters import SCALE_PARTS, sensor_path
from ddf_fusion.evaluation.tuning.state_space import Observation, StateSpace, Step, lay_out
from ddf_fusion.fusion.filtering.step_lineariser import LinearisationPoint, StepLineariser
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.pose_odometry import PoseDifferencer
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid, Ledger
from ddf_fusion.fusion.types.readings import Measurement, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import Detector, PoseOdometrySource, Source
from ddf_fusion.fusion.validation.measurements import check_measurement
from ddf_fusion.fusion.validation.speeds import SpeedGate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.scenario.scenario import Scenario

# A pose has moved once its odometry spans so many metres or radians, and any other variable once
# its estimate spans so many metres and standard deviations.
_MIN_DRIVEN, _MIN_METRES, _MIN_DEVIATIONS = 0.5, 0.2, 6.0
# A pose's rate is that of the next so many seconds. The noise of the odometry before a reading is
# part of its innovation, and would pass for latency.
_AHEAD = 0.5
# A scale shows if the motion over so many seconds has this many times the power of its noise.
_SPAN, _MIN_SIGNAL = 2.0, 50.0
# The median distance between two standard normal numbers.
_MEDIAN_DIFFERENCE = 0.954


@dataclass
class Linearised:
    """A model, the variables and parts of odometry that move, and what became of the readings."""

    model: StateSpace
    moving: set[KeyPath] = field(default_factory=set)
    #: How many readings there were, and how many of them were of known variables.
    readings: int = 0
    usable: int = 0


class NamedFilter:
    """`NamedFilter(scenario).run(measurements, steps)`. The scenario has no outlier thresholds.

    It is the centralized estimator without its integrity monitor, which would need the right noise.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._config = scenario, make_central_agent(scenario).role
        self._context = RunContext(self._config, 0, 0, 0, 0, 1, Ledger())
        self._propagator = Propagator(self._config)
        variables, sources = self._config.variables, self._config.measuring
        self._lineariser = StepLineariser(self._context, variables, sources, self._propagator)
        self._lineariser.monitor = None
        self._gate, self._previous = Gate(), dict[object, bytes]()
        self._belief = self._context.prior(variables.values())
        size = scenario.scope.size
        spans: dict[KeyPath, slice] = {
            ("variables", n): s for n, s in scenario.scope.slices.items()
        }
        channels = lay_out(sources, [source.slow_error is not None for source in sources], size)
        prior = np.zeros(size), self._belief.matrix[:size, :size].copy()
        self._result = Linearised(StateSpace(spans, *prior, channels))

    def run(self, measurements: Sequence[Measurement], steps: int) -> Linearised:
        """Filter the measurements."""
        by_step, size = self._sort(measurements), self._scenario.scope.size
        motions: list[tuple[Array, Array, Array] | None] = []
        observed, last = [], None
        before, after, variances = (np.zeros((steps, size)) for _ in range(3))
        for step in range(steps):
            readings = by_step.get(step, [])
            point = self._lineariser.begin_step(step, max(0, step - 1), self._belief, readings)
            if (motion := point.transition) is None or motion is last:
                motions.append(None if motion is None else motions[-1])
            else:
                parts = (
                    motion.matrix[:size, :size],
                    motion.offset[:size, 0],
                    motion.noise[:size, :size],
                )
                motions.append((parts[0].copy(), parts[1].copy(), parts[2].copy()))
            if motion is not None:
                mean = self._belief.vector[:size, 0]
                before[step] = motion.matrix[:size, :size] @ mean + motion.offset[:size, 0]
            observed.append(list(self._update(point, readings)))
            assert point.prediction is not None
            self._belief, last = point.prediction, motion
            after[step] = self._belief.vector[:size, 0]
            variances[step] = self._belief.matrix.diagonal()[:size]
        changes = before - np.vstack([after[:1], after[:-1]])
        changes[0] = 0.0
        self._add_steps(motions, observed, changes, after)
        self._find_moving(changes, after, variances)
        return self._result

    def _sort(self, measurements: Sequence[Measurement]) -> dict[int, list[Reading]]:
        """Give the propagator all the odometry, and return the other readings by step."""
        sources, by_step = self._config.odometry.values(), dict[int, list[Reading]]()
        gates = {source: SpeedGate(source, self._context.ledger) for source in sources}
        poses = (source for source in sources if isinstance(source, PoseOdometrySource))
        differencers: dict[Source, PoseDifferencer] = {
            source: PoseDifferencer(source, self._context) for source in poses
        }
        for measurement in measurements:
            with suppress(Invalid, RejectedInput):
                step, reading = check_measurement(self._config, measurement, 1)
                if isinstance(reading, OdometryReading):
                    source = reading.source
                    is_pose = isinstance(source, PoseOdometrySource)
                    for each in (
                        differencers[source].add(reading, step, 0) if is_pose else [reading]
                    ):
                        gates[source].check(each)
                        self._propagator.add_odometry(each, 0)
                elif self._is_informative(reading):
                    by_step.setdefault(step, []).append(reading)
        return by_step

    def _is_informative(self, reading: Reading) -> bool:
        """A sensor that is frozen repeats its value, and would seem to have no noise."""
        source, value = reading.source, reading.value.tobytes()
        is_new, self._previous[source] = self._previous.get(source) != value, value
        is_named = not isinstance(source, Detector)
        return is_new and is_named and source.model.is_return(reading.value[:, 0])

    def _update(self, point: LinearisationPoint, readings: list[Reading]) -> Iterator[Observation]:
        time = point.step * self._scenario.dt
        for linear in point.equivalents.updates if point.equivalents else ():
            yield self._observation(time, linear)
        for reading in (reading for reading in readings if not reading.source.is_localizer):
            source, prediction = reading.source, point.prediction
            assert prediction is not None
            self._result.readings += 1
            for linear in self._lineariser.linearise(point, [reading]):
                is_known = point.unknown.isdisjoint(source.scope.names)
                self._result.usable += is_known
                residual, predicted = linear.innovation(prediction)
                square = residual.dot(np.linalg.solve(predicted + linear.covariance, residual))
                if is_known and not self._gate.admits(
                    source.sensor, source.key.target, square, source.size
                ):
                    point.prediction = prediction
                    continue
                if point.prediction is prediction:
                    point.prediction = linear.update(prediction)
                has_variance = reading.covariance is None
                yield self._observation(time, linear, has_variance * source.covariance)._replace(
                    source=source, has_variance=has_variance, is_counted=is_known
                )
        while point.unknown and (found := self._lineariser.try_initialise(point)) is not None:
            yield self._observation(time, found)

    def _observation(
        self, time: float, linear: LinearMeasurement, tuned: Array | float = 0.0
    ) -> Observation:
        jacobian, noise = linear.jacobian_over(self._config.scope), linear.covariance - tuned
        return Observation(time, None, jacobian, linear.value[:, 0], noise + linear.added_noise())

    def _add_steps(
        self,
        motions: Sequence[tuple[Array, Array, Array] | None],
        observed: Sequence[Sequence[Observation]],
        changes: Array,
        means: Array,
    ) -> None:
        scenario, model, dt = self._scenario, self._result.model, self._scenario.dt
        driven, by_delay, roots = (np.zeros_like(changes) for _ in range(3))
        slope = np.zeros((model.size, model.size))
        drifts = _sums_ahead(changes, ahead := math.ceil(_AHEAD / dt)) / (ahead * dt)
        for name, variable in scenario.variables.items():
            span, motion = scenario.scope.slices[name], variable.motion
            if motion.linear:
                matrix = motion.jacobian(variable.mean, np.zeros(motion.control_size), dt)
                slope[span, span] = (matrix - np.eye(motion.size)) / dt
                drifts[:, span] = slope[span, span] @ variable.mean
            elif motion.pose_geometry:
                driven[:, span] = change = changes[:, span]
                roots[:, span] = np.linalg.norm(change[:, :-1], axis=1, keepdims=True) ** 0.5
                by_delay[:, span] = -_derivative(
                    change, variable.mean[-1] + means[:, span][:, -1], dt
                )
        for step, (transition, observations) in enumerate(zip(motions, observed, strict=True)):
            odometry = (
                (driven[step], by_delay[step], roots[step])
                if driven[step].any() or by_delay[step].any()
                else None
            )
            updates = model.stack(observations, (slope, drifts[step]))
            model.steps.append(Step(transition, odometry, updates))

    def _find_moving(self, changes: Array, means: Array, variances: Array) -> None:
        scenario = self._scenario
        for name, variable in scenario.variables.items():
            span, axes = scenario.scope.slices[name], list(variable.motion.position)
            if name in scenario.odometry:
                moves = np.ptp(np.cumsum(changes[:, span], axis=0), axis=0).max() > _MIN_DRIVEN
                sensor = sensor_path(scenario.odometry[name].sensor)
                for part, own in zip(SCALE_PARTS, np.hsplit(changes[:, span], [-1]), strict=True):
                    if _exceeds_its_noise(own, math.ceil(_SPAN / scenario.dt)):
                        self._result.moving.add((*sensor, part))
            else:
                rows = np.arange(span.start, span.stop)[axes or slice(None)]
                away = abs(means[:, rows] - np.median(means[:, rows], axis=0))
                limit = np.maximum(_MIN_DEVIATIONS * np.sqrt(abs(variances[:, rows])), _MIN_METRES)
                moves = variable.motion.moves and np.mean((away > limit).any(axis=1)) > 0.02
            if moves:
                self._result.moving.add(("variables", name))


def _sums_ahead(changes: Array, count: int) -> Array:
    """Return the sum of the `count` rows after each row."""
    totals = np.cumsum(changes, axis=0)
    sums: Array = totals[np.minimum(np.arange(len(totals)) + count, len(totals) - 1)] - totals
    return sums


def _exceeds_its_noise(changes: Array, count: int) -> bool:
    """Noise in the odometry is best scaled to 0, so it draws the most likely scale down."""
    white = np.median(abs(np.diff(changes, axis=0)), axis=0) / _MEDIAN_DIFFERENCE
    signal = np.mean(_sums_ahead(changes, count) ** 2, axis=0).sum()
    return bool(signal > _MIN_SIGNAL * count * (white @ white))


def _derivative(changes: Array, headings: Array, dt: float) -> Array:
    """Return the rate at which a pose's steps change along its own axes, in the common frame."""
    if len(changes) < 2:
        return 0 * changes
    turn = np.exp(1j * (headings - changes[:, -1] / 2))
    level = np.gradient((changes[:, 0] + 1j * changes[:, 1]) / turn, dt) * turn
    return np.column_stack([level.real, level.imag, np.gradient(changes[:, 2:], dt, axis=0)])
