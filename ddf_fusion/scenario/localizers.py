"""Checks the sensors whose model is `localizer`."""

from ddf_fusion.scenario.scenario import Scenario

# Under these rules, all who hold a pose either see its localiser's readings or exchange nothing.
_SHARING_RULES = ("pooled", "centralized", "none")


def check_localizers(scenario: Scenario) -> None:
    """Refuse what would count a localiser's information twice, or leave some of it out."""
    localised = set()
    for (robot, sensor, pose), source in scenario.sources.items():
        if not source.is_localizer:
            continue
        place = scenario.place / "robots" / robot / "sensors" / sensor
        if not source.operands[0].motion.moves:
            raise place.error("a localizer needs a target that moves, such as a unicycle")
        if source.outlier_threshold is not None:
            raise (place / "outlier_threshold").error(
                "a localizer has no outliers, since a jump in its pose is a correction that has "
                "to be followed; remove the key"
            )
        if pose in localised:
            raise place.error(
                f"{pose!r} has a localizer already, and two would count the same data twice; "
                "remove one of them"
            )
        if len(scenario.topology.holders[pose]) > 1 and scenario.fusion not in _SHARING_RULES:
            raise place.error(
                f"under the rule {scenario.fusion}, no other robot can hold {pose!r}, which has a "
                "localizer; use the rule pooled"
            )
        localised.add(pose)
