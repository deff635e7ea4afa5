"""Every accepted type, as each distribution records it, with and without its definition."""

import sqlite3
from contextlib import closing
from functools import cache

import pytest

from ddf_fusion import load_scenario
from ddf_fusion.interfaces.sensors.detections import class_of, id_of
from ddf_fusion.recordings.bags import BagReader
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.scenario.format.wiring import DETECTIONS, GYRO, MESSAGE_QUANTITIES
from support.bags import build, rosbag2
from support.frames import header, pose, seer, transform, vector

typesys = pytest.importorskip("rosbags.typesys", reason="rosbags is not installed")

RANGE = "sensor_msgs/msg/Range"
# The newest distribution that `rosbags` knows stands for Rolling.
ROS2 = ["foxy", "galactic", "humble", "iron", "jazzy", "kilted", "lyrical"]
CLOUD = "sensor_msgs/PointCloud2 source_cloud"
PLACE = "geometry_msgs/PoseWithCovariance pose"
# The end of a Detection3D and the start of a result, in vision_msgs 0.0.2, 2.0.0, and 3.0.0 on.
VISION = {
    "noetic": (CLOUD, "int64 id;float64 score"),
    "foxy": (f"{CLOUD};bool is_tracking;string tracking_id", "string id;float64 score"),
    "later": ("string id", "ObjectHypothesis hypothesis"),
}
FORMS = [
    *(("noetic", form) for form in ("bag", "bare bag", "db3", "bare db3")),
    *((name, form) for name in ROS2 for form in ("mcap", "bare mcap", "db3", "bare db3")),
]


@cache
def types_of(distribution, is_ros1=False):
    """Noetic in a ROS 2 file is a converted bag, whose headers have lost their `seq`."""
    name = "ros1_noetic" if is_ros1 else f"ros2_{distribution.replace('noetic', 'foxy')}"
    store = typesys.get_typestore(typesys.Stores(name))
    ending, hypothesis = VISION.get(distribution, VISION["later"])
    head = "std_msgs/Header header"
    for kind, text in {
        "vision_msgs/ObjectHypothesis": "string class_id;float64 score",
        "vision_msgs/ObjectHypothesisWithPose": f"{hypothesis};{PLACE}",
        "vision_msgs/BoundingBox3D": "geometry_msgs/Pose center;geometry_msgs/Vector3 size",
        "vision_msgs/Detection3D": (
            f"{head};ObjectHypothesisWithPose[] results;BoundingBox3D bbox;{ending}"
        ),
        "vision_msgs/Detection3DArray": f"{head};Detection3D[] detections",
        "tf/tfMessage": "geometry_msgs/TransformStamped[] transforms",
        "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
    }.items():
        definition = text.replace(";", "\n")
        store.register(typesys.get_types_from_msg(definition, kind.replace("/", "/msg/")))
    return store


def write(folder, distribution, form, rows, defined_by=None):
    """Each row is a topic, a type and the message's fields. A bare form has no definitions."""
    from rosbags.rosbag1 import Writer

    is_ros1, is_bare = form.endswith("bag"), form.startswith("bare")
    store = types_of(distribution, is_ros1)
    path = folder / ("run.bag" if is_ros1 else "run")
    plugin = rosbag2.StoragePlugin["MCAP" if form.endswith("mcap") else "SQLITE3"]
    writer = Writer(path) if is_ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin)
    keys = {"typestore": types_of(defined_by) if defined_by else store}
    if is_bare and not form.endswith("db3"):
        keys = {"msgdef": "", "md5sum" if is_ros1 else "rihs01": "0" * 32}
    encode, connections = store.serialize_ros1 if is_ros1 else store.serialize_cdr, {}
    with writer:
        for index, (topic, kind, fields) in enumerate(rows):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, **keys)
            data = encode(build(store, kind, fields), kind)
            writer.write(connections[topic], 10**9 + index, data)
    if form == "bare db3":
        with closing(sqlite3.connect(path / "run.db3")) as database:
            database.executescript("DROP TABLE message_definitions")
    return path


def detection(distribution, name, classes, *position):
    results = []
    for score, number in enumerate(classes, 1):
        label = number if distribution == "noetic" else str(number)
        hypothesis = {"id": label, "class_id": label, "score": score / 10}
        results.append({**hypothesis, "hypothesis": hypothesis, "pose": {"pose": pose(*position)}})
    box = {"center": pose(*position)}
    return {"id": name, "tracking_id": name, "results": results, "bbox": box}


def cases(distribution):
    """By type: the scenario, the message's fields, and the reading. The camera is 1 m ahead."""
    at, spin = pose(2, 3, 0), {"linear": vector(0.5, 0, 0), "angular": vector(0, 0, 0.25)}
    seen = [
        detection(distribution, "", [7, 4], 9, 9, 0),
        detection(distribution, "", [4, 7], 2, 3, 0),
    ]
    body, wheels = {"header": header(1, "base_link")}, {"model": "odometry", "target": "pose"}
    fix = {"latitude": 48.0, "longitude": 11.0, **body}
    return {
        "geometry_msgs/msg/PointStamped": ({}, {"point": vector(2, 3, 0)}, [3, 3]),
        "geometry_msgs/msg/PoseStamped": ({}, {"pose": at}, [3, 3]),
        "geometry_msgs/msg/PoseWithCovarianceStamped": ({}, {"pose": {"pose": at}}, [3, 3]),
        "nav_msgs/msg/Odometry": ({}, {"pose": {"pose": at}}, [3, 3]),
        "geometry_msgs/msg/PoseArray": ({"target": "people"}, {"poses": [at]}, [3, 3]),
        DETECTIONS: ({"ids": {"t": "7"}}, {"detections": seen}, [3, 3]),
        RANGE: ({"model": "range"}, {"range": 2.5, **body}, [2.5]),
        "sensor_msgs/msg/NavSatFix": ({"model": "position"}, fix, [0, 0]),
        "geometry_msgs/msg/TwistStamped": (wheels, {"twist": spin, **body}, [0.5, 0.25]),
        "geometry_msgs/msg/TwistWithCovarianceStamped": (
            wheels | {"gyro": "/imu"},
            {"twist": {"twist": spin}, **body},
            [0.5, 0.75],
        ),
    }


def team(kind, **keys):
    document = seer(kind, **keys) | {"datum": {"latitude": 48, "longitude": 11}, "fusion": "pooled"}
    if keys.get("target") == "people":
        document["groups"] = {"people": {"model": "constant"}}
        document["robots"]["a"]["variables"].append("people")
        document["robots"]["a"]["sensors"]["eye"]["max_range"] = 10
    return load_scenario(document)


@pytest.mark.parametrize(("distribution", "form"), FORMS)
@pytest.mark.slow
def test_every_accepted_type_gives_its_reading(distribution, form, tmp_path):
    table = cases(distribution)
    assert table.keys() == MESSAGE_QUANTITIES.keys()
    for number, (kind, (keys, fields, reading)) in enumerate(table.items()):
        is_old = distribution == "noetic" and number % 2
        tf = "tf/msg/tfMessage" if is_old else "tf2_msgs/msg/TFMessage"
        gyro = {"header": header(1, "base_link"), "angular_velocity": vector(0, 0, 0.75)}
        rows = [
            ("/tf_static", tf, {"transforms": [transform(0, "base_link", "camera", 1)]}),
            ("/imu", GYRO, gyro),
            ("/in", kind, {"header": header(1, "camera"), **fields}),
        ]
        (folder := tmp_path / str(number)).mkdir()
        recording = open_recording(write(folder, distribution, form, rows), team(kind, **keys))
        (found,) = recording.measurements
        assert (found.time, recording.warnings) == (1, []), kind
        assert found.value.ravel()[: len(reading)] == pytest.approx(reading, abs=1e-6), kind


@pytest.mark.parametrize(("distribution", "form"), FORMS)
def test_detections_keep_their_ids_and_classes(distribution, form, tmp_path):
    """Texts of every length shift the padding, and no shift may pass for another layout."""
    names = ["x" * length for length in range(9)]
    scans = [
        [detection(distribution, name, range(results), 1, 2, 3)] * count
        for name in names
        for results in range(3)
        for count in range(3)
    ]
    rows = [("/in", DETECTIONS, {"detections": scan}) for scan in scans]
    with BagReader(write(tmp_path, distribution, form, rows)) as bag:
        found = [[(id_of(d), class_of(d)) for d in m.message.detections] for m in bag.messages()]
    best = {0: None, 1: "0", 2: "1"}
    assert found == [
        [("" if distribution == "noetic" else d["id"], best[len(d["results"])]) for d in scan]
        for scan in scans
    ]


@pytest.mark.parametrize(
    ("distribution", "form", "defined_by", "variance"),
    [
        ("humble", "bare db3", None, None),
        ("humble", "mcap", "jazzy", None),
        ("iron", "bare db3", None, 0.25),
        ("jazzy", "mcap", None, 0.25),
    ],
)
def test_a_range_has_a_variance_from_iron_on(distribution, form, defined_by, variance, tmp_path):
    fields = {"range": 3.0, "variance": 0.25}
    rows = [("/in", RANGE, {"header": header(1 + k / 10, ""), **fields}) for k in range(50)]
    bag = write(tmp_path, distribution, form, rows, defined_by)
    found = open_recording(bag, team(RANGE, model="range")).measurements
    own = [None if m.covariance is None else m.covariance.item() for m in found]
    assert ([m.value.item() for m in found], own) == ([3] * 50, [variance] * 50)
