"""What a sensor model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.numeric import differentiate
from ddf_fusion.models.settings import Schema


class SensorModel(ABC):
    """What a sensor reads from one target: z = measure(target, *others) + noise.

    A subclass is built for each target as `Model(target, *others, **keys)`. `target` and `others`
    are the motion models of the variables involved, which say where their position lies; `others`
    follow `roles`. The constructor raises ValueError if they do not suit it.
    """

    #: JSON Schema of each scenario key that the constructor takes.
    keys: ClassVar[dict[str, Schema]] = {}
    #: Scenario keys that name the other variables involved, such as "bias" or "pose".
    roles: tuple[str, ...] = ()
    #: Roles that a scenario may leave out. A model that is given one adds it to its own `roles`.
    optional_roles: ClassVar[tuple[str, ...]] = ()

    #: The length of z, and where its angles lie.
    size: int
    angles: tuple[int, ...] = ()
    #: Whether `measure` is affine in the states.
    linear = False
    #: What z is in a standard ROS message: "position", "pose" (x, y, heading), "range", "bearing",
    #: "range_bearing" or nothing.
    quantity: str | None = None

    def __init__(self, target: MotionModel, *others: MotionModel) -> None:
        self.target = target
        self.others = others

    @abstractmethod
    def measure(self, *states: Array) -> Array:
        """Return z without noise."""

    def jacobian(self, *states: Array) -> Array:
        """Return the derivative of z by the states, side by side. The default is numerical."""
        cuts = np.cumsum([len(state) for state in states])[:-1]
        stacked = np.concatenate(states)
        return differentiate(lambda x: self.measure(*np.split(x, cuts)), stacked, self.angles)

    def linearise(self, *states: Array) -> tuple[Sequence[float], Array]:
        """Return `measure` and `jacobian`. A model may do both at once, to save time."""
        return np.ravel(self.measure(*states)).tolist(), self.jacobian(*states)

    def place_target(
        self, value: Array, noise: Array, states: Sequence[Array], covariance: Array
    ) -> Array:
        """Return the target's state to linearise at, given a reading and its noise covariance.

        `states` are the predictions, and `covariance` is the target's.
        The default keeps the prediction, which can be metres off at a first sighting or after a
        gap, so a sensor that can tell where the target is should say so.
        """
        return states[0]

    def linearisation_noise(self, states: Sequence[Array], covariance: Array) -> Array | float:
        """Return a covariance for what linearising at `states` leaves out."""
        return 0.0

    def is_return(self, value: Array) -> bool:
        """Whether a reading is of something. One that means "nothing in range" is not fused."""
        return True

    def sees(self, *states: Array) -> bool:
        """Whether the simulator gives a reading for these true states."""
        return True


def position_selector(model: MotionModel, role: str = "target") -> Array:
    """Return the matrix that picks the position out of a state."""
    if not model.position:
        raise ValueError(f"the {role} has no position for this sensor to measure")
    return np.eye(model.size)[list(model.position)]


def linearisation_of(model: SensorModel) -> Callable[..., tuple[Sequence[float], Array]]:
    """Return a model's `linearise`, unless a subclass has since overridden either half of it."""
    for kind in type(model).__mro__:
        if "linearise" in vars(kind):
            break
        if not vars(kind).keys().isdisjoint(("measure", "jacobian")):
            return partial(SensorModel.linearise, model)
    return model.linearise
