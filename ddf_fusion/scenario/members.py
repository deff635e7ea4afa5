"""An open team as one of its robots knows it at present."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.scenario.builders.announcements import alone
from ddf_fusion.scenario.format.profile import ALWAYS, pose_name
from ddf_fusion.scenario.scenario import Robot, Scenario
from ddf_fusion.scenario.topology import Topology

_alone = lru_cache(maxsize=32)(alone)


def with_teammates(
    scenario: Scenario, robot: str, teammates: Mapping[str, Variable | None]
) -> Scenario:
    """Return a robot with its sensors, and some teammates of which it has only the poses.

    This is what its outputs and its view need. A sensor of teammates keeps its stand-in target.
    """
    assert scenario.open is not None
    profile = scenario.open.profile(robot)
    base = _alone(profile, robot)
    own, poses = base.robots[robot], {**teammates, robot: base.variables.get(pose_name(robot))}
    variables = {pose.name: pose for _, pose in sorted(poses.items()) if pose}
    listed = (profile.name_for(robot, name) for name in profile.own["variables"])
    variables |= {name: base.variables[name] for name in listed if name in base.variables}
    scope = scope_of(variables.values())
    others = Robot(scope, {}, groups=own.groups)
    robots = {
        name: replace(own, scope=scope) if name == robot else others for name in sorted(poses)
    }
    return replace(
        base,
        overrides=scenario.overrides,
        variables=variables,
        robots=robots,
        topology=Topology(variables, dict.fromkeys(robots, scope), combinations(robots, 2)),
        open=replace(scenario.open, running=dict.fromkeys(robots, ALWAYS)),
    )
