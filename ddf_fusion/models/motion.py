"""What a motion model provides."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.numeric import differentiate
from ddf_fusion.models.poses import PLANAR, PoseGeometry
from ddf_fusion.models.settings import Schema


class MotionModel(ABC):
    """How one variable moves: x(t + duration) = move(x, u, duration) + noise.

    A subclass is built as `Model(size, dt, **keys)`: `size` is the length of the prior's mean,
    and `keys` are the variable's own keys in the scenario. It raises ValueError if they are wrong.
    A duration is at most `dt` long, and negative when a measurement precedes its step.
    """

    #: JSON Schema of each scenario key that the constructor takes.
    keys: ClassVar[dict[str, Schema]] = {}
    #: The scenario key that gives the known control input u, if there is one.
    control_key: ClassVar[str | None] = None
    #: Whether `move` is affine in the state, and `noise` independent of it.
    linear: ClassVar[bool] = False
    #: False if the variable never changes.
    moves: ClassVar[bool] = True
    #: Whether a control from odometry may end with a sideways speed, beyond `control_size`.
    takes_sideways: ClassVar[bool] = False

    control_size = 0
    #: Where the position, the velocity and the angles lie in the state.
    position: tuple[int, ...] = ()
    velocity: tuple[int, ...] = ()
    angles: tuple[int, ...] = ()

    def __init__(self, size: int, dt: float) -> None:
        self.size = size
        self.dt = dt

    @cached_property
    def pose_geometry(self) -> PoseGeometry | None:
        """The kind of pose that the state is, if any. A model sets `SPATIAL` here itself."""
        return PLANAR if (self.size, self.position, self.angles) == (3, (0, 1), (2,)) else None

    @abstractmethod
    def move(self, state: Array, control: Array, duration: float) -> Array:
        """Return the state after `duration`, without noise and without wrapping angles."""

    @abstractmethod
    def noise(self, state: Array, control: Array, duration: float) -> Array:
        """Return the covariance of the noise gathered over a positive `duration`."""

    def jacobian(self, state: Array, control: Array, duration: float) -> Array:
        """Return the derivative of `move` by the state. The default is numerical."""
        return differentiate(lambda x: self.move(x, control, duration), state, self.angles)
