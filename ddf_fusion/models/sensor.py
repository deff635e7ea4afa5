"""What a sensor model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.numeric import differentiate
from ddf_fusion.models.poses import Tilt
from ddf_fusion.models.settings import Schema

#: Takes each operand's states as an array (hypothesis, reading, state). Returns the values as
#: (hypothesis, reading, value), and the Jacobians as (hypothesis, reading, value, state).
Stack = Callable[..., tuple[Array, Array]]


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
    #: What z is in a standard ROS message: "position", "pose" (with a heading), "height",
    #: "range", "bearing", "range_bearing", "azimuth_elevation" or nothing.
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

    def stacked(self, models: Sequence["SensorModel"]) -> Stack:
        """Return a `linearise` for many readings at once, whose `models` are of this one's kind."""

        def linearise(*states: Array) -> tuple[Array, Array]:
            shape = states[0].shape[:2]
            each = (functions[n](*(s[h, n] for s in states)) for h, n in np.ndindex(shape))
            values, jacobians = zip(*each, strict=True)
            return np.reshape(values, (*shape, -1)), np.reshape(jacobians, (*shape, self.size, -1))

        functions = list(map(linearisation_of, models))
        return linearise

    def at_tag(self, position: Sequence[float], heading: float) -> "SensorModel":
        """Return the model for a tag that is fixed to the target, or raise ValueError."""
        raise ValueError("this model cannot measure a tag; name the tag's pose as the target")

    @property
    def uses_tilt(self) -> bool:
        """Whether z depends on the roll and pitch of a pose."""
        return False

    def tilted(self, *tilts: Tilt) -> "SensorModel":
        """Return the model for a moment at which the variables have these rolls and pitches."""
        return self

    def sees_heading(self, operand: int) -> bool:
        """Whether z depends on the heading of the target (0), or of one of the others."""
        return self.quantity != "range" if operand else self.quantity == "pose"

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
    is_stale = _is_overridden(model, "linearise", "measure", "jacobian")
    return partial(SensorModel.linearise, model) if is_stale else model.linearise


def stack_of(models: Sequence[SensorModel]) -> Stack:
    """Return `stacked` for some models of one kind, with the same care."""
    is_stale = _is_overridden(models[0], "stacked", "linearise", "measure", "jacobian")
    return SensorModel.stacked(models[0], models) if is_stale else models[0].stacked(models)


def _is_overridden(model: SensorModel, method: str, *replaced: str) -> bool:
    """Whether one of the methods that another stands for is defined in a later subclass."""
    names = (vars(kind).keys() for kind in type(model).__mro__)
    return method not in next(each for each in names if not each.isdisjoint((method, *replaced)))
