"""Writes YAML with comments, and makes valid names. Any name is read back as text."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

_PLAIN = re.compile(r"/?[A-Za-z_][\w/]*", re.ASCII)
_KEYWORDS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}


@dataclass(frozen=True)
class Entry:
    """A value with a comment, which goes beside it, or above it if it takes several lines."""

    value: Any
    note: str
    #: If a mapping is commented out, what the user has to settle before taking it in.
    edit: str = ""


class Inline(dict[str, Any]):
    """A mapping that is written on one line."""


def comment(text: str) -> str:
    """Return one line of comment, with line breaks and other special characters escaped."""
    return "# " + "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)


def block(mapping: dict[str, Any], indent: str = "") -> list[str]:
    """Return the lines of a mapping."""
    lines = []
    for key, entry in mapping.items():
        value, note = (entry.value, entry.note) if isinstance(entry, Entry) else (entry, "")
        if value and isinstance(value, dict) and not isinstance(value, Inline):
            if note:
                lines.append(indent + comment(note))
            inner = [f"{_flow(key)}:", *block(value, "  ")]
            if isinstance(entry, Entry) and entry.edit:
                inner = [comment(f"EDIT: {entry.edit}."), *(f"# {line}" for line in inner)]
            lines += [indent + line for line in inner]
        else:
            line = f"{indent}{_flow(key)}: {_flow(value)}"
            lines.append(f"{line}  {comment(note)}" if note else line)
    return lines


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return np.format_float_positional(round(value + 0.0, 12) + 0.0, trim="-")
    if _PLAIN.fullmatch(value) and value.lower() not in _KEYWORDS:
        return value
    quoted: str = yaml.safe_dump(value, default_style='"', width=math.inf)
    return quoted.rstrip("\n")


def identifier(text: str, otherwise: str) -> str:
    """Return a name that ROS allows, prefixed by `otherwise` unless it begins with a letter."""
    name = "_".join(re.findall(r"[A-Za-z0-9]+", text))[:50].rstrip("_")
    return name if name[:1].isalpha() else "_".join(filter(None, (otherwise, name)))


def unique(name: str, taken: Collection[str]) -> str:
    """Return a name, with a number if it is among those `taken`."""
    names = (name if number == 1 else f"{name}_{number}" for number in range(1, len(taken) + 2))
    return next(each for each in names if each not in taken)
