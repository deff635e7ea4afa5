"""The least-squares problem of some unknown variables, evaluated for many hypotheses at once.

A hypothesis is the present state of each of those variables, and the others are at their
predictions. Arrays have an axis for the hypotheses, and then one for the readings' values.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ddf_fusion.fusion.initialisation.buffer import BufferedMeasurement
from ddf_fusion.fusion.initialisation.dead_reckoning import PastStates, Path
from ddf_fusion.fusion.types.variables import Variable, angles_in, scope_of
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, identity, transposed
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.gauss_markov import GaussMarkov
from ddf_fusion.models.sensor import stack_of

#: Beyond this many standard deviations a reading is down-weighted, and two solutions are distinct.
GATE = 3.0


class Linearised(NamedTuple):
    """The residuals z - h(x), their Jacobian J, and J Q for the process noise Q since each."""

    residuals: Array
    jacobian: Array
    by_noise: Array


class _Operand(NamedTuple):
    """One variable in one role, for some of a batch's readings."""

    variable: Variable
    role: int
    readings: Array
    #: For each, where its step lies in the variable's path, and the motion to its stamp.
    rows: Array
    shifts: Array


class _Batch:
    """Readings whose models are of one kind, so that they are evaluated together."""

    def __init__(
        self, entries: Sequence[BufferedMeasurement], rows: Array, paths: Mapping[str, Path]
    ) -> None:
        self.rows, self.angles = rows, list(entries[0].model.angles)
        self.linearise = stack_of([entry.model for entry in entries])
        self.values = np.array([entry.reading.value[:, 0] for entry in entries])
        operands = [entry.reading.source.operands for entry in entries]
        self.known = [np.array([v.mean for v in role]) for role in zip(*operands, strict=True)]
        self.starts = np.cumsum([0, *(v.motion.size for v in operands[0])]).tolist()
        uses = defaultdict(list)
        for number, variables in enumerate(operands):
            for role, variable in enumerate(variables):
                if variable.covariance is not None:
                    uses[variable, role].append(number)
        self.operands = []
        for (variable, role), numbers in uses.items():
            own, still = [entries[n] for n in numbers], np.zeros(variable.motion.size)
            steps = paths[variable.name].steps if variable.motion.moves else None
            indices = [steps.index(entry.step) if steps else 0 for entry in own]
            shifts = [entry.shifts.get(variable.name, still) for entry in own]
            self.operands.append(
                _Operand(variable, role, *map(np.array, (numbers, indices, shifts)))
            )


class Problem:
    """The `unknown` variables come first in the `scope`. The `entries` are in order of time."""

    def __init__(
        self,
        unknown: Sequence[Variable],
        entries: Sequence[BufferedMeasurement],
        paths: Mapping[str, Path],
        belief: Moments,
        step: int,
    ) -> None:
        self.unknown, self.entries, self._paths, self._step = unknown, entries, paths, step
        involved = (v for entry in entries for v in entry.reading.source.states)
        self.operands = tuple(dict.fromkeys([*unknown, *involved]))
        self.scope, self.size = scope_of(self.operands), scope_of(unknown).size
        self.angles = angles_in(self.scope, unknown)
        self.belief = belief.marginal(self.scope)
        self._now = {variable: variable.state_in(belief) for variable in self.operands}
        self.predicted = np.concatenate([self._now[variable] for variable in unknown])
        #: The information matrix of that prediction, and the covariance of the other variables.
        self.prior: Array = block_diag(
            *(np.linalg.inv(belief.covariance_of(v.name)) for v in unknown)
        )
        self.known = self.belief.matrix[self.size :, self.size :]
        sizes = [len(entry.reading.value) for entry in entries]
        #: The first value of each reading, and the reading of each value.
        self.firsts: Array = np.cumsum(sizes) - sizes
        self.readings = np.repeat(range(len(entries)), sizes)
        self.noise = np.zeros((len(self.readings), len(self.readings)))
        for entry, first, size in zip(entries, self.firsts.tolist(), sizes, strict=True):
            self.noise[first : first + size, first : first + size] = entry.reading.noise
        self._by_errors = self._add_slow_errors()
        kinds = defaultdict(list)
        for number, entry in enumerate(entries):
            layouts = ((v.motion.size, v.motion.position) for v in entry.reading.source.operands)
            source = entry.reading.source
            kinds[(type(entry.model), source.size, len(source.axes), *layouts)].append(number)
        self._batches = [
            _Batch(
                [entries[n] for n in numbers],
                self.firsts[numbers, None] + np.arange(sizes[numbers[0]]),
                paths,
            )
            for numbers in kinds.values()
        ]
        self._fixed = {
            id(operand): self._past(operand, self._now[operand.variable][None])
            for batch in self._batches
            for operand in batch.operands
            if operand.variable not in unknown
        }

    def of_first(self, count: int) -> "Problem":
        """Return the problem without the later unknown variables, and without their readings."""
        if not (later := {variable.name for variable in self.unknown[count:]}):
            return self
        entries = [entry for entry in self.entries if later.isdisjoint(entry.names)]
        return Problem(self.unknown[:count], entries, self._paths, self.belief, self._step)

    def linearise(self, states: Array, with_noise: bool = True) -> Linearised:
        """Evaluate every reading for a stack of hypotheses. Without noise, J Q is left empty."""
        count, slices = len(states), self.scope.slices
        residuals = np.empty((count, len(self.readings)))
        jacobian = np.zeros((*residuals.shape, self.scope.size))
        by_noise = np.zeros_like(jacobian) if with_noise else np.zeros(0)
        for batch in self._batches:
            then, pasts = [np.repeat(known[None], count, 0) for known in batch.known], []
            for operand in batch.operands:
                now = states[:, slices[operand.variable.name]]
                pasts.append(self._fixed.get(id(operand)) or self._past(operand, now))
                then[operand.role][:, operand.readings] = pasts[-1].then
            values, slopes = batch.linearise(*then)
            misses = batch.values - values
            misses[..., batch.angles] = wrap(misses[..., batch.angles])
            residuals[:, batch.rows] = misses
            for operand, past in zip(batch.operands, pasts, strict=True):
                if not (with_noise or operand.variable in self.unknown):
                    continue
                columns = slice(*batch.starts[operand.role : operand.role + 2])
                block = slopes[:, operand.readings, :, columns] @ past.jacobians
                rows, span = batch.rows[operand.readings], slices[operand.variable.name]
                jacobian[:, rows, span] = block
                if with_noise:
                    by_noise[:, rows, span] = block @ past.turn @ past.noise @ transposed(past.turn)
        if self._by_errors is not None:
            residuals -= self._by_errors @ self.belief.vector[:, 0]
            jacobian += self._by_errors
        return Linearised(residuals, jacobian, by_noise)

    def variances(self, linear: Linearised) -> Array:
        """Return each value's variance: of its sensor, dead reckoning and the known variables."""
        known = linear.jacobian[..., self.size :]
        drift = np.einsum("hrs,hrs->hr", linear.by_noise, linear.jacobian)
        shared = np.einsum("hrs,hrs->hr", known @ self.known, known)
        variances: Array = self.noise.diagonal() + drift + shared
        return variances

    def distances(self, residuals: Array, variances: Array) -> Array:
        """Return each reading's squared distance from its prediction, in standard deviations."""
        distances: Array = np.add.reduceat(residuals**2 / variances, self.firsts, axis=-1)
        return distances

    def states_at(self, entry: BufferedMeasurement, state: Array) -> list[Array]:
        """Return the states of a reading's operands at its step, under one hypothesis."""
        states = []
        for variable in entry.reading.source.operands:
            is_unknown, now = variable in self.unknown, self._now.get(variable, variable.mean)
            now = state[self.scope.slices[variable.name]] if is_unknown else now
            if variable.motion.moves:
                path = self._paths[variable.name]
                row = np.array([path.steps.index(entry.step)])
                now = path.ending_at(now[None], row, 0 * now[None]).then[0, 0]
            states.append(now)
        return states

    def errors(self, states: Array, reference: Array) -> Array:
        """Return states - reference, with angles wrapped."""
        errors: Array = states - reference
        errors[..., self.angles] = wrap(errors[..., self.angles])
        return errors

    def _add_slow_errors(self) -> Array | None:
        """Return the readings' Jacobian by the present slow errors, and add the rest to `noise`.

        A Gauss-Markov process looks the same backwards in time. With the correlation r(t) over the
        age t, past errors are r(t) e plus noise of covariance P (r(|s - t|) - r(s) r(t)).
        """
        numbers = defaultdict(list)
        for number, entry in enumerate(self.entries):
            if error := entry.reading.source.slow_error:
                numbers[error].append(number)
        if not numbers:
            return None
        jacobian = np.zeros((len(self.readings), self.scope.size))
        for error, own in numbers.items():
            motion = error.motion
            assert isinstance(motion, GaussMarkov)
            steps = np.array([self._step - self.entries[number].step for number in own])
            ages = steps * motion.dt / motion.correlation_time
            rows, kept = (self.firsts[own, None] + np.arange(motion.size)).ravel(), np.exp(-ages)
            jacobian[rows, self.scope.slices[error.name]] = np.kron(
                kept[:, None], np.eye(motion.size)
            )
            shared = np.exp(-abs(ages[:, None] - ages)) - np.outer(kept, kept)
            self.noise[np.ix_(rows, rows)] += np.kron(shared, motion.covariance)
        return jacobian

    def _past(self, operand: _Operand, now: Array) -> PastStates:
        if operand.variable.motion.moves:
            return self._paths[operand.variable.name].ending_at(now, operand.rows, operand.shifts)
        unit = identity(operand.variable.motion.size)
        return PastStates(now[:, None], unit, 0 * unit, unit)
