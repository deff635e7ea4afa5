"""The fields that a sensor reads from a message of any type."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

#: The names and indices that lead to a field.
FieldPath = tuple[str | int, ...]

_STEP = r"[A-Za-z]\w*(\[\d{1,9}\])?"
_PATH = re.compile(rf"{_STEP}(\.{_STEP})*", re.ASCII)


@dataclass(frozen=True)
class Fields:
    """A sensor's key `fields`. A path that is not given is empty."""

    #: The array with one entry for each reading.
    each: FieldPath
    id: FieldPath
    #: Whether an entry's id is its index in that array.
    is_indexed: bool
    #: The text that some fields must have for an entry to be read.
    where: Mapping[FieldPath, str]
    #: The numbers of a reading and the factor for each, or else the point or pose that gives it.
    values: tuple[FieldPath, ...]
    scale: tuple[float, ...]
    pose: FieldPath


def parse_path(text: str) -> FieldPath:
    """Split a path such as `poses[0].position.x`, or raise ValueError."""
    if not _PATH.fullmatch(text):
        raise ValueError(
            f"{text[:80]!r} does not name a field; give names that begin with a letter, joined by "
            "dots and with any index in brackets, such as 'poses[0].position.x'"
        )
    return tuple(int(step) if step.isdigit() else step for step in re.findall(r"\w+", text))


def spell(path: FieldPath) -> str:
    """Return a path as a scenario writes it."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)[1:]


def as_text(value: object) -> str:
    """Return an id as text, in which 3 and 3.0 agree and a boolean is spelt as in YAML."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
