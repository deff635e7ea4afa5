"""Reads YAML, strictly where a typing error would change a result and leniently elsewhere.

Keys are always text. Numbers are those of YAML 1.2, so `1e-3` is one and `1:30` is not, and they
keep their spelling for use as names. Only `true` and `false` are booleans.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ddf_fusion.errors import InputError
from ddf_fusion.files import read_text

#: Keys and list indices, from the top of a document down.
KeyPath = tuple[str | int, ...]

MAX_MEGABYTES = 4
MAX_DEPTH = 20
MAX_VALUES = 200_000

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# Characters that look like spaces. The parser may stumble only on the line after one.
_INVISIBLE = {
    "\t": "indent with spaces, not tabs",
    "\N{NO-BREAK SPACE}": "replace the no-break space here or on the line above with a plain one",
}
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Numeral(float):
    """A number that prints as it was written."""

    text: str

    def __str__(self) -> str:
        return self.text

    __repr__ = __str__


def is_number(text: str) -> bool:
    """Whether text without quotes is read as a number."""
    return bool(_NUMBER.fullmatch(text)) and math.isfinite(float(text))


def read_yaml(path: Path) -> tuple[Any, dict[KeyPath, int]]:
    """Return a file's one document, and the line of each value in it."""
    return parse_yaml(read_text(path, MAX_MEGABYTES), str(path))


def parse_yaml(text: str, path: str) -> tuple[Any, dict[KeyPath, int]]:
    """The same for text. Errors say that it comes from `path`."""
    try:
        builder = _Builder(path, yaml.parse(text, _PARSER))
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        shown = "".join(text.split("\n")[max(0, line - 1) : line + 1])
        hint = next((f" ({hint})" for mark, hint in _INVISIBLE.items() if mark in shown), "")
        raise InputError(f"{path}:{line + 1}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    """Builds the document from parser events, so that it can stop as soon as a limit is passed."""

    def __init__(self, path: str, events: Iterator[Any]) -> None:
        self.lines: dict[KeyPath, int] = {}
        self._path = path
        self._events = events
        # For each anchor: its value, the number of values inside it, and its nesting depth.
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._deepest = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if found is not None and value is not None:
                    cause = "a second YAML document begins here; a scenario file holds only one"
                    raise self._error(event, cause)
                found = found if value is None else value
        return found

    def _value(self, event: Any, where: KeyPath) -> Any:
        self.lines.setdefault(where, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"*{event.anchor} has no finished anchor above it; define that first"
                raise self._error(event, cause)
            value, count, height = self._anchors[event.anchor]
            self._count(event, count, len(where) + height)
            return value
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not supported; remove it")
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, len(where))
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*where, i)) for i, item in enumerate(self._children())]
        else:
            value = self._mapping(where)
        if event.anchor:
            height = self._deepest - len(where)
            self._anchors[event.anchor] = value, self._values - values_before, height
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _mapping(self, where: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                cause = "a key has to be a plain name, and not a list or a mapping"
                raise self._error(event, cause)
            key = self._text(event)
            if key in mapping:
                first = self.lines[(*where, key)]
                raise self._error(event, f"duplicate key {key!r}, first given on line {first}")
            self.lines[(*where, key)] = _line(event)
            mapping[key] = self._value(next(self._events), (*where, key))
            if key == "<<" and not all(isinstance(m, dict) for m in _as_list(mapping[key])):
                raise self._error(event, "<< can only merge mappings")
        for merged in _as_list(mapping.pop("<<", [])):
            mapping.update({key: value for key, value in merged.items() if key not in mapping})
        return mapping

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _scalar(self, event: Any) -> Any:
        text = self._text(event)
        if event.style or event.tag:
            return text
        if is_number(text):
            number = Numeral(text)
            number.text = text
            return number
        return _WORDS.get(text.lower(), text)

    def _text(self, event: Any) -> str:
        if "\ufffd" in event.value:
            raise self._error(event, "this is not UTF-8 text; save the file as UTF-8")
        return str(event.value)

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if self._values > MAX_VALUES:
            cause = (
                f"the file has more values than the limit of {MAX_VALUES}, with aliases expanded"
            )
            raise self._error(event, cause)
        if depth > MAX_DEPTH:
            raise self._error(event, f"this is nested deeper than the limit of {MAX_DEPTH} levels")

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._path}:{_line(event)}: {cause}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
