"""Checksums by which robots find out that their scenarios differ."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from ddf_fusion.fusion.types.messages import Fingerprint

# What may differ from robot to robot: where readings come from, and what only the simulator uses.
_WIRING_KEYS = ("frame", "mount", "message", "fields", "topics", "ids", "target_frames")
LOCAL_SENSOR_KEYS = (
    *_WIRING_KEYS,
    "gyro",
    "gyro_mount",
    "min_score",
    "classes",
    "timeout",
    "visible",
)


def fingerprint(
    document: Mapping[str, Any], send_every: int, shares: Mapping[str, Mapping[str, float]]
) -> Fingerprint:
    """Return the checksums of a valid document with its defaults, whatever its layout."""
    robots = document["robots"]
    variables = [
        (name, without(spec, "shares", "truth")) for name, spec in document["variables"].items()
    ]
    sensors = {
        robot: {name: without(s, *LOCAL_SENSOR_KEYS) for name, s in spec["sensors"].items()}
        for robot, spec in robots.items()
    }
    # These add to the checksum only if given, so that it stays that of earlier releases.
    datum = [document["datum"]] if "datum" in document else []
    tags = [document["tags"]] if document.get("tags") else []
    interests = {robot: spec.get("interest") for robot, spec in robots.items()}
    given = (document.get("groups") or {}).items()
    groups = [{n: without(g, "min_members") for n, g in given}, interests] if given else []
    return Fingerprint(
        rule=_checksum(document["fusion"]),
        timing=_checksum([document["dt"], send_every, document.get("start_time")]),
        models=_checksum(
            [variables, document["landmarks"], document["frame"], *datum, *groups, *tags]
        ),
        team=_checksum([[(r, spec["variables"]) for r, spec in robots.items()], document["links"]]),
        shares=_checksum(shares),
        sensors=_checksum(sensors),
    )


def without(mapping: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    """Return a part of a document without some keys."""
    return {key: value for key, value in mapping.items() if key not in keys}


def _checksum(value: Any) -> int:
    return zlib.crc32(json.dumps(canonical(value), sort_keys=True).encode())


def canonical(value: Any) -> Any:
    """Return a part of a document with every number in one format, so that 1 and 1.0 agree."""
    if isinstance(value, Mapping):
        return {key: canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    return f"{value + 0.0:.15g}" if isinstance(value, int | float) else value
