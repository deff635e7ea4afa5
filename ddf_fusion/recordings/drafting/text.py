"""Writes YAML with comments. Whatever a name holds, it stays text."""

import math
import re
from dataclasses import dataclass
from typing import Any

import yaml

_PLAIN = re.compile(r"/?[A-Za-z_][\w/]*", re.ASCII)
_KEYWORDS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}


@dataclass(frozen=True)
class Noted:
    """A value with a comment, which goes beside it, or above it if it takes several lines."""

    value: Any
    note: str


class Inline(dict[str, Any]):
    """A mapping that is written on one line."""


def comment(text: str) -> str:
    """Return one line of comment, with anything that could end it spelt out."""
    return "# " + "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)


def block(mapping: dict[str, Any], indent: str = "") -> list[str]:
    """Return the lines of a mapping."""
    lines = []
    for key, entry in mapping.items():
        value, note = (entry.value, entry.note) if isinstance(entry, Noted) else (entry, "")
        if value and isinstance(value, dict) and not isinstance(value, Inline):
            if note:
                lines.append(indent + comment(note))
            lines += [f"{indent}{_flow(key)}:", *block(value, indent + "  ")]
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
        return f"{value + 0:.12f}".rstrip("0").rstrip(".")
    if _PLAIN.fullmatch(value) and value.lower() not in _KEYWORDS:
        return value
    quoted: str = yaml.safe_dump(value, default_style='"', width=math.inf)
    return quoted.rstrip("\n")
