"""Finds the robots of an open team in a recording, and when each of them runs."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ddf_fusion.errors import InputError
from ddf_fusion.interfaces import topics
from ddf_fusion.recordings.bags import is_bag
from ddf_fusion.recordings.bags.contents import MEASUREMENTS
from ddf_fusion.recordings.bags.reader import BagReader
from ddf_fusion.recordings.recording import Recording, describe_skipped
from ddf_fusion.recordings.table import Table
from ddf_fusion.scenario.format.profile import ALWAYS, SELF, Profile
from ddf_fusion.scenario.format.schema import MAX_STATES
from ddf_fusion.scenario.loading import with_robots
from ddf_fusion.scenario.scenario import Scenario

# The name of the one robot in a bag whose topics do not say.
_UNNAMED = "robot"
_MAX_ROBOTS = MAX_STATES // 4


def with_recorded_robots(scenario: Scenario, path: Path) -> Scenario:
    """Return an open team with the robots that a log or a bag has, or that have their own files."""
    assert scenario.open is not None
    seen: dict[str, set[str]] = defaultdict(set)
    if is_bag(path):
        default, others = scenario.open.default, scenario.open.profiles
        robots = [*_robots_in_bag(path, default), *others]
        files = {Path(profile.location.file).resolve() for profile in others.values()}
        if others.keys() >= set(robots) and Path(default.location.file).resolve() not in files:
            robots.append(_sole_robot(default))
    else:
        table = Table(path, ("time", "robot", "sensor", "target", "z1"))
        for row in table:
            if row["robot"] not in seen:
                try:
                    scenario.open.profile(row["robot"]).placeholders(row["robot"])
                except InputError as error:
                    raise table.error(str(error)) from None
            seen[row["robot"]].add(row["target"])
        robots = list(seen)
    if len(robots) > _MAX_ROBOTS:
        raise InputError(f"{path}: it has more robots than the limit of {_MAX_ROBOTS}")
    is_by_name = seen and not any("=" in target for targets in seen.values() for target in targets)
    running = dict.fromkeys(robots or [_UNNAMED], ALWAYS)
    return with_robots(scenario, running, seen if is_by_name else None)


def with_running_times(recording: Recording) -> Recording:
    """Return a recording in which each robot runs from its first measurement to its last."""
    scenario, steps = recording.scenario, dict[str, list[int]]()
    assert scenario.open is not None
    for measurement in recording.measurements:
        step = max(0, scenario.timeline.nearest(measurement.time))
        steps.setdefault(measurement.robot, [step, step])[1] = step
    running = {r: [[k * scenario.dt, (n + 1) * scenario.dt]] for r, (k, n) in sorted(steps.items())}
    idle = sorted(scenario.open.profiles.keys() - running.keys() - scenario.open.refusals.keys())
    warnings = [f"{robot} has a file of its own, but no measurements" for robot in idle]
    listed = with_robots(scenario, running, scenario.open.seen)
    truth = {
        n: t for n, t in recording.truth.items() if n in listed.variables or listed.group_of(n)
    }
    return replace(recording, scenario=listed, truth=truth, warnings=recording.warnings + warnings)


class SightingNames:
    """Gives a log's sightings of teammates their names, and counts those that cannot be used."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._roster = scenario, scenario.open
        self._unused: dict[str, list[str]] = defaultdict(list)
        self._names: dict[str, str] = {}
        for robot in scenario.robots if scenario.open else ():
            assert self._roster is not None
            for alias in self._roster.profile(robot).aliases(robot):
                self._names[alias] = alias if alias in self._names else robot

    def resolve(self, row: dict[str, str], location: str) -> bool:
        """Spell a row's target with its teammate's name. Return whether the row is to be read."""
        assert self._roster is not None
        robot, target, scenario = row["robot"], row["target"], self._scenario
        if robot not in scenario.robots:
            return False  # The team has refused it.
        if (robot, row["sensor"], target) in scenario.sources:
            return True
        profile = self._roster.profile(robot)
        for given in profile.own["sensors"].get(row["sensor"], {}).get("targets", ()):
            part, named = profile.sighting(given) or ("", "")
            teammate = target.removesuffix(f"_{part}")
            if part and teammate not in (target, robot) and named in ("", teammate):
                row["target"] = f"{self._names.get(teammate, teammate)}_{part}"
                if (robot, row["sensor"], row["target"]) in scenario.sources:
                    return True
                self._unused[teammate].append(location)
                return False
        return True

    def warnings(self, path: Path) -> list[str]:
        """Describe the sightings that were left out."""
        why = "of {!r}, which is no robot of the team that its sensor can see"
        found = (
            describe_skipped(path, rows, why.format(n[:80])) for n, rows in self._unused.items()
        )
        return [text for texts in found for text in texts][:10]


def _sole_robot(profile: Profile) -> str:
    """Name the robot of a profile whose topics are written out, after their namespace."""
    sensors = profile.own["sensors"].values()
    own = (sensor.get("topics", {}).get(SELF, "") for sensor in sensors)
    found = (re.fullmatch(r"/(\w+)/[\w/]+", str(topic), re.ASCII) for topic in own)
    return next((match[1] for match in found if match), _UNNAMED)


def _robots_in_bag(path: Path, profile: Profile) -> Iterator[str]:
    """Yield the robots that send ddf_fusion/Measurements, or have one of a profile's topics."""
    sensors = profile.own["sensors"].values()
    given = {topic for sensor in sensors for topic in sensor.get("topics", {}).values()}
    full = (
        t if t.startswith("/") else f"/{{name}}/{t.replace('~', topics.ROBOT_NODE)}" for t in given
    )
    patterns = [
        re.sub(r"\\\{\w+\\\}", r"\\w+", re.escape(topic).replace(r"\{name\}", r"(\w+)", 1))
        for topic in full
        if "{name}" in topic
    ]
    with BagReader(path) as bag:
        for topic in bag.topics:
            if topic.type == MEASUREMENTS:
                for _, _, _, batch in islice(bag.messages([topic.name]), 1):
                    yield batch.robot or topic.name.split("/")[1]
            matches = (re.fullmatch(pattern, topic.name, re.ASCII) for pattern in patterns)
            yield from (match[1] for match in matches if match)
