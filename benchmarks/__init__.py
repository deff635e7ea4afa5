"""Measurements of speed, memory and accuracy. `make bench` runs them; none is a test."""

from pathlib import Path

from ddf_fusion.startup import use_one_blas_thread

use_one_blas_thread()

#: Where the accuracy benchmarks redraw the manual's pictures.
PICTURES = Path(__file__).parents[1] / "docs" / "images"
