"""Keeps BLAS to one thread. Our matrices are too small for more to help, and nodes share cores."""

import os

_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def use_one_blas_thread() -> None:
    """Call this before NumPy is imported. A count that the user has set is left alone."""
    for variable in _VARIABLES:
        os.environ.setdefault(variable, "1")
