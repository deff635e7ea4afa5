"""Makes names for a scenario's robots, sensors and variables."""

import re
from collections.abc import Collection


def identifier(text: str, otherwise: str) -> str:
    """Return a name that ROS allows in topics. `otherwise` goes first if no letter does."""
    name = "_".join(re.findall(r"[A-Za-z0-9]+", text))[:50].rstrip("_")
    return name if name[:1].isalpha() else "_".join(filter(None, (otherwise, name)))


def unique(name: str, taken: Collection[str]) -> str:
    """Return a name, with a number if it is among those `taken`."""
    names = (name if number == 1 else f"{name}_{number}" for number in range(1, len(taken) + 2))
    return next(each for each in names if each not in taken)
