"""Messages of any type, in the shapes that real drivers give them, read by their fields."""

import json
import sqlite3

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.recordings.opening import open_recording
from support.bags import write_bag
from support.commands import read_lines, run
from support.crowds import posts
from support.frames import OPTICAL, Feed, decoded, header, matrix, pose, seer, vector

KIND = "driver/msg/Seen"
POLAR = {"values": ["range", "bearing"]}
LISTED = {"each": "landmarks", "id": "id", **POLAR}


def reader(fields, model="range", target="t", message="driver/Seen", **keys):
    return seer(message, model, target, fields=fields, **keys)


@pytest.mark.parametrize(
    ("fields", "name", "message"),
    [
        ({"values": ["data"]}, None, {"data": 2.5}),
        ({"values": ["a.ranges[1]"]}, None, {"a": {"ranges": np.array([1, 2.5], "f4")}}),
        ({"id": "to", "values": ["mm"], "scale": 1e-3}, 7, {"to": 7, "mm": 2500}),
        ({"id": "to", "values": ["m"]}, 7, {"to": b"\7", "m": 2.5}),
        ({"id": "data[0]", "values": ["data[1]"]}, 7, {"data": np.array([7.0, 2.5])}),
        ({"each": "data", "values": ["data"]}, 1, {"data": np.array([1.0, 2.5, 4.0])}),
        (
            {"each": "nodes", "id": "id", "values": ["dis"], "where": {"tag": 3, "ok": True}},
            7,
            {
                "id": 7,
                "tag": 3,
                "nodes": [
                    {"id": 6, "dis": 1, "ok": True},
                    {"id": 7, "dis": 9, "ok": False},
                    {"id": 7, "dis": 2.5, "ok": True},
                ],
            },
        ),
        (
            {"each": "names", "id": "names", "values": ["ranges"]},
            "0C1F",
            {"names": ["0C1E", "0C1F"], "ranges": np.array([1, 2.5])},
        ),
    ],
)
def test_a_range_is_found_wherever_its_driver_puts_it(fields, name, message):
    feed = Feed(reader(fields, **({} if name is None else {"ids": {"t": name}})))
    feed.feed.take("/in", decoded(message), 0.5)
    assert [(m.time, m.value.tolist()) for m in feed.found] == [(0.5, [2.5])]
    assert not feed.said


def test_a_known_type_is_read_by_its_fields_too():
    feed = Feed(reader({"values": ["max_range"]}, message="Range"))
    assert feed.take("not_in_tf", range=1.0, max_range=4.0).value.tolist() == [4]


def test_other_ids_are_ignored_and_a_repeated_one_is_refused():
    feed = Feed(reader(LISTED | {"scale": [1, np.pi / 180]}, "range_bearing", ids={"t": 4}))
    other, ours = ({"id": n, "range": 2, "bearing": 90} for n in (3, 4))
    assert feed.take("", landmarks=[]) is feed.take("", landmarks=[other]) is None
    np.testing.assert_allclose(feed.take("", landmarks=[other, ours]).value, [2, np.pi / 2])
    assert feed.take("", landmarks=[ours, ours]) is None
    assert "[ambiguous]" in feed.said


@pytest.mark.parametrize("place", [(0.3, -0.2, 0.5, 0, 0, 2), (0.3, 0, 0, np.pi, 0, -1)])
@pytest.mark.parametrize("by", ["tf", "mount"])
def test_values_in_a_frame_on_the_robot_are_taken_to_its_body(place, by):
    keys, static = ({}, [("base_link", "eye", *place)]) if by == "tf" else ({"mount": place}, [])
    x, y, *_ = matrix(*place) @ [2 * np.cos(0.4), 2 * np.sin(0.4), 0, 1]
    feed = Feed(reader(POLAR, "range_bearing", **keys), *static)
    found = feed.take("eye", range=2, bearing=0.4)
    np.testing.assert_allclose(found.value, [np.hypot(x, y), np.arctan2(y, x)])
    assert feed.take("eye", range=0, bearing=0).value[0] == 0, "it still means no return"
    feed = Feed(reader({"values": ["bearing"]}, "bearing", antenna=place[:2], **keys), *static)
    found = feed.take("eye", bearing=0.4)
    np.testing.assert_allclose(found.value, [np.arctan2(y - place[1], x - place[0])])
    assert found.covariance is None


def test_a_pose_turns_with_its_frame():
    team = reader({"values": ["x", "y", "theta"]}, "direct", "pose")
    found = Feed(team, ("map", "site", 10, 0, 0, 0, 0, np.pi / 2)).take("site", x=1, y=2, theta=0.5)
    np.testing.assert_allclose(found.value, [8, 1, 0.5 + np.pi / 2])


def test_an_optical_frame_needs_a_whole_position_and_its_angles_count_from_its_axis():
    camera = "base_link", "optical", 0.5, 0, 0, *OPTICAL[3:]
    feed = Feed(reader({"values": ["x", "y", "z"]}, "body_position"), camera)
    np.testing.assert_allclose(feed.take("optical", x=0, y=0, z=3).value, [3.5, 0], atol=1e-12)
    assert np.isnan(feed.take("optical", x=1, y=1, z=np.nan).value).all()
    feed = Feed(reader({"values": ["x", "y"]}, "body_position"), camera)
    assert feed.take("optical", x=1, y=1) is None
    assert "tilted or optical" in feed.said
    found = Feed(reader(POLAR, "range_bearing"), camera).take("optical", range=1, bearing=np.pi / 2)
    np.testing.assert_allclose(found.value, [np.hypot(0.5, 1), np.arctan2(1, 0.5)])


def test_a_direction_in_an_unknown_frame_is_refused_and_an_unmodelled_arm_widens_a_range():
    feed = Feed(reader(POLAR, "range_bearing"))
    assert feed.take("eye", range=1, bearing=0) is None
    assert "[frame]" in feed.said
    feed = Feed(reader({"values": ["m"]}), ("base_link", "uwb", 0.3, 0.4))
    np.testing.assert_allclose(feed.take("uwb", m=2).covariance, [[0.26]])


def test_markers_may_come_as_parallel_arrays_or_as_nested_poses():
    keys = {"ids": {"t": 5}, "mount": [0.5, 0, 0]}
    feed = Feed(reader({"each": "poses", "id": "ids", "pose": "poses"}, "body_position", **keys))
    found = feed.take("optical", ids=np.array([4, 5]), poses=[pose(9, 9, 9), pose(1, 0, 3)])
    np.testing.assert_allclose(found.value, [3.5, -1])
    assert feed.take("optical", ids=np.array([5]), poses=[pose(9, 9, 9), pose(1, 0, 3)]) is None
    assert "ids has 1 entries, and not 2" in feed.said
    feed = Feed(reader({"each": "tags", "id": "id[0]", "pose": "pose"}, "body_position", **keys))
    inner = {"pose": pose(1, 0, 3), "covariance": np.diag([1.0, 2, 3, 0, 0, 0]).ravel()}
    found = feed.take("optical", tags=[{"id": [5], "pose": {"header": {}, "pose": inner}}])
    np.testing.assert_allclose(found.value, [3.5, -1])
    np.testing.assert_allclose(found.covariance, np.diag([3, 1]))


def test_a_group_takes_every_entry_as_one_scan():
    fields = {"each": "people", "values": ["at.x", "at.y"], "where": {"label": "person"}}
    feed = Feed(posts(1, message="driver/Seen", topics={"people": "/in"}, fields=fields))
    seen = (1, "person"), (2, "chair"), (np.nan, "person"), (3, "person")
    found = feed.take("map", people=[{"at": vector(x, 5), "label": label} for x, label in seen])
    assert found.value.tolist() == [[1, 5], [3, 5]]
    assert feed.take("map", 2, people=[]).value.shape == (0, 2)


def test_speeds_are_odometry_with_or_without_a_gyro():
    feed = Feed(reader({"values": ["v", "w"]}, "odometry", "pose", gyro="/imu"))
    assert feed.take("", v=1, w=2).value.tolist() == [1, 2, 0]
    rates = vector(0, 0, 0.5)
    feed.take("", 2, "/imu", angular_velocity=rates, angular_velocity_covariance=np.zeros(9))
    assert feed.take("", 2, v=1, w=2).value.tolist() == [1, 0.5, 0]


@pytest.mark.parametrize(
    ("path", "said"),
    [
        ("rnage", "the message has no field 'rnage'; its fields are header, range, all, name"),
        ("range.real", "range has no field 'real'"),
        ("all.size", "all has no field 'size'; it is an array"),
        ("name.upper", "name has no field 'upper'"),
        ("name", "name is not a number"),
        ("header", "its fields are stamp, frame_id"),
        ("range[0]", "range is not an array"),
        ("all[2]", "all has 2 entries"),
    ],
)
def test_a_path_reaches_only_the_numbers_that_a_message_declares(path, said):
    feed = Feed(reader({"values": [path]}))
    assert feed.take("", range=1.0, all=np.ones(2), name="3") is None
    assert said in feed.said


@pytest.mark.parametrize(
    ("team", "said"),
    [
        *(
            (reader({"values": [path]}), "does not name a field")
            for path in ("__class__", "a._b", "a()", "a*2", "a[-1]", "a..b", "", "a\n")
        ),
        (reader(POLAR), "has 1 values, not 2"),
        (reader({}), "either 'values'"),
        (reader({"value": ["a"]}), "did you mean 'values'"),
        (reader({"values": ["a"], "scale": [1, 2]}), "one for each of the 1 values"),
        (reader({"values": ["a"], "scale": 0}), "no zero"),
        (reader({"pose": "a", "scale": 2}), "in metres"),
        (reader({"pose": "a"}, "odometry", "pose"), "cannot read a pose"),
        (reader({"values": ["a"]}, ids={"t": 1}), "as 'id'"),
        (reader({"values": ["a"]}, mount=[1, 0, 0]), "'antenna'"),
        (reader(POLAR, "odometry", "pose", mount=[1, 0, 0]), "has no effect"),
        (reader({"values": ["a"]}, message="Seen"), "with its package"),
        (reader({"values": ["a"]}, message="os.path/Seen"), "with its package"),
        (reader({"values": ["a"]}, message=None), "'message' and 'topics' too"),
        (seer("driver/Seen"), "name its 'fields'"),
        (posts(1, message="a/B", topics={"people": "/in"}, fields=POLAR), "needs 'each'"),
    ],
)
def test_fields_that_cannot_work_are_refused(team, said):
    with pytest.raises(InputError, match=said):
        load_scenario(team)


def test_robots_may_differ_in_their_fields():
    one, other = (load_scenario(reader({"values": [name]})) for name in "ab")
    assert one.fingerprint == other.fingerprint


def landmark_bag(folder, storage):
    """The target is at (3, 4)."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    one = "int16 id\nfloat32 range\nfloat32 bearing"
    store.register(get_types_from_msg(one, "driver/msg/Landmark"))
    store.register(get_types_from_msg("std_msgs/Header header\nLandmark[] landmarks", KIND))
    seen = [{"id": 3, "range": 1, "bearing": 0}, {"id": 4, "range": 5, "bearing": np.arctan2(4, 3)}]
    messages = (decoded({"header": header(n / 10, ""), "landmarks": seen}) for n in range(1, 11))
    rows = [("/in", KIND, n, store.serialize_cdr(m, KIND)) for n, m in enumerate(messages)]
    return write_bag(folder, rows, storage, types=store)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_is_read_by_its_own_definitions(storage, tmp_path):
    bag, file, out = landmark_bag(tmp_path / "bag", storage), tmp_path / "a.yaml", tmp_path / "out"
    file.write_text(json.dumps(reader(LISTED, "range_bearing", ids={"t": 4})))
    run("replay", file, bag, "--out", out)
    assert read_lines(out)[1.0, "a"]["mean"][3:] == pytest.approx([3, 4], abs=0.05)
    misspelt = reader(LISTED | {"id": "tag"}, "range_bearing")
    with pytest.raises(InputError, match="no field 'tag'; its fields are id, range, bearing"):
        open_recording(bag, load_scenario(misspelt))


def test_an_id_that_a_bag_never_has_is_named(tmp_path):
    team = load_scenario(reader(LISTED, "range_bearing", ids={"t": 5}))
    with pytest.raises(InputError, match="no entry on /in gave a reading of t; check the 'ids'"):
        open_recording(landmark_bag(tmp_path / "bag", "MCAP"), team)


def test_a_bag_without_the_definition_says_so(tmp_path):
    bag, file = landmark_bag(tmp_path / "bag", "SQLITE3"), tmp_path / "a.yaml"
    database = sqlite3.connect(next(bag.glob("*.db3")), isolation_level=None)
    database.execute("DELETE FROM message_definitions")
    database.close()
    file.write_text(json.dumps(reader(LISTED, "range_bearing")))
    assert f"definition of {KIND}" in " ".join(run("replay", file, bag, status=2).stderr.split())
