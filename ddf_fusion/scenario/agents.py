"""Builds agents from a scenario."""

from collections import Counter, defaultdict
from functools import lru_cache
from typing import Any

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.groups.plan import Tracking
from ddf_fusion.fusion.role import Feed, Link, Role
from ddf_fusion.graph.scope import Scope
from ddf_fusion.scenario.audiences import audiences
from ddf_fusion.scenario.pooling import team_plan
from ddf_fusion.scenario.scenario import Scenario

# What a bearing and a range count for, and the total at which they place a target.
_BEARING, _RANGE, _PLACED = 3, 2, 5


def make_agent(scenario: Scenario, robot: str, **options: Any) -> Agent:
    """Return a robot's agent. `options` are those of `Agent`.

    Under the rule `centralized`, that is an agent with every variable and every robot's sensors.
    """
    if robot not in scenario.robots:
        raise (scenario.place / "robots").error(unknown("robot", robot, scenario.robots))
    if scenario.fusion == "centralized":
        return make_central_agent(scenario, **options)
    return _agent(scenario, robot, scenario.fusion, [robot], _links(scenario, robot), options)


def make_central_agent(scenario: Scenario, **options: Any) -> Agent:
    """Return the estimator that gets every measurement, against which the robots are judged."""
    return _agent(scenario, "centralized", "centralized", list(scenario.robots), {}, options)


def _agent(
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
    sends_beliefs = bool(links) and rule not in ("pooled", "none")
    role = Role(
        name=name,
        rule=rule,
        timeline=scenario.timeline,
        variables={variable: scenario.variables[variable] for variable in scope.names},
        sources={source.key: source for sensor in sensors for source in sensor.sources.values()},
        links=links,
        shares={variable: scenario.shares[variable].get(name, 1.0) for variable in scope.names},
        feeds=_feeds(scenario) if rule == "federated" and scenario.topology.cycle else None,
        send_every=scenario.send_every,
        fingerprint=scenario.fingerprint,
        pool=team_plan(scenario).pool(name) if rule == "pooled" else None,
        unheard=tuple(
            source
            for pose, source in scenario.odometry.items()
            if pose in scope and source.key[0] not in robots and rule != "pooled"
        ),
        triangulated=_triangulated(scenario, name) if sends_beliefs else frozenset(),
        tracking=_tracking(scenario, name, rule),
    )
    return Agent(role, **{"lag": scenario.lag, **options})


def _tracking(scenario: Scenario, robot: str, rule: str) -> Tracking | None:
    if not scenario.groups:
        return None
    return audiences(scenario).central() if rule == "centralized" else audiences(scenario).of(robot)


def _triangulated(scenario: Scenario, robot: str) -> frozenset[str]:
    """Return the targets that the team's fixed stations can place, but this robot's alone cannot.

    It takes two bearings, three ranges, or one of each.
    """
    own, team = Counter[str](), Counter[str]()
    for source in scenario.sources.values():
        if source.is_partial and source.observer not in source.estimated:
            weight = _BEARING if source.model is not None and source.model.angles else _RANGE
            team[source.key[2]] += weight
            own[source.key[2]] += weight * (source.key[0] == robot)
    return frozenset(target for target in team if 0 < own[target] < _PLACED <= team[target])


def _links(scenario: Scenario, robot: str) -> dict[str, Link]:
    topology = scenario.topology
    hops = topology.first_hops(robot)
    links = {}
    for neighbour in topology.graph[robot]:
        common = topology.common(robot, [neighbour])
        far_shares = {
            name: sum(
                s for holder, s in scenario.shares[name].items() if hops.get(holder) == neighbour
            )
            for name in common.names
        }
        links[neighbour] = Link(neighbour, common, topology.awaits(robot, neighbour), far_shares)
    return links


@lru_cache(maxsize=4)
def _feeds(scenario: Scenario) -> tuple[Feed, ...]:
    """Plan `federated` on a graph with cycles, where each robot's own estimate is relayed whole.

    Each group of robots that needs some of it gets a feed over just the variables that it holds.
    """
    feeds = []
    for origin in scenario.robots:
        groups: dict[Scope, list[tuple[frozenset[str], bool]]] = defaultdict(list)
        for audience, stranded in scenario.topology.audiences(origin):
            groups[scenario.topology.common(origin, audience)].append((audience, stranded))
        for scope, alike in groups.items():
            shares = {name: scenario.shares[name][origin] for name in scope.names}
            everyone = frozenset(robot for audience, _ in alike for robot in audience)
            feeds.append(Feed(origin, scope, shares, everyone, any(cut for _, cut in alike)))
    return tuple(feeds)
