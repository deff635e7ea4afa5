"""Builds a scenario's robots and their sensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.role import Source, SourceKey, Variable
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.registry import SENSOR_MODELS
from ddf_fusion.models.settings import covariance
from ddf_fusion.scenario import schema
from ddf_fusion.scenario.groups import GroupBuilder, polygon
from ddf_fusion.scenario.place import Place
from ddf_fusion.scenario.scenario import Robot, Sensor
from ddf_fusion.scenario.variables import find_model
from ddf_fusion.scenario.wiring import build_wiring, check_topic, distinct


class RobotBuilder:
    """Builds one entry of `robots`, given the variables and landmarks."""

    def __init__(
        self,
        name: str,
        everything: Mapping[str, Variable],
        document: Mapping[str, Any],
        groups: GroupBuilder,
    ) -> None:
        self._name = name
        self._everything = {**everything, **groups.members}
        self._groups = groups
        self._document = document
        self._held: dict[str, None] = {}

    def build(self, spec: Mapping[str, Any], place: Place) -> Robot:
        """Return the robot."""
        self._held = dict.fromkeys(distinct(spec["variables"], place / "variables"))
        for name in self._held:
            if self._operand(name, place / "variables").covariance is None:
                raise (place / "variables").error(f"{name!r} is a known landmark; nobody holds one")
        groups = tuple(name for name in self._held if name in self._groups.groups)
        named = (name for name in self._held if name not in groups)
        scope = Scope.of({name: self._everything[name].motion.size for name in named})
        if "interest" in spec and not groups:
            raise (place / "interest").error("it says where groups are tracked, and none is listed")
        if scope.size > schema.MAX_STATES:
            raise place.error(f"it holds {scope.size} states; the limit is {schema.MAX_STATES}")
        sensors = {n: self._sensor(n, s, place / "sensors" / n) for n, s in spec["sensors"].items()}
        space = f"{spec['tf_namespace'].rstrip('/')}/" if spec.get("tf_namespace") else ""
        check_topic(f"{space}tf", place / "tf_namespace")
        return Robot(scope, sensors, space, groups, polygon(spec, "interest", place))

    def _sensor(self, name: str, spec: Mapping[str, Any], place: Place) -> Sensor:
        model = None
        if spec.get("model") != "odometry":
            model = find_model(SENSOR_MODELS, spec, place, also=["odometry"])
        place.check(spec, schema.ODOMETRY if model is None else schema.sensor_schema(model))
        roles = (
            () if model is None else (*model.roles, *(r for r in model.optional_roles if r in spec))
        )
        others = [self._operand(str(spec[role]), place / role) for role in roles]
        for role in (role for role in roles if str(spec[role]) in self._groups.groups):
            raise (place / role).error("a group can only be a target")
        sources = {}
        for target in distinct(spec["targets"], place / "targets"):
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
        wiring = build_wiring(spec, sources, self._document, place)
        detectors = {
            group: self._groups.detector(sources.pop(group), spec, place)
            for group in self._groups.groups
            if group in sources
        }
        for stray in () if detectors else sorted(spec.keys() & schema.DETECTOR_KEYS):
            raise (place / stray).error("this is for a sensor that has a group among its targets")
        if "station" in spec and sources:
            raise (place / "station").error("a sensor with a station can only detect groups")
        return Sensor(str(spec["model"]), sources, wiring, spec.get("visible", {}), detectors)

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
    keys = {**schema.defaults(schema.ODOMETRY["properties"]), **spec}
    noise = np.eye(pose.motion.control_size)
    return Source(
        key,
        None,
        (pose,),
        noise,
        timeout=spec.get("timeout"),
        top_speeds=(float(keys["max_speed"]), float(keys["max_turn_rate"])),
        scales=(float(keys["scale"][0]), float(keys["scale"][1])),
        delay=float(keys["delay"]),
    )
