"""True states and noisy measurements, drawn from a scenario's own models."""

import math
from collections.abc import Callable, Collection

import numpy as np

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import (
    MeasurementSource,
    OdometrySource,
    PoseOdometrySource,
    Source,
    SourceKey,
)
from ddf_fusion.fusion.types.timeline import SAME_INSTANT
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.poses import LEVEL, SPATIAL, Tilt
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.localizer import SimulatedLocalizer
from ddf_fusion.simulation.members import Members
from ddf_fusion.simulation.odometry import DriftingFrame, multirotor_tilt

#: Returns this many rows of unit noise, with one column per Monte Carlo run.
Noise = Callable[[int], Array]


def gaussian_noise(seed: int | np.random.SeedSequence, columns: int = 1) -> Noise:
    """Return seeded standard normal noise."""
    generator = np.random.default_rng(seed)
    return lambda rows: generator.standard_normal((rows, columns))


class World:
    """The true states, which start as a draw from the priors, and readings of them.

    `states` maps each variable to its true state, with one column per Monte Carlo run. Only a
    linear scenario can have more than one column.
    """

    def __init__(self, scenario: Scenario, noise: Noise, start: int = 0) -> None:
        scenario.require_landmarks()
        self._scenario = scenario
        self._noise = noise
        self._roots: dict[bytes, Array] = {}
        self._affine: dict[Source, tuple[Array, Array]] = {}
        self._localizers: dict[Source, SimulatedLocalizer] = {
            s: SimulatedLocalizer(s) for s in scenario.measuring if s.is_localizer
        }
        self._frames = {
            name: DriftingFrame(source)
            for name, source in scenario.odometry.items()
            if isinstance(source, PoseOdometrySource)
        }
        self.step = start
        self.states = {
            name: variable.mean[:, None] + self._draw(np.array(variable.covariance))
            for name, variable in scenario.all_variables.items()
        }
        roster = scenario.open
        self.states |= {
            n: np.array(s)[:, None] for n, s in (roster.starts if roster else {}).items()
        }
        # In an open team: each pose's robot, and when it first moves.
        self._owners = {p: r for r in scenario.robots if roster for p in scenario.poses_of(r)}
        self._parked_until = {
            pose: roster.first_start(robot) if roster.running[robot] else 0.0
            for pose, robot in self._owners.items()
            if roster and pose in scenario.odometry
        }
        # Members have their own generator, seeded from the bits of the world's noise.
        self._generators = {
            name: np.random.default_rng(noise(2).view(np.uint64)[:, 0]) for name in scenario.groups
        }
        self._members = {
            name: Members(
                group,
                scenario.dt,
                self._generators[name],
                scenario.document["groups"][name].get("min_members", 0),
            )
            for name, group in scenario.groups.items()
        }

    @property
    def members(self) -> dict[str, Array]:
        """The true position of each member of a group, by its name GROUP/ID."""
        return {
            name: state[self._scenario.groups[group].position]
            for group, members in self._members.items()
            for name, state in members.states.items()
        }

    def advance(self) -> None:
        """Move on one step."""
        dt = self._scenario.dt
        for name, variable in self._scenario.all_variables.items():
            motion = variable.motion
            if motion.moves and self.step * dt + SAME_INSTANT > self._parked_until.get(
                name, -math.inf
            ):
                control = self._control(variable)
                point = np.zeros(motion.size) if motion.linear else self.states[name][:, 0]
                moved = np.reshape(motion.move(point, control, dt), (-1, 1))
                if motion.linear:
                    moved = moved + motion.jacobian(point, control, dt).dot(self.states[name])
                noise = self._draw(motion.noise(point, control, dt))
                if name in self._frames:  # The robot keeps its course, and its odometry drifts.
                    self._frames[name].advance(self._reported(variable), noise[:, 0], point[-1])
                self.states[name] = moved if name in self._frames else moved + noise
        for localizer in self._localizers.values():
            localizer.predict(self._control(localizer.variable), dt)
        for members in self._members.values():
            members.advance()
        self.step += 1

    def measure(self, also: Collection[str] = ()) -> list[Measurement]:
        """Return a reading of each target that each sensor sees now, and the scans of groups.

        In an open team, a robot neither sees nor is seen unless it is running, or among `also`.
        """
        time = self._scenario.timeline.time(self.step)
        measurements = []
        for key, source in self._scenario.sources.items():
            if (value := self._read(source)) is None:
                continue
            stamp = time + source.latency if isinstance(source, MeasurementSource) else time
            if source in self._localizers:
                pose, covariance = self._localizers[source].update(value)
                measurements.append(Measurement(stamp, *key, pose, covariance))
            else:
                measurements.append(Measurement(stamp, *key, value))
        for key, detector in self._scenario.detectors.items():
            scan = self._members[detector.group.name].scan(detector, self.states)
            measurements.append(Measurement(time + detector.latency, *key, scan))
        if self._scenario.open is None:
            return measurements
        running, sources = {*self._scenario.running(self.step), *also}, self._scenario.sources

        def is_present(key: SourceKey) -> bool:
            owner = self._owners.get(sources[key].target) if key in sources else None
            return key.robot in running and (owner or key.robot) in running

        return [m for m in measurements if is_present(SourceKey(m.robot, m.sensor, m.target))]

    def truth(self, scope: Scope) -> Array:
        """Return the true states over a scope."""
        return np.concatenate([self.states[name] for name in scope.names] or [np.zeros((0, 1))])

    def model_of(self, source: MeasurementSource) -> SensorModel:
        """Return a source's model for the robots' true tilts."""
        if not source.uses_tilt:
            return source.model
        return source.model.tilted(*(self._tilt(variable) or LEVEL for variable in source.operands))

    def _tilt(self, variable: Variable) -> Tilt | None:
        """A robot can tilt only if its odometry says so."""
        if variable.name in self._frames and variable.motion.pose_geometry is SPATIAL:
            return multirotor_tilt(self._control(variable))
        return None

    def _reported(self, variable: Variable) -> Array:
        """Return the control that a pose's odometry follows in this step."""
        return self._control(variable)

    def _read(self, source: Source) -> Array | None:
        if isinstance(source, PoseOdometrySource):
            return self._frames[source.target].read(self._tilt(source.operands[0]))
        if isinstance(source, OdometrySource):
            control = self._control(source.operands[0], source.delay)
            return np.array(control / source.scaling(len(control)))
        assert isinstance(source, MeasurementSource)
        (robot, sensor, target), model = source.key, self.model_of(source)
        spans = self._scenario.robots[robot].sensors[sensor].visible.get(target)
        now = self.step * self._scenario.dt + SAME_INSTANT
        if spans is not None and not any(begin <= now < end for begin, end in spans):
            return None
        if source.is_linear:
            if source not in self._affine:
                self._affine[source] = _affine_form(source)
            matrix, at_zero = self._affine[source]
            value = matrix.dot(self.truth(scope_of(source.estimated))) + at_zero
        else:
            states = [
                self.states[v.name][:, 0] if v in source.estimated else v.mean
                for v in source.operands
            ]
            if not model.sees(*states):
                return None
            value = np.reshape(model.measure(*states), (-1, 1))
        if source.slow_error is not None:
            value = value + self.states[source.slow_error.name]
        value = wrapped(value + self._draw(source.covariance), model.angles)
        # Noise can carry a range beyond the sensor's limits, where a driver would report nothing.
        return value if source.is_linear or model.is_return(value[:, 0]) else None

    def _control(self, variable: Variable, later: float = 0.0) -> Array:
        dt = self._scenario.dt
        return variable.control.average(self.step * dt + later, (self.step + 1) * dt + later)

    def _draw(self, covariance: Array) -> Array:
        """Draw noise with this covariance, which may be singular."""
        key = covariance.tobytes()
        root = self._roots.get(key)
        if root is None:
            if len(self._roots) > len(self._scenario.sources) + 2 * len(self._scenario.variables):
                self._roots.clear()
            try:
                root = np.linalg.cholesky(covariance)
            except np.linalg.LinAlgError:
                values, vectors = np.linalg.eigh(covariance)
                root = vectors * np.sqrt(values.clip(0.0))
            self._roots[key] = root
        drawn: Array = root.dot(self._noise(len(root)))
        return drawn


def _affine_form(source: MeasurementSource) -> tuple[Array, Array]:
    """Return H and c of a linear source's z = H x + c."""
    free = [variable in source.estimated for variable in source.operands]
    points = [0.0 * v.mean if v in source.estimated else v.mean for v in source.operands]
    matrix = source.model.jacobian(*points)[:, np.repeat(free, [len(point) for point in points])]
    return matrix, np.reshape(source.model.measure(*points), (-1, 1))
