"""Settings for a process's start: the garbage collector and the number of BLAS threads."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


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


def use_one_blas_thread() -> None:
    """Limit BLAS to one thread, unless the user has set a count. Call this before importing NumPy.

    Our matrices are too small for more threads to help, and nodes share cores.
    """
    for variable in _VARIABLES:
        os.environ.setdefault(variable, "1")
