"""The few kinds of shape that the view is made of, and the layers that they lie in."""

import math
import zlib
from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np

from ddf_fusion.evaluation.metrics import ellipse_axes, ellipse_nees
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import PLANAR, in_space
from ddf_fusion.reporting.colours import Colour

Points = tuple[tuple[float, float], ...]

LABELS, TRAILS, LINKS, MAP = "labels", "trails", "links", "map"
TRUTH, CLOSE_UPS = "truth", "close-ups"
#: The layers that belong to no one robot.
COMMON_LAYERS = (TRUTH, LABELS, TRAILS, LINKS, MAP, CLOSE_UPS)
#: The axes that run to the right and upwards in a picture.
FROM_ABOVE, FROM_THE_SIDE = [0, 1], [0, 2]
#: A trail shows this many seconds.
TRAIL_SECONDS = 12.0
#: The height of text, in units.
TEXT_HEIGHT = 2.1
# A letter's width, as a fraction of its height.
_LETTER = 0.55
#: A dashed line has this many dashes, with gaps of the same length.
DASHES = 40
#: An ellipse rises and falls by this many units about its `height`.
WEAVE = 0.1
# I and O would be read as digits.
_INITIALS = "ABCDEFGHJKLMNPQRSTUVWXYZ"


class Kind(str, Enum):
    """Small things are sized in *units* of the viewport, each about a hundredth of the picture."""

    #: A disc, `size` units across.
    DOT = "dot"
    #: A filled polygon whose `points` are in units, and can all be seen from its origin.
    GLYPH = "glyph"
    #: A line through `points` in metres, `size` units wide.
    LINE = "line"
    #: A line through this shape's recent positions, `size` units wide.
    TRAIL = "trail"
    #: Text, `size` units high. Its centre is the first of `points`, in units.
    TEXT = "text"
    #: The 95 % ellipsoid of a `covariance`. In a flat picture its outline is `size` units wide.
    ELLIPSOID = "ellipsoid"


_HEIGHTS = {Kind.GLYPH: 2.0, Kind.TEXT: 4.0}


@dataclass(frozen=True, slots=True)
class Shape:
    """Its `points` are scaled by `stretch`, rotated by `heading`, and translated to `at`.

    `at` is [x, y] or [x, y, z]. A `layer` and a `key` identify a shape in successive pictures.
    """

    kind: Kind
    layer: str
    key: int | str
    at: Array
    colour: Colour
    size: float = 1.0
    points: Points = ()
    heading: float = 0.0
    stretch: tuple[float, float] = (1.0, 1.0)
    opacity: float = 1.0
    text: str = ""
    #: How many units higher it lies than its kind usually does.
    lift: float = 0.0
    #: How many metres a line's last point lies above its first.
    climb: float = 0.0
    covariance: Array | None = None
    #: Whether it belongs to a close-up or to the diagram of links, and so not to the scene.
    is_inset: bool = False
    is_dashed: bool = False
    #: An ellipse's rank, and how many robots draw one there. Where they coincide, each lies on top
    #: in its own two opposite arcs, which are centred where `heading` + the angle on the `CIRCLE`
    #: is pi * rank / robots.
    turn: tuple[int, int] = (0, 1)

    @property
    def height(self) -> float:
        """In units. What is higher covers what is lower, so small things are higher than large."""
        return self.lift + (1 / self.size if self.kind is Kind.DOT else _HEIGHTS.get(self.kind, 0))

    def outline(self) -> Array:
        """Return the points as they lie around `at`."""
        turned: Array = (
            np.multiply(self.points, self.stretch) @ PLANAR.rotation(self.heading)[:2, :2].T
        )
        return turned


def layers_of(robot: str) -> tuple[str, str]:
    """Return a robot's two layers: one for all its shapes but the ellipses, and one for those."""
    return f"estimates/{robot}", f"ellipses/{robot}"


def arc(radius: float, first: float, last: float, pieces: int = 32) -> Points:
    """Return points on a circle around the origin, from one angle to another."""
    angles = np.linspace(first, last, pieces + 1).tolist()
    return tuple((radius * math.cos(angle), radius * math.sin(angle)) for angle in angles)


def closed(corners: Array) -> Points:
    """Return the line around a polygon, relative to its first corner."""
    return tuple((x, y) for x, y in (np.vstack([corners, corners[0]]) - corners[0]).tolist())


CIRCLE = arc(1.0, 0.0, 2 * math.pi)
STRAIGHT: Points = ((0.0, 0.0), (1.0, 0.0))
ARROW: Points = ((2.8, 0.0), (-1.6, 1.7), (-0.9, 0.0), (-1.6, -1.7))
DIAMOND: Points = ((0.8, 0.0), (0.0, 0.8), (-0.8, 0.0), (0.0, -0.8))
CROSS: Points = tuple(
    corner
    for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))
    for along, across in ((0.9, -0.11), (0.9, 0.11), (0.11, 0.11))
    for corner in [(along * x - across * y, along * y + across * x)]
)


def ellipse(
    layer: str, key: int | str, at: Array, covariance: Array, colour: Colour, turn: tuple[int, int]
) -> Shape:
    """Return a 95 % ellipse or ellipsoid."""
    make = partial(Shape, layer=layer, key=key, at=at, colour=colour, size=0.22, lift=1.5 * WEAVE)
    if len(at) > 2:
        return make(Kind.ELLIPSOID, covariance=covariance, turn=turn)
    heading, long, short = outline_axes(covariance, FROM_ABOVE)
    return make(Kind.LINE, points=CIRCLE, heading=heading, stretch=(long, short), turn=turn)


def dot_size(rank: int, robots: int) -> float:
    """Return the size of one of several robots' dots. Those that coincide make rings."""
    return 1.2 + (robots - 1 - rank) * min(0.5, 2.5 / robots)


def outline_axes(covariance: Array, plane: list[int]) -> tuple[float, float, float]:
    """Return `ellipse_axes` for the projection of a 95 % ellipse or ellipsoid on a plane."""
    if len(covariance) == 2 and plane == FROM_ABOVE:
        return ellipse_axes(covariance)
    whole = np.zeros((3, 3))
    whole[: len(covariance), : len(covariance)] = covariance
    return ellipse_axes(whole[plane][:, plane] * ellipse_nees(len(covariance)) / ellipse_nees(2))


def segment(
    layer: str, key: int | str, start: Array, end: Array, colour: Colour, width: float
) -> Shape:
    """Return the straight line between two positions. One with no height is at z = 0."""
    x, y, z = np.subtract(in_space(end), in_space(start)).tolist()
    heading, stretch = math.atan2(y, x), (math.hypot(x, y), 1.0)
    return Shape(Kind.LINE, layer, key, start, colour, width, STRAIGHT, heading, stretch, climb=z)


def track_label(track_id: str) -> str:
    """Return a letter and two digits. They follow from the id, so the robots agree on them."""
    rest, digits = divmod(zlib.crc32(track_id.encode()), 100)
    return f"{_INITIALS[rest % len(_INITIALS)]}{digits:02}"


def label(
    layer: str,
    key: int | str,
    at: Array,
    text: str,
    colour: Colour,
    direction: float = math.pi / 2,
    clearance: float = 1.6,
    size: float = TEXT_HEIGHT,
) -> Shape:
    """Return text that lies `clearance` units away from a position, in some direction."""
    text = text if len(text) <= 30 else text[:27] + "..."
    half_width, half_height = _LETTER * size * len(text) / 2, size / 2
    centre = (
        (clearance + half_width) * math.cos(direction),
        (clearance + half_height) * math.sin(direction),
    )
    return Shape(Kind.TEXT, layer, key, at, colour, size, (centre,), text=text)
