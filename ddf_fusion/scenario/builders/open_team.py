"""Builds the scenario by which an open team is simulated, replayed and scored."""

import math
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from functools import cache

import numpy as np

from ddf_fusion.fusion.open_team.member import MAX_TEAM, Member, difference
from ddf_fusion.fusion.types.sources import OdometrySource, TeammateSource
from ddf_fusion.models.poses import turned
from ddf_fusion.scenario.builders.announcements import (
    alone,
    announce,
    definitions_of,
    read_announcement,
)
from ddf_fusion.scenario.builders.listing import Listing, Sightings
from ddf_fusion.scenario.builders.team import build_scenario
from ddf_fusion.scenario.format.location import Spec
from ddf_fusion.scenario.format.profile import ALWAYS, Profile, Roster, pose_name
from ddf_fusion.scenario.scenario import Scenario

_DEFAULT_ROBOTS = ("robot1", "robot2", "robot3")
# Robots with no start of their own stand this many metres apart around a circle, and those with no
# velocity drive circles of about this radius.
_SPACING = 3.0


def simulated_roster(default: Profile, profiles: Mapping[str, Profile] | None = None) -> Roster:
    """Return the robots that a profile simulates, and some more that have their own."""
    names = [*default.document.get("simulated", _DEFAULT_ROBOTS), *(profiles or {})]
    roster = Roster(default, profiles or {}, {})
    return replace(roster, running={n: _simulated(roster, n).get("running", ALWAYS) for n in names})


def list_team(roster: Roster, overrides: Spec) -> Scenario:
    """Return a roster as a scenario, without the robots that the others would refuse."""
    profiles, refusals = _agreeing(roster)
    first = next(iter(profiles.values()), roster.default)
    members = {p: _member(p, robot) for robot, p in reversed(profiles.items())}
    listing, is_small = Listing(first, profiles), len(profiles) <= MAX_TEAM
    for robot, sightings in _sightings(profiles, members, None if is_small else roster.seen):
        listing.add(robot, sightings, holds_all=is_small)
    document = {**listing.finish(), "links": "all" if is_small else []}
    posed = {robot: members[p] for robot, p in profiles.items() if members[p].pose}
    starts = _starts(roster, posed, document)
    for number, (robot, member) in enumerate(posed.items()):
        spec = document["variables"][pose_name(robot)]
        if "velocity" in (given := _simulated(roster, robot)):
            spec["velocity"] = given["velocity"]
            listing.set_origin(robot, roster.profile(robot).location / "simulated" / robot)
        elif member.odometry is not None:
            spec.setdefault("velocity", _circle(member.odometry, number))
    if posed and not any(member.is_referenced for member in members.values()):
        senior = pose_name(min(posed, key=lambda robot: (roster.first_start(robot), robot)))
        starts, spec = _relative_to(starts, senior, posed), document["variables"][senior]
        spec["prior"] = {"mean": starts[senior], "variance": 1e-6}
    running = {robot: roster.running[robot] for robot in profiles}
    roster = replace(roster, running=running, starts=starts, refusals=refusals)
    return build_scenario(document, listing.location, overrides, roster)


def _simulated(roster: Roster, robot: str) -> Spec:
    profiles = roster.profile(robot), roster.default
    entries = (profile.document.get("simulated", {}).get(robot) for profile in profiles)
    return next((entry for entry in entries if entry is not None), {})


def _member(profile: Profile, robot: str) -> Member:
    alone(profile, robot).require_landmarks()  # This reports an error at its line of the file.
    return read_announcement(announce(profile, robot), profile.models)


def _agreeing(roster: Roster) -> tuple[dict[str, Profile], dict[str, str]]:
    """The robots with the default profile come first, and each has to agree with all before."""
    agreed, kept, refusals = dict[str, object](), set(), dict(roster.refusals)
    for robot in sorted(roster.running, key=lambda robot: robot in roster.profiles):
        profile = roster.profile(robot)
        if text := difference(own := definitions_of(profile, robot), agreed):
            refusals[robot] = f"{robot}, with {profile.location.file}, is refused, because {text}"
        else:
            agreed.update(own)
            kept.add(robot)
    return {robot: roster.profile(robot) for robot in roster.running if robot in kept}, refusals


def _sightings(
    profiles: Mapping[str, Profile],
    members: Mapping[Profile, Member],
    seen: Mapping[str, Set[str]] | None,
) -> Iterator[tuple[str, Sightings]]:
    """Yield each robot, with the teammates that each of its sensors can see."""

    @cache
    def can_see(observer: Profile, source: TeammateSource, profile: Profile) -> bool:
        if (pose := members[profile].pose) is None:
            return False
        try:
            members[observer].observe(source, members[profile], replace(pose))
        except ValueError:
            return False
        return True

    for robot, profile in profiles.items():
        sources = members[profile].templates.values()
        yield (
            robot,
            {
                source.key[1:]: [
                    other
                    for other in profiles
                    if other != robot
                    and source.teammate in ("", other)
                    and (seen is None or f"{other}_{source.part}" in seen.get(robot, ()))
                    and can_see(profile, source, profiles[other])
                ]
                for source in sources
            },
        )


def _starts(roster: Roster, posed: Mapping[str, Member], document: Spec) -> dict[str, list[float]]:
    """Return the true start of each pose that is not drawn from a prior."""
    landmarks = document["landmarks"].values()
    points = [(p["position"] if isinstance(p, Mapping) else p)[:2] for p in landmarks]
    centre = np.mean([p for p in points if len(p) == 2] or [[0.0, 0.0]], axis=0)
    radius, starts = _SPACING * max(1.0, len(posed) / (2 * math.pi)), {}
    for number, (robot, member) in enumerate(posed.items()):
        assert member.pose is not None
        motion, given = member.pose.motion, _simulated(roster, robot).get("start")
        if given is not None and len(given) != motion.size:
            raise (roster.profile(robot).location / "simulated" / robot / "start").error(
                f"the pose has {motion.size} states, not {len(given)}"
            )
        if given is None and member.start_pose is None:
            given, angle = np.zeros(motion.size), 2 * math.pi * number / len(posed)
            given[member.pose.xy] = (centre + turned([radius, 0.0], angle))[: len(member.pose.xy)]
            given[list(motion.angles)] = angle + math.pi / 2
        if given is not None:
            starts[pose_name(robot)] = list(map(float, given))
    return starts


def _circle(odometry: OdometrySource, number: int) -> list[float]:
    """Circles of different sizes give the relative motion that ranges and bearings need."""
    speed, turn_rate = (top / 2 for top in odometry.top_speeds)
    control = [speed, min(turn_rate, speed / (_SPACING * (1 - number % 3 / 4))), 0.0, 0.0]
    return control[: odometry.operands[0].motion.control_size]


def _relative_to(
    starts: Mapping[str, Sequence[float]], origin: str, posed: Mapping[str, Member]
) -> dict[str, list[float]]:
    """Return the starts in the frame that a team with no reference takes from one of them."""
    (x, y, *rest), moved = starts[origin], {}
    height = rest[0] if len(rest) > 1 else 0.0
    for robot, member in posed.items():
        start = np.array(starts[pose_name(robot)])
        if member.pose and (geometry := member.pose.motion.pose_geometry):
            shift = [*[x, y, height][: geometry.dimensions], rest[-1]]
            start = turned(start - shift, -rest[-1])
        moved[pose_name(robot)] = start.tolist()
    return moved
