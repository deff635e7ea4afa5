"""Messages in other frames than their sensor's, against plain 4 x 4 matrices."""

import json

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.interfaces.sensors.feed import SensorFeed
from ddf_fusion.interfaces.tf.frames import Frames
from ddf_fusion.interfaces.tf.tree import NoTransform, TfTree
from ddf_fusion.interfaces.wire.cdr import serialise
from support.bags import POINT, write_bag
from support.commands import read_lines, run
from support.frames import OPTICAL, Feed, decoded, header, matrix, seer, transform, vector

TF = "tf2_msgs/msg/TFMessage"
CAMERA = (0.2, -0.1, 0.7, 0.05, 0.4, -0.3)
RIG = [("base_link", "camera", *CAMERA), ("camera", "camera_optical_frame", *OPTICAL)]


def in_optical(point, *outer):
    """Return a point as the camera sees it. `outer` lead from its own frame to base_link."""
    whole = np.linalg.multi_dot([np.eye(4), *outer, matrix(*CAMERA), matrix(*OPTICAL)])
    return vector(*np.linalg.solve(whole, [*point, 1])[:3])


@pytest.mark.parametrize("space", ["", "/a"])
@pytest.mark.parametrize("model", ["position", "body_position"])
def test_a_tilted_camera_on_a_turning_robot_finds_a_fixed_point_to_a_millimetre(
    model, space, tmp_path
):
    """map to odom is stamped ahead, the rest of tf comes late, and stamps lie between them."""
    point, drift = (3.0, -1.0, 0.4), (0.5, -0.2, 0, 0, 0, 0.7)

    def driven(time):
        turn = 0.6 * (time - 10)
        return 0.5 / 0.6 * np.sin(turn), 0.5 / 0.6 * (1 - np.cos(turn)), 0, 0, 0, turn

    def tf(topic, received, *transforms):
        return space + topic, TF, received, bytes(serialise({"transforms": list(transforms)}, TF))

    rows = [tf("/tf_static", 11, *(transform(0, *each) for each in RIG))]
    twist = {"linear": vector(0.5, 0, 0), "angular": vector(0, 0, 0.6)}
    for time in 10 + np.arange(201) / 50:
        rows.append(tf("/tf", time + 0.1, transform(time, "odom", "base_link", *driven(time))))
        rows.append(tf("/tf", time - 1, transform(time, "map", "odom", *drift)))
        kind, fields = (
            "geometry_msgs/msg/TwistStamped",
            {"header": header(time, "base_link"), "twist": twist},
        )
        rows.append(("/twist", kind, time, bytes(serialise(fields, kind))))
    for time in 10.007 + np.arange(30) * 0.13:
        seen = in_optical(point, matrix(*drift), matrix(*driven(time)))
        fields = {"header": header(time, "camera_optical_frame"), "point": seen}
        rows.append(("/in", POINT, time, bytes(serialise(fields, POINT))))
    team = seer("PointStamped", model) | {"start_time": 10}
    team["variables"]["pose"]["prior"]["mean"] = [0.5, -0.2, 0.7]
    team["robots"]["a"]["sensors"]["wheels"] |= {
        "message": "TwistStamped",
        "topics": {"pose": "/twist"},
    }
    (tmp_path / "team.yaml").write_text(json.dumps(team))
    bag = write_bag(tmp_path / "bag", sorted(rows, key=lambda row: row[2]))
    assert (
        "warning"
        not in run("replay", tmp_path / "team.yaml", bag, "--out", tmp_path / "out").stderr
    )
    np.testing.assert_allclose(
        read_lines(tmp_path / "out")[14.0, "a"]["mean"][3:], point[:2], atol=1e-3
    )


def test_a_lookup_goes_through_the_common_ancestor_and_turns_by_the_shortest_arc():
    tree, rng = TfTree(), np.random.default_rng(0)
    left, right = rng.uniform(-1, 1, (2, 6))
    tree.add(decoded(transform(0, "base", "left", *left)), True)
    tree.add(decoded(transform(0, "/base", "/right", *right)), True)
    for time, values in ((2, (4, 0, 2, 0.3, 0.2, -3.0)), (1, (0, 0, 0, 0.3, 0.2, 3.0))):
        tree.add(decoded(transform(time, "odom", "base", *values)), False)
    base = matrix(1, 0, 0.5, 0.3, 0.2, 3 + (2 * np.pi - 6) / 4)
    for frames, time, expected in (
        (("left", "right"), 99, np.linalg.inv(matrix(*left)) @ matrix(*right)),
        (("left", "odom"), 1.25, np.linalg.inv(base @ matrix(*left))),
    ):
        found = tree.lookup(*frames, round(time * 1e9))
        np.testing.assert_allclose(
            np.column_stack([found.rotation, found.origin]), expected[:3], atol=1e-12
        )


@pytest.mark.parametrize(
    ("frame", "time", "reason"),
    [
        ("nowhere", 1, "tf has no frame 'nowhere'"),
        ("island", 1, "two trees, whose roots are 'sea' and 'map'"),
        ("base_link", 0.5, "from 'map' to 'base_link' begins 0.5 s after the stamp"),
        ("base_link", 20.25, "ends 0.25 s before the stamp"),
        ("base_link", 9, "has a gap of 18 s"),
        ("egg", 1, "has a loop"),
    ],
)
def test_a_frame_that_cannot_be_placed_is_refused_with_both_names_and_the_reason(
    frame, time, reason
):
    feed = Feed(seer("PointStamped", "position"), ("sea", "island"), ("egg", "hen"), ("hen", "egg"))
    feed.tf(*(transform(time, "map", "base_link", time) for time in (1, 2, 20)))
    assert feed.take(frame, time, point=vector(1, 2, 3)) is None
    assert f"frame_id {frame!r}, not 'map', and " in feed.said
    assert reason in feed.said


def test_a_message_waits_for_its_transform_without_holding_up_others():
    feed = Feed(seer("PointStamped", "position"))
    feed.tf(transform(1, "map", "base_link", 1))
    for time in (1.5, 3):
        assert feed.take("base_link", time, until=100, point=vector(0, 2, 0)) is None
    assert feed.take("map", 1.6, until=100, point=vector(7, 7, 0)).value.tolist() == [7, 7]
    feed.tf(transform(2, "map", "base_link", 2))
    feed.feed.retry(99)
    assert (feed.found[-1].time, feed.found[-1].value.tolist(), feed.said) == (1.5, [1.5, 2], "")
    feed.feed.retry(100)
    assert "ends 1 s before the stamp" in feed.said
    assert not feed.feed.is_waiting


def test_a_live_tree_forgets_the_past_and_follows_a_clock_that_goes_back():
    tree = TfTree(memory=10)
    for time in (*range(100), 5, 6):
        tree.add(decoded(transform(time, "odom", "base", time)), False)
        if time == 99:
            with pytest.raises(NoTransform, match="begins"):
                tree.lookup("odom", "base", 50 * 10**9)
    assert tree.lookup("odom", "base", 55 * 10**8).origin[0] == 5.5


def drive(tree, times, speed):
    for time in times:
        tree.add(decoded(transform(time, "map", "base_link", speed * time)), False)


def test_a_live_tree_does_not_mix_the_runs_on_either_side_of_a_short_reset():
    tree = TfTree(memory=10)
    drive(tree, np.arange(0, 4, 0.25), 1)
    drive(tree, np.arange(0.125, 2, 0.25), -1)
    assert tree.lookup("map", "base_link", 10**9).origin[0] == pytest.approx(-1)
    with pytest.raises(NoTransform, match="ends"):
        tree.lookup("map", "base_link", 3 * 10**9)


def test_one_old_stamp_costs_a_live_tree_nothing():
    tree = TfTree(memory=10)
    drive(tree, [20, 21, 22, 0, 22.5], 1)
    assert tree.lookup("map", "base_link", 205 * 10**8).origin[0] == 20.5


def test_after_a_reset_a_live_reading_waits_for_the_new_transform():
    team, tree, found = load_scenario(seer("PointStamped", "position")), TfTree(memory=10), []
    feed = SensorFeed(team, "a", found.append, pytest.fail, Frames("a", tree))
    drive(tree, range(6), 1)
    for time in (5, 1):
        seen = {"header": header(time, "base_link"), "point": vector(0, 0, 0)}
        feed.take("/in", decoded(seen), time, until=1)
    drive(tree, [1], -1)
    feed.retry(0)
    assert [m.value[0] for m in found] == [5, -1]


def test_a_broken_transform_is_reported_and_changes_nothing():
    feed = Feed(seer("PointStamped"), ("base_link", "camera", 1))
    broken = transform(0, "base_link", "camera", 5)
    broken["transform"]["rotation"] = vector(0, 0, 0, 0)
    feed.tf(broken, transform(0, "base_link", "camera", np.nan), topic="/tf_static")
    assert feed.ledger.counts == {("/tf_static", "transform"): 2}
    assert feed.take("camera", point=vector(1, 0, 0)).value.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("static", "frame", "x"),
    [
        (
            [("r1/base_link", "r1/camera", 1), ("map", "r1/base_link"), ("map", "base_link", 9)],
            "r1/camera",
            1,
        ),
        ([("a/base_link", "camera", 2)], "/camera", 2),
        ([("base_footprint", "camera", 3, 0, 1)], "camera", 3),
        ([("base_footprint", "base_link", 0.5), ("base_footprint", "camera", 3)], "camera", 2.5),
        ([], "base_footprint", 0),
        ([], "r1/base_footprint", 0),
    ],
)
def test_the_body_frame_is_found_under_its_usual_names(static, frame, x):
    assert Feed(seer("PointStamped"), *static).take(
        frame, point=vector(0, 1, 0)
    ).value.tolist() == [x, 1]


def test_a_robots_own_map_is_not_the_teams():
    feed = Feed(seer("PointStamped", "position"), ("r1/map", "r1/camera"))
    assert feed.take("r1/camera", point=vector(1, 2, 3)) is None


def test_the_robots_own_tf_topic_goes_before_the_common_one():
    team = seer("PointStamped")
    team["robots"]["a"]["tf_namespace"] = "/tb3"
    feed = Feed(team)
    for topic, x in (("/tb3/tf_static", 1), ("/tf_static", 9)):
        feed.tf(transform(0, "base_link", "camera", x), topic=topic)
    assert feed.take("camera", point=vector(0, 0, 0)).value.tolist() == [1, 0]


def test_a_mount_stands_in_for_tf_and_turns_an_optical_frame():
    feed = Feed(seer("PointStamped", mount=CAMERA))
    found = feed.take("rgb_optical_frame", point=in_optical([2, 1, 0.3]))
    np.testing.assert_allclose(found.value, [2, 1])
    np.testing.assert_allclose(feed.take("rgb", point=vector(0, 0, 0)).value, CAMERA[:2])


def test_an_optical_frame_is_never_read_as_the_body_frame():
    team = seer("PointStamped", frame="camera_optical_frame")
    assert "is an optical one" in load_scenario(team).warnings()[0]
    seen = in_optical([2, 1, 0.3])
    assert Feed(team).take("camera_optical_frame", point=seen) is None
    np.testing.assert_allclose(
        Feed(team, *RIG).take("camera_optical_frame", point=seen).value, [2, 1]
    )


def test_a_target_may_be_a_tf_frame():
    feed = Feed(seer(target_frames={"t": "tag36h11:3"}), *RIG)
    seen = in_optical([2, 1, 0.3]).values()
    feed.tf(
        *(transform(4.25, "camera_optical_frame", tag, *seen) for tag in ("tag36h11:3", "other"))
    )
    (found,) = feed.found
    assert found.time == 4.25
    np.testing.assert_allclose(found.value, [2, 1])
