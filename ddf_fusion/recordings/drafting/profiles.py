"""Rewrites one robot of a drafted team as the profile of a robot in an open team."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ddf_fusion.recordings.drafting.text import Entry
from ddf_fusion.scenario.format.profile import SELF, pose_name

_BY_TARGET = ("topics", "ids", "target_frames")


def profile_of(
    listed: dict[str, Any], robot: str, poses: Mapping[str, str], team: str
) -> dict[str, Any]:
    """Return the document of a robot's own file. `poses` gives the robot of each pose."""
    names = {pose: SELF if owner == robot else pose_name(owner) for pose, owner in poses.items()}
    given, variables = listed["robots"][robot], listed.get("variables", {})
    held = [name for name in given["variables"] if name not in poses]
    own = {
        "pose": next((variables[pose] for pose, name in names.items() if name == SELF), None),
        "variables": held,
        "tf_namespace": given.get("tf_namespace"),
        "sensors": {name: _renamed(sensor, names) for name, sensor in given["sensors"].items()},
    }
    document = {
        "team": Entry(team, "Robots that give the same name work together."),
        **{key: value for key, value in listed.items() if key not in ("robots", "links")},
        "variables": {name: entry for name, entry in variables.items() if name in held},
        "groups": {name: entry for name, entry in listed.get("groups", {}).items() if name in held},
        SELF: Entry({key: value for key, value in own.items() if value}, f"This is {robot}."),
    }
    return {key: value for key, value in document.items() if value}


def _renamed(sensor: Entry, names: Mapping[str, str]) -> Entry:
    def rename(key: str, value: Any) -> Any:
        if isinstance(value, Entry):
            return replace(value, value=rename(key, value.value))
        if key == "targets":
            return [names.get(target, target) for target in value]
        if key in _BY_TARGET:
            return type(value)({names.get(target, target): item for target, item in value.items()})
        return names.get(value, value) if key == "pose" else value

    return replace(sensor, value={key: rename(key, value) for key, value in sensor.value.items()})
