"""Messages as bytes in CDR, the encoding of DDS and of bags, through the `rosbags` library."""

from array import array
from collections.abc import Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ddf_fusion.errors import InputError
from ddf_fusion.resources import share_directory


@cache
def type_store() -> Any:
    """Return the standard message types and ours."""
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError("bags need the Python package rosbags: pip install rosbags") from None
    store, ours = get_typestore(Stores.ROS2_JAZZY), {}
    for file in (share_directory() / "msg").glob("*.msg"):
        ours.update(get_types_from_msg(file.read_text(), f"ddf_fusion/msg/{file.stem}"))
    store.register(ours)
    return store


def serialised(message: Any, kind: str) -> memoryview:
    """Encode an rclpy message, or a mapping of its fields, as the type `kind`."""
    data: memoryview = type_store().serialize_cdr(_as_stored(message, kind), kind)
    return data


def _as_stored(message: Any, kind: str) -> SimpleNamespace:
    """Copy a message into the form that `rosbags` takes, where numbers come in NumPy arrays."""
    fields = {}
    for name, (_, detail) in type_store().fielddefs[kind][1]:
        value = message[name] if isinstance(message, Mapping) else getattr(message, name)
        if isinstance(detail, str):
            value = _as_stored(value, detail)
        elif isinstance(value, list | array):
            item = detail[0][1]
            if isinstance(item, str):
                value = [_as_stored(each, item) for each in value]
            elif item[0] != "string":
                value = np.array(value, dtype=item[0])
        fields[name] = value
    return SimpleNamespace(**fields)
