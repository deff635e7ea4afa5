"""Polygons and sectors, against Matplotlib and plain geometry."""

import numpy as np
import pytest
from matplotlib.path import Path

from ddf_fusion.tracking.regions import Polygon, Sector

ELL = [(0, 0), (4, 0), (4, 1), (1, 1), (1, 3), (0, 3)]


@pytest.mark.parametrize("corners", [ELL, ELL[::-1], [*ELL, ELL[0]]])
def test_a_concave_polygon_knows_its_inside(corners):
    polygon, points = Polygon(corners), np.random.default_rng(0).uniform(-1, 5, (500, 2))
    np.testing.assert_array_equal(polygon.depth(points) > 0, Path(ELL).contains_points(points))
    np.testing.assert_allclose(polygon.depth(np.array([(3, 0.4), (2, 3), (7, 5)])), [0.4, -1, -5])
    assert polygon.area == 6


def test_a_sector_sees_only_ahead_and_within_its_ranges():
    sector = Sector(np.array([1, 1, np.pi / 2]), 1, 5, np.pi / 2)
    depths = sector.depth(np.array([(1, 5.5), (1, 1.5), (1, -2), (4, 1)]))
    np.testing.assert_allclose(depths, [0.5, -0.5, -3, -3 / np.sqrt(2)])
    assert sector.area == pytest.approx(6 * np.pi)


def test_a_box_has_the_depths_of_the_same_shape_with_a_fifth_corner():
    box, points = (
        [(0, 0), (4, 0), (4, 3), (0, 3)],
        np.random.default_rng(0).uniform(-2, 6, (500, 2)),
    )
    np.testing.assert_allclose(Polygon(box).depth(points), Polygon([*box, (0, 1)]).depth(points))
