"""Builds a scenario's groups, and the sensors that detect their members."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from ddf_fusion.fusion.types.sources import Detector, MeasurementSource, Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.control import Control
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.poses import SPATIAL
from ddf_fusion.models.registry import MOTION_MODELS
from ddf_fusion.scenario.builders.variables import find_model, settings_of
from ddf_fusion.scenario.format import schema
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.tracking.ids import MAX_DETECTORS
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Group

_MODELS = ("position", "biased_position", "body_position", "range_bearing")
_NAMED_TARGET_KEYS = {"outlier_threshold", "ids", "target_frames", "visible"}
# With a detection probability of 1, a single missed detection would rule out a track.
_MAX_DETECTION_PROBABILITY = 0.999


class GroupBuilder:
    """Builds the `groups`, and in `members` one template `Variable` for each.

    With that template, a group's sensor model is built in the same way as a named target's.
    """

    def __init__(
        self, document: Spec, declared: Mapping[str, Variable], location: YamlLocation
    ) -> None:
        self._document, self._declared = document, declared
        keys = sorted(
            (robot, sensor, name)
            for name in document.get("groups", {})
            for robot, sensor, _ in self._sensors_of(name)
        )
        if len(keys) > MAX_DETECTORS:
            raise (location / "groups").error(
                f"more than {MAX_DETECTORS} sensors detect these groups, which is the limit"
            )
        self._numbers = {key: number for number, key in enumerate(keys)}
        self._location = location
        self.groups = {
            name: self._group(name, spec, location / "groups" / name)
            for name, spec in document.get("groups", {}).items()
        }
        self.members = {
            name: Variable(name, g.motion, np.zeros(g.motion.size), g.birth_covariance, Control(0))
            for name, g in self.groups.items()
        }

    def detector(self, source: Source, spec: Spec, location: YamlLocation) -> Detector:
        """Return the detector for a source whose target is a group's member."""
        if (
            not isinstance(source, MeasurementSource)
            or spec["model"] not in _MODELS
            or len(source.operands) > 2
            or "antenna" in spec
        ):
            raise (location / "model").error(
                "a group's detections must each give a position: use position with no antenna, "
                "biased_position, body_position, or range_bearing with no bias"
            )
        if source.observer is not None and source.observer.motion.pose_geometry is SPATIAL:
            raise (location / "pose").error(
                "groups are tracked in the plane, so their sensors need a planar pose"
            )
        if spec["targets"] == [source.key.target] and (
            misplaced := spec.keys() & _NAMED_TARGET_KEYS
        ):
            raise (location / min(misplaced)).error(
                "this key is for named targets, and not for a group; remove it"
            )
        if isinstance(persistent := spec.get("persistent_variance", 0.0), list):
            raise (location / "persistent_variance").error(
                "for a group it is one number, the variance in m^2 on each axis"
            )
        group = self.groups[source.key.target]
        coverage = _coverage(source, spec, location) or group.area
        keys = {**schema.defaults(schema.DETECTOR_KEYS), **spec}
        return Detector(
            source.key,
            source.operands,
            source.covariance,
            timeout=source.timeout,
            model=source.model,
            group=group,
            number=self._numbers[source.key],
            detection_probability=min(_MAX_DETECTION_PROBABILITY, keys["detection_probability"]),
            false_alarms=keys["false_alarms"],
            coverage=coverage,
            persistent_variance=persistent,
            correlation_time=float(spec.get("correlation_time", math.inf)),
            latency=source.latency,
            station=np.array(spec["station"], float) if "station" in spec else None,
        )

    def _group(self, name: str, spec: Spec, location: YamlLocation) -> Group:
        if name in self._declared:
            raise location.error(
                f"{name!r} is the name of a variable or a landmark too; rename one of them"
            )
        model = find_model(MOTION_MODELS, spec, location)
        location.check(spec, schema.group_schema(model))
        with location.locate_errors():
            motion = _planar_motion(model, self._document["dt"], settings_of(model, spec))
        sensors = [sensor for _, _, sensor in self._sensors_of(name)]
        keys = {**schema.defaults(schema.GROUP_KEYS), **spec}
        max_std = max([1.0, *(3 * _detection_std(sensor) for sensor in sensors)])
        return Group(
            name,
            motion,
            speed=keys["speed"],
            arrivals=keys["arrivals"],
            lifetime=keys["lifetime"],
            area=polygon(spec, "area", location) or self._default_area(name, location),
            is_bounded="area" in spec or not any("pose" in sensor for sensor in sensors),
            max_spread=spec.get("max_spread", max_std),
        )

    def _default_area(self, group: str, location: YamlLocation) -> Polygon:
        """Return the bounding rectangle of the initial coverage of the group's sensors."""
        corners: list[Array] = []
        for robot, name, sensor in self._sensors_of(group):
            here = self._location / "robots" / robot
            pose = self._declared.get(str(sensor.get("pose")))
            if "pose" in sensor:  # A bad pose or range is reported with the sensor's other keys.
                reach = sensor.get("max_range")
                reach = reach if isinstance(reach, int | float) and reach > 0 else 1.0
                centre = np.resize(pose.mean, 2) if pose is not None else np.zeros(2)
                corners += [centre - reach, centre + reach]
            elif region := polygon(sensor, "coverage", here / "sensors" / name) or polygon(
                self._document["robots"][robot], "interest", here
            ):
                corners += [region.low, region.high]
            else:
                raise (here / "sensors" / name).error(
                    "nothing says what region this sensor sees; give it a coverage, or give the "
                    f"group {group!r} an area"
                )
        if not corners:
            raise location.error(
                "no sensor has this group among its targets; add it to one, or remove the group"
            )
        return Polygon.around(corners)

    def _sensors_of(self, group: str) -> Iterator[tuple[str, str, Spec]]:
        """Yield the robot, name and still unvalidated entry of each sensor of a group."""
        for robot, spec in self._document["robots"].items():
            for name, sensor in spec["sensors"].items():
                targets = sensor.get("targets")
                if isinstance(targets, list) and group in map(str, targets):
                    yield robot, name, sensor


def polygon(spec: Spec, key: str, location: YamlLocation) -> Polygon | None:
    """Return the polygon under a key, if there is one."""
    if key not in spec:
        return None
    (location / key).check(spec[key], schema.POLYGON)
    with (location / key).locate_errors():
        return Polygon(spec[key])


def _coverage(
    source: MeasurementSource, spec: Spec, location: YamlLocation
) -> Polygon | tuple[float, float, float] | None:
    """Return a fixed sensor's polygon, or the ranges and the field of view of one with a pose."""
    if source.observer is None:
        if any(bias.motion.moves for bias in source.operands[1:]):
            raise (location / "bias").error(
                "the bias of a group's sensor has to be constant; give it the model constant"
            )
        return polygon(spec, "coverage", location)
    if "max_range" not in spec or spec.keys() & {"coverage", "station"}:
        raise location.error(
            "a group's sensor with a pose needs max_range to say what it sees, and cannot have a "
            "coverage or a station"
        )
    return sector_of(spec)


def sector_of(spec: Spec) -> tuple[float, float, float]:
    """Return the minimum range, maximum range and field of view of a sensor with a `max_range`."""
    return spec.get("min_range", 0), spec["max_range"], spec.get("field_of_view", math.inf)


def _planar_motion(model: type[MotionModel], dt: float, settings: Spec) -> MotionModel:
    """Build a group's motion model on [x, vx, y, vy] or else [x, y], as no prior gives a size."""
    if model.linear:
        motion = model(4, dt, **settings)
        if not motion.position:
            motion = model(2, dt, **settings)
        if len(motion.position) == 2:
            return motion
    raise ValueError("a group needs a linear model in the plane, such as constant_velocity")


def _detection_std(sensor: Spec) -> float:
    """Return a detection's standard deviation in metres, on its worst axis and at full range.

    A bad key gives 0 here, and is reported when the sensor is validated.
    """
    with suppress(ValueError, TypeError, LookupError, OverflowError):
        variances = np.array(sensor["variance"], float)
        variances = np.broadcast_to(variances.diagonal() if variances.ndim == 2 else variances, 2)
        reach = sensor["max_range"] if sensor["model"] == "range_bearing" else 1.0
        return math.sqrt(max(variances[0], variances[1] * reach**2))
    return 0.0
