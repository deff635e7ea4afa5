"""Checks what only a whole scenario shows: its localisers, and the size of each filter."""

from ddf_fusion.scenario.format.schema import MAX_DENSE_STATES
from ddf_fusion.scenario.planning.pooled import team_plan
from ddf_fusion.scenario.scenario import Scenario


def check_localizers(scenario: Scenario) -> None:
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


def require_solvable(scenario: Scenario) -> None:
    """Refuse a scenario in which a robot would have too many states to solve for at once."""
    for name, robot in scenario.robots.items():
        location = scenario.location / "robots" / name
        if not scenario.rule.is_dense:
            if (size := team_plan(scenario).densest(name)) > MAX_DENSE_STATES:
                raise location.error(
                    "this robot's constant variables, or one set of variables that readings tie "
                    f"together, have {size} states; the limit is {MAX_DENSE_STATES}"
                )
        elif robot.scope.size > MAX_DENSE_STATES:
            raise location.error(
                f"this robot holds {robot.scope.size} states; the limit is {MAX_DENSE_STATES}, "
                "except under the rule pooled"
            )
