"""Builds a scenario's variables and landmarks."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.models.constant import Constant, ConstantPose
from ddf_fusion.models.control import Control
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.poses import PLANAR, SPATIAL
from ddf_fusion.models.registry import MOTION_MODELS, Registry
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.settings import covariance
from ddf_fusion.scenario.builders.wiring import check_topic
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.scenario.format.schema import variable_schema
from ddf_fusion.scenario.format.truth import TruthSource

# The start time of a constant control input, which has no timetable.
_ALWAYS = -1e18


def used_as_poses(document: Spec) -> set[str]:
    """Return the names that sensors and tags take for poses, before those are validated."""
    names, robots = (
        {str(tag["pose"]) for tag in document.get("tags", {}).values()},
        document["robots"],
    )
    for sensor in (sensor for robot in robots.values() for sensor in robot["sensors"].values()):
        if "pose" in sensor:
            names.add(str(sensor["pose"]))
        if sensor.get("model") == "relative_pose" and isinstance(sensor.get("targets"), list):
            names.update(map(str, sensor["targets"]))
    return names


def build_variable(
    name: str, spec: Spec, dt: float, location: YamlLocation, is_pose: bool
) -> Variable:
    """Build one entry of `variables`. If it `is_pose`, a constant's last state is a heading."""
    model = find_model(MOTION_MODELS, spec, location)
    location.check(spec, variable_schema(model))
    mean = np.array(spec["prior"]["mean"], dtype=float)
    if model is Constant and is_pose and len(mean) in (PLANAR.size, SPATIAL.size):
        model = ConstantPose
    with location.locate_errors():
        motion = model(len(mean), dt, **settings_of(model, spec))
    with (location / "prior" / "variance").locate_errors():
        prior = covariance(spec["prior"]["variance"], len(mean))
    control = Control(motion.control_size)
    if model.control_key is not None and model.control_key in spec:
        with (location / model.control_key).locate_errors():
            _fill_control(control, spec[model.control_key], motion.control_size)
    return Variable(name, motion, mean, prior, control)


def build_truth(
    specs: Mapping[str, Spec], variables: Mapping[str, Variable], location: YamlLocation
) -> dict[str, TruthSource]:
    """Return the source of truth of each variable that names one."""
    sources = {}
    for name in (name for name, spec in specs.items() if "truth" in spec):
        given, here = specs[name]["truth"], location / name / "truth"
        if not 0 < len(variables[name].motion.position) <= 3:
            raise here.error("this variable has no position in space to score; remove the key")
        if isinstance(given, str):
            check_topic(given, here)
            sources[name] = TruthSource(topic=given)
        elif frame := str(given["frame"]).lstrip("/"):
            sources[name] = TruthSource(frame=frame)
        else:
            raise (here / "frame").error("it is empty; give the name of a tf frame")
    return sources


def _fill_control(control: Control, given: list[Any], size: int) -> None:
    """Fill a control from one vector, or from a list of {time, value}."""
    timed = [isinstance(entry, dict) for entry in given]
    if any(timed) and not all(timed):
        raise ValueError(
            "this mixes numbers and {time, value} entries; give one vector, or only such entries"
        )
    changes = [(e["time"], e["value"]) for e in given] if all(timed) else [(_ALWAYS, given)]
    if len({time for time, _ in changes}) < len(changes):
        raise ValueError("two entries have the same time; remove one, or correct its time")
    for time, value in changes:
        if len(value) != size:
            raise ValueError(f"a value needs {size} numbers, not {len(value)}")
        control.set(float(time), np.array(value, dtype=float))


Model = TypeVar("Model")


def find_model(
    registry: Registry[Model], spec: Spec, location: YamlLocation, also: Sequence[str] = ()
) -> type[Model]:
    """Return the class that an entry's `model` key names. An error also suggests `also`."""
    if "model" not in spec:
        given = ", ".join(spec) or "none"
        raise location.error(f"the key 'model' is missing; the keys given here are: {given}")
    with (location / "model").locate_errors():
        model = registry.find(str(spec["model"]))
        if model is None:
            raise ValueError(unknown("model", str(spec["model"]), [*registry.names(), *also]))
    return model


def settings_of(model: type[MotionModel | SensorModel], spec: Spec) -> dict[str, Any]:
    """Return the keys of an entry that its model's constructor takes."""
    return {key: spec[key] for key in model.keys if key in spec}
