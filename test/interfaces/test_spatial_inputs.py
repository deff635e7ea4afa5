"""Messages in three dimensions against homogeneous matrices, with tilted, off-centre sensors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ddf_fusion import InputError, load_scenario
from support.drone_messages import (
    ODOM,
    TRACKER,
    angles_of,
    flyer,
    pose_fields,
    state_of,
    tracker_fields,
    true_pose,
)
from support.frames import OPTICAL, Feed, matrix, seer, transform, vector

BODY, OTHER = true_pose(0.7), true_pose(2.9)
IN_ODOM = np.linalg.inv(ODOM) @ BODY
EXPECTED = [*IN_ODOM[:3, 3], *angles_of(IN_ODOM)]
TAG, ANTENNA = [0.1, 0.2, -0.3], list(TRACKER[:3])
MOUNTED = "base_link", "tracker", *TRACKER


def wired(message, target="pose", **keys):
    return {"message": message, "topics": {target: "/in"}, **keys}


@pytest.mark.parametrize("is_planar", [False, True])
@pytest.mark.parametrize("is_optical", [False, True])
@pytest.mark.parametrize("by_mount", [False, True])
def test_a_trackers_odometry_becomes_the_pose_of_the_body(by_mount, is_optical, is_planar):
    team = flyer(wired("Odometry", **{"mount": list(TRACKER)} if by_mount else {}))
    if is_planar:
        team["variables"]["pose"] = seer()["variables"]["pose"]
    feed = Feed(team, *[] if by_mount else [MOUNTED, ("tracker", "eye_optical", *OPTICAL)])
    fields = tracker_fields(0.7)
    if is_optical:
        fields["child_frame_id"] = "eye_optical"
        fields["pose"]["pose"] = pose_fields(IN_ODOM @ matrix(*TRACKER) @ matrix(*OPTICAL))
    np.testing.assert_allclose(feed.take("drifting", **fields).value, EXPECTED, atol=1e-9)


def test_a_pose_with_no_child_frame_is_the_bodys_unless_there_is_a_mount():
    found = Feed(flyer(wired("PoseStamped"))).take("odom", pose=pose_fields(IN_ODOM))
    np.testing.assert_allclose(found.value, EXPECTED, atol=1e-9)
    feed = Feed(flyer(wired("PoseWithCovarianceStamped", mount=list(TRACKER))))
    found = feed.take("odom", pose=tracker_fields(0.7)["pose"])
    np.testing.assert_allclose(found.value, EXPECTED, atol=1e-9)


def test_a_frame_on_tf_is_read_from_its_parent_and_not_from_the_map():
    feed = Feed(flyer({"target_frames": {"pose": "base_link"}}))
    feed.tf(transform(1, "map", "odom", 9, 9, 9), transform(1, "odom", "base_link", *EXPECTED))
    (found,) = feed.found
    np.testing.assert_allclose(found.value, EXPECTED, atol=1e-9)


def test_odometry_that_cannot_be_read_says_why():
    feed, fields = Feed(flyer(wired("Odometry"))), tracker_fields(0.7)
    assert feed.take("odom", **fields) is None
    assert "'tracker', not 'base_link'" in feed.said
    feed.tf(transform(0, *MOUNTED), topic="/tf_static")
    for frame in ("odom_ned", "uav/NED", "local_frd", "camera_optical_frame"):
        assert feed.take(frame, **fields) is None
        assert f"{frame!r} is NED, FRD or optical by its name" in feed.said
    assert feed.take("aligned", **fields) is not None
    fields["pose"]["pose"]["orientation"] = vector(0, 0, 0, 0)
    assert feed.take("odom", **fields) is None
    assert "[quaternion]" in feed.said


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        (wired("TwistStamped"), "does not hold what this sensor measures"),
        (wired("Odometry", target_frames={"pose": "base_link"}), "two drifting frames"),
    ],
)
def test_wiring_that_gives_no_single_pose_is_refused(keys, text):
    with pytest.raises(InputError, match=text):
        load_scenario(flyer(keys))


def pair(model, message, target, **keys):
    eye = {"model": model, "targets": [target], "variance": 0.01, **wired(message, target, **keys)}
    team = flyer(eye=eye) | {"tags": {"tag": {"pose": "other", "position": TAG}}}
    team["variables"]["other"] = team["variables"]["pose"]
    team["robots"]["a"]["variables"].append("other")
    return team


def by_hand(model, seen):
    x, y, z = seen[:3, 3]
    length, azimuth = np.linalg.norm([x, y, z]), np.arctan2(y, x)
    return {
        "range": [length],
        "bearing": [azimuth],
        "range_bearing": [length, azimuth],
        "azimuth_elevation": [azimuth, np.arcsin(z / length)],
        "body_position": [x, y, z],
        "relative_pose": state_of(seen),
    }[model]


def propagated(read, pose, covariance):
    """J P J', for small shifts along the fixed axes and turns about them."""
    columns = []
    for change in 1e-6 * np.eye(6):
        moved = pose.copy()
        moved[:3, 3] += change[:3]
        moved[:3, :3] = Rotation.from_rotvec(change[3:]).as_matrix() @ pose[:3, :3]
        columns.append(np.subtract(read(moved), read(pose)) / 1e-6)
    return np.transpose(columns) @ covariance @ columns


ROOT = np.random.default_rng(0).normal(size=(6, 6)) / 10
COVARIANCE = ROOT @ ROOT.T


@pytest.mark.parametrize("antenna", [None, ANTENNA, ANTENNA[:2]])
@pytest.mark.parametrize(
    "model",
    ["range", "bearing", "range_bearing", "azimuth_elevation", "body_position", "relative_pose"],
)
def test_a_sighting_of_a_tag_is_what_its_model_predicts(model, antenna):
    keys = {"pose": "pose"} | ({"antenna": antenna} if antenna else {})
    team = pair(model, "PoseWithCovarianceStamped", "tag", **keys)
    seen = np.linalg.inv(BODY @ matrix(*TRACKER)) @ OTHER @ matrix(*TAG)
    fields = {"pose": pose_fields(seen), "covariance": COVARIANCE.ravel()}
    found = Feed(team, MOUNTED).take("tracker", pose=fields)

    def read(pose):
        return by_hand(model, np.linalg.inv(matrix(*antenna or ())) @ matrix(*TRACKER) @ pose)

    np.testing.assert_allclose(found.value, read(seen), atol=1e-9)
    np.testing.assert_allclose(found.covariance, propagated(read, seen, COVARIANCE), atol=1e-6)
    built = load_scenario(team).sources["a", "eye", "tag"].model
    tilted = built.tilted(angles_of(OTHER)[:2], angles_of(BODY)[:2])
    miss = tilted.measure(state_of(OTHER), state_of(BODY)) - found.value
    np.testing.assert_allclose(miss, 0, atol=1e-9)


def test_a_planar_range_to_a_point_has_the_heights_that_its_model_has():
    team = seer("PointStamped", "range", antenna=[1, 0, 12])
    found = Feed(team).take("base_link", point=vector(4, 4, 0.7))
    built = load_scenario(team).sources["a", "eye", "t"].model
    assert found.value == pytest.approx(built.measure(np.array([4.0, 4]), np.zeros(3)))


@pytest.mark.parametrize(
    ("model", "axes"),
    [("height", [2]), ("position", [0, 1, 2]), ("direct", range(4)), ("localizer", range(4))],
)
def test_a_trackers_pose_in_another_fixed_frame_gives_the_bodys_in_the_map(model, axes):
    feed = Feed(pair(model, "Odometry", "pose"), MOUNTED, ("map", "site", 4, -3, 1.5, 0, 0, 2.0))
    fields = tracker_fields(0.7)
    fields["pose"]["covariance"] = COVARIANCE.ravel()
    found = feed.take("site", **fields)
    np.testing.assert_allclose(found.value, state_of(BODY)[axes], atol=1e-9)
    expected = propagated(
        lambda pose: state_of(ODOM @ pose @ np.linalg.inv(matrix(*TRACKER)))[axes],
        IN_ODOM @ matrix(*TRACKER),
        COVARIANCE,
    )
    np.testing.assert_allclose(found.covariance, expected, atol=1e-6)


@pytest.mark.parametrize(("model", "axes"), [("height", [2]), ("position", [0, 1, 2])])
def test_a_reading_stays_at_its_antenna(model, axes):
    feed = Feed(pair(model, "Odometry", "pose", antenna=ANTENNA), MOUNTED)
    found = feed.take("map", **tracker_fields(0.7, np.eye(4)))
    np.testing.assert_allclose(found.value, (BODY @ matrix(*TRACKER))[axes, 3], atol=1e-9)
    assert not feed.said


def ranged(feed, beam=0.0):
    return feed.take("tracker", range=5.0, min_range=0.1, max_range=8.0, field_of_view=beam)


def test_a_radio_above_its_antenna_draws_a_warning_with_three_numbers():
    feed = Feed(pair("range", "Range", "tag", pose="pose", antenna=ANTENNA), MOUNTED)
    assert (ranged(feed).value.tolist(), ranged(feed).covariance, feed.said) == ([5], None, "")
    feed = Feed(pair("range", "Range", "tag", pose="pose", antenna=ANTENNA[:2]), MOUNTED)
    np.testing.assert_allclose(ranged(feed).covariance, [[0.01 + 0.15**2]])
    assert "at [0.200, -0.100, 0.150] on the robot" in feed.said


def test_a_narrow_beam_gives_the_slant_range_from_the_body():
    found = ranged(Feed(pair("range", "Range", "other", pose="pose"), MOUNTED), beam=0.01)
    hit = matrix(*TRACKER) @ [5, 0, 0, 1]
    assert found.value == pytest.approx([np.linalg.norm(hit[:3])], abs=1e-5)


@pytest.mark.parametrize(("model", "axes"), [("height", [2]), ("position", [0, 1, 2])])
def test_a_fix_has_its_altitude_above_the_datum(model, axes):
    pytest.importorskip("pymap3d")
    datum = {"latitude": 45, "longitude": 7, "altitude": 500}
    feed = Feed(pair(model, "NavSatFix", "pose", antenna=ANTENNA), MOUNTED, datum=datum)
    fix = datum | {"latitude": 45.0001, "altitude": 512, "status": {"status": 0}}
    fix |= {"position_covariance": np.diag([1.0, 4, 9]).ravel(), "position_covariance_type": 2}
    found = feed.take("tracker", **fix)
    np.testing.assert_allclose(found.value, np.array([0, 11.114, 12])[axes], atol=1e-3)
    np.testing.assert_allclose(found.covariance, np.diag(np.array([1, 4, 9])[axes]))
    assert not feed.said
    assert feed.take("tracker", **fix | {"altitude": np.nan}) is None
    assert "it has no altitude" in feed.said
