"""Builds agents from a scenario."""

import secrets
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.linearisation.odometry import can_integrate
from ddf_fusion.fusion.open_team.agent import OpenAgent
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.fusion.rules.base import Rule
from ddf_fusion.fusion.rules.federated import FederatedTree, Route
from ddf_fusion.fusion.rules.pooled.rule import Pooled
from ddf_fusion.fusion.types.config import AgentConfig, Link, TrackingPlan
from ddf_fusion.graph.scope import Scope
from ddf_fusion.scenario.builders.announcements import announce, read_announcement
from ddf_fusion.scenario.format.profile import pose_name
from ddf_fusion.scenario.planning.pooled import team_plan
from ddf_fusion.scenario.planning.scan_routing import scan_routing
from ddf_fusion.scenario.scenario import Scenario

# A position is observable once the weights of its bearings and ranges add up to `_OBSERVABLE`.
_OBSERVABLE = 10
# Those are for the plane, and then for space.
_WEIGHTS = (
    {"bearing": 6, "range": 4},
    {"bearing": 3, "range": 3, "range_bearing": 6, "azimuth_elevation": 7},
)


def make_agent(scenario: Scenario, robot: str, **options: Any) -> Agent:
    """Return a robot's agent. `options` are those of `Agent`.

    Under the rule `centralized`, that is an agent with every variable and every robot's sensors.
    In an open team the robot may have any name, and the option `instance` stands in for the random
    text that tells it from another with the same name and start.
    """
    if scenario.open is not None:
        return _make_open_agent(scenario, robot, **options)
    if robot not in scenario.robots:
        raise (scenario.location / "robots").error(unknown("robot", robot, scenario.robots))
    if scenario.fusion == "centralized":
        return make_central_agent(scenario, **options)
    return _build_agent(scenario, robot, scenario.fusion, [robot], _links(scenario, robot), options)


def make_central_agent(scenario: Scenario, **options: Any) -> Agent:
    """Return the centralized estimator, the reference that gets every measurement."""
    return _build_agent(scenario, "centralized", "centralized", list(scenario.robots), {}, options)


def _make_open_agent(
    scenario: Scenario,
    robot: str,
    start: int = 0,
    prior_step: int | None = 0,
    instance: str | None = None,
    **options: Any,
) -> OpenAgent:
    assert scenario.open is not None
    scenario.require_landmarks()
    profile, stored = scenario.open.profile(robot), options.get("poses") or {}
    # With no prior, a stored pose may be in the frame of a team that has since made another.
    pose = stored.get(pose_name(robot)) if "prior" in profile.own.get("pose", {}) else None
    instance = secrets.token_hex(8) if instance is None else instance
    prior_step = None if prior_step is None else min(prior_step, start)
    announcement = announce(profile, robot, start, prior_step, pose, instance)
    read = partial(read_announcement, models=profile.models)
    given = {key: profile.document[key] for key in ("lag", "history", "history_megabytes")}
    return OpenAgent(read(announcement), read, **given | options)


def _build_agent(
    scenario: Scenario,
    name: str,
    rule: str,
    robots: list[str],
    links: dict[str, Link],
    options: dict[str, Any],
) -> Agent:
    scenario.require_landmarks()
    scope = scenario.scope if rule == "centralized" else scenario.robots[name].scope
    sensors = (sensor for robot in robots for sensor in scenario.robots[robot].sensors.values())
    kind = RULES[rule]
    # A rule that filters other robots' measurements has the slow errors in its plan.
    own = (
        [] if kind.sends_measurements else [s for s in scenario.measuring if s.key.robot in robots]
    )
    errors = {source.slow_error.name: source.slow_error for source in own if source.slow_error}
    config = AgentConfig(
        name=name,
        rule=rule,
        timeline=scenario.timeline,
        variables={variable: scenario.variables[variable] for variable in scope.names} | errors,
        hidden=len(errors),
        sources={source.key: source for sensor in sensors for source in sensor.sources.values()},
        links=links,
        shares={variable: scenario.shares[variable].get(name, 1.0) for variable in scope.names}
        | dict.fromkeys(errors, 1.0),
        send_every=scenario.send_every,
        fingerprint=scenario.fingerprint,
        plan=_PLANNERS[kind](scenario, name) if kind in _PLANNERS else None,
        remote_odometry=tuple(
            source
            for pose, source in scenario.odometry.items()
            if pose in scope and source.key.robot not in robots and not kind.sends_measurements
        ),
        triangulated=_triangulated_targets(scenario, name)
        if links and kind.sends_beliefs
        else frozenset(),
        tracking=_tracking_plan(scenario, name, rule),
        jointly_mapped=_jointly_mapped(scenario) if links and rule != "none" else frozenset(),
        # It pays where one filter takes several robots' odometry.
        integrates_odometry=(kind.sends_measurements or rule == "centralized")
        and can_integrate(scenario.dt),
    )
    given = {key: getattr(scenario, key) for key in ("lag", "history", "history_megabytes")}
    return Agent(config, **given | options)


def _tracking_plan(scenario: Scenario, robot: str, rule: str) -> TrackingPlan | None:
    if not scenario.groups:
        return None
    routing = scan_routing(scenario)
    return routing.central() if rule == "centralized" else routing.for_robot(robot)


def _triangulated_targets(scenario: Scenario, robot: str) -> frozenset[str]:
    """Return the targets that the team's fixed stations can locate, but not this robot's alone.

    A position in the plane needs two bearings, three ranges, or one of each. One in space needs
    two directions, four ranges, or a direction and a range.
    """
    own, team = Counter[str](), Counter[str]()
    for source in scenario.measuring:
        if source.is_partial and source.observer not in source.estimated:
            weight = _WEIGHTS[len(source.axes) > 2].get(source.model.quantity or "", 0)
            weight = weight or _WEIGHTS[False]["bearing" if source.model.angles else "range"]
            team[source.target] += weight
            own[source.target] += weight * (source.key.robot == robot)
    return frozenset(target for target in team if 0 < own[target] < _OBSERVABLE <= team[target])


@lru_cache(maxsize=4)
def _jointly_mapped(scenario: Scenario) -> frozenset[str]:
    mappers = {
        (source.target, source.key.robot)
        for source in scenario.measuring
        if source.is_relative and not source.operands[0].motion.moves
    }
    counts = Counter(target for target, _ in mappers)
    return frozenset(target for target, count in counts.items() if count > 1)


def _links(scenario: Scenario, robot: str) -> dict[str, Link]:
    topology = scenario.topology
    hops = topology.first_hops(robot)
    links = {}
    for neighbour in topology.graph[robot]:
        common = topology.common(robot, [neighbour])
        far_shares = {
            name: sum(s for r, s in scenario.shares[name].items() if hops.get(r) == neighbour)
            for name in common.names
        }
        awaits, others = (
            topology.awaits(robot, neighbour),
            topology.graph[neighbour].keys() & topology.graph[robot],
        )
        links[neighbour] = Link(neighbour, common, awaits, far_shares, frozenset(others))
    return links


@lru_cache(maxsize=4)
def _routes(scenario: Scenario) -> tuple[Route, ...]:
    """Plan `federated` on a graph with cycles, where local estimates are relayed without fusion.

    Each connected set of receivers gets a robot's estimate over just the variables that it holds.
    """
    routes = []
    for origin in scenario.robots:
        groups: dict[Scope, list[tuple[frozenset[str], bool]]] = defaultdict(list)
        for receivers, is_cut_off in scenario.topology.receiver_groups(origin):
            groups[scenario.topology.common(origin, receivers)].append((receivers, is_cut_off))
        for scope, alike in groups.items():
            shares = {name: scenario.shares[name][origin] for name in scope.names}
            everyone = frozenset(robot for receivers, _ in alike for robot in receivers)
            routes.append(Route(origin, scope, shares, everyone, any(cut for _, cut in alike)))
    return tuple(routes)


#: The planner of each rule that needs to know more about the team than its own links.
_PLANNERS: dict[type[Rule], Callable[[Scenario, str], object]] = {
    Pooled: lambda scenario, robot: team_plan(scenario).for_robot(robot),
    FederatedTree: lambda scenario, _: _routes(scenario) if scenario.topology.cycle else None,
}
