"""The keys of a scenario, as JSON Schema. docs/scenarios.md explains each."""

import inspect

from ddf_fusion.fusion.intake import LARGEST_VALUE
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.settings import POSITIVE, VARIANCE, Schema

MAX_ROBOTS = 1000
#: The most states that a robot holds, and the most that it solves for at once.
MAX_STATES = 20_000
MAX_DENSE_STATES = 2000
MAX_STEPS = 10_000_000
MAX_LAG_STEPS = 10_000


def _record(properties: dict[str, Schema], *required: str) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    }


def _list(items: Schema, least: int = 0, most: int = MAX_STATES) -> Schema:
    return {"type": "array", "items": items, "minItems": least, "maxItems": most}


def _table(values: Schema, least: int = 0) -> Schema:
    return {"type": "object", "additionalProperties": values, "minProperties": least}


_NAME: Schema = {"type": ["string", "number"]}
_VALUE: Schema = {"type": "number", "minimum": -LARGEST_VALUE, "maximum": LARGEST_VALUE}
_AMOUNT: Schema = {**_VALUE, **POSITIVE}
_VECTOR = _list(_VALUE, 1, MAX_DENSE_STATES)
_MODELLED: Schema = {"type": "object"}
_TEXT: Schema = {"type": "string"}
POLYGON = _list(_list(_VALUE, 2, 2), 3, 100)
_ROBOT = _record(
    {
        "variables": _list(_NAME, 1),
        "sensors": _table(_MODELLED),
        "tf_namespace": _TEXT,
        "interest": POLYGON,
    },
    "variables",
)
_DATUM = _record(
    {
        "latitude": {"type": "number", "minimum": -90, "maximum": 90},
        "longitude": {"type": "number", "minimum": -180, "maximum": 180},
        "altitude": _VALUE,
        "yaw": _VALUE,
    },
    "latitude",
    "longitude",
)

SCENARIO = _record(
    {
        "dt": {"type": "number", "minimum": 1e-4, "maximum": 1e6},
        "steps": {"type": "integer", "minimum": 1, "maximum": MAX_STEPS},
        "fusion": {"enum": list(RULES)},
        "send_period": _AMOUNT,
        "summary_period": _AMOUNT,
        "lag": {**_VALUE, "minimum": 0},
        "start_time": _VALUE,
        "replay_from_first_stamp": {"type": "boolean"},
        "frame": _NAME,
        "datum": _DATUM,
        "variables": _table(_MODELLED),
        "groups": _table(_MODELLED),
        "landmarks": {**_table(_VECTOR), **_list(_NAME), "type": ["object", "array"]},
        "robots": {**_table(_ROBOT, 1), "maxProperties": MAX_ROBOTS},
        "links": _list(_list(_NAME, 2, 2), most=50 * MAX_ROBOTS),
    },
    "dt",
    "variables",
    "robots",
)

_SENSOR_KEYS = {
    "model": _NAME,
    "targets": _list(_NAME, 1),
    "frame": _NAME,
    "mount": _list(_VALUE, 3, 6),
    "message": _TEXT,
    "topics": _table(_TEXT),
    "timeout": _AMOUNT,
}
#: The keys of a sensor that has a group among its targets.
DETECTOR_KEYS = {
    "detection_probability": {**POSITIVE, "maximum": 1},
    "false_alarms": {**_VALUE, "minimum": 0},
    "persistent_variance": {**_VALUE, "minimum": 0},
    "coverage": POLYGON,
    "station": _list(_VALUE, 2, 2),
    "min_score": _VALUE,
    "classes": _list(_NAME, 1),
}
ODOMETRY = _record(
    {
        **_SENSOR_KEYS,
        "max_speed": _AMOUNT,
        "max_turn_rate": _AMOUNT,
        "gyro": _TEXT,
        "scale": _list(_AMOUNT, 2, 2),
        "delay": {"type": "number", "minimum": 0, "maximum": 1},
    },
    "targets",
)


def variable_schema(model: type[MotionModel]) -> Schema:
    """Return the keys of a variable with this motion model."""
    properties = {
        "model": _NAME,
        "prior": _record({"mean": _VECTOR, "variance": VARIANCE}, "mean", "variance"),
        "shares": _table(POSITIVE),
        **model.keys,
    }
    if model.control_key:
        change = _record({"time": _VALUE, "value": _VECTOR}, "time", "value")
        either = {**change, **_VALUE, "type": ["number", "object"]}
        properties[model.control_key] = _list(either, 1, MAX_STEPS)
    return _record(properties, "prior", *_required_keys(model))


def group_schema(model: type[MotionModel]) -> Schema:
    """Return the keys of a group with this motion model."""
    amounts = dict.fromkeys(("speed", "arrivals", "lifetime", "max_spread"), _AMOUNT)
    properties = {"model": _NAME, **amounts, "area": POLYGON, **model.keys}
    return _record(properties, *_required_keys(model))


def sensor_schema(model: type[SensorModel]) -> Schema:
    """Return the keys of a sensor with this model."""
    properties = {
        **_SENSOR_KEYS,
        "variance": VARIANCE,
        "outlier_threshold": {**_VALUE, "minimum": 1},
        "ids": _table(_NAME),
        "target_frames": _table(_NAME),
        "visible": _table(_list(_list(_VALUE, 2, 2))),
        **DETECTOR_KEYS,
        **dict.fromkeys((*model.roles, *model.optional_roles), _NAME),
        **model.keys,
    }
    return _record(properties, "targets", "variance", *model.roles, *_required_keys(model))


def _required_keys(model: type[MotionModel] | type[SensorModel]) -> list[str]:
    parameters = inspect.signature(model).parameters
    return [n for n, p in parameters.items() if n in model.keys and p.default is p.empty]
