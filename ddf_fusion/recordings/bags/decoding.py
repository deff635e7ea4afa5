"""Turns a channel's bytes into messages, by the bag's own definitions where it has them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ddf_fusion.interfaces.wire.cdr import deserialise
from ddf_fusion.recordings.bags.compression import ZSTD_MAGIC, zstd
from ddf_fusion.recordings.bags.container import Channel
from ddf_fusion.recordings.bags.layouts import known_stores


def decode_message(channel: Channel, data: bytes) -> Any:
    """Return a message. Bytes that do not fit the type may raise any kind of exception.

    The bag's definition comes first, but it may be missing, or be that of the recorder's
    distribution and not the publisher's. The first known layout that the bytes fit is then used.
    """
    kind, encoding = channel.type, channel.encoding
    if encoding not in ("cdr", "ros1"):
        raise ValueError(f"its encoding is {encoding!r}, not CDR")
    # CDR starts with a zero, so compression is detectable without the bag's metadata.
    if encoding == "cdr" and data[: len(ZSTD_MAGIC)] == ZSTD_MAGIC:
        data = zstd().decompress(data)
    first_error = None
    for store in _stores(kind, encoding, channel.definition):
        try:
            if encoding == "ros1":
                return store.deserialize_ros1(data, kind)
            return deserialise(data, kind, store)
        except Exception as error:
            first_error = first_error or error
    raise first_error or ValueError(f"the bag has no usable definition of {kind}")


def _stores(kind: str, encoding: str, definition: str) -> Iterator[Any]:
    if (own := _own_store(kind, encoding, definition)) is not None:
        yield own
    yield from (store for store in known_stores(encoding) if kind in store.fielddefs)


@lru_cache(maxsize=256)
def _own_store(kind: str, encoding: str, definition: str) -> Any:
    """Return a store with the bag's definition of a type, or None if that is of no use."""
    from rosbags.typesys import Stores, get_typestore

    known = next(known_stores(encoding))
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
    return None


def _parse_definition(kind: str, definition: str) -> dict[str, Any]:
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    if not re.search(r"(?m)^\s*module\s+\w+\s*\{", definition):
        return dict(get_types_from_msg(definition, kind))
    files = filter(str.strip, re.split(r"(?m)^=+\nIDL: .*\n", definition))
    return {name: fields for idl in files for name, fields in get_types_from_idl(idl).items()}
