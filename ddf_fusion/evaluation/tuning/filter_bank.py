"""Kalman filters for several settings of one model's noise, run side by side in stacked arrays."""

from typing import NamedTuple

import numpy as np

from ddf_fusion.evaluation.tuning.state_space import Step, Update
from ddf_fusion.graph.linalg import Array, transposed

# Rounding makes a covariance asymmetric, which is undone every so many steps.
_SYMMETRISE = 8


class Noise(NamedTuple):
    """One setting, or with a first axis more, a stack of them."""

    #: Against the scenario that was linearised: the change of the process noise for each step and
    #: for each metre, and by state, the changes of the odometry's scale (relative) and delay.
    process: Array
    per_metre: Array
    scale: Array
    delay: Array
    #: Over all sources' values and one more: the white noise, and the change of the latency.
    white: Array
    latency: Array
    #: Over all states: the covariance and the correlation time of the slow errors.
    persistent: Array
    correlation_time: Array


def innovations(
    prior: tuple[Array, Array], steps: list[Step], noise: Noise, until: float
) -> tuple[Array, Array]:
    """Return each filter's innovation of each value up to a time, and the variance of that.

    A value is predicted from all before it, even within its own reading, so these are independent.
    """
    size, covariance = len(prior[0]), noise.persistent.copy()
    mean = np.zeros(covariance.shape[:2])
    mean[:, :size], covariance[:, :size, :size] = prior
    found, has_latency, has_distance = [], bool(noise.latency.any()), noise.per_metre.any()
    for number, step in enumerate(steps):
        if step.motion is not None:
            matrix, offset, process = step.motion
            mean[:, :size] = mean[:, :size] @ matrix.T + offset
            covariance[:, :size] = matrix @ covariance[:, :size]
            covariance[:, size:, :size] = transposed(covariance[:, :size, size:])
            own = covariance[:, :size, :size] @ matrix.T + process + noise.process
            if step.driven is not None:
                change, by_delay, roots = step.driven
                mean[:, :size] += noise.scale * change + noise.delay * by_delay
                own += noise.per_metre * np.outer(roots, roots) if has_distance else 0.0
            covariance[:, :size, :size] = own
        for update in (update for update in step.updates if update.time <= until):
            found.append(_update(mean, covariance, update, noise, has_latency))
        if not number % _SYMMETRISE:
            covariance = (covariance + transposed(covariance)) / 2
    none = np.zeros((2, len(mean), 0))
    residuals, variances = np.concatenate([none, *found], axis=2)
    return residuals, variances


def _update(
    mean: Array, covariance: Array, update: Update, noise: Noise, has_latency: bool
) -> Array:
    """Update in place. With S = L L', the innovation L^-1 y is white, and its gain (L^-1 H P)'."""
    if len(errors := update.errors):
        kept = np.exp(-update.gaps / noise.correlation_time[:, errors])
        mean[:, errors] *= kept
        covariance[:, errors] *= kept[:, :, None]
        covariance[:, :, errors] *= kept[:, None]
        block = slice(None), errors[:, None], errors
        covariance[block] += noise.persistent[block] * (1 - kept[:, :, None] * kept[:, None])
    jacobian, value, rows = update.jacobian, update.value, update.rows
    if has_latency:
        latency = noise.latency[:, rows]
        jacobian = jacobian - latency[..., None] * update.slope
        value = value + latency * update.drift
    projected = jacobian @ covariance
    spread = projected @ transposed(jacobian) + update.fixed_noise
    spread += noise.white[:, rows[:, None], rows] * update.pairs
    root = np.linalg.cholesky(spread)
    inverse = np.linalg.inv(root)
    gain = inverse @ projected
    whitened = inverse @ (value[..., None] - jacobian @ mean[..., None])
    across = np.ascontiguousarray(transposed(gain))
    mean += (across @ whitened)[..., 0]
    covariance -= across @ gain
    std = root.diagonal(axis1=1, axis2=2)
    return np.array([whitened[..., 0] * std, std**2])
