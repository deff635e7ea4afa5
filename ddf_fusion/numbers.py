"""Checks a number that a user gave: on the command line, to a launch file or as a parameter."""

import math
from contextlib import suppress
from typing import Any

#: The largest whole number that a ROS parameter holds.
MAX_INT = 2**63 - 1


def checked_number(given: Any, kind: type, minimum: float = 0, maximum: float = math.inf) -> Any:
    """Return a number, or its text, as a finite `kind` within a range, or raise ValueError."""
    with suppress(TypeError, ValueError, OverflowError):
        value = kind(given)
        is_exact = isinstance(given, str) or (value == given and not isinstance(given, bool))
        if is_exact and minimum <= value <= min(maximum, MAX_INT):
            return value
    limits = f"from {minimum} to {maximum}" if maximum < math.inf else f"from {minimum} up"
    raise ValueError(f"{given!r} is not a {'whole ' * (kind is int)}number {limits}")
