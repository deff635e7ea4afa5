"""Keeps the garbage collector away from what a process loads once and keeps."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_for_good() -> Iterator[None]:
    """Collect no garbage during the block, and never look through what it has made afterwards.

    Collections take a quarter of the time that the imports do, and a full one would outlast a step.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
