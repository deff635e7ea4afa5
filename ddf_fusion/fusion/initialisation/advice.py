"""Says why a variable is still unknown, and what motion or sighting would settle it."""

import math
from collections.abc import Collection, Sequence

from ddf_fusion.fusion.initialisation.buffer import BufferedMeasurement
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array

CONTRADICTORY = (
    "its readings contradict each other, so the older ones are dropped; check its sensors' "
    "variances, mountings and ids"
)
TOO_FEW = "some of its few readings are outliers; it has to be measured for longer"
NO_ODOMETRY = "its odometry is silent, so its readings cannot be combined; check its driver or link"


def unmeasured(variable: Variable) -> str:
    """For a variable that has no usable reading."""
    if variable.motion.pose_geometry and variable.motion.moves:
        return (
            "nothing has measured where it is; bring it within sight of a landmark or of a "
            "teammate that is known, or give it an initial pose"
        )
    return "no known sensor has measured it; bring it within sight of one"


def unanchored(others: Collection[str]) -> str:
    """For a variable that has only been measured against other unknown ones."""
    return (
        f"it has been measured only against unknown variables ({', '.join(sorted(others))}); one "
        "of them has to sight a landmark or a known teammate, or be given an initial pose"
    )


def ambiguous(variable: Variable, gap: Array) -> str:
    """For two solutions that lie a `gap` apart."""
    apart = [abs(gap[axis]) for axis in variable.motion.position]
    metres, remedy = (
        math.hypot(*apart),
        "turn instead of going straight, or add a sighting from another side",
    )
    if len(apart) > 2 and apart[2] > metres / 2:
        remedy = "climb or descend, or add a height sensor"
    return f"two solutions that are {metres:.2g} m apart fit its readings alike; {remedy}"


def imprecise(
    variable: Variable, entries: Sequence[BufferedMeasurement], variances: Array, has_position: bool
) -> str:
    """For a solution that the readings leave open. `variances` are those of its position."""
    sources = {entry.reading.source for entry in entries if variable.name in entry.names}
    mover = "it has to move" if variable.motion.moves else "the robot that sees it has to move"
    if has_position:
        return (
            f"its position is known, but not its heading; {mover} a few metres while it is "
            "measured, or it has to sight a second landmark or teammate"
        )
    if len(variances) > 2 and variances[2] > variances[:2].sum():
        return "its readings do not show its height; climb or descend, or add a height sensor"
    others = {v for source in sources for v in source.operands[:2] if v is not variable}
    is_pivot = variable.motion.moves and len(others) == 1 and not others.pop().motion.moves
    if all(source.is_partial for source in sources) and not is_pivot:
        return (
            f"its ranges or bearings come from too few directions; {mover} across the line of "
            "sight and turn, or a sensor elsewhere has to measure it"
        )
    return (
        "it could be anywhere on a circle around what it sees; it has to sight a second landmark "
        "or teammate, or one that moves"
    )
