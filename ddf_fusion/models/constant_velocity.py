"""Nearly constant velocity, in two or three dimensions."""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from ddf_fusion.graph.linalg import Array, symmetric_part
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.settings import POSITIVE, VARIANCE, Schema, noise_covariance

_MIN_NOISE = 1e-14


class ConstantVelocity(MotionModel):
    """State [x, vx, y, vy] or [x, vx, y, vy, z, vz]; on each axis v' = -v / velocity_decay + u.

    The noise is either `process_variance`, added per step of dt (Dagan and Ahmed, eq. 15), or
    `acceleration_density`, the spectral density of a white acceleration in m^2/s^3.
    """

    keys: ClassVar[dict[str, Schema]] = {
        "process_variance": VARIANCE,
        "acceleration_density": VARIANCE,
        "velocity_decay": POSITIVE,
    }
    control_key = "acceleration"
    linear = True

    def __init__(
        self,
        size: int,
        dt: float,
        process_variance: ArrayLike | None = None,
        acceleration_density: ArrayLike | None = None,
        velocity_decay: float = np.inf,
    ) -> None:
        super().__init__(size, dt)
        if size not in (4, 6):
            raise ValueError(f"the prior's mean needs 4 numbers (2D) or 6 (3D), not {size}")
        if velocity_decay < dt / 10:
            raise ValueError(
                f"velocity_decay is a time in seconds, and has to be at least dt / 10 = {dt / 10:g}"
            )
        self.control_size = axes = size // 2
        self.position = tuple(range(0, size, 2))
        self.velocity = tuple(range(1, size, 2))
        self._rate = 1.0 / velocity_decay
        self._per_step = self._density = np.zeros(0)
        if process_variance is not None and acceleration_density is None:
            self._per_step = noise_covariance(process_variance, size, "process_variance")
        elif acceleration_density is not None and process_variance is None:
            self._density = noise_covariance(acceleration_density, axes, "acceleration_density")
        else:
            raise ValueError("give exactly one of process_variance and acceleration_density")
        if self._rate:  # With no noise, a decaying velocity would come to be known infinitely well.
            noise = self._per_step if self._per_step.size else self._density
            np.fill_diagonal(noise, noise.diagonal().clip(min=_MIN_NOISE))

    def move(self, state: Array, control: Array, duration: float) -> Array:
        transition, gain = _kinematics(self.control_size, self._rate, duration)
        moved: Array = transition.dot(state) + gain.dot(control)
        return moved

    def noise(self, state: Array, control: Array, duration: float) -> Array:
        if self._per_step.size:
            return self._per_step * (duration / self.dt)
        return _kron(self._density, _unit_noise(self._rate, duration))

    def jacobian(self, state: Array, control: Array, duration: float) -> Array:
        return _kinematics(self.control_size, self._rate, duration)[0]


@lru_cache(maxsize=1024)
def _kinematics(axes: int, rate: float, duration: float) -> tuple[Array, Array]:
    """Return F and G of x' = F x + G u."""
    if rate:
        flow = expm(np.array([[0, 1, 0], [0, -rate, 1], [0, 0, 0]]) * duration)
    else:
        flow = np.array([[1, duration, duration**2 / 2], [0, 1, duration]])
    return _kron(np.eye(axes), flow[:2, :2]), _kron(np.eye(axes), flow[:2, 2:])


@lru_cache(maxsize=1024)
def _unit_noise(rate: float, duration: float) -> Array:
    """Return one axis's Q for a unit density, by Van Loan's matrix exponential."""
    if not rate:
        return np.array([[duration**3 / 3, duration**2 / 2], [duration**2 / 2, duration]])
    drift = np.array([[0, 1], [0, -rate]])
    flow = expm(np.block([[-drift, np.diag([0, 1])], [np.zeros((2, 2)), drift.T]]) * duration)
    return symmetric_part(flow[2:, 2:].T @ flow[:2, 2:])


def _kron(outer: Array, inner: Array) -> Array:
    """The Kronecker product, at a tenth of the cost of `numpy.kron` for matrices this small."""
    blocks: Array = outer[:, None, :, None] * inner[:, None, :]
    return blocks.reshape(len(outer) * len(inner), -1)
