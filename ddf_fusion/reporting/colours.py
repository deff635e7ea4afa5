"""Each robot's one colour, which rviz, the playback and the figures share."""

import colorsys
import re
import zlib

from ddf_fusion.scenario.scenario import Scenario

#: Red, green and blue, from 0 to 1.
Colour = tuple[float, float, float]

BACKGROUND: Colour = (0.125, 0.133, 0.149)
WHITE: Colour = (1.0, 1.0, 1.0)
GREY: Colour = (0.62, 0.64, 0.67)
ALERT: Colour = (1.0, 0.27, 0.23)

# These read on dark and on white, and leave green and red to the links and alerts.
_PALETTE = ("4c9be8", "f28e2b", "d667c9", "2bc5c5", "cfb529", "9480f2", "c08a6b", "f08ca3")
_GOLDEN = 0.618


def robot_colours(scenario: Scenario) -> dict[str, Colour]:
    """Return the colour of each robot. In an open team it follows from the name alone."""
    if scenario.open is not None:
        return {robot: _nth(_number(robot)) for robot in scenario.robots}
    return {robot: _nth(number) for number, robot in enumerate(scenario.robots)}


def as_hex(colour: Colour) -> str:
    """Return a colour as CSS writes it."""
    return "#" + bytes(round(255 * part) for part in colour).hex()


def _number(robot: str) -> int:
    digits = re.search(r"[1-9]\d{0,3}$", robot)
    return int(digits[0]) - 1 if digits else len(_PALETTE) + zlib.crc32(robot.encode()) % 1000


def _nth(number: int) -> Colour:
    if number >= len(_PALETTE):
        return colorsys.hsv_to_rgb(_GOLDEN * number % 1, 0.6, 0.9)
    red, green, blue = bytes.fromhex(_PALETTE[number])
    return red / 255, green / 255, blue / 255
