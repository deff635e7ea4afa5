"""Measurements of speed, memory and accuracy. `make bench` runs them; none is a test."""

from ddf_fusion.threads import use_one_blas_thread

use_one_blas_thread()
