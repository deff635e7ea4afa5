"""The file of an open team, which describes one robot, and the names that it gives to things."""

import math
import re
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ddf_fusion.scenario.format import schema
from ddf_fusion.scenario.format.location import Spec, YamlLocation

#: In a profile, these stand for the robot's own pose, and for that of each other robot.
SELF, TEAMMATES = "self", "teammates"
#: Spans of time, in seconds from step 0.
Spans = Sequence[Sequence[float]]
ALWAYS: Spans = ((-math.inf, math.inf),)

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_MAX_NAME = 60
_DECLARED = ("variables", "groups", "landmarks", "tags")


def is_open(document: Any) -> bool:
    """Whether a document is meant as an open team's."""
    return (
        isinstance(document, dict)
        and "robots" not in document
        and ("team" in document or SELF in document)
    )


def pose_name(robot: str) -> str:
    """Return the name of a robot's pose."""
    return f"{robot}_pose"


def part_of(target: str) -> str | None:
    """Return "pose" for the target `teammates`, TAG for `teammates/TAG`, and else None."""
    first, _, tag = target.partition("/")
    return (tag or "pose") if first == TEAMMATES else None


def fill(text: str, values: Mapping[str, str]) -> str | None:
    """Replace each {KIND} in a text by its value. Return None if one has no value."""
    if values.keys() >= set(_PLACEHOLDER.findall(text)):
        return _PLACEHOLDER.sub(lambda found: values[found[1]], text)
    return None


@dataclass(frozen=True)
class IdPattern:
    """How a detector spells a teammate: one of its ids, or its name, between two fixed texts."""

    before: str
    kind: str
    after: str

    @classmethod
    def parse(cls, text: str) -> "IdPattern":
        """Read a text such as `tag36h11:{tag}`, or raise ValueError."""
        if len(parts := _PLACEHOLDER.split(text)) != 3:
            raise ValueError(
                "it needs one {KIND} to stand for an id that each teammate declares, or {name}, "
                'as in "{tag}" or "{name}/marker"'
            )
        return cls(*parts)

    def teammate(self, text: str) -> str | None:
        """Return the teammate that a detector's text stands for, as its name or as KIND=ID."""
        is_match = text.startswith(self.before) and text.endswith(self.after)
        value = text[len(self.before) : len(text) - len(self.after)] if is_match else ""
        return (value if self.kind == "name" else f"{self.kind}={value}") if value else None


@dataclass(frozen=True, eq=False)
class Profile:
    """A document whose keys are valid, and which has its defaults. Its entries may not be."""

    document: Spec
    location: YamlLocation

    @classmethod
    def of(cls, given: Any, location: YamlLocation) -> "Profile":
        """Check the keys of an open team's document, or raise `InputError`."""
        location.check(given, {"type": "object"})
        document = schema.defaults(schema.OPEN_SCENARIO["properties"]) | _without_blanks(given)
        if document["fusion"] != "pooled":
            raise (location / "fusion").error(
                "an open team works only under the rule pooled; to compare rules, list the robots"
            )
        if isinstance(document.get(SELF), dict):
            document[SELF] = {"variables": [], "sensors": {}} | _without_blanks(document[SELF])
        location.check(document, schema.OPEN_SCENARIO)
        for key in _DECLARED:
            for name in map(str, document.get(key, ())):
                if name == SELF or part_of(name) or (name == "pose" and key != "landmarks"):
                    raise (location / key / name).error(
                        f"{name!r} has a meaning of its own in an open team; choose another name"
                    )
        sensors = {name: _with_text_names(s) for name, s in document[SELF]["sensors"].items()}
        own = {**document[SELF], "sensors": sensors}
        own["variables"] = list(map(str, own["variables"]))
        own["ids"] = {kind: str(value) for kind, value in own.get("ids", {}).items()}
        for kind in own["ids"]:
            if kind in ("name", "number") or not _PLACEHOLDER.fullmatch(f"{{{kind}}}"):
                raise (location / SELF / "ids" / kind).error(
                    "a kind of id is one word other than name and number, such as tag or radio"
                )
        tags = {name: _with_text_names(tag) for name, tag in document.get("tags", {}).items()}
        texts = {key: str(document[key]) for key in ("team", "frame")}
        return cls(document | texts | {SELF: own, "tags": tags}, location)

    @property
    def own(self) -> Spec:
        """The entry `self`."""
        own: Spec = self.document[SELF]
        return own

    @cached_property
    def biases(self) -> frozenset[str]:
        """The variables that are the biases of its sensors, and so belong to the robot."""
        sensors = self.own["sensors"].values()
        named = {sensor["bias"] for sensor in sensors if "bias" in sensor}
        return frozenset(named & self.document.get("variables", {}).keys())

    @cached_property
    def tags(self) -> Mapping[str, Spec]:
        """The tags that the robot carries."""
        return {name: tag for name, tag in self.document["tags"].items() if tag["pose"] == SELF}

    @cached_property
    def models(self) -> frozenset[str]:
        """The names of the models that the robot uses."""
        entries = [*self.own["sensors"].values(), self.own.get("pose", {})]
        for key in ("variables", "groups"):
            entries += [
                s for n, s in self.document.get(key, {}).items() if n in self.own["variables"]
            ]
        return frozenset(str(entry["model"]) for entry in entries if "model" in entry)

    def sighting(self, target: str) -> tuple[str, str] | None:
        """If a target is of teammates, return their part, and the one robot that it names or ""."""
        if part := part_of(target):
            return part, ""
        is_declared = any(target in self.document.get(key, ()) for key in _DECLARED)
        robot = target.removesuffix(pose_name(""))
        return None if is_declared or robot in ("", target) else ("pose", robot)

    def name_for(self, robot: str, name: str) -> str:
        """Return the team's name for something that a robot's profile names."""
        if name == SELF:
            return pose_name(robot)
        return f"{robot}_{name}" if name in self.biases or name in self.tags else name

    def placeholders(self, robot: str) -> dict[str, str]:
        """Return a robot's name, its number if it has one, and its ids. Raise `InputError`."""
        if not 0 < len(robot) <= _MAX_NAME or "=" in robot or not robot.isprintable():
            raise self.location.error(
                f"{robot[:80]!r} cannot name a robot; use 1 to {_MAX_NAME} characters, and no '='"
            )
        digits = re.search(r"\d+$", robot, re.ASCII)
        values = {"name": robot} | ({"number": str(int(digits[0]))} if digits else {})
        ids = self.own["ids"].items()
        return values | {
            k: self.filled(v, values, self.location / SELF / "ids" / k) for k, v in ids
        }

    def aliases(self, robot: str) -> frozenset[str]:
        """Return what detectors may call a robot: its name, and KIND=ID for each of its ids."""
        values = self.placeholders(robot)
        return frozenset([robot, *(f"{kind}={values[kind]}" for kind in self.own["ids"])])

    @staticmethod
    def filled(text: str, values: Mapping[str, str], location: YamlLocation) -> str:
        """Return what `fill` does, or raise `InputError`."""
        if (filled := fill(text, values)) is None:
            raise location.error(
                f"{text[:80]!r} cannot be filled in for the robot {values['name']!r}, which has "
                f"only {', '.join(f'{{{kind}}}' for kind in values)}; {{number}} needs a name "
                "that ends in digits"
            )
        return filled


@dataclass(frozen=True)
class Roster:
    """The robots that a simulation or a replay runs. No agent knows of it."""

    default: Profile
    #: The robots that have profiles of their own.
    profiles: Mapping[str, Profile]
    #: When each robot is switched on.
    running: Mapping[str, Spans]
    #: By robot, the targets that it measures, if that is known.
    seen: Mapping[str, Set[str]] | None = None
    #: By pose, its true state at the start of a simulation, unless that is drawn from its prior.
    starts: Mapping[str, Sequence[float]] = field(default_factory=dict)
    #: By robot that is left out, why the others would refuse it.
    refusals: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The name of the team."""
        return str(self.default.document["team"])

    def profile(self, robot: str) -> Profile:
        """Return the profile of any robot."""
        return self.profiles.get(robot, self.default)

    def is_running(self, robot: str, time: float) -> bool:
        """Whether a robot is switched on, at a time in seconds from step 0."""
        return any(begin <= time < end for begin, end in self.running[robot])

    def first_start(self, robot: str) -> float:
        """Return when a robot is first switched on."""
        return max(0.0, min((span[0] for span in self.running[robot]), default=math.inf))

    def changed(self, change: Callable[[Spec], Spec]) -> "Roster":
        """Return it with a change to each profile's document."""
        new = {
            p: Profile.of(change(p.document), p.location)
            for p in (self.default, *self.profiles.values())
        }
        profiles = {robot: new[profile] for robot, profile in self.profiles.items()}
        return replace(self, default=new[self.default], profiles=profiles)


def _without_blanks(mapping: Spec) -> dict[str, Any]:
    """As in a listed team, `sensors:` and `variables:` with no value count as empty."""
    may_be_blank = ("sensors", "variables")
    return {k: v for k, v in mapping.items() if v is not None or k not in may_be_blank}


def _with_text_names(entry: Spec) -> Spec:
    """A name that looks like a number has to keep its spelling on the way to other robots."""
    names = {key: str(entry[key]) for key in ("pose", "bias") if key in entry}
    if isinstance(entry.get("targets"), list):
        return {**entry, **names, "targets": list(map(str, entry["targets"]))}
    return {**entry, **names}
