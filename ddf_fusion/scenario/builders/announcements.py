"""Writes a robot's announcement of itself, and builds the member that an announcement describes.

An announcement is JSON with the robot's name, its start and its profile. It comes from the network,
so it passes the same parser and the same checks as a scenario file, and may name only models that
are built in or that the receiver has loaded for itself.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ddf_fusion.errors import InputError
from ddf_fusion.fusion.linearisation.odometry import can_integrate
from ddf_fusion.fusion.open_team.member import MAX_TEAM, Definitions, Member
from ddf_fusion.fusion.open_team.membership import MAX_STATES
from ddf_fusion.fusion.types.config import AgentConfig, TrackingPlan
from ddf_fusion.fusion.types.messages import NO_FINGERPRINT
from ddf_fusion.fusion.types.sources import Detector, MeasurementSource, SourceKey, TeammateSource
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.fusion.validation.arrays import MAX_VALUE
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.registry import MOTION_MODELS, SENSOR_MODELS
from ddf_fusion.models.settings import covariance
from ddf_fusion.scenario.builders.landmarks import Tag
from ddf_fusion.scenario.builders.listing import Listing
from ddf_fusion.scenario.builders.robots import measurement_source
from ddf_fusion.scenario.builders.team import build_scenario
from ddf_fusion.scenario.format import schema
from ddf_fusion.scenario.format.fingerprint import LOCAL_SENSOR_KEYS, without
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.scenario.format.profile import SELF, Profile, pose_name
from ddf_fusion.scenario.format.yaml_reader import parse_yaml
from ddf_fusion.scenario.planning.scan_routing import ScanRouting
from ddf_fusion.scenario.scenario import Scenario

#: An announcement has at most this many characters.
MAX_ANNOUNCEMENT = 200_000

_STEP = {"type": "integer", "minimum": 0, "maximum": 2**52}
_NUMBERS = {
    "type": "array",
    "items": {"type": "number", "minimum": -MAX_VALUE, "maximum": MAX_VALUE},
}
_ANNOUNCEMENT = {
    "type": "object",
    "properties": {
        "robot": {"type": "string"},
        "instance": {"type": "string"},
        "start": _STEP,
        "prior_step": _STEP,
        "mean": _NUMBERS,
        "covariance": {"type": "array"},
        "scenario": {"type": "object"},
    },
    "required": ["robot", "start", "scenario"],
    "dependencies": {"mean": ["covariance"]},
    "additionalProperties": False,
}
_TEAM_KEYS = ("team", "dt", "start_time", "frame", "datum", "history")
_LOCAL_KEYS = ("steps", "history_megabytes", "radio_range", "replay_from_first_stamp")
_SENSOR_WIRING = tuple(key for key in LOCAL_SENSOR_KEYS if key != "timeout")
_BUILT_IN = frozenset([*MOTION_MODELS.built_in, *SENSOR_MODELS.built_in, *schema.ODOMETRY_MODELS])
# Seeing a variable whose prior has less than this variance, in m^2, ties a robot to the frame.
_KNOWN_VARIANCE = 4.0


def announce(
    profile: Profile,
    robot: str,
    start: int = 0,
    prior_step: int | None = 0,
    pose: tuple[Array, Array] | None = None,
    instance: str = "",
) -> str:
    """Return a robot's announcement. A `pose` replaces its prior."""
    ids = without(profile.placeholders(robot), "name", "number")
    document, own = without(profile.document, *_LOCAL_KEYS, "simulated"), profile.own
    for key in ("variables", "groups"):
        listed = (item for item in document.get(key, {}).items() if item[0] in own["variables"])
        document[key] = {name: without(spec, "truth", "shares") for name, spec in listed}
    sensors = {name: without(s, *_SENSOR_WIRING) for name, s in own["sensors"].items()}
    document[SELF] = without(own, "tf_namespace") | {"sensors": sensors, "ids": ids}
    if "pose" in own:
        is_driven = any(s.get("model") in schema.ODOMETRY_MODELS for s in sensors.values())
        document[SELF]["pose"] = without(own["pose"], "truth", *["velocity"] * is_driven)
    content = {"robot": robot, "instance": instance, "start": start, "scenario": document}
    if prior_step is not None:
        content["prior_step"] = prior_step
    if pose is not None:
        content |= {"mean": pose[0].tolist(), "covariance": pose[1].tolist()}
    return json.dumps(content, separators=(",", ":"), ensure_ascii=False)


@lru_cache(maxsize=2 * MAX_TEAM)
def read_announcement(text: str, models: frozenset[str]) -> Member:
    """Return the member, or raise `InputError`. It may use the built-in models, and `models`."""
    location = YamlLocation("announcement", {})
    if len(text) > MAX_ANNOUNCEMENT:
        raise location.error(f"it is longer than the limit of {MAX_ANNOUNCEMENT} characters")
    try:
        content = parse_yaml(json.dumps(json.loads(text), ensure_ascii=False), location.file)[0]
    except (RecursionError, UnicodeError, json.JSONDecodeError) as error:
        raise location.error(f"it is not JSON: {error}") from None
    location.check(content, _ANNOUNCEMENT)
    profile, robot = Profile.of(content["scenario"], location), content["robot"]
    if foreign := profile.models - _BUILT_IN - models:
        raise location.error(
            f"its model {min(foreign)[:80]!r} is not built in, and this robot's own scenario does "
            "not use it"
        )
    scenario = alone(profile, robot)
    scenario.require_landmarks()
    return _member(text, content, profile, scenario)


def alone(profile: Profile, robot: str) -> Scenario:
    """Return one robot as a listed team, with a stand-in for its teammates."""
    listing = Listing(profile, {robot: profile})
    listing.add(robot, None)
    scenario = build_scenario(listing.finish(), listing.location, {})
    numbers = {key: number for number, key in enumerate(sorted(scenario.sources))}
    own, sensors = scenario.robots[robot], {}
    for name, sensor in own.sensors.items():
        sources = dict(sensor.sources)
        for target, source in sensor.sources.items():
            if (sighting := profile.sighting(target)) and sighting[1] != robot:
                given = {each.name: getattr(source, each.name) for each in fields(source)}
                sources[target] = TeammateSource(
                    **given, part=sighting[0], teammate=sighting[1], number=numbers[source.key]
                )
        sensors[name] = replace(sensor, sources=sources)
    return replace(scenario, robots={robot: replace(own, sensors=sensors)})


def definitions_of(profile: Profile, robot: str) -> Definitions:
    """Return what a robot has to agree on with its teammates. Its own things belong to it."""
    document = profile.document
    found: dict[str, Any] = {key: document.get(key) for key in _TEAM_KEYS}
    entries = {n: {"landmark": p} for n, p in _landmarks(document).items()}
    entries |= {name: {"tag": tag} for name, tag in document["tags"].items()}
    for name in profile.own["variables"]:
        if name in document.get("groups", {}):
            entries[name] = {
                "kind": "group",
                **schema.defaults(schema.GROUP_KEYS),
                **without(document["groups"][name], "min_members"),
            }
        elif name in document.get("variables", {}):
            entries[name] = without(document["variables"][name], "truth", "shares")
    owned = [*[SELF] * ("pose" in profile.own), *profile.biases, *profile.tags]
    entries = without(entries, *owned) | {
        profile.name_for(robot, n): {"owner": robot} for n in owned
    }
    return dict(
        _plain(found | {f"definition of {name!r}": entry for name, entry in entries.items()})
    )


def _member(text: str, content: Spec, profile: Profile, scenario: Scenario) -> Member:
    ((robot, own),) = scenario.robots.items()
    owned = [profile.name_for(robot, name) for name in (SELF, *profile.biases)]
    listed = (name for name in own.scope.names if name in owned or not profile.sighting(name))
    variables = {name: scenario.variables[name] for name in listed}
    plan = ScanRouting(scenario).for_robot(robot) if own.groups else None
    config = _config(robot, scenario, variables, plan)
    specs, pose = scenario.document["variables"], variables.get(pose_name(robot))
    has_prior = "prior" in profile.own.get("pose", {})
    start, prior_step = int(content["start"]), content.get("prior_step")
    member = Member(
        announcement=text,
        start=start,
        prior_step=None if prior_step is None else min(int(prior_step), start),
        config=config,
        definitions=definitions_of(profile, robot),
        owned={name: _plain(specs[name]) for name in owned if name in variables},
        pose=pose,
        start_pose=_start_pose(content, pose, profile) if pose and has_prior else None,
        is_referenced=has_prior
        or any(_is_reference(s, pose) for s in (*config.measuring, *config.detectors.values())),
        aliases=profile.aliases(robot),
        tags={
            name: (t["position"], float(t.get("heading", 0))) for name, t in profile.tags.items()
        },
        observe=partial(_observe, scenario),
    )
    if config.scope.size + member.slow_states(0) > MAX_STATES:
        raise profile.location.error(f"a team can have at most {MAX_STATES} states")
    return member


def _config(
    robot: str, scenario: Scenario, variables: Mapping[str, Variable], plan: TrackingPlan | None
) -> AgentConfig:
    return AgentConfig(
        name=robot,
        rule=scenario.fusion,
        timeline=scenario.timeline,
        variables=variables,
        sources=scenario.sources,
        links={},
        shares={},
        send_every=scenario.send_every,
        fingerprint=NO_FINGERPRINT,
        tracking=plan,
        integrates_odometry=can_integrate(scenario.dt),
    )


def _start_pose(content: Spec, pose: Variable, profile: Profile) -> tuple[Array, Array]:
    if "mean" not in content:
        return pose.mean, np.array(pose.covariance)
    if len(content["mean"]) != pose.motion.size:
        raise (profile.location / "mean").error(f"the pose needs {pose.motion.size} numbers")
    with (profile.location / "covariance").locate_errors():
        return np.array(content["mean"], float), covariance(content["covariance"], pose.motion.size)


def _is_reference(source: MeasurementSource, pose: Variable | None) -> bool:
    """Whether a source measures in the scenario's frame, or sees something that is known there."""
    target = source.operands[0]
    if pose is None or source.observer is not pose:
        return bool(target.motion.position) and not source.is_height
    if isinstance(source, TeammateSource | Detector):
        return False
    if target.covariance is None:
        return True
    return bool(target.covariance.diagonal()[target.xy].max() <= _KNOWN_VARIANCE)


def _observe(
    scenario: Scenario, own: TeammateSource, teammate: Member, pose: Variable
) -> MeasurementSource:
    (robot, sensor, _), tag = own.key, None
    if own.part != "pose":
        if own.part not in teammate.tags:
            raise InputError(f"{teammate.name} has no tag {own.part!r}")
        tag = Tag(pose.name, *teammate.tags[own.part])
    spec = scenario.document["robots"][robot]["sensors"][sensor]
    key, operands = (
        SourceKey(robot, sensor, f"{teammate.name}_{own.part}"),
        (pose, *own.operands[1:]),
    )
    return measurement_source(key, type(own.model), operands, tag, spec, scenario.location)


def _landmarks(document: Spec) -> Spec:
    landmarks: Spec = document["landmarks"]
    return landmarks if isinstance(landmarks, Mapping) else {}


def _plain(value: Any) -> Any:
    """Return a part of a document without the spelling of its numbers."""
    return json.loads(json.dumps(value))
