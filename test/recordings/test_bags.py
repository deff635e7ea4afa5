"""What a bag's messages give as a recording. None of this needs ROS."""

import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.recordings.opening import open_recording
from support.bags import BATCH, POINT, batch, point, sightings, write_bag
from support.teams import watchers


def bag_of(folder, stamps):
    rows = [("/a/measurements", BATCH, n, batch(time, n)) for n, time in enumerate(stamps)]
    return write_bag(folder, rows)


def test_only_the_first_pass_of_a_looping_clock_is_used(tmp_path):
    once = list(range(162, 204))
    recording = open_recording(bag_of(tmp_path / "bag", once * 2), load_scenario(watchers()))
    assert [m.time for m in recording.measurements] == once
    assert "skipped 42 rows after the clock jumped back" in recording.warnings[0]


@pytest.mark.parametrize("stray", [1.7e9, 500, 1])
def test_one_stray_stamp_is_not_a_loop(stray, tmp_path):
    stamps = [*range(10, 20), stray, *range(20, 30)]
    recording = open_recording(bag_of(tmp_path / "bag", stamps), load_scenario(watchers()))
    assert [m.time for m in recording.measurements] == sorted(t for t in stamps if t < 1e9)


def test_a_bag_that_was_cut_short_gives_what_is_left(tmp_path):
    (file,) = bag_of(tmp_path / "bag", range(10)).glob("*.mcap")
    data = file.read_bytes()
    file.write_bytes(data[: data.index(batch(7, 7)) + 30])
    recording = open_recording(tmp_path / "bag", load_scenario(watchers()))
    assert sightings(recording) == [(n, n) for n in range(7)]
    assert recording.warnings == [
        f"{file}: it is cut short or damaged; read 7 messages of the topics in use, "
        "which cover its first 6.0 s"
    ]


def listeners(count):
    return load_scenario(watchers(count, message="PointStamped", topics={"t": "seen"}))


def test_a_topic_that_the_bag_lacks_is_named_with_the_closest(tmp_path):
    rows = [(topic, POINT, 1, point(1, 5)) for topic in ("/a/seen", "/far/away/x", "/b/seen_raw")]
    rows += [(topic, "std_msgs/msg/Empty", 1, b"\0\1\0\0\0") for topic in ("/b/see", "/z")]
    recording = open_recording(write_bag(tmp_path / "bag", rows), listeners(2))
    assert sightings(recording) == [(1, 5)]
    (warning,) = recording.warnings
    assert "it lacks the topic /b/seen, which sensor b/eye reads" in warning
    assert all(f"{name} (PointStamped)" in warning for name in ("/b/seen_raw", "/a/seen"))
    assert "/z" not in warning


def test_a_bag_with_none_of_the_topics_is_refused_with_those_it_has(tmp_path):
    bag = write_bag(tmp_path / "bag", [("/robot/seen", POINT, 1, point(1, 5))])
    with pytest.raises(InputError, match=r"no usable .* lacks the topic /a/seen.*: /robot/seen"):
        open_recording(bag, listeners(1))


def test_a_topic_is_not_missed_if_its_readings_came_in_batches(tmp_path):
    assert open_recording(bag_of(tmp_path / "bag", range(3)), listeners(1)).warnings == []


def test_messages_that_cannot_be_decoded_are_skipped_and_counted(tmp_path):
    data = [point(n, 10 + n) for n in range(7)]
    data[2], data[3], data[5] = data[2][:-9], b"", data[5] + bytes(40)
    rows = [("/a/seen", POINT, n, each) for n, each in enumerate(data)]
    bag = write_bag(tmp_path / "bag", [*rows, ("/b/seen", POINT, 7, b"junk")])
    recording = open_recording(bag, listeners(2))
    assert sightings(recording) == [(0, 10), (1, 11), (4, 14), (6, 16)]
    first, second, third = recording.warnings
    assert "3 messages on /a/seen that cannot be decoded, the first received at 2.000" in first
    assert "1 message on /b/seen" in second
    assert "it has no readable message on /b/seen" in third
