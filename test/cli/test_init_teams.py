"""`ddf-fusion init` on teams whose names say little, on misleading topics, and on real bags."""

from functools import partial

import numpy as np
import pytest

from ddf_fusion.recordings.bags.reader import BagReader
from support.commands import NAV2_BAG, read_lines, run
from support.drafts import draft_and_replay, sensors, state
from support.frames import OPTICAL, matrix
from support.wanderer import CLOCK, Wanderer

STARTS = (0, 0, 0.3), (4, 1, 2), (1, -4, -1)
TIERS, ROVER = (NAV2_BAG.with_name(name) for name in ("tiers_two_robots.db3", "gps_rover.bag"))


@pytest.fixture
def tried(tmp_path):
    return partial(draft_and_replay, tmp_path)


def team(seed=0, count=3, **keys):
    return [Wanderer(10 * seed + n, start, **keys) for n, start in enumerate(STARTS[:count])]


def error(lines, name, robot, origin=None, axes=2):
    """The last position's error. With an `origin`, the common frame is where that robot starts."""
    true = robot.place(lines[-1]["time"] - CLOCK)
    true = true if origin is None else np.linalg.solve(origin.place(0), true)
    assert name not in lines[-1]["unknown"]
    return np.linalg.norm(state(lines[-1], name)[:axes] - true[:axes, 3])


def ends(scenario, topic):
    specs = (s for robot in scenario.robots for s in sensors(scenario, robot).values())
    (spec,) = (spec for spec in specs if topic in spec.get("topics", {}).values())
    return {spec["pose"], *spec["targets"]}


def reason(text, topic):
    (line,) = (line for line in text.splitlines() if line.startswith(f"#   {topic} "))
    return line


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_the_data_say_whose_motion_capture_and_ranges_are_whose(tried, seed):
    robots = a, b, c = team(seed)
    for robot, name, body in zip(robots, "abc", "zxy", strict=True):
        robot.odometry(f"/{name}/odom").poses(f"/vicon/{body}/pose", markers=1.5)
    a.ranges("/uwb/n_7/n_9", b).ranges("/uwb/n_7/n_4", c)
    b.ranges("/uwb/n_9/n_4", c, bias=0.3)
    scenario, _, lines = tried(*robots)
    assert scenario.frame == "world"
    assert [source.topic for source in scenario.truth.values()] == [
        f"/vicon/{n}/pose" for n in "zxy"
    ]
    assert ends(scenario, "/uwb/n_7/n_9") == {"a_pose", "b_pose"}
    assert ends(scenario, "/uwb/n_7/n_4") == {"a_pose", "c_pose"}
    assert ends(scenario, "/uwb/n_9/n_4") == {"b_pose", "c_pose"}
    for robot, name in zip(robots, "abc", strict=True):
        assert state(lines[0], f"{name}_pose")[2] == pytest.approx(robot.pose(0)[3], abs=0.03)
        assert error(lines, f"{name}_pose", robot) < 0.15


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_with_unknown_starts_ranges_are_fitted_to_the_odometry(tried, seed):
    robots = a, b, c = team(seed, seconds=30)
    for robot, name in zip(robots, "abc", strict=True):
        robot.odometry(f"/{name}/odom")
    a.ranges("/range_1", b).ranges("/range_2", c).ranges("/range_3", (3, 5))
    warns = ["nothing localises b", "nothing localises c"]
    scenario, _, lines = tried(*robots, warns=warns, may_warn=["[lost]"])
    assert ends(scenario, "/range_1") == {"a_pose", "b_pose"}
    assert ends(scenario, "/range_2") == {"a_pose", "c_pose"}
    assert ends(scenario, "/range_3") == {"a_pose", "range_3"}
    assert {"b_pose", "c_pose"} <= set(lines[0]["unknown"])


def test_ranges_that_fit_several_robots_or_none_are_left_to_the_user(tried):
    a, b, c = team(speed=0)
    for robot, name in ((a, "a"), (b, "b"), (c, "c")):
        robot.odometry(f"/{name}/odom")
    a.ranges("/uwb", b).ranges("/a/sonar", (1, 0), beam=0.5)
    may_warn = ["nothing localises", "[lost]"]
    scenario, text, _ = tried(a, b, c, warns=["fit several pairs of ends"], may_warn=may_warn)
    assert all(list(sensors(scenario, name)) == ["wheels"] for name in "abc")
    assert "# EDIT: its ranges fit several pairs" in text
    assert "nearest obstacle" in reason(text, "/a/sonar")


def test_a_radio_with_a_type_of_its_own_ranges_teammates_and_anchors(tried):
    robots = a, b = team(count=2)
    for robot, name in ((a, "a"), (b, "b")):
        robot.odometry(f"/{name}/odom").poses(f"/mocap/{name}")
    a.radio("/a/uwb", {5: b, 6: (3, 5), 7: (-3, 1)})
    scenario, _, lines = tried(*robots, may_warn=["[lost]"])
    assert sensors(scenario, "a")["range_to_b"]["ids"] == {"b_pose": "5"}
    assert sensors(scenario, "a")["anchors"]["ids"] == {"anchor_6": "6", "anchor_7": "7"}
    last = next(line for line in reversed(lines) if line["robot"] == "a")
    np.testing.assert_allclose(state(last, "anchor_7")[:2], [-3, 1], atol=0.3)


@pytest.mark.parametrize("topic", ["/a/tags", "/tags"])
def test_a_sighting_that_moves_as_a_teammate_does_is_of_that_teammate(tried, topic):
    robots = a, b, c = team()
    for robot, name in zip(robots, "abc", strict=True):
        robot.odometry(f"/{name}/odom")
    a.sightings(topic, {"17": c, "4": b, "9": (2, 2)})
    scenario, _, lines = tried(*robots, may_warn=["nothing localises", "[lost]"])
    assert sensors(scenario, "a")["tags"]["ids"] == {"c_pose": "17", "b_pose": "4", "object_9": "9"}
    assert error(lines, "b_pose", b, origin=a) < 0.2
    assert error(lines, "c_pose", c, origin=a) < 0.2


@pytest.mark.slow
def test_unlabelled_detections_of_two_robots_are_one_group(tried):
    robots, people = team(count=2), [(3, 4), (-2, 3)]
    for robot, name in zip(robots, "ab", strict=True):
        robot.odometry(f"/{name}/odom").poses(f"/mocap/{name}").scans(f"/{name}/people", people)
    robots[0].scans("/a/particle_cloud", people)
    _, text, lines = tried(*robots)
    found = sorted((track["mean"][0], track["mean"][2]) for track in lines[-1]["tracks"])
    np.testing.assert_allclose(found, sorted(people), atol=0.25)
    assert "not detections" in reason(text, "/a/particle_cloud")


@pytest.mark.parametrize("layout", ["numbered", "prefixed", "on tf", "beside the root"])
@pytest.mark.slow
def test_robots_with_no_namespaces(tried, layout):
    robots = team(count=2)
    for n, robot in enumerate(robots, 1):
        {
            "numbered": partial(robot.odometry, f"/odom{n}"),
            "prefixed": partial(robot.odometry, f"/{'ab'[n - 1]}_odom", f"robot{n}/"),
            "on tf": partial(robot.odometry_on_tf, f"robot{n}/"),
            "beside the root": partial(robot.odometry, "/robot2/odom" if n == 2 else "/odom"),
        }[layout]().capture_on_tf("world", f"body_{9 - n}")
    scenario, _, lines = tried(*robots)
    assert len(scenario.robots) == len(scenario.truth) == 2
    for robot, name in zip(robots, scenario.robots, strict=True):
        assert error(lines, f"{name}_pose", robot) < 0.05


def test_odometry_in_one_world_frame_gives_the_starts(tried):
    robots = [r.odometry(f"/{n}/odom", frame="world") for r, n in zip(team(), "abc", strict=True)]
    scenario, _, lines = tried(*robots)
    assert scenario.frame == "world"
    assert error(lines, "c_pose", robots[2]) < 0.05


def test_maps_that_each_begin_at_their_robot_are_not_one_frame(tried):
    robots = team(count=2)
    for robot, name in zip(robots, "ab", strict=True):
        x, y, _, heading = robot.pose(0)
        back = np.linalg.inv(matrix(x, y, yaw=heading))
        origin = (*back[:3, 3], 0, 0, -heading)
        robot.odometry(f"/{name}/odom").poses(f"/{name}/slam_pose", "map", 2, origin=origin)
    warns = ["nothing localises b", "localizer of b is commented out"]
    _, _, lines = tried(*robots, warns=warns, may_warn=["[lost]"])
    assert lines[-1]["unknown"] == ["b_pose"]


def test_a_pose_in_utm_localises_the_robot(tried):
    (robot,), origin = team(count=1), (500_000, 5_000_000)
    robot.odometry("/odom").poses("/ins/out", "utm", 5, origin=origin)
    scenario, _, lines = tried(robot)
    assert (scenario.frame, list(sensors(scenario))) == ("utm", ["wheels", "localizer"])
    np.testing.assert_allclose(
        lines[-1]["mean"][:2], robot.pose(20)[:2] + origin, atol=0.02, rtol=0
    )


@pytest.mark.parametrize(
    ("twist", "fault"),
    [("zero", "stays at zero"), ("world", "along the world's axes"), ("degrees", "turn rate")],
)
def test_a_twist_that_contradicts_its_pose_is_not_used(tried, twist, fault):
    (robot,) = team(count=1)
    scenario, _, lines = tried(robot.odometry("/odom", twist=twist), warns=[fault])
    assert sensors(scenario)["odometry"]["model"] == "pose_odometry"
    assert error(lines, "pose", robot, origin=robot) < 0.01


@pytest.mark.parametrize(
    "part", [None, ("cam_optical", *OPTICAL), ("imu", *OPTICAL), ("body", 0, 0, 0, np.pi)]
)
@pytest.mark.slow
def test_drones_get_spatial_poses_whichever_way_their_sensor_points(tried, part):
    robots = a, b = team(count=2, climb=1.2)
    for robot, name in ((a, "uav1"), (b, "uav2")):
        robot.odometry(f"/{name}/vins/odometry", part=part).poses(f"/vrpn/drone_{name[-1]}/pose")
    a.ranges("/uav1/uwb/uav2", b)
    scenario, _, lines = tried(a, b)
    for robot, name in zip(robots, ("uav1_pose", "uav2_pose"), strict=True):
        assert scenario.document["variables"][name]["model"] == "xyz_yaw"
        assert error(lines, name, robot, axes=3) < 0.1


@pytest.mark.parametrize(
    ("up", "gravity"), [((0, 1, 0), 9.8), ((0, 0, -1), 9.8), ((0.6, 0, 0.8), -1), ((1, 0, 0), 0)]
)
def test_a_gyro_with_no_tf_is_placed_by_gravity_and_by_the_wheels(tried, up, gravity):
    (robot,) = team(count=1)
    robot.gyro("/imu", up, scale=0.8, gravity=gravity).odometry("/odom")
    _, _, lines = tried(robot)
    lag = 0.075  # The mean of the samples since the last twist holds until the next.
    turned = 0.8 * (robot.pose(20 - lag)[3] - robot.pose(0)[3])
    assert np.angle(np.exp(1j * (lines[-1]["mean"][2] - turned))) == pytest.approx(0, abs=0.05)


def test_a_gyro_in_degrees_and_motion_capture_with_y_up_are_refused(tried):
    (robot,) = team(count=1)
    robot.odometry("/odom").gyro("/imu", scale=57.3).poses("/vrpn/x", origin=(0, 0, 0, -np.pi / 2))
    scenario, text, _ = tried(robot)
    assert "gyro" not in sensors(scenario)["wheels"]
    assert "rad/s" in reason(text, "/imu")
    assert "y up" in reason(text, "/vrpn/x")


@pytest.mark.slow
def test_a_gyro_outside_the_namespaces_goes_to_the_robot_that_turns_with_it(tried):
    robots = [r.odometry(f"/{n}/odom") for r, n in zip(team(), "abc", strict=True)]
    robots[1].gyro("/imu")
    scenario, _, _ = tried(*robots, may_warn=["nothing localises", "[lost]"])
    assert [name for name in "abc" if "gyro" in sensors(scenario, name)["wheels"]] == ["b"]


@pytest.mark.data(TIERS, "DDF_FUSION_NAV2_BAG")
def test_two_real_robots_with_ranges_and_motion_capture(tried, tmp_path):
    """The bag is by X. Yu and others, of the University of Turku (arXiv 2304.06264)."""
    scenario, _, _ = tried(bag=TIERS, warns=["names no frame", "names no frame", "drives for 2.8"])
    assert ends(scenario, "/uwb/tof/n_2/n_3/distance") == {"turtle01_pose", "turtle03_pose"}
    table = run("replay", tmp_path / "team.yaml", TIERS).stdout
    rows = {words[0]: words for words in map(str.split, table.splitlines()) if words}
    assert rows["turtle01/range_to_turtle03"][1] == "3437"
    for name in ("turtle01", "turtle03"):
        assert float(rows[name][5]) <= 0.15
        assert float(rows[name][6]) >= 90


def test_a_receiver_gets_a_slow_error_of_the_size_that_it_reports(tried):
    pytest.importorskip("pymap3d")
    scenario, _, lines = tried(team(count=1)[0].odometry("/odom").fixes("/fix", std=0.3))
    assert sensors(scenario)["gnss"]["persistent_variance"] == 0.09
    assert lines[-1]["covariance"][0][0] > 0.05  # A hundred fixes do not average it away.


@pytest.mark.data(ROVER, "DDF_FUSION_NAV2_BAG")
def test_a_real_rover_with_fixes_and_a_gyro_on_its_side(tried):
    """The bag comes from the test data of robot_localization."""
    geodesy = pytest.importorskip("pymap3d")
    scenario, _, lines = tried(bag=ROVER, may_warn=["[slip]", "[disagrees]", "[lost]", "[outlier]"])
    assert sensors(scenario)["wheels"]["gyro"] == "/imu/data"
    with BagReader(ROVER) as bag:
        fixes = [message for *_, message in bag.messages(["/fix"])]
    places = np.array([[fix.latitude, fix.longitude, fix.altitude] for fix in fixes])
    east, north, _ = geodesy.geodetic2enu(*places.T, *scenario.document["datum"].values())
    times = [fix.header.stamp.sec + fix.header.stamp.nanosec / 1e9 for fix in fixes]
    path = [complex(*line["mean"][:2]) for line in lines]
    misses = abs(np.interp(times, [line["time"] for line in lines], path) - east - 1j * north)
    assert np.sqrt(np.mean(misses**2)) < 1.5


def test_an_open_team_gets_a_file_for_each_robot_and_replays_as_the_listed_one(tried, tmp_path):
    robots = a, b = team(count=2)
    for robot, name in zip(robots, "ab", strict=True):
        robot.odometry(f"/{name}/odom").poses(f"/vicon/{name}/pose")
    a.ranges("/uwb/a/b", b)
    *_, listed = tried(*robots)
    first, bag, out = (tmp_path / name for name in ("open.yaml", "bag", "open.jsonl"))
    assert "--robot b=" in run("init", bag, "--team", "yard", "--out", first).stdout
    run("replay", first, bag, "--robot", f"b={tmp_path / 'open.b.yaml'}", "--out", out)
    for robot in "ab":
        ours, theirs = (
            [line for line in lines if line["robot"] == robot][-5]
            for lines in (read_lines(out).values(), listed)
        )
        for pose in ("a_pose", "b_pose"):
            np.testing.assert_allclose(state(ours, pose)[:3], state(theirs, pose)[:3], atol=0.01)
