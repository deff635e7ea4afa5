"""Builds a scenario from its document, with the checks that involve several entries."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.fusion.types.sources import OdometrySource, Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.scenario.builders.groups import GroupBuilder
from ddf_fusion.scenario.builders.landmarks import build_landmark, build_tags
from ddf_fusion.scenario.builders.robots import RobotBuilder
from ddf_fusion.scenario.builders.variables import build_truth, build_variable, used_as_poses
from ddf_fusion.scenario.format import schema
from ddf_fusion.scenario.format.fingerprint import fingerprint
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.scenario.format.profile import Roster
from ddf_fusion.scenario.planning.pooled import team_plan
from ddf_fusion.scenario.planning.shares import divide_shares
from ddf_fusion.scenario.scenario import Robot, Scenario
from ddf_fusion.scenario.topology import Topology


def build_scenario(
    given: Any, location: YamlLocation, overrides: Spec, roster: Roster | None = None
) -> Scenario:
    """Return a listed team, which may be the `roster` of an open one, or raise `InputError`."""
    document = _with_defaults(given)
    _link_all(document, location)
    location.check(document, schema.SCENARIO if roster is None else schema.LISTED_ROSTER)
    dt, frame = float(document["dt"]), str(document["frame"])
    if document["lag"] > schema.MAX_LAG_STEPS * dt:
        raise (location / "lag").error(
            f"it is longer than the limit of {schema.MAX_LAG_STEPS} steps; shorten it, or raise dt"
        )

    poses = used_as_poses(document)
    variables = {
        name: build_variable(name, spec, dt, location / "variables" / name, name in poses)
        for name, spec in document["variables"].items()
    }
    listed = document["landmarks"]
    unlocated = tuple(map(str, listed)) if isinstance(listed, list) else ()
    positions = dict.fromkeys(unlocated, (0.0, 0.0)) if isinstance(listed, list) else listed
    landmarks = {name: build_landmark(name, position, dt) for name, position in positions.items()}
    if both := landmarks.keys() & variables.keys():
        raise (location / "landmarks").error(
            f"{min(both)!r} is a variable too; keep it here if its position is known, and under "
            "'variables' if it has to be estimated"
        )
    declared = variables | landmarks
    groups = GroupBuilder(document, declared, location)
    if not (variables or groups.groups):
        raise (location / "variables").error(
            "there is nothing to estimate; give at least 1 variable or group"
        )
    if groups.groups and RULES[document["fusion"]].sends_beliefs:
        raise (location / "groups").error(
            f"the rule {document['fusion']} cannot track groups; use the rule pooled"
        )
    here, tags = location / "robots", build_tags(document, declared, location)
    robots = {
        name: RobotBuilder(name, declared, tags, document, groups).build(spec, here / name)
        for name, spec in document["robots"].items()
    }
    topology = _topology(document, variables, robots, location)
    shares = _shares(document, robots, topology, location)
    send_every = _send_every(document, location)
    scenario = Scenario(
        location=location,
        document=document,
        overrides=overrides,
        dt=dt,
        steps=int(document["steps"]),
        fusion=document["fusion"],
        send_every=send_every,
        summary_every=max(1, round(document.get("summary_period", schema.SUMMARY_PERIOD) / dt)),
        lag=float(document["lag"]),
        start_time=float(document["start_time"]) if "start_time" in document else None,
        frame=frame,
        variables=variables,
        landmarks=landmarks,
        unlocated=unlocated,
        robots=robots,
        topology=topology,
        shares=shares,
        fingerprint=fingerprint(document, send_every, shares),
        groups=groups.groups,
        history=float(document["history"]),
        history_megabytes=float(document["history_megabytes"]),
        radio_range=document.get("radio_range"),
        truth=build_truth(document["variables"], variables, location / "variables"),
        open=roster,
    )
    _check_localizers(scenario)
    _check_slow_errors(scenario)
    if roster is None:
        _check_dense_size(scenario)
    return scenario


def _with_defaults(given: Any) -> Any:
    """Fill in the defaults. `links:` and `sensors:` with no value count as empty."""
    if not isinstance(given, dict):
        return given
    document: dict[str, Any] = schema.defaults(schema.SCENARIO["properties"]) | given
    if document.get("groups") and document.get("variables") is None:
        document["variables"] = {}
    document["links"] = [] if document["links"] is None else document["links"]
    if isinstance(document.get("robots"), dict):
        document["robots"] = {
            name: spec | {"sensors": {}}
            if isinstance(spec, dict) and spec.get("sensors") is None
            else spec
            for name, spec in document["robots"].items()
        }
    return document


def _link_all(document: Any, location: YamlLocation) -> None:
    """Replace `links: all` by every pair, in the order of the robots."""
    if not (isinstance(document, dict) and isinstance(document["links"], str)):
        return
    if document["links"] != "all":
        raise (location / "links").error(
            f"{document['links'][:80]!r} is neither all nor pairs, such as [[left, right]]"
        )
    robots = document["robots"] if isinstance(document.get("robots"), dict) else ()
    if math.comb(len(robots), 2) > schema.MAX_LINKS:
        raise (location / "links").error(
            f"{len(robots)} robots have more pairs than the limit of {schema.MAX_LINKS} links"
        )
    document["links"] = list(map(list, combinations(robots, 2)))


def _topology(
    document: Spec,
    variables: Mapping[str, Variable],
    robots: Mapping[str, Robot],
    location: YamlLocation,
) -> Topology:
    links: dict[frozenset[str], tuple[str, str]] = {}
    for index, (one, other) in enumerate(document["links"]):
        link, here = (str(one), str(other)), location / "links" / index
        for end in link:
            if end not in robots:
                raise here.error(unknown("robot", end, robots))
        if link[0] == link[1]:
            raise here.error(f"{link[0]!r} is linked to itself")
        if frozenset(link) in links:
            raise here.error(f"{link[0]!r} and {link[1]!r} are linked twice")
        links[frozenset(link)] = link
    topology = Topology(variables, {name: r.scope for name, r in robots.items()}, links.values())
    if RULES[document["fusion"]].needs_tree and topology.cycle:
        ring = " - ".join([*topology.cycle, topology.cycle[0]])
        raise (location / "links").error(
            f"{ring} is a cycle, around which {document['fusion']} would count data twice; "
            "remove a link, or use the rule pooled or federated"
        )
    return topology


def _shares(
    document: Spec, robots: Mapping[str, Robot], topology: Topology, location: YamlLocation
) -> dict[str, dict[str, float]]:
    """Return each holder's share of each variable, and check who may hold a driven pose."""
    involving: dict[str, list[Source]] = defaultdict(list)
    for sensor in (sensor for robot in robots.values() for sensor in robot.sensors.values()):
        for source in sensor.sources.values():
            for variable in source.estimated:
                involving[variable.name].append(source)
    shares = {}
    for name, holders in topology.holders.items():
        here = location / "variables" / name
        drivers = [s.key.robot for s in involving[name] if isinstance(s, OdometrySource)]
        if len(drivers) > 1:
            raise here.error(
                f"the odometry of {drivers[0]!r} drives this pose, so no other odometry can; "
                "keep only one"
            )
        if drivers and holders != drivers and RULES[document["fusion"]].sends_beliefs:
            raise here.error(
                f"the odometry of {drivers[0]!r} drives this pose, so under the rule "
                f"{document['fusion']} no other robot can hold it; use the rule pooled"
            )
        given = document["variables"][name].get("shares", {})
        with (here / "shares").locate_errors():
            shares[name] = divide_shares(holders, involving[name], given)
    return shares


def _send_every(document: Spec, location: YamlLocation) -> int:
    steps: float = document.get("send_period", document["dt"]) / document["dt"]
    if not 1 <= round(steps) <= schema.MAX_LAG_STEPS or abs(steps - round(steps)) > 1e-6:
        raise (location / "send_period").error(
            f"messages go out on steps, so this has to be dt = {document['dt']} times a whole "
            f"number from 1 to {schema.MAX_LAG_STEPS}"
        )
    return round(steps)


def _check_localizers(scenario: Scenario) -> None:
    """Refuse what would count a localiser's information twice, or leave some of it out."""
    localised = set()
    for source in (source for source in scenario.measuring if source.is_localizer):
        robot, sensor, pose = source.key
        location = scenario.location / "robots" / robot / "sensors" / sensor
        if not source.operands[0].motion.moves:
            raise location.error("a localizer needs a target that moves, such as a unicycle")
        if source.outlier_threshold is not None:
            raise (location / "outlier_threshold").error(
                "a localizer has no outliers, since a jump in its pose is a correction that has "
                "to be followed; remove the key"
            )
        if pose in localised:
            raise location.error(
                f"{pose!r} has a localizer already, and two would count the same data twice; "
                "remove one of them"
            )
        if len(scenario.topology.holders[pose]) > 1 and scenario.rule.sends_beliefs:
            raise location.error(
                f"under the rule {scenario.fusion}, no other robot can hold {pose!r}, which has a "
                "localizer; use the rule pooled"
            )
        localised.add(pose)


def _check_slow_errors(scenario: Scenario) -> None:
    for source in (source for source in scenario.measuring if source.slow_error):
        robot, sensor = source.sensor
        if not scenario.allows_slow_errors(robot):
            here = scenario.location / "robots" / robot / "sensors" / sensor
            raise (here / "persistent_variance").error(
                f"the rule {scenario.fusion} would be overconfident with an error that persists; "
                "use the rule pooled or federated"
            )


def _check_dense_size(scenario: Scenario) -> None:
    """Refuse a scenario in which a robot would have to factorise too large a dense matrix."""
    for name, robot in scenario.robots.items():
        location = scenario.location / "robots" / name
        if not scenario.rule.is_dense:
            if (size := team_plan(scenario).max_dense_states(name)) > schema.MAX_DENSE_STATES:
                raise location.error(
                    "this robot's constant variables, or one set of variables that readings tie "
                    f"together, have {size} states; the limit is {schema.MAX_DENSE_STATES}"
                )
        elif robot.scope.size > schema.MAX_DENSE_STATES:
            raise location.error(
                f"this robot holds {robot.scope.size} states; the limit is "
                f"{schema.MAX_DENSE_STATES}, except under the rule pooled"
            )
