"""Turns the motion models of an agent's variables into transitions."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.linearisation import first_estimates as fej
from ddf_fusion.fusion.linearisation.odometry import OdometryBuffer
from ddf_fusion.fusion.linearisation.pose_odometry import buffer_for
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.readings import OdometryKind, OdometryReading, Reading
from ddf_fusion.fusion.types.timeline import SAME_INSTANT
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.control import Control
from ddf_fusion.models.numeric import differentiate
from ddf_fusion.models.poses import LEVEL, PLANAR
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.unicycle import Unicycle, chord, chord_jacobian

#: F, b and Q of one variable.
Affine = tuple[Array, Array, Array]

# Over a long gap a nonlinear model is linearised this many times; then its last step is repeated.
_MAX_LINEARISED_STEPS = 2000
_CACHED_TRANSITIONS = 64
_FOREVER = 2**62


class _Unicycle(NamedTuple):
    """A `unicycle` that odometry drives, with its noise per step and its prior's heading."""

    name: str
    noise: Array
    heading: float


class _DrivePlan(NamedTuple):
    """A scope's unicycles, the transition as if they stood still, and where their entries lie."""

    poses: list[_Unicycle]
    others: frozenset[str]
    matrix: Array
    noise: Array
    #: Their rows, and the flat indices of F[x, heading] and F[y, heading].
    rows: Array
    slopes: Array

    @classmethod
    def of(
        cls, base: Transition, unicycles: Mapping[str, _Unicycle], varying: frozenset[str]
    ) -> "_DrivePlan":
        scope = base.scope
        poses = [unicycles[name] for name in scope.names if name in unicycles]
        still = _with_blocks(base, {p.name: (np.eye(3), np.zeros(3), p.noise) for p in poses})
        rows = scope.indices(pose.name for pose in poses).reshape(-1, 3)
        slopes = rows[:, :2] * scope.size + rows[:, 2:]
        return cls(
            poses,
            varying.intersection(scope.names).difference(unicycles),
            still.matrix,
            still.noise,
            rows,
            slopes,
        )


class Propagator:
    """Linearised motion between any two steps, in offsets from the prior means."""

    def __init__(
        self,
        config: AgentConfig,
        silent_since: Mapping[str, float] | None = None,
        buffers: Mapping[str, OdometryBuffer] | None = None,
    ) -> None:
        """`silent_since` is that of `RunContext`. Some poses may have `buffers` already."""
        self._variables = config.variables
        self._timeline = config.timeline
        self.dt = config.timeline.dt
        since = silent_since or {}
        #: The control input of each variable that odometry drives.
        self.odometry = {
            source.key.target: buffer_for(
                source, self.dt, since.get(source.key.target), config.integrates_odometry
            )
            for source in (*config.odometry.values(), *config.remote_odometry)
        } | dict(buffers or {})
        self._controls: dict[str, Control] = {n: v.control for n, v in config.variables.items()}
        self._controls.update(self.odometry)
        self._varying = frozenset(
            name
            for name, v in config.variables.items()
            if not v.motion.linear or v.control.varies or name in self.odometry
        )
        self._cache: dict[tuple[Scope, int], Transition] = {}
        self._plans: dict[Scope, _DrivePlan] = {}
        self._unicycles = {
            name: _Unicycle(name, v.motion.noise(v.mean, v.mean, self.dt), *v.mean.tolist()[2:])
            for name, v in config.variables.items()
            if name in self.odometry and type(v.motion) is Unicycle and v.motion.per_metre is None
        }

    def transition(
        self,
        scope: Scope,
        start: int,
        stop: int,
        belief: Moments | None = None,
        corrections: fej.Positions | None = None,
    ) -> Transition:
        """Return the motion from step `start` to `stop`, linearised at a belief about `start`.

        With the last `corrections` of some positions, F is a first-estimates Jacobian.
        """
        transition = self._cache.get((scope, stop - start))
        if transition is None:
            transition = self._time_invariant_part(scope, stop - start)
        if not self._varying:
            return transition
        if self._unicycles and belief is not None and stop == start + 1:
            transition, others = self._drive_unicycles(transition, start, belief, corrections or {})
        else:
            others = self._varying.intersection(scope.names)
        if not others:
            return transition
        blocks = {}
        for name in others:
            point = np.zeros(self._variables[name].motion.size)
            if belief is not None and not self._variables[name].motion.linear:
                point = belief.mean_of(name)
            blocks[name] = self._compose_steps(self._variables[name], point, start, stop)
        transition = _with_blocks(transition, blocks)
        if belief is None or not (
            left := {n: c for n, c in (corrections or {}).items() if n in others}
        ):
            return transition
        return fej.correct_transition(transition, belief, left)

    def to_stamp(self, variable: Variable, state: Array, step: int, duration: float) -> Affine:
        """Move an absolute state by `duration` from its step. Return F, the moved state and Q.

        Q is the process noise between the two times, referred to the step. It is a part of the
        neighbouring transition's Q, so that readings never change the total.
        """
        motion, dt, time = variable.motion, self.dt, step * self.dt
        odometry, unicycle = self.odometry.get(variable.name), self._unicycles.get(variable.name)
        if duration < 0:
            velocity = self._controls[variable.name].velocity(time + duration, time)
        elif odometry is None:
            velocity = self._controls[variable.name].velocity(time, time + duration)
        else:
            velocity = odometry.velocity_ahead(time, time + duration)
        if unicycle is not None:
            change, noise = chord(heading := state.item(2), velocity, duration), unicycle.noise
            if duration > 0:
                back = PLANAR.lever_arm_jacobian(chord(heading, velocity, -dt))
                noise = back.dot(noise).dot(back.T)
            return PLANAR.lever_arm_jacobian(change), state + change, noise * (abs(duration) / dt)
        control = np.array(velocity)
        if duration < 0:
            noise = motion.noise(state, control, -duration)
        else:
            back = motion.jacobian(state, control, -dt)
            early = motion.noise(state, control, dt) - motion.noise(state, control, dt - duration)
            noise = back @ early @ back.T
        matrix = motion.jacobian(state, control, duration)
        return matrix, motion.move(state, control, duration), noise

    def tilted_model(self, reading: Reading) -> SensorModel:
        """Return a reading's model with the rolls and pitches that odometry gives for its stamp."""
        source, time = reading.source, reading.time - self._timeline.start
        if not source.uses_tilt:
            return source.model
        buffers = (self.odometry.get(variable.name) for variable in source.operands)
        return source.model.tilted(*(LEVEL if b is None else b.tilt(time) for b in buffers))

    def dropout_covariance(self, name: str, step: int, duration: float) -> Array | None:
        """Return what odometry dropouts add to a pose's covariance, for a signed `duration`."""
        odometry, time = self.odometry.get(name), step * self.dt
        if odometry is None:
            return None
        return odometry.dropout_covariance(time + min(0.0, duration), time + max(0.0, duration))

    def add_odometry(self, reading: OdometryReading, oldest: int) -> int:
        """Take odometry, and return the first step that it changes. `oldest` is still open."""
        odometry, timeline = self.odometry[reading.source.key.target], self._timeline
        time, value = reading.time - timeline.start, reading.value[:, 0]
        if not reading.kind:
            changed = odometry.add(time, value.tolist(), reading.covariance)
        elif reading.kind is OdometryKind.PLACED:
            kept = {step: pose for step, pose in odometry.placements.items() if step >= oldest - 1}
            odometry.placements = kept | {timeline.nearest(reading.time): (value, reading.noise)}
            return timeline.nearest(reading.time) + 1
        else:
            changed = odometry.bound(time, value.tolist()) if value.any() else odometry.park(time)
        odometry.prune((oldest - 1) * timeline.dt)
        return (
            _FOREVER
            if changed == math.inf
            else math.floor((changed + SAME_INSTANT) / timeline.dt) + 1
        )

    def is_seen_ahead(self, reading: OdometryReading) -> bool:
        """Whether odometry that has been added moves the readings just after its step."""
        odometry, time = (
            self.odometry[reading.source.key.target],
            reading.time - self._timeline.start,
        )
        return bool(reading.kind) or odometry.is_seen_ahead(time + reading.source.delay)

    def _drive_unicycles(
        self, base: Transition, step: int, belief: Moments, corrections: fej.Positions
    ) -> tuple[Transition, frozenset[str]]:
        """Do what `_compose_steps` does for all the usual poses at once. Return the rest too."""
        scope, dt, time = base.scope, self.dt, step * self.dt
        plan = self._plans.get(scope)
        if plan is None:
            plan = self._plans[scope] = _DrivePlan.of(base, self._unicycles, self._varying)
        slopes, offsets, noise, others = list[float](), list[float](), plan.noise, plan.others
        headings = belief.data[:, scope.size].take(plan.rows[:, 2]).tolist()
        for pose, heading in zip(plan.poses, headings, strict=True):
            odometry = self.odometry[pose.name]
            velocity, error, added = odometry.over(time, time + dt)
            x, y, turn = chord(pose.heading + heading, velocity, dt)
            east, north = corrections.get(pose.name, (0.0, 0.0))
            slopes += (-y - north, x + east)
            offsets += (x + (y + north) * heading, y - (x + east) * heading, turn)
            if step in odometry.placements:
                others |= {pose.name}
            if error is not None:
                gain = chord_jacobian(pose.heading + heading, velocity, dt)
                added = gain.dot(error).dot(gain.T) + (0.0 if added is None else added)
            if added is not None:
                noise, span = (
                    noise.copy() if noise is plan.noise else noise,
                    scope.slices[pose.name],
                )
                noise[span, span] += added
        matrix, offset = plan.matrix.copy(), base.offset.copy()
        matrix.put(plan.slopes, slopes)
        offset.put(plan.rows, offsets)
        return Transition(scope, matrix, offset, noise), others

    def _time_invariant_part(self, scope: Scope, count: int) -> Transition:
        """Build and keep the blocks that are the same at all times; the others are left zero."""
        blocks = {
            name: self._compose_steps(self._variables[name], np.zeros(size), 0, count)
            for name, size in scope.items()
            if name not in self._varying
        }
        square = np.zeros((scope.size, scope.size))
        transition = _with_blocks(Transition(scope, square, np.zeros(scope.size), square), blocks)
        if len(self._cache) >= _CACHED_TRANSITIONS:
            self._cache.clear()
        self._cache[scope, count] = transition
        return transition

    def _compose_steps(self, variable: Variable, point: Array, start: int, stop: int) -> Affine:
        """Compose single steps, by repeated squaring wherever they are alike."""
        total, odometry = None, self.odometry.get(variable.name)
        placements = {} if odometry is None else odometry.placements
        if placed := [step for step in placements if start <= step < stop]:
            start = max(placed)
            point, covariance = placements[start][0] - variable.mean, placements[start][1]
            total = np.zeros_like(covariance), point, covariance
        step = start
        while step < stop:
            matrix, moved, noise = self._one_step(variable, variable.mean + point, step)
            count = 1
            is_invariant = variable.motion.linear and odometry is None
            if is_invariant or step - start >= _MAX_LINEARISED_STEPS:
                count = min(stop - step, self._steady_steps(variable.name, step))
            run = _power((matrix, moved - variable.mean - matrix.dot(point), noise), count)
            total = run if total is None else _compose(total, run)
            if not variable.motion.linear:
                point = run[0].dot(point) + run[1]
            step += count
        assert total is not None
        dropout = self.dropout_covariance(variable.name, start, (stop - start) * self.dt)
        return total if dropout is None else (total[0], total[1], total[2] + dropout)

    def _one_step(self, variable: Variable, state: Array, step: int) -> Affine:
        """Return F, the next state and Q, for an absolute state."""
        motion, dt, time = variable.motion, self.dt, step * self.dt
        control = self._controls[variable.name].average(time, time + dt)
        noise = motion.noise(state, control, dt)
        odometry = self.odometry.get(variable.name)
        error = None if odometry is None else odometry.velocity_covariance(time, time + dt)
        if error is not None:
            gain = differentiate(lambda u: motion.move(state, u, dt), control, motion.angles)
            noise = noise + gain @ error @ gain.T
        return motion.jacobian(state, control, dt), motion.move(state, control, dt), noise

    def _steady_steps(self, name: str, step: int) -> int:
        """Return for how many steps from `step` on the control input stays as it is."""
        time = step * self.dt
        change = self._controls[name].next_change(time)
        return max(1, math.floor(min((change - time + SAME_INSTANT) / self.dt, _FOREVER)))


def _with_blocks(base: Transition, blocks: Mapping[str, Affine]) -> Transition:
    matrix, offset, noise = base.matrix.copy(), base.offset[:, 0].copy(), base.noise.copy()
    for name, block in blocks.items():
        span = base.scope.slices[name]
        matrix[span, span], offset[span], noise[span, span] = block
    return Transition(base.scope, matrix, offset, noise)


def _compose(first: Affine, second: Affine) -> Affine:
    matrix, offset, noise = second
    return matrix @ first[0], matrix @ first[1] + offset, matrix @ first[2] @ matrix.T + noise


def _power(once: Affine, count: int) -> Affine:
    if count == 1:
        return once
    half = _power(once, count // 2)
    even = _compose(half, half)
    return _compose(even, once) if count % 2 else even
