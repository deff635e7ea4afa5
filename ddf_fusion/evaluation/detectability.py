"""How much a fault shows in the whole team's data, whatever monitor looks at them."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import MeasurementSource, OdometrySource, SourceKey
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.linalg import Array, symmetric_part
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.faults import Fault, FaultyWorld, Kind

#: The test that knows a fault's signature has a statistic N(sqrt(non-centrality), 1). With one
#: false alarm in a million, it sees the fault half of the time from this non-centrality on.
THRESHOLD = 4.753**2

# Such faults show without a filter: in the readings' stamps, repeats, ids or size.
_EVIDENT = (Kind.SILENCE, Kind.FROZEN, Kind.WRONG_IDS, Kind.SPIKE)
_OFFSETS = (Kind.JUMP, Kind.DRIFT)
# The variance of the position of a group's member before its first detection.
_UNSEEN_VARIANCE = 1e4


class Detectability:
    """Follows a fault's signature through a central Kalman filter that is linearised at the truth.

    If the fault adds f to the true motion and g to a reading, the mean e of the filter's error and
    the mean m of its innovation obey

        e <- F e + f,    m = H e + g,    e <- e - K m.

    `non_centrality` is the sum of m' S^-1 m (Willsky and Jones, 1976). For a jump or a drift,
    `unlike_motion` is the sum of min (g - H d)' R^-1 (g - H d) over all displacements d of the
    variables that move: what is left for a test that has to allow for their being carried about.
    Both stop growing at `THRESHOLD`.

    The filter knows which member of a group each detection is of. A detector reads every member
    in its view, with R divided by the probability of detection.
    """

    def __init__(self, scenario: Scenario, fault: Fault) -> None:
        self._scenario, self._fault = scenario, fault
        self._variables = scenario.all_variables
        scope = scope_of(self._variables.values())
        self._rows = {name: np.arange(span.start, span.stop) for name, span in scope.slices.items()}
        self._covariance = block_diag(
            np.zeros((0, 0)), *(variable.covariance for variable in self._variables.values())
        )
        self._error = np.zeros(scope.size)
        self._before: dict[str, Array] = {}
        self.non_centrality = 0.0
        self.unlike_motion = 0.0 if fault.kind in _OFFSETS else np.inf

    def update(self, world: FaultyWorld, readings: Sequence[Measurement]) -> None:
        """Take in one step."""
        if self._fault.kind in _EVIDENT:
            self.non_centrality = np.inf if world.is_touched else 0.0
            return
        filtering = self.non_centrality < THRESHOLD
        if not filtering and not (self.unlike_motion < THRESHOLD and world.reading_errors):
            return
        self._follow_members(world)
        if filtering:
            self._predict(world)
        if not (parts := list(self._whitened(world, readings))):
            return
        matrix, offset = map(np.concatenate, zip(*parts, strict=True))
        if filtering:
            cross = matrix @ self._covariance
            mean, spread = matrix @ self._error + offset, cross @ matrix.T + np.eye(len(matrix))
            solved = np.linalg.solve(spread, np.column_stack([mean, cross]))
            self.non_centrality += float(mean @ solved[:, 0])
            self._error = self._error - cross.T @ solved[:, 0]
            self._covariance = symmetric_part(self._covariance - cross.T @ solved[:, 1:])
        if self.unlike_motion < THRESHOLD and offset.any():
            for name, variable in self._variables.items():
                is_carried = variable.motion.moves and name in self._scenario.variables
                matrix[:, self._rows[name]] *= is_carried
            left = offset - matrix @ np.linalg.lstsq(matrix, offset, rcond=None)[0]
            self.unlike_motion += float(left @ left)

    def _follow_members(self, world: FaultyWorld) -> None:
        """Drop the states of the members that have left, and append those that have come."""
        groups = {m: group for group, states in world.member_states.items() for m in states}
        kept = [name for name in self._rows if name in self._variables or name in groups]
        if len(kept) == len(self._rows) == len(self._variables) + len(groups):
            return
        rows = np.concatenate([np.zeros(0, int), *(self._rows[name] for name in kept)])
        sizes = {name: len(self._rows[name]) for name in kept}
        blocks = [self._covariance[np.ix_(rows, rows)]]
        for name in (name for name in groups if name not in sizes):
            group = self._scenario.groups[groups[name]]
            sizes[name] = group.motion.size
            blocks.append(np.array(group.birth_covariance))
            blocks[-1][group.position, group.position] = _UNSEEN_VARIANCE
        self._covariance = block_diag(*blocks)
        self._error = np.pad(self._error[rows], (0, len(self._covariance) - len(rows)))
        ends = np.cumsum(list(sizes.values()))
        self._rows = {n: np.arange(e - sizes[n], e) for n, e in zip(sizes, ends, strict=True)}

    def _predict(self, world: FaultyWorld) -> None:
        dt, size = self._scenario.dt, len(self._error)
        moving = [
            (name, v.motion, v.control.average((world.step - 1) * dt, world.step * dt))
            for name, v in self._variables.items()
        ]
        states = {name: state[:, 0] for name, state in world.states.items()}
        for group, members in world.member_states.items():
            motion = self._scenario.groups[group].motion
            moving += [(name, motion, np.zeros(motion.control_size)) for name in members]
            states.update(members)
        transition, noise = np.eye(size), np.zeros((size, size))
        for name, motion, control in moving:
            if name in self._before and motion.moves:
                block = np.ix_(self._rows[name], self._rows[name])
                transition[block] = motion.jacobian(self._before[name], control, dt)
                noise[block] = motion.noise(self._before[name], control, dt)
        self._covariance = transition @ self._covariance @ transition.T + noise
        self._error, self._before = transition @ self._error, states
        for name, error in world.motion_errors.items():
            self._error[self._rows[name]] += error

    def _whitened(
        self, world: FaultyWorld, readings: Sequence[Measurement]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield R^-1/2 H and R^-1/2 g of each reading, and of each member in each scan."""
        scenario = self._scenario
        for reading in readings:
            key = SourceKey(reading.robot, reading.sensor, reading.target)
            source = scenario.detectors.get(key) or scenario.sources[key]
            if isinstance(source, OdometrySource):
                continue
            assert isinstance(source, MeasurementSource)
            names = [variable.name for variable in source.operands]
            states = [
                world.states[v.name][:, 0] if v.name in world.states else v.mean
                for v in source.operands
            ]
            targets, noise = {names[0]: states[0]}, source.covariance
            if detector := scenario.detectors.get(key):
                view = detector.view(states[1] if detector.is_mobile else None)
                targets = {
                    name: state
                    for name, state in world.member_states[key.target].items()
                    if view.depth(state[None, detector.group.position])[0] > 0
                }
                noise = noise / detector.detection_probability
            whiten = np.linalg.inv(np.linalg.cholesky(noise))
            offset = whiten @ world.reading_errors.get(key, np.zeros(len(noise)))
            for names[0], states[0] in targets.items():
                jacobian, column = whiten @ world.model_of(source).jacobian(*states), 0
                matrix = np.zeros((len(noise), len(self._error)))
                for name, state in zip(names, states, strict=True):
                    if name in self._rows:
                        matrix[:, self._rows[name]] += jacobian[:, column : column + len(state)]
                    column += len(state)
                if source.slow_error is not None:
                    matrix[:, self._rows[source.slow_error.name]] = whiten
                yield matrix, offset
