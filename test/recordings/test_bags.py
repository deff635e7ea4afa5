"""Bags that are looped or damaged."""

import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.recordings.bags import BagWriter
from ddf_fusion.recordings.opening import open_recording
from support.teams import sighting, watchers

batch = pytest.importorskip("ddf_fusion.ros.team.conversion", reason="ROS 2 is absent").batch


def bag_of(folder, stamps):
    writer = BagWriter(folder)
    for number, time in enumerate(stamps):
        writer.write("/a/measurements", number, batch("a", time, [sighting(time, number)]))
    writer.close()
    return folder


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


def test_a_bag_that_was_cut_short_is_named(tmp_path):
    (file,) = bag_of(tmp_path / "bag", range(10)).glob("*.mcap")
    file.write_bytes(file.read_bytes()[:-200])
    with pytest.raises(InputError, match="bag: cannot read this bag"):
        open_recording(tmp_path / "bag", load_scenario(watchers()))
