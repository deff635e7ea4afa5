"""What real nodes publish and write while a pose is suspect."""

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from ddf_fusion.ros.common.conversion import stamp
from support.commands import assert_same_records, read_lines, run
from support.jumps import fix_at, jumping_team, write_run
from support.robot import position


@pytest.mark.slow
def test_launch_lists_what_replay_lists(tmp_path):
    team, log = write_run(tmp_path)
    run("launch", team, "--log", log, "--speed", 0, "--out", tmp_path / "launch")
    run("replay", team, log, "--out", tmp_path / "replay")
    found = read_lines(tmp_path / "launch")
    assert_same_records(found, read_lines(tmp_path / "replay"), 1e-9)
    assert (found[1.9, "a"]["suspect"], found[2.5, "a"]["suspect"]) == ([], ["pose"])
    assert found[2.5, "a"]["unknown"] == ["post"]


@pytest.mark.slow
def test_every_output_of_a_deployed_robot_covers_the_doubt(robot, probe):
    tracks = probe.listen(Odometry, "/a/tracks/pose")
    poses = probe.listen(PoseWithCovarianceStamped, "/a/fused_pose")
    integrity = probe.listen(DiagnosticArray, "/a/integrity")
    markers = probe.listen(MarkerArray, "/markers")
    a = robot(jumping_team())
    a.estimate_at(1.0)
    gps = a.connect(PointStamped, "/a/gps/pose")
    for step in range(11, 27):
        gps.publish(position(PointStamped, step / 10, *fix_at(step)))
        a.flush(gps)
        estimate = a.estimate_at(step / 10)
    now = stamp(estimate.time)
    probe.until(lambda: all(h and h[-1].header.stamp == now for h in (tracks, poses, integrity)))
    mean, covariance = estimate.of("pose")
    assert covariance[0, 0] ** 0.5 > max(abs(mean[0]), abs(mean[0] - 4)) / 2
    for heard in (tracks, poses):
        assert heard[-1].pose.covariance[[0, 7, 35]] == pytest.approx(covariance.diagonal())
    assert ("pose", "suspect") in [(s.name, s.message) for s in integrity[-1].status]
    probe.until(lambda: "pose is suspect, contradicted by a/gps" in probe.status("a")["message"])
    assert probe.status("a")["level"] == DiagnosticStatus.WARN
    probe.until(lambda: int(probe.status("a: sensor a/gps")["outliers"]) > 0)
    probe.until(lambda: any("suspect" in m.text for array in markers for m in array.markers))
