"""Keeps BLAS to one thread. Our matrices are too small for more to help, and nodes share cores."""

import os

_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def use_one_blas_thread() -> None:
    """Limit BLAS to one thread, unless the user has set a count. Call this before importing NumPy.

    Our matrices are too small for more threads to help, and nodes share cores.
    """
    for variable in _VARIABLES:
        os.environ.setdefault(variable, "1")
