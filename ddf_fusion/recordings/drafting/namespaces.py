"""Tells which of a bag's namespaces are robots, and which topics belong to each."""

import re
from collections import Counter

from ddf_fusion.recordings.drafting.survey import Stream, Survey

# A robot has each of these once, directly in its namespace.
_ROBOT_TOPICS = ("robot_description", "joint_states", "scan")
_OWN_KINDS = ("Odometry", "TwistStamped", "TwistWithCovarianceStamped", "NavSatFix")
# Parts of one robot that have a namespace, of which it may have several.
_PART = re.compile(
    r"(odom(etry)?|wheels?|gps|gnss|ublox|imu|cam(era)?|zed|t265|lidar|laser|vo|vio|sensors?"
    r"|platform|mobile_base|front|rear|left|right|.*controller)[_\d]*"
)


def robots(survey: Survey) -> dict[str, list[Stream]]:
    """Return each robot's topics by its namespace. Topics outside all are under "" too."""
    own = [s for s in survey.streams if s.kind in _OWN_KINDS or s.topic.endswith("/amcl_pose")]
    spaces = _robot_spaces(survey, own)
    found: dict[str, list[Stream]] = {space: [] for space in sorted(spaces)}
    for stream in survey.streams:
        within = [space for space in _ancestors(stream.topic) if space in spaces]
        prefixed = [s for s in found if s and stream.frame.startswith(s.rpartition("/")[2] + "/")]
        found.setdefault([*within[-1:], *prefixed, ""][0], []).append(stream)
    found = {space: streams for space, streams in sorted(found.items()) if streams}
    if len(found) == 2 and "" in found and not any(stream in own for stream in found[""]):
        outside = found.pop("")
        return {space: streams + outside for space, streams in found.items()}
    return found or {space: [] for space in survey.edges}


def _robot_spaces(survey: Survey, own: list[Stream]) -> set[str]:
    """Return the namespaces that are robots, given the topics that only a robot has."""
    spaces = set(survey.edges) - {""}
    inside: dict[str, list[Stream]] = {}
    for stream in own:
        body = stream.body_frame
        for space in _ancestors(stream.topic):
            name = space.rpartition("/")[2]
            if stream.topic == f"{space}/amcl_pose" or re.match(rf"(.*/)?{name}[/_]base", body):
                spaces.add(space)
            if not _PART.fullmatch(name):
                inside.setdefault(space, []).append(stream)
    stems = {space: re.sub(r"\d+$", "#", space) for space in inside}
    numbered = Counter(stems.values())
    spaces |= {space for space in inside if numbered[stems[space]] > 1}
    spaces |= {s for s in inside if any(f"{s}/{topic}" in survey.types for topic in _ROBOT_TOPICS)}
    # Several namespaces with an `odom` topic are robots, unless there is a robot at the root.
    driven = {s for s in inside if any(t.topic.startswith(f"{s}/odom") for t in inside[s])}
    has_top = any(inside.keys().isdisjoint(_ancestors(stream.topic)) for stream in own)
    return spaces | (driven if len(driven) > 1 and not has_top else set())


def _ancestors(topic: str) -> list[str]:
    parts = topic.split("/")
    return ["/".join(parts[:end]) for end in range(2, len(parts))]
