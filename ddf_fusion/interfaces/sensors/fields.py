"""Reads the fields that a scenario names out of a message of any type.

A name is looked up only among the fields that the message declares, so it never reaches a method
or any other attribute.
"""

from array import array
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.scenario.format.fields import FieldPath, Fields, as_text, spell

_ARRAYS = (list, tuple, array, np.ndarray)


class WrongField(ValueError):
    """The message's type has no such field, so no message of it can be read."""


class ShortArray(ValueError):
    """An array in this one message lacks an entry."""


@dataclass(frozen=True)
class Entry:
    """One reading: a message, or the `item` at an `index` of its array of `count` items."""

    message: Any
    item: Any = None
    index: int = 0
    count: int = 0

    def numbers(self, fields: Fields) -> Array:
        """Return the scaled values."""
        return np.array([self._plain(path, int, float) for path in fields.values]) * fields.scale

    def text(self, path: FieldPath) -> str:
        """Return a field as text."""
        return as_text(self._plain(path, int, float, str))

    def pose(self, path: FieldPath, needs_orientation: bool) -> PoseReading:
        """Return a point, a pose or a transform, which may have a header and a covariance."""
        found = self.field(path)
        while "pose" in (names := _names(found)) and "covariance" not in names:
            found = found.pose
        try:
            reading = PoseReading.of(found)
        except (AttributeError, TypeError, ValueError):
            raise WrongField(f"{spell(path)} is not a point or a pose; {_hint(found)}") from None
        if needs_orientation and reading.orientation is None:
            raise WrongField(f"{spell(path)} has no orientation, which this sensor measures")
        return reading

    def field(self, path: FieldPath) -> Any:
        """Return a field of the item, or else of the message, whose arrays run in parallel."""
        is_in_item = path[0] in _names(self.item)
        if not is_in_item and _names(self.item) and path[0] not in _names(self.message):
            raise WrongField(f"an entry has no field {path[0]!r}; {_hint(self.item)}")
        found = self.item if is_in_item else self.message
        is_parallel = bool(self.count) and not is_in_item
        for end, step in enumerate(path, 1):
            found = _step(found, step, path[: end - 1])
            has_index = end < len(path) and isinstance(path[end], int)
            if is_parallel and isinstance(found, _ARRAYS) and not has_index:
                if len(found) != self.count:
                    name = spell(path[:end])
                    raise ShortArray(f"{name} has {len(found)} entries, and not {self.count}")
                found, is_parallel = found[self.index], False
        return found

    def _plain(self, path: FieldPath, *kinds: type) -> Any:
        found = self.field(path)
        if isinstance(found, np.generic):
            found = found.item()
        elif isinstance(found, bytes) and len(found) == 1:  # This is how rclpy holds a `byte`.
            found = found[0]
        if not isinstance(found, kinds):
            wanted = "a number or text" if str in kinds else "a number"
            raise WrongField(f"{spell(path)} is not {wanted}; {_hint(found)}")
        return found


def entries(message: Any, fields: Fields, name: str | None) -> list[Entry]:
    """Return the entries that pass `where`, and have the id `name` if there are ids."""
    found = [Entry(message)]
    if fields.each:
        items = found[0].field(fields.each)
        if not isinstance(items, _ARRAYS):
            raise WrongField(f"{spell(fields.each)} is not an array; {_hint(items)}")
        found = [Entry(message, item, index, len(items)) for index, item in enumerate(items)]
    if name is not None and fields.id:
        found = [each for each in found if each.text(fields.id) == name]
    elif name is not None and fields.is_indexed:
        found = [each for each in found if str(each.index) == name]
    return [e for e in found if all(e.text(path) == text for path, text in fields.where.items())]


def _step(parent: Any, step: str | int, before: FieldPath) -> Any:
    if isinstance(step, str):
        if step not in _names(parent):
            owner = spell(before) or "the message"
            raise WrongField(f"{owner} has no field {step!r}; {_hint(parent)}")
        return getattr(parent, step)
    if not isinstance(parent, _ARRAYS):
        raise WrongField(f"{spell(before)} is not an array; {_hint(parent)}")
    if step >= len(parent):
        raise ShortArray(f"{spell(before)} has {len(parent)} entries, so none has the index {step}")
    return parent[step]


def _names(value: Any) -> Collection[str]:
    """Return the fields of a message from rclpy or from a bag. Anything else has none."""
    declared = getattr(type(value), "get_fields_and_field_types", None)
    names = declared() if declared else getattr(value, "__dict__", ())
    return [name for name in names if not name.startswith("_")]


def _hint(value: Any) -> str:
    if isinstance(value, _ARRAYS):
        return "it is an array, so give an index or name it as 'each'"
    if names := _names(value):
        return f"its fields are {', '.join(names)}"
    return "it is text" if isinstance(value, str) else "it is a single value"
