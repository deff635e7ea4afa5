"""Builds a scenario's robots and their sensors."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.role import Source, SourceKey, Variable
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.registry import SENSOR_MODELS
from ddf_fusion.models.settings import covariance
from ddf_fusion.scenario import schema
from ddf_fusion.scenario.place import Place
from ddf_fusion.scenario.scenario import Robot, Sensor
from ddf_fusion.scenario.variables import find_model

_BODY_FRAME = "base_link"
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


class RobotBuilder:
    """Builds one entry of `robots`, given the variables and landmarks."""

    def __init__(self, name: str, everything: Mapping[str, Variable], frame: str) -> None:
        self._name = name
        self._everything = everything
        self._frame = frame
        self._held: dict[str, None] = {}

    def build(self, spec: Mapping[str, Any], place: Place) -> Robot:
        """Return the robot."""
        self._held = dict.fromkeys(_distinct(spec["variables"], place / "variables"))
        for name in self._held:
            if self._operand(name, place / "variables").covariance is None:
                raise (place / "variables").error(f"{name!r} is a known landmark; nobody holds one")
        scope = Scope.of({name: self._everything[name].motion.size for name in self._held})
        if scope.size > schema.MAX_STATES:
            raise place.error(f"it holds {scope.size} states; the limit is {schema.MAX_STATES}")
        sensors = spec["sensors"].items()
        return Robot(scope, {n: self._sensor(n, s, place / "sensors" / n) for n, s in sensors})

    def _sensor(self, name: str, spec: Mapping[str, Any], place: Place) -> Sensor:
        model = None
        if spec.get("model") != "odometry":
            model = find_model(SENSOR_MODELS, spec, place, also=["odometry"])
        place.check(spec, schema.ODOMETRY if model is None else schema.sensor_schema(model))
        roles = () if model is None else model.roles
        others = [self._operand(str(spec[role]), place / role) for role in roles]
        sources = {}
        for target in _distinct(spec["targets"], place / "targets"):
            key = (self._name, name, target)
            operands = (self._operand(target, place / "targets"), *others)
            with place.blamed():
                if model is None:
                    sources[target] = _odometry(key, operands[0], spec)
                    continue
                settings = {key: spec[key] for key in model.keys if key in spec}
                built = model(*(operand.motion for operand in operands), **settings)
            with (place / "variance").blamed():
                noise = covariance(spec["variance"], built.size)
            limits = spec.get("outlier_threshold"), spec.get("timeout")
            sources[target] = Source(key, built, operands, noise, *limits)
            if len(set(operands)) < len(operands) or not sources[target].estimated:
                raise place.error(f"{target!r} plays two parts, or nothing is left to estimate")
        for table in ("topics", "visible"):
            for target in spec.get(table, {}):
                if target not in sources:
                    raise (place / table / target).error(unknown("target", target, sources))
        frame = spec.get("frame", _BODY_FRAME if model is None or "pose" in roles else self._frame)
        message = _message_type(spec, list(sources.values()), place)
        topics, visible = spec.get("topics", {}), spec.get("visible", {})
        return Sensor(str(spec["model"]), sources, str(frame), message, topics, visible)

    def _operand(self, name: str, place: Place) -> Variable:
        variable = self._everything.get(name)
        if variable is None:
            raise place.error(unknown("variable", name, self._everything))
        if variable.covariance is not None and name not in self._held:
            raise place.error(f"{name!r} is not among the variables that {self._name!r} holds")
        return variable


def _odometry(key: SourceKey, pose: Variable, spec: Mapping[str, Any]) -> Source:
    if pose.motion.control_key != "velocity":
        raise ValueError(f"odometry cannot drive {pose.name!r}: its model takes no velocity")
    speed, turn_rate = Source.top_speeds
    top_speeds = float(spec.get("max_speed", speed)), float(spec.get("max_turn_rate", turn_rate))
    noise = np.eye(pose.motion.control_size)
    return Source(key, None, (pose,), noise, timeout=spec.get("timeout"), top_speeds=top_speeds)


def _distinct(given: Sequence[Any], place: Place) -> list[str]:
    names = [str(name) for name in given]
    if len(set(names)) < len(names):
        raise place.error(f"{next(n for n in names if names.count(n) > 1)!r} is listed twice")
    return names


def _message_type(spec: Mapping[str, Any], sources: Sequence[Source], place: Place) -> str | None:
    """Check a sensor's `message` and `topics`, and return the type's full name."""
    if ("message" in spec) != ("topics" in spec):
        raise place.error("'message' and 'topics' go together")
    if "message" not in spec:
        return None
    types = {full.rsplit("/", 1)[1]: full for full in schema.MESSAGE_QUANTITIES}
    short = spec["message"].rsplit("/", 1)[-1]
    if short not in types:
        raise (place / "message").error(unknown("message", spec["message"], types))
    for source in sources:
        quantity = "twist" if source.model is None else source.model.quantity
        if quantity not in schema.MESSAGE_QUANTITIES[types[short]]:
            raise (place / "message").error(f"a {short} does not hold what this sensor measures")
    _distinct(list(spec["topics"].values()), place / "topics")
    for target, topic in spec["topics"].items():
        if not _TOPIC.fullmatch(topic):
            raise (place / "topics" / target).error(f"{topic!r} is not a valid ROS topic name")
    return types[short]
