"""A drone `a` on a known path, and the messages of a tilted tracker away from its centre."""

import numpy as np
from scipy.spatial.transform import Rotation

from support.frames import matrix, vector

#: The tracker's pose on the body, and the pose of its frame `odom` in the map.
TRACKER = (0.2, -0.1, 0.15, 0.3, 0.5, -0.9)
ODOM = matrix(4, -3, 1.5, yaw=2.0)


def true_pose(time):
    """The body in the map. It accelerates at up to 2 m/s^2, and its yaw passes pi."""
    place = 2 * np.cos(time), 1.5 * np.sin(time), 3 + 0.5 * np.sin(1.3 * time)
    return matrix(*place, 0.3 * np.sin(2 * time), 0.4 * np.cos(time), 2.2 + 0.5 * time)


def angles_of(pose):
    return Rotation.from_matrix(pose[:3, :3]).as_euler("xyz")


def state_of(pose):
    return np.array([*pose[:3, 3], angles_of(pose)[2]])


def twist_of(path, time):
    """The linear and angular velocity of a frame in its own axes, by central differences."""
    now, before, after = path(time), path(time - 1e-5), path(time + 1e-5)
    turn = Rotation.from_matrix(before[:3, :3].T @ after[:3, :3]).as_rotvec()
    return np.array([*now[:3, :3].T @ (after - before)[:3, 3], *turn]) / 2e-5


def pose_fields(pose):
    turn = Rotation.from_matrix(pose[:3, :3]).as_quat()
    return {"position": vector(*pose[:3, 3]), "orientation": vector(*turn)}


def tracker_fields(time, odom=ODOM, path=true_pose):
    """The fields of the tracker's nav_msgs/Odometry."""

    def tracker(at):
        return np.linalg.inv(odom) @ path(at) @ matrix(*TRACKER)

    twist = twist_of(tracker, time)
    speeds = {"linear": vector(*twist[:3]), "angular": vector(*twist[3:])}
    return {
        "child_frame_id": "tracker",
        "pose": {"pose": pose_fields(tracker(time)), "covariance": np.zeros(36)},
        "twist": {"twist": speeds, "covariance": 1e-4 * np.eye(6).ravel()},
    }


def flyer(vio=None, start=0.0, **sensors):
    """Its pose is known at the time `start`. Its odometry reads /vio, unless given other keys."""
    prior = {"mean": state_of(true_pose(start)).tolist(), "variance": 1e-4}
    pose = {"model": "xyz_yaw", "process_variance": 1e-5, "prior": prior}
    if vio is None:
        vio = {"message": "Odometry", "topics": {"pose": "/vio"}, "mount": list(TRACKER)}
    vio = {"model": "pose_odometry", "targets": ["pose"], "max_speed": 3, **vio}
    robot = {"variables": ["pose"], "sensors": {"vio": vio, **sensors}}
    return {"dt": 0.1, "variables": {"pose": pose}, "robots": {"a": robot}}
