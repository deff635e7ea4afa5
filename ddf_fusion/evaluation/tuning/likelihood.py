"""The likelihood of a linearised recording, as a function of the scenario's values.

With the independent innovations y and their variances s, the cost, its gradient and the Fisher
information are

    f = sum (log s + y^2 / s) / 2,
    g = sum y dy / s + (1 - y^2 / s) d(log s) / 2,
    I = sum dy dy' / s + d(log s) d(log s)' / 2.

The derivatives are differences between the filters of one bank.
"""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ddf_fusion.evaluation.tuning.filter_bank import Noise, innovations
from ddf_fusion.evaluation.tuning.gating import outside_faults
from ddf_fusion.evaluation.tuning.parameters import Values, entry_at, sensor_path
from ddf_fusion.evaluation.tuning.state_space import StateSpace
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.settings import noise_covariance
from ddf_fusion.scenario.builders.variables import settings_of
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.scenario.scenario import Scenario

_DIFFERENCE = 1e-4
# A longer correlation time, in seconds, makes no difference.
_CONSTANT = 1e12


class Score(NamedTuple):
    """The cost f, its gradient g and the Fisher information I."""

    cost: float
    gradient: Array
    information: Array


class Likelihood:
    """Evaluates `models` that were linearised with a `scenario`. `workers` are a pool and cores."""

    def __init__(
        self, scenario: Scenario, models: Sequence[StateSpace], workers: tuple[Executor | None, int]
    ) -> None:
        self._scenario, self._models, (self._pool, self._count) = scenario, models, workers
        self._packed = [pickle.dumps(((m.mean, m.covariance), m.steps)) for m in models]
        #: For each value that the recording has: its time, its sensor, and whether it counts.
        self.times = np.concatenate([model.times for model in models])
        self.sensors = [source and source.sensor for model in models for source in model.sources]
        self.is_counted = np.concatenate([model.is_counted for model in models]).astype(bool)

    def leave_out_faults(self, values: Values) -> None:
        """Stop counting the stretches in which a sensor misses by far more than it usually does."""
        residuals, variances = self._run([values], math.inf)
        rows = np.flatnonzero(self.is_counted)
        squares, sensors = (residuals**2 / variances)[0, rows], [self.sensors[n] for n in rows]
        self.is_counted[rows] = outside_faults(self.times[rows], sensors, squares)

    def innovations(
        self, settings: Sequence[Values], start: float, stop: float
    ) -> tuple[Array, Array]:
        """Return y and s of the values that count between two times, a row for each setting."""
        residuals, variances = self._run(settings, stop)
        wanted = (self.is_counted & (self.times > start))[self.times <= stop]
        return residuals[:, wanted], variances[:, wanted]

    def costs(self, settings: Sequence[Values], until: float) -> Array:
        """Return f for each setting."""
        return cost_of(*self.innovations(settings, -math.inf, until))

    def score(self, values_at: Callable[[Array], Values], point: Array, until: float) -> Score:
        """Return f, g and I by some parameters."""
        points = [point, *(point + _DIFFERENCE * np.eye(len(point)))]
        residuals, variances = self.innovations(list(map(values_at, points)), -math.inf, until)
        std = np.sqrt(variances[0])
        whitened, by_mean = residuals[0] / std, (residuals[1:] - residuals[0]) / std / _DIFFERENCE
        by_variance = np.log(variances[1:] / variances[0]) / _DIFFERENCE
        return Score(
            float(cost_of(residuals[0], variances[0])),
            by_mean @ whitened + by_variance @ (1 - whitened**2) / 2,
            by_mean @ by_mean.T + by_variance @ by_variance.T / 2,
        )

    def _run(self, settings: Sequence[Values], until: float) -> tuple[Array, Array]:
        results = []
        for model, packed in zip(self._models, self._packed, strict=True):
            noises = [self._noise(model, values) for values in settings]
            shares = np.array_split(range(len(noises)), min(self._count, len(noises)))
            banks = [
                Noise(*map(np.array, zip(*(noises[n] for n in own), strict=True))) for own in shares
            ]
            others = [self._pool.submit(_filter, packed, b, until) for b in banks[1:] if self._pool]
            own = innovations((model.mean, model.covariance), model.steps, banks[0], until)
            results.append(np.concatenate([own, *(each.result() for each in others)], axis=1))
        residuals, variances = np.concatenate(results, axis=2)
        return residuals, variances

    def _noise(self, model: StateSpace, values: Values) -> Noise:
        size, rows = model.size, 1 + sum(source.size for source in model.channels)
        noise = Noise(
            process=np.zeros((size, size)),
            per_metre=np.zeros((size, size)),
            scale=np.zeros(size),
            delay=np.zeros(size),
            white=np.zeros((rows, rows)),
            latency=np.zeros(rows),
            persistent=np.zeros((model.width, model.width)),
            correlation_time=np.full(model.width, _CONSTANT),
        )
        by_entry: dict[KeyPath, dict[Any, Any]] = {}
        for (*entry, key), value in values.items():
            by_entry.setdefault(tuple(entry), {})[key] = value
        for path, span in model.spans.items():
            self._set_motion(noise, path, span, by_entry)
        matrices: dict[tuple[tuple[str, str], int], list[Array]] = {}
        for source, (own, errors) in model.channels.items():
            path = sensor_path(source.sensor)
            spec = {**entry_at(self._scenario, path), **by_entry.get(path, {})}
            if (kind := (source.sensor, source.size)) not in matrices:
                given = spec["variance"], spec.get("persistent_variance") or 0
                matrices[kind] = [
                    noise_covariance(each, source.size, "a variance") for each in given
                ]
            noise.white[np.ix_(own, own)] = matrices[kind][0]
            noise.latency[own] = spec.get("latency", 0.0) - source.latency
            if len(errors):
                noise.persistent[np.ix_(errors, errors)] = matrices[kind][1]
                noise.correlation_time[errors] = spec.get("correlation_time") or _CONSTANT
        return noise

    def _set_motion(
        self, noise: Noise, path: KeyPath, span: slice, changes: Mapping[KeyPath, Mapping[str, Any]]
    ) -> None:
        scenario, name = self._scenario, str(path[1])
        before = (scenario.variables.get(name) or scenario.groups[name]).motion
        if path in changes:
            kind, dt = type(before), scenario.dt
            after = kind(
                before.size, dt, **settings_of(kind, {**entry_at(scenario, path), **changes[path]})
            )
            state, controls = np.zeros(before.size), np.zeros((2, before.control_size))
            controls[1, :1] = 1 / dt  # One metre in a step.
            still, driving = (
                after.noise(state, u, dt) - before.noise(state, u, dt) for u in controls
            )
            noise.process[span, span], noise.per_metre[span, span] = still, driving - still
        if (odometry := scenario.odometry.get(name)) is not None:
            given = changes.get(sensor_path(odometry.sensor), {})
            speed, turn = np.divide(given.get("scale", odometry.scales), odometry.scales) - 1
            noise.scale[span] = [speed] * (before.size - 1) + [turn]
            noise.delay[span] = given.get("delay", odometry.delay) - odometry.delay


def cost_of(residuals: Array, variances: Array) -> Array:
    """Return f, less a constant, from the last axis of y and s."""
    cost: Array = (np.log(variances) + residuals**2 / variances).sum(axis=-1) / 2
    return cost


def _filter(packed: bytes, noise: Noise, until: float) -> tuple[Array, Array]:
    return innovations(*_unpack(packed), noise, until)


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> tuple[tuple[Array, Array], Any]:
    """A worker gets the same model many times."""
    prior, steps = pickle.loads(packed)
    return prior, steps
