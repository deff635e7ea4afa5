"""Tells a node's first start from a respawn, which has the very same command line."""

import os
from contextlib import suppress
from pathlib import Path

from ddf_fusion.files import scratch_file

# Names a file that exists until the node has started once.
_VARIABLE = "DDF_FUSION_FIRST_START"


def respawning_environment() -> dict[str, str]:
    """Return what a launcher adds to the environment of a node that it will respawn."""
    ticket = scratch_file("first_start")
    ticket.touch()
    return {_VARIABLE: str(ticket)}


def is_respawn() -> bool:
    """Return whether the same launcher has started this node before."""
    return _VARIABLE in os.environ and not Path(os.environ[_VARIABLE]).exists()


def note_start() -> None:
    """Make every later start by the same launcher a respawn."""
    with suppress(KeyError, OSError):
        Path(os.environ[_VARIABLE]).unlink()
