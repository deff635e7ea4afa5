"""The topics of a robot that drives or flies a random smooth path, as rows for a bag."""

import numpy as np

from support.frames import header, matrix, pose, transform, vector
from support.stock_robot import encoded

CLOCK = 1.7e9
_RATE = 100


def angles_of(place):
    roll, pitch = np.arctan2(place[2, 1], place[2, 2]), -np.arcsin(np.clip(place[2, 0], -1, 1))
    return *place[:3, 3], roll, pitch, np.arctan2(place[1, 0], place[0, 0])


class Wanderer:
    """Each method that adds a topic returns the robot."""

    def __init__(self, seed, start, seconds=20, speed=0.4, climb=0.0):
        self.rows, self._rng, self._seconds = [], np.random.default_rng(seed), seconds
        self._times = times = np.arange(seconds * _RATE + 1) / _RATE
        phases, periods = self._rng.uniform(0, 6, 2), self._rng.uniform(8, 16, 2)
        waves = np.sin(phases[:, None] + 2 * np.pi * times / periods[:, None])
        self._speeds = speed * (1 + 0.5 * waves[0])
        self._turns = speed * (self._rng.choice([-0.5, 0.5]) + 1.2 * waves[1])
        headings = start[2] + np.cumsum(self._turns) / _RATE
        points = complex(*start[:2]) + np.cumsum(self._speeds * np.exp(1j * headings)) / _RATE
        self._poses = np.array(
            [points.real, points.imag, climb * (1 - np.cos(times / 2)), headings]
        )

    def pose(self, time):
        """x, y, z and heading."""
        return np.array([np.interp(time, self._times, row) for row in self._poses])

    def place(self, time):
        x, y, z, heading = self.pose(time)
        return matrix(x, y, z, yaw=heading)

    def add(self, topic, kind, time, frame, **fields):
        data = encoded(kind, header=header(CLOCK + time, frame), **fields)
        self.rows.append((topic, kind, CLOCK + time, data))
        return self

    def odometry(self, topic, prefix="", frame="odom", twist="body", part=None, rate=10):
        """`twist` is "body", "world", "zero" or "degrees". `part` is a frame and its mount."""
        for time in self._at(rate):
            speed, turn = (np.interp(time + 0.5 / rate, self._times, v) for v in self._twists)
            place = self._in_odom(time, frame) @ matrix(*(part[1:] if part else ()))
            along = place[:2, 0] if twist == "world" else (1, 0)
            linear = vector(*(speed * np.array(along)), 0)
            angular = vector(0, 0, np.degrees(turn) if twist == "degrees" else turn)
            self.add(
                topic,
                "nav_msgs/msg/Odometry",
                time,
                prefix + frame,
                child_frame_id=part[0] if part else f"{prefix}base_link",
                pose={"pose": pose(*angles_of(place))},
                twist={} if twist == "zero" else {"twist": {"linear": linear, "angular": angular}},
            )
        return self

    def odometry_on_tf(self, prefix=""):
        return self._link(f"{prefix}odom", f"{prefix}base_link", self._in_odom, 10)

    def capture_on_tf(self, parent, child):
        return self._link(parent, child, self.place, 50)

    def poses(self, topic, frame="world", rate=20, markers=0.0, origin=()):
        """`markers` is by how much those are turned on the robot."""
        for time in self._at(rate):
            place = matrix(*origin) @ self.place(time) @ matrix(yaw=markers)
            self.add(
                topic, "geometry_msgs/msg/PoseStamped", time, frame, pose=pose(*angles_of(place))
            )
        return self

    def fixes(self, topic, std=0.3):
        """The common frame's origin is on the equator."""
        for time in self._at(5):
            east, north = self.pose(time)[:2] + self._rng.normal(0, std, 2)
            fields = {"latitude": north / 110574.3, "longitude": 30 + east / 111319.5}
            fields |= {"position_covariance": std**2 * np.eye(3).ravel()}
            kind = "sensor_msgs/msg/NavSatFix"
            self.add(topic, kind, time, "base_link", **fields, position_covariance_type=2)
        return self

    def gyro(self, topic, up=(0, 0, 1), scale=1.0, gravity=9.8, bias=0.0):
        for time in self._at(20):
            rate = scale * np.interp(time, self._times, self._turns) + bias
            fields = {"angular_velocity": rate, "linear_acceleration": gravity}
            fields = {name: vector(*(size * np.array(up))) for name, size in fields.items()}
            self.add(topic, "sensor_msgs/msg/Imu", time, "imu_link", **fields)
        return self

    def ranges(self, topic, other, rate=5, bias=0.1, beam=0.0):
        """`other` is a robot or a point."""
        for time in self._at(rate):
            distance = self._distance(other, time) + bias
            self.add(topic, "sensor_msgs/msg/Range", time, "", range=distance, field_of_view=beam)
        return self

    def radio(self, topic, others):
        for time in self._at(5):
            found = {key: round(1000 * self._distance(each, time)) for key, each in others.items()}
            nodes = [{"id": key, "range_mm": value} for key, value in found.items()]
            self.add(topic, "uwb_driver/msg/Nodes", time, "uwb", nodes=nodes)
        return self

    def sightings(self, topic, others, frame="base_link"):
        for time in self._at(5):
            found = [
                {"id": name, "bbox": {"center": pose(*self._seen(other, time))}}
                for name, other in others.items()
            ]
            self.add(topic, "vision_msgs/msg/Detection3DArray", time, frame, detections=found)
        return self

    def scans(self, topic, others, frame="base_link"):
        for time in self._at(5):
            poses = [pose(*self._seen(other, time)) for other in others]
            self.add(topic, "geometry_msgs/msg/PoseArray", time, frame, poses=poses)
        return self

    @property
    def _twists(self):
        return self._speeds, self._turns

    def _link(self, parent, child, place, rate):
        for time in self._at(rate):
            link = transform(CLOCK + time, parent, child, *angles_of(place(time)))
            self.add("/tf", "tf2_msgs/msg/TFMessage", time, "", transforms=[link])
        return self

    def _at(self, rate):
        return np.arange(self._seconds * rate + 1) / rate

    def _in_odom(self, time, frame="odom"):
        return (
            np.linalg.solve(self.place(0), self.place(time))
            if frame == "odom"
            else self.place(time)
        )

    def _seen(self, other, time):
        point = other.pose(time)[:3] if isinstance(other, Wanderer) else [*other, 0][:3]
        return np.linalg.solve(self.place(time), [*point, 1])[:3] + self._rng.normal(0, 0.03, 3)

    def _distance(self, other, time):
        return float(np.linalg.norm(self._seen(other, time)))
