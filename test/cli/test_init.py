"""`ddf-fusion init` on made-up robots and on a real Nav2 bag, each then checked and replayed."""

from functools import partial

import numpy as np
import pytest

from ddf_fusion.interfaces.tf.tree import NoTransform, TfTree
from ddf_fusion.recordings.bags.reader import BagReader
from support.bags import write_bag
from support.commands import NAV2_BAG, needs_nav2_bag, read_lines, run
from support.drafts import draft_and_replay, sensors, state
from support.frames import OPTICAL, matrix
from support.stock_robot import THING, StockRobot, encoded


@pytest.fixture
def tried(tmp_path):
    return partial(draft_and_replay, tmp_path)


def assert_follows(lines, robot, name="pose", tolerance=0.02):
    lines = [line for line in lines if name in line["variables"]]
    for line in (lines[0], lines[-1]):
        true = robot.pose(line["time"] - robot.clock)
        np.testing.assert_allclose(state(line, name)[:3], true, atol=tolerance)


def assert_finds(line, name):
    np.testing.assert_allclose(state(line, name)[[0, 2]], THING[:2], atol=0.03)


@needs_nav2_bag
def test_a_real_nav2_bag(tried):
    """The bag comes from the test data of Michael Grupp's evo."""
    _, _, lines = tried(bag=NAV2_BAG)
    tree, misses = TfTree(), []
    with BagReader(NAV2_BAG) as bag:
        for topic, _, _, message in bag.messages(["/tf", "/tf_static"]):
            for stamped in message.transforms:
                tree.add(stamped, topic == "/tf_static")
    for line in lines:
        try:
            true = tree.lookup("map", "base_link", round(line["time"] * 1e9)).origin[:2]
        except NoTransform:
            continue
        misses.append(np.hypot(*(line["mean"][:2] - true)))
    assert len(misses) > 900
    rms = np.sqrt(np.mean(np.square(misses)))
    print(f"{rms:.3f} m RMS from the bag's own transform")
    assert rms < 0.15


def test_a_nav2_robot_with_everything(tried):
    robot = StockRobot(clock=500, base="base_footprint").tf().imu().odometry().amcl(latched=400)
    robot.odometry("odometry/filtered").twists("cmd_vel").points("person").tag("tag36h11:7")
    robot.detections("objects", ["cup", "4"]).poses("goal_pose").poses("initialpose")
    robot.add("rosout", "std_msgs/msg/String", 0, data="")
    scenario, text, lines = tried(robot)
    assert len(lines) == 31
    assert sensors(scenario)["wheels"]["topics"] == {"pose": "/odom"}
    assert sensors(scenario)["wheels"]["gyro"] == "/imu/data"
    assert sensors(scenario)["localizer"]["topics"] == {"pose": "/amcl_pose"}
    assert_follows(lines, robot)
    assert set(scenario.variables) == {"pose", "person", "tag36h11_7", "cup", "object_4"}
    for name in set(scenario.variables) - {"pose"}:
        assert_finds(lines[-1], name)
    unused = text.split("Topics that are not used")[1].splitlines()[1:]
    assert [line.split()[1] for line in unused] == [
        "/cmd_vel",
        "/goal_pose",
        "/initialpose",
        "/odometry/filtered",
        "/rosout",
    ]


def test_a_localiser_that_shows_only_on_tf(tried):
    robot = StockRobot(prefix="tb/").tf().odometry().points("ball")
    scenario, _, lines = tried(robot)
    assert sensors(scenario)["localizer"]["target_frames"] == {"pose": "tb/base_link"}
    assert_follows(lines, robot)
    assert_finds(lines[-1], "ball")


def test_robot_localization_alone_gives_both_pose_and_odometry(tried):
    robot = StockRobot().odometry("odometry/filtered", in_map=True).imu()
    scenario, text, lines = tried(robot)
    assert list(sensors(scenario)) == ["wheels", "localizer"]
    assert "is filtered, and probably contains it" in text
    assert_follows(lines, robot)


def test_a_localiser_that_starts_late_still_gives_the_start_pose(tried):
    robot = StockRobot().twists("wheel/twist").twists("cmd_vel").amcl(start=2)
    scenario, _, lines = tried(robot)
    assert sensors(scenario)["wheels"]["topics"] == {"pose": "/wheel/twist"}
    assert_follows(lines, robot)


def test_odometry_alone_stays_in_its_own_frame(tried):
    robot = StockRobot(odom=(0, 0, 0)).tf(has_map=False).odometry("diff_drive_controller/odom")
    scenario, _, lines = tried(robot.odometry("zed/odom"))
    assert (scenario.frame, list(scenario.robots)) == ("odom", ["robot"])
    assert_follows(lines, robot)


def test_commands_are_the_last_resort(tried):
    robot = StockRobot().twists("cmd_vel").amcl()
    assert_follows(tried(robot, warns=["the commands on /cmd_vel stand in"])[2], robot)


def test_fixes_give_a_datum_an_antenna_and_a_heading(tried):
    pytest.importorskip("pymap3d")
    robot = StockRobot().tf(has_map=False).odometry().fixes()
    scenario, _, lines = tried(robot)
    assert sensors(scenario)["gnss"]["antenna"] == [-0.4, 0.1]
    origin = np.r_[(robot.place(0) @ matrix(-0.4, 0.1))[:2, 3], 0]
    for line in (lines[0], lines[-1]):
        true = robot.pose(line["time"] - robot.clock) - origin
        np.testing.assert_allclose(line["mean"], true, atol=0.02)


@pytest.mark.parametrize("shares_tf", [False, True])
@pytest.mark.slow
def test_several_robots_share_what_they_name_alike(tried, shares_tf):
    robots = {
        name: StockRobot(f"/{name}", f"{name}/" * shares_tf, start=start, own_tf=not shares_tf)
        for name, start in (("left", (1, 2, 0.5)), ("right", (-2, 0, -1)))
    }
    for robot in robots.values():
        robot.tf().odometry().amcl().points("person").tag(f"{robot.prefix}tag_1")
    scenario, _, lines = tried(*robots.values())
    assert "person" in scenario.topology.common("left", ["right"]).names
    for name, robot in robots.items():
        assert scenario.document["robots"][name].get("tf_namespace") == (
            None if shares_tf else f"/{name}"
        )
        assert_follows(lines, robot, f"{name}_pose")
    for name in set(lines[-1]["variables"]) - {"left_pose", "right_pose"}:
        assert_finds(lines[-1], name)


def test_of_robots_that_nothing_localises_one_defines_the_frame(tried):
    robots = [StockRobot(space).odometry() for space in ("/alice", "/bob")]
    _, _, lines = tried(*robots, warns=["nothing localises bob", "bob_pose, stamp"])
    assert all(line["unknown"] == ["bob_pose"] for line in lines)


def test_a_fixed_camera_needs_no_pose(tried):
    camera = StockRobot(speeds=(0, 0)).points("person").tag("marker_2")
    camera.static(
        ("world", "base_link", 1, 2, 0, 0, 0, 0.5),
        ("base_link", "camera_optical", 0.2, 0, 0.5, *OPTICAL[3:]),
    )
    scenario, _, lines = tried(camera)
    assert scenario.frame == "world"
    assert_finds(lines[-1], "person")
    assert_finds(lines[-1], "marker_2")


def test_a_camera_that_tf_lacks_is_commented_out_until_it_has_a_mount(tried, tmp_path):
    robot = StockRobot().odometry().amcl().points("person")
    scenario, text, _ = tried(robot, warns=["set its sensor's mount"])
    assert list(sensors(scenario)) == ["wheels", "localizer"]

    before, _, after = text.partition("# person:")
    sensor, _, rest = after.partition("\n\n")
    sensor = sensor.replace("\n      # ", "\n      ").replace("[0, 0, 0, 0,", "[0.2, 0, 0.5, 0,")
    (tmp_path / "team.yaml").write_text(f"{before}person:{sensor}\n\n{rest}")
    run("replay", tmp_path / "team.yaml", tmp_path / "bag", "--out", tmp_path / "out.jsonl")
    assert_finds(list(read_lines(tmp_path / "out.jsonl").values())[-1], "person")


def test_names_stay_text(tried):
    nasty = ["a\nfusion: none", "null", "1e3", '*x "#\u2028\x85\x1b\U0001f600', "pose", "é", "è"]
    robot = StockRobot(prefix="x\n- {y: #/").tf().odometry().amcl().detections("objects", nasty)
    robot.rows.append(
        ("/a\nlag: 9", "std_msgs/msg/String", robot.clock, encoded("std_msgs/msg/String", data=""))
    )
    scenario, text, lines = tried(robot)
    assert (scenario.fusion, scenario.lag) == ("pooled", 1)
    assert sorted(sensors(scenario)["objects"]["ids"].values()) == sorted(nasty)
    assert text.replace("\n", "").isprintable()
    assert_follows(lines, robot)


def test_bad_input_and_files_that_exist(tmp_path):
    idle = write_bag(tmp_path / "idle", StockRobot().imu().poses("goal_pose").rows)
    said = run("init", idle, status=2).stderr
    assert "it has no usable odometry" in said
    assert "/imu/data (Imu): a gyro needs odometry" in said
    assert "no such file" in run("init", tmp_path / "none", status=2).stderr
    assert "not a bag" in run("init", __file__, status=2).stderr

    bag, file = write_bag(tmp_path / "bag", StockRobot().odometry().rows), tmp_path / "team.yaml"
    file.write_text("mine")
    assert "--force" in run("init", bag, "--out", file, status=2).stderr
    assert file.read_text() == "mine"
    run("init", bag, "--out", file, "--force")
    assert file.read_text() == run("init", bag).stdout
    for part in bag.iterdir():
        assert "part of a bag" in run("init", bag, "--out", part, "--force", status=2).stderr
