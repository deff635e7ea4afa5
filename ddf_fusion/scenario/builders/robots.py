"""Builds a scenario's robots and their sensors."""

import math
from collections.abc import Mapping

import numpy as np

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.linearisation.pose_odometry import SPATIAL_READING
from ddf_fusion.fusion.types.sources import (
    MeasurementSource,
    OdometrySource,
    PoseOdometrySource,
    Source,
    SourceKey,
)
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.models.control import Control
from ddf_fusion.models.gauss_markov import GaussMarkov
from ddf_fusion.models.poses import SPATIAL
from ddf_fusion.models.registry import SENSOR_MODELS
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.settings import covariance, noise_covariance
from ddf_fusion.models.unicycle import Unicycle
from ddf_fusion.models.world_sensors import Localizer
from ddf_fusion.scenario.builders.groups import GroupBuilder, polygon
from ddf_fusion.scenario.builders.landmarks import Tag
from ddf_fusion.scenario.builders.variables import find_model, settings_of
from ddf_fusion.scenario.builders.wiring import build_wiring, check_topic
from ddf_fusion.scenario.format import schema
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.scenario.format.wiring import quantity
from ddf_fusion.scenario.scenario import Robot, Sensor

_NEGLIGIBLE = 1e-12


class RobotBuilder:
    """Builds one entry of `robots`, given the variables, landmarks and groups."""

    def __init__(
        self,
        name: str,
        declared: Mapping[str, Variable],
        tags: Mapping[str, Tag],
        document: Spec,
        groups: GroupBuilder,
    ) -> None:
        self._name = name
        self._declared = {**declared, **groups.members}
        self._tags, self._groups, self._document = tags, groups, document
        self._held: dict[str, None] = {}

    def build(self, spec: Spec, location: YamlLocation) -> Robot:
        """Validate the entry and return the robot."""
        listed = location / "variables"
        self._held = dict.fromkeys(listed.unique_names(spec["variables"]))
        for name in self._held:
            if self._operand(name, listed).covariance is None:
                raise listed.error(
                    f"{name!r} is a known landmark, which no robot estimates; remove it from this "
                    "list, and keep it among the sensor's targets"
                )
        groups = tuple(name for name in self._held if name in self._groups.groups)
        scope = scope_of(self._declared[name] for name in self._held if name not in groups)
        if "interest" in spec and not groups:
            raise (location / "interest").error(
                "an interest says where groups are tracked, but this robot lists no group; add "
                "one to its variables, or remove the key"
            )
        if scope.size > schema.MAX_STATES:
            raise location.error(
                f"this robot holds {scope.size} states; the limit is {schema.MAX_STATES}"
            )
        here = location / "sensors"
        sensors = {name: self._sensor(name, s, here / name) for name, s in spec["sensors"].items()}
        space = f"{spec['tf_namespace'].rstrip('/')}/" if spec.get("tf_namespace") else ""
        check_topic(f"{space}tf", location / "tf_namespace")
        return Robot(scope, sensors, space, groups, polygon(spec, "interest", location))

    def _sensor(self, name: str, spec: Spec, location: YamlLocation) -> Sensor:
        sources = self._sources(name, spec, location)
        if spec.get("latency", 0) > self._document["lag"]:
            raise (location / "latency").error(
                "every reading would be later than the scenario's lag allows; raise the lag"
            )
        wiring = build_wiring(spec, sources, self._document, location)
        detectors = {
            group: self._groups.detector(sources.pop(group), spec, location)
            for group in self._groups.groups
            if group in sources
        }
        if not detectors and (misplaced := spec.keys() & schema.DETECTOR_KEYS):
            raise (location / min(misplaced)).error(
                "this key is only for a sensor that has a group among its targets; remove it"
            )
        if "station" in spec and sources:
            raise (location / "station").error(
                "a sensor with a station can only detect groups; give its named targets to "
                "another sensor"
            )
        return Sensor(str(spec["model"]), sources, wiring, spec.get("visible", {}), detectors)

    def _sources(self, sensor: str, spec: Spec, location: YamlLocation) -> dict[str, Source]:
        """Check a sensor's keys against its model, and return its source for each target."""
        model, others = None, []
        if (kind := str(spec.get("model"))) in schema.ODOMETRY_MODELS:
            location.check(spec, schema.ODOMETRY_MODELS[kind])
        else:
            model = find_model(SENSOR_MODELS, spec, location, also=list(schema.ODOMETRY_MODELS))
            location.check(spec, schema.sensor_schema(model))
            roles = (*model.roles, *(role for role in model.optional_roles if role in spec))
            others = [self._role_operand(str(spec[role]), location / role) for role in roles]
        sources = {}
        for target in (location / "targets").unique_names(spec["targets"]):
            key = SourceKey(self._name, sensor, target)
            tag = None if model is None else self._tags.get(target)
            variable = self._operand(tag.pose if tag else target, location / "targets")
            if model is None:
                sources[target] = _odometry_source(key, variable, spec, location)
            else:
                sources[target] = measurement_source(
                    key, model, (variable, *others), tag, spec, location
                )
                self._check_heading(sources[target], location / "targets")
        return sources

    def _check_heading(self, source: Source, location: YamlLocation) -> None:
        listed = self._document["landmarks"]
        given = listed.get(source.target) if isinstance(listed, Mapping) else None
        if isinstance(given, Mapping) and "heading" not in given and quantity(source) == "pose":
            raise location.error(
                f"this sensor measures the heading of {source.target!r}, so give that landmark one"
            )

    def _role_operand(self, name: str, location: YamlLocation) -> Variable:
        variable = self._operand(name, location)
        if name in self._groups.groups:
            raise location.error(
                f"a group can only be a target; name a variable here in place of {name!r}"
            )
        return variable

    def _operand(self, name: str, location: YamlLocation) -> Variable:
        variable = self._declared.get(name)
        if name in self._tags:
            pose = self._tags[name].pose
            raise location.error(f"a tag can only be measured; name {pose!r} in place of {name!r}")
        if variable is None:
            raise location.error(unknown("variable", name, [*self._declared, *self._tags]))
        if variable.covariance is not None and name not in self._held:
            raise location.error(
                f"{name!r} is not among the variables that {self._name!r} holds; add it to that "
                "robot's 'variables'"
            )
        return variable


def measurement_source(
    key: SourceKey,
    model: type[SensorModel],
    operands: tuple[Variable, ...],
    tag: Tag | None,
    spec: Spec,
    location: YamlLocation,
) -> MeasurementSource:
    """Build a valid sensor's source for one target, which is the first of the `operands`."""
    with location.locate_errors():
        built = model(*(operand.motion for operand in operands), **settings_of(model, spec))
        built = built if tag is None else built.at_tag(tag.position, tag.heading)
    with (location / "variance").locate_errors():
        noise = covariance(spec["variance"], built.size)
    timeout, gate = spec.get("timeout"), spec.get("outlier_threshold")
    source = MeasurementSource(
        key,
        operands,
        noise,
        timeout,
        model=built,
        outlier_threshold=gate,
        slow_error=_slow_error(key, built, spec, location),
        latency=float(spec.get("latency", 0.0)),
    )
    if len(set(operands)) < len(operands):
        raise location.error(
            f"one variable plays two parts in the readings of {key.target!r}; the target, the pose "
            "and the bias have to be different variables"
        )
    if not source.estimated:
        raise location.error(
            f"a reading of {key.target!r} involves only known landmarks, so nothing is left to "
            "estimate; remove it from the targets"
        )
    return source


def _slow_error(
    key: SourceKey, model: SensorModel, spec: Spec, location: YamlLocation
) -> Variable | None:
    here = location / "persistent_variance"
    with here.locate_errors():
        if not np.ravel(np.array(given := spec.get("persistent_variance", 0), object)).any():
            return None
        variance = noise_covariance(given, model.size, "the persistent variance")
    if isinstance(model, Localizer):
        raise here.error("a localizer's errors count as correlated already; remove the key")
    # An axis with no slow error gets a negligible one, since a prior has to be definite.
    variance += np.diag(_NEGLIGIBLE * variance.max() * np.ones(model.size))
    dt, seconds = model.target.dt, float(spec.get("correlation_time", math.inf))
    name, motion = f"the slow error of {'/'.join(key)}", GaussMarkov(dt, variance, seconds)
    return Variable(name, motion, np.zeros(model.size), variance, Control(0))


def _odometry_source(key: SourceKey, pose: Variable, spec: Spec, location: YamlLocation) -> Source:
    if pose.motion.control_key != "velocity":
        raise location.error(
            f"odometry cannot drive {pose.name!r}, because its model takes no velocity; use a "
            "model such as unicycle"
        )
    is_spatial, gives_poses = pose.motion.pose_geometry is SPATIAL, spec["model"] == "pose_odometry"
    if gives_poses and not isinstance(pose.motion, Unicycle):
        raise location.error(f"pose_odometry needs {pose.name!r} to be a unicycle or an xyz_yaw")
    if is_spatial and not gives_poses:
        raise location.error(
            f"{pose.name!r} needs its roll and pitch, which speeds do not give; use the model "
            "pose_odometry"
        )
    keys = {**schema.defaults(schema.ODOMETRY["properties"]), **spec}
    return (PoseOdometrySource if gives_poses else OdometrySource)(
        key,
        (pose,),
        np.eye(SPATIAL_READING if is_spatial else pose.motion.control_size),
        timeout=spec.get("timeout"),
        top_speeds=(float(keys["max_speed"]), float(keys["max_turn_rate"])),
        is_declared=("max_speed" in spec, "max_turn_rate" in spec),
        scales=(float(keys["scale"][0]), float(keys["scale"][1])),
        delay=float(keys["delay"]),
    )
