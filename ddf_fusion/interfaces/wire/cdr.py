"""Messages as bytes in CDR, the encoding of DDS and of bags, through the `rosbags` library."""

import os
import re
import sys
from array import array
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ddf_fusion.errors import InputError
from ddf_fusion.resources import share_directory

# Bytes: the header that gives the byte order, and the widest alignment.
_HEADER = 4
_PADDING = 8
# The versions of `rosbags` whose inner parts we know, as in setup.cfg: from one, and below another.
_OLDEST, _TOO_NEW = "0.11.9", "0.12"


@cache
def type_store() -> Any:
    """Return the standard message types and ours."""
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError(
            "bags need the Python package rosbags: run `pip install rosbags` in a virtual "
            "environment, or `PIP_BREAK_SYSTEM_PACKAGES=1 rosdep install` as the README shows"
        ) from None
    _check_version()
    # A node records the messages of its own distribution, and Humble's Range has no variance.
    distribution = f"ros2_{os.environ.get('ROS_DISTRO')}"
    layouts = next((each for each in Stores if each.value == distribution), Stores.ROS2_JAZZY)
    store, ours = get_typestore(layouts), {}
    for file in (share_directory() / "msg").glob("*.msg"):
        ours.update(get_types_from_msg(file.read_text(), f"ddf_fusion/msg/{file.stem}"))
    store.register(ours)
    return store


def _check_version() -> None:
    """rosdep installs the newest version, or keeps any that is there."""
    with suppress(metadata.PackageNotFoundError):
        found = metadata.version("rosbags")
        oldest, have, too_new = (
            [int(part) for part in re.findall(r"\d+", text)] for text in (_OLDEST, found, _TOO_NEW)
        )
        if not oldest <= have < too_new:
            raise InputError(
                f"bags need the Python package rosbags from {_OLDEST} and below {_TOO_NEW}, but "
                f"{found} is installed; run `pip install 'rosbags>={_OLDEST},<{_TOO_NEW}'`"
            )


def type_name(message: Any) -> str:
    """Return an rclpy message's type, such as `nav_msgs/msg/Odometry`."""
    return f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"


def serialise(message: Any, kind: str) -> memoryview:
    """Encode an rclpy message, or a mapping of its fields, as the type `kind`."""
    _register_type(kind)
    data: memoryview = type_store().serialize_cdr(_to_rosbags(message, kind), kind)
    return data


def deserialise(data: bytes, kind: str, store: Any) -> Any:
    """Decode a message of a type in this store.

    rclpy leaves up to 8 stray bytes at the end for each empty array. `deserialize_cdr` refuses
    those, so its inner step is used. Any more left over means that the bytes are something else.
    """
    if len(data) < _HEADER or data[:2] not in (b"\0\0", b"\0\1"):
        raise ValueError("it is not plain CDR")
    definition = store.get_msgdef(kind)
    decode = definition.deserialize_cdr_le if data[1] else definition.deserialize_cdr_be
    message, used = decode(data[_HEADER:], 0, definition.cls, store)
    spare = len(data) - _HEADER - used
    if spare < 0 or (spare > _PADDING and spare > _PADDING * (1 + _empty_arrays(message))):
        raise ValueError(f"its size does not fit {kind}")
    return message


def _register_type(kind: str) -> None:
    """Add a type that `rosbags` lacks, such as one of vision_msgs, from its installed package."""
    store = type_store()
    if kind in store.fielddefs:
        return
    from rosbags.typesys import get_types_from_msg

    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    files = (Path(prefix, "share", f"{kind}.msg") for prefix in (*prefixes, sys.prefix))
    file = next((file for file in files if file.is_file()), None)
    if file is None:
        raise ValueError(f"the definition of {kind} is not on AMENT_PREFIX_PATH")
    types = get_types_from_msg(file.read_text(encoding="utf-8"), kind)
    for _, (_, detail) in types[kind][1]:
        part: Any = detail[0][1] if isinstance(detail[0], tuple) else detail
        if isinstance(part, str):
            _register_type(part)
    store.register(types)


def _empty_arrays(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return int(not value.size)
    if isinstance(value, list):
        return sum(map(_empty_arrays, value)) if value else 1
    names = getattr(value, "__dataclass_fields__", ())
    return sum(_empty_arrays(getattr(value, name)) for name in names)


def _to_rosbags(message: Any, kind: str) -> SimpleNamespace:
    """Copy a message into the form that `rosbags` takes, where numbers come in NumPy arrays."""
    fields = {}
    for name, (_, detail) in type_store().fielddefs[kind][1]:
        value = message[name] if isinstance(message, Mapping) else getattr(message, name)
        if isinstance(detail, str):
            value = _to_rosbags(value, detail)
        elif isinstance(value, list | array):
            item = detail[0][1]
            if isinstance(item, str):
                value = [_to_rosbags(each, item) for each in value]
            elif item[0] != "string":
                value = np.array(value, dtype=item[0])
        fields[name] = value
    return SimpleNamespace(**fields)
