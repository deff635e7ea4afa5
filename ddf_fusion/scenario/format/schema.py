"""The keys of a scenario as JSON Schema, each with its limits, its meaning and its default.

The loader validates against these parts, and `editor_schema` joins them into one document.
"""

import inspect
import json
from collections.abc import Mapping
from typing import Any

from ddf_fusion.fusion.agent import DEFAULT_HISTORY, DEFAULT_HISTORY_MEGABYTES, DEFAULT_LAG
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.validation.arrays import MAX_VALUE
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.settings import POSITIVE, VARIANCE, Schema
from ddf_fusion.scenario.format.wiring import MESSAGE_QUANTITIES

MAX_ROBOTS = 1000
MAX_LINKS = 50 * MAX_ROBOTS
#: Limits on the states that a robot holds, and on those in one dense matrix.
MAX_STATES = 20_000
MAX_DENSE_STATES = 2000
MAX_STEPS = 10_000_000
MAX_LAG_STEPS = 10_000
SUMMARY_PERIOD = 1.0


def defaults(keys: Mapping[str, Schema]) -> dict[str, Any]:
    """Return the value of each key that has a fixed default."""
    return {key: schema["default"] for key, schema in keys.items() if "default" in schema}


def describe(schema: Schema, meaning: str, default: Any = None, otherwise: str = "") -> Schema:
    """Add the description that an editor shows for a key.

    `default` is the value of an omitted key. If it has no fixed value, `otherwise` describes it.
    """
    if default is not None:
        schema, otherwise = {**schema, "default": default}, json.dumps(default).strip('"')
    ending = f" (default: {otherwise})." if otherwise else "."
    return {"description": meaning + ending, **schema}


def _record(required: list[str], /, **keys: Schema) -> Schema:
    return {
        "type": "object",
        "properties": keys,
        "required": required,
        "additionalProperties": False,
    }


def _number(minimum: float, maximum: float) -> Schema:
    return {"type": "number", "minimum": minimum, "maximum": maximum}


def _list(items: Schema, minimum: int = 0, maximum: int = MAX_STATES) -> Schema:
    return {"type": "array", "items": items, "minItems": minimum, "maxItems": maximum}


def _table(values: Schema, minimum: int = 0) -> Schema:
    return {"type": "object", "additionalProperties": values, "minProperties": minimum}


_NAME: Schema = {"type": ["string", "number"]}
_TEXT: Schema = {"type": "string"}
_VALUE = _number(-MAX_VALUE, MAX_VALUE)
_POSITIVE: Schema = {**_VALUE, **POSITIVE}
_NOT_NEGATIVE: Schema = {**_VALUE, "minimum": 0}
_PAIR = _list(_VALUE, 2, 2)
_VECTOR = _list(_VALUE, 1, MAX_DENSE_STATES)
POLYGON = _list(_PAIR, 3, 100)
#: A variable, a group or a sensor. Its keys are checked once its model is known.
_MODEL_ENTRY: Schema = {"type": "object"}
VARIANCE_FORMS = "as one number, a diagonal or a full matrix"
_CORNERS = "as a list of corners [x, y] in metres"

_ROBOT = _record(
    ["variables"],
    variables=describe(
        _list(_NAME, 1), "The names of the variables and groups that this robot estimates"
    ),
    sensors=describe(_table(_MODEL_ENTRY), "This robot's sensors, by name", otherwise="none"),
    tf_namespace=describe(
        _TEXT,
        "The namespace of this robot's own tf and tf_static topics",
        otherwise="the robot's namespace",
    ),
    interest=describe(
        POLYGON, f"The region in which this robot tracks groups, {_CORNERS}", otherwise="everywhere"
    ),
)
_DATUM = _record(
    ["latitude", "longitude"],
    latitude=describe(
        _number(-90, 90), "The latitude of the common frame's origin, in degrees north"
    ),
    longitude=describe(
        _number(-180, 180), "The longitude of the common frame's origin, in degrees east"
    ),
    altitude=describe(_VALUE, "The height of the origin above the WGS 84 ellipsoid, in metres", 0),
    yaw=describe(_VALUE, "The direction of the x axis, in radians anticlockwise from east", 0),
)
_LANDMARK = _record(
    [],
    position=describe(_list(_VALUE, 2, 3), "Where the landmark is, as [x, y, z] in metres"),
    heading=describe(_VALUE, "The way that it faces, in radians anticlockwise from the x axis", 0),
) | {
    **_VECTOR,
    "type": ["array", "object"],
    "if": {"type": "object"},
    "then": {"required": ["position"]},
}
_TAG = _record(
    ["pose", "position"],
    pose=describe(_NAME, "The pose that carries the tag"),
    position=describe(_list(_VALUE, 2, 3), "Where it is, as [x, y, z] in metres in the body frame"),
    heading=describe(_VALUE, "The way that it faces on the body, in radians", 0),
)
SCENARIO = _record(
    ["dt", "variables", "robots"],
    dt=describe(_number(1e-4, 1e6), "The time between steps of the filter, in seconds"),
    steps=describe(
        {"type": "integer", "minimum": 1, "maximum": MAX_STEPS},
        "The length of a simulation, in steps",
        200,
    ),
    fusion=describe(
        {"enum": list(RULES)},
        "The rule by which robots fuse what their neighbours send",
        "channel_filter",
    ),
    send_period=describe(
        _POSITIVE,
        "The time between messages to a neighbour, in seconds and a multiple of dt",
        otherwise="dt",
    ),
    summary_period=describe(
        _POSITIVE,
        "Under the rule pooled, the time in seconds between a robot's summaries of what it "
        "has learnt about constant variables",
        otherwise=f"{SUMMARY_PERIOD:g}",
    ),
    lag=describe(
        _NOT_NEGATIVE,
        "How late a reading or a message may arrive and still be used, in seconds",
        DEFAULT_LAG,
    ),
    history=describe(
        _number(0, 1e6),
        "Under the rule pooled, how long measurements are kept for teammates that are out of "
        "reach, in seconds",
        DEFAULT_HISTORY,
    ),
    history_megabytes=describe(
        _POSITIVE,
        "The memory that those measurements may take, beyond which the oldest are dropped",
        DEFAULT_HISTORY_MEGABYTES,
    ),
    radio_range=describe(
        _POSITIVE,
        "In a simulation or a replay, the true distance in metres within which a link works",
        otherwise="no limit",
    ),
    start_time=describe(
        _VALUE,
        "The time at which the priors hold, in seconds on the robots' clock",
        otherwise="0 on a simulated clock, and each robot's start on a calendar clock",
    ),
    replay_from_first_stamp=describe(
        {"type": "boolean"},
        "Whether a replay with no start_time begins at the recording's first stamp, even on "
        "a simulated clock",
        otherwise="false",
    ),
    frame=describe(_NAME, "The name of the team's common tf frame", "map"),
    datum=describe(
        _DATUM, "Where the common frame lies on the Earth, which NavSatFix messages need"
    ),
    variables=describe(
        _table(_MODEL_ENTRY),
        "What the team estimates, by name, such as targets, robot poses and sensor biases",
    ),
    groups=describe(
        _table(_MODEL_ENTRY),
        "Kinds of unlabelled target whose members come and go, such as people, by name",
        otherwise="none",
    ),
    landmarks=describe(
        {
            **_table(_LANDMARK),
            **_list(_NAME),
            "type": ["object", "array"],
        },
        "Known fixed positions by name, as [x, y], [x, y, heading] or {position: [x, y, z]} in "
        "metres and radians, or a list of names whose positions an MRCLAM folder gives",
        {},
    ),
    tags=describe(
        _table(_TAG),
        "Points that are fixed to poses and that sensors can measure, such as UWB tags, by name",
        otherwise="none",
    ),
    robots=describe(
        {**_table(_ROBOT, 1), "maxProperties": MAX_ROBOTS}, "The robots of the team, by name"
    ),
    links=describe(
        _list(_list(_NAME, 2, 2), maximum=MAX_LINKS),
        "The pairs of robots that exchange messages, such as [[left, right]], or all",
        [],
    ),
)

#: An open team's robots as a listed team. They need not all run at one time, so may be more.
LISTED_ROSTER = SCENARIO | {"properties": SCENARIO["properties"] | {"robots": _table(_ROBOT, 1)}}

_SELF = _record(
    [],
    pose=describe(
        _MODEL_ENTRY,
        "This robot's pose, which is the variable NAME_pose and starts unknown if it has no prior",
        otherwise="none",
    ),
    **{
        **_ROBOT["properties"],
        "variables": describe(
            _list(_NAME),
            "The variables and groups that this robot estimates, beside the team's poses",
            otherwise="none",
        ),
    },
    ids=describe(
        _table(_NAME),
        "By kind, such as tag or radio, the id by which teammates' detectors know this robot, in "
        "which {name} stands for its name and {number} for the digits that end it",
        otherwise="none",
    ),
)
_SIMULATED = _record(
    [],
    start=describe(
        _VECTOR,
        "The true state of its pose at the start",
        otherwise="a draw from its prior, or else a place near its teammates",
    ),
    velocity=describe(
        {"type": "array"},
        "What the simulator drives, in the form of a pose's velocity",
        otherwise="the pose's velocity, or else a circle",
    ),
    running=describe(
        _list(_PAIR),
        "The spans [[from, to], ...] in seconds during which it is switched on",
        otherwise="always",
    ),
)
OPEN_SCENARIO = _record(
    ["team", "dt", "self"],
    team=describe(
        _NAME, "The name of an open team, in which all robots that give it work together"
    ),
    **{
        key: entry
        for key, entry in SCENARIO["properties"].items()
        if key not in ("robots", "links", "fusion", "summary_period")
    },
    fusion=describe({"enum": ["pooled"]}, "The rule, of which an open team has only one", "pooled"),
    self=describe(_SELF, "In an open team, the robot that loads this file"),
    simulated=describe(
        {**_table(_SIMULATED, 1), "maxProperties": MAX_ROBOTS},
        "In an open team, the robots that a simulation has, by name",
        otherwise="robot1, robot2 and robot3",
    ),
)

_PRIOR = _record(
    ["mean", "variance"],
    mean=describe(
        _VECTOR,
        "The expected state at the start, in metres, seconds and radians: [x, vx, y, vy] for "
        "constant_velocity, [x, y, heading] for unicycle, and [x, y, z, heading] for xyz_yaw",
    ),
    variance=describe(
        VARIANCE, f"The variance of the state at the start, in its units squared, {VARIANCE_FORMS}"
    ),
)
_TRUTH = _record(
    ["frame"], frame=describe(_NAME, "The tf frame whose origin is the true position")
) | {"type": ["string", "object"]}
_VARIABLE_KEYS = {
    "model": describe(_NAME, "How this variable moves: a built-in motion model, or a plugin's"),
    "prior": describe(_PRIOR, "What is known about this variable before any reading"),
    "shares": describe(
        _table(POSITIVE),
        "By robot, the fraction of this variable's prior and process information that it takes "
        "where a rule, such as federated, divides it",
        otherwise="in proportion to the precision of each robot's sensors",
    ),
    "truth": describe(
        _TRUTH,
        "The topic in a bag with this variable's true pose or position, or {frame: NAME} if that "
        "is on tf, which is used for scoring and never fused",
        otherwise="none",
    ),
}
_TIMED_INPUT = _record(
    ["time", "value"],
    time=describe(_VALUE, "When this input begins, in seconds after step 0"),
    value=describe(_VECTOR, "The input from that time on, in the input's own units"),
)
_CONTROL = _list({**_TIMED_INPUT, **_VALUE, "type": ["number", "object"]}, 1, MAX_STEPS)

GROUP_KEYS = {
    "model": describe(
        _NAME, "How members move: constant_velocity, constant, or a plugin's linear planar model"
    ),
    "speed": describe(
        _POSITIVE, "The standard deviation of a new member's velocity on each axis, in m/s", 1.0
    ),
    "arrivals": describe(
        _POSITIVE, "The expected number of new members per second, in the whole area", 0.1
    ),
    "lifetime": describe(_POSITIVE, "How long a member stays on average, in seconds", 50.0),
    "min_members": describe(
        {"type": "integer", "minimum": 0, "maximum": 1000},
        "The simulator lets a member arrive whenever there are fewer than this",
        otherwise="0",
    ),
    "max_spread": describe(
        _POSITIVE,
        "The standard deviation of position, in metres, beyond which an unseen track is no longer "
        "reported",
        otherwise="1, or three standard deviations of the noisiest sensor if that is more",
    ),
    "area": describe(
        POLYGON,
        f"The region outside which no track is reported, {_CORNERS}",
        otherwise="the rectangle around the sensors' coverage, or no limit if one has a pose",
    ),
}

_FIELDS = _record(
    [],
    each=describe(
        _TEXT, "The array that has one entry for each reading", otherwise="one reading per message"
    ),
    id=describe(
        _TEXT,
        "The field that is matched, as text, against the sensor's ids",
        otherwise="the index in that array if the sensor has ids, and else none",
    ),
    where=describe(
        _table({"type": ["string", "number", "boolean"]}),
        "By field, the value that it must have for a reading to be used",
    ),
    values=describe(
        _list(_TEXT, 1), "The fields that hold a reading's numbers, in the order of its model"
    ),
    scale=describe(
        {**_VECTOR, **_VALUE, "type": ["number", "array"]},
        "The factor that takes the values to metres and radians, as one number or one for each",
        1,
    ),
    pose=describe(_TEXT, "A field that holds a point or a pose, to read in place of values"),
)
_SENSOR_KEYS = {
    "model": describe(
        _NAME,
        "What this sensor measures: a built-in sensor model, odometry, pose_odometry, "
        "or a plugin's model",
    ),
    "targets": describe(
        _list(_NAME, 1),
        "The variables, groups, landmarks or tags that this sensor measures, or the pose that "
        "odometry drives",
    ),
    "frame": describe(
        _NAME,
        "The tf frame into which readings are transformed, and in which the variance holds",
        otherwise="base_link for odometry or a sensor with a pose, and else the common frame",
    ),
    "mount": describe(
        _list(_VALUE, 3, 6),
        "Where the sensor sits in its frame, as [x, y, z] or [x, y, z, roll, pitch, yaw] in "
        "metres and radians",
        otherwise="where tf says",
    ),
    "message": describe(
        {**_TEXT, "examples": [name.replace("/msg/", "/") for name in MESSAGE_QUANTITIES]},
        "The ROS message type on this sensor's topics, which needs fields unless it is standard",
        otherwise="none, so that readings come as ddf_fusion/Measurements",
    ),
    "fields": describe(
        _FIELDS, "Which fields to read from a message of any type, by paths such as pose.position.x"
    ),
    "topics": describe(
        _table(_TEXT),
        "By target, the topic of its readings, where a relative name lies in the robot's namespace",
    ),
    "timeout": describe(
        _POSITIVE,
        "How long this sensor may be silent before a warning, in seconds",
        otherwise="5 or five usual intervals, whichever is longer, and 2 for odometry",
    ),
}
_MEASUREMENT_KEYS = {
    "variance": describe(
        VARIANCE, f"The variance of a reading's noise, in m^2 or rad^2, {VARIANCE_FORMS}"
    ),
    "persistent_variance": describe(
        VARIANCE,
        "The variance of a further error that changes slowly, and that this sensor has for each "
        f"target, {VARIANCE_FORMS}",
        0.0,
    ),
    "correlation_time": describe(
        _POSITIVE,
        "The time constant with which that error changes, in seconds",
        otherwise="it never changes",
    ),
    "latency": describe(
        _NOT_NEGATIVE, "By how many seconds a reading's stamp is later than what it measures", 0.0
    ),
    "outlier_threshold": describe(
        {**_VALUE, "minimum": 1},
        "The number of standard deviations, usually 3 or 4, beyond which a reading is given less "
        "weight",
        otherwise="no limit",
    ),
    "ids": describe(
        _table(_NAME),
        "By target, the id of its detection in a Detection3DArray, or of its reading in fields",
        otherwise="the target's name",
    ),
    "target_frames": describe(
        _table(_NAME), "By target, the tf frame as which a tag detector publishes it"
    ),
    "visible": describe(
        _table(_list(_PAIR)),
        "By target, the spans [[from, to], ...] in seconds during which a simulated sensor sees it",
        otherwise="always",
    ),
}
#: The keys of a sensor that has a group among its targets.
DETECTOR_KEYS = {
    "detection_probability": describe(
        {**POSITIVE, "maximum": 1},
        "The probability that one scan detects a group's member that is in view",
        0.9,
    ),
    "false_alarms": describe(
        _NOT_NEGATIVE, "The expected number of false detections per scan of a group", 0.1
    ),
    "coverage": describe(
        POLYGON,
        f"The region in which a fixed sensor detects a group, {_CORNERS}",
        otherwise="the group's area",
    ),
    "station": describe(
        _PAIR,
        "The position [x, y] in metres of a fixed camera that detects a group, whose variance and "
        "bias then lie along and across its line of sight",
    ),
    "min_score": describe(
        _VALUE,
        "The lowest score at which a group's detection in a Detection3DArray is used",
        otherwise="any score",
    ),
    "classes": describe(
        _list(_NAME, 1),
        "The class ids in a Detection3DArray that count as members of the group",
        otherwise="every class",
    ),
}
ODOMETRY = _record(
    ["targets"],
    **_SENSOR_KEYS,
    max_speed=describe(
        _POSITIVE,
        "How fast the robot can drive, in m/s, which bounds its odometry and any gap in that",
        OdometrySource.top_speeds[0],
    ),
    max_turn_rate=describe(
        _POSITIVE,
        "How fast the robot can turn, in rad/s, which bounds its odometry and any gap in that",
        OdometrySource.top_speeds[1],
    ),
    gyro=describe(
        _TEXT, "The topic of a sensor_msgs/Imu whose yaw rate replaces that of the wheels"
    ),
    gyro_mount=describe(
        _list(_VALUE, 3, 6),
        "Where that Imu sits on the body, in the same form as mount",
        otherwise="where tf says, or else the sensor's mount",
    ),
    scale=describe(
        _list(_POSITIVE, 2, 2),
        "The true [speed, turn rate] divided by the reported ones",
        list(OdometrySource.scales),
    ),
    delay=describe(
        _number(0, 1),
        "How long the robot takes to follow odometry that is a command, in seconds",
        OdometrySource.delay,
    ),
)
#: By name, the keys of the sensors that drive a pose.
ODOMETRY_MODELS = {
    "odometry": ODOMETRY,
    "pose_odometry": _record(
        ["targets"],
        **{
            key: schema
            for key, schema in ODOMETRY["properties"].items()
            if key not in ("gyro", "gyro_mount", "delay")
        },
        target_frames=describe(
            _table(_NAME), "For its pose, the tf frame whose transform from its parent is read"
        ),
    ),
}


def variable_schema(model: type[MotionModel]) -> Schema:
    """Return the keys of a variable with this motion model."""
    control = {model.control_key: _CONTROL} if model.control_key else {}
    return _record(["prior", *_required_keys(model)], **{**_VARIABLE_KEYS, **model.keys, **control})


def group_schema(model: type[MotionModel]) -> Schema:
    """Return the keys of a group with this motion model."""
    return _record(_required_keys(model), **{**GROUP_KEYS, **model.keys})


def sensor_schema(model: type[SensorModel]) -> Schema:
    """Return the keys of a sensor with this model."""
    roles = dict.fromkeys((*model.roles, *model.optional_roles), _NAME)
    properties = {**_SENSOR_KEYS, **_MEASUREMENT_KEYS, **DETECTOR_KEYS, **roles, **model.keys}
    return _record(["targets", "variance", *model.roles, *_required_keys(model)], **properties)


def _required_keys(model: type[MotionModel] | type[SensorModel]) -> list[str]:
    parameters = inspect.signature(model).parameters
    return [n for n, p in parameters.items() if n in model.keys and p.default is p.empty]
