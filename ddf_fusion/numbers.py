"""Checks a number that a user gave: on the command line, to a launch file or as a parameter."""

import math
from contextlib import suppress
from typing import Any

#: The largest whole number that a ROS parameter holds.
LARGEST_WHOLE = 2**63 - 1


def checked_number(given: Any, kind: type, least: float = 0, most: float = math.inf) -> Any:
    """Return a number, or its text, as a finite `kind` within a range, or raise ValueError."""
    with suppress(TypeError, ValueError, OverflowError):
        value = kind(given)
        is_exact = isinstance(given, str) or (value == given and not isinstance(given, bool))
        if is_exact and least <= value <= min(most, LARGEST_WHOLE):
            return value
    limits = f"from {least} to {most}" if most < math.inf else f"from {least} up"
    raise ValueError(f"{given!r} is not a {'whole ' * (kind is int)}number {limits}")
