"""Track ids. An id (`names` in arrays) encodes the first detection, so the smaller is the older."""

import numpy as np

from ddf_fusion.graph.linalg import Array

#: The most sensors that detect groups in a team, and the most detections that a scan keeps.
MAX_DETECTORS = 4096
MAX_DETECTIONS = 500
_PER_DETECTOR = 512


def make_ids(time: float, detector: int, rows: Array) -> Array:
    """Return the ids for some rows of a scan, whose time is in seconds from step 0."""
    scan = round(1000 * time) * MAX_DETECTORS + detector
    return rows.astype(np.int64) + (scan * _PER_DETECTOR + 2**62) % 2**63 - 2**62


def format_id(name: int) -> str:
    """Return an id as text: the millisecond, the detector's number and the detection's."""
    scan, row = divmod(name, _PER_DETECTOR)
    return "{}-{}-{}".format(*divmod(scan, MAX_DETECTORS), row)
