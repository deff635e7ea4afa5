"""Writes the profiles of an open team's robots out as the document of a listed team.

One builder then validates both kinds of team, and gives their variables and sources.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE
from ddf_fusion.models.registry import MOTION_MODELS
from ddf_fusion.scenario.builders.variables import find_model, settings_of
from ddf_fusion.scenario.format.fingerprint import without
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.scenario.format.profile import (
    SELF,
    TEAMMATES,
    IdPattern,
    Profile,
    fill,
    part_of,
    pose_name,
)
from ddf_fusion.scenario.format.schema import variable_schema
from ddf_fusion.scenario.format.yaml_reader import KeyPath

#: By sensor and by target such as `teammates`, the robots that it stands for.
Sightings = Mapping[tuple[str, str], Sequence[str]]

_BY_TARGET = ("topics", "ids", "target_frames", "visible")
_PATTERNS = ("ids", "target_frames")
# A group that nobody detects has no tracks, so its area is of no consequence.
_ANY_AREA = [[0, 0], [1, 0], [1, 1], [0, 1]]


class Listing:
    """The `document` of some robots that agree on what they share, and its `location`.

    listing = Listing(first, profiles)
    listing.add(robot, sightings)  # For each robot.
    listing.finish()
    """

    def __init__(self, first: Profile, profiles: Mapping[str, Profile]) -> None:
        self._profiles = profiles
        self._values = {robot: profile.placeholders(robot) for robot, profile in profiles.items()}
        self._origins: dict[KeyPath, YamlLocation] = {}
        self.location = replace(first.location, origins=self._origins)
        self.document: dict[str, Any] = without(first.document, "team", SELF, "simulated")
        self.document |= {key: {} for key in ("variables", "groups", "tags", "robots")}
        self.document["variables"] = {
            pose_name(robot): {} for robot in sorted(profiles) if "pose" in profiles[robot].own
        }
        self._poses = list(self.document["variables"])

    def add(self, robot: str, sightings: Sightings | None, holds_all: bool = True) -> None:
        """Add a robot. With no `sightings`, each target that is a teammate gets a stand-in."""
        profile, own = self._profiles[robot], self._profiles[robot].own
        self._origins["robots", robot] = profile.location / SELF
        self._add_definitions(robot)
        sensors = {n: self._sensor(robot, n, sightings) for n in own["sensors"]}
        seen = {robot, *chain(*(sightings or {}).values())}
        held = [p for p in self._poses if holds_all or p.removesuffix("_pose") in seen]
        if sightings is None:
            held += self._add_stand_ins(robot)
        listed = [profile.name_for(robot, name) for name in own["variables"]]
        self.document["robots"][robot] = without(own, "pose", "ids") | {
            "variables": held + [name for name in listed if name not in held],
            "sensors": {name: sensor for name, sensor in sensors.items() if sensor is not None},
        }
        if not held + listed:
            raise (profile.location / SELF).error(
                "there is nothing to estimate; give it a pose, or list a variable or a group"
            )

    def set_origin(self, robot: str, location: YamlLocation) -> None:
        """Say which entry of the file has the velocity of a robot's pose."""
        self._origins["variables", pose_name(robot), "velocity"] = location / "velocity"

    def finish(self) -> Spec:
        """Return the document."""
        robots, groups = self.document["robots"].values(), self.document["groups"]
        sensors = (sensor for robot in robots for sensor in robot["sensors"].values())
        detected = {t for s in sensors if isinstance(s.get("targets"), list) for t in s["targets"]}
        for name in groups.keys() - detected:
            groups[name] = {"area": _ANY_AREA} | groups[name]
        return self.document

    def _add_definitions(self, robot: str) -> None:
        profile, document = self._profiles[robot], self.document
        here, values = profile.location, self._values[robot]
        if "pose" in profile.own:
            spec = pose_spec(profile)
            if "truth" in spec:
                spec["truth"] = _filled(spec["truth"], values, here / SELF / "pose" / "truth")
            document["variables"][pose_name(robot)] = spec
            self._origins["variables", pose_name(robot)] = here / SELF / "pose"
        for key in ("variables", "groups", "tags"):
            for name, spec in profile.document.get(key, {}).items():
                if (spec["pose"] if key == "tags" else name) not in (
                    SELF,
                    *profile.own["variables"],
                ):
                    continue
                full = profile.name_for(robot, name)
                if full in self._poses:
                    raise (here / key / name).error(f"{full!r} is the pose of a robot; rename this")
                if key == "tags":
                    spec = {**spec, "pose": self._name(robot, spec["pose"], here / key / name)}
                document[key].setdefault(full, without(spec, "shares"))
                self._origins.setdefault((key, full), here / key / name)
        landmarks = profile.document["landmarks"]
        if isinstance(landmarks, Mapping) and isinstance(document["landmarks"], Mapping):
            document["landmarks"] = {**document["landmarks"], **landmarks}

    def _name(self, robot: str, name: str, location: YamlLocation) -> str:
        profile = self._profiles[robot]
        if name == SELF and "pose" not in profile.own:
            raise location.error("'self' stands for the robot's pose, so give 'self' a pose")
        if part_of(name):
            raise location.error(f"{name!r} can only be among a sensor's targets")
        return profile.name_for(robot, name)

    def _sensor(self, robot: str, name: str, sightings: Sightings | None) -> Spec | None:
        """Return a sensor with the team's names, or None if it has nobody to see."""
        profile = self._profiles[robot]
        given, here = profile.own["sensors"][name], profile.location / SELF / "sensors" / name
        tables = {key: given[key] for key in _BY_TARGET if isinstance(given.get(key), Mapping)}
        spec = _filled(without(given, *tables), self._values[robot], here)
        spec |= {
            key: self._name(robot, spec[key], here / key) for key in ("pose", "bias") if key in spec
        }
        if not isinstance(targets := given.get("targets"), list):
            return {**spec, **tables}
        _check_sensor(profile, given, tables, here)
        for key, table in tables.items():
            spec[key] = {
                self._name(robot, target, here / key): _filled(
                    value, self._values[robot], here / key
                )
                for target, value in table.items()
                if not (part_of(target) and target in targets)
            }
        spec["targets"] = []
        for target in targets:
            if not part_of(target):
                other = (profile.sighting(target) or ("", ""))[1]
                is_absent = sightings is not None and not sightings.get((name, target))
                if other and (other == robot or is_absent):
                    spec |= {key: without(spec[key], target) for key in tables}
                else:
                    spec["targets"].append(self._name(robot, target, here / "targets"))
            elif sightings is None:
                spec["targets"].append(target)
                for key in (key for key in tables if target in tables[key]):
                    spec[key][target] = tables[key][target]
            else:
                self._add_teammates(spec, tables, target, sightings.get((name, target), ()))
        return spec if spec["targets"] or not targets else None

    def _add_teammates(
        self, spec: dict[str, Any], tables: Spec, target: str, teammates: Sequence[str]
    ) -> None:
        """A teammate is read from ROS messages only by an id that no other robot has."""
        names = {robot: f"{robot}_{part_of(target)}" for robot in teammates}
        spec["targets"] += names.values()
        given = {key: table[target] for key, table in tables.items() if target in table}
        if "topics" in given:
            given.setdefault("ids", "{name}")
        for key in (key for key in _PATTERNS if key in given):
            texts = {names[robot]: fill(str(given[key]), self._values[robot]) for robot in names}
            counts = Counter(texts.values())
            unique = {name: text for name, text in texts.items() if text and counts[text] == 1}
            spec[key] = spec.get(key, {}) | unique
            if key == "ids" and "topics" in given:
                spec["topics"] |= dict.fromkeys(unique, given["topics"])
        if "visible" in given:
            spec["visible"] |= dict.fromkeys(names.values(), given["visible"])

    def _add_stand_ins(self, robot: str) -> list[str]:
        """Add a variable like the robot's own pose for each teammate that its sensors name."""
        profile, names = self._profiles[robot], dict[str, None]()
        size = 4 if profile.own.get("pose", {}).get("model") == "xyz_yaw" else 3
        spec = {
            "model": "xyz_yaw" if size == 4 else "unicycle",
            "process_variance": 1.0,
            "prior": {"mean": [0.0] * size, "variance": 1.0},
        }
        listed = (sensor.get("targets") for sensor in profile.own["sensors"].values())
        for target in (
            target for targets in listed if isinstance(targets, list) for target in targets
        ):
            if (sighting := profile.sighting(target)) is None or sighting[1] == robot:
                continue
            names[target if sighting[1] else TEAMMATES] = None
            if sighting[0] != "pose":
                tag = profile.tags.get(sighting[0], {"position": [0.0, 0.0]})
                self.document["tags"][target] = {**tag, "pose": TEAMMATES}
        self.document["variables"] |= dict.fromkeys(names, spec)
        return list(names)


def pose_spec(profile: Profile) -> dict[str, Any]:
    """Return the entry of a robot's pose, with a prior that says nothing if it has none."""
    spec, here = dict(profile.own["pose"]), profile.location / SELF / "pose"
    if "prior" in spec:
        return spec
    model, failure = find_model(MOTION_MODELS, spec, here), None
    here.check(spec | {"prior": {"mean": [0], "variance": 1}}, variable_schema(model))
    for size in (3, 4, 2, 6):
        try:
            motion = model(size, profile.document["dt"], **settings_of(model, spec))
        except ValueError as error:
            failure = failure if failure and "prior" in str(error) else error
            continue
        angles = motion.angles or ((2,) if size == 3 and not motion.moves else ())
        variances = [
            math.pi**2 if n in angles else 100.0 if n in motion.velocity else UNKNOWN_VARIANCE
            for n in range(size)
        ]
        return spec | {"prior": {"mean": [0.0] * size, "variance": variances}}
    raise here.error(str(failure))


def _check_sensor(profile: Profile, spec: Spec, tables: Spec, location: YamlLocation) -> None:
    """Check what only an open team's sensor can get wrong."""
    if spec.get("model") in ("odometry", "pose_odometry", "localizer") and spec["targets"] != [
        SELF
    ]:
        raise (location / "targets").error(
            "in an open team this model is only for the robot's own pose; write targets: [self]"
        )
    if TEAMMATES in spec["targets"]:
        for target in (t for t in spec["targets"] if (profile.sighting(t) or ("", ""))[1]):
            raise (location / "targets").error(
                f"{target!r} is undeclared, so it is a teammate, which 'teammates' includes"
            )
    fields = spec.get("fields") if isinstance(spec.get("fields"), Mapping) else None
    for target in filter(part_of, spec["targets"]):
        for key in (key for key in _PATTERNS if target in tables.get(key, ())):
            with (location / key / target).locate_errors():
                IdPattern.parse(str(tables[key][target]))
        has_ids = str(spec.get("message")).endswith("Detection3DArray")
        if fields is not None:
            has_ids = "id" in fields or ("each" in fields and target in tables.get("ids", ()))
        if target in tables.get("topics", ()) and not has_ids:
            raise (location / "topics" / target).error(
                "these messages do not say which teammate they are of; use a Detection3DArray, "
                "'fields' with an 'id', or 'target_frames'"
            )


def _filled(value: Any, values: Mapping[str, str], location: YamlLocation) -> Any:
    """Put a robot's name, number and ids into every text of an entry."""
    if isinstance(value, Mapping):
        return {key: _filled(item, values, location / key) for key, item in value.items()}
    return Profile.filled(value, values, location) if isinstance(value, str) else value
