"""The names of the team's ROS topics. Bags use them too."""

import re
import zlib

TRUTH = "/truth"
CLOCK = "/clock"
#: Every node's markers. Each also has topics of its own, which the generated rviz view reads.
MARKERS = "/markers"
MONITOR_MARKERS = "/monitor/markers"
DIAGNOSTICS = "/diagnostics"
#: In lockstep, the monitor says here which step it has finished.
PROGRESS = "/monitor/progress"
CENTRALIZED = "/monitor/centralized"
#: A robot's tracks of groups, relative to its namespace.
MEMBERS = "members"
#: The variables that a robot has as unknown or suspect, relative to its namespace.
INTEGRITY = "integrity"
#: A robot's own pose at the rate of its odometry, relative to its namespace.
FUSED_ODOMETRY = "fused_odometry"
#: The name of a robot's node, inside the robot's namespace.
ROBOT_NODE = "fusion"


def token(name: str) -> str:
    """Return a name as ROS allows it. One that had to change gets a checksum, to stay distinct."""
    if re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) and len(name) <= 60:
        return name
    words = re.findall(r"[A-Za-z0-9]+", name[:40])
    return "_".join(["n", *words, f"{zlib.crc32(name.encode()):08x}"])


def of_robot(robot: str, topic: str) -> str:
    """Resolve a topic as the robot's node would: a relative one lies in its namespace."""
    if topic.startswith("/"):
        return topic
    return f"/{token(robot)}/{topic.replace('~', ROBOT_NODE)}"


def team(name: str) -> str:
    """Return the topic of an open team."""
    return f"/teams/{token(name)}"


def markers(robot: str) -> str:
    """Return the topic of the markers in a robot's own layers. No namespace moves it."""
    return f"{MARKERS}/{token(robot)}"


def common_markers(robot: str) -> str:
    """Return the topic of a robot's part of the labels, trails, links and map."""
    return f"{markers(robot)}/common"


def team_markers(name: str) -> str:
    """Return the topic of the markers of an open team's robots whose own topics nobody reads."""
    return f"{team(name)}/markers"


def link(sender: str, receiver: str) -> str:
    """Return the topic of one direction of a link."""
    return of_robot(sender, f"to/{token(receiver)}")


def link_clock(sender: str, receiver: str) -> str:
    """Return the topic of the requests and replies that measure a link's clock offset."""
    return f"{link(sender, receiver)}/clock"


def link_backlog(sender: str, receiver: str) -> str:
    """Return the topic on which one direction of a link replicates the log."""
    return f"{link(sender, receiver)}/backlog"


def track(variable: str) -> str:
    """Return the topic of one variable's Odometry, relative to the robot's namespace."""
    return f"tracks/{token(variable)}"


def track_frame(robot: str, variable: str) -> str:
    """Return the tf frame of a robot's estimate of a target. No two robots share one."""
    return f"{token(robot)}/{track(variable)}"
