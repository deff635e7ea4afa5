"""Recommends a fusion rule for a scenario."""

from dataclasses import dataclass

from ddf_fusion.scenario.format.schema import MAX_DENSE_STATES
from ddf_fusion.scenario.planning.pooled import team_plan
from ddf_fusion.scenario.scenario import Scenario

# Pooled costs too much if a robot filters more states than this, and than this multiple of its own.
_MANY_STATES = 100
_MANY_TIMES = 3


@dataclass(frozen=True)
class Advice:
    """A rule, and the reason for it as a sentence."""

    rule: str
    reason: str


def advise(scenario: Scenario) -> Advice:
    """Recommend `pooled`, unless it would make some robot filter far more than it cares about."""
    plan = team_plan(scenario)
    pools = {robot: plan.for_robot(robot) for robot in scenario.robots}
    largest = max(robot.scope.size for robot in scenario.robots.values())
    if scenario.groups:
        return Advice("pooled", "It is the only rule under which robots track a group together.")
    if any(len(scenario.topology.holders[pose]) > 1 for pose in scenario.odometry):
        return Advice("pooled", "It is the only rule under which robots share their poses.")
    if largest > MAX_DENSE_STATES:
        return Advice(
            "pooled", f"It is the only rule that can handle a robot with {largest} states."
        )
    if not any(pool.blocks for pool in pools.values()):
        return Advice("pooled", "The robots share nothing, and its cost is linear in the targets.")
    for robot, pool in pools.items():
        listed, densest = scenario.robots[robot].scope.size, plan.max_dense_states(robot)
        moving = sum(cluster.size for batch in pool.batches for cluster in batch.clusters)
        if max(densest, moving) > max(_MANY_STATES, _MANY_TIMES * listed):
            return Advice(
                "federated",
                f"Under pooled, {robot} would have to filter {max(densest, moving)} states though "
                f"it lists {listed}, as readings or cycles tie much of the team together.",
            )
    learning = "lets robots learn their sensor biases and landmarks from each other, " * any(
        static.name not in scenario.robots[robot].scope
        for robot, pool in pools.items()
        for static in pool.statics
    )
    return Advice(
        "pooled",
        f"It gives a central server's accuracy, {learning}and no robot solves for more than "
        f"{max(map(plan.max_dense_states, pools))} states at once. It sends every "
        "reading, so with a sensor many times faster than dt, federated needs less bandwidth.",
    )
