"""Tells which robots a bag has, and which topics belong to each by their names."""

import re
from collections import Counter, defaultdict
from itertools import combinations

from ddf_fusion.recordings.drafting import names
from ddf_fusion.recordings.drafting.streams import POSE_KINDS, Stream
from ddf_fusion.recordings.drafting.survey import Survey
from ddf_fusion.recordings.drafting.trajectories import shape_mismatch

BASE = re.compile(r"(?:(.*)[/_])?base_(?:link|footprint)")
# A robot has each of these once, directly in its namespace.
_ROBOT_TOPICS = ("robot_description", "joint_states", "scan")
_OWN_KINDS = ("Odometry", "TwistStamped", "TwistWithCovarianceStamped", "NavSatFix")
# Parts of one robot that have a namespace, of which it may have several.
_PART = re.compile(
    r"(odom(etry)?|wheels?|gps|gnss|ublox|imu|cam(era)?|zed|t265|lidar|laser|vo|vio|sensors?"
    r"|platform|mobile_base|front|rear|left|right|rtabmap|.*controller)[_\d]*"
)
# Two paths that differ in shape by more than this are not those of one robot.
_OTHER_ROBOT = 0.3


def robots(survey: Survey, streams: list[Stream]) -> dict[str, list[Stream]]:
    """Return each robot's topics by its namespace. Topics outside all are under "".

    A robot that has no namespace, but a prefix of frames or a numbered topic, is named after that.
    """
    own = [stream for stream in streams if is_own(stream)]
    spaces = _robot_spaces(survey, own)
    outside = [stream for stream in own if spaces.isdisjoint(_ancestors(stream.topic))]
    spaces |= _frame_prefixes(survey, own, spaces)
    numbered = _numbered_odometry([s for s in outside if not _by_frame(s, spaces)])
    found: dict[str, list[Stream]] = {space: [] for space in ("", *spaces, *numbered.values())}
    for stream in streams:
        within = [space for space in _ancestors(stream.topic) if space in spaces]
        found[[*within[-1:], *_by_frame(stream, spaces), numbered.get(stream, "")][0]].append(
            stream
        )
    return dict(sorted(found.items()))


def is_own(stream: Stream) -> bool:
    """Whether a topic is of a kind that a robot has about itself."""
    is_named = names.POSE_ODOMETRY.search(stream.topic) or stream.topic.endswith("/amcl_pose")
    return stream.kind in _OWN_KINDS or bool(stream.kind in POSE_KINDS and is_named)


def _by_frame(stream: Stream, spaces: set[str]) -> list[str]:
    frame = stream.body_frame or stream.frame
    return sorted(s for s in spaces if re.match(rf"{re.escape(_last(s))}[/_]", frame))


def _robot_spaces(survey: Survey, own: list[Stream]) -> set[str]:
    """Return the namespaces that are robots, given the topics that only a robot has."""
    spaces = set(survey.edges) - {""}
    inside: dict[str, list[Stream]] = defaultdict(list)
    for stream in own:
        for space in _ancestors(stream.topic):
            name = _last(space)
            is_prefix = re.match(rf"(.*/)?{name}[/_]base", stream.body_frame)
            if stream.topic == f"{space}/amcl_pose" or is_prefix:
                spaces.add(space)
            if not _PART.fullmatch(name):
                inside[space].append(stream)
    stems = {space: re.sub(r"\d+$", "#", space) for space in inside}
    numbered = Counter(stems.values())
    spaces |= {space for space in inside if numbered[stems[space]] > 1}
    spaces |= {s for s in inside if any(f"{s}/{name}" in survey.topics for name in _ROBOT_TOPICS)}
    # Namespaces with the same topics are robots. Beside a robot at the root, they have to move
    # differently from it.
    top = [stream for stream in own if inside.keys().isdisjoint(_ancestors(stream.topic))]
    alike = defaultdict(set)
    for space, streams in inside.items():
        for stream in (stream for stream in streams if stream.kind != "TwistStamped"):
            ending = stream.topic.removeprefix(space)
            alike[space.rpartition("/")[0], re.sub("^/odom.*", "/odom", ending)].add(space)
            if any(other.topic == ending and _differ(other, stream) for other in top):
                spaces.add(space)
    return spaces.union(*(group for group in alike.values() if len(group) > 1 and not top))


def _frame_prefixes(survey: Survey, own: list[Stream], spaces: set[str]) -> set[str]:
    """Return a name for each further robot whose body frame has a prefix, if there are several."""
    driven = [name for name, edge in survey.edges.get("", {}).items() if "odom" in edge.parent]
    driven += [stream.body_frame for stream in own if spaces.isdisjoint(_ancestors(stream.topic))]
    prefixes = {found[1] for frame in driven if (found := BASE.fullmatch(frame)) and found[1]}
    prefixes -= {
        each.body_frame.partition("/")[0] for each in own if spaces & {*_ancestors(each.topic)}
    }
    new = {
        p for p in prefixes if not (_PART.fullmatch(p) or any(names.mention(p, s) for s in spaces))
    }
    return {f"/{prefix}" for prefix in new} if len(new) + len(spaces) > 1 else set()


def _numbered_odometry(streams: list[Stream]) -> dict[Stream, str]:
    """Topics such as /odom1 and /odom2 are two robots if their paths differ."""
    alike, found = defaultdict(list), {}
    for stream in (stream for stream in streams if stream.kind == "Odometry"):
        alike[re.sub(r"\d+", "#", stream.topic)].append(stream)
    for group in alike.values():
        if len(group) > 1 and all(_differ(*pair) for pair in combinations(group, 2)):
            for stream in group:
                name = re.sub(r"_?odom(etry)?_?", "", stream.topic.replace("/", "_")).strip("_")
                found[stream] = f"/robot{name}" if name.isdigit() else f"/{name}"
    return found


def _differ(one: Stream, other: Stream) -> bool:
    return (shape_mismatch(one.trajectory, other.trajectory) or 0.0) > _OTHER_ROBOT


def _last(space: str) -> str:
    return space.rpartition("/")[2]


def _ancestors(topic: str) -> list[str]:
    parts = topic.split("/")
    return ["/".join(parts[:end]) for end in range(2, len(parts))]
