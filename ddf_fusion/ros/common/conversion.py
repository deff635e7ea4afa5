"""Converts a robot's estimates and its messages to neighbours into ROS messages."""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from operator import attrgetter
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from ddf_fusion import msg
from ddf_fusion.errors import InputError, unknown
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.navigation.tilts import TiltEstimate
from ddf_fusion.interfaces.wire import backlog, broadcast, pool, sub_graph
from ddf_fusion.ros.common import poses
from ddf_fusion.scenario.scenario import Scenario


def stamp(seconds: float) -> Time:
    """Return a time as a stamp."""
    whole = math.floor(seconds)
    carry, nanoseconds = divmod(round((seconds - whole) * 1e9), 10**9)
    return Time(sec=whole + carry, nanosec=nanoseconds)


def header(scenario: Scenario, seconds: float) -> Header:
    """Return a header in the team's frame."""
    return Header(stamp=stamp(seconds), frame_id=scenario.frame)


def sub_graph_message(message: Message) -> Any:
    """Encode a message to a neighbour."""
    return _sub_graph(sub_graph.to_fields(message))


def pool_message(message: Message) -> Any:
    """Encode a message to a neighbour under the rule `pooled`."""
    fields = pool.to_fields(message)
    fields["summaries"] = _sub_graph(fields["summaries"])
    fields["checkpoints"] = [msg.Checkpoint(**each) for each in fields["checkpoints"]]
    fields["sightings"] = list(map(_sightings, fields["sightings"]))
    return msg.Pool(**fields)


def backlog_messages(message: Message) -> Iterator[Any]:
    """Encode a message's statuses and chunks, if it has any."""
    for fields in backlog.to_fields(message):
        statuses = [
            msg.LinkStatus(**each | {"logs": [msg.LogDigest(**digest) for digest in each["logs"]]})
            for each in fields["statuses"]
        ]
        chunks = [msg.LogChunk(**each) for each in fields["chunks"]]
        yield msg.Backlog(**fields | {"statuses": statuses, "chunks": chunks})


def broadcast_message(message: Message) -> Any:
    """Encode a message to an open team."""
    fields = broadcast.to_fields(message)
    for entry in fields["entries"]:
        entry["scans"] = [msg.Scan(**each) for each in entry["scans"]]
    kinds = {"entries": msg.LogEntry, "snapshots": msg.Snapshot, "rosters": msg.Roster}
    for name, kind in (kinds | {"offers": msg.LogRange, "requests": msg.LogRange}).items():
        fields[name] = [kind(**each) for each in fields[name]]
    return msg.Broadcast(**fields)


def estimate_message(scenario: Scenario, estimate: Estimate, whole: bool = True) -> Any:
    """Encode a joint estimate. Unless it is `whole`, its covariance is not even computed."""
    return msg.Estimate(
        header=header(scenario, estimate.time),
        step=estimate.step,
        robot=estimate.robot,
        variables=list(estimate.scope.names),
        sizes=list(estimate.scope.sizes),
        mean=_doubles(estimate.mean),
        covariance=_doubles(estimate.covariance) if whole else [],
        deflation=estimate.deflation,
    )


def integrity_message(scenario: Scenario, estimate: Estimate) -> DiagnosticArray:
    """Encode what an Estimate message has no field for: a status for each doubtful variable."""
    statuses = [
        DiagnosticStatus(
            level=DiagnosticStatus.WARN, name=name, message=state, hardware_id=estimate.robot
        )
        for state, names in (("unknown", estimate.unknown), ("suspect", estimate.suspect))
        for name in sorted(names)
    ]
    return DiagnosticArray(header=header(scenario, estimate.time), status=statuses)


def odometry(
    scenario: Scenario,
    estimate: Estimate,
    name: str,
    child: str = "",
    tilt: TiltEstimate | None = None,
) -> Odometry:
    """Encode one variable. Its frame is `child`, or else has the variable's name."""
    state = scenario.variables[name].motion, *poses.moments_of(estimate, name)
    return Odometry(
        header=header(scenario, estimate.time),
        child_frame_id=child or topics.token(name),
        pose=poses.pose_with_covariance(*state, tilt),
        twist=poses.twist_with_covariance(*state),
    )


def _sightings(fields: dict[str, Any]) -> Any:
    scans = [msg.Scan(**each) for each in fields["scans"]]
    rosters = [msg.Roster(**each) for each in fields["rosters"]]
    return msg.Sightings(**fields | {"scans": scans, "rosters": rosters})


def _sub_graph(fields: dict[str, Any]) -> Any:
    return msg.SubGraph(**fields | {"factors": [msg.Factor(**f) for f in fields["factors"]]})


def _doubles(numbers: Array) -> "array[float]":
    """rclpy copies this as one block, where it would take a list number by number."""
    return array("d", numbers.astype(float, copy=False).tobytes())


def message_type(name: str) -> Any:
    """Return the class of a type such as `nav_msgs/msg/Odometry`."""
    package, _, short = name.split("/")
    try:
        module = import_module(f"{package}.msg")
    except ImportError:
        raise InputError(
            f"{name} needs the ROS package {package}, which is not installed; install it, and "
            "source ROS again"
        ) from None
    types = {n: kind for n, kind in vars(module).items() if hasattr(type(kind), "_TYPE_SUPPORT")}
    if short not in types:
        raise InputError(f"{package}: {unknown('message type', short, types)}")
    return types[short]


@dataclass(frozen=True)
class LinkFormat:
    """`decode` also takes the receiver's name, and raises ValueError for a malformed message."""

    kind: type
    encode: Callable[[Message], Any]
    decode: Callable[[Any, str], Message]
    #: Returns the part that gives a message's sender and step.
    heading: Callable[[Any], Any]


#: The format of the log's messages, of which `encode` gives any number.
BACKLOG = LinkFormat(msg.Backlog, backlog_messages, backlog.from_backlog, lambda heard: heard)


def link_format(scenario: Scenario) -> LinkFormat:
    """Return the format of a scenario's links."""
    if scenario.rule.sends_measurements:
        return LinkFormat(msg.Pool, pool_message, pool.from_pool, attrgetter("summaries"))
    return LinkFormat(
        msg.SubGraph, sub_graph_message, sub_graph.from_sub_graph, lambda graph: graph
    )
