"""Today's nodes keep the released topics, services and parameters, and hear released robots."""

import os
import re
import shlex
import shutil
import sys
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from ddf_fusion import msg
from release.frozen import FORMAT1, FORMAT2, assert_holds, blocks, fields_of, load, released_types
from release.history import extract
from support.commands import DDF_FUSION, ROOT, read_lines
from support.waiting import wait_for

NODE = (sys.executable, "-m", "ddf_fusion.ros.main")
LOCKSTEP = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ESTIMATE, MEASUREMENTS = "ddf_fusion/msg/Estimate", "ddf_fusion/msg/Measurements"
SUB_GRAPH, TRUTH = "ddf_fusion/msg/SubGraph", "ddf_fusion/msg/Truth"
FLOAT, INTEGER = "std_msgs/msg/Float64", "std_msgs/msg/Int64"
MARKERS = "visualization_msgs/msg/MarkerArray"
COMMON = {"scenario": "two_robots", "fusion": "", "overrides": "{}", "use_sim_time": False}
FEED = COMMON | {"lockstep": True, "steps": 0, "speed": 1.0, "log": ""}

#: By node, as each is started below. A parameter that is not given there has its default.
SURFACE = {
    "/left/fusion": {
        "publisher": {
            "/left/estimate": ESTIMATE,
            "/left/tracks/person": "nav_msgs/msg/Odometry",
            "/left/deflation": FLOAT,
            "/left/to/right": SUB_GRAPH,
            "/markers": MARKERS,
            "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
        },
        "subscriber": {
            "/left/measurements": MEASUREMENTS,
            "/left/person": "geometry_msgs/msg/PoseWithCovarianceStamped",
            "/right/to/left": SUB_GRAPH,
        },
        "service": {"/left/reset": "std_srvs/srv/Trigger"},
        "parameters": COMMON
        | {"robot": "left", "lockstep": False, "record": ""}
        | dict.fromkeys(("lag", "wait", "deadline")),
    },
    "/simulator": {
        "publisher": {"/left/measurements": MEASUREMENTS, "/truth": TRUTH},
        "subscriber": {"/monitor/progress": INTEGER},
        "parameters": FEED | {"seed": 0},
    },
    "/monitor": {
        "publisher": {
            "/left/nees": FLOAT,
            "/left/min_eigenvalue": FLOAT,
            "/monitor/centralized": ESTIMATE,
            "/monitor/progress": INTEGER,
            "/markers": MARKERS,
        },
        "subscriber": {
            "/left/measurements": MEASUREMENTS,
            "/left/estimate": ESTIMATE,
            "/truth": TRUTH,
        },
        "parameters": FEED | {"truth": "", "out": "", "record": ""},
    },
}

#: The parameters that format version 2 added to those nodes.
ADDED = {
    "/left/fusion": {"at_start": False, "broadcast_targets": False, "transform_tolerance": 0.5}
    | {"odom_frame": "", "view": ""},
    "/simulator": {"prepared": ""},
    "/monitor": {"prepared": "", "view": ""},
}

PAIR = FORMAT2 / "teams" / "pair.yaml"
POOL, PROBE = "ddf_fusion/msg/Pool", "ddf_fusion/msg/ClockProbe"
ODOMETRY, POSE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseWithCovarianceStamped"
#: In format version 2, a `pooled` robot with a pose and a group, on a simulated clock.
POOLED = {
    "publisher": {
        "/left/estimate": ESTIMATE,
        **{f"/left/tracks/{name}": ODOMETRY for name in ("pose1", "pose2", "box", "cart")},
        "/left/fused_pose": POSE,
        "/left/members": "ddf_fusion/msg/Tracks",
        "/left/deflation": FLOAT,
        "/left/to/right": POOL,
        "/left/to/right/clock": PROBE,
        "/markers": MARKERS,
        "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    },
    "subscriber": {
        "/left/measurements": MEASUREMENTS,
        "/left/odom": ODOMETRY,
        "/left/detections": "geometry_msgs/msg/PoseArray",
        "/left/initialpose": POSE,
        "/right/to/left": POOL,
        "/right/to/left/clock": PROBE,
    },
    "service": dict.fromkeys(("/left/reset", "/left/reset_to_start"), "std_srvs/srv/Trigger"),
    "parameters": SURFACE["/left/fusion"]["parameters"]
    | {"scenario": str(PAIR), "use_sim_time": True},
}
#: By status, the keys that /diagnostics has once the robot hears its sensor and its neighbour.
DIAGNOSTICS = {
    "left": {"step", "step time, median (ms)", "step time, most (ms)"},
    "left: link from right": {"age (s)", "loss", "up since", "clock offset (s)"},
    "left: sensor left/camera": {"readings", "innovations / expected", "bias"},
}


def settings(**values):
    return ["--ros-args", *(word for k, v in values.items() for word in ("-p", f"{k}:={v}"))]


def alive(process):
    assert process.poll() is None, process.log.read_text()
    return True


def assert_keeps_its_surface(probe, node, process, released=None):
    namespace, _, name = node.rpartition("/")
    address, released = (name, namespace or "/"), released or SURFACE[node]
    parameters = released["parameters"] | ADDED[node]
    probe.until(lambda: alive(process) and address in probe.node.get_node_names_and_namespaces())

    names = list(parameters)
    declared = probe.call(ListParameters, f"{node}/list_parameters").result.names
    assert set(names) - set(declared) == set()
    values = probe.call(GetParameters, f"{node}/get_parameters", names=names).values
    found = dict(zip(names, map(parameter_value_to_python, values), strict=True))
    assert found == parameters

    def missing():
        return [
            (role, topic, kind)
            for role in ("publisher", "subscriber", "service")
            for topic, kind in released.get(role, {}).items()
            if (topic, [kind])
            not in getattr(probe.node, f"get_{role}_names_and_types_by_node")(*address)
        ]

    try:
        wait_for(lambda: not missing(), limit=20)
    except pytest.fail.Exception:
        pytest.fail(f"{node} has lost {missing()}")


def assert_keeps_its_qos(probe, released):
    """Outputs suit a reliable subscriber, and inputs a best-effort publisher."""

    def own(role, topic):
        ends = getattr(probe.node, f"get_{role}_info_by_topic")
        (end,) = probe.until(lambda: [e for e in ends(topic) if e.node_namespace == "/left"])
        return end.qos_profile

    for topic in released["publisher"]:
        if "/to/" not in topic:
            assert own("publishers", topic).reliability == ReliabilityPolicy.RELIABLE, topic
    assert own("publishers", "/left/fused_pose").durability == DurabilityPolicy.TRANSIENT_LOCAL
    for topic in released["subscriber"]:
        profile = own("subscriptions", topic)
        assert profile.reliability == ReliabilityPolicy.BEST_EFFORT, topic
        assert profile.durability == DurabilityPolicy.VOLATILE, topic


def stamp(seconds):
    return Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


def bag_by_topic(folder):
    reader = pytest.importorskip("rosbags.rosbag2", reason="rosbags is not installed").Reader
    recorded = defaultdict(list)
    with reader(folder) as bag:
        for connection, _, data in bag.messages():
            recorded[connection.topic].append(bytes(data))
    return recorded


@pytest.mark.slow
def test_robots_deployed_as_the_manual_said_serve_the_released_example(start, probe):
    python, *words = shlex.split(blocks("deployment.md", "sh")[1])
    assert python == "python"
    left = start(sys.executable, *words)
    script = ROOT / "scripts" / "robot_node"
    start(sys.executable, script, *settings(scenario="two_robots", robot="right"))
    user = start(sys.executable, FORMAT1 / "examples" / "feed_and_read.py")
    assert_keeps_its_surface(probe, "/left/fusion", left)
    assert user.wait(90) == 0
    assert "left has the person at (3.0, 4.0)" in user.log.read_text()


def test_the_simulator_and_the_monitor_keep_their_surface(start, probe):
    given = settings(scenario="two_robots", lockstep="true")
    nodes = {name: start(*NODE, f"{name}_node", *given) for name in ("simulator", "monitor")}
    for name, process in nodes.items():
        assert_keeps_its_surface(probe, f"/{name}", process)


def test_a_robot_node_takes_a_released_robots_place(start, probe):
    """It gets the bytes that robot2 got in a released team, and has to answer as robot2 did."""
    recorded, types = bag_by_topic(FORMAT1 / "bags" / "chain4"), released_types()
    scenario = FORMAT1 / "scenarios" / "chain4.yaml"
    given = settings(scenario=scenario, fusion="federated", lockstep="true")
    robot = start(*NODE, "robot_node", "--robot=robot2", *given)
    inputs = {
        "/robot2/measurements": msg.Measurements,
        "/robot1/to/robot2": msg.SubGraph,
        "/robot3/to/robot2": msg.SubGraph,
    }
    outputs = {
        "/robot2/estimate": msg.Estimate,
        "/robot2/to/robot1": msg.SubGraph,
        "/robot2/to/robot3": msg.SubGraph,
    }
    publishers = {t: probe.node.create_publisher(kind, t, LOCKSTEP) for t, kind in inputs.items()}
    heard = {topic: [] for topic in outputs}
    for topic, kind in outputs.items():
        probe.node.create_subscription(kind, topic, heard[topic].append, LOCKSTEP, raw=True)

    for step in range(5):
        for topic, publisher in publishers.items():
            publisher.publish(recorded[topic][step])
        probe.until(lambda n=step: alive(robot) and min(map(len, heard.values())) > n)
        for topic, kind in outputs.items():
            found, released = (
                fields_of(types.deserialize_cdr(data, f"ddf_fusion/msg/{kind.__name__}"))
                for data in (heard[topic][step], recorded[topic][step])
            )
            assert_holds(found, released, f"{topic}, step {step}")


@pytest.mark.slow
def test_the_launch_example_runs_and_records_the_released_topics(start, tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    (example,) = re.findall(r"ddf-fusion (launch .*)", "".join(blocks("readme.md", "sh")))
    files = "--out", tmp_path / "out", "--record", tmp_path / "bag"
    team = start(*DDF_FUSION, *example.split(), "--steps", 3, "--seed", 1, *files)
    assert team.wait(120) == 0, team.log.read_text()
    assert len(read_lines(tmp_path / "out")) == 12
    # The ring has the chain's robots and all its links.
    assert bag_by_topic(tmp_path / "bag").keys() >= bag_by_topic(FORMAT1 / "bags" / "chain4").keys()


@pytest.mark.slow
def test_a_pooled_team_records_the_released_topics(start, tmp_path):
    released = bag_by_topic(FORMAT2 / "bags" / "pair")
    files = "--out", tmp_path / "out", "--record", tmp_path / "bag"
    team = start(*DDF_FUSION, "launch", PAIR, "--steps", 3, "--speed", 0, *files)
    assert team.wait(120) == 0, team.log.read_text()
    assert ["tracks" in line for line in read_lines(tmp_path / "out").values()] == [True] * 6
    assert bag_by_topic(tmp_path / "bag").keys() >= released.keys()


def test_a_pooled_robot_keeps_its_surface_and_resumes_from_a_released_pose_file(start, probe):
    # The release named the file after the scenario's path, the start poses and the ROS domain.
    starts = [("pose1", [0.0, 0.0, 0.0]), ("pose2", [0.0, -2.0, 0.0])]
    key = repr((str(PAIR.resolve()), starts, os.environ["ROS_DOMAIN_ID"]))
    folder = Path(os.environ["ROS_HOME"], "ddf_fusion")
    folder.mkdir(parents=True)
    shutil.copy(
        FORMAT2 / "poses" / "left.json", folder / f"left_{zlib.crc32(key.encode()):08x}.json"
    )
    saved = load("poses/left.json", FORMAT2)

    given = settings(scenario=PAIR, use_sim_time="true")
    left = start(*NODE, "robot_node", "--robot=left", *given)
    assert_keeps_its_surface(probe, "/left/fusion", left, POOLED)
    assert_keeps_its_qos(probe, POOLED)

    poses = probe.listen(PoseWithCovarianceStamped, "/left/fused_pose")
    clock = probe.node.create_publisher(Clock, "/clock", 10)
    now = Clock(clock=stamp(saved["time"] + 0.19))
    probe.until(lambda: alive(left) and poses, lambda: clock.publish(now))
    position = poses[0].pose.pose.position
    np.testing.assert_allclose([position.x, position.y], saved["poses"]["pose1"][0][:2], atol=0.1)
    probe.until(lambda: "noticed, resumed (variable pose1)" in probe.status("left"))


@pytest.mark.slow
def test_a_released_node_and_a_new_one_fuse_under_pooled(start, probe, tmp_path):
    """Each robot sees a target and a person that the other does not. The test moves the clock."""
    given = settings(scenario=PAIR, use_sim_time="true")
    release, installed = extract(tmp_path / "release"), Path(msg.__file__).parents[1]
    nodes = [
        start(*NODE, "robot_node", "--robot=left", *given),
        start(sys.executable, FORMAT2 / "node.py", release, installed, "--robot=right", *given),
    ]
    # By robot: its pose, its target and where that is, and a person as seen from that pose.
    views = {
        "left": ("pose1", "box", [1.0, 2.0], [3.0, 1.0]),
        "right": ("pose2", "cart", [-4.0, 3.0], [-2.0, -1.0]),
    }
    people = [[3.0, 1.0], [-2.0, -3.0]]
    inputs = {
        r: probe.node.create_publisher(msg.Measurements, f"/{r}/measurements", 10) for r in views
    }
    estimates = {robot: probe.listen(msg.Estimate, f"/{robot}/estimate") for robot in views}
    members = {robot: probe.listen(msg.Tracks, f"/{robot}/members") for robot in views}
    clock = probe.node.create_publisher(Clock, "/clock", 10)

    def take_step(step):
        now = stamp(step / 10)
        for robot, (pose, target, place, person) in views.items():
            values = {
                ("wheels", pose): [0.0, 0.0],
                ("camera", target): place,
                ("lidar", "people"): person,
            }
            readings = [
                msg.Reading(stamp=now, sensor=s, target=t, value=v) for (s, t), v in values.items()
            ]
            inputs[robot].publish(msg.Measurements(robot=robot, readings=readings))
        probe.until(
            lambda: (
                all(map(alive, nodes)) and all(e and e[-1].step >= step for e in estimates.values())
            ),
            lambda: clock.publish(Clock(clock=stamp(step / 10 + 0.09))),
        )

    def has_fused(robot):
        # The estimate has two poses and then two targets.
        targets = np.reshape(estimates[robot][-1].mean[6:], (2, 4))[:, ::2]
        tracks = [track.mean[::2] for message in members[robot][-1:] for track in message.tracks]
        return np.allclose(targets, [view[2] for view in views.values()], atol=0.1) and all(
            any(np.allclose(track, person, atol=0.3) for track in tracks) for person in people
        )

    probe.until(lambda: all(topic.get_subscription_count() for topic in inputs.values()))
    probe.until(lambda: probe.status("left") and probe.status("right"))
    for step in range(500):
        take_step(step)
        if step >= 30 and all(map(has_fused, views)):
            break
    assert all(map(has_fused, views))
    # A clock offset shows that each has understood the other's probes.
    probe.until(lambda: "clock offset (s)" in probe.status("right: link from left"))
    probe.until(lambda: all(probe.status(n).keys() >= keys for n, keys in DIAGNOSTICS.items()))
    for link in ("left: link from right", "right: link from left"):
        refused = {key for key in probe.status(link) if key.startswith("rejected")}
        assert refused <= {"rejected, repeated", "rejected, late"}
