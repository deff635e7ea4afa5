"""Checks that no robot has more states than it can solve for in one step."""

from ddf_fusion.scenario.pooling import team_plan
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.scenario.schema import MAX_DENSE_STATES


def require_solvable(scenario: Scenario) -> None:
    """Refuse a scenario in which a robot would have too many states to solve for at once."""
    for name, robot in scenario.robots.items():
        place = scenario.place / "robots" / name
        if scenario.fusion == "pooled":
            if (size := team_plan(scenario).densest(name)) > MAX_DENSE_STATES:
                raise place.error(
                    "this robot's constant variables, or one set of variables that readings tie "
                    f"together, have {size} states; the limit is {MAX_DENSE_STATES}"
                )
        elif robot.scope.size > MAX_DENSE_STATES:
            raise place.error(
                f"this robot holds {robot.scope.size} states; the limit is {MAX_DENSE_STATES}, "
                "except under the rule pooled"
            )
