"""Robots with different files: drones among rovers, tags, and groups that only some list."""

import numpy as np
import pytest
import yaml

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.step_data import simulate_steps
from ddf_fusion.scenario.loading import with_files
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.open_teams import rover_profile


def team_of(folder, default, **own):
    for robot, profile in own.items():
        (folder / f"{robot}.yaml").write_text(yaml.safe_dump(profile))
    return with_files(load_scenario(default), {robot: folder / f"{robot}.yaml" for robot in own})


def last_step(scenario, steps, loss=0.2):
    team = Team(scenario, Faults(loss=loss))
    for step, data in enumerate(simulate_steps(scenario, steps)):
        estimates = team.step(step, data.measurements)
    return {estimate.robot: estimate for estimate in estimates}, data.positions


def assert_located(scenario, estimate, truth, pose, metres):
    assert pose not in estimate.unknown
    mean, covariance = scenario.position_of(estimate, pose)
    error = mean - truth[pose]
    assert np.linalg.norm(error) < metres
    assert error @ np.linalg.solve(covariance, error) < 16


def test_a_drone_with_no_prior_is_found_by_the_rovers_that_it_sees(tmp_path):
    gps = {"gps": {"model": "position", "targets": ["self"], "variance": 0.04}}
    camera = {"model": "body_position", "pose": "self", "targets": ["teammates"], "variance": 0.01}
    drone = {
        "team": "yard",
        "dt": 0.1,
        "self": {
            "pose": {"model": "xyz_yaw", "process_variance": 1e-4},
            "sensors": {"vio": {"model": "pose_odometry", "targets": ["self"]}, "camera": camera},
        },
        "simulated": {"drone": {"start": [1, 1, 5, 0.5]}},
    }
    rovers = rover_profile(sensors=gps, simulated={"ann": {}, "bob": {}})
    scenario = team_of(tmp_path, rovers, drone=drone)
    estimates, truth = last_step(scenario, 100)
    for estimate in estimates.values():
        assert estimate.scope.names == ("ann_pose", "bob_pose", "drone_pose")
        assert len(estimate.of("drone_pose")[0]) == 4
        assert_located(scenario, estimate, truth, "drone_pose", 0.6)


def test_a_tag_that_each_robot_carries_off_its_centre_is_seen_there():
    gps = {"gps": {"model": "position", "targets": ["self"], "variance": 0.01}}
    profile = rover_profile(sensors=gps, tags={"mast": {"pose": "self", "position": [-1.0, 0.5]}})
    profile["self"]["sensors"]["camera"]["targets"] = ["teammates/mast"]
    scenario = load_scenario(profile)
    estimates, truth = last_step(scenario, 80)
    for robot in estimates:
        assert_located(scenario, estimates["robot1"], truth, f"{robot}_pose", 0.2)
    assert ("robot1", "camera", "robot2_mast") in scenario.sources
    assert not any(estimate.suspect for estimate in estimates.values())


@pytest.mark.parametrize("loss", [0.0, 0.2])
@pytest.mark.slow
def test_only_the_robots_that_list_a_group_track_it_and_with_the_same_names(tmp_path, loss):
    area = [[-6, -6], [6, -6], [6, 6], [-6, 6]]
    people = {"model": "constant_velocity", "acceleration_density": 0.1, "area": area}
    lidar = {"model": "body_position", "pose": "self", "targets": ["people"], "variance": 0.01}
    keys = {"groups": {"people": people | {"arrivals": 0.4}}, "own": {"variables": ["people"]}}
    watcher = rover_profile((0, 0, 0), {"lidar": lidar | {"max_range": 15}}, **keys)
    listener = rover_profile((3, 0, 0), **keys)
    default = rover_profile((0, 3, 0), simulated={"porter": {}})
    scenario = team_of(tmp_path, default, watcher=watcher, listener=listener)
    estimates, _ = last_step(scenario, 120, loss)
    names = {robot: {track.id for track in estimates[robot].tracks or ()} for robot in estimates}
    assert names["watcher"]
    assert names == {"watcher": names["watcher"], "listener": names["watcher"], "porter": set()}
