"""Finds the ranges in a message of a radio driver's own type, by the names of its fields."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddf_fusion.recordings.drafting.text import Inline

#: Words in a topic or a type that suggest a ranging radio.
RADIO = re.compile(
    r"uwb|linktrack|dwm|decawave|pozyx|anchor|beacon|ranging|rtls|twr", re.IGNORECASE
)
_RANGE = re.compile(r"(raw_?)?(range|dis(t(ance)?)?)s?(_?(arr(ay)?|list|raw|[cm]?m|meters))?")
_ID = re.compile(r"(.*_)?(ids?|mac|addr(ess)?(es)?)|(anchor|tag|node|device)(id)?s?|to|dest|dst")
_OWN_END = re.compile(r"from|source|src|request|initiat|self|local|own|tag")


@dataclass(frozen=True)
class RangeFields:
    """The names of a range, of the array that has several, and of the ids of its two ends."""

    value: str
    each: str = ""
    far_end: str = ""
    near_end: str = ""

    @classmethod
    def find(cls, message: Any, topic: str) -> "RangeFields | None":
        """Return None if this message shows no range."""
        fields = _fields(message)
        for each, items in fields.items():
            inner = _fields(items[0]) if isinstance(items, list) and items else {}
            if value := _range_name(inner):
                return cls(value, each, *_ends(inner))
        is_bare = _is_numeric(fields.get("data")) and re.search("range|dist", topic.lower())
        value = _range_name(fields) or ("data" if is_bare else "")
        if not value:
            return None
        shape = np.shape(fields[value])
        alike = {name: field for name, field in fields.items() if _shape(field) == shape}
        return cls(value, value if shape else "", *_ends(alike))

    def read(self, message: Any) -> list[tuple[str, float]]:
        """Return each range with its link: the far end's id, and after a line break the near's."""
        names = [name for name in (self.far_end, self.near_end) if name]
        if self.each == self.value:
            values = getattr(message, self.value)
            ids = [getattr(message, name) for name in names] or [range(len(values))]
            rows = list(zip(values, *ids, strict=False))
        else:
            items = getattr(message, self.each) if self.each else [message]
            rows = [tuple(getattr(item, name) for name in (self.value, *names)) for item in items]
            if self.each and not names:
                rows = [(*row, index) for index, row in enumerate(rows)]
        return [("\n".join(map(str, ids)), float(value)) for value, *ids in rows if value > 0]

    def scale(self, typical: float) -> float:
        """Return the factor to metres, from the field's name or else from a typical value."""
        if self.value.lower().endswith("cm"):
            return 0.01
        return 0.001 if self.value.lower().endswith("mm") or typical > 300 else 1.0

    def keys(self, link: str, target: str, scale: float) -> dict[str, Any]:
        """Return the keys by which a sensor reads one link."""
        far, _, near = link.partition("\n")
        fields = {
            "each": self.each,
            "id": self.far_end,
            "values": [self.value],
            "scale": scale if scale != 1 else None,
            "where": {self.near_end: near} if self.near_end else None,
        }
        ids = {"ids": Inline({target: far})} if self.each or self.far_end else {}
        return ids | {"fields": Inline({key: value for key, value in fields.items() if value})}


def _fields(message: Any) -> dict[str, Any]:
    """Constants are in capitals."""
    found = getattr(message, "__dict__", {}).items()
    return {name: value for name, value in found if not (name.isupper() or name[0] == "_")}


def _is_numeric(value: Any) -> bool:
    return isinstance(value, (int, float, np.ndarray)) and not isinstance(value, bool)


def _shape(value: Any) -> tuple[int, ...] | None:
    if isinstance(value, (list, np.ndarray)):
        return (len(value),) if all(isinstance(v, (str, np.integer)) for v in value) else None
    return () if isinstance(value, (int, str)) else None


def _range_name(fields: dict[str, Any]) -> str:
    names = (name for name, value in fields.items() if _is_numeric(value))
    return next((name for name in names if _RANGE.fullmatch(name.lower())), "")


def _ends(fields: dict[str, Any]) -> tuple[str, str]:
    """Return the fields that identify the far end and the near end, either of which may be ""."""
    ids = [n for n, v in fields.items() if _ID.fullmatch(n.lower()) and _shape(v) is not None]
    near = [name for name in ids if _OWN_END.search(name.lower())]
    far = [name for name in ids if name not in near]
    return (far[0], [*near, ""][0]) if far else ([*near, ""][0], "")
