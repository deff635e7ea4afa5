"""Scans of a group out of standard messages, bags and logs."""

import json

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.interfaces.wire.cdr import serialise
from ddf_fusion.recordings.opening import open_recording
from support.commands import run
from support.crowds import posts
from support.frames import OPTICAL, Feed, header, pose, vector

# A camera 2 m up at (1, 1) looks north, so what is 3 m ahead and 1 m to its right is at (2, 4).
CAMERA = ("map", "camera", 1, 1, 2, 0, 0, np.pi / 2), ("camera", "camera_optical", *OPTICAL)


def watcher(message, **keys):
    return posts(1, message=message, topics={"people": "/in"}, **keys)


def test_a_pose_array_is_one_scan_in_the_common_frame():
    feed = Feed(watcher("PoseArray"), *CAMERA)
    found = feed.take("camera_optical", poses=[pose(1, 0, 3), pose(np.nan, 0, 1), pose(0, 0, 5)])
    np.testing.assert_allclose(found.value, [(2, 4), (1, 6)], atol=1e-12)
    assert "[not_finite]" in feed.said
    assert feed.take("", 2, poses=[]).value.shape == (0, 2)


def detection(x, kind, score, variances=(0,) * 6):
    place = {"pose": pose(x, 0, 3), "covariance": np.diag(variances).ravel()}
    result = {"hypothesis": {"class_id": kind, "score": score}, "pose": place}
    box = {"center": pose(0, 0, 0), "size": vector(1, 1, 1)}
    return {"header": header(1, ""), "id": "", "results": [result], "bbox": box}


def test_detections_are_filtered_by_score_and_class_and_keep_their_covariance():
    feed = Feed(watcher("Detection3DArray", min_score=0.5, classes=["person"]), *CAMERA)
    detections = [
        detection(1, "person", 0.6, (0.01, 9, 0.25, 0, 0, 0)),
        detection(2, "person", 0.4),
        detection(3, "chair", 0.9),
        detection(4, "person", 0.7),
    ]
    found = feed.take("camera_optical", detections=detections)
    np.testing.assert_allclose(found.value, [(5, 4), (2, 4)], atol=1e-12)
    expected = np.zeros((2, 2)), np.diag([0.01, 0.25])
    np.testing.assert_allclose(found.covariance, expected, atol=1e-12)


def test_a_bag_of_pose_arrays_replays_as_the_same_log_does(tmp_path):
    from support.bags import write_bag

    kind, rows, lines = "geometry_msgs/msg/PoseArray", [], ["time,robot,sensor,target,z1,z2"]
    for step in range(1, 12):
        points = [(step / 10, 2), (7, 7)] * (step != 6)
        message = {"header": header(step / 5, "map"), "poses": [pose(*at, 0) for at in points]}
        rows.append(("/in", kind, step / 5, bytes(serialise(message, kind))))
        lines += [f"{step / 5},a,eye,people,{x},{y}" for x, y in points or [("", "")]]
    (tmp_path / "team.yaml").write_text(json.dumps(watcher("PoseArray")))
    (tmp_path / "log.csv").write_text("\n".join(lines))
    (tmp_path / "truth.csv").write_text("time,variable,p1,p2\n2,people/x,7,7\n2,people/y,1,2")
    outputs = []
    for log in (write_bag(tmp_path / "bag", rows), tmp_path / "log.csv"):
        files = "--truth", tmp_path / "truth.csv", "--out", tmp_path / "out"
        assert "MOTA" in run("replay", tmp_path / "team.yaml", log, *files).stdout
        outputs.append(json.loads((tmp_path / "out").read_text().splitlines()[-1])["tracks"])
    for tracks in outputs:
        assert [list(t) for t in tracks] == [["group", "id", "existence", "mean", "covariance"]] * 2
        means = [track["mean"] for track in tracks]
        np.testing.assert_allclose(means, [(1.1, 0.5, 2, 0), (7, 0, 7, 0)], atol=0.01)


def test_rows_make_scans_and_a_half_empty_row_is_not_an_empty_scan(tmp_path):
    rows = "0,a,eye,people,1,2,,,", "0.2,a,eye,people,,,,,", "0,a,eye,people,3,4,1,0,2"
    text = "\n".join(
        ["time,robot,sensor,target,z1,z2,r11,r12,r22", *rows, "0.4,a,eye,people,5,,,,"]
    )
    (log := tmp_path / "log.csv").write_text(text)
    recording = open_recording(log, load_scenario(posts(1)))
    full, empty = recording.measurements
    assert (full.value.tolist(), empty.value.size) == ([[1, 2], [3, 4]], 0)
    assert full.covariance.tolist() == [[[0, 0], [0, 0]], [[1, 0], [0, 2]]]
    assert "skipped 1 row" in recording.warnings[0]
    (truth := tmp_path / "truth.csv").write_text("time,variable,p1,p2\n0,persons/1,0,0")
    with pytest.raises(InputError, match="people/ID"):
        open_recording(log, load_scenario(posts(1)), truth)
