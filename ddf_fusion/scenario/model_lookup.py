"""Finds the model that a variable, a group or a sensor names, and the keys meant for it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from ddf_fusion.errors import unknown
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.registry import Registry
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.scenario.place import Place

Model = TypeVar("Model")


def find_model(
    registry: Registry[Model], spec: Mapping[str, Any], place: Place, also: Sequence[str] = ()
) -> type[Model]:
    """Return the class that an entry's `model` key names. An error also suggests `also`."""
    if "model" not in spec:
        given = ", ".join(spec) or "none"
        raise place.error(f"the key 'model' is missing; the keys given here are: {given}")
    with (place / "model").blamed():
        model = registry.find(str(spec["model"]))
        if model is None:
            raise ValueError(unknown("model", str(spec["model"]), [*registry.names(), *also]))
    return model


def settings_of(model: type[MotionModel | SensorModel], spec: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of an entry that its model's constructor takes."""
    return {key: spec[key] for key in model.keys if key in spec}
