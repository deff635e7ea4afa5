"""What an Odometry says, and above all what it does not claim."""

from types import SimpleNamespace

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.ros.common import conversion, poses


@pytest.mark.parametrize(
    ("model", "mean", "pose", "twist"),
    [
        ("constant", [1], {}, {}),
        ("constant", [1, 2], {0: 1, 1: 2}, {}),
        ("constant", [1, 2, 3], {0: 1, 1: 2, 2: 3}, {}),
        ("constant_velocity", [1, 2, 3, 4], {0: 1, 1: 3}, {0: 2, 1: 4}),
        ("unicycle", [1, 2, 3], {0: 1, 1: 2, 5: 3}, {}),
    ],
)
def test_an_axis_that_is_not_estimated_has_a_large_variance(model, mean, pose, twist):
    variable = {"model": model, "prior": {"mean": mean, "variance": np.diag(mean).tolist()}}
    variable |= {} if model == "constant" else {"process_variance": 1}
    team = {"dt": 0.1, "variables": {"v": variable}, "robots": {"a": {"variables": ["v"]}}}
    scenario = load_scenario(team)
    message = conversion.odometry(scenario, make_agent(scenario, "a").estimate(), "v")
    assert (message.header.frame_id, message.child_frame_id) == ("map", "v")
    for found, known in ((message.pose, pose), (message.twist, twist)):
        expected = np.diag([known.get(axis, 1e6) for axis in range(6)])
        np.testing.assert_allclose(found.covariance.reshape(6, 6), expected, atol=1e-12)


def test_a_twist_is_in_the_child_frame_and_as_unsure_as_its_heading():
    """Facing north at 2 m/s, an error of 0.1 rad in the heading is 0.2 m/s sideways."""
    motion = SimpleNamespace(position=(0, 1), velocity=(2, 3), angles=(4,))
    mean, covariance = np.array([0, 0, 0, 2, np.pi / 2]), np.diag([1, 1, 0.5, 0.3, 0.01])
    message = poses.twist_with_covariance(motion, mean, covariance)
    assert (message.twist.linear.x, message.twist.linear.y) == pytest.approx((2, 0))
    assert message.covariance[[0, 7]] == pytest.approx([0.3, 0.5 + 0.2**2])
