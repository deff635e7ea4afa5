"""`replay --tum`: lines of time, x, y, z and a quaternion, which give the RMSE that is printed."""

import math

import numpy as np
import pytest

from support.commands import run
from support.driven_bag import START, bag_of, driving, mocap, rover, write_team
from support.frames import quaternion


def replay(tmp_path, team, rows, status=0):
    bag = bag_of(tmp_path / "bag", rows)
    folder = tmp_path / "new" / "tum"
    return folder, run("replay", write_team(tmp_path, team), bag, "--tum", folder, status=status)


def test_each_robot_gets_its_own_poses(tmp_path):
    team = rover(names="ab")
    team["variables"]["b_pose"]["prior"]["mean"] = [1, 2, math.pi / 2]
    folder, _ = replay(tmp_path, team, [*driving("a"), *driving("b")])
    assert sorted(file.name for file in folder.iterdir()) == ["a.tum", "b.tum"]
    turned = quaternion(yaw=math.pi / 2).values()
    expected = [[START + t, 1, 2 + 0.5 * t, 0, *turned] for t in np.arange(41) / 10]
    np.testing.assert_allclose(np.loadtxt(folder / "b.tum"), expected, rtol=0, atol=1e-5)


def test_the_truth_has_the_steps_that_are_scored(tmp_path):
    times = [t for t in np.arange(-0.03, 4.2, 0.125) if not 1 < t < 3]
    rows = [*driving(), *mocap(times, lambda t: (0.5 * t, 0.2 * t, 0.7, 0, 0, 1.0))]
    folder, result = replay(tmp_path, rover("/mocap"), rows)
    ours, true = np.loadtxt(folder / "a.tum"), np.loadtxt(folder / "a.truth.tum")
    assert (len(ours), len(true)) == (41, 21)
    errors = ours[np.isin(ours[:, 0], true[:, 0]), 1:4] - true[:, 1:4]
    assert f" {math.sqrt((errors**2).sum(axis=1).mean()):.3f} " in result.stdout
    assert true[0, 4:] == pytest.approx(list(quaternion(yaw=1.0).values()))


def test_a_pose_has_no_line_while_it_is_unknown(tmp_path):
    team = rover()
    team["variables"]["pose"]["prior"]["variance"] = [1e4, 1e4, 10]
    folder, _ = replay(tmp_path, team, driving())
    assert (folder / "a.tum").read_text() == ""


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "new").touch()
    _, result = replay(tmp_path, rover(), driving(), status=2)
    assert "cannot make this folder" in " ".join(result.stderr.split())


def test_a_team_without_poses_is_refused_and_no_folder_is_made(tmp_path):
    result = run("replay", "chain4", "chain4.csv", "--tum", tmp_path / "tum", status=2)
    assert "no robot has a pose" in result.stderr
    assert not (tmp_path / "tum").exists()
