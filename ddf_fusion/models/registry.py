"""Finds a model by its name in a scenario: ours, or one that another package declares."""

from importlib.metadata import entry_points
from typing import Generic, TypeVar

from ddf_fusion.models.body_sensors import (
    AzimuthElevation,
    Bearing,
    BodyPosition,
    Range,
    RangeBearing,
    RelativePose,
)
from ddf_fusion.models.constant import Constant
from ddf_fusion.models.constant_velocity import ConstantVelocity
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.unicycle import Unicycle, XyzYaw
from ddf_fusion.models.world_sensors import BiasedPosition, Direct, Height, Localizer, Position

Model = TypeVar("Model")


class Registry(Generic[Model]):
    """Built-in models, and those in one entry-point group.

    A scenario can only choose among installed models; it cannot name code to import.
    """

    def __init__(self, group: str, base: type, built_in: dict[str, type[Model]]) -> None:
        self._group = group
        self._base = base
        self.built_in = built_in

    def names(self) -> list[str]:
        """Return every model's name."""
        return [*self.built_in, *(entry.name for entry in entry_points(group=self._group))]

    def find(self, name: str) -> type[Model] | None:
        """Return the class with this name, if there is one."""
        if name in self.built_in:
            return self.built_in[name]
        for entry in entry_points(group=self._group, name=name):
            try:
                found: type[Model] = entry.load()
            except Exception as error:
                raise ValueError(f"model {name!r} ({entry.value}) did not load: {error}") from error
            if not (isinstance(found, type) and issubclass(found, self._base)):
                raise ValueError(
                    f"model {name!r} ({entry.value}) has to be a subclass of {self._base.__name__}"
                )
            return found
        return None


MOTION_MODELS: Registry[MotionModel] = Registry(
    "ddf_fusion.motion_models",
    MotionModel,
    {
        "constant": Constant,
        "constant_velocity": ConstantVelocity,
        "unicycle": Unicycle,
        "xyz_yaw": XyzYaw,
    },
)
SENSOR_MODELS: Registry[SensorModel] = Registry(
    "ddf_fusion.sensor_models",
    SensorModel,
    {
        "direct": Direct,
        "localizer": Localizer,
        "position": Position,
        "height": Height,
        "biased_position": BiasedPosition,
        "range_bearing": RangeBearing,
        "range": Range,
        "bearing": Bearing,
        "azimuth_elevation": AzimuthElevation,
        "body_position": BodyPosition,
        "relative_pose": RelativePose,
    },
)
