"""Settings for a process's start: the garbage collector and the number of BLAS threads."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_gc() -> Iterator[None]:
    """Disable garbage collection during the block, and then freeze the objects that it made.

    Collections take a quarter of the time that the imports do, and a full one would outlast a step.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
