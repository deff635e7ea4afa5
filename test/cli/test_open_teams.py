"""The commands, on an open team."""

import numpy as np
import pytest
import yaml

from ddf_fusion import load_scenario
from ddf_fusion.fusion.open_team.member import MAX_TEAM
from support.commands import read_lines, run
from support.open_teams import DT, Rovers, linear_profile, rover_profile

STARTS = {"ann": (0, 0, 0), "bob": (6, 1, 2), "cat": (1, 8, -1)}
RUNNING = {"ann": range(80), "bob": range(20, 80), "cat": range(30, 60)}


def write(path, profile):
    path.write_text(yaml.safe_dump(profile))
    return path


def write_log(path, measurements):
    rows = [
        f"{m.time},{m.robot},{m.sensor},{m.target},{m.value[0]},{m.value[1]}" for m in measurements
    ]
    path.write_text("\n".join(["time,robot,sensor,target,z1,z2", *rows, ""]))
    return path


def rover_log(folder, world, running):
    world.visible = lambda observer, target, step: step in running[target]
    steps = range(max(span.stop for span in running.values()))
    taken = (m for k in steps for r in running if k in running[r] for m in world.measure(r, k))
    return write_log(folder / "log.csv", taken)


@pytest.fixture
def replay(tmp_path):
    world = Rovers(STARTS)
    log, out = rover_log(tmp_path, world, RUNNING), tmp_path / "out.jsonl"
    rovers = write(tmp_path / "rovers.yaml", rover_profile())
    ann = write(tmp_path / "ann.yaml", rover_profile(STARTS["ann"]))

    def replay(*words, status=0):
        result = run(
            "replay", rovers, log, f"--robot=ann={ann}", "--out", out, *words, status=status
        )
        return result, read_lines(out) if out.exists() else {}

    replay.world = world
    return replay


def pose_in(record, robot):
    first = 3 * record["variables"].index(f"{robot}_pose")
    return np.array(record["mean"][first : first + 2])


@pytest.mark.slow
def test_replay_runs_each_robot_from_its_first_row_to_its_last(replay, tmp_path):
    _, lines = replay("--loss", 0.2, "--report", tmp_path / "report.html")
    for robot, steps in RUNNING.items():
        assert [round(time / DT) for time, name in lines if name == robot] == list(steps)
    last = lines[max(key for key in lines if key[1] == "bob")]
    for robot in ("ann", "bob"):
        np.testing.assert_allclose(pose_in(last, robot), replay.world.pose(robot, 79)[:2], atol=0.3)
    assert "cat" in (tmp_path / "report.html").read_text()


def test_replay_catches_up_after_an_outage(replay, tmp_path):
    (outages := tmp_path / "outages.csv").write_text(
        "start,end,robot,neighbour\n0,6.5,ann,bob\n0,6.5,cat,bob\n"
    )
    (_, cut), (_, whole) = replay("--outages", outages), replay()
    during, after = (max(k for k in cut if k[1] == "bob" and k[0] < end) for end in (6, 9))
    assert cut[during]["variables"] == ["bob_pose"]
    np.testing.assert_allclose(pose_in(cut[after], "bob"), pose_in(whole[after], "bob"), atol=0.02)


def test_replay_leaves_out_a_robot_that_the_others_would_refuse(replay, tmp_path):
    odd = write(tmp_path / "odd.yaml", rover_profile(dt=0.05))
    result, lines = replay("--robot", f"cat={odd}")
    assert "its dt is 0.05 in place of 0.1" in " ".join(result.stderr.split())
    assert {robot for _, robot in lines} == {"ann", "bob"}


def test_replay_takes_more_robots_in_all_than_a_team_has_at_a_time(tmp_path):
    rows = [
        f"{2 * (n // 6) + t},cam{n},camera,cart,0,1" for n in range(MAX_TEAM + 2) for t in (0, 0.3)
    ]
    log, out = tmp_path / "log.csv", tmp_path / "out.jsonl"
    log.write_text(
        "\n".join(
            ["time,robot,sensor,target,z1,z2", *sorted(rows, key=lambda r: float(r.split(",")[0]))]
        )
    )
    run("replay", write(tmp_path / "cameras.yaml", linear_profile(history=5)), log, "--out", out)
    assert len({robot for _, robot in read_lines(out)}) == MAX_TEAM + 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["replay", "chain4", "chain4.csv", "--robot", "robot1=depot"], "lists its robots"),
        (["check", "depot", "--robot", "robot1"], "NAME=FILE"),
        (["check", "depot", "--robot", "robot1=chain4"], "needs 'team' and 'self'"),
        (["simulate", "depot", "--fusion", "federated"], "pooled"),
        (["analyze", "depot"], "needs a listed team"),
    ],
)
def test_what_does_not_apply_is_refused_with_the_reason(words, message):
    assert message in " ".join(run(*words, status=2).stderr.split())


def test_check_and_view_show_the_simulated_robots(tmp_path):
    assert "robot4" in run("check", "depot").stdout
    run("view", "depot", "--rviz", tmp_path / "depot.rviz")
    assert "robot5" in (tmp_path / "depot.rviz").read_text()


@pytest.mark.slow
def test_simulate_finds_cameras_that_come_and_go_consistent(tmp_path):
    simulated = {"ann": {}, "bob": {"running": [[0.5, 1.5], [2, 9]]}}
    file = write(tmp_path / "cameras.yaml", linear_profile(simulated=simulated))
    table = run("simulate", file, "--runs", 30, "--steps", 30).stdout
    rows = [line.split() for line in table.splitlines() if line.split()[:1] in (["ann"], ["bob"])]
    assert ["consistent" in row for row in rows[:2]] == [True, True]


@pytest.mark.slow
def test_stress_injects_faults(tmp_path):
    file = write(tmp_path / "cameras.yaml", linear_profile(simulated={"ann": {}, "bob": {}}))
    assert "/camera" in run("stress", file, "--faults", 2).stdout


@pytest.mark.slow
def test_tune_learns_one_noise_for_all_the_robots_of_a_file(tmp_path):
    world = Rovers({"ann": STARTS["ann"], "bob": STARTS["bob"]})
    log = rover_log(tmp_path, world, dict.fromkeys(world.starts, range(300)))
    guess = rover_profile()
    guess["self"]["sensors"]["camera"]["variance"] = [0.09, 0.0036]
    out = tmp_path / "tuned.yaml"
    run("tune", write(tmp_path / "guess.yaml", guess), log, "--out", out, "--margin", 1)
    learnt = load_scenario(out).open.default.own["sensors"]["camera"]["variance"]
    np.testing.assert_allclose(np.sqrt(learnt), [0.1, 0.02], rtol=0.2)
