"""Flattens the view's shapes, for a page that shows a scene from above and from the side."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ddf_fusion.models.poses import in_space
from ddf_fusion.reporting.view.shapes import (
    ARROW,
    CIRCLE,
    DIAMOND,
    FROM_ABOVE,
    FROM_THE_SIDE,
    STRAIGHT,
    Kind,
    Shape,
    outline_axes,
)


def from_above(shapes: Iterable[Shape]) -> Iterator[Shape]:
    """Yield the shapes in x and y. A vertical line does not show."""
    for shape in shapes:
        if shape.stretch[0] or shape.points != STRAIGHT:
            yield _outlined(shape, FROM_ABOVE)


def from_the_side(shapes: Iterable[Shape]) -> Iterator[Shape]:
    """Yield the scene's shapes with z in the place of y. A level outline does not show."""
    for shape in shapes:
        if shape.is_inset or (shape.kind is Kind.LINE and shape.points != STRAIGHT):
            continue
        seen = replace(shape, at=np.take(in_space(shape.at), FROM_THE_SIDE))
        if shape.kind is Kind.LINE:
            x, z = float(shape.outline()[-1, 0]), shape.climb
            yield replace(seen, heading=math.atan2(z, x), stretch=(math.hypot(x, z), 1.0))
        elif shape.points == ARROW:  # It would seem to show a pitch.
            yield replace(seen, points=DIAMOND, heading=0.0, stretch=(1.5, 1.5))
        else:
            yield _outlined(seen, FROM_THE_SIDE)


def _outlined(shape: Shape, plane: list[int]) -> Shape:
    """Return an ellipsoid's outline, and any other shape as it is."""
    if shape.covariance is None:
        return shape
    heading, long, short = outline_axes(shape.covariance, plane)
    return replace(shape, kind=Kind.LINE, points=CIRCLE, heading=heading, stretch=(long, short))
