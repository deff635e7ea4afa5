"""Turns a channel's bytes into messages, by the bag's own definitions where it has them."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ddf_fusion.interfaces.wire.cdr import deserialise, type_store
from ddf_fusion.recordings.bags.compression import ZSTD_MAGIC, zstd
from ddf_fusion.recordings.bags.container import Channel


def decode_message(channel: Channel, data: bytes) -> Any:
    """Return a message. Bytes that do not fit the type may raise any kind of exception."""
    return _decoder(channel.type, channel.encoding, channel.definition)(data)


@lru_cache(maxsize=256)
def _decoder(kind: str, encoding: str, definition: str) -> Callable[[bytes], Any]:
    store = _store(kind, encoding, definition)

    def decode(data: bytes) -> Any:
        if encoding not in ("cdr", "ros1"):
            raise ValueError(f"its encoding is {encoding!r}, not CDR")
        if kind not in store.fielddefs:
            raise ValueError(f"the bag has no usable definition of {kind}")
        if encoding == "ros1":
            return store.deserialize_ros1(data, kind)
        # CDR starts with a zero, so compression is detectable without the bag's metadata.
        packed = data[: len(ZSTD_MAGIC)] == ZSTD_MAGIC
        return deserialise(zstd().decompress(data) if packed else data, kind, store)

    return decode


def _store(kind: str, encoding: str, definition: str) -> Any:
    """Prefer the bag's definition, since some standard types differ between distributions."""
    from rosbags.typesys import Stores, get_typestore

    known = get_typestore(Stores.ROS1_NOETIC) if encoding == "ros1" else type_store()
    is_ours = kind.startswith("ddf_fusion/") and kind in known.fielddefs  # These never change.
    if definition and not is_ours:
        with suppress(Exception):
            store = get_typestore(Stores.EMPTY)
            store.register(_parse_definition(kind, definition))
            # A definition may leave out the standard types that it uses.
            store.fielddefs = known.fielddefs | store.fielddefs
            store.types = known.types | store.types
            store.get_msgdef(kind)
            return store
    return known


def _parse_definition(kind: str, definition: str) -> dict[str, Any]:
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    if not re.search(r"(?m)^\s*module\s+\w+\s*\{", definition):
        return dict(get_types_from_msg(definition, kind))
    files = filter(str.strip, re.split(r"(?m)^=+\nIDL: .*\n", definition))
    return {name: fields for idl in files for name, fields in get_types_from_idl(idl).items()}
