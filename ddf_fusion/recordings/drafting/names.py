"""What people's usual names for topics say about them."""

import re
from itertools import pairwise

COMMAND = re.compile(r"cmd|command|teleop|joy|setpoint|reference|desired")
FILTERED = re.compile(r"filtered|ekf|ukf|fused|combined|global|local\b")
SATELLITE = re.compile(r"gps|gnss|fix|ublox|rtk", re.IGNORECASE)
#: Estimators whose frame begins wherever they are switched on, and drifts.
DRIFTING = re.compile(
    r"odom|visual|vio|vins|msckf|camera|zed|t265|laser|lidar|lio|loam|rf2o|icp|local_position",
    re.IGNORECASE,
)
LOCALISER = re.compile(
    r"mcl|locali[sz]|slam|ekf|ukf|ndt|(robot|vehicle|ego|current|tracked|base)[_/]pose"
    r"|^/pose(_stamped|_with_covariance)?$"
)
#: A pose that is the robot's own, and comes from such an estimator.
POSE_ODOMETRY = re.compile(
    r"odom|dead_?reckon|dvl|vins|msckf|zed|t265|loam|local_position|camera_pose"
    r"|(^|[/_])(vio|lio)($|[/_])"
)
TRUTH = re.compile(
    r"vrpn|vicon|mocap|optitrack|natnet|qualisys|vive|nokov|leica|truth|(^|[/_])(gt|p3d)($|[/_\d])",
    re.IGNORECASE,
)
#: By a pattern in its name, why a topic is no measurement.
NOT_MEASURED = {
    r"goal|initial_?pose|set_pose|clicked_point|lookahead|waypoint|carrot|staging_pose"
    r"|setpoint_(position|raw)|desired_pose|home_position": (
        "it is a goal or a command, not a measurement"
    ),
    r"/odometry/gps$|/gps/filtered$": "it is derived from the satellite fixes",
    r"/tracks/": "it is a tracker's output",
}


def mention(text: str, name: str) -> int:
    """Return 2 if a text has a robot's name, 1 if it has one like it with its number, or else 0.

    So `turtlebot01_cap` is like `turtle1`, and `robot12` does not have the name `robot1`.
    """
    words, own = _words(text), _words(name)
    if own and any(words[first : first + len(own)] == own for first in range(len(words))):
        return 2
    if len(own) < 2 or not own[-1].isdigit():
        return 0
    stem = own[-2]
    before = [word for word, number in pairwise(words) if number == own[-1]]
    return int(
        any(len(min(word, stem, key=len)) > 2 and (word in stem or stem in word) for word in before)
    )


def _words(text: str) -> list[str]:
    return [word.lstrip("0") or "0" for word in re.findall(r"[a-z]+|[0-9]+", text.lower())]
