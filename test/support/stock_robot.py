"""The topics of a robot that drives an arc for 3 s and looks at one thing, as rows for a bag."""

from functools import cache

import numpy as np

from support.frames import OPTICAL, header, matrix, pose, quaternion, transform, vector

THING = np.array([4.0, 5.0, 0.3, 1.0])
CAMERA = (0.2, 0, 0.5, *OPTICAL[3:])
_VISION = {
    "ObjectHypothesis": "string class_id\nfloat64 score",
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis\n"
    "geometry_msgs/PoseWithCovariance pose",
    "BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
    "Detection3D": "std_msgs/Header header\nObjectHypothesisWithPose[] results\n"
    "BoundingBox3D bbox\nstring id",
    "Detection3DArray": "std_msgs/Header header\nDetection3D[] detections",
}


@cache
def types():
    """The standard types, and those that a bag of vision_msgs or of a made-up radio defines."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in _VISION.items():
        store.register(get_types_from_msg(text, f"vision_msgs/msg/{name}"))
    node = "uint8 id\nint32 range_mm"
    store.register(get_types_from_msg(node, "uwb_driver/msg/Node"))
    nodes = "std_msgs/Header header\nNode[] nodes"
    store.register(get_types_from_msg(nodes, "uwb_driver/msg/Nodes"))
    return store


def encoded(kind, **fields):
    return bytes(types().serialize_cdr(_built(kind, fields), kind))


def _built(kind, fields):
    """Any field that is not given is zero or empty."""
    values = {}
    for name, (node, detail) in types().fielddefs[kind][1]:
        given = fields.get(name)
        if node.name == "NAME":
            values[name] = _built(detail, given or {})
        elif node.name == "SEQUENCE":
            values[name] = [_built(detail[0][1], item) for item in given or ()]
        elif node.name == "ARRAY":
            values[name] = np.zeros(detail[1]) if given is None else np.ravel(given)
        else:
            values[name] = given or ("" if detail[0] == "string" else 0)
    return types().types[kind](**values)


def _planar(place):
    return place[0, 3], place[1, 3], 0, 0, 0, np.arctan2(place[1, 0], place[0, 0])


def _times(rate, start=0):
    return np.arange(start * rate, 3 * rate + 1) / rate


class StockRobot:
    """Each method adds a topic, and returns the robot."""

    def __init__(
        self,
        namespace="",
        prefix="",
        clock=1.7e9,
        base="base_link",
        start=(1, 2, 0.5),
        odom=(3, -1, 1),
        speeds=(0.6, 0.2),
        own_tf=True,
    ):
        self.rows, self.clock, self.prefix = [], clock, prefix
        self._namespace, self._start, self._speeds = namespace, start, speeds
        self._base, self._camera = prefix + base, f"{prefix}camera_optical"
        self._odom = matrix(*odom[:2], yaw=odom[2])
        self._tf = "tf" if own_tf else "/tf"

    def pose(self, time):
        (x, y, first), (speed, turn) = self._start, self._speeds
        last, radius = first + turn * time, speed / (turn or 1)
        x += radius * (np.sin(last) - np.sin(first))
        return np.array([x, y + radius * (np.cos(first) - np.cos(last)), last])

    def place(self, time):
        x, y, heading = self.pose(time)
        return matrix(x, y, yaw=heading)

    def add(self, topic, kind, time, frame=None, **fields):
        name = topic if topic.startswith("/") else f"{self._namespace}/{topic}"
        data = encoded(kind, header=header(self.clock + time, frame), **fields)
        self.rows.append((name, kind, self.clock + max(time, 0), data))
        return self

    def static(self, *links):
        return self._transforms("_static", 0, *links)

    def tf(self, has_map=True):
        body, odom = f"{self.prefix}base_link", f"{self.prefix}odom"
        self.static(
            *[(self._base, body, 0, 0, 0.1)] * (body != self._base),
            (self._base, self._camera, *CAMERA),
            (body, f"{self.prefix}imu_link", 0, 0, 0, np.pi),
            (body, f"{self.prefix}gps", -0.4, 0.1, 1),
        )
        for time in _times(10):
            self._transforms(
                "",
                time,
                (odom, self._base, *self._in_odom(time)),
                (body, f"{self.prefix}wheel", 0, 0.2),
                *[("map", odom, *_planar(self._odom))] * has_map,
            )
        return self

    def odometry(self, topic="odom", in_map=False):
        for time in _times(10):
            place = pose(*(_planar(self.place(time)) if in_map else self._in_odom(time)))
            self.add(
                topic,
                "nav_msgs/msg/Odometry",
                time,
                "map" if in_map else f"{self.prefix}odom",
                child_frame_id=self._base,
                pose={"pose": place},
                twist={"twist": self._twist()},
            )
        return self

    def twists(self, topic):
        for time in _times(10):
            self.add(topic, "geometry_msgs/msg/TwistStamped", time, twist=self._twist())
        return self

    def imu(self):
        for time in _times(20):
            rate = vector(0, 0, -self._speeds[1])  # It is mounted upside down.
            self.add(
                "imu/data",
                "sensor_msgs/msg/Imu",
                time,
                f"{self.prefix}imu_link",
                angular_velocity=rate,
                orientation=quaternion(),
            )
        return self

    def amcl(self, start=0, latched=0):
        for time in _times(2, start):
            place = {"pose": pose(*_planar(self.place(time))), "covariance": 0.01 * np.eye(6)}
            self.add(
                "amcl_pose",
                "geometry_msgs/msg/PoseWithCovarianceStamped",
                time or -latched,
                "map",
                pose=place,
            )
        return self

    def fixes(self):
        for time in _times(5):
            east, north = (self.place(time) @ matrix(-0.4, 0.1))[:2, 3]
            # Metres in a degree on the equator of WGS 84.
            self.add(
                "gps/fix",
                "sensor_msgs/msg/NavSatFix",
                time,
                f"{self.prefix}gps",
                latitude=north / 110574.3,
                longitude=30 + east / 111319.5,
            )
        return self

    def poses(self, topic):
        return self.add(topic, "geometry_msgs/msg/PoseStamped", 1, "map", pose=pose(9, 9, 0))

    def points(self, topic):
        for time in _times(5):
            self.add(
                topic,
                "geometry_msgs/msg/PointStamped",
                time,
                self._camera,
                point=vector(*self._seen(time)),
            )
        return self

    def detections(self, topic, ids):
        for time in _times(5):
            found = [{"id": name, "bbox": {"center": pose(*self._seen(time))}} for name in ids]
            self.add(
                topic, "vision_msgs/msg/Detection3DArray", time, self._camera, detections=found
            )
        return self

    def tag(self, frame):
        for time in _times(5):
            self._transforms("", time, (self._camera, frame, *self._seen(time)))
        return self

    def _transforms(self, ending, time, *links):
        found = [transform(self.clock + time, *link) for link in links]
        return self.add(self._tf + ending, "tf2_msgs/msg/TFMessage", time, transforms=found)

    def _in_odom(self, time):
        return _planar(np.linalg.inv(self._odom) @ self.place(time))

    def _seen(self, time):
        return np.linalg.solve(self.place(time) @ matrix(*CAMERA), THING)[:3]

    def _twist(self):
        return {"linear": vector(self._speeds[0], 0, 0), "angular": vector(0, 0, self._speeds[1])}
