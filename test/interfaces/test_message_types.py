"""Each standard message against values worked out by hand."""

import numpy as np
import pytest

from ddf_fusion import InputError, RejectedInput, SensorModel, load_scenario, make_agent
from support.frames import OPTICAL, Feed, header, pose, seer, transform, vector

QUARTER = np.pi / 2


def with_covariance(values, variances):
    return {"pose": pose(*values), "covariance": np.diag(variances).ravel()}


def test_a_pose_and_its_covariance_turn_with_their_frame():
    site = "map", "site", 10, 0, 0, 0, 0, QUARTER
    feed = Feed(seer("PoseWithCovarianceStamped", "direct", "pose"), site)
    found = feed.take("site", pose=with_covariance((1, 2, 0, 0, 0, 0.5), [1, 4, 1e308, -1, 1e6, 9]))
    np.testing.assert_allclose(found.value, [8, 1, 0.5 + QUARTER])
    np.testing.assert_allclose(found.covariance, np.diag([4, 1, 9]), atol=1e-9)
    found = Feed(seer("PoseStamped", "direct", "pose"), site).take(
        "site", pose=pose(1, 2, 0, 0, 0, 0.5)
    )
    np.testing.assert_allclose(found.value, [8, 1, 0.5 + QUARTER])
    assert found.covariance is None


def test_depth_in_an_optical_frame_is_forward_and_may_be_read_as_range_and_bearing():
    camera = "base_link", "optical", *OPTICAL
    seen = with_covariance((0, 0.7, 2), [0.04, 1, 0.25, 0, 0, 0])
    seen["pose"]["orientation"] = vector(0, 0, 0, 0)
    for model, value, variances in (
        ("body_position", [2, 0], [0.25, 0.04]),
        ("range_bearing", [2, 0], [0.25, 0.01]),
        ("bearing", [0], [0.01]),
    ):
        found = Feed(seer("PoseWithCovarianceStamped", model), camera).take("optical", pose=seen)
        np.testing.assert_allclose(found.value, value, atol=1e-12)
        np.testing.assert_allclose(found.covariance, np.diag(variances), atol=1e-12)


def test_the_pose_of_a_part_of_the_robot_becomes_that_of_its_body():
    feed = Feed(seer("Odometry", "direct", "pose"), ("base_link", "tracker", 2, 0, 1))
    seen = with_covariance((5, 5, 1, 0, 0, QUARTER), [1, 1, 0, 0, 0, 0.01])
    found = feed.take("map", child_frame_id="tracker", pose=seen)
    np.testing.assert_allclose(found.value, [5, 3, QUARTER])
    np.testing.assert_allclose(
        found.covariance, [[1.04, 0, 0.02], [0, 1, 0], [0.02, 0, 0.01]], atol=1e-12
    )


def twist(linear, angular, variances=(0,) * 6):
    plain = {"linear": vector(*linear), "angular": vector(*angular)}
    return {"twist": plain, "covariance": np.diag(variances).ravel().astype(float)}


def test_a_twist_from_a_frame_on_the_robot_loses_its_lever_arm():
    """The sensor is 2 m ahead and faces left. Turning at 0.5 rad/s moves it left at 1 m/s."""
    feed = Feed(
        seer("TwistWithCovarianceStamped", "odometry", "pose"),
        ("base_link", "flow", 2, 0, 0.3, 0, 0, QUARTER),
    )
    found = feed.take("flow", twist=twist((1, -3, 0), (0, 0, 0.5), [0.1, 0.2, 1e6, 1e6, 1e6, 0.01]))
    np.testing.assert_allclose(found.value, [3, 0.5, 0], atol=1e-12)
    np.testing.assert_allclose(
        found.covariance, [[0.2, 0, 0], [0, 0.01, -0.02], [0, -0.02, 0.14]], atol=1e-12
    )


def test_a_twist_in_a_frame_of_the_world_is_only_turned():
    feed = Feed(seer("TwistStamped", "odometry", "pose"))
    feed.tf(transform(1, "odom", "base_link", 50, 20, 0, 0, 0, QUARTER))
    found = feed.take("odom", twist=twist((0, 2, 0), (0, 0, 0.5))["twist"])
    np.testing.assert_allclose(found.value, [2, 0.5, 0], atol=1e-12)


def test_a_gyro_gives_the_turn_rate_while_it_is_heard():
    """It is mounted upside down."""
    feed = Feed(
        seer("TwistStamped", "odometry", "pose", gyro="/imu"), ("base_link", "imu", 0, 0, 0, np.pi)
    )
    wheels = twist((1, 0, 0), (0, 0, 9))["twist"]
    for time, rate, first in ((0.96, 0.2, 0.1), (0.98, 0.4, 0.1), (0.98, 0.4, 0.1), (0.99, 7, -1)):
        own = np.diag([first, 0.1, 0.02]).ravel()
        feed.take(
            "imu",
            time,
            "/imu",
            angular_velocity=vector(5, 6, rate),
            angular_velocity_covariance=own,
        )
    found = feed.take("base_link", twist=wheels)
    np.testing.assert_allclose(found.value, [1, -0.3, 0], atol=1e-12)
    np.testing.assert_allclose(found.covariance, np.diag([0, 0.01, 0]), atol=1e-12)
    assert "it has no angular velocity" in feed.said
    assert feed.take("base_link", 2, twist=wheels).value[1] == 9
    assert "[no_gyro]" in feed.said


Y_UP = [0, 0, 0, QUARTER, 0, 0]


@pytest.mark.parametrize(
    ("keys", "static", "rate", "said"),
    [
        ({"gyro_mount": Y_UP}, [], 0.2, ""),
        ({"gyro_mount": Y_UP}, [("base_link", "imu")], 0.2, ""),
        ({"mount": Y_UP}, [("base_link", "imu")], 0.3, ""),
        ({"mount": Y_UP}, [], 0.2, "its mount is used"),
        ({}, [], 9, "give the sensor a gyro_mount"),
    ],
)
def test_a_gyro_is_placed_by_its_own_mount_then_tf_then_the_sensors(keys, static, rate, said):
    feed = Feed(seer("TwistStamped", "odometry", "pose", gyro="/imu", **keys), *static)
    rates = vector(0.1, 0.2, 0.3)
    feed.take("imu", 1, "/imu", angular_velocity=rates, angular_velocity_covariance=np.zeros(9))
    found = feed.take("base_link", twist=twist((1, 0.5, 0), (0, 0, 9))["twist"])
    np.testing.assert_allclose(found.value, [1, rate, 0.5], atol=1e-12)
    assert said in feed.said if said else not feed.said


def test_wheels_that_come_before_the_first_imu_raise_no_alarm():
    feed = Feed(seer("TwistStamped", "odometry", "pose", gyro="/imu"))
    for time, is_said in ((1, False), (2, False), (3.5, True)):
        feed.take("base_link", time, twist=twist((1, 0, 0), (0, 0, 9))["twist"])
        assert ("[no_gyro]" in feed.said) == is_said


def ranged(feed, frame, value, beam=0.0, variance=0.0):
    return feed.take(
        frame, range=value, min_range=0.1, max_range=8.0, field_of_view=beam, variance=variance
    )


def test_a_range_has_its_own_limits_and_variance():
    feed = Feed(seer("Range", "range"))
    assert ranged(feed, "base_link", 3).covariance is None
    assert ranged(feed, "", 3, variance=0.5).covariance.tolist() == [[0.5]]
    assert [ranged(feed, "", value) for value in (0.05, 8, np.inf, -np.inf, np.nan)] == [None] * 5
    assert feed.ledger.counts == {("sensor a/eye", "no_return"): 5}


def test_a_narrow_beam_is_measured_from_the_bodys_origin():
    feed = Feed(seer("Range", "range"), ("base_link", "sonar", 0.3, 0, 0, 0, 0, QUARTER))
    assert ranged(feed, "sonar", 0.4, beam=0.01).value == pytest.approx([0.5], abs=1e-4)


def test_a_radio_off_the_bodys_origin_asks_for_its_antenna_and_is_then_exact():
    radio = "base_link", "radio", 0.3, 0.4, 1
    feed = Feed(seer("Range", "range"), radio)
    assert ranged(feed, "radio", 3).covariance == pytest.approx(np.array([[0.26]]))
    assert "at [0.300, 0.400] on the robot" in feed.said
    feed = Feed(seer("Range", "range", antenna=[0.3, 0.4]), radio)
    assert (ranged(feed, "radio", 3).covariance, feed.said) == (None, "")


def test_the_pose_of_an_antenna_is_not_moved_to_the_body_as_well():
    """The model adds the lever arm, so a reading moved by it would be off by its whole length."""
    team = seer("Odometry", "position", "pose", antenna=[0.3, 0.4])
    feed = Feed(team, ("base_link", "gps", 0.3, 0.4, 1), ("base_link", "mast", 0.3, 0, 1))
    seen = with_covariance((5, 5, 1), [0] * 6)
    found = feed.take("map", child_frame_id="gps", pose=seen)
    assert (found.value.tolist(), found.covariance, feed.said) == ([5, 5], None, "")
    found = feed.take("map", child_frame_id="mast", pose=seen)
    np.testing.assert_allclose(found.covariance, (0.01 + 0.4**2) * np.eye(2))
    assert "at [0.300, 0.000] on the robot" in feed.said


def test_a_point_is_read_as_a_range_from_the_antenna():
    feed = Feed(seer("PointStamped", "range", antenna=[1, 0]))
    assert feed.take("base_link", point=vector(4, 4, 0)).value == pytest.approx([5])


@pytest.mark.parametrize(
    ("model", "target", "states", "expected"),
    [
        ("range", "t", ([4, 5], [1, 0, QUARTER]), [5]),
        ("position", "pose", ([1, 0, QUARTER],), [1, 1]),
    ],
)
def test_an_antenna_turns_with_the_robot(model, target, states, expected):
    scenario = load_scenario(seer(None, model, target, antenna=[1, 0]))
    built, states = scenario.sources["a", "eye", target].model, list(map(np.array, states))
    np.testing.assert_allclose(built.measure(*states), expected)
    np.testing.assert_allclose(
        built.jacobian(*states), SensorModel.jacobian(built, *states), atol=1e-7
    )


def fix(latitude, longitude, altitude=0.0, status=0, kind=3):
    own = np.array([4, 1, 0, 1, 9, 0, 0, 0, 25.0])
    place = {"latitude": latitude, "longitude": longitude, "altitude": altitude}
    return place | {
        "status": {"status": status},
        "position_covariance": own,
        "position_covariance_type": kind,
    }


def test_a_fix_is_east_and_north_of_the_datum():
    """At 45 degrees, WGS 84 has 111,131.78 m per degree of latitude and 78,846.84 of longitude."""
    pytest.importorskip("pymap3d")
    team, datum = seer("NavSatFix", "position", "pose"), {"latitude": 45, "longitude": 7}
    feed = Feed(team, datum=datum)
    found = feed.take("gps", **fix(45.001, 6.998, np.nan))
    np.testing.assert_allclose(found.value, [-157.694, 111.132], atol=0.01)
    assert found.covariance.tolist() == [[4, 1], [1, 9]]
    assert feed.take("gps", **fix(45, 7, kind=0)).covariance is None
    assert [feed.take("gps", **fix(45, 7, status=status)) for status in (-1, -2)] == [None] * 2

    found = Feed(team, datum=datum | {"yaw": QUARTER}).take("gps", **fix(45.001, 6.998))
    np.testing.assert_allclose(found.value, [111.132, 157.694], atol=0.01)
    np.testing.assert_allclose(found.covariance, [[9, -1], [-1, 4]])


def test_an_impossible_fix_is_refused_by_the_agent():
    pytest.importorskip("pymap3d")
    team = seer("NavSatFix", "position", "pose") | {"datum": {"latitude": 45, "longitude": 7}}
    with pytest.raises(RejectedInput, match="not_finite"):
        make_agent(load_scenario(team), "a").observe(Feed(team).take("gps", **fix(95, 7)))


def detection(name, place, *results):
    hypotheses = [
        {
            "hypothesis": {"class_id": kind, "score": score},
            "pose": with_covariance(where, [variance] * 6),
        }
        for kind, score, where, variance in results
    ]
    return {
        "header": header(0, ""),
        "id": name,
        "bbox": {"center": pose(*place)},
        "results": hypotheses,
    }


def test_detections_are_picked_by_id_or_else_by_class():
    feed = Feed(seer("Detection3DArray", ids={"t": 7}), ("base_link", "camera", 1))
    other = detection("8", (9, 9, 9), ("7", 0.1, (9, 9, 9), 1), ("dog", 0.9, (9, 9, 9), 1))

    def seen(*detections):
        return feed.take("camera", detections=[other, *detections])

    assert seen() is None
    assert seen(detection("7", (1, 2, 3))).value.tolist() == [2, 2]
    assert seen(detection("7", (1, 2, 3), ("tag", 1, (0, 0, 0), 0))).value.tolist() == [2, 2]
    found = seen(detection("", (1, 2, 3), ("5", 0.2, (6, 6, 6), 1), ("7", 0.8, (3, 4, 5), 0.5)))
    assert (found.value.tolist(), found.covariance.tolist()) == ([4, 4], [[0.5, 0], [0, 0.5]])
    assert seen(detection("7", (1, 2, 3)), detection("7", (4, 5, 6))) is None
    assert "[ambiguous]" in feed.said


@pytest.mark.parametrize(
    ("team", "said"),
    [
        (seer("NavSatFix", "position"), "the scenario's datum"),
        (seer("Imu", "odometry", "pose"), "name its topic as the odometry's 'gyro'"),
        (seer("TwistStamped", "odometry", "pose", gyro_mount=Y_UP), "the Imu's topic as 'gyro'"),
        (seer("Range"), "a Range does not hold"),
        (seer("PointStamped", ids={"t": 1}), "ids pick targets"),
        (seer("PointStamped", mount=[1, 2, 3, 4]), "roll, pitch, yaw"),
        (seer(None, "position", antenna=[1, 0]), "only a pose"),
        (seer(target_frames={"u": "tag"}), "unknown target 'u'"),
    ],
)
def test_wiring_that_cannot_work_is_refused(team, said):
    with pytest.raises(InputError, match=said):
        load_scenario(team)
