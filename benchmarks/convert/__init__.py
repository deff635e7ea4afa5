"""Converters from published recordings to the logs, truths and scenarios that benchmarks read.

`python -m benchmarks.convert DATASET SOURCE OUT_FOLDER` runs one.
"""
