"""The transform from map to odom, against homogeneous matrices."""

import numpy as np
import pytest

from ddf_fusion.interfaces.navigation.map_to_odom import MapToOdom
from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.tree import TfTree
from support import frames


def matrix(x, y, heading):
    return frames.matrix(x, y, yaw=heading)


def wheels(time):
    return time, 2 - time, 0.5 * time


def add(tree, time, prefix=""):
    x, y, heading = wheels(time)
    names = f"{prefix}odom", f"{prefix}base_footprint"
    tree.add(frames.decoded(frames.transform(time, *names, x, y, 0.3, 0, 0, heading)), False)


@pytest.mark.parametrize("prefix", ["", "a/"])
def test_the_chain_through_odom_ends_at_the_newest_estimate_that_tf_covers(prefix):
    tree = TfTree()
    correction = MapToOdom(Frames("a", tree), f"{prefix}odom", "base_link")
    poses = np.random.default_rng(0).normal(size=(4, 3))
    assert correction.update(1.0, poses[0]) is None
    add(tree, 0.95, prefix)
    add(tree, 1.15, prefix)
    correction.update(1.1, poses[1])
    for time, pose in ((1.2, poses[2]), (1.3, poses[3])):  # tf lags behind these.
        found = correction.update(time, pose)
        np.testing.assert_allclose(
            matrix(*found) @ matrix(*wheels(1.1)), matrix(*poses[1]), atol=1e-9
        )


def test_when_tf_stops_so_does_the_correction_and_it_says_why():
    tree = TfTree()
    correction = MapToOdom(Frames("a", tree), "odom", "base_link")
    add(tree, 1.0)
    found = [correction.update(step / 2, np.zeros(3)) for step in range(2, 8)]
    assert [each is not None for each in found] == [True] * 5 + [False]
    with pytest.raises(TransformUnavailable, match=r"'odom' to 'base_footprint' ends 1 s before"):
        correction.update(4.0, np.zeros(3))
    add(tree, 4.5)
    assert correction.update(4.5, np.zeros(3)) is not None
