"""Today's nodes keep the released topics, services and parameters, and hear released robots."""

import re
import shlex
import sys
from collections import defaultdict

import pytest
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile

from ddf_fusion import msg
from release.frozen import FORMAT1, assert_holds, blocks, fields_of, released_types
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


def settings(**values):
    return ["--ros-args", *(word for k, v in values.items() for word in ("-p", f"{k}:={v}"))]


def alive(process):
    assert process.poll() is None, process.log.read_text()
    return True


def assert_keeps_its_surface(probe, node, process):
    namespace, _, name = node.rpartition("/")
    address, released = (name, namespace or "/"), SURFACE[node]
    probe.until(lambda: alive(process) and address in probe.node.get_node_names_and_namespaces())

    names = list(released["parameters"])
    declared = probe.call(ListParameters, f"{node}/list_parameters").result.names
    assert set(names) - set(declared) == set()
    values = probe.call(GetParameters, f"{node}/get_parameters", names=names).values
    found = dict(zip(names, map(parameter_value_to_python, values), strict=True))
    assert found == released["parameters"]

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


def bag_by_topic(folder):
    reader = pytest.importorskip("rosbags.rosbag2", reason="rosbags is not installed").Reader
    recorded = defaultdict(list)
    with reader(folder) as bag:
        for connection, _, data in bag.messages():
            recorded[connection.topic].append(bytes(data))
    return recorded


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


def test_the_launch_example_runs_and_records_the_released_topics(start, tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    (example,) = re.findall(r"ddf-fusion (launch .*)", "".join(blocks("readme.md", "sh")))
    files = "--out", tmp_path / "out", "--record", tmp_path / "bag"
    team = start(*DDF_FUSION, *example.split(), "--steps", 3, "--seed", 1, *files)
    assert team.wait(120) == 0, team.log.read_text()
    assert len(read_lines(tmp_path / "out")) == 12
    # The ring has the chain's robots and all its links.
    assert bag_by_topic(tmp_path / "bag").keys() >= bag_by_topic(FORMAT1 / "bags" / "chain4").keys()
