"""Builds a scenario's groups, and the sensors that detect their members."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ddf_fusion.fusion.types.sources import Detector, MeasurementSource, Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.control import Control
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.registry import MOTION_MODELS
from ddf_fusion.scenario.builders.variables import find_model, settings_of
from ddf_fusion.scenario.format import schema
from ddf_fusion.scenario.format.location import YamlLocation
from ddf_fusion.tracking.names import MAX_DETECTORS
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Group

_MODELS = ("position", "biased_position", "body_position", "range_bearing")
_NAMED_TARGET_KEYS = {"outlier_threshold", "ids", "target_frames", "visible"}
# With certain detection, a track would have no way to explain one miss.
_SUREST = 0.999


class GroupBuilder:
    """Builds the `groups`, and for each a typical member, in `members`.

    That member is a `Variable`, so a sensor model is built for it as for any named target.
    """

    def __init__(
        self,
        document: Mapping[str, Any],
        everything: Mapping[str, Variable],
        location: YamlLocation,
    ) -> None:
        self._document, self._everything = document, everything
        keys = sorted(
            (robot, sensor, name)
            for name in document.get("groups", {})
            for robot, sensor, _ in self._watching(name)
        )
        if len(keys) > MAX_DETECTORS:
            raise (location / "groups").error(
                f"more than {MAX_DETECTORS} sensors detect these groups, which is the limit"
            )
        self._numbers = {key: number for number, key in enumerate(keys)}
        self._place = location
        self.groups = {
            name: self._group(name, spec, location / "groups" / name)
            for name, spec in document.get("groups", {}).items()
        }
        self.members = {
            name: Variable(
                name, group.motion, np.zeros(group.motion.size), group.birth_covariance, Control(0)
            )
            for name, group in self.groups.items()
        }

    def detector(self, source: Source, spec: Mapping[str, Any], location: YamlLocation) -> Detector:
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
        if spec["targets"] == [source.key.target] and (strays := spec.keys() & _NAMED_TARGET_KEYS):
            raise (location / min(strays)).error(
                "this key is for named targets, and not for a group; remove it"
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
            detection_probability=min(_SUREST, keys["detection_probability"]),
            false_alarms=keys["false_alarms"],
            coverage=coverage,
            persistent_variance=keys["persistent_variance"],
            station=np.array(spec["station"], float) if "station" in spec else None,
        )

    def _group(self, name: str, spec: Mapping[str, Any], location: YamlLocation) -> Group:
        if name in self._everything:
            raise location.error(
                f"{name!r} is the name of a variable or a landmark too; rename one of them"
            )
        model = find_model(MOTION_MODELS, spec, location)
        location.check(spec, schema.group_schema(model))
        with location.blamed():
            motion = _planar(model, self._document["dt"], settings_of(model, spec))
        sensors = [sensor for _, _, sensor in self._watching(name)]
        keys = {**schema.defaults(schema.GROUP_KEYS), **spec}
        return Group(
            name,
            motion,
            speed=keys["speed"],
            arrivals=keys["arrivals"],
            lifetime=keys["lifetime"],
            area=polygon(spec, "area", location) or self._covered(name, location),
            is_bounded="area" in spec or not any("pose" in sensor for sensor in sensors),
            max_spread=spec.get(
                "max_spread", max([1.0, *(3 * _standard_deviation(s) for s in sensors)])
            ),
        )

    def _covered(self, group: str, location: YamlLocation) -> Polygon:
        """Return the rectangle around all that the group's sensors see at the start."""
        corners: list[Array] = []
        for robot, name, sensor in self._watching(group):
            here = self._place / "robots" / robot
            pose = self._everything.get(str(sensor.get("pose")))
            if "pose" in sensor:  # A bad pose or range is reported with the sensor's other keys.
                reach = sensor["max_range"] if _is_positive(sensor.get("max_range")) else 1.0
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

    def _watching(self, group: str) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
        """Yield the sensors that name a group. Their keys have yet to be checked."""
        for robot, spec in self._document["robots"].items():
            for name, sensor in spec["sensors"].items():
                targets = sensor.get("targets")
                if isinstance(targets, list) and group in map(str, targets):
                    yield robot, name, sensor


def polygon(spec: Mapping[str, Any], key: str, location: YamlLocation) -> Polygon | None:
    """Return the polygon under a key, if there is one."""
    if key not in spec:
        return None
    (location / key).check(spec[key], schema.POLYGON)
    with (location / key).blamed():
        return Polygon(spec[key])


def _coverage(
    source: MeasurementSource, spec: Mapping[str, Any], location: YamlLocation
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


def sector_of(spec: Mapping[str, Any]) -> tuple[float, float, float]:
    """Return the nearest range, farthest range and whole angle of a sensor with a `max_range`."""
    return spec.get("min_range", 0), spec["max_range"], spec.get("field_of_view", math.inf)


def _planar(model: type[MotionModel], dt: float, settings: Mapping[str, Any]) -> MotionModel:
    """A group has no prior to give the size of its state, so try [x, vx, y, vy] and then [x, y]."""
    if model.linear:
        motion = model(4, dt, **settings)
        if not motion.position:
            motion = model(2, dt, **settings)
        if len(motion.position) == 2:
            return motion
    raise ValueError("a group needs a linear model in the plane, such as constant_velocity")


def _standard_deviation(sensor: Mapping[str, Any]) -> float:
    """Return that of a sensor's detections in metres, along their worst axis and at full range.

    The sensor's keys have yet to be checked, and that check reports any bad one.
    """
    with suppress(ValueError, TypeError, LookupError, OverflowError):
        variances = np.array(sensor["variance"], float)
        variances = np.broadcast_to(variances.diagonal() if variances.ndim == 2 else variances, 2)
        reach = sensor["max_range"] if sensor["model"] == "range_bearing" else 1.0
        return math.sqrt(max(variances[0], variances[1] * reach**2))
    return 0.0


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float) and value > 0
