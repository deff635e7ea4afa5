"""Reads what the releases left in test/data/format*, and compares today's results with it."""

import gzip
import json
import re
from functools import cache

import numpy as np
import pytest

from support.commands import DATA

FORMAT1, FORMAT2 = FORMATS = DATA / "format1", DATA / "format2"


def load(name, release=FORMAT1):
    """Return a frozen JSON file."""
    data = (release / name).read_bytes()
    return json.loads(gzip.decompress(data) if name.endswith(".gz") else data)


def each(name):
    """Return a test's parameters for each entry of a file that every release has.

    They are the release's folder, the entry's key and its value.
    """
    return [
        pytest.param(release, key, value, id=f"{release.name}-{key}")
        for release in FORMATS
        for key, value in load(name, release).items()
    ]


def blocks(page, language, release=FORMAT1):
    """Return the code blocks of a released page of the manual."""
    return re.findall(rf"(?s)```{language}\n(.*?)```", (release / "docs" / page).read_text())


@cache
def released_types(release=FORMAT1):
    """Return a `rosbags` type store with the messages as they were released."""
    typesys = pytest.importorskip("rosbags.typesys", reason="rosbags is not installed")
    store, ours = typesys.get_typestore(typesys.Stores.ROS2_JAZZY), {}
    for file in (release / "msg").glob("*.msg"):
        ours |= typesys.get_types_from_msg(file.read_text(), f"ddf_fusion/msg/{file.stem}")
    store.register(ours)
    return store


def fields_of(value):
    """Return a `rosbags` message as dicts and lists."""
    if hasattr(value, "__msgtype__"):
        return {k: fields_of(v) for k, v in vars(value).items() if not k.startswith("_")}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(map(fields_of, value)) if isinstance(value, list) else value


def assert_holds(found, released, where=""):
    """A mapping may have gained keys, and a float may differ by rounding. All else is equal."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{where}: {key!r} is gone"
            assert_holds(found[key], value, f"{where}/{key}")
    elif _is_floats(released):
        assert np.shape(found) == np.shape(released), where
        np.testing.assert_allclose(found, released, rtol=1e-7, atol=1e-7, err_msg=where)
    elif isinstance(released, list):
        assert len(found) == len(released), where
        for index, pair in enumerate(zip(found, released, strict=True)):
            assert_holds(*pair, f"{where}/{index}")
    else:
        assert found == released, f"{where}: {found!r} was {released!r}"


def _is_floats(value):
    if isinstance(value, list):
        return bool(value) and _is_floats(value[0])
    return isinstance(value, float)
