"""The transform from map to odom, against homogeneous matrices."""

import numpy as np
import pytest

from ddf_fusion.interfaces.navigation.map_to_odom import MapToOdom
from ddf_fusion.interfaces.navigation.post_dating import PostDatedTransform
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


def test_a_long_step_waits_a_step_for_tf():
    tree = TfTree()
    correction = MapToOdom(Frames("a", tree), "odom", "base_link", dt=5)
    for time in (4.9, 5.1):
        assert correction.update(5.0, np.zeros(3)) is None
        add(tree, time)
    found = correction.update(10.0, np.ones(3))
    np.testing.assert_allclose(matrix(*found) @ matrix(*wheels(5)), np.eye(4), atol=1e-3)


@pytest.mark.parametrize("dt", [0.125, 0.5, 2, 30])
def test_the_newest_stamp_is_always_ahead_of_the_clock_until_steps_stop(dt):
    """Each step is reported most of a step late."""
    transform, stamps, ticks = PostDatedTransform(0.5, 2 * dt + 1), [], round(8 * dt)
    for tick in range(ticks - 1, 10 * ticks):
        if tick % ticks == ticks - 1:
            stamps.append(transform.update(tick // ticks * dt, np.zeros(3), tick / 8))
        stamps += filter(None, [transform.renew(tick / 8)])
        assert (tick + 1) / 8 < stamps[-1] < tick / 8 + 0.51
    assert (np.diff(stamps) > 0).all()
    assert transform.renew(11 * dt + 1.1) is None
    assert transform.update(0.0, np.zeros(3), 0.1) == 0.5, "the clock has gone back"
