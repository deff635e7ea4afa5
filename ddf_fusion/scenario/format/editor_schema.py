"""Joins the parts in `schema` into one JSON Schema, by which editors complete and check a file.

It checks each entry by itself. Errors that involve several entries, such as an undefined name or
a cycle of links, are left to the loader.
"""

import json
from collections.abc import Mapping

from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.registry import MOTION_MODELS, SENSOR_MODELS
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.settings import Schema
from ddf_fusion.scenario.format import schema

_TIMETABLE = "as one vector or a timetable [{time, value}, ...]"
#: The meanings of the built-in models' own keys.
_MODEL_KEYS = {
    "process_variance": "The variance of the process noise that is added to the state per step, "
    f"in its units squared, {schema.VARIANCE_FORMS}",
    "variance_per_metre": "The variance that is added to the pose for each metre that it travels, "
    f"in its units squared, {schema.VARIANCE_FORMS} (default: zero)",
    "acceleration_density": "In place of process_variance, the spectral density of a white "
    f"acceleration on each axis, in m^2/s^3, {schema.VARIANCE_FORMS}",
    "velocity_decay": "The time constant with which the velocity decays to zero, in seconds "
    "(default: no decay)",
    "acceleration": f"A known acceleration on each axis in m/s^2, {_TIMETABLE} (default: zero)",
    "velocity": "The known [speed, turn rate] in m/s and rad/s, which xyz_yaw follows with its "
    "speeds to the left and up, or what the simulator drives if "
    f"the pose has odometry, {_TIMETABLE} (default: zero)",
    "pose": "The variable or landmark that is the pose of this sensor's robot",
    "bias": "The variable that is this sensor's bias, which adds to the measured position or range",
    "antenna": "The point [x, y] or [x, y, z] at which this sensor measures, in metres in the "
    "body frame (default: the robot's origin)",
    "tag": "Where the tag sits on the target, as [x, y, yaw] or [x, y, z, yaw] in metres and "
    "radians (default: the target's origin)",
    "min_range": "The range in metres at or below which a reading means that nothing was seen "
    "(default: 0)",
    "max_range": "The range in metres at or beyond which a reading means that nothing was seen "
    "(default: no limit)",
    "field_of_view": "The whole angle in radians within which this sensor detects a group, or any "
    "target in a simulation (default: all around)",
}


def editor_schema() -> Schema:
    """Return the schema of a whole scenario. It does not depend on which plugins are installed."""
    motions, sensors = MOTION_MODELS.built_in.items(), SENSOR_MODELS.built_in.items()
    definitions = {
        **_definitions(
            "variable",
            _without_prior(schema.variable_schema(MotionModel)),  # type: ignore[type-abstract]
            {name: _without_prior(schema.variable_schema(model)) for name, model in motions},
        ),
        **_definitions(
            "group",
            schema.group_schema(MotionModel),  # type: ignore[type-abstract]
            {name: schema.group_schema(model) for name, model in motions},
        ),
        **_definitions(
            "sensor",
            schema.sensor_schema(SensorModel),  # type: ignore[type-abstract]
            {name: schema.sensor_schema(model) for name, model in sensors} | schema.ODOMETRY_MODELS,
        ),
    }
    whole = json.loads(json.dumps(schema.SCENARIO))
    keys = whole["properties"]
    robot_keys = keys["robots"]["additionalProperties"]["properties"]
    keys["variables"]["additionalProperties"] = _reference("variable")
    keys["groups"]["additionalProperties"] = _reference("group")
    robot_keys["sensors"]["additionalProperties"] = _reference("sensor")
    # The loader fills these in before it validates.
    for may_be_blank in (keys["variables"], keys["links"], robot_keys["sensors"]):
        may_be_blank["type"] = [may_be_blank["type"], "null"]
    keys["links"] |= {"type": [*keys["links"]["type"], "string"], "pattern": "^all$"}
    own = json.loads(json.dumps(schema.OPEN_SCENARIO["properties"]))
    keys |= {key: own[key] for key in own if key not in keys}
    keys["self"]["properties"]["sensors"] = robot_keys["sensors"]
    keys["self"]["properties"]["pose"]["allOf"] = [_reference("variable")]
    whole["required"] = ["dt"]
    is_listed = {
        "required": ["robots"],
        "if": {"required": ["groups"]},
        "else": {"required": ["variables"], "properties": {"variables": {"type": "object"}}},
        "propertyNames": {"enum": list(schema.SCENARIO["properties"])},
    }
    is_open = {
        "required": schema.OPEN_SCENARIO["required"],
        "properties": {"fusion": {"const": "pooled"}},
        "propertyNames": {"enum": list(own)},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "ddf_fusion scenario",
        "description": "A team of robots: what they estimate, their sensors and their links.",
        **whole,
        "allOf": [{"properties": {"variables": {"additionalProperties": {"required": ["prior"]}}}}],
        "if": {"anyOf": [{"required": ["team"]}, {"required": ["self"]}]},
        "then": is_open,
        "else": is_listed,
        "definitions": definitions,
    }


def _definitions(kind: str, common: Schema, models: Mapping[str, Schema]) -> dict[str, Schema]:
    """Define a kind of entry whose keys depend on its `model`.

    A built-in model allows only its own keys. Any other name is taken to be a plugin's, which has
    the `common` keys and may have more.
    """
    plugin = f"plugin_{kind}"

    def key_schema(key: str, given: Schema) -> Schema:
        if given is common["properties"].get(key):
            return _reference(f"{plugin}/properties/{key}")
        return given if "description" in given else schema.describe(given, _MODEL_KEYS[key])

    cases = []
    for name, record in models.items():
        keys = {key: key_schema(key, given) for key, given in record["properties"].items()}
        cases.append({"if": _model_is({"const": name}), "then": record | {"properties": keys}})
    entry = {
        "type": "object",
        "properties": {"model": common["properties"]["model"] | {"examples": list(models)}},
        "required": ["model"],
        "allOf": [*cases, {"if": _model_is({"enum": list(models)}), "else": _reference(plugin)}],
    }
    return {kind: entry, plugin: common | {"additionalProperties": True}}


def _without_prior(record: Schema) -> Schema:
    """The pose of an open team's robot need not have one."""
    return record | {"required": [key for key in record["required"] if key != "prior"]}


def _model_is(condition: Schema) -> Schema:
    return {"properties": {"model": condition}, "required": ["model"]}


def _reference(path: str) -> Schema:
    return {"$ref": f"#/definitions/{path}"}
