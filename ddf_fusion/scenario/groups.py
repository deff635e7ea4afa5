"""Builds a scenario's groups, and the sensors that detect their members."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ddf_fusion.fusion.groups.plan import Detector
from ddf_fusion.fusion.role import Source, Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.control import Control
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.registry import MOTION_MODELS
from ddf_fusion.scenario import schema
from ddf_fusion.scenario.place import Place
from ddf_fusion.scenario.variables import find_model
from ddf_fusion.tracking.names import MOST_DETECTORS
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Group

_MODELS = ("position", "biased_position", "body_position", "range_bearing")
# With certain detection, a track would have no way to explain one miss.
_SUREST = 0.999


class GroupBuilder:
    """Has the `groups`, and a `member` of each: a variable that sensor models can be built for."""

    def __init__(
        self, document: Mapping[str, Any], everything: Mapping[str, Variable], place: Place
    ) -> None:
        self._document, self._everything = document, everything
        keys = sorted(
            (robot, sensor, name)
            for name in document.get("groups", {})
            for robot, sensor, _ in self._watching(name)
        )
        if len(keys) > MOST_DETECTORS:
            raise (place / "groups").error(f"more than {MOST_DETECTORS} sensors detect them")
        self._numbers = {key: number for number, key in enumerate(keys)}
        self._place = place
        self.groups = {
            name: self._group(name, spec, place / "groups" / name)
            for name, spec in document.get("groups", {}).items()
        }
        self.members = {
            name: Variable(
                name, group.motion, np.zeros(group.motion.size), group.newborn, Control(0)
            )
            for name, group in self.groups.items()
        }

    def detector(self, source: Source, spec: Mapping[str, Any], place: Place) -> Detector:
        """Return the detector for a source whose target is a group's member."""
        if spec["model"] not in _MODELS or len(source.operands) > 2 or "antenna" in spec:
            raise (place / "model").error(
                f"a group's detections must each give a position: use {', '.join(_MODELS[:3])}, "
                "or range_bearing with no bias"
            )
        for key in spec.keys() & {"outlier_threshold", "ids", "target_frames", "visible"}:
            if spec["targets"] == [source.key[2]]:
                raise (place / key).error("this is for named targets, and not for a group")
        group = self.groups[source.key[2]]
        coverage: Polygon | tuple[float, float, float] = group.area
        if source.observer is None:
            if source.operands[1:] and source.operands[1].motion.moves:
                raise (place / "bias").error("the bias of a group's sensor has to be constant")
            coverage = polygon(spec, "coverage", place) or group.area
        elif "max_range" not in spec or spec.keys() & {"coverage", "station"}:
            raise place.error(
                "a group's sensor with a pose needs max_range, and has no coverage and no station"
            )
        else:
            coverage = (
                spec.get("min_range", 0),
                spec["max_range"],
                spec.get("field_of_view", math.inf),
            )
        keys = {**schema.defaults(schema.DETECTOR_KEYS), **spec}
        return Detector(
            source.key,
            source.model,
            source.operands,
            source.covariance,
            timeout=source.timeout,
            group=group,
            number=self._numbers[source.key],
            detection_probability=min(_SUREST, keys["detection_probability"]),
            false_alarms=keys["false_alarms"],
            coverage=coverage,
            persistent_variance=keys["persistent_variance"],
            station=np.array(spec["station"], float) if "station" in spec else None,
        )

    def _group(self, name: str, spec: Mapping[str, Any], place: Place) -> Group:
        if name in self._everything:
            raise place.error(f"{name!r} is a variable or a landmark too")
        model = find_model(MOTION_MODELS, spec, place)
        place.check(spec, schema.group_schema(model))
        with place.blamed():
            motion = _planar(
                model, self._document["dt"], {k: spec[k] for k in model.keys if k in spec}
            )
        sensors = [sensor for _, _, sensor in self._watching(name)]
        keys = {**schema.defaults(schema.GROUP_KEYS), **spec}
        return Group(
            name,
            motion,
            speed=keys["speed"],
            arrivals=keys["arrivals"],
            lifetime=keys["lifetime"],
            area=polygon(spec, "area", place) or self._covered(name, place),
            is_bounded="area" in spec or not any("pose" in sensor for sensor in sensors),
            max_spread=spec.get("max_spread", max([1.0, *(3 * _deviation(s) for s in sensors)])),
        )

    def _covered(self, group: str, place: Place) -> Polygon:
        """Return the rectangle around all that the group's sensors see at the start."""
        corners: list[Array] = []
        for robot, name, sensor in self._watching(group):
            here = self._place / "robots" / robot
            pose = self._everything.get(str(sensor.get("pose")))
            if "pose" in sensor:  # A bad pose or range is reported with the sensor's other keys.
                reach = sensor["max_range"] if _is_number(sensor.get("max_range")) else 1.0
                centre = np.resize(pose.mean, 2) if pose is not None else np.zeros(2)
                corners += [centre - reach, centre + reach]
            elif region := polygon(sensor, "coverage", here / "sensors" / name) or polygon(
                self._document["robots"][robot], "interest", here
            ):
                corners += [region.low, region.high]
            else:
                raise (here / "sensors" / name).error(
                    f"give it a coverage, or give the group {group!r} an area"
                )
        if not corners:
            raise place.error("no sensor has it among its targets")
        return Polygon.around(corners)

    def _watching(self, group: str) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
        """Yield the sensors that name a group. Their keys have yet to be checked."""
        for robot, spec in self._document["robots"].items():
            for name, sensor in spec["sensors"].items():
                targets = sensor.get("targets")
                if isinstance(targets, list) and group in map(str, targets):
                    yield robot, name, sensor


def polygon(spec: Mapping[str, Any], key: str, place: Place) -> Polygon | None:
    """Return the polygon under a key, if there is one."""
    if key not in spec:
        return None
    (place / key).check(spec[key], schema.POLYGON)
    with (place / key).blamed():
        return Polygon(spec[key])


def _planar(model: type[MotionModel], dt: float, settings: Mapping[str, Any]) -> MotionModel:
    """With no prior to give the size of the state, it is that which has a position in the plane."""
    motion = model(4, dt, **settings)
    if not motion.position:
        motion = model(2, dt, **settings)
    if len(motion.position) != 2 or not motion.linear:
        raise ValueError("a group needs a linear model in the plane, such as constant_velocity")
    return motion


def _deviation(sensor: Mapping[str, Any]) -> float:
    """Return roughly how far off a sensor's detections are. Its own check reports a bad key."""
    with suppress(ValueError, TypeError, KeyError, IndexError):
        variances = np.array(sensor["variance"], float)
        variances = np.broadcast_to(variances.diagonal() if variances.ndim == 2 else variances, 2)
        reach = sensor["max_range"] if sensor["model"] == "range_bearing" else 1.0
        return math.sqrt(max(variances[0], variances[1] * reach**2))
    return 0.0


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and value > 0
